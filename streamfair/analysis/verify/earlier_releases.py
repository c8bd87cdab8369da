"""How each event was read by the release that wrote its change. A log does not say which that was.

Each release ignored or rejected what it did not know. To guess the release would excuse every
broken rule as one that was ignored, so the user must name it. As in the options of `verify`, a
`release` here is the number of the format that it brought.

1. Version 1.0 knew no rules.
2. Version 1.1 knew the rules of format 2, and no keys or envelopes.
3. Version 1.2 knew those of format 3. It ignored any bad `rules` that 1.1 would have ignored. It
   read no record's headers, and only one schema registry's framing.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from streamfair.analysis.verify import check_time
from streamfair.analysis.verify.change_log import ChangeLog
from streamfair.engine import Code, Pool, Rejected
from streamfair.engine.compatibility import FORMAT, counts
from streamfair.engine.event_types import TYPES, type_of
from streamfair.engine.keys import checksum_of, key_of
from streamfair.engine.leniency import without_rules
from streamfair.engine.terms import Terms
from streamfair.events.parsing import Event, addressed, parse, parse_exactly
from streamfair.events.rules import KEYS

_ALLOCATORS_SINCE = {"rota": 2, "match": 3, "level": 3}
_NULL_ONLY_ON = {"slack": "rota", "aim": "match", "tolerance": "level"}
"""Up to version 1.2, every other allocator rejected these rules of a pool, even as null."""
_FRAMING_SINCE_4 = re.compile(rb"(?!\x00.{4}\s*\{)[\x00-\x03]", re.DOTALL)
_WORDS_SINCE = {
    2: {"rota", "waiting", "unfair", "copies", "priority", "paused"},
    3: {"match", "level", "leaders"},
    4: {"paused_agents", *check_time.FIELDS},
}
"""A log that has one of these, or a later type of event, was not written by an earlier release."""
_OPTIONS = {3: "--release-3", 2: "--release-2", 1: "--ignore-rules"}


class Entry(NamedTuple):
    """An event, with where it is in words, and the key of its Kafka record."""

    where: str
    data: bytes | None
    key: bytes | None = None
    without_headers: bytes | None = None
    """The value of its Kafka record, if `data` has what the record's headers add to it."""


class Reading(NamedTuple):
    """What a release made of an entry, before it looked at the pool."""

    release: int
    pool: str
    event: Event
    """Parsed exactly."""
    data: bytes
    """Without any envelope."""
    key: str | None = None
    """Its `idempotency_key`."""
    checksum: int = 0
    """Of its content, if it has a key."""


@dataclass
class Span:
    """The changes that one earlier release wrote."""

    throughout: bool
    """Whether it wrote every pool that `until` does not name."""
    until: Mapping[str, int]
    """By pool, the `seq` of the first change after the upgrade."""
    upgraded: dict[str, bool] = field(default_factory=dict)
    """The pools that have reached that change, and whether each is still there."""

    def covers(self, pool: str, seq: int) -> bool:
        """An upgrade is for good, though a `close` starts `seq` again."""
        if pool not in self.until:
            return self.throughout
        if pool in self.upgraded or seq >= self.until[pool]:
            self.upgraded[pool] = self.upgraded.get(pool, True) and seq == self.until[pool]
        return pool not in self.upgraded


class Releases:
    def __init__(self, *spans: Span) -> None:
        """Takes a span for each earlier release, from the first on."""
        self._spans = dict(enumerate(spans, start=1))
        self._would_differ: set[int] = set()
        """The earlier releases that would have read some event otherwise than it was read."""

    def read(self, entry: Entry, next_seq: Callable[[str], int]) -> Reading:
        """Raises `Rejected`, also for an event that was unknown to its release."""
        fields, data, pool = addressed(entry.data, entry.key)
        release = self._release_of(pool, next_seq(pool))
        given = entry.without_headers or entry.data or b""
        if given != entry.data or _FRAMING_SINCE_4.match(given):
            self._note_difference(3, release)
        if data != given or "idempotency_key" in fields:
            self._note_difference(2, release)
        if release < 3 or (release == 3 and _FRAMING_SINCE_4.match(given)):
            fields, data = parse(given), given
        elif release == 3 and given != entry.data:
            fields, data, _ = addressed(given, None)
        self._check_known(event := parse_exactly(data), release)
        if release > 2 and "idempotency_key" in fields and (key := key_of(fields, data)):
            checksum = checksum_of(without_ignored(fields, release))
            return Reading(release, pool, event, data, key, checksum)
        return Reading(release, pool, event, data)

    def retry(
        self, reading: Reading, rejected: Rejected, apply: Callable[[int], bool], pool: Pool | None
    ) -> bool:
        """Apply a rejected event without its `rules` if its release did so, or else raise again."""
        release, event = reading.release, reading.event
        excused_by_3 = counts(event.get("rules"), 3) and not counts(event.get("rules"), 2)
        if rejected.code is Code.UNKNOWN_POOL:
            raise rejected
        if release == 3 and excused_by_3:
            return without_rules(event, rejected, apply)
        if excused_by_3:
            self._note_difference(3, release)
        if release > 3 and pool is not None:
            return without_rules(event, rejected, apply, pool)
        raise rejected

    def terms(self, opening: Event, version: int) -> Terms:
        """Raises `Rejected`. The event must be `without_ignored`, and name its allocator."""
        terms, rules = Terms.read(opening, version=version), opening.get("rules") or {}
        if any(
            rules.get(key, 0) is None and terms.allocator != one
            for key, one in _NULL_ONLY_ON.items()
        ):
            self._note_difference(3, version)
            if version < 4:
                raise Rejected(Code.UNSUPPORTED, "the allocator did not take this rule")
        return terms

    def at_upgrade(self, pool: str) -> bool:
        """Whether the pool's latest event may have come before an upgrade, and been rejected."""
        return any(span.upgraded.get(pool) for span in self._spans.values())

    def advice(self, log: ChangeLog) -> str:
        """To follow a violation, if an earlier release may be the reason for it."""
        advice = ""
        for release, option in _OPTIONS.items():
            types = {name for name, declared in TYPES.items() if declared.format == release + 1}
            if not log.words.isdisjoint(types | _WORDS_SINCE[release + 1]):
                break
            if release in self._would_differ and not self._spans[release].until:
                advice += f". If release {release} wrote this log, pass {option}"
        return advice

    def _release_of(self, pool: str, seq: int) -> int:
        """The release that read an event which would take this `seq`."""
        covering = [release for release, span in self._spans.items() if span.covers(pool, seq)]
        return min(covering, default=FORMAT)

    def _note_difference(self, earlier: int, release: int) -> None:
        if earlier < release:
            self._would_differ.add(earlier)

    def _check_known(self, event: Event, release: int) -> None:
        kind, rules = event.get("type"), event.get("rules")
        needed = _release_that_knows(event)
        formats = set(_formats_in(rules))
        if counts(rules, 2):
            formats.add(2)
        if (kind == "improve" and event.get("size") is not None) or (
            counts(rules, 4) and not counts(rules, 3)
        ):
            formats.add(4)
        for later in formats | {needed}:
            self._note_difference(later - 1, release)
        # Version 1.1 took such a `rules` for its own, and so rejected any key that it did not know.
        strict = kind == "update" or (type_of(event).takes_rules and counts(rules, 2))
        if release < needed or (release == 2 and strict and max(formats, default=2) > 2):
            raise Rejected(Code.INVALID_EVENT, f"release {release} did not know such an event")


def without_ignored(event: Event, version: int) -> Event:
    """The event without what this format version ignores, so that no check sees that."""
    kind = event.get("type")
    if "rules" in event and kind != "update" and not counts(event["rules"], version):
        event = {**event, "rules": None}
    if kind == "improve" and version < 4:
        event = {**event, "size": None}
    return event


def _release_that_knows(event: Event) -> int:
    """The first release that did not reject such an event, whatever its rules."""
    if event.get("type") == "open":
        return _ALLOCATORS_SINCE.get(str(event.get("allocator")), 1)
    if event.get("type") == "update" and type_of(event).subject(event) is None:
        return 4  # It can only be for a list of `agents`.
    return type_of(event).format


def _formats_in(rules: object) -> Iterator[int]:
    """The format that brought each of our keys in `rules`, and in the founders' own inside it."""
    if isinstance(rules, dict):
        yield from (KEYS[key].format for key in rules.keys() & KEYS.keys())
        if rules.get("aim") in ("counts", "size"):
            yield 4
        if isinstance(founders := rules.get("agents"), dict):
            for own in founders.values():
                yield from _formats_in(own)
