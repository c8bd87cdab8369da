"""Plays one stream through several allocators, one after another, and measures each."""

import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import IO, Any, Literal

import orjson

from streamfair.analysis.baselines import BASELINES, CONTENDERS
from streamfair.analysis.measures import MEASURES, Column, Measure, Outline, ValueAndEnvy
from streamfair.engine import Code, Engine, Pool, Rejected
from streamfair.engine.event_types import TYPES
from streamfair.events import changes, rules
from streamfair.events.envelopes import with_field
from streamfair.events.parsing import Event, addressed, parse, parse_exactly, pool_of
from streamfair.files.options import Numbered

_CURVE_POINTS_MAX = 1000
_PROGRESS_SECONDS = 0.1
_REJECTIONS_KEPT_MAX = 1000
_MISFITS = frozenset([Code.UNSUPPORTED, Code.UNKNOWN_ALLOCATOR, Code.ALLOCATOR_FAILED])
_IGNORED = "'rules' was ignored"
"""How the engine's note begins, for an event that it has accepted without its rules."""
_NOT_FOR_ALL = frozenset(
    key for key, rule in rules.KEYS.items() if rule.allocators and not rule.timed
)
"""These are dropped for the other allocators. Time is not, since that would ease their job."""
_ANSWERS = ("accept", "decline")

OnProgress = Callable[[str, int, int], None]
"""Is told the allocator, the events it has taken, and the events there are."""


@dataclass
class Outcome:
    """For an allocator that was stopped, the counts are so far and there are no `figures`."""

    allocator: str
    status: Literal["finished", "stopped", "unfit"] = "finished"
    reason: str | None = None
    """Why it does not fit."""
    events: int = 0
    moves: int = 0
    largest_burst: int = 0
    figures: dict[str, Fraction] = field(default_factory=dict)
    """What the measures found, by the key of each column."""
    seconds: float = 0.0
    rejected: int = 0
    """Events that are at fault themselves, whatever the allocator."""
    rejections: dict[int, str] = field(default_factory=dict)
    """The first of them, by line."""
    ignored: dict[int, str] = field(default_factory=dict)
    """Likewise the events that were accepted without their `rules`."""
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
    columns: list[Column]
    """The figures that matter for this stream, which a table shows."""


def compare(
    events: Iterable[Numbered],
    allocators: Sequence[str] | None = None,
    budget_seconds: float | None = None,
    on_progress: OnProgress = lambda allocator, done, total: None,
) -> Comparison:
    """Each allocator takes the place of the one in every `open`, and has the same time budget.

    By default all are tried. A desk also gets the baselines, but no allocator for another job.
    """
    with tempfile.TemporaryFile() as file:
        stream = _Stream(events, file)
        budget = 10 + stream.length // 20_000 if budget_seconds is None else budget_seconds
        stream.try_answers(budget)

        jobs = _jobs(stream.outline, allocators or ())
        names = allocators or _contenders(jobs)
        measures = [MEASURES[job] for job in jobs]

        def trials(misfits: frozenset[Code]) -> list[Outcome]:
            every = (_Trial(name, misfits, [ValueAndEnvy, *measures]) for name in names)
            return [trial.run(stream, budget, on_progress) for trial in every]

        outcomes = trials(_MISFITS | {Code.NEGATIVE_VALUE})
        if all(outcome.status == "unfit" for outcome in outcomes):
            outcomes = trials(_MISFITS)  # no allocator takes its chores, so they are bad events
    if not any(MEASURES[job].hides_envy for job in stream.outline.allocators & MEASURES.keys()):
        measures.append(ValueAndEnvy)
    columns = [column for measure in measures for column in measure.columns]
    return Comparison(stream.length, budget, _on_equal_terms(outcomes), columns)


def _jobs(stream: Outline, asked_for: Sequence[str]) -> list[str]:
    """The keys of the measures to take: those named by the user or the stream, or else guessed."""
    named = stream.allocators & MEASURES.keys()
    guessed = {job for job, measure in MEASURES.items() if measure.suits(stream)}
    asked = {"rota" if name in BASELINES else name for name in asked_for}
    return [job for job in MEASURES if job in (named or guessed) | asked]


def _contenders(jobs: Sequence[str]) -> list[str]:
    if "rota" not in jobs:
        return CONTENDERS.names()
    others = MEASURES.keys() - jobs
    return [*(name for name in CONTENDERS.names() if name not in others), *BASELINES]


def _on_equal_terms(outcomes: list[Outcome]) -> list[Outcome]:
    """An allocator does not fit if it rejects an event, or ignores a rule, that another takes."""
    finished = [outcome for outcome in outcomes if outcome.status == "finished"]
    willing = min(finished, key=lambda one: (one.rejected, len(one.ignored)), default=None)

    def settled(outcome: Outcome) -> Outcome:
        if willing:
            reasons = outcome.ignored | outcome.rejections
            if lines := reasons.keys() - willing.rejections.keys() - willing.ignored.keys():
                return Outcome(outcome.allocator, "unfit", reasons[min(lines)])
        return outcome

    return list(map(settled, outcomes))


class _Stream:
    """The events, kept on disk so that a pipe can be played again and a large file fits."""

    def __init__(self, events: Iterable[Numbered], file: IO[bytes]) -> None:
        self._file = file
        self.length = 0
        self.outline = Outline()
        self._idle_answers: dict[int, bytes | None] = {}
        """By line, each `accept` or `decline` that did nothing where it was given.

        One that was late or a repeat is None, and is left out. A bad one stays, to be rejected.
        """
        for line, data in events:
            file.write(b"%d %b %b\n" % (line, *self._read(data)))
            self.length += 1

    def __iter__(self) -> Iterator[tuple[int, bytes, bytes]]:
        """Each event's line, its mark and its JSON."""
        self._file.seek(0)
        for record in self._file:
            line, mark, data = record[:-1].split(b" ", 2)
            yield int(line), mark, data

    def try_answers(self, budget_seconds: float) -> None:
        """Play the stream with its own allocator, to whose hand-outs its answers were given."""
        if self.outline.kinds.isdisjoint(_ANSWERS):
            return
        engine, deadline = Engine(), time.perf_counter() + budget_seconds
        for line, mark, data in self:
            if time.perf_counter() > deadline:
                return
            try:
                if not engine.apply(data)[1] and mark == b"answer":
                    self._idle_answers[line] = None
            except Rejected as rejected:
                if mark == b"answer":
                    self._idle_answers[line] = None if rejected.code is Code.NOT_OFFERED else data

    def answer_in(self, engine: Engine, line: int, data: bytes) -> bytes | None:
        """The answer as from the agent that has the item in this engine, if there is one.

        Another allocator may have chosen another agent, who then answers as the recorded one did.
        """
        if line in self._idle_answers:
            return self._idle_answers[line]
        event, _, name = addressed(data, None)
        pool, item = engine.pools.get(name), str(event.get("item"))
        if pool is None or not pool.terms.traits.rules:
            return data
        view, timers = pool.view, pool.timers
        holders = list(
            map(view.name, view.holders(view.numbers[item]) if item in view.numbers else ())
        )
        offered = [one for one in holders if timers and (item, one) in timers.offers.entries]
        if str(event.get("agent")) in (holders if event["type"] == "decline" else offered):
            return data
        return with_field(data, "agent", (offered or holders)[0]) if holders else None

    def _read(self, data: bytes) -> tuple[bytes, bytes]:
        """Note the event in the outline, and mark it if a trial must do more than pass it on."""
        try:
            event, data, _ = addressed(data, None)
        except Rejected:
            return b"-", data
        data = data.replace(b"\n", b" ")  # what an envelope held may have several lines
        kind, listed, outline = str(event.get("type")), event.get("rules"), self.outline
        listed = listed if isinstance(listed, dict) else {}
        outline.scored |= event.get("values") is not None
        outline.copies |= "copies" in listed
        if kind in TYPES:
            outline.kinds.add(kind)
        if kind == "open":
            outline.allocators.add(str(event.get("allocator")))
        if kind in ("open", "close"):
            return kind.encode(), data
        if kind in _ANSWERS:
            return b"answer", data
        return b"rules" if _NOT_FOR_ALL.intersection(listed) else b"-", data


def _adapted(data: bytes, allocator: str) -> bytes | None:
    """The event without the rules that only other allocators take, or None if nothing is left."""
    event = parse(data)
    kind = CONTENDERS.load(allocator)
    name = kind.name if kind.traits.rules else None
    listed = _without_foreign(event.get("rules"), name)
    if event.get("type") == "open":
        data = with_field(data, "allocator", allocator)
        ruled = listed != event.get("rules") or str(event.get("allocator")) in MEASURES
        if name and ruled and not listed:
            # As in the pool that the stream is for, an item needs no value and the last may leave.
            listed = {"capacity": None}
    elif event.get("type") == "update" and not listed and not _revalues(event):
        return None
    return data if listed == event.get("rules") else with_field(data, "rules", listed)


def _without_foreign(listed: Any, allocator: str | None) -> Any:
    if not isinstance(listed, dict):
        return listed
    foreign = {key for key in _NOT_FOR_ALL if allocator not in rules.KEYS[key].allocators}
    kept = {key: value for key, value in listed.items() if key not in foreign}
    if isinstance(founders := kept.get("agents"), dict):
        kept["agents"] = {name: _without_foreign(own, allocator) for name, own in founders.items()}
    return kept


def _revalues(event: Event) -> bool:
    return any(event.get(field) is not None for field in ("value", "values", "wanted_by"))


class _Trial:
    def __init__(
        self, allocator: str, misfits: frozenset[Code], measures: Sequence[type[Measure]]
    ) -> None:
        self._outcome = Outcome(allocator)
        self._misfits, self._kinds = misfits, measures
        self._follows = any(kind.follows for kind in measures)
        self._engine = Engine(allocators=CONTENDERS)
        self._measures: dict[str, list[Measure]] = {}
        self._moves: dict[str, int] = {}
        """The measures of each open pool, and its moves up to its latest event."""
        self._figures: dict[str, Fraction] = {}

    def run(self, stream: _Stream, budget_seconds: float, on_progress: OnProgress) -> Outcome:
        outcome, reported = self._outcome, -_PROGRESS_SECONDS
        stride = stream.length // _CURVE_POINTS_MAX + 1
        for line, mark, data in stream:
            if outcome.seconds > budget_seconds:
                outcome.status = "stopped"
                break
            if outcome.seconds >= reported + _PROGRESS_SECONDS:
                reported = outcome.seconds
                on_progress(outcome.allocator, outcome.events, stream.length)
            if mark == b"close" and (pool := self._engine.pools.get(pool_of(data) or "")):
                self._measure(pool)
            adapted = _adapted(data, outcome.allocator) if mark in (b"open", b"rules") else data
            if mark == b"answer":
                adapted = stream.answer_in(self._engine, line, data)
            if adapted is not None and (misfit := self._apply(line, adapted)):
                return Outcome(outcome.allocator, "unfit", misfit)
            outcome.events += 1
            if outcome.events % stride == 0:
                outcome.curve.append((outcome.events, outcome.moves))
        outcome.curve.append((outcome.events, outcome.moves))
        if outcome.status == "finished":
            for pool in self._engine.pools.values():
                self._measure(pool)
            outcome.figures = self._figures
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
        if (pool.note or "").startswith(_IGNORED):
            data = with_field(data, "rules", "ignored")  # so the measures do not read them either
            if len(outcome.ignored) < _REJECTIONS_KEPT_MAX:
                outcome.ignored[line] = f"line {line}: {pool.note}"
        if records:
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
            del self._measures[pool.name]
        elif pool.seq == 0:
            sized = pool.terms.traits.takes_sizes
            self._measures[pool.name] = [kind(parse_exactly(data), sized) for kind in self._kinds]
        elif self._follows:
            event, change = parse_exactly(data), changes.join(list(map(orjson.loads, records)))
            for measure in self._measures[pool.name]:
                measure.follow(event, change)

    def _measure(self, pool: Pool) -> None:
        """Add the figures of a pool that has ended to those of the earlier ones."""
        for measure in self._measures[pool.name]:
            for (key, _, combine, _), figure in zip(
                measure.columns, measure.figures(pool), strict=True
            ):
                if figure is not None:
                    earlier, now = self._figures.get(key), Fraction(figure)
                    self._figures[key] = now if earlier is None else combine(earlier, now)
