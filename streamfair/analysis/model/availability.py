"""Who the calendar lets take an item: working hours and days off, and the limits for a period."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from streamfair.analysis.model.calendars import Schedule, local_hour, period_of
from streamfair.analysis.model.countdowns import Countdowns
from streamfair.analysis.model.holdings import Agent, Item, Model, Unavailable


class Duties:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._schedules: dict[Agent, Schedule] = {}
        """Of the agents that are not always on duty."""
        self._unchanged: Countdowns[Agent] = Countdowns()
        """For how long each of them is known to stay on duty, or off it."""

    def set_schedule(self, agent: Agent, schedule: Schedule | None) -> None:
        """An agent with a new schedule is off duty until a tick tells the time."""
        if schedule == self._schedules.get(agent):
            return
        self.forget(agent)
        if schedule:
            self._schedules[agent] = schedule
            self._unchanged.set(agent, None, None)
        self._set_duty(agent, on=schedule is None)

    def forget(self, agent: Agent) -> None:
        self._schedules.pop(agent, None)
        self._unchanged.end(agent)

    def first_change(self, at: datetime) -> Agent | None:
        """An agent that would come on duty or go off it, if it were this late."""
        for agent in self._in_doubt(at):
            if self._schedules[agent].duty(at)[0] == (Unavailable.OFF_DUTY in agent.unavailable):
                return agent
        return None

    def tick(self, at: datetime, rewinds: bool) -> None:
        for agent in list(self._schedules) if rewinds else self._in_doubt(at):
            on, until = self._schedules[agent].duty(at)
            self._unchanged.set(agent, at, until - at)
            self._set_duty(agent, on)

    def _in_doubt(self, at: datetime) -> list[Agent]:
        return [*self._unchanged.unstarted, *self._unchanged.due(at)]

    def _set_duty(self, agent: Agent, on: bool) -> None:
        if on == (Unavailable.OFF_DUTY in agent.unavailable):
            self._model.mark(agent, Unavailable.OFF_DUTY, not on)
            self._model.effects.announce("on_duty" if on else "off_duty", agent.name)


@dataclass(eq=False, slots=True)
class _Quota:
    """One agent's `per_period`, and its hand-outs so far."""

    limits: Mapping[str, int]
    timezone: str
    periods: dict[str, Hashable] = field(default_factory=dict)
    """By kind of period, the one that `counts` is for."""
    counts: Counter[str] = field(default_factory=Counter)
    undated: int = 0
    """Hand-outs since the latest tick. They count at once, and in the periods of the next tick."""
    held: dict[Item, dict[str, Hashable] | None] = field(default_factory=dict)
    """The periods in which each item that it holds was counted, or None until the next tick."""
    undated_items: list[Item] = field(default_factory=list)

    @property
    def full(self) -> bool:
        return any(self.counts[kind] + self.undated >= most for kind, most in self.limits.items())

    def ended(self, hour: str) -> list[str]:
        return [kind for kind, period in self.periods.items() if period != period_of(kind, hour)]

    def drop(self, kinds: list[str]) -> None:
        for kind in kinds:
            del self.periods[kind], self.counts[kind]

    def advance(self, hour: str) -> None:
        """Begin the periods that are new, and add the undated hand-outs to those of this hour."""
        self.drop(self.ended(hour))
        for kind in self.limits if self.undated else ():
            self.periods[kind] = period_of(kind, hour)
            self.counts[kind] += self.undated
        self.held.update(
            (item, dict(self.periods)) for item in self.undated_items if item in self.held
        )
        self.undated, self.undated_items = 0, []

    def take_off(self, periods: Mapping[str, Hashable] | None) -> None:
        """Undo a hand-out that was counted in these periods."""
        if periods is None:
            self.undated -= 1
            return
        for kind, _ in self.periods.items() & periods.items():
            self.counts[kind] = max(0, self.counts[kind] - 1)


class Quotas:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._quotas: dict[Agent, _Quota] = {}
        self._by_zone: dict[str, dict[Agent, None]] = {}
        self._stale: dict[Agent, None] = {}
        """The agents that have had a hand-out, or new rules, since the latest tick."""
        self.hours: dict[str, str] = {}
        """By time zone, the local hour at the latest tick at which an agent with limits had it."""

    def set_limits(self, agent: Agent, limits: Mapping[str, int], timezone: str) -> None:
        """The counts go on for the periods that had a limit before."""
        quota = self._quotas.get(agent) or _Quota(limits, timezone)
        self.forget(agent)
        quota.limits, quota.timezone = limits, timezone
        quota.drop([kind for kind in quota.periods if kind not in limits])
        if limits:
            self._quotas[agent] = quota
            self._by_zone.setdefault(timezone, {})[agent] = self._stale[agent] = None
        self._model.mark(agent, Unavailable.AT_LIMIT, quota.full)

    def forget(self, agent: Agent) -> None:
        if quota := self._quotas.pop(agent, None):
            self._stale.pop(agent, None)
            del self._by_zone[quota.timezone][agent]
            if not self._by_zone[quota.timezone]:
                del self._by_zone[quota.timezone]

    def count(self, item: Item, agent: Agent) -> None:
        if quota := self._quotas.get(agent):
            quota.undated += 1
            quota.undated_items.append(item)
            quota.held[item] = self._stale[agent] = None
            self._model.mark(agent, Unavailable.AT_LIMIT, quota.full)

    def release(self, item: Item, agent: Agent, still_counts: bool) -> None:
        if (quota := self._quotas.get(agent)) and item in quota.held:
            periods = quota.held.pop(item)
            if not still_counts:
                quota.take_off(periods)
                self._model.mark(agent, Unavailable.AT_LIMIT, quota.full)

    def first_change(self, at: datetime) -> Agent | None:
        """An agent with hand-outs that a tick must date, or whose period is over by then."""
        for agent in self._in_doubt(self._new_hours(at)):
            quota = self._quotas[agent]
            ended = quota.ended(local_hour(quota.timezone, at))
            if quota.undated or any(quota.counts[kind] for kind in ended):
                return agent
        return None

    def tick(self, at: datetime) -> None:
        hours = self._new_hours(at)
        self.hours |= hours
        self._model.effects.new_hours = hours
        self._stale = self._in_doubt(hours)
        self.date_hand_outs()

    def date_hand_outs(self) -> None:
        for agent in self._stale:
            quota = self._quotas[agent]
            quota.advance(self.hours[quota.timezone])
            self._model.mark(agent, Unavailable.AT_LIMIT, quota.full)
        self._stale = {}

    def is_hour_now(self, timezone: str, hour: object) -> bool:
        return timezone in self._by_zone and hour == self.hours.get(timezone)

    def _new_hours(self, at: datetime) -> dict[str, str]:
        hours = ((zone, local_hour(zone, at)) for zone in self._by_zone)
        return {zone: hour for zone, hour in hours if hour != self.hours.get(zone)}

    def _in_doubt(self, zones: Mapping[str, str]) -> dict[Agent, None]:
        return self._stale | {agent: None for zone in zones for agent in self._by_zone[zone]}
