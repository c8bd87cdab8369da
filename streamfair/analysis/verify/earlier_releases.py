"""Which release read each event. A log does not say, so the user must.

Release 1 knew no rules. Release 2 knew only those of format version 2, and no keys or envelopes.
Each ignored or rejected what it did not know. To guess the release would excuse every broken rule
as one that was ignored. A release has the number of the format version that it brought.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from streamfair.analysis.verify.change_log import ChangeLog
from streamfair.engine import Code, Rejected
from streamfair.engine.compatibility import FORMAT, counts
from streamfair.engine.event_types import TYPES
from streamfair.events.parsing import Event
from streamfair.events.rules import KEYS

_TYPES_SINCE_2 = tuple(name for name, declared in TYPES.items() if declared.format == 2)
_ALLOCATORS_SINCE = {"rota": 2, "match": 3, "level": 3}
_WORDS_SINCE_3 = {"match", "level", "leaders"}
_WORDS_SINCE_2 = {*_TYPES_SINCE_2, "rota", "waiting", "unfair", "copies", "priority", "paused"}
"""A log that has one of these was not written by an earlier release alone."""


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
    def __init__(self, first: Span, second: Span) -> None:
        self._spans = {1: first, 2: second}
        self._would_differ: set[int] = set()
        """The earlier releases that would have read some event otherwise than it was read."""

    def of(self, pool: str, seq: int) -> int:
        """The release that read an event which would take this `seq`."""
        covering = [release for release, span in self._spans.items() if span.covers(pool, seq)]
        return min(covering, default=FORMAT)

    def at_upgrade(self, pool: str) -> bool:
        """Whether the pool's latest event may have come before an upgrade, and been rejected."""
        return any(span.upgraded.get(pool) for span in self._spans.values())

    def check_known(self, event: Event, release: int) -> None:
        """Raise `Rejected` for an event that the release would have rejected as unknown to it."""
        kind, rules = event.get("type"), event.get("rules")
        later_rules = any(KEYS[key].format > 2 for key in _rule_keys(rules))
        if release > 1 and (kind in _TYPES_SINCE_2 or counts(rules, 2)):
            self._would_differ.add(1)
        if release > 2 and (later_rules or "idempotency_key" in event):
            self._would_differ.add(2)
        if (
            (release < 2 and kind in _TYPES_SINCE_2)
            or (release == 2 and later_rules and _reads_rules(kind, rules))
            or (kind == "open" and release < _ALLOCATORS_SINCE.get(str(event.get("allocator")), 1))
        ):
            raise Rejected(Code.INVALID_EVENT, f"release {release} did not know such an event")

    def note_envelope(self) -> None:
        self._would_differ.add(2)

    def advice(self, log: ChangeLog) -> str:
        """To follow a violation, if an earlier release may be the reason for it."""
        if not _WORDS_SINCE_3.isdisjoint(log.words):
            return ""
        first, second = (r in self._would_differ and not s.until for r, s in self._spans.items())
        advice = ". If release 2 wrote this log, pass --release-2" if second else ""
        if first and _WORDS_SINCE_2.isdisjoint(log.words):
            advice += ". If release 1 wrote this log, pass --ignore-rules"
        return advice


def _rule_keys(rules: object) -> Iterator[str]:
    """Our keys in a `rules` object, and in the founders' own rules inside it."""
    if isinstance(rules, dict):
        yield from rules.keys() & KEYS.keys()
        if isinstance(founders := rules.get("agents"), dict):
            for own in founders.values():
                yield from _rule_keys(own)


def _reads_rules(kind: object, rules: object) -> bool:
    """Whether release 2 took this `rules` for its own, and so rejected any key it did not know."""
    takes_rules = kind in (None, "open", "item", "reopen", "join")
    return kind == "update" or (takes_rules and counts(rules, 2))
