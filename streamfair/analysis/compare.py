"""Plays one stream through several allocators, one after another, and measures each."""

import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import IO, Any, Literal

import orjson

from streamfair.analysis.baselines import BASELINES, CONTENDERS
from streamfair.analysis.endings import value_and_envy
from streamfair.analysis.shares import Shares
from streamfair.engine import Code, Engine, Pool, Rejected
from streamfair.events.parsing import parse, parse_exactly, pool_of
from streamfair.files.json_events import with_field
from streamfair.files.options import Numbered

_CURVE_POINTS_MAX = 1000
_PROGRESS_SECONDS = 0.1
_REJECTIONS_KEPT_MAX = 1000
_MISFITS = frozenset([Code.UNSUPPORTED, Code.UNKNOWN_ALLOCATOR, Code.ALLOCATOR_FAILED])
_FOR_DESKS = frozenset(["rota", *BASELINES])

OnProgress = Callable[[str, int, int], None]
"""Is told the allocator, the events it has taken, and the events there are."""


@dataclass
class Outcome:
    """For an allocator that was stopped, the counts are so far and the final figures are None."""

    allocator: str
    status: Literal["finished", "stopped", "unfit"] = "finished"
    reason: str | None = None
    """Why it does not fit."""
    events: int = 0
    moves: int = 0
    largest_burst: int = 0
    total_value: Fraction | None = None
    worst_envy: Fraction | None = None
    furthest_from_due: Fraction | None = None
    """In largest sizes. This and `longest_run` are measured for a desk only."""
    longest_run: int | None = None
    seconds: float = 0.0
    rejected: int = 0
    """Events that are at fault themselves, whatever the allocator."""
    rejections: dict[int, str] = field(default_factory=dict)
    """The first of them, by line."""
    curve: list[tuple[int, int]] = field(default_factory=lambda: [(0, 0)])
    """Some points of events against the moves until then."""

    @property
    def first_rejection(self) -> str | None:
        return next(iter(self.rejections.values()), None)


@dataclass(frozen=True)
class Comparison:
    events: int
    budget_seconds: float
    outcomes: list[Outcome]
    desk: bool
    """Whether items pass through, so that what each agent is given over time matters."""
    held: bool
    """Whether what the agents hold in the end matters: not if the stream is for `rota`."""


def compare(
    events: Iterable[Numbered],
    allocators: Sequence[str] | None = None,
    budget_seconds: float | None = None,
    on_progress: OnProgress = lambda allocator, done, total: None,
) -> Comparison:
    """Each allocator takes the place of the one in every `open`, and has the same time budget.

    By default all are tried, and for a desk the baselines too.
    """
    with tempfile.TemporaryFile() as file:
        stream = _Stream(events, file)
        budget = 10 + stream.length // 20_000 if budget_seconds is None else budget_seconds

        desk = stream.is_desk or not _FOR_DESKS.isdisjoint(allocators or ())
        names = allocators or [*CONTENDERS.names(), *(BASELINES if desk else ())]

        def trials(misfits: frozenset[Code]) -> list[Outcome]:
            return [_Trial(name, misfits, desk).run(stream, budget, on_progress) for name in names]

        outcomes = trials(_MISFITS | {Code.NEGATIVE_VALUE})
        if all(outcome.status == "unfit" for outcome in outcomes):
            outcomes = trials(_MISFITS)  # no allocator takes its chores, so they are bad events
    return Comparison(stream.length, budget, _on_equal_terms(outcomes), desk, not stream.for_rota)


def _on_equal_terms(outcomes: list[Outcome]) -> list[Outcome]:
    """An allocator does not fit if it rejects an event that the most willing one takes."""
    finished = [outcome for outcome in outcomes if outcome.status == "finished"]
    willing = min(finished, key=lambda outcome: outcome.rejected, default=None)

    def judged(outcome: Outcome) -> Outcome:
        if willing and (lines := outcome.rejections.keys() - willing.rejections.keys()):
            return Outcome(outcome.allocator, "unfit", outcome.rejections[min(lines)])
        return outcome

    return list(map(judged, outcomes))


class _Stream:
    """The events, kept on disk so that a pipe can be played again and a large file fits."""

    def __init__(self, events: Iterable[Numbered], file: IO[bytes]) -> None:
        self._file = file
        self.length = 0
        self.for_rota = self._scored = False
        self._kinds: set[str] = set()
        for line, data in events:
            file.write(b"%d %b %b\n" % (line, self._turning_point(data), data))
            self.length += 1

    def __iter__(self) -> Iterator[tuple[int, bytes, bytes]]:
        self._file.seek(0)
        for record in self._file:
            line, turning_point, data = record[:-1].split(b" ", 2)
            yield int(line), turning_point, data

    @property
    def is_desk(self) -> bool:
        """Items are finished, or they only have sizes and the team changes."""
        finishes = bool(self._kinds & {"remove", "cancel"})
        shifts = bool(self._kinds & {"join", "leave", "update"})
        return self.for_rota or finishes or (shifts and not self._scored)

    def _turning_point(self, data: bytes) -> bytes:
        try:
            event = parse(data)
        except Rejected:
            return b"-"
        kind = event.get("type")
        self.for_rota |= kind == "open" and event.get("allocator") == "rota"
        self._scored |= event.get("values") is not None
        if kind in ("remove", "cancel", "join", "leave", "update"):
            self._kinds.add(kind)
        return kind.encode() if kind in ("open", "close") else b"-"


def _opened_with(data: bytes, allocator: str) -> bytes:
    """`slack` and `moves_max` tune one allocator each, and must not shut out the others."""
    data, rules = with_field(data, "allocator", allocator), parse(data).get("rules")
    foreign = {"moves_max"} if allocator in _FOR_DESKS else {"slack"}
    if isinstance(rules, dict) and rules.keys() & foreign:
        kept: Any = {key: rules[key] for key in rules if key not in foreign}
        return with_field(data, "rules", kept)
    return data


class _Trial:
    def __init__(self, allocator: str, misfits: frozenset[Code], desk: bool) -> None:
        self._outcome = Outcome(allocator)
        self._misfits, self._desk = misfits, desk
        self._engine = Engine(allocators=CONTENDERS)
        self._shares: dict[str, Shares] = {}
        self._moves: dict[str, int] = {}
        """Of each open pool, up to its latest event."""
        self._total_value = self._worst_envy = self._furthest = Fraction()
        self._longest_run = 0

    def run(self, stream: _Stream, budget_seconds: float, on_progress: OnProgress) -> Outcome:
        outcome, reported = self._outcome, -_PROGRESS_SECONDS
        stride = stream.length // _CURVE_POINTS_MAX + 1
        for line, turning_point, data in stream:
            if outcome.seconds > budget_seconds:
                outcome.status = "stopped"
                break
            if outcome.seconds >= reported + _PROGRESS_SECONDS:
                reported = outcome.seconds
                on_progress(outcome.allocator, outcome.events, stream.length)
            if turning_point == b"open":
                data = _opened_with(data, outcome.allocator)
            elif turning_point == b"close" and (
                pool := self._engine.pools.get(pool_of(data) or "")
            ):
                self._measure(pool)
            if misfit := self._apply(line, data):
                return Outcome(outcome.allocator, "unfit", misfit)
            outcome.events += 1
            if outcome.events % stride == 0:
                outcome.curve.append((outcome.events, outcome.moves))
        outcome.curve.append((outcome.events, outcome.moves))
        if outcome.status == "finished":
            for pool in self._engine.pools.values():
                self._measure(pool)
            outcome.total_value, outcome.worst_envy = self._total_value, self._worst_envy
            if self._desk:
                outcome.furthest_from_due, outcome.longest_run = self._furthest, self._longest_run
        return outcome

    def _apply(self, line: int, data: bytes) -> str | None:
        """Return why the allocator does not fit, if this event shows that."""
        outcome, start = self._outcome, time.perf_counter()
        try:
            pool, records = self._engine.apply(data)
        except Rejected as rejected:
            reason = f"line {line}: {rejected.reason}"
            outcome.rejected += 1
            if len(outcome.rejections) < _REJECTIONS_KEPT_MAX:
                outcome.rejections[line] = reason
            return reason if rejected.code in self._misfits else None
        finally:
            outcome.seconds += time.perf_counter() - start
        if self._desk and records:
            self._follow(pool, data, records)
        if pool.closed:
            self._moves.pop(pool.name, None)
        elif burst := pool.moves - self._moves.get(pool.name, 0):
            self._moves[pool.name] = pool.moves
            outcome.moves += burst
            outcome.largest_burst = max(outcome.largest_burst, burst)
        return None

    def _follow(self, pool: Pool, data: bytes, records: list[bytes]) -> None:
        if pool.closed:
            del self._shares[pool.name]
        elif pool.seq == 0:
            self._shares[pool.name] = Shares(parse_exactly(data), pool.terms.kind.takes_sizes)
        else:
            entries = [entry for record in records for entry in orjson.loads(record)["changes"]]
            self._shares[pool.name].follow(parse_exactly(data), entries)

    def _measure(self, pool: Pool) -> None:
        value, envy = value_and_envy(pool)
        self._total_value += value
        self._worst_envy = max(self._worst_envy, envy)
        if shares := self._shares.get(pool.name):
            self._furthest = max(self._furthest, shares.furthest_from_due)
            self._longest_run = max(self._longest_run, shares.longest_run)
