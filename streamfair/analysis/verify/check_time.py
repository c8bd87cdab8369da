"""Holds the time fields of a change to what the model's timers make of its event.

The engine says which ticks and answers are repeats. That is checked too, since a tick that is
wrongly taken for a repeat would let an offer lapse late, and leave no change to find fault with.
"""

import json
from collections import Counter
from collections.abc import Iterable

from streamfair.analysis.model import EventReader
from streamfair.analysis.model.calendars import as_published, instant
from streamfair.analysis.verify.change_log import Fault, shown
from streamfair.events.changes import Change
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted

# For each list: why an entry belongs in it, and why one does not.
_WHAT_WAS_DUE = {
    "on_duty": ("comes on duty", "does not come on duty"),
    "off_duty": ("goes off duty", "does not go off duty"),
    "wrapping_up": ("begins its wrap-up", "begins no such wrap-up"),
    "wrapped_up": ("ends its wrap-up", "does not end a wrap-up"),
    "missed": ("is an offer whose time is up", "is no offer whose time is up"),
    "paused_for_missing": ("reaches its 'misses_max'", "does not reach a 'misses_max'"),
    "escalated": ("has a step due", "has no such step due"),
    "overdue": ("has become overdue on offer", "has not become overdue on offer"),
    "expired": ("expires", "does not expire"),
}
_OFFERS = {
    "offers": ("is a new offer or has a new deadline", "is no new offer and no new deadline"),
    "accepted": ("is accepted", "is not accepted"),
}
FIELDS = frozenset(["at", "local_hours", *_WHAT_WAS_DUE, *_OFFERS])


def check_repeat(reader: EventReader, event: Event) -> None:
    """The event has no change, so it must have had nothing to do."""
    kind, timers = event.get("type"), reader.timers
    if kind == "tick" and timers:
        for work in timers.work_for(timers.read_tick(event)):
            raise Fault(f"the tick at {event['at']} has no change, though {work}")
    elif kind in ("accept", "decline") and _is_awaited(reader, event):
        raise Fault(f"the {kind} of {quoted(event['item'])} has no change, but it is no repeat")


def check_no_repeat(reader: EventReader, event: Event) -> None:
    """Call before the event is read. A tick may have a change with nothing to show."""
    kind, timers = event.get("type"), reader.timers
    if kind == "tick" and (timers is None or timers.read_tick(event).late):
        why = "is behind the pool's clock" if timers else "is for a pool without a rule of time"
        raise Fault(f"the tick {why}, so it is a repeat")
    if kind in ("accept", "decline") and not _is_awaited(reader, event):
        raise Fault(f"{quoted(event['agent'])} has nothing to {kind} of {quoted(event['item'])}")


def check_what_was_due(reader: EventReader, event: Event, change: Change) -> None:
    """Call when the event has been read: these fields do not depend on who gets what."""
    effects, timers = reader.model.effects, reader.timers
    if timers is None and FIELDS.isdisjoint(change):
        return
    at = as_published(instant(event["at"])) if effects.kind == "tick" else None
    if change.get("at") != at:
        raise Fault(f"'at' is {shown(change.get('at'))}, but its event makes it {shown(at)}")
    _check_lists(reader, change, _WHAT_WAS_DUE)
    # A zone's hour is said again when an agent moves into that zone.
    hours = change.get("local_hours", {})
    if not (
        type(hours) is dict
        and effects.new_hours.keys() <= hours.keys()
        and all(at and timers and timers.quotas.is_hour_now(*pair) for pair in hours.items())
    ):
        raise Fault(
            f"'local_hours' is {_text(hours)}, but the new ones are {_text(effects.new_hours)}"
        )


def check_offers(reader: EventReader, change: Change) -> None:
    """Call when the change has been carried out."""
    _check_lists(reader, change, _OFFERS)


def _is_awaited(reader: EventReader, answer: Event) -> bool:
    """An `accept` needs an open offer, and a `decline` any copy."""
    try:
        item, agent = reader.copy_in(answer)
    except KeyError:
        return False
    if answer["type"] == "decline":
        return agent in item.holders
    return reader.timers is not None and (item, agent) in reader.timers.offers


def _check_lists(reader: EventReader, change: Change, lists: dict[str, tuple[str, str]]) -> None:
    """The order within a list means nothing."""
    announced = reader.model.effects.announced
    for field, (belongs, does_not) in lists.items():
        if (said := change.get(field, [])) != (due := announced.get(field, [])):
            found, wanted = _counted(said), _counted(due)
            for entry in wanted - found:
                raise Fault(f"{entry} {belongs}, but {field!r} does not list it")
            for entry in found - wanted:
                how = " twice" if entry in wanted else f", which {does_not}"
                raise Fault(f"{field!r} lists {entry}{how}")


def _counted(entries: Iterable[object]) -> Counter[str]:
    return Counter(map(_text, entries))


def _text(entry: object) -> str:
    return json.dumps(entry, sort_keys=True, separators=(",", ":"))
