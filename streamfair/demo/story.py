"""The demo's stream. It is simulated: a seeded generator makes up every name and value."""

import random
from collections.abc import Iterator
from typing import Any

from streamfair.analysis import generate

DESK = "simulated-desk"
LEADS = "simulated-leads"
SEGMENTS = "simulated-segments"
Event = dict[str, Any]

_REGIONS = ("north", "south", "east", "west")
_HOME_REGIONS = {"ana": "north", "bo": "south", "cy": "east", "di": "west", "eli": "north"}


def desk() -> tuple[list[Event], list[Event]]:
    """A desk's first days, and then a busy stretch to watch, which ends with a queue."""
    agents = ["ana", "bo", "cy", "di", "eli", "fay", "gus", "hal"]
    events = list(generate.events("desk", 673, agents, shape=generate.Shape(capacity=2), pool=DESK))
    return events[:-30], events[-30:]


class Story:
    """Yields events, and between them strings that say what is about to happen."""

    def __init__(self) -> None:
        self._random = random.Random(3)
        self._agents = ["ana", "bo", "cy", "di"]
        self._open: dict[str, tuple[str, int]] = {}
        self._arrived = 0

    def __iter__(self) -> Iterator[Event | str]:
        yield "Four sales agents share leads. Each values a lead most in its own region."
        yield {"type": "open", "pool": LEADS, "agents": self._agents}
        hosts = ["host-1", "host-2", "host-3"]
        yield {"type": "open", "pool": SEGMENTS, "agents": hosts, "allocator": "contiguous-ef1"}
        yield from self._arrivals(22)
        yield "Some leads are closed, and leave the pool."
        for name in self._random.sample(list(self._open), 4):
            del self._open[name]
            yield {"type": "remove", "pool": LEADS, "item": name}
        yield "eli joins, and has to be given a fair share."
        self._agents = [*self._agents, "eli"]
        values = {name: self._value("eli", *lead) for name, lead in self._open.items()}
        yield {"type": "join", "pool": LEADS, "agent": "eli", "values": values}
        yield from self._arrivals(8)
        yield "bo leaves, and its leads are handed on."
        self._agents = [agent for agent in self._agents if agent != "bo"]
        yield {"type": "leave", "pool": LEADS, "agent": "bo"}
        yield "ana takes on half as much again."
        yield {"type": "weights", "pool": LEADS, "weights": {"ana": 1.5}}
        yield from self._arrivals(8)
        yield "A producer makes a mistake. The event is rejected, and the stream goes on."
        yield {"pool": LEADS, "item": "lead-x", "values": {"anna": 40}}
        yield from self._arrivals(4)

    def _arrivals(self, count: int) -> Iterator[Event]:
        for _ in range(count):
            self._arrived += 1
            name = f"lead-{self._arrived}"
            self._open[name] = lead = self._random.choice(_REGIONS), self._random.randint(10, 90)
            values = {agent: self._value(agent, *lead) for agent in self._agents}
            yield {"pool": LEADS, "item": name, "values": values}
            size = self._random.randint(1, 9)
            yield {"pool": SEGMENTS, "item": f"segment-{self._arrived}", "value": size}

    def _value(self, agent: str, region: str, size: int) -> int:
        return size * (3 if _HOME_REGIONS[agent] == region else 2) // 2 + self._random.randint(0, 5)
