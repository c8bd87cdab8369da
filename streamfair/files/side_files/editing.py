"""Events decoded for editing, with every digit kept, and what they have said of their pools."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import orjson

from streamfair.events.changes import to_json
from streamfair.events.parsing import DEFAULT_POOL, Event, parse
from streamfair.events.rejections import Rejected
from streamfair.files.names import Names
from streamfair.files.options import Numbered

Editable = tuple[int, Event | bytes]
"""A line and its event, which stays bytes if the engine is going to reject it unread."""

_BEFORE_VALUES = re.compile(rb'\{(?:"(?:pool|item)":"[^"\\]*",)+"values":(?=\{)')


def decoded(events: Iterable[Numbered]) -> Iterator[Editable]:
    for line, data in events:
        try:
            parse(data)
        except Rejected:
            yield line, data
        else:
            yield line, _with_every_digit(data)


def _with_every_digit(data: bytes) -> Event:
    """A table's `values` may be thousands, and nothing edits them. So they stay JSON text."""
    if opening := _BEFORE_VALUES.match(data):
        start, end = opening.end(), data.find(b"}", opening.end()) + 1
        values, rest = data[start:end], data[end:]
        # With no backslash and an even number of quotes, the brace that was found is in no string.
        is_whole = b"\\" not in values and values.count(b'"') % 2 == 0 and values.rfind(b"{") == 0
        if is_whole and b"values" not in rest:
            return _with_every_digit(data[:start] + b"null" + rest) | {
                "values": orjson.Fragment(values)
            }
    event: Event = json.loads(data, parse_float=orjson.Fragment, parse_int=_integer)
    return event


def encoded(events: Iterable[Editable]) -> Iterator[Numbered]:
    for line, event in events:
        yield line, event if isinstance(event, bytes) else to_json(event)


def kind_of(event: Event | bytes) -> object:
    return None if isinstance(event, bytes) else event.get("type") or "item"


def pool_of(event: Event) -> str:
    return DEFAULT_POOL if event.get("pool") is None else str(event["pool"])


def following(event: Event, kind: str, **fields: object) -> Event:
    """Another event for the same pool."""
    pool = {} if event.get("pool") is None else {"pool": event["pool"]}
    return {"type": kind, **pool, **fields}


def part(holder: Event, name: str) -> dict[str, Any]:
    """A copy of an object in an event; empty if it is missing or something else."""
    return dict(holder[name]) if isinstance(holder.get(name), dict) else {}


def names(holder: Event, name: str) -> list[str]:
    return list(map(str, holder[name])) if isinstance(holder.get(name), list) else []


@dataclass
class KnownPool:
    """A pool that the file has opened, with its agents past and present."""

    opening: Event
    agents: Names = field(default_factory=Names)
    rules: dict[str, Event] = field(default_factory=dict)
    """The rules of each agent that is in the pool now."""

    def add_agent(self, agent: str, rules: Event) -> None:
        self.agents.add(agent)
        self.rules[agent] = {"capacity": part(self.opening, "rules").get("capacity"), **rules}


class KnownPools(dict[str, KnownPool]):
    """The pools by name. One that was opened outside this file is not among them."""

    def follow(self, event: Event) -> None:
        kind, known, agent = event.get("type"), self.get(pool_of(event)), str(event.get("agent"))
        rules = part(event, "rules")
        if kind == "open":
            known = self[pool_of(event)] = KnownPool(event)
            described = part(rules, "agents")
            for agent in names(event, "agents"):
                known.add_agent(agent, part(described, agent))
        elif known and kind == "leave":
            known.rules.pop(agent, None)
        elif known and kind == "join":
            known.add_agent(agent, rules)
        elif known and kind == "update" and "agent" in event and agent in known.rules:
            known.rules[agent] |= rules


def _integer(digits: str) -> object:
    return int(digits) if len(digits) < 19 else orjson.Fragment(digits)
