"""From an event's fields to a typed value. `open` is read into `Terms` instead.

The form of a typed event has been checked, but nothing that depends on its pool. Its numbers are
still as the parser gave them, because the pool's precision decides how they are rounded.
"""

from dataclasses import dataclass
from typing import Any

from streamfair.engine.compatibility import counts, known_in
from streamfair.events.parsing import (
    Event,
    flag,
    identifier,
    identifiers,
    mapping,
    parse_exactly,
    whole_number,
)
from streamfair.events.rejections import Code, Rejected
from streamfair.events.rules import Listed, of_agent, of_arrival, of_item_update
from streamfair.events.scale import WEIGHT_SCALE, read_weight
from streamfair.events.times import read_duration, read_instant

_WORTH = ("value", "values", "wanted_by")


@dataclass(slots=True)
class ItemEvent:
    """What an event says of an item."""

    cause: str
    item: str
    values: dict[str, Any] | None
    value: Any
    wanted_by: list[str] | None
    tags: Any
    """Read only by a pool whose valuation uses them."""
    rules: Listed | None
    source: bytes
    """The event as it came, for a number whose last digits matter."""


@dataclass(slots=True)
class Arrival(ItemEvent):
    """`item` or `reopen`."""


@dataclass(slots=True)
class ItemUpdate(ItemEvent):
    merge: bool = False


@dataclass(slots=True)
class Removal:
    """`remove` or `cancel`."""

    cause: str
    item: str
    rules = None


@dataclass(slots=True)
class Join:
    agent: str
    weight: int
    values: dict[str, Any]
    rules: Listed | None
    cause = "join"


@dataclass(slots=True)
class Leave:
    agent: str
    cause = "leave"
    rules = None


@dataclass(slots=True)
class AgentUpdate:
    agents: list[str]
    rules: Listed
    as_list: bool
    """Whether the event said `agents`, and not `agent`."""
    cause = "update"


@dataclass(slots=True)
class Reweigh:
    weights: dict[str, int]
    cause = "weights"
    rules = None


@dataclass(slots=True)
class Improve:
    moves: int | None
    """None only if there is a `size`."""
    size: Any
    """Not checked yet, since only some allocators read it."""
    envy_only: bool
    cause = "improve"
    rules = None


@dataclass(slots=True)
class Tick:
    """Times are in milliseconds. The service sets all but `at`: see `service.clock`."""

    at: int
    grace: int
    """How far overdue a timer must be in order to fire."""
    lost: int
    """For how long nobody could answer. Open offers get that time back."""
    rewind: bool
    """Whether to set the pool's clock back, however little `at` is behind it."""
    cause = "tick"
    rules = None


@dataclass(slots=True)
class Answer:
    """`accept` or `decline`."""

    cause: str
    item: str
    agent: str
    rules = None


@dataclass(slots=True)
class Close:
    cause = "close"
    rules = None


Typed = (
    Arrival
    | ItemUpdate
    | Removal
    | Join
    | Leave
    | AgentUpdate
    | Reweigh
    | Improve
    | Tick
    | Answer
    | Close
)


def arrival(event: Event, source: bytes, version: int, cause: str = "item") -> Arrival:
    item = identifier(event.get("item"), "item")
    values, wanted_by = event.get("values"), event.get("wanted_by")
    if values is not None and type(values) is not dict:
        mapping(values, "values")
    if wanted_by is not None:
        wanted_by = identifiers(wanted_by, "wanted_by")
    ruled = "rules" in event and counts(event["rules"], version)
    rules = known_in(version, of_arrival(event["rules"])) if ruled else None
    value, tags = event.get("value"), event.get("tags")
    return Arrival(cause, item, values, value, wanted_by, tags, rules, source)


def reopen(event: Event, source: bytes, version: int) -> Arrival:
    return arrival(event, source, version, "reopen")


def removal(event: Event, source: bytes, version: int) -> Removal:
    return Removal(event["type"], identifier(event.get("item"), "item"))


def join(event: Event, source: bytes, version: int) -> Join:
    event = parse_exactly(source)
    weight = WEIGHT_SCALE.one if event.get("weight") is None else read_weight(event["weight"])
    ruled = counts(event.get("rules"), version)
    return Join(
        identifier(event.get("agent"), "agent"),
        weight,
        mapping(event.get("values"), "values"),
        known_in(version, of_agent(event["rules"])) if ruled else None,
    )


def leave(event: Event, source: bytes, version: int) -> Leave:
    return Leave(identifier(event.get("agent"), "agent"))


def reweigh(event: Event, source: bytes, version: int) -> Reweigh:
    given = mapping(event.get("weights"), "weights")
    if not given:
        raise Rejected(Code.INVALID_EVENT, 'name the new weights, as in "weights":{"ana":2}')
    return Reweigh({agent: read_weight(weight) for agent, weight in given.items()})


def update(event: Event, source: bytes, version: int) -> ItemUpdate | AgentUpdate:
    named = [field for field in ("item", "agent") if event.get(field) is not None]
    as_list = not named and bool(event.get("agents"))
    if len(named) != 1 and not as_list:
        advice = "an update names either an 'item' or an 'agent', or else a list of 'agents'"
        raise Rejected(Code.INVALID_EVENT, advice)
    rules, revalued = event.get("rules"), any(event.get(field) is not None for field in _WORTH)
    if event.get("item") is None:
        if revalued or event.get("weight") is not None or rules in (None, {}):
            raise Rejected(
                Code.INVALID_EVENT,
                'an update of an agent takes only rules, as in "rules":{"paused":true}; '
                "send its values as updates of items, and its weight as a 'weights' event",
            )
        given = (event["agents"], "agents") if as_list else ([event["agent"]], "agent")
        return AgentUpdate(identifiers(*given), known_in(version, of_agent(rules)), as_list)
    if rules in (None, {}) and not revalued:
        raise Rejected(
            Code.INVALID_EVENT,
            'an update of an item needs a value, values or rules, as in "rules":{"priority":1}',
        )
    said = arrival({**event, "rules": None}, source, version)
    merge = flag(event.get("merge"), "merge")
    if merge and (said.values is None or said.value is not None or said.wanted_by is not None):
        raise Rejected(Code.INVALID_EVENT, "'merge' goes with 'values' alone")
    listed = None if rules is None else known_in(version, of_item_update(rules))
    return ItemUpdate(
        "update", said.item, said.values, said.value, said.wanted_by, None, listed, source, merge
    )


def improve(event: Event, source: bytes, version: int) -> Improve:
    moves, size = event.get("moves"), event.get("size") if version >= 4 else None
    if moves is None and size is None:
        raise Rejected(Code.INVALID_EVENT, 'say how many moves improve may make: "moves":100')
    if type(size) is float:
        size = parse_exactly(source)["size"]
    moves = None if moves is None else whole_number(moves, "moves")
    return Improve(moves, size, flag(event.get("envy_only"), "envy_only"))


def tick(event: Event, source: bytes, version: int) -> Tick:
    grace, lost = (read_duration(event.get(key) or 0, key, least=0) for key in ("grace", "lost"))
    return Tick(
        read_instant(event.get("at"), "at"), grace, lost, flag(event.get("rewind"), "rewind")
    )


def answer(event: Event, source: bytes, version: int) -> Answer:
    item, agent = identifier(event.get("item"), "item"), identifier(event.get("agent"), "agent")
    return Answer(event["type"], item, agent)


def close(event: Event, source: bytes, version: int) -> Close:
    return Close()
