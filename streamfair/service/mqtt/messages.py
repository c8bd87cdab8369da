"""A partition's changes as MQTT messages, each small enough for the broker."""

from collections.abc import Iterator
from typing import Any

import orjson

from streamfair.events.changes import Change
from streamfair.logs.protocol import Page
from streamfair.service.mqtt.broker import Broker

Message = tuple[str, bytes]
"""Topic and payload."""

FRAMING_BYTES = 16
"""What a packet holds besides its topic and payload, at most."""
_AGENT_BYTES_MAX = 3 * 256
_NUMBERING_BYTES_MAX = 96
_LONG_FIELDS = ("changes", "waiting", "agents", "weights")


class Messages:
    """The same records always give the same parts, so that subscribers can drop repeats."""

    def __init__(self, broker: Broker, packet_bytes_max: int) -> None:
        self._broker = broker
        self._packet_bytes_max = packet_bytes_max
        self._next_parts: dict[str, int] = {}

    @property
    def mid_change(self) -> bool:
        """Whether a change is half done. Resuming there would number its other parts wrongly."""
        return bool(self._next_parts)

    def of(self, page: Page) -> Iterator[Message]:
        """Each part, and then for each agent that gains or loses in it, a copy with its own."""
        if page.after_gap:
            self._next_parts.clear()
        for pool, records in page.changes.items():
            topic = self._broker.changes_topic(pool)
            room = self._packet_bytes_max - FRAMING_BYTES - len(topic.encode()) - _AGENT_BYTES_MAX
            for record in records:
                for change, payload in self._parts(pool, record, room):
                    yield topic, payload
                    for agent, share in _shares(change):
                        yield self._broker.agent_topic(pool, agent), orjson.dumps(share)

    def _parts(self, pool: str, record: bytes, room: int) -> Iterator[tuple[Change, bytes]]:
        change = orjson.loads(record)
        if len(record) <= room and "part" not in change:
            yield change, record
            return
        first, more = change.pop("part", 1), change.pop("more", False)
        first = self._next_parts.pop(pool, first)
        parts = _slices(change, room - _NUMBERING_BYTES_MAX)
        for number, part in enumerate(parts, start=first):
            part["part"] = number
            if more or part is not parts[-1]:
                part["more"] = True
            yield part, orjson.dumps(part)
        if more:
            self._next_parts[pool] = first + len(parts)


def _slices(change: Change, room: int) -> list[Change]:
    """Each has all of the short fields, and its stretch of the long ones."""
    long = [name for name in _LONG_FIELDS if isinstance(change.get(name), list | dict)]
    if "weights" in long and len(orjson.dumps(change["weights"])) < room // 2:
        long.remove("weights")
    head = {name: value for name, value in change.items() if name not in long}
    room -= len(orjson.dumps(head))
    slices: list[dict[str, list[Any]]] = [{}]
    size = 0
    for name in long:
        for entry in change[name].items() if isinstance(change[name], dict) else change[name]:
            length = len(orjson.dumps(entry)) + 1
            if size and size + length > room:
                slices.append({})
                size = 0
            slices[-1].setdefault(name, []).append(entry)
            size += length
    parts = []
    for held in slices:
        transfers = held.pop("changes", [])
        others = {name: type(change[name])(entries) for name, entries in held.items()}
        parts.append({**head, **others, "changes": transfers})
    return parts


def _shares(change: Change) -> Iterator[tuple[str, Change]]:
    shares: dict[str, list[object]] = {}
    for transfer in change["changes"]:
        for agent in filter(None, (transfer["from"], transfer["to"])):
            shares.setdefault(agent, []).append(transfer)
    # The agent may have nothing in the parts that follow, and what waits is nobody's.
    head = {name: value for name, value in change.items() if name not in ("more", "waiting")}
    for agent, transfers in shares.items():
        yield agent, {**head, "changes": transfers}
