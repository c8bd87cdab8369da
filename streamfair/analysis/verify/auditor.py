"""Walks through the events, and hands each to the audit of its pool."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from itertools import islice, tee

from streamfair.analysis.verify.change_log import ChangeLog, Located, Violation
from streamfair.analysis.verify.check_rules import Check
from streamfair.analysis.verify.earlier_releases import (
    Entry,
    Reading,
    Releases,
    Span,
    without_ignored,
)
from streamfair.analysis.verify.pool_audit import PoolAudit, Unrecorded
from streamfair.engine import Code, Rejected
from streamfair.engine.compatibility import FORMAT
from streamfair.engine.event_types import read
from streamfair.engine.keys import Keys
from streamfair.engine.terms import Terms
from streamfair.errors import StreamfairError
from streamfair.events.parsing import Event, Imprecise, addressed, pool_of
from streamfair.events.rejections import quoted

_LOOK_AHEAD_EVENTS = 10_000
_EARLY_ITEMS_MAX = 100


@dataclass
class Report:
    changes: int = 0
    moves: int = 0
    pools: Counter[str] = field(default_factory=Counter)
    """How many pools were opened under each promise, such as "EF1 by steady"."""
    repeats: int = 0
    rejected: int = 0
    unrecorded: int = 0
    """Valid events that have no change, where that was allowed."""
    unfair: int = 0
    """Changes that say `unfair`, and rightly so."""
    furthest_from_due: Fraction | None = None
    """The furthest that any agent of a `rota` pool ever was from its due, in largest sizes."""


def verify(
    events: Iterable[Entry],
    changes: Iterable[tuple[str, bytes | None]],
    *,
    allow_missing: bool = False,
    still_running: bool = False,
    ignore_rules: bool = False,
    rules_from: Mapping[str, int] | None = None,
    release_2: bool = False,
    release_3_from: Mapping[str, int] | None = None,
    release_3: bool = False,
    release_4_from: Mapping[str, int] | None = None,
) -> Report:
    """Raise the first `Violation`, or say what was checked. Each change comes with where it is.

    `allow_missing` lets any valid event go without a change, as when a service was at a limit.
    `still_running` allows that only after the last change of the event's pool.
    `ignore_rules` reads the events as version 1.0 did, which knew no rules. `rules_from` does so
    for the pools that it names, up to the `seq` of the first change after their upgrade.
    `release_2` and `release_3_from` say the same of 1.1; `release_3` and `release_4_from` of 1.2.
    """
    log = ChangeLog(changes)
    releases = Releases(
        Span(ignore_rules, rules_from or {}),
        Span(release_2, release_3_from or {}),
        Span(release_3, release_4_from or {}),
    )
    try:
        return _Auditor(events, log, allow_missing, still_running, releases).run()
    except Violation as violation:
        raise Violation(f"{violation}{releases.advice(log)}") from None


class _Auditor:
    def __init__(
        self,
        events: Iterable[Entry],
        log: ChangeLog,
        allow_missing: bool,
        still_running: bool,
        releases: Releases,
    ) -> None:
        self._events = tee(events, 1)[0]
        self._log = log
        self._allow_missing, self._still_running = allow_missing, still_running
        self._releases = releases
        self._report = Report()
        self._audits: dict[str, PoolAudit] = {}
        self._closed: set[str] = set()
        self._keys: defaultdict[str, Keys] = defaultdict(Keys)
        """By the name of the pool, since they outlast a `close`."""
        self._early: defaultdict[str, list[Entry]] = defaultdict(list)
        """Items counted as rejected for want of an `open`. If none comes, they are tried again."""

    def run(self) -> Report:
        for entry in self._events:
            self._audit(entry)
        for name in list(self._early):  # `replay --agents` opens a pool even for a bad item
            if self._opens_by_itself(name):
                self._open_from_log(name)
        if located := self._log.leftover():
            unknown = located[1]["pool"] not in self._audits.keys() | self._closed
            advice = "; if the run had --pool, pass it here too" if unknown else ""
            raise Violation.of(located, f"no event accounts for this change{advice}")
        for audit in self._audits.values():
            self._sum_up(audit.check)
        return self._report

    def _sum_up(self, check: Check) -> None:
        report = self._report
        report.moves += check.moves
        report.unfair += check.unfair
        if (furthest := check.furthest_from_due) is not None:
            report.furthest_from_due = max(furthest, report.furthest_from_due or furthest)

    def _audit(self, entry: Entry) -> None:
        try:
            changed = self._receive(entry)
        except Rejected:
            self._report.rejected += 1
        except Unrecorded as missing:
            if self._allow_missing or (self._still_running and missing.instead is None):
                self._report.unrecorded += 1
            elif self._releases.at_upgrade(missing.pool):
                self._report.rejected += 1
            else:
                raise self._no_change(entry, missing) from None
        else:
            self._report.changes += changed
            self._report.repeats += not changed

    def _receive(self, entry: Entry) -> bool:
        """Whether the event took a `seq`. Raises `Rejected`, `Unrecorded` or `Violation`."""
        reading = self._releases.read(entry, self._next_seq)
        if reading.key is None:
            return self._apply_as_read(reading, entry)
        checksum, keys = reading.checksum, self._keys[reading.pool]
        if reading.key in keys.checksums:
            if keys.checksums[reading.key] != checksum:
                raise Rejected(Code.CONFLICT, "the key has come before with other content")
            return False
        changed = self._apply_as_read(reading, entry)
        keys.add(reading.key, checksum)
        return changed

    def _next_seq(self, name: str) -> int:
        return self._audits[name].pool.seq + 1 if name in self._audits else 0

    def _apply_as_read(self, reading: Reading, entry: Entry) -> bool:
        apply = partial(self._apply, reading, entry)
        try:
            return apply(reading.release)
        except Rejected as rejected:
            audit = self._audits.get(reading.pool)
            return self._releases.retry(reading, rejected, apply, audit.pool if audit else None)

    def _apply(self, reading: Reading, entry: Entry, version: int) -> bool:
        name, event = reading.pool, without_ignored(reading.event, version)
        kind = event.get("type")
        if kind == "open":
            return self._open(name, event, version)
        if name not in self._audits:
            if kind == "close" and name in self._closed:
                return False
            self._open_for_item(name, event, entry)
        audit = self._audits[name]
        changed = audit.apply(event, read(event, reading.data, version))
        if audit.pool.closed:
            self._sum_up(self._audits.pop(name).check)
            self._closed.add(name)
            self._keys[name].pool_closed()
        return changed

    def _open(self, name: str, event: Event, version: int) -> bool:
        """An `open` that names no allocator has the log's, since a run may have chosen one."""
        if name in self._audits:
            terms = self._audits[name].pool.terms
            if self._releases.terms(_with_allocator(event, terms.allocator), version) != terms:
                raise Rejected(Code.CONFLICT, "the pool is open on other terms")
            return False
        located = self._log.peek(name)
        recorded = located[1].get("allocator") if located else None
        if event.get("allocator") is None:
            Terms.read(event, version=version)
        self._start(name, _with_allocator(event, recorded), located, version)
        self._early.pop(name, None)
        return True

    def _start(
        self, name: str, event: Event, located: Located | None, version: int = FORMAT
    ) -> None:
        try:
            terms = self._releases.terms(event, version)
            self._audits[name] = PoolAudit(name, terms, self._log, event)
        except Rejected as rejected:
            plug_in = rejected.code in (Code.UNKNOWN_ALLOCATOR, Code.UNKNOWN_VALUATION)
            recorded = located and located[1].get("allocator") == event.get("allocator")
            if plug_in and recorded and not self._comes_again(name, None):
                raise StreamfairError(
                    f"pool {quoted(name)} cannot be audited without its plug-in: {rejected.reason}"
                ) from None
            raise
        blocks = " in blocks" if terms.traits.contiguous else ""
        self._report.pools[f"{terms.traits.guarantee}{blocks} by {terms.allocator}"] += 1

    def _open_for_item(self, name: str, event: Event, entry: Entry) -> None:
        """An item opens a pool if the run had --agents, which only the log can show."""
        if event.get("type") in ("item", None):
            item = str(event.get("item"))
            first = self._log.peek(name, skip=1) if self._opens_by_itself(name) else None
            if first and first[1].get("item") == item and not self._comes_again(name, item):
                self._open_from_log(name)
                return
            if len(self._early[name]) < _EARLY_ITEMS_MAX:
                self._early[name].append(entry)
        raise Rejected(Code.UNKNOWN_POOL, "the pool is not open")

    def _opens_by_itself(self, name: str) -> bool:
        """Whether the pool's next change is an opening that --agents can have made."""
        located = self._log.peek(name)
        return bool(located and located[1].get("cause") == "open" and "weights" not in located[1])

    def _open_from_log(self, name: str) -> None:
        located = self._log.peek(name)
        assert located is not None
        try:
            self._start(
                name, {key: located[1].get(key) for key in ("agents", "allocator")}, located
            )
        except (Rejected, Imprecise) as error:
            raise Violation.of(located, f"no pool can be opened like this: {error}") from None
        self._report.changes += 1
        for entry in self._early.pop(name, ()):
            self._report.rejected -= 1
            self._audit(entry)

    def _comes_again(self, name: str, item: str | None) -> bool:
        """Whether the pool soon gets an `open` event and then, if one is given, this item."""
        opened = False
        for _, data, key, _ in islice(tee(self._events)[1], _LOOK_AHEAD_EVENTS):
            if data and (opened or b"open" in data) and pool_of(data, key) == name:
                event = addressed(data, key)[0]
                opened = opened or event.get("type") == "open"
                if opened and (item is None or str(event.get("item")) == item):
                    return True
        return False

    def _no_change(self, entry: Entry, missing: Unrecorded) -> Violation:
        start = f"pool {quoted(missing.pool)}, seq {missing.seq}: "
        start += f"no change for {missing} ({entry.where})"
        advice = (
            "If the service refused it at a limit or as an allocator failed, pass --allow-missing"
        )
        if missing.instead:
            where, change = missing.instead
            subject = change.get("item", change.get("agent"))
            about = f"{change.get('cause')}" + ("" if subject is None else f" {quoted(subject)}")
            return Violation(f"{start}; the one in its place ({where}) is for {about}. {advice}")
        if missing.seq == 0 and (other := self._log.leftover()):
            pool = quoted(other[1]["pool"])
            return Violation(
                f"{start}. The log has {pool}; if the run had --pool, pass it here too"
            )
        return Violation(f"{start}; the pool's log ends too soon. {advice}")


def _with_allocator(event: Event, allocator: object) -> Event:
    return event if event.get("allocator") is not None else {**event, "allocator": allocator}
