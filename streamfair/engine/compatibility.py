"""What earlier releases meant, and how a pool stays readable by them.

A pool is stored in the lowest format version that can hold it, so that during an upgrade an older
instance can take over any pool that uses nothing newer. A pool's version never falls.

Version 1 has no rules: one holder for each item, and a value for every agent. Release 1 ignored a
field called `rules`, and its journals are read that way. Version 2 stores the rules that release 2
had, each at a fixed position in a list. Release 2 ignored a `rules` that had none of those.
Version 3 stores rules by name, so a new rule needs only a new version number.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import orjson

from streamfair.board import NO_RULES, AgentRules, Details, ItemRules, PoolRules
from streamfair.events import rules
from streamfair.events.rejections import Code, Rejected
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


def check_crowding(inventory: "Inventory", sparse: bool) -> None:
    """Leave version 1 if it has too many agents, or if storing every value would waste room.

    That can be so after a `sparse` item, which names few agents.
    """
    agents = len(inventory.members)
    cells = agents * (len(inventory.ids) + len(inventory.removed))
    wasteful = sparse and agents > WIDE and cells > _CELLS_MAX_IN_FORMAT_1
    if agents > _AGENTS_MAX_IN_FORMAT_1 or (wasteful and not inventory.inherited):
        inventory.require_format(2)


def stores_every_value(inventory: "Inventory") -> bool:
    return inventory.format == 1


# What an event means.


def counts(given: object, version: int) -> bool:
    """Whether a field called `rules` is ours. A producer may have one of its own.

    A slip in a key counts, so that it is rejected. Up to format 3, only format 2's keys had slips.
    """
    if type(given) is not dict or version == 1:
        return False
    spelling = rules.ANY_RULE if version > 3 else _SPELLING_OF_FORMAT_2
    return not _KEYS[version].isdisjoint(given) or spelling.resembled_by_any(given)


def known_in(version: int, listed: rules.Listed) -> rules.Listed:
    """Reject rules that came after this format version, as the program of that time did."""
    if listed.format > version:
        raise Rejected(Code.INVALID_EVENT, f"format version {version} has no such rule")
    return listed


def ignored_rules_so_far(inventory: "Inventory") -> bool:
    """Whether an event that comes again may have rules that release 1 ignored the first time."""
    return inventory.inherited and inventory.format == 1


def note_on_other_terms(inventory: "Inventory", own: "Terms", given: "Terms") -> str | None:
    """If a second `open` differs only in rules that were ignored the first time, say so."""
    if inventory.inherited and own == given.without_rules():
        return "the pool was opened when rules were ignored; set them by 'update'"
    return None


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
    return [rule.stored(value) for rule, value in values]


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
        [rule.key, orjson.dumps(rule.stored(value)).decode()]
        for rule in _LATER_RULES[type(own)]
        if (value := getattr(own, rule.field)) != getattr(usual, rule.field)
    ]
