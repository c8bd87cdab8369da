"""Events opened up for editing, with every digit kept, and what they have said of their pools."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import orjson

from streamfair.events.changes import to_json
from streamfair.events.parsing import DEFAULT_POOL, Event, parse
from streamfair.events.rejections import Rejected
from streamfair.files.names import Names
from streamfair.files.options import Numbered

Draft = tuple[int, Event | bytes]
"""A line and its event, which stays bytes if the engine is going to reject it unread."""


def opened(events: Iterable[Numbered]) -> Iterator[Draft]:
    for line, data in events:
        try:
            parse(data)
        except Rejected:
            yield line, data
        else:
            yield line, json.loads(data, parse_float=orjson.Fragment, parse_int=_integer)


def written(drafts: Iterable[Draft]) -> Iterator[Numbered]:
    for line, event in drafts:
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
class Team:
    """A pool's agents, past and present."""

    opening: Event
    agents: Names = field(default_factory=Names)
    rules: dict[str, Event] = field(default_factory=dict)
    """Of each agent that is in the pool now."""

    def enrol(self, agent: str, rules: Event) -> None:
        self.agents.add(agent)
        self.rules[agent] = {"capacity": part(self.opening, "rules").get("capacity"), **rules}


class Teams(dict[str, Team]):
    """By pool. One that was opened elsewhere is not known."""

    def follow(self, event: Event) -> None:
        kind, team, agent = event.get("type"), self.get(pool_of(event)), str(event.get("agent"))
        rules = part(event, "rules")
        if kind == "open":
            team = self[pool_of(event)] = Team(event)
            described = part(rules, "agents")
            for agent in names(event, "agents"):
                team.enrol(agent, part(described, agent))
        elif team and kind == "leave":
            team.rules.pop(agent, None)
        elif team and kind == "join":
            team.enrol(agent, rules)
        elif team and kind == "update" and "agent" in event and agent in team.rules:
            team.rules[agent] |= rules


def _integer(digits: str) -> object:
    return int(digits) if len(digits) < 19 else orjson.Fragment(digits)
