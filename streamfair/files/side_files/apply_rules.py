"""The options for rules, `--except` and the file of agents, written into the events.

What an event says itself outranks them, but for `except`, to which they add.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby

from streamfair.allocators.registry import DEFAULT_ALLOCATOR
from streamfair.errors import BadInput
from streamfair.events.changes import to_json
from streamfair.events.parsing import EVENT_BYTES_MAX, Event
from streamfair.events.rejections import Rejected, quoted
from streamfair.events.rules import AgentRules, PoolRules, declared
from streamfair.files import rule_text
from streamfair.files.names import Names
from streamfair.files.options import ReadOptions, Remarks, option_of
from streamfair.files.side_files import editing, supervisors
from streamfair.files.side_files.agents_file import LATER_RULES, AgentsFile
from streamfair.files.side_files.editing import Editable, KnownPools, names, part
from streamfair.files.side_files.pairs import Pair, Pairs
from streamfair.words import joined, listed


class RuleApplier:
    def __init__(
        self, options: ReadOptions, agents: AgentsFile, barred: Pairs | None, remarks: Remarks
    ) -> None:
        self._options, self._agents, self._barred, self._remarks = options, agents, barred, remarks
        self._listed = Names(agents.rules)
        self._skills = Names(s for rules in agents.rules.values() for s in names(rules, "skills"))
        self._needed: set[str] = set()
        self._pools = KnownPools()
        self._pool_rules = {key: _pool_rule(key, text) for key, text in options.pool_rules.items()}
        self._told: set[str] = set()
        self._has_groups, self._zones = False, set[str]()
        limits = self._pool_rules.get("per_group")
        self._unseen_groups = dict.fromkeys(limits if isinstance(limits, dict) else ())

    def apply(self, events: Iterable[Editable]) -> Iterator[Editable]:
        ruled = self._with_rules(events)
        # `--from` puts the items in an order of its own.
        is_forcing = self._barred and self._barred.has_forced and not self._options.from_file
        return _pins_first(ruled) if is_forcing else ruled

    def _with_rules(self, events: Iterable[Editable]) -> Iterator[Editable]:
        for line, event in events:
            kind, later = editing.kind_of(event), []
            if isinstance(event, dict):
                if kind == "open":
                    self._open(line, event)
                elif kind == "join":
                    self._join(event)
                elif kind in ("item", "reopen", "update") and "item" in event:
                    self._item(line, event)
                self._pools.follow(event)
                if self._pool_rules:
                    self._follow_groups_and_zones(event)
                if kind == "open":
                    later = _overflow(event)
                    if self._barred:
                        self._barred.check_order(self._pools[editing.pool_of(event)].agents)
            yield line, event
            yield from ((line, update) for update in later)
        if self._barred:
            self._barred.note_unknown()
        self._note_idle_options()

    def _open(self, line: int, event: Event) -> None:
        rules, weights = part(event, "rules"), part(event, "weights")
        allocator = _allocator_of(event)
        if self._options.capacity is not None:
            rules.setdefault("capacity", self._options.capacity)
        if self._options.has_chores and _needs_chores_rule(allocator):
            rules["chores"] = True
        self._add_zone_capacities(allocator, rules)
        for key, value in self._pool_rules.items():
            if self._pool_takes(line, allocator, key):
                rules.setdefault(key, value)
        described = part(rules, "agents")
        founders = self._listed_as(names(event, "agents"))
        for agent, listed_as in founders.items():
            for name in listed_as:
                if own := self._agent_rules(name, allocator) | part(described, agent):
                    described[agent] = own
                if name in self._agents.weights:
                    weights.setdefault(agent, self._agents.weights[name])
        _put(rules, "agents", described)
        _put(event, "weights", weights)
        _put(event, "rules", rules)

    def _add_zone_capacities(self, allocator: str, rules: Event) -> None:
        """Those of the file of agents. `--zone-capacity N` is then for the zones that have none."""
        agents, option = self._agents, self._pool_rules.get("zone_capacity")
        if not agents.zone_capacities and "zone_capacity" not in agents.faults:
            return
        if not _takes_zone_capacity(allocator):
            cause = (
                f"{allocator} does not take the zones' capacities; for them, pass --allocator match"
            )
            if not agents.is_roster:
                raise BadInput(f"{self._options.agents_file}: {cause}")
            self._remarks.on_note(f"{self._options.agents_file}: {cause}")
            return
        if "zone_capacity" in agents.faults:
            raise agents.faults["zone_capacity"]
        zones = [own["zone"] for own in agents.rules.values() if "zone" in own]
        by_zone = option if isinstance(option, dict) else {}
        usual = dict.fromkeys(zones, option) if isinstance(option, int) else {}
        rules.setdefault("zone_capacity", usual | agents.zone_capacities | by_zone)

    def _listed_as(self, founders: list[str]) -> dict[str, list[str]]:
        """For each agent, the names that the file of agents has for it."""
        found = {agent: self._listed.meant(agent) for agent in founders}
        if self._agents.is_roster:
            return found
        file, note = self._options.agents_file, self._remarks.on_note
        if self._agents.has_supervisors:
            found |= {a: [n] for a, n in supervisors.by_number(self._listed, founders).items()}
        used = {name for listed_as in found.values() for name in listed_as}
        if strangers := [quoted(name) for name in self._agents.rules if name not in used]:
            if not used and not self._pools:
                raise BadInput(f"{file} names none of the agents, such as {listed(founders[:3])}")
            note(f"{file}: left out, as not among the agents: {listed(strangers)}")
        if self._agents.has_supervisors:
            if unlisted := [quoted(agent) for agent in founders if not found[agent]]:
                note(f"{file} gives no supervisor for {listed(unlisted)}")
            if self._options.capacity is None:
                note("a project may take any number of students; for one each, pass --capacity 1")
        return found

    def _pool_takes(self, line: int, allocator: str, key: str) -> bool:
        """A file may have pools of several allocators, but the user's own choice must fit."""
        rule = declared(PoolRules)[key]
        if rule_text.takes(allocator, rule, self._pool_rules[key]):
            return True
        cause = f"{allocator} does not take {option_of(key)}"
        if allocator == (self._options.allocator or DEFAULT_ALLOCATOR):
            other = rule.allocators[0] if rule.allocators else DEFAULT_ALLOCATOR
            raise BadInput(f"{cause}; drop it, or pass --allocator {other}")
        self._remarks.note(line, f"{cause}, so this pool is opened without it")
        return False

    def _join(self, event: Event) -> None:
        known = self._pools.get(editing.pool_of(event))
        allocator = _allocator_of(
            known.opening if known else {"allocator": self._options.allocator}
        )
        for name in self._listed.meant(str(event.get("agent"))):
            _put(event, "rules", self._agent_rules(name, allocator) | part(event, "rules"))
            if name in self._agents.weights:
                event.setdefault("weight", self._agents.weights[name])

    def _agent_rules(self, name: str, allocator: str) -> Event:
        """From the file of agents, without the columns that mean nothing to this allocator."""
        rules = {}
        for key, value in self._agents.rules[name].items():
            rule = declared(AgentRules)[key]
            if (
                key == "zone"
                and self._agents.has_supervisors
                and not _takes_zone_capacity(allocator)
            ):
                continue
            if key not in LATER_RULES or rule_text.takes(allocator, rule, value):
                if key in self._agents.faults:
                    raise self._agents.faults[key]
                rules[key] = value
            elif key not in self._told:
                self._told.add(key)
                text = f"{key!r} is left out, as {allocator} does not take it"
                self._remarks.on_note(f"{self._options.agents_file}: {text}")
        return rules

    def _item(self, line: int, event: Event) -> None:
        rules, item, pool = part(event, "rules"), str(event["item"]), editing.pool_of(event)
        is_update = event.get("type") == "update"
        if self._options.copies is not None and not is_update:
            rules.setdefault("copies", self._options.copies)
        own = rules.get("except", None if is_update else [])
        if self._barred and isinstance(own, list):
            known = self._pools.get(pool)
            pairs = self._barred.of(pool, item)
            more = self._barred.agents([pair for pair in pairs if not pair.forced], item, known)
            _put(rules, "except", own + [agent for agent in more if agent not in own])
            if more and rules.get("only") and {*names(rules, "only")} <= {*names(rules, "except")}:
                rules["only"] = []  # so it waits; the engine rejects lists that cancel each other
            if forced := [pair for pair in pairs if pair.forced]:
                self._pin(forced[0], self._barred.agents(forced, item, known), rules, is_update)
        for skill in names(rules, "needs"):
            self._check_skill(line, skill)
        _put(event, "rules", rules)

    def _pin(self, first: Pair, agents: list[str], rules: Event, is_update: bool) -> None:
        """Add the pairs that `--except` forces. An update without pins of its own keeps them."""
        assert self._barred
        if not agents or (is_update and "pinned" not in rules):
            return
        item, error = quoted(first.item), self._barred.remarks.error
        if both := [agent for agent in agents if agent in names(rules, "except")]:
            raise error(
                first.line, f"{item} is both forced on {quoted(both[0])} and barred from it"
            )
        if rules.get("pinned") is True:
            raise error(first.line, f"{item} has a forced pair, and is 'pinned' too; keep one")
        rules["pinned"] = list(dict.fromkeys([*names(rules, "pinned"), *agents]))
        if isinstance(rules.get("only"), list):
            rules["only"] = list(dict.fromkeys([*names(rules, "only"), *agents]))

    def _check_skill(self, line: int, skill: str) -> None:
        if skill not in self._needed and skill not in self._skills:
            self._needed.add(skill)
            for other in self._skills.meant(skill):
                text = f"nobody has the skill {quoted(skill)}; did you mean {quoted(other)}?"
                self._remarks.note(line, text)

    def _follow_groups_and_zones(self, event: Event) -> None:
        rules = part(event, "rules")
        if rules.get("group") is not None:
            self._has_groups = True
            self._unseen_groups.pop(str(rules["group"]), None)
        founders = part(rules, "agents")
        for own in (rules, *(part(founders, agent) for agent in founders)):
            if "zone" in own:
                self._zones.add(str(own["zone"]))

    def _note_idle_options(self) -> None:
        """A limit that binds nothing is most likely a mistake, which the result would not show."""
        file, note = self._remarks.file, self._remarks.on_note
        if not self._pools:
            if self._options.capacity is not None or self._agents.rules or self._pool_rules:
                note(f"{file} opens no pool, so no rules of a pool or of its agents are set")
            return
        for key in ("per_zone", "zone_capacity"):
            if key in self._pool_rules and not self._zones:
                limits = "nothing" if key == "per_zone" else "only single agents"
                advice = "give --agents-file that column"
                note(f"{option_of(key)} limits {limits}, as no agent has a zone; {advice}")
        by_zone = self._pool_rules.get("zone_capacity")
        if isinstance(by_zone, dict) and (unseen := [z for z in by_zone if z not in self._zones]):
            zones = listed(list(map(quoted, unseen)))
            note(f"--zone-capacity names zones that no agent has: {zones}")
        if "per_group" in self._pool_rules and not self._has_groups:
            note("--per-group limits nothing, as no item has a group; pass --columns group=HEADING")
        elif self._unseen_groups:
            groups = listed(list(map(quoted, self._unseen_groups)))
            note(f"--per-group names groups that no item of {file} has: {groups}")


def _pins_first(events: Iterable[Editable]) -> Iterator[Editable]:
    """A pin holds even for a full agent, so in each run of items the pinned copies go first.

    They then use up their agents' capacity, and do not come on top of it.
    """
    for are_items, run in groupby(events, lambda one: editing.kind_of(one[1]) == "item"):
        later = []
        for line, event in run:
            rules = part(event, "rules") if are_items and isinstance(event, dict) else {}
            pins = [] if "held_by" in rules else names(rules, "pinned")
            if not pins or not isinstance(event, dict):
                later.append((line, event))
                continue
            if isinstance(copies := rules.get("copies"), int) and copies > len(pins):
                event["rules"] = rules | {"copies": len(pins)}
                rest = {"item": event.get("item"), "rules": {"copies": copies}}
                later.append((line, editing.following(event, "update", **rest)))
            yield line, event
        yield from later


def _pool_rule(key: str, text: str) -> object:
    if key not in declared(PoolRules):
        raise BadInput(f"a pool's rules are {joined(list(declared(PoolRules)))}; not {key!r}")
    value = rule_text.value_of(PoolRules, key, str(text).strip())
    try:
        if value is not None:
            declared(PoolRules)[key].form.read(value, key)
    except Rejected as rejected:
        raise BadInput(f"{option_of(key)}: {rejected.reason}") from None
    return value


def _takes_zone_capacity(allocator: str) -> bool:
    return rule_text.takes(allocator, declared(PoolRules)["zone_capacity"], 1)


def _allocator_of(opening: Event) -> str:
    return str(opening.get("allocator") or DEFAULT_ALLOCATOR)


def _needs_chores_rule(allocator: str) -> bool:
    """For negative values. An allocator without any rules is left to say so itself."""
    traits = rule_text.traits_of(allocator)
    if traits is None or not traits.rules or allocator in declared(PoolRules)["chores"].allocators:
        return True
    if not rule_text.takes_negatives(allocator):
        raise BadInput(f"{allocator} takes sizes, not burdens; drop --chores and --negative chore")
    return False


def _put(holder: Event, name: str, value: object) -> None:
    if value:
        holder[name] = value


def _overflow(opening: Event) -> list[Event]:
    """Take the agents' own rules out of an `open` that they make too large, to follow it."""
    if not part(part(opening, "rules"), "agents") or len(to_json(opening)) <= EVENT_BYTES_MAX:
        return []
    described = opening["rules"].pop("agents")
    return [editing.following(opening, "update", agent=a, rules=described[a]) for a in described]
