"""What the rules of time have to say of an agent, an item or a pool."""

from collections.abc import Iterator
from heapq import nsmallest

from streamfair.allocators.reporting import Explained, Fields
from streamfair.board.view import PoolView
from streamfair.engine import Pool
from streamfair.engine.timing import Timers
from streamfair.engine.timing.tables import Copy
from streamfair.engine.timing.timers import FRESH
from streamfair.events import schedules
from streamfair.events.times import duration_text, instant_text
from streamfair.words import counted, joined

OFFERS_SHOWN_MAX = 12
_PRESENT_PERIOD = {"hour": "this hour", "day": "today", "week": "this week", "month": "this month"}


def of_pool(pool: Pool) -> Fields:
    """For a `Mirror`, and for a program that keeps the clock itself."""
    if (timers := pool.timers) is None:
        return {}
    return {
        "at": _text(timers.now),
        "next_tick": _text(timers.next_tick()),
        "offers": list(map(timers.describe_offer, timers.in_order(timers.offers.entries))),
        "off_duty": [one for one in pool.view.seats if one in timers.roster.off_duty.entries],
    }


def of_agent(pool: Pool, seat: int) -> Explained:
    if (timers := pool.timers) is None:
        return Explained({}, [])
    view = pool.view
    agent, rules = view.name(seat), view.agent_rules[seat]
    offers = [(view.ids[item], agent) for item in view.bundles[seat] if timers.is_offer(item, seat)]
    wrap_up, misses = timers.wrap_ups.entries.get(agent), timers.misses.entries.get(agent, 0)
    limits = rules.per_period or {}
    fields = {
        **state_of(timers, view, seat),
        "duty_until": _text(_duty_until(timers, agent)),
        "wrap_up_until": _text(wrap_up.due) if wrap_up else None,
        "offers": list(map(timers.describe_offer, offers)),
        "misses": misses,
        "per_period": {
            period: {"limit": limit, "used": timers.quotas.used(agent, period)}
            for period, limit in limits.items()
        },
    }
    text = list(_about_duty(timers, agent, rules.timezone))
    text += (f"{one[0]} is {_about_offer(timers, view, one)}." for one in offers[:OFFERS_SHOWN_MAX])
    if wrap_up:
        text.append(
            f"{agent} is wrapping up {_until(wrap_up.due, wrap_up.length, rules.timezone)}."
        )
    if misses:
        limit = f"; {rules.misses_max:,} in a row pause it" if rules.misses_max else ""
        text.append(f"{agent} has missed its last {counted(misses, 'offer')}{limit}.")
    if limits:
        used = timers.quotas.used
        counts = [f"{used(agent, p):,} of {limits[p]:,} {_PRESENT_PERIOD[p]}" for p in limits]
        text.append(f"Under 'per_period' it has had {joined(counts)}.")
    return Explained(fields, text)


def state_of(timers: Timers, view: PoolView, seat: int) -> dict[str, bool]:
    agent, limits = view.name(seat), view.agent_rules[seat].per_period
    return {
        "off_duty": agent in timers.roster.off_duty.entries,
        "wrapping_up": agent in timers.wrap_ups.entries,
        "period_full": limits is not None and timers.quotas.room(agent, limits) <= 0,
    }


def of_item(pool: Pool, item: int) -> Explained:
    if (timers := pool.timers) is None:
        return Explained({}, [])
    view, name = pool.view, pool.view.ids[item]
    offers = [(name, view.name(seat)) for seat in view.holders(item) if timers.is_offer(item, seat)]
    wait, progress = timers.waits.entries.get(name), timers.progress.entries.get(name, FRESH)
    missed = list(timers.passed_over.entries.get(name, ()))
    ahead: dict[str, int | None] = {"escalates": None, "expires": None}
    if wait and not progress.stopped:
        steps = (step.after for step in timers.steps_of(item) if step.after > progress.applied)
        ahead = {"escalates": next(steps, None), "expires": timers.expiry_of(item)}
    since = wait.since if wait else None
    dues = {
        verb: None if since is None or after is None else since + after
        for verb, after in ahead.items()
    }
    fields = {
        "offers": list(map(timers.describe_offer, offers)),
        "missed_by": missed,
        "waiting_since": _text(since),
        **{f"{verb}_at": _text(due) for verb, due in dues.items()},
    }
    text = [f"It is {_about_offer(timers, view, one)}." for one in offers]
    if missed:
        text.append(f"Missed by {joined(missed)}, who will get it again only if no other is able.")
    for verb, after in ahead.items():
        if after is not None:
            due = dues[verb]
            when = (
                f"after {duration_text(after)}"
                if due is None
                else f"at {_time(due, view.rules.timezone)}"
            )
            later = ", or when its open offer ends" if offers else ""
            text.append(f"Unless it is taken on, it {verb} {when}{later}.")
    return Explained(fields, text)


def offers_listing(timers: Timers, view: PoolView) -> Fields:
    """A card for the page."""
    offers = timers.offers.entries
    first = nsmallest(
        OFFERS_SHOWN_MAX, offers, key=lambda one: (offers[one].since is None, offers[one].due or 0)
    )
    entries = [
        {"name": one[0], "figure": one[1], "note": _about_offer(timers, view, one)} for one in first
    ]
    note = (
        f"{counted(len(offers), 'open offer')}, the first to lapse on top."
        if offers
        else "No offer is open."
    )
    return {"title": "Offers", "note": note, "kind": "item", "entries": entries}


def _about_offer(timers: Timers, view: PoolView, copy: Copy) -> str:
    timer, rules = timers.offers.entries[copy], view.agent_rules[view.seats[copy[1]]]
    return f"offered to {copy[1]} {_until(timer.due, timer.length, rules.timezone)}"


def _about_duty(timers: Timers, agent: str, timezone: str) -> Iterator[str]:
    if timers.roster.schedule(agent) is None:
        return
    state = "off duty" if agent in timers.roster.off_duty.entries else "on duty"
    if schedules.zone(timezone) is None:
        yield f"{agent} is {state}: this installation does not know {timezone}; upgrade tzdata."
    elif agent in timers.roster.untold.entries:
        yield f"{agent} is off duty until a tick has told the time."
    elif (until := _duty_until(timers, agent)) is None:
        yield f"{agent} is {state}."
    else:
        wall = schedules.local_time(timezone, until)
        day = schedules.WEEKDAYS[wall.weekday()]
        yield f"{agent} is {state} until {day} {wall:%H:%M} ({wall:%Y-%m-%d}, {timezone})."


def _duty_until(timers: Timers, agent: str) -> int | None:
    schedule = timers.roster.schedule(agent)
    if schedule is None or timers.now is None or agent in timers.roster.untold.entries:
        return None
    return schedule.duty(timers.now).until


def _until(due: int | None, length: int | None, timezone: str) -> str:
    if due is None:
        return f"for {duration_text(length or 0)} from the next tick"
    return f"until {_time(due, timezone)}"


def _time(instant: int, timezone: str) -> str:
    wall = schedules.local_time(timezone, instant)
    return f"{wall:%H:%M:%S} ({wall:%Y-%m-%d}, {timezone})"


def _text(instant: int | None) -> str | None:
    return None if instant is None else instant_text(instant)
