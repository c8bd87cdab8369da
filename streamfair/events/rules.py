"""Every rule of an item, an agent or a pool, declared once. docs/rules.md says what they mean.

A rule is a field of `ItemRules`, `AgentRules` or `PoolRules`. Reading it from an event, storing it,
counting its memory, refusing it on the wrong allocator and listing it in an explanation all follow
from that declaration. A hard rule also needs an `Obstacle`, and a line in `Board.obstacle`.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from difflib import get_close_matches
from enum import StrEnum, auto
from functools import lru_cache
from itertools import islice
from typing import Any, ClassVar, NamedTuple, TypeVar

import orjson

from streamfair.events import rule_forms as forms
from streamfair.events.changes import to_json
from streamfair.events.parsing import WHOLE_MAX
from streamfair.events.rejections import Code, Rejected, quoted
from streamfair.events.rule_forms import Form, GroupLimits, Tiers, invalid
from streamfair.events.scale import WEIGHT_SCALE
from streamfair.events.times import duration_text, read_duration
from streamfair.words import counted, joined, listed

SLACK_MAX = 1000
STEPS_MAX = 20


class Escalation(NamedTuple):
    """One step of `escalate`."""

    after: int
    """In milliseconds from the item's arrival."""
    rules: tuple[tuple[str, Any], ...]
    """Fields of `ItemRules`, each with its new value."""


# The forms that hold rules themselves. The others are in `rule_forms`.


def _steps(value: object, key: str) -> tuple[Escalation, ...]:
    if type(value) is not list or not all(_is_step(step) for step in value):
        example = '[{"after":"2m","rules":{"needs":null}}]'
        raise invalid(f"{key!r} takes steps like {example}, not {quoted(value)}")
    if len(value) > STEPS_MAX:
        raise Rejected(Code.LIMIT_EXCEEDED, f"{key!r} takes at most {STEPS_MAX} steps")
    steps = {}
    for step in value:
        if key in step["rules"]:
            raise invalid(f"a step cannot set {key!r}; list all the steps side by side")
        listed, after = of_item_update(step["rules"]), read_duration(step["after"], "after", 0)
        if after in steps:
            raise invalid(f"two steps of {key!r} come after {duration_text(after)}; join them")
        steps[after] = Escalation(after, tuple(sorted(listed.values.items())))
    return tuple(steps[after] for after in sorted(steps))


def _is_step(step: object) -> bool:
    if type(step) is not dict or step.keys() != {"after", "rules"}:
        return False
    return type(step["rules"]) is dict and bool(step["rules"])


def _rules_in(step: Escalation) -> "Iterator[tuple[Rule, Any]]":
    by_field = {rule.field: rule for rule in declared(ItemRules).values()}
    return ((by_field[name], value) for name, value in step.rules)


def _stored_steps(steps: tuple[Escalation, ...]) -> list[object]:
    return [
        [step.after, {rule.key: rule.stored(value) for rule, value in _rules_in(step)}]
        for step in steps
    ]


def _restored_steps(steps: list[Any]) -> tuple[Escalation, ...]:
    return tuple(
        Escalation(after, tuple(sorted(_restored_fields(data, ItemRules).items())))
        for after, data in steps
    )


def _names_in_steps(steps: tuple[Escalation, ...]) -> list[str]:
    listed = [pair for step in steps for pair in _rules_in(step)]
    named = (rule.form.names(value) for rule, value in listed if rule.form.names and value)
    return [rule.key for rule, _ in listed] + [name for names in named for name in names]


def _agents_in_steps(steps: tuple[Escalation, ...]) -> list[str]:
    listed = (pair for step in steps for pair in _rules_in(step))
    return [agent for rule, value in listed for agent in rule.form.agents_in(value)]


def _rules_by_agent(value: object, key: str) -> "dict[str, Listed]":
    if type(value) is not dict:
        example = '{"ana":{"capacity":3}}'
        raise invalid(f"the rule {key!r} takes an object like {example}, not {quoted(value)}")
    return {agent: of_agent(rules) for agent, rules in value.items()}


STEPS = Form(_steps, _stored_steps, _restored_steps, _names_in_steps, _agents_in_steps)


# The rules.


class Choice(NamedTuple):
    """One of the words that a rule may be set to."""

    allocator: str
    format: int


@dataclass(frozen=True)
class Rule:
    default: Any
    """Null in an event stands for it too, which is how an `update` lifts a rule."""
    form: Form
    key: str = ""
    """What events call it, if that is not the name of its field."""
    allocators: tuple[str, ...] = ()
    """The only ones that take it, if not all do."""
    harmless: tuple[object, ...] = ()
    """Values that ask nothing of the other allocators, which therefore accept them."""
    format: int = 2
    """The format version that brought it."""
    sentence: Callable[[Any], str] | None = None
    """What `explain` says of an item or an agent that has another value than the default."""
    choices: Mapping[Any, Choice] | None = None
    """For a rule whose values belong to different allocators or format versions."""
    timed: bool = False
    """Whether it is a rule of time. A pool keeps timers from its first such rule on."""
    field: str = ""

    def stored(self, value: object) -> Any:
        return None if value is None else self.form.stored(value)

    def taken_by(self, value: object) -> tuple[str, ...]:
        """The only allocators that take this value, if not all do."""
        if self.choices and isinstance(value, str) and value in self.choices:
            return (self.choices[value].allocator,)
        return () if value is None or value in self.harmless else self.allocators

    def suits(self, allocator: str, value: object) -> bool:
        """Whether an allocator that takes rules at all takes this value of this one."""
        return allocator in (self.taken_by(value) or (allocator,))


def _rule(default: Any, form: Form, **more: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(default, form, **more)})


def _of_time(default: Any, form: Form, **more: Any) -> Any:
    return _rule(default, form, allocators=("rota",), format=4, timed=True, **more)


_AIMS = {
    "weakest": Choice("match", 3),
    "total": Choice("match", 3),
    "counts": Choice("level", 4),
    "size": Choice("level", 4),
}


def _about_size_max(size: int) -> str:
    return f"It may hold a total size of {WEIGHT_SCALE.text(size)}."


def _about_group_limits(limits: GroupLimits) -> str:
    if isinstance(limits, int):
        return f"It may hold {counted(limits, 'item')} of each group."
    each = [f"{limit:,} of {group}" for group, limit in limits.items()]
    return f"It may hold {joined(each)}." if each else "It has no limit in any group."


def _about_tiers(tiers: Tiers) -> str:
    each = [" or ".join(tier) for tier in tiers]
    return f"It prefers {listed(each)}{', in that order' if len(tiers) > 1 else ''}."


@dataclass(frozen=True, slots=True)
class ItemRules:
    """Agents go by name here, so a rule outlasts an agent's leaving and joining again."""

    only: frozenset[str] | None = _rule(None, forms.AGENTS)
    barred: frozenset[str] = _rule(frozenset(), forms.AGENTS, key="except")
    needs: frozenset[str] = _rule(frozenset(), forms.SKILLS)
    copies: int = _rule(1, forms.whole(1, forms.COPIES_MAX))
    priority: int = _rule(0, forms.whole(-WHOLE_MAX))
    pinned: bool | tuple[str, ...] = _rule(False, forms.PINS)
    group: str | None = _rule(None, forms.NAME, format=3, sentence="It is in the group {}.".format)
    prefer: Tiers = _rule(
        (), forms.TIERS, allocators=("rota",), harmless=((),), format=3, sentence=_about_tiers
    )
    # For these three, None stands for the pool's value. Durations are in milliseconds.
    accept_within: int | None = _of_time(None, forms.TIME_LIMIT)
    escalate: tuple[Escalation, ...] | None = _of_time(None, STEPS)
    expire_after: int | None = _of_time(None, forms.TIME_LIMIT)

    @property
    def restricted(self) -> bool:
        """Whether there can be an agent that may not hold the item."""
        return self.only is not None or bool(self.barred or self.needs)

    @property
    def pinned_to(self) -> tuple[str, ...]:
        return forms.agents_in_pins(self.pinned)

    def obstacle(self, agent: str | None, skills: frozenset[str]) -> "Obstacle | None":
        """Why an agent may not hold the item at all, whoever holds what."""
        if agent in self.barred:
            return Obstacle.EXCEPTED
        if self.only is not None and agent not in self.only:
            return Obstacle.UNLISTED
        return None if self.needs <= skills else Obstacle.UNSKILLED

    def allows(self, agent: str | None, skills: frozenset[str]) -> bool:
        return self.obstacle(agent, skills) is None


@dataclass(frozen=True, slots=True)
class AgentRules:
    """An agent starts with the pool's value of any rule that `PoolRules` has too."""

    capacity: int | None = _rule(None, forms.COUNT)
    skills: frozenset[str] = _rule(
        frozenset(), forms.SKILLS, sentence=lambda skills: f"Its skills: {listed(sorted(skills))}."
    )
    paused: bool = _rule(False, forms.FLAG)
    zone: str | None = _rule(None, forms.NAME, format=3, sentence="It is in the zone {}.".format)
    """None is a zone of the agent's own."""
    per_group: GroupLimits | None = _rule(
        None, forms.GROUP_LIMITS, format=3, sentence=_about_group_limits
    )
    minimum: int = _rule(0, forms.COUNT, allocators=("match",), harmless=(0,), format=3)
    size_max: int | None = _rule(
        None, forms.SIZE, allocators=("level",), format=4, sentence=_about_size_max
    )
    """In billionths."""
    leads: bool = _rule(
        True,
        forms.FLAG,
        allocators=("level",),
        harmless=(True,),
        format=4,
        sentence=lambda _: "It leads no item that has another holder.",
    )
    misses_max: int | None = _of_time(None, forms.whole(1))
    wrap_up: int = _of_time(0, forms.DURATION)
    hours: str | None = _of_time(None, forms.HOURS, sentence="Its hours are {}.".format)
    away: frozenset[str] = _of_time(
        frozenset(), forms.AWAY, sentence=lambda days: f"Its days off: {listed(sorted(days))}."
    )
    """The pool's days off hold too."""
    timezone: str = _of_time("UTC", forms.ZONE_NAME, sentence="Its time zone is {}.".format)
    per_period: dict[str, int] | None = _of_time(None, forms.PERIOD_LIMITS)

    def group_limit(self, group: str) -> int | None:
        """The most items of this group that the agent may hold, if it has a limit."""
        limits = self.per_group
        return limits.get(group) if isinstance(limits, dict) else limits


@dataclass(frozen=True, slots=True)
class PoolRules:
    capacity: int | None = _rule(None, forms.COUNT)
    chores: bool = _rule(False, forms.FLAG, allocators=("steady",), harmless=(False,))
    moves_max: int | None = _rule(
        None, forms.COUNT, allocators=("steady", "level"), harmless=(None, 0)
    )
    slack: int = _rule(2 * WEIGHT_SCALE.one, forms.billionths(SLACK_MAX), allocators=("rota",))
    """In billionths of the largest size."""
    per_zone: int | None = _rule(None, forms.whole(1), format=3)
    """None spreads each item's copies as evenly as the number of zones allows."""
    per_group: GroupLimits | None = _rule(None, forms.GROUP_LIMITS, format=3)
    minimum: int = _rule(0, forms.COUNT, allocators=("match",), harmless=(0,), format=3)
    aim: str = _rule(
        "weakest", forms.one_of(*_AIMS), allocators=("match", "level"), format=3, choices=_AIMS
    )
    """On `level`, anything but "size" means "counts"."""
    tolerance: int = _rule(
        WEIGHT_SCALE.one // 20, forms.billionths(1), allocators=("level",), format=3
    )
    """In billionths of a node's share."""
    size_max: int | None = _rule(None, forms.SIZE, allocators=("level",), format=4)
    keep_leaders: bool = _rule(
        False, forms.FLAG, allocators=("level",), harmless=(False,), format=4
    )
    zone_capacity: GroupLimits | None = _rule(
        None, forms.GROUP_LIMITS, allocators=("match",), format=4
    )
    lottery: str | None = _rule(None, forms.NAME, allocators=("match",), format=4)
    accept_within: int | None = _of_time(None, forms.TIME_LIMIT)
    escalate: tuple[Escalation, ...] | None = _of_time(None, STEPS)
    expire_after: int | None = _of_time(None, forms.TIME_LIMIT)
    misses_max: int | None = _of_time(None, forms.whole(1))
    wrap_up: int = _of_time(0, forms.DURATION)
    hours: str | None = _of_time(None, forms.HOURS)
    away: frozenset[str] = _of_time(frozenset(), forms.AWAY)
    timezone: str = _of_time("UTC", forms.ZONE_NAME)
    per_period: dict[str, int] | None = _of_time(None, forms.PERIOD_LIMITS)
    clock: str = _of_time("service", forms.one_of("service", "events"))

    def capacity_of(self, zone: str | None) -> int | None:
        """The most items that a zone's agents may hold together.

        An agent without a zone is a zone of its own, so one number for every zone binds it too.
        """
        limits = self.zone_capacity
        return limits.get(zone or "") if isinstance(limits, dict) else limits

    def for_agents(self) -> AgentRules:
        """The rules of an agent that brings none."""
        shared = declared(AgentRules).keys() & declared(PoolRules).keys()
        return AgentRules(**{key: getattr(self, key) for key in shared})


class Obstacle(StrEnum):
    """Why an agent is not able to take a copy of an item. `explain` groups agents by these."""

    HOLDS = auto()
    FULL = auto()
    GROUP_FULL = auto()
    ZONE_FULL = auto()
    ZONE_AT_CAPACITY = auto()
    NO_SPACE = auto()
    OVERDUE = auto()
    WRAPPING_UP = auto()
    PERIOD_FULL = auto()
    OFF_DUTY = auto()
    PAUSED = auto()
    UNSKILLED = auto()
    EXCEPTED = auto()
    UNLISTED = auto()

    def clause(self, rules: ItemRules, plural: bool) -> str:
        """What follows the names of the agents in a sentence, as in "are paused"."""
        be, s = ("are", "") if plural else ("is", "s")
        skills = "the skill" if len(rules.needs) == 1 else "one of the skills"
        return {
            Obstacle.HOLDS: f"hold{s} a copy already",
            Obstacle.FULL: f"{be} full",
            Obstacle.GROUP_FULL: f"{be} at the 'per_group' limit for {rules.group}",
            Obstacle.ZONE_FULL: f"{be} in a zone that has all the copies that 'per_zone' allows",
            Obstacle.ZONE_AT_CAPACITY: f"{be} in a zone that is at its 'zone_capacity'",
            Obstacle.NO_SPACE: "would pass the 'size_max' with it",
            Obstacle.OVERDUE: "must wait until its open offers end, as it is overdue",
            Obstacle.WRAPPING_UP: f"{be} wrapping up",
            Obstacle.PERIOD_FULL: f"{be} at the 'per_period' limit",
            Obstacle.OFF_DUTY: f"{be} off duty",
            Obstacle.PAUSED: f"{be} paused",
            Obstacle.UNSKILLED: f"lack{s} {skills} {joined(sorted(rules.needs))}",
            Obstacle.EXCEPTED: f"{be} in its 'except'",
            Obstacle.UNLISTED: f"{be} not in its 'only'",
        }[self]


NO_RULES = ItemRules()
Rules = TypeVar("Rules", ItemRules, AgentRules, PoolRules)


# What follows from the declarations.


def _declarations(subject: type) -> dict[str, Rule]:
    rules = (replace(one.metadata["rule"], field=one.name) for one in fields(subject))
    return {rule.key or rule.field: replace(rule, key=rule.key or rule.field) for rule in rules}


_DECLARED = {subject: _declarations(subject) for subject in (ItemRules, AgentRules, PoolRules)}


def declared(subject: type[Rules]) -> Mapping[str, Rule]:
    """The rules of items, of agents or of pools, by key."""
    return _DECLARED[subject]


def stored(rules: Rules, usual: Rules) -> dict[str, Any]:
    """As JSON data, by key: the rules that differ from the usual ones."""
    return {
        key: rule.stored(value)
        for key, rule in declared(type(rules)).items()
        if (value := getattr(rules, rule.field)) != getattr(usual, rule.field)
    }


def restored(data: Mapping[str, Any], usual: Rules) -> Rules:
    """The inverse of `stored`. Raises `KeyError` for a rule that this release does not know."""
    return replace(usual, **_restored_fields(data, type(usual)))


def _restored_fields(data: Mapping[str, Any], subject: type[Rules]) -> dict[str, Any]:
    known = declared(subject)
    return {
        known[key].field: None if value is None else known[key].form.restored(value)
        for key, value in data.items()
    }


def names_in(rules: Rules) -> Iterator[Collection[str]]:
    """Each collection of strings that these rules hold."""
    for rule in declared(type(rules)).values():
        if rule.form.names and (value := getattr(rules, rule.field)) and value != rule.default:
            yield rule.form.names(value)


def sentences(rules: Rules) -> Iterator[str]:
    for rule in declared(type(rules)).values():
        if rule.sentence and (value := getattr(rules, rule.field)) != rule.default:
            yield rule.sentence(value)


# Reading a `rules` object.


class Listed(NamedTuple):
    """The rules that one event lists. Many events may share one, so it must not be changed."""

    values: dict[str, Any]
    """By the name of the rule's field."""
    format: int
    """The lowest format version that can store the event."""
    agents: tuple[str, ...]
    """All that the rules name."""
    limited: tuple[Rule, ...]
    """The listed rules that not every allocator takes."""
    timed: bool
    """Whether any of them is a rule of time."""
    of_new_item: ItemRules = NO_RULES
    held_by: tuple[str, ...] = ()


# These two keys are instructions for one event, and no rules that stay.
_HELD_BY = Rule((), forms.HOLDERS, "held_by", field="held_by")
_FOUNDERS = Rule({}, Form(_rules_by_agent), "agents", field="agents")
_ARRIVAL = {**declared(ItemRules), "held_by": _HELD_BY}
_OPENING = {**declared(PoolRules), "agents": _FOUNDERS}
KEYS = {**_OPENING, **declared(AgentRules), **_ARRIVAL}
"""Every key that a `rules` object may have."""
_HOMES = {
    **dict.fromkeys(_OPENING, "a pool, in its 'open'"),
    **dict.fromkeys(
        declared(AgentRules), "an agent, in 'join', 'update' or under 'agents' in 'open'"
    ),
    **dict.fromkeys(_ARRIVAL, "an item as it arrives"),
    **dict.fromkeys(declared(ItemRules), "an item"),
}

_CACHED_MAX = 2048
_CACHED_BYTES_MAX = 256
_arrivals: dict[bytes, Listed] = {}
"""By their JSON. Most streams have few distinct rules, and items that share them save memory."""


def of_arrival(rules: object) -> Listed:
    try:
        text = orjson.dumps(rules)
    except TypeError:  # the event was parsed exactly, and has decimals or very large integers
        return _of_item(rules, _ARRIVAL)
    if (known := _arrivals.get(text)) is None:
        known = _of_item(rules, _ARRIVAL)
        if len(text) <= _CACHED_BYTES_MAX:
            if len(_arrivals) >= _CACHED_MAX:
                _arrivals.clear()
            _arrivals[to_json(rules)] = known
    return known


def of_item_update(rules: object) -> Listed:
    return _of_item(rules, declared(ItemRules))


def of_agent(rules: object) -> Listed:
    return _read(rules, declared(AgentRules), "an agent")


def of_pool(rules: object) -> Listed:
    """The founders' own rules are in `values["agents"]`, if there are any."""
    return _read(rules, _OPENING, "a pool")


def _of_item(rules: object, known: Mapping[str, Rule]) -> Listed:
    read = _read(rules, known, "an item")
    held_by = read.values.pop("held_by", ())
    whole = ItemRules(**read.values)
    if whole.only and whole.only <= whole.barred:
        raise invalid("'except' bars every agent that 'only' allows; change one of them")
    return read._replace(of_new_item=NO_RULES if whole == NO_RULES else whole, held_by=held_by)


def _read(rules: object, known: Mapping[str, Rule], subject: str) -> Listed:
    """Every key must be known, since a mistyped rule must not be dropped."""
    if type(rules) is not dict:
        raise invalid(
            f"the rules of {subject} are an object with some of {', '.join(known)}, "
            f"not {quoted(rules)}"
        )
    for key in rules:
        if key not in known:
            raise invalid(_unknown(key, known, subject))
    values, version, agents, limited = {}, 2, list[str](), []
    for key, given in rules.items():
        rule = known[key]
        values[rule.field] = value = rule.default if given is None else rule.form.read(given, key)
        chosen = rule.choices and given is not None and rule.choices[value]
        version = max(version, (chosen or rule).format)
        agents += rule.form.agents_in(value)
        if rule.allocators and given is not None:
            limited.append(rule)
    timed = any(rule.timed for rule in limited)
    return Listed(values, version, tuple(agents), tuple(limited), timed)


def _unknown(key: str, known: Mapping[str, Rule], subject: str) -> str:
    choices = f"{subject} takes {', '.join(known)}"
    if key in _HOMES:
        return f"{key!r} is a rule of {_HOMES[key]}; here {choices}"
    meant = ANY_RULE.resembled_by(key)
    if meant not in known:
        meant = get_close_matches(key[:40], known, n=1, cutoff=0)[0]
    return f"unknown rule {quoted(key)}; did you mean {meant!r}? ({choices})"


class Spelling:
    """Finds the rule that a key would be but for its case, a slip, or the order of its letters."""

    _OTHER_WORDS: ClassVar[dict[str, str]] = {
        "copy": "copies",
        "pin": "pinned",
        "exclude": "except",
        "max_moves": "moves_max",
    }

    def __init__(self, keys: Collection[str]) -> None:
        self._jumbled = {"".join(sorted(key)): key for key in keys}
        self._without_letters = {key: str.maketrans("", "", key) for key in keys}
        self._nearest = lru_cache(4096)(self._find)

    def resembled_by(self, key: str) -> str | None:
        return self._nearest(key[:40])

    def resembled_by_any(self, keys: Iterable[str]) -> bool:
        """Only the first hundred are tried. An object with more is no mistyped list of rules."""
        return any(self._nearest(key[:40]) for key in islice(keys, 100))

    def _find(self, key: str) -> str | None:
        word = key.strip().casefold().replace("-", "_").replace(" ", "_")
        if meant := self._OTHER_WORDS.get(word) or self._jumbled.get("".join(sorted(word))):
            return meant
        # difflib is slow, so it sees only the keys that have enough of the word's letters.
        size = len(word)
        near = [
            key
            for key, without in self._without_letters.items()
            if 5 * (size - len(word.translate(without))) >= 2 * (size + len(key))
        ]
        return next(iter(get_close_matches(word, near, 1, 0.8)), None) if near else None


ANY_RULE = Spelling(KEYS)
