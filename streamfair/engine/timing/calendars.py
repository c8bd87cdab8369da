"""The two rules that follow the calendar: who is on duty, and how much each agent has had lately.

Only `Roster.changes`, `Quotas.new_hours` and the two `first_due` ask the time-zone database. A tick
publishes what the first two said, and recovery takes it from there. So a pool is restored as it
was, even if a country has changed its summer time since.
"""

from collections.abc import Mapping
from typing import Any

from streamfair.board import AgentRules, Board
from streamfair.engine.timing.tables import Copy, Table
from streamfair.events import schedules
from streamfair.events.schedules import Schedule

Tally = dict[str, tuple[str, int]]
"""By kind of period: the name of the present one, and the hand-outs in it."""


def schedule_of(board: Board, rules: AgentRules) -> Schedule | None:
    """None for an agent that is always on duty."""
    away = rules.away | board.rules.away
    return Schedule(rules.hours, away, rules.timezone) if rules.hours or away else None


class Roster:
    def __init__(self, board: Board) -> None:
        self._board = board
        self.off_duty: Table[str, bool] = Table(board.undoing, bool)
        self.untold: Table[str, bool] = Table(board.undoing, bool)
        """The agents whose schedule is new, and who are off duty until a tick tells the time."""
        self._until: dict[str, int] | None = None
        """When each agent's duty next changes. None until it is needed."""
        self._first: int | None = None

    def reschedule(self, agent: str, scheduled: bool) -> None:
        self.off_duty.put(agent, scheduled or None)
        self.untold.put(agent, scheduled or None)
        if self._until is not None:
            self._note_ends({agent: None})

    def first_due(self, now: int) -> int | None:
        self._ends(now)
        return self._first

    def changes(self, now: int | None, at: int) -> tuple[list[str], list[str]]:
        """Who comes on duty and who goes off, if the clock moves from `now` to `at`."""
        seats, ends = self._board.seats, {}
        if now is None or at < now:
            agents, self._until = list(seats), None
        else:
            agents = list(self.untold.entries)
            if (first := self.first_due(now)) is not None and first <= at:
                agents += (agent for agent, end in self._ends(now).items() if end <= at)
        coming, going = list[str](), list[str]()
        for agent in sorted(set(agents), key=seats.__getitem__):
            if schedule := self.schedule(agent):
                on, ends[agent] = schedule.duty(at)
                if on == (agent in self.off_duty.entries):
                    (coming if on else going).append(agent)
        if ends and self._until is not None:
            self._note_ends(ends)
        return coming, going

    def take_changes(self, coming: list[str], going: list[str]) -> None:
        for agent in list(self.untold.entries):
            self.untold.put(agent, None)
        for agent in coming:
            self.off_duty.put(agent, None)
        for agent in going:
            self.off_duty.put(agent, True)

    def forget_ends(self) -> None:
        self._until = None

    def schedule(self, agent: str) -> Schedule | None:
        return schedule_of(self._board, self._board.agent_rules[self._board.seats[agent]])

    def _ends(self, now: int) -> dict[str, int]:
        """An agent whose duty is not what today's database says is due at once."""
        if self._until is None:
            self._until, ends = {}, {}
            for agent in self._board.seats.keys() - self.untold.entries.keys():
                if schedule := self.schedule(agent):
                    on, until = schedule.duty(now)
                    ends[agent] = now if on == (agent in self.off_duty.entries) else until
            self._note_ends(ends)
        return self._until

    def _note_ends(self, ends: Mapping[str, int | None]) -> None:
        assert self._until is not None
        self._board.undoing.append(self.forget_ends)
        for agent, end in ends.items():
            if end is None:
                self._until.pop(agent, None)
            else:
                self._until[agent] = end
        self._first = min(self._until.values(), default=None)


class Quotas:
    """The counts for `per_period`. A hand-out counts at once, and the next tick dates it."""

    def __init__(self, board: Board) -> None:
        self._board, undoing = board, board.undoing
        self.hours: Table[str, str] = Table(undoing, str)
        """By time zone, its `local_hour` at the latest tick, or "" if a tick is needed."""
        self.tallies: Table[str, Tally] = Table(undoing, _tally)
        self.undated: Table[str, int] = Table(undoing, int)
        """By agent, its hand-outs since the latest tick."""
        self.undated_copies: Table[Copy, bool] = Table(undoing, bool)
        self.dated_copies: Table[Copy, tuple[str, ...]] = Table(undoing, tuple)
        """The names of the periods in which each held copy counts, in case it must come off."""
        self._zones: set[str] | None = None
        self._running: set[tuple[str, str]] | None = None
        """The time zones and kinds of period in which some agent has a tally."""

    def used(self, agent: str, period: str) -> int:
        tally = self.tallies.entries.get(agent)
        dated = tally[period][1] if tally and period in tally else 0
        return dated + self.undated.entries.get(agent, 0)

    def room(self, agent: str, limits: Mapping[str, int]) -> int:
        return min(limit - self.used(agent, period) for period, limit in limits.items())

    def count(self, copy: Copy) -> None:
        self.undated.put(copy[1], self.undated.entries.get(copy[1], 0) + 1)
        self.undated_copies.put(copy, True)

    def release(self, copy: Copy, counts: bool) -> None:
        """The agent has lost the copy. Unless it still `counts`, it comes off the count."""
        agent, periods = copy[1], self.dated_copies.entries.get(copy)
        if not counts and copy in self.undated_copies.entries:
            self.undated.put(agent, self.undated.entries[agent] - 1 or None)
        if not counts and periods and (tally := self.tallies.entries.get(agent)):
            less = {
                period: (name, max(0, count - (name in periods)))
                for period, (name, count) in tally.items()
            }
            self.tallies.put(agent, less)
        self.undated_copies.put(copy, None)
        self.dated_copies.put(copy, None)

    def rules_changed(self, agent: str, old: AgentRules, new: AgentRules, held: list[str]) -> None:
        """Keep the counts only of the periods that still have a limit."""
        tally, limits = self.tallies.entries.get(agent, {}), new.per_period
        if tally and limits and new.timezone != old.timezone:
            self.hours.put(new.timezone, "")  # so the next tick sees if its periods have ended
        self.tallies.put(agent, {one: tally[one] for one in tally if one in (limits or ())} or None)
        if not limits:
            self.undated.put(agent, None)
            for item in held:
                self.release((item, agent), counts=True)
        self._forget_summaries()
        self._board.undoing.append(self._forget_summaries)

    def first_due(self, now: int) -> int | None:
        if self.undated.entries or self._unknown_hours():
            return now
        if self._running is None:
            tallies = self.tallies.entries.items()
            self._running = {(self._rules(one).timezone, p) for one, had in tallies for p in had}
        ends = (schedules.period_end(zone, period, now) for zone, period in self._running)
        return min(ends, default=None)

    def new_hours(self, at: int) -> dict[str, str]:
        """Each time zone that has limits and in which another hour has begun."""
        hours = ((zone, schedules.local_hour(zone, at)) for zone in sorted(self._limited_zones()))
        return {zone: hour for zone, hour in hours if hour != self.hours.entries.get(zone)}

    def take_hours(self, hours: Mapping[str, str]) -> list[str]:
        """Begin the periods that are new, and return the agents whose counts began again."""
        for zone, hour in hours.items():
            self.hours.put(zone, hour)
        agents = list(self.tallies.entries) if hours else []
        return [agent for agent in agents if self._drop_past_periods(agent)]

    def date(self) -> None:
        """Add the undated hand-outs to the present periods. No agent's `used` changes."""
        for agent in list(self.undated.entries):
            rules, hour = self._rules(agent), self._hour(agent)
            periods = rules.per_period or ()
            names = {period: schedules.period_name(period, hour) for period in periods}
            self.tallies.put(agent, {p: (names[p], self.used(agent, p)) for p in periods})
            self.undated.put(agent, None)
            if self._running is not None:
                self._running.update((rules.timezone, period) for period in periods)
                self._board.undoing.append(self._forget_summaries)
        for copy in list(self.undated_copies.entries):
            self.undated_copies.put(copy, None)
            tally = self.tallies.entries[copy[1]]
            self.dated_copies.put(copy, tuple(name for name, _ in tally.values()))

    def _drop_past_periods(self, agent: str) -> bool:
        tally, hour = self.tallies.entries[agent], self._hour(agent)
        present = {p: had for p, had in tally.items() if had[0] == schedules.period_name(p, hour)}
        if present != tally:
            self.tallies.put(agent, present or None)
            self._running = None
            self._board.undoing.append(self._forget_summaries)
        return present != tally

    def _limited_zones(self) -> set[str]:
        if self._zones is None:
            self._zones = {own.timezone for own in self._board.agent_rules if own.per_period}
        return self._zones

    def _unknown_hours(self) -> bool:
        return any(self.hours.entries.get(zone) == "" for zone in self._limited_zones())

    def _rules(self, agent: str) -> AgentRules:
        return self._board.agent_rules[self._board.seats[agent]]

    def _hour(self, agent: str) -> str:
        return self.hours.entries[self._rules(agent).timezone]

    def _forget_summaries(self) -> None:
        self._zones = self._running = None


def _tally(stored: dict[str, Any]) -> Tally:
    return {period: (name, count) for period, (name, count) in stored.items()}
