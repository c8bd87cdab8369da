"""What earlier versions meant, and how a pool stays readable by them.

A pool is stored in the lowest format that can hold it, so that during an upgrade an older instance
can take over any pool that uses nothing newer. A pool's format never falls.

Format 1 (version 1.0) has no rules: one holder for each item, and a value for every agent. A field
called `rules` was ignored, and such journals are still read that way. Format 2 (version 1.1) stores
its rules each at a fixed position in a list, and ignored a `rules` that had none of them. Formats 3
and 4 (versions 1.2 and 1.3) store rules by name, so a new rule needs only a new format number.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import orjson

from streamfair.board import NO_RULES, AgentRules, Details, ItemRules, PoolRules
from streamfair.events import rules
from streamfair.events.rejections import Code, Rejected
from streamfair.events.rules import Rules

FORMAT = 4
"""The highest format version. Every lower one is read too."""
WIDE = 64
"""With more agents than this, a pool beyond format 1 remembers only the values that were named."""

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


# Which format a pool needs.


def format_for_size(agents: int, sparse_items: int = 0) -> int:
    """Format 1 has a limit on agents, and it stores a value for every agent and item.

    That wastes room if items name few agents. After such an item, pass how many the pool has had.
    """
    wasteful = agents > WIDE and agents * sparse_items > _CELLS_MAX_IN_FORMAT_1
    return 2 if wasteful or agents > _AGENTS_MAX_IN_FORMAT_1 else 1


def stores_every_value(version: int) -> bool:
    return version == 1


def completed_head(head: dict[str, Any]) -> dict[str, Any]:
    """The first line of a snapshot, with the keys that earlier versions did not write."""
    unwritten = {
        "inherited": True,
        "takes_rules": head["terms"]["allocator"] == "steady",
        "turns": [0.0] * (1 + len(head["members"])),
        "agents": {},
    }
    return dict.fromkeys(("rules", "unfair", "keys", "time")) | unwritten | head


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


def waits_without_agents(pool_rules: PoolRules | None, allocator_format: int) -> bool:
    """Whether the last agent may leave its items waiting, and an item without a value is worth 1.

    Version 1.0 rejected both, and a pool that it could have opened goes on doing so.
    """
    return pool_rules is not None or allocator_format > 1


# Rules as they are stored.


def stored_rules(own: Rules, usual: Rules, version: int) -> list[object]:
    """A value for each of format 2's positions, or else one object of the unusual rules by key."""
    if version > 2:
        return [rules.stored(own, usual)]
    known = map(rules.declared(type(own)).__getitem__, _POSITIONS_IN_FORMAT_2[type(own)])
    values = ((rule, getattr(own, rule.field)) for rule in known)
    return [rule.stored(value) for rule, value in values]


def restored_rules(data: list[Any], usual: Rules) -> Rules:
    keys = _POSITIONS_IN_FORMAT_2[type(usual)]
    return rules.restored(data[0] if len(data) == 1 else dict(zip(keys, data, strict=True)), usual)


def remembered_details(details: Details) -> list[Details]:
    """What a stored fingerprint may say of these. Versions 1.0 and 1.1 left `wanted_by` out."""
    return [details, replace(details, wanted_by=frozenset())] if details.wanted_by else [details]


def digested_item_rules(own: ItemRules) -> list[Iterable[object]]:
    """What an item's rules add to its fingerprint. Earlier versions stored these digests."""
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
    """The unusual rules that came after format 2, each as its key and its JSON."""
    return [
        [rule.key, orjson.dumps(rule.stored(value)).decode()]
        for rule in _LATER_RULES[type(own)]
        if (value := getattr(own, rule.field)) != getattr(usual, rule.field)
    ]
