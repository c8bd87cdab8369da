"""From an event's fields to a typed value: the one place where they are picked apart."""

from collections.abc import Callable

from streamfair.engine import rulebook
from streamfair.engine.typed import (
    AgentUpdate,
    Arrival,
    Close,
    Improve,
    ItemUpdate,
    Join,
    Leave,
    Removal,
    Reweigh,
    Scored,
    Typed,
)
from streamfair.events.parsing import (
    Event,
    Imprecise,
    check_type,
    flag,
    identifier,
    identifiers,
    mapping,
    parse_exactly,
    whole_number,
)
from streamfair.events.rejections import Code, Rejected
from streamfair.events.scale import WEIGHT_SCALE, read_weight

_WORTH = ("value", "values", "wanted_by")
_BEYOND_VALUES = frozenset(["value", "wanted_by", "tags", "rules"])


def read(event: Event, source: bytes, with_rules: bool = True) -> Typed:
    """Any event but `open`. Without `with_rules` it means what it did in format version 1."""
    kind = event.get("type")
    try:
        if kind == "item" or kind is None:
            if type(values := event.get("values")) is dict and _BEYOND_VALUES.isdisjoint(event):
                return Scored(identifier(event.get("item"), "item"), values, source)
            return _arrival(event, source, with_rules)
        check_type(kind)
        return _READERS[kind](event, source, with_rules)
    except Imprecise:
        return read(parse_exactly(source), source, with_rules)


def _arrival(event: Event, source: bytes, with_rules: bool, cause: str = "item") -> Arrival:
    get = event.get
    item, values, wanted_by = identifier(get("item"), "item"), get("values"), get("wanted_by")
    if values is not None and type(values) is not dict:
        mapping(values, "values")
    if wanted_by is not None:
        wanted_by = identifiers(wanted_by, "wanted_by")
    arrival = Arrival(cause, item, values, get("value"), wanted_by, get("tags"), None, source)
    if "rules" in event and with_rules and rulebook.is_ours(event["rules"]):
        arrival.rules = rules = rulebook.of_item(event["rules"], arriving=True)
        arrival.held_by = rules.pop("held_by", ())
    return arrival


def _reopen(event: Event, source: bytes, with_rules: bool) -> Arrival:
    return _arrival(event, source, with_rules, "reopen")


def _removal(event: Event, source: bytes, with_rules: bool) -> Removal:
    return Removal(event["type"], identifier(event.get("item"), "item"))


def _join(event: Event, source: bytes, with_rules: bool) -> Join:
    event = parse_exactly(source)
    weight = WEIGHT_SCALE.one if event.get("weight") is None else read_weight(event["weight"])
    ruled = with_rules and rulebook.is_ours(event.get("rules"))
    return Join(
        identifier(event.get("agent"), "agent"),
        weight,
        mapping(event.get("values"), "values"),
        rulebook.of_agent(event["rules"]) if ruled else None,
    )


def _leave(event: Event, source: bytes, with_rules: bool) -> Leave:
    return Leave(identifier(event.get("agent"), "agent"))


def _reweigh(event: Event, source: bytes, with_rules: bool) -> Reweigh:
    given = mapping(event.get("weights"), "weights")
    if not given:
        raise Rejected(Code.INVALID_EVENT, 'name the new weights, as in "weights":{"ana":2}')
    return Reweigh({agent: read_weight(weight) for agent, weight in given.items()})


def _update(event: Event, source: bytes, with_rules: bool) -> ItemUpdate | AgentUpdate:
    if (event.get("item") is None) == (event.get("agent") is None):
        raise Rejected(Code.INVALID_EVENT, "an update names either an 'item' or an 'agent'")
    rules, revalued = event.get("rules"), any(event.get(field) is not None for field in _WORTH)
    if event.get("item") is None:
        if revalued or event.get("weight") is not None or rules in (None, {}):
            raise Rejected(
                Code.INVALID_EVENT,
                'an update of an agent takes only rules, as in "rules":{"paused":true}; '
                "send its values as updates of items, and its weight as a 'weights' event",
            )
        return AgentUpdate(identifier(event["agent"], "agent"), rulebook.of_agent(rules))
    if rules in (None, {}) and not revalued:
        raise Rejected(
            Code.INVALID_EVENT,
            'an update of an item needs a value, values or rules, as in "rules":{"priority":1}',
        )
    said = _arrival(event, source, with_rules=False)
    merge = flag(event.get("merge"), "merge")
    if merge and (said.values is None or said.value is not None or said.wanted_by is not None):
        raise Rejected(Code.INVALID_EVENT, "'merge' goes with 'values' alone")
    listed = None if rules is None else rulebook.of_item(rules, arriving=False)
    return ItemUpdate(
        "update", said.item, said.values, said.value, said.wanted_by, None, listed, source, merge
    )


def _improve(event: Event, source: bytes, with_rules: bool) -> Improve:
    if event.get("moves") is None:
        raise Rejected(Code.INVALID_EVENT, 'say how many moves improve may make: "moves":100')
    moves = whole_number(event["moves"], "moves")
    return Improve(moves, flag(event.get("envy_only"), "envy_only"))


_READERS: dict[str, Callable[[Event, bytes, bool], Typed]] = {
    "reopen": _reopen,
    "remove": _removal,
    "cancel": _removal,
    "update": _update,
    "join": _join,
    "leave": _leave,
    "weights": _reweigh,
    "improve": _improve,
    "close": lambda event, source, with_rules: Close(),
}
