"""One pool's timers, and how they follow the events that are not ticks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from streamfair.board import AgentRules, Board, ItemRules, Obstacle
from streamfair.board.view import Names
from streamfair.engine.timing.calendars import Quotas, Roster, schedule_of
from streamfair.engine.timing.tables import Copy, Table, Timer, TimerTable
from streamfair.events.rules import Escalation
from streamfair.events.times import in_seconds, instant_text

_NO_RULES = AgentRules()


class Progress(NamedTuple):
    """How far an item has come through its escalation, in milliseconds from its arrival."""

    reached: int = -1
    """How long it is known to have waited. What is due by then waits for its open offers."""
    applied: int = -1
    """The steps up to here have been applied."""
    stopped: bool = False
    """It was taken on once, so it neither escalates nor expires, though it waits again."""


FRESH = Progress()


@dataclass(slots=True)
class News:
    """What the rules of time have done in one event."""

    at: int | None = None
    """The time, if the event is a tick."""
    offers: dict[Copy, None] = field(default_factory=dict)
    """Those that are new, or have a new deadline."""
    fields: dict[str, Any] = field(default_factory=dict)
    """The other fields for the change."""
    accepted_since: list[int | None] = field(default_factory=list)
    """When each offer that was accepted began, for the metrics."""

    def add(self, name: str, entry: object) -> None:
        self.fields.setdefault(name, []).append(entry)


class Timers:
    """A pool gets these with its first rule of time. They are the board's `availability`."""

    def __init__(self, board: Board, names: Names) -> None:
        self._board, self._names, undoing = board, names, board.undoing
        self.now: int | None = None
        """The time of the latest tick that was no repeat."""
        self.offers: TimerTable[Copy] = TimerTable(undoing)
        self.waits: TimerTable[str] = TimerTable(undoing)
        """The items that nobody has taken on. Each is due at its next step, or at its expiry."""
        self.progress: Table[str, Progress] = Table(undoing, Progress._make)
        self.passed_over: Table[str, tuple[str, ...]] = Table(undoing, tuple)
        """By item, the agents that have missed it in this round."""
        self.wrap_ups: TimerTable[str] = TimerTable(undoing)
        self.misses: Table[str, int] = Table(undoing, int)
        """By agent, its lapses in a row."""
        self.roster, self.quotas = Roster(board), Quotas(board)
        self.news, self.latest = News(), News()
        """Of the event under way, and of the latest that was committed."""

    def begin(self) -> None:
        """Take up the agents and the waiting items that the pool has already."""
        for seat in self._board.seats.values():
            self.agent_changed(seat, None)
        for item in sorted(self._board.queue.places):
            if not self._board.holders[item]:
                self.arrived(item)

    def next_tick(self, grace: int = 0) -> int | None:
        """The earliest time at which a tick would change anything. 0 stands for any time."""
        tables, now = (self.offers, self.waits, self.wrap_ups), self.now
        if self.roster.untold.entries or self.quotas.undated.entries:
            return now or 0
        if any(table.unstarted for table in tables):
            return now or 0
        if now is None:
            return None
        dues = [due + grace for table in tables if (due := table.first_due()) is not None]
        for calendar in (self.roster, self.quotas):
            if (due := calendar.first_due(now)) is not None:
                dues.append(due)
        return max(now, min(dues)) if dues else None

    def oldest_wait(self) -> int | None:
        """When the item arrived that has gone longest without being taken on."""
        return next((timer.since for timer in self.waits.entries.values()), None)

    def set_clock(self, at: int) -> None:
        self._board.undoing.append(partial(setattr, self, "now", self.now))
        self.now = self.news.at = at

    def publish(self) -> dict[str, Any]:
        """End the event, and return the fields for its change."""
        news = self.latest = self.news
        self.news = News()
        if news.at is not None:
            self.quotas.date()  # the tick's own hand-outs
        if news.offers:
            news.fields["offers"] = list(map(self.describe_offer, self.in_order(news.offers)))
        return news.fields

    def forget_news(self) -> None:
        """The event was rolled back."""
        self.news = News()

    def describe_offer(self, copy: Copy) -> dict[str, Any]:
        timer = self.offers.entries[copy]
        offer = {"item": copy[0], "agent": copy[1], "within": in_seconds(timer.length or 0)}
        return offer if (due := timer.due) is None else offer | {"until": instant_text(due)}

    def in_order(self, copies: Mapping[Copy, object] | set[Copy]) -> list[Copy]:
        """By the items' arrival, and then by the agents' joining."""
        numbers, seats = self._names.numbers, self._board.seats
        return sorted(copies, key=lambda copy: (numbers[copy[0]], seats[copy[1]]))

    # What the board asks.

    def obstacle(self, seat: int, holds: bool = False) -> Obstacle | None:
        agent, limits = self._board.agents[seat] or "", self._board.agent_rules[seat].per_period
        if agent in self.roster.off_duty.entries:
            return Obstacle.OFF_DUTY
        if limits and self.quotas.room(agent, limits) + holds <= 0:
            return Obstacle.PERIOD_FULL
        return Obstacle.WRAPPING_UP if agent in self.wrap_ups.entries else None

    def is_overdue(self, item: int) -> bool:
        progress = self.progress.entries.get(self._names.ids[item])
        if progress is None:
            return False
        mark = self._next_mark(item, progress.applied)
        return mark is not None and mark <= progress.reached and self.is_on_offer(item)

    def next_up(self, item: int, able: list[int]) -> list[int]:
        missed, agents = self.passed_over.entries.get(self._names.ids[item]), self._board.agents
        if not missed:
            return able
        not_yet = [seat for seat in able if agents[seat] not in missed]
        return not_yet or [seat for seat in able if agents[seat] != missed[-1]] or able

    def handed_out(self, item: int, seat: int, forced: bool) -> None:
        board, rules = self._board, self._board.rules_of(item)
        name, agent = copy = self._copy(item, seat)
        if not forced and agent in self.passed_over.entries.get(name, ()):
            self.passed_over.put(name, None)  # every able agent had missed it: a new round begins
        within = board.rules.accept_within if rules.accept_within is None else rules.accept_within
        if within and not forced and rules.pinned is not True:
            self.offers.put(copy, Timer(self.news.at, within))
            self.news.offers[copy] = None
            if name in self.progress.entries:
                self.arm(item)
        else:
            self._end_wait(name)
        if board.agent_rules[seat].per_period:
            self.quotas.count(copy)
            board.check_room(seat)

    # What events tell.

    def arrived(self, item: int) -> None:
        name = self._names.ids[item]
        self.waits.put(name, Timer(self.news.at, self._next_mark(item, FRESH.applied)))

    def item_changed(self, item: int, old: ItemRules, losers: list[int]) -> None:
        """It has new rules, and the `losers` no longer hold it. A pin makes an open offer final."""
        board, name, new = self._board, self._names.ids[item], self._board.rules_of(item)
        for seat in losers:
            self.withdrawn(item, seat)
        for seat in board.holders[item] or ():
            pinned = new.pinned is True or board.agents[seat] in new.pinned_to
            if pinned and self.is_offer(item, seat):
                self.take_on(item, seat)
        progress = self.progress.entries.get(name, FRESH)
        retimed = (new.escalate, new.expire_after) != (old.escalate, old.expire_after)
        if retimed and name in self.waits.entries and not progress.stopped:
            applied = progress.applied if new.escalate == old.escalate else FRESH.applied
            self.progress.put(name, Progress(applied, applied))
            self.arm(item)

    def take_on(self, item: int, seat: int) -> None:
        name, agent = copy = self._copy(item, seat)
        self.offers.put(copy, None)
        self.news.offers.pop(copy, None)
        self.news.add("accepted", {"item": name, "agent": agent})
        self._end_wait(name)

    def withdrawn(self, item: int, seat: int) -> None:
        """The agent has lost its copy, but the item stays. So the hand-out does not count."""
        name, _ = self._release(item, seat, counts=False)
        holders = self._board.holders[item] or ()
        if name in self.waits.entries:
            self.arm(item)
        elif all(self.is_offer(item, other) for other in holders):
            self.waits.put(name, Timer(self.news.at, None))
            self.progress.put(name, Progress(stopped=True))

    def removed(self, item: int, holders: tuple[int, ...], done: bool) -> None:
        """The item is going: because it is `done`, or as one that was cancelled or has expired."""
        for seat in holders:
            taken_on = not self.is_offer(item, seat)
            if done and taken_on and (length := self._board.agent_rules[seat].wrap_up):
                self.wrap_ups.put(self._board.agents[seat] or "", Timer(None, length))
            self._release(item, seat, counts=done)
        name = self._names.ids[item]
        self._end_wait(name)
        self.passed_over.put(name, None)

    def agent_changed(self, seat: int, old: AgentRules | None) -> None:
        """The agent has joined, or has other rules than the `old` ones."""
        board = self._board
        agent, new = board.agents[seat] or "", board.agent_rules[seat]
        schedule = schedule_of(board, new)
        if schedule != (old and schedule_of(board, old)):
            if (schedule is None) == (agent in self.roster.off_duty.entries):
                self.news.add("off_duty" if schedule else "on_duty", agent)
            self.roster.reschedule(agent, schedule is not None)
        old = old or _NO_RULES
        if (new.per_period, new.timezone) != (old.per_period, old.timezone):
            held = [self._names.ids[item] for item in board.bundles[seat]]
            self.quotas.rules_changed(agent, old, new, held)
        if old.paused and not new.paused:
            self.misses.put(agent, None)
        if new.wrap_up != old.wrap_up and (running := self.wrap_ups.entries.get(agent)):
            self.set_wrap_up(agent, Timer(running.since, new.wrap_up) if new.wrap_up else None)
        board.check_room(seat)

    def set_wrap_up(self, agent: str, timer: Timer | None) -> None:
        """Change or end a wrap-up, and tell subscribers."""
        self.wrap_ups.put(agent, timer)
        if timer is None:
            self.news.add("wrapped_up", agent)
        elif timer.due is not None:
            self.news.add("wrapping_up", {"agent": agent, "until": instant_text(timer.due)})
        self._board.check_room(self._board.seats[agent])

    def leaving(self, seat: int) -> None:
        """The agent holds nothing any more, and is about to leave its seat."""
        agent = self._board.agents[seat] or ""
        self.roster.reschedule(agent, False)
        self.quotas.rules_changed(agent, self._board.agent_rules[seat], _NO_RULES, [])
        self.wrap_ups.put(agent, None)
        self.misses.put(agent, None)

    # Escalation and expiry.

    def steps_of(self, item: int) -> tuple[Escalation, ...]:
        own = self._board.rules_of(item).escalate
        return (self._board.rules.escalate if own is None else own) or ()

    def expiry_of(self, item: int) -> int | None:
        own = self._board.rules_of(item).expire_after
        return (self._board.rules.expire_after if own is None else own) or None

    def is_offer(self, item: int, seat: int) -> bool:
        return self._copy(item, seat) in self.offers.entries

    def is_on_offer(self, item: int) -> bool:
        return any(self.is_offer(item, seat) for seat in self._board.holders[item] or ())

    def arm(self, item: int, anew: bool = False) -> None:
        """Set a waiting item's timer to the next moment at which a tick has work to do for it."""
        name = self._names.ids[item]
        timer, progress = self.waits.entries.get(name), self.progress.entries.get(name, FRESH)
        if timer and not progress.stopped:
            done = progress.reached if self.is_on_offer(item) else None
            mark = self._next_mark(item, progress.applied, done)
            if anew or mark != timer.length:
                self.waits.put(name, Timer(timer.since, mark))

    def _next_mark(self, item: int, applied: int, noted: int | None = None) -> int | None:
        """The first step that is not `applied`, or else the expiry; but nothing up to `noted`."""
        steps, expiry = self.steps_of(item), self.expiry_of(item)
        if not steps and noted is None:
            return expiry
        marks = [step.after for step in steps if step.after > applied]
        marks += [expiry] if expiry else []
        return min((mark for mark in marks if noted is None or mark > noted), default=None)

    # Snapshots.

    def blocks(self) -> Iterator[dict[str, Any]]:
        for name, table in self._tables().items():
            yield from ({"timers": name, "entries": block} for block in table.blocks())

    def load_block(self, block: Mapping[str, Any]) -> None:
        self._tables()[block["timers"]].load(block["entries"])

    def count_entries(self) -> int:
        return sum(len(table.entries) for table in self._tables().values())

    def _tables(self) -> dict[str, Table[Any, Any]]:
        return {
            "offers": self.offers,
            "waits": self.waits,
            "progress": self.progress,
            "passed_over": self.passed_over,
            "wrap_ups": self.wrap_ups,
            "misses": self.misses,
            "off_duty": self.roster.off_duty,
            "untold": self.roster.untold,
            "hours": self.quotas.hours,
            "tallies": self.quotas.tallies,
            "undated": self.quotas.undated,
            "undated_copies": self.quotas.undated_copies,
            "dated_copies": self.quotas.dated_copies,
        }

    def _copy(self, item: int, seat: int) -> Copy:
        return self._names.ids[item], self._board.agents[seat] or ""

    def _end_wait(self, name: str) -> None:
        self.waits.put(name, None)
        if name in self.progress.entries:
            self.progress.put(name, None)

    def _release(self, item: int, seat: int, counts: bool) -> Copy:
        copy = self._copy(item, seat)
        if copy in self.offers.entries:
            self.offers.put(copy, None)
            self.news.offers.pop(copy, None)
        if self._board.agent_rules[seat].per_period:
            self.quotas.release(copy, counts)
        self._board.check_room(seat)
        return copy
