"""What earlier releases meant, and how a pool stays readable by them.

A pool is stored in the lowest format version that can hold it, so that during an upgrade an older
instance can take over any pool that uses nothing newer. A pool's version never falls.

Version 1 has no rules: one holder for each item, and a value for every agent. Release 1 ignored a
field called `rules`, and its journals are read that way. Version 2 stores the rules that release 2
had, each at a fixed position in a list. Release 2 ignored a `rules` that had none of those.
Version 3 stores rules by name, so a new rule needs only a new version number.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, TypeVar

import orjson

from streamfair.board import NO_RULES, AgentRules, Details, ItemRules, PoolRules
from streamfair.events import rules
from streamfair.events.parsing import Event
from streamfair.events.rejections import Code, NoRoom, Rejected, quoted
from streamfair.events.rules import Rules

if TYPE_CHECKING:
    from streamfair.engine.inventory import Inventory
    from streamfair.engine.terms import Terms

FORMAT = 4
"""The highest version. Every lower one is read too."""
WIDE = 64
"""With more agents than this, a pool beyond version 1 remembers only the values that were named."""

_AGENTS_MAX_IN_FORMAT_1 = 2000
_CELLS_MAX_IN_FORMAT_1 = 1_000_000
_EVENTS_OF_FORMAT_1 = frozenset(["item", "remove", "join", "leave", "weights"])
_POSITIONS_IN_FORMAT_2: dict[type, tuple[str, ...]] = {
    ItemRules: ("only", "except", "needs", "copies", "priority", "pinned"),
    AgentRules: ("capacity", "skills", "paused"),
    PoolRules: ("capacity", "chores", "moves_max", "slack"),
}
_LATER_RULES = {
    subject: [rule for rule in rules.declared(subject).values() if rule.format > 2]
    for subject in _POSITIONS_IN_FORMAT_2
}
_KEYS = {
    version: frozenset(key for key, rule in rules.KEYS.items() if rule.format <= version)
    for version in range(2, FORMAT + 1)
}
_SPELLING_OF_FORMAT_2 = rules.Spelling(sorted(_KEYS[2]))
_RULES_BY_CAUSE = {
    "open": rules.declared(PoolRules),
    "item": rules.declared(ItemRules),
    "reopen": rules.declared(ItemRules),
    "join": rules.declared(AgentRules),
}

Result = TypeVar("Result")


class UnknownFormat(Exception):
    def __init__(self, found: object) -> None:
        super().__init__(
            f"format version {found!r} is unknown: this streamfair reads versions up to {FORMAT}. "
            "Run the release that wrote it, or a later one"
        )


def check_format(version: object) -> int:
    if type(version) is not int or not 1 <= version <= FORMAT:
        raise UnknownFormat(version)
    return version


# Which version a pool needs.


def format_at_opening(terms: "Terms") -> int:
    crowded = len(terms.weights) > _AGENTS_MAX_IN_FORMAT_1
    return max(terms.kind.format, terms.rules_format, 2 if crowded else 1)


def raise_format(
    inventory: "Inventory", cause: str, listed: rules.Listed | None, sparse: bool = False
) -> None:
    """After an event, make the pool's version one that can store it.

    After a `sparse` item, which names few agents, leave version 1 if its blanks take much room.
    """
    if listed is not None:
        inventory.format = max(inventory.format, listed.format)
    elif inventory.format == 1:
        agents = len(inventory.members)
        cells = agents * (len(inventory.ids) + len(inventory.removed))
        wasteful = sparse and agents > WIDE and cells > _CELLS_MAX_IN_FORMAT_1
        crowded = agents > _AGENTS_MAX_IN_FORMAT_1 or (wasteful and not inventory.inherited)
        inventory.format = 2 if crowded or cause not in _EVENTS_OF_FORMAT_1 else 1


def stores_every_value(inventory: "Inventory") -> bool:
    return inventory.format == 1


# What an event means.


def counts(given: object, version: int) -> bool:
    """Whether a field called `rules` is ours. A producer may have one of its own.

    A slip in one of release 2's keys counts, so that it is rejected. A slip in a later key does
    not, because release 2 accepted the event.
    """
    if type(given) is not dict or version == 1:
        return False
    return not _KEYS[version].isdisjoint(given) or _SPELLING_OF_FORMAT_2.resembled_by_any(given)


def as_release_2(event: Event, rejected: Rejected, apply: Callable[[int], Result]) -> Result:
    """Apply a rejected event in format version 2, if release 2 would have ignored its `rules`.

    Otherwise, or if that fails too, raise the rejection. Recovery must come to the same result, so
    a rejection that depends on the moment always stands.
    """
    given = event.get("rules")
    passing = isinstance(rejected, NoRoom) or rejected.code is Code.ALLOCATOR_FAILED
    if passing or not counts(given, FORMAT) or counts(given, 2):
        raise rejected
    try:
        return apply(2)
    except NoRoom:
        raise
    except Rejected:
        raise rejected from None


def why_ignored(given: object, cause: str) -> str:
    """The note for a sender whose `rules` does not count."""
    return _why_ignored(next(iter(given))[:80] if type(given) is dict else None, cause)


@lru_cache(256)
def _why_ignored(key: str | None, cause: str) -> str:
    if cause not in _RULES_BY_CAUSE:
        return f"'rules' was ignored, since {cause!r} takes none"
    if key is None:
        return "'rules' was ignored, since it is not an object"
    meant = rules.ANY_RULE.resembled_by(key)
    advice = f"did you mean {meant!r}?" if meant else f"use {', '.join(_RULES_BY_CAUSE[cause])}"
    return f"'rules' was ignored, since {quoted(key)} is no rule; {advice}"


def ignored_rules_so_far(inventory: "Inventory") -> bool:
    """Whether an event that comes again may have rules that release 1 ignored the first time."""
    return inventory.inherited and inventory.format == 1


def waits_without_agents(terms: "Terms") -> bool:
    """Whether the last agent may leave its items waiting, and an item without a value is worth 1.

    Release 1 rejected both, and a pool that it could have opened goes on doing so.
    """
    return terms.rules is not None or terms.kind.format > 1


# Rules as they are stored.


def stored_rules(own: Rules, usual: Rules, version: int) -> list[object]:
    """A value for each of version 2's positions, or else one object of the unusual rules by key."""
    if version > 2:
        return [rules.stored(own, usual)]
    known = map(rules.declared(type(own)).__getitem__, _POSITIONS_IN_FORMAT_2[type(own)])
    values = ((rule, getattr(own, rule.field)) for rule in known)
    return [None if value is None else rule.form.stored(value) for rule, value in values]


def restored_rules(data: list[Any], usual: Rules) -> Rules:
    keys = _POSITIONS_IN_FORMAT_2[type(usual)]
    return rules.restored(data[0] if len(data) == 1 else dict(zip(keys, data, strict=True)), usual)


def remembered_details(details: Details) -> list[Details]:
    """What a stored fingerprint may say of these. Releases 1 and 2 left `wanted_by` out of it."""
    return [details, replace(details, wanted_by=frozenset())] if details.wanted_by else [details]


def digested_item_rules(own: ItemRules) -> list[Iterable[object]]:
    """What an item's rules add to its fingerprint. Earlier releases stored these digests."""
    if own is NO_RULES or own == NO_RULES:
        return []
    only = ["*"] if own.only is None else ["", *sorted(own.only)]
    lists = [only, sorted(own.barred), sorted(own.needs), sorted(own.pinned_to)]
    return [*lists, [own.copies, own.priority, own.pinned is True], *_later(own, NO_RULES)]


def digested_agent_rules(own: AgentRules, usual: AgentRules) -> list[Iterable[object]]:
    """What a joiner's rules add to the fingerprint of its event, likewise."""
    if own == usual:
        return []
    return [[own.capacity, own.paused], sorted(own.skills), *_later(own, usual)]


def _later(own: Rules, usual: Rules) -> list[Iterable[object]]:
    """The unusual rules that came after version 2, each as its key and its JSON."""
    return [
        [rule.key, orjson.dumps(rule.form.stored(value) if value is not None else None).decode()]
        for rule in _LATER_RULES[type(own)]
        if (value := getattr(own, rule.field)) != getattr(usual, rule.field)
    ]
