"""Every type of event, declared once. docs/events.md says what they mean.

To add one, write a reader in `reading`, write a check that returns a `Step`, and give it a line
here. Keys, format versions, replies and `verify`'s pairing of events with changes follow from that.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from streamfair.engine import agent_events, item_events, reading, time_events
from streamfair.engine.compatibility import FORMAT
from streamfair.engine.reading import Typed
from streamfair.engine.steps import Context, Repeat, Step
from streamfair.events.parsing import Event, Imprecise, parse_exactly
from streamfair.events.rejections import Code, Rejected, quoted


@dataclass(frozen=True, slots=True)
class EventType:
    fields: tuple[str, ...]
    """Its known fields besides `rules`. Stored checksums of keys depend on this very order."""
    read: Callable[[Event, bytes, int], Typed] | None
    """Takes the event, its bytes and a format version. None for `open`, which gives `Terms`."""
    check: Callable[[Context, Any], Step | Repeat] | None
    """Takes what `read` gave. None for the two events that begin and end a pool."""
    format: int = 1
    """The format version that brought it."""
    takes_rules: bool = False
    later_fields: tuple[str, ...] = ()
    """Added since keys were first stored, so they are in a checksum only if the event has them."""

    def subject(self, event: Event) -> str | None:
        """The field that names the one item or agent that the event is about, if there is one."""
        named = (field for field in ("item", "agent") if event.get(field) is not None)
        return next((field for field in named if field in self.fields), None)


def _update(pool: Context, event: reading.ItemUpdate | reading.AgentUpdate) -> Step | Repeat:
    if isinstance(event, reading.ItemUpdate):
        return item_events.update(pool, event)
    return agent_events.update(pool, event)


_OF_AN_ITEM = ("item", "value", "values", "wanted_by", "tags")
_OF_AN_UPDATE = ("item", "agent", "value", "values", "wanted_by", "merge")
_OF_AN_OPEN = ("agents", "weights", "allocator", "precision", "valuation")

TYPES = {
    "open": EventType(_OF_AN_OPEN, None, None, takes_rules=True),
    "item": EventType(_OF_AN_ITEM, reading.arrival, item_events.arrive, takes_rules=True),
    "update": EventType(
        _OF_AN_UPDATE, reading.update, _update, format=2, takes_rules=True, later_fields=("agents",)
    ),
    "remove": EventType(("item",), reading.removal, item_events.remove),
    "cancel": EventType(("item",), reading.removal, item_events.remove, format=2),
    "reopen": EventType(
        _OF_AN_ITEM, reading.reopen, item_events.arrive, format=2, takes_rules=True
    ),
    "join": EventType(
        ("agent", "values", "weight"), reading.join, agent_events.join, takes_rules=True
    ),
    "leave": EventType(("agent",), reading.leave, agent_events.leave),
    "weights": EventType(("weights",), reading.reweigh, agent_events.reweigh),
    "improve": EventType(
        ("moves", "envy_only"),
        reading.improve,
        item_events.improve,
        format=2,
        later_fields=("size",),
    ),
    "tick": EventType(("at", "grace", "lost", "rewind"), reading.tick, time_events.tick, format=4),
    "accept": EventType(("item", "agent"), reading.answer, time_events.accept, format=4),
    "decline": EventType(("item", "agent"), reading.answer, time_events.decline, format=4),
    "close": EventType((), reading.close, None),
}


def type_of(event: Event) -> EventType:
    """Raises `Rejected` for a type that is not known."""
    kind = event.get("type")
    try:
        return TYPES["item" if kind is None else kind]
    except (KeyError, TypeError):
        reason = f"unknown type {quoted(kind)}; use {', '.join(TYPES)}"
        raise Rejected(Code.INVALID_EVENT, reason) from None


def read(event: Event, source: bytes, version: int = FORMAT) -> Typed:
    """Read any event but `open`, as it was meant in that format version."""
    reader = type_of(event).read
    assert reader is not None
    try:
        return reader(event, source, version)
    except Imprecise:
        return reader(parse_exactly(source), source, version)
