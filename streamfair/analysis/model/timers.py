"""The rules of time, as docs/time.md states them: what each event and each tick must bring about.

The `EventReader` reports what an event says, and then what its change does. What the change must
publish of all this is gathered in the model's `effects.announced`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from streamfair.analysis.model.availability import Duties, Quotas
from streamfair.analysis.model.calendars import (
    DAY,
    MILLISECOND,
    Schedule,
    as_published,
    duration,
    instant,
)
from streamfair.analysis.model.countdowns import Countdowns
from streamfair.analysis.model.holdings import Agent, Item, Model, Unavailable
from streamfair.events.rejections import quoted

Fields = dict[str, Any]
Copy = tuple[Item, Agent]

ITEM_RULES = ("accept_within", "escalate", "expire_after")
AGENT_RULES = ("misses_max", "wrap_up", "hours", "away", "timezone", "per_period")
RULES = (*ITEM_RULES, *AGENT_RULES, "clock")

_NO_TIME = timedelta()
_BEFORE_ARRIVAL = -MILLISECOND


class Tick(NamedTuple):
    at: datetime
    due_by: datetime
    """A timer fires if it has run out by then: `at`, less the `grace`."""
    lost: timedelta
    rewinds: bool
    late: bool
    """Whether it is behind the pool's clock and does not set it back, which makes it a repeat."""


class _Step(NamedTuple):
    after: timedelta
    rules: Fields


@dataclass(slots=True)
class _Progress:
    """How far an item that nobody has taken on has come, counted from its arrival."""

    applied: timedelta = _BEFORE_ARRIVAL
    """Its steps up to here have been applied."""
    reached: timedelta = _BEFORE_ARRIVAL
    """A tick has found all up to here to be due. That is put off while the item is on offer."""


class Timers:
    """A pool has these from its first rule of time on."""

    def __init__(
        self, model: Model, pool_rules: Fields, set_item_rules: Callable[[Item, Fields], None]
    ) -> None:
        self._model, self._set_item_rules = model, set_item_rules
        self._usual = _item_rules(pool_rules)
        self._days_off = _days_off(pool_rules)
        self._item_rules: dict[Item, Fields] = {}
        self._agent_rules: dict[Agent, Fields] = {}
        self.now: datetime | None = None
        self._ticking = False
        self.offers: Countdowns[Copy] = Countdowns()
        self._new_offers: dict[Copy, None] = {}
        """Those that this event has made, or has given another deadline."""
        self._misses: dict[Agent, int] = {}
        self._missed_by: dict[Item, list[str]] = {}
        """The names of those who have missed each item in its present round, the latest last."""
        self._wrap_ups: Countdowns[Agent] = Countdowns()
        self._waits: Countdowns[Item] = Countdowns()
        """Each item that nobody has taken on, from its arrival to its next step or its expiry."""
        self._progress: dict[Item, _Progress] = {}
        self._duties, self.quotas = Duties(model), Quotas(model)
        for item in model.items.values():
            if not item.holders:
                self.arrive(item, {})

    # What events say of items.

    def arrive(self, item: Item, rules: Fields) -> None:
        self._store_item_rules(item, rules)
        self._progress[item] = _Progress()
        self._waits.set(item, None, None)
        self._reschedule(item)

    def update_item(self, item: Item, rules: Fields) -> None:
        """New steps begin again. A tick must find anew what is due, also for a new expiry."""
        old = self._item_rules.get(item, {})
        new = self._store_item_rules(item, rules)
        if item.pins or (item.stays and item.holders):
            self._stop_waiting(item)
        if progress := self._progress.get(item):
            if old.get("escalate") != new.get("escalate"):
                progress.applied = progress.reached = _BEFORE_ARRIVAL
            elif old.get("expire_after") != new.get("expire_after"):
                progress.reached = progress.applied
            self._reschedule(item)

    def remove(self, item: Item, done: bool) -> None:
        """Call while its holders still have it. It is not `done` if cancelled or expired."""
        for holder in item.holders:
            taken_on = not self.offers.end((item, holder))
            if done and taken_on and (length := self._wrap_up_of(holder)):
                self._wrap_ups.set(holder, None, length)
                self._model.mark(holder, Unavailable.WRAPPING_UP, True)
            self.quotas.release(item, holder, still_counts=done)
        self._stop_waiting(item)
        self._missed_by.pop(item, None)
        self._item_rules.pop(item, None)

    def accept(self, item: Item, agent: Agent) -> None:
        if (item, agent) in self.offers:
            self._take_on(item, agent)
            self._misses.pop(agent, None)

    def decline(self, item: Item, agent: Agent) -> None:
        """Call when the agent has lost its copy."""
        self._misses.pop(agent, None)
        self._model.effects.taken_back.add((item, agent.name))
        self._escalate_or_expire(item)

    # What events say of agents.

    def update_agent(self, agent: Agent, rules: Fields, resumed: bool) -> None:
        own = self._agent_rules.setdefault(agent, {})
        own.update((key, rules[key]) for key in AGENT_RULES if key in rules)
        if resumed:
            self._misses.pop(agent, None)
        zone, away = own.get("timezone") or "UTC", self._days_off | _days_off(own)
        hours = " ".join((own.get("hours") or "").split()) or None
        self._duties.set_schedule(agent, Schedule(hours, away, zone) if hours or away else None)
        limits = (own.get("per_period") or {}).items()
        self.quotas.set_limits(agent, {kind: n for kind, n in limits if n is not None}, zone)
        running, length = self._wrap_ups.by_key.get(agent), self._wrap_up_of(agent)
        if running and not length:
            self._end_wrap_up(agent)
        elif running and length != running.length:
            self._wrap_ups.resize(agent, length)
            self._announce_wrap_up(agent)

    def leave(self, agent: Agent) -> None:
        self._duties.forget(agent)
        self.quotas.forget(agent)
        self._wrap_ups.end(agent)
        self._misses.pop(agent, None)
        self._agent_rules.pop(agent, None)

    # What a change does.

    def in_round(self, item: Item, able: list[Agent]) -> list[Agent]:
        """The able agents who have not missed the item; else all but the latest to; else all."""
        missed = self._missed_by.get(item, [])
        for passed_over in (missed, missed[-1:]):
            if others := [agent for agent in able if agent.name not in passed_over]:
                return others
        return able

    def lose(self, item: Item, agent: Agent) -> None:
        """The item stays in the pool, but not with this agent."""
        self.offers.end((item, agent))
        self._new_offers.pop((item, agent), None)
        self.quotas.release(item, agent, still_counts=False)
        self._reschedule(item)

    def hand_out(self, item: Item, agent: Agent, sent: bool) -> None:
        """Call when the agent has its copy. It is `sent` there by a pin or by `held_by`."""
        if not sent and agent.name in self._missed_by.get(item, ()):
            del self._missed_by[item]
        within = self._rule(item, "accept_within")
        if within and not (sent or item.stays):
            self.offers.set((item, agent), self.now if self._ticking else None, within)
            self._new_offers[item, agent] = None
            self._reschedule(item)
        else:
            self._stop_waiting(item)
        self.quotas.count(item, agent)

    def finish(self) -> None:
        effects = self._model.effects
        if item := effects.item:
            for holder in item.holders:
                if (item.stays or holder in item.pins) and (item, holder) in self.offers:
                    self._take_on(item, holder)
        for copy in self._new_offers:
            offer = self.offers.by_key[copy]
            seconds = (offer.length or _NO_TIME).total_seconds()
            entry = _entry(*copy) | {"within": int(seconds) if seconds.is_integer() else seconds}
            until = {"until": as_published(offer.until)} if offer.until else {}
            effects.announce("offers", entry | until)
        if self._ticking:
            self.quotas.date_hand_outs()
        self._new_offers, self._ticking = {}, False

    # Ticks.

    def read_tick(self, event: Fields) -> Tick:
        at = instant(event["at"])
        behind = (self.now or at) - at
        rewinds = behind > (_NO_TIME if event.get("rewind") else DAY)
        due_by, lost = at - duration(event.get("grace")), duration(event.get("lost"))
        return Tick(at, due_by, lost, rewinds, late=behind > _NO_TIME and not rewinds)

    def work_for(self, tick: Tick) -> Iterator[str]:
        """In words, each reason why the tick is no repeat. Nothing is changed."""
        if tick.late:
            return
        if tick.rewinds:
            yield "it sets the clock back"
        if self.offers.unstarted or self._wrap_ups.unstarted or self._waits.unstarted:
            yield "it has a timer to start"
        if tick.lost and any(offer.since != tick.at for offer in self.offers.by_key.values()):
            yield "it gives offers their lost time back"
        if agent := self._duties.first_change(tick.at):
            yield f"{quoted(agent.name)} comes on duty or goes off it"
        if agent := self.quotas.first_change(tick.at):
            yield f"it changes the count of {quoted(agent.name)} for 'per_period'"
        for agent in self._wrap_ups.due(tick.due_by):
            yield f"the wrap-up of {quoted(agent.name)} ends"
        for item, agent in self.offers.due(tick.due_by):
            yield f"the offer of {quoted(item.name)} to {quoted(agent.name)} lapses"
        for item in self._waits.due(tick.due_by):
            yield f"item {quoted(item.name)} has a step or its expiry due"

    def tick(self, tick: Tick) -> None:
        effects = self._model.effects
        self.now, self._ticking = tick.at, True
        self._duties.tick(tick.at, tick.rewinds)
        self.quotas.tick(tick.at)
        self._start_timers(tick)
        for agent in self._wrap_ups.due(tick.due_by):
            self._end_wrap_up(agent)
        lapsed = self.offers.due(tick.due_by)
        for item, agent in sorted(lapsed, key=lambda copy: copy[1].number):
            self._lapse(item, agent)
        due = self._waits.due(tick.due_by)
        for item in due:
            self._progress[item].reached = tick.due_by - (self._waits.by_key[item].since or tick.at)
            if self._on_offer(item):
                effects.announce("overdue", item.name)
        for item in dict.fromkeys([*due, *(item for item, _ in lapsed)]):
            self._escalate_or_expire(item)

    def _start_timers(self, tick: Tick) -> None:
        if tick.lost or tick.rewinds:
            self._new_offers = dict.fromkeys(self.offers.postpone(tick.lost, tick.at))
        if tick.rewinds:
            self._waits.postpone(_NO_TIME, tick.at)
            for agent in self._wrap_ups.postpone(_NO_TIME, tick.at):
                self._announce_wrap_up(agent)
        self._new_offers |= dict.fromkeys(self.offers.start(tick.at))
        self._waits.start(tick.at)
        for agent in self._wrap_ups.start(tick.at):
            self._announce_wrap_up(agent)

    def _lapse(self, item: Item, agent: Agent) -> None:
        model = self._model
        model.release(item, agent)
        self.lose(item, agent)
        model.effects.taken_back.add((item, agent.name))
        model.effects.announce("missed", _entry(item, agent))
        self._missed_by.setdefault(item, []).append(agent.name)
        if Unavailable.OFF_DUTY in agent.unavailable:
            return
        misses = self._misses[agent] = self._misses.get(agent, 0) + 1
        most = self._agent_rules.get(agent, {}).get("misses_max")
        if most is not None and misses >= most and not agent.paused:
            agent.paused = True
            model.check_room(agent)
            model.effects.announce("paused_for_missing", agent.name)

    def _wrap_up_of(self, agent: Agent) -> timedelta:
        return duration(self._agent_rules.get(agent, {}).get("wrap_up"))

    def _announce_wrap_up(self, agent: Agent) -> None:
        if until := self._wrap_ups.by_key[agent].until:
            entry = {"agent": agent.name, "until": as_published(until)}
            self._model.effects.announce("wrapping_up", entry)

    def _end_wrap_up(self, agent: Agent) -> None:
        self._model.effects.announce("wrapped_up", agent.name)
        self._wrap_ups.end(agent)
        self._model.mark(agent, Unavailable.WRAPPING_UP, False)

    # Escalation and expiry.

    def _escalate_or_expire(self, item: Item) -> None:
        """Do what has been found due, unless that would cut an offer short."""
        progress = self._progress.get(item)
        if progress and not self._on_offer(item):
            self._escalate(item, progress)
            expiry = self._rule(item, "expire_after")
            if expiry and expiry <= progress.reached and not item.pins:
                self.remove(item, done=False)
                self._model.remove(item)
                self._model.effects.announce("expired", item.name)
        self._reschedule(item)

    def _escalate(self, item: Item, progress: _Progress) -> None:
        """A step may set the expiry, or pin the item, and so cut off the steps after it."""
        model, before = self._model, progress.applied
        for after, rules in self._rule(item, "escalate") or ():
            if item.pins or after > min(
                progress.reached, self._rule(item, "expire_after") or after
            ):
                break
            if after > progress.applied:
                progress.applied = after
                self._apply_step(item, rules)
        if progress.applied != before:
            model.effects.pinned_by_steps.update(((item, agent), None) for agent in item.pins)
            copies = {"copies": item.copies} if item.copies > 1 else {}
            priority = {"priority": item.priority} if item.priority else {}
            model.effects.announce("escalated", {"item": item.name, **copies, **priority})

    def _apply_step(self, item: Item, rules: Fields) -> None:
        """Those who have declined the item stay in its `except`, and pins beyond its copies go."""
        barred = rules.get("except", item.limits.barred)
        declined = item.declined_by & item.limits.barred
        self._model.withdraw(item)
        self._set_item_rules(item, rules | {"except": [*barred, *declined]})
        self._store_item_rules(item, rules)
        item.pins = item.pins[: item.copies]
        self._model.enter(item)

    def _reschedule(self, item: Item) -> None:
        """Set its timer. What has been found due while it is on offer needs no more ticks."""
        if (progress := self._progress.get(item)) is None:
            return
        expiry = self._rule(item, "expire_after")
        steps = self._rule(item, "escalate") or ()
        ahead = [after for after, _ in steps if after > progress.applied] + [expiry] * bool(expiry)
        known = progress.reached if self._on_offer(item) else _BEFORE_ARRIVAL
        self._waits.resize(item, min((after for after in ahead if after > known), default=None))
        self._set_overdue(item, any(after <= known for after in ahead))

    def _set_overdue(self, item: Item, overdue: bool) -> None:
        if overdue != item.overdue:
            self._model.withdraw(item)
            item.overdue = overdue
            self._model.enter(item)

    def _take_on(self, item: Item, agent: Agent) -> None:
        self.offers.end((item, agent))
        self._stop_waiting(item)
        self._model.effects.announce("accepted", _entry(item, agent))

    def _stop_waiting(self, item: Item) -> None:
        self._waits.end(item)
        self._progress.pop(item, None)
        self._set_overdue(item, False)

    def _on_offer(self, item: Item) -> bool:
        return any((item, holder) in self.offers for holder in item.holders)

    def _rule(self, item: Item, key: str) -> Any:
        own = self._item_rules.get(item, {}).get(key)
        return self._usual.get(key) if own is None else own

    def _store_item_rules(self, item: Item, rules: Fields) -> Fields:
        if own := self._item_rules.get(item, {}) | _item_rules(rules):
            self._item_rules[item] = own
        return own


def has_rule_of_time(rules: Mapping[str, object]) -> bool:
    return bool(rules) and any(rules.get(key) is not None for key in RULES)


def _item_rules(rules: Fields) -> Fields:
    """Those of the listed rules that are an item's rules of time. None stands for the pool's."""
    read = {key: rules[key] for key in ITEM_RULES if key in rules}
    for key, given in read.items():
        if given is not None:
            read[key] = _steps(given) if key == "escalate" else duration(given)
    return read


def _steps(listed: list[Fields]) -> list[_Step]:
    steps = (_Step(duration(step["after"]), _normalised(step["rules"])) for step in listed)
    return sorted(steps, key=lambda step: step.after)


def _normalised(rules: Fields) -> Fields:
    """A step's rules in one spelling, so that an `update` to the same steps is seen as such."""
    rules = dict(rules)
    for key, given in rules.items():
        if key in ("except", "needs") or (key == "only" and given is not None):
            rules[key] = sorted(set(map(str, given or ())))
        elif key in ITEM_RULES and given is not None:
            rules[key] = f"{duration(given) // MILLISECOND}ms"
        elif key in ("priority", "pinned", "prefer", "copies"):
            rules[key] = None if key == "copies" and given == 1 else given or None
    return rules


def _days_off(rules: Fields) -> frozenset[str]:
    away = rules.get("away") or ()
    return frozenset([away] if isinstance(away, str) else away)


def _entry(item: Item, agent: Agent) -> Fields:
    return {"item": item.name, "agent": agent.name}
