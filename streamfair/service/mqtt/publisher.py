"""Publishes a partition's committed changes to MQTT, in messages that fit the broker's packets."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import aclosing
from functools import partial
from itertools import islice
from typing import Any

import orjson
import structlog
from aiomqtt import Client, MqttError

from streamfair.events.changes import LONG_FIELDS, LONG_LISTS, Change, numbered, split
from streamfair.logs.protocol import Page
from streamfair.service import metrics
from streamfair.service.mqtt import internals
from streamfair.service.mqtt.broker import Broker
from streamfair.service.worker import Session, Worker

logger = structlog.get_logger()

Message = tuple[str, bytes]
"""Topic and payload."""

FRAMING_BYTES = 16
"""What a packet holds besides its topic and payload, at most."""
_AGENT_BYTES_MAX = 3 * 256
_ABOUT_AGENTS = (
    *("changes", "offers", "accepted", "missed", "paused_for_missing"),
    *("on_duty", "off_duty", "wrapping_up", "wrapped_up"),
)
"""The lists of which each agent gets its own entries."""

WINDOW = 20
"""How many messages are sent before we wait for their acknowledgements."""
LARGE_PACKET_BYTES = 4096


class Messages:
    """Turns changes into messages.

    The same records always give the same parts, so that subscribers can drop repeats.
    """

    def __init__(self, broker: Broker, packet_bytes_max: int) -> None:
        self._broker = broker
        self._packet_bytes_max = packet_bytes_max
        self._next_parts: dict[str, int] = {}

    @property
    def mid_change(self) -> bool:
        """Whether a change is half done. Resuming there would number its other parts wrongly."""
        return bool(self._next_parts)

    def of(self, page: Page) -> Iterator[Message]:
        """Each part, and then for each agent that it concerns, a copy with its own entries."""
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
        # A packet can be far smaller than a record, so the agents of an `open` are split too.
        few_weights = len(orjson.dumps(change.get("weights"))) < room // 2
        parts = split(change, room, (*LONG_FIELDS, "agents", *([] if few_weights else ["weights"])))
        yield from ((part, orjson.dumps(part)) for part in numbered(parts, first, more))
        if more:
            self._next_parts[pool] = first + len(parts)


def _shares(change: Change) -> Iterator[tuple[str, Change]]:
    shares: dict[str, dict[str, list[object]]] = {}
    for name in _ABOUT_AGENTS:
        for entry in change.get(name, ()):
            for agent in _agents_in(entry):
                shares.setdefault(agent, {}).setdefault(name, []).append(entry)
    # The agent may have nothing in the parts that follow, and the other lists are nobody's.
    head = {name: value for name, value in change.items() if name not in ("more", *LONG_LISTS)}
    for agent, own in shares.items():
        yield agent, {**head, "changes": [], **own}


def _agents_in(entry: str | dict[str, Any]) -> Iterator[str]:
    if isinstance(entry, str):
        return iter([entry])
    return filter(None, map(entry.get, ("from", "to", "agent")))


class Publisher:
    """One connection's work. It calls `on_progress` whenever the broker has all that was due."""

    def __init__(
        self,
        broker: Broker,
        client: Client,
        packet_bytes_max: int,
        on_progress: Callable[[], None],
    ) -> None:
        self._broker = broker
        self._client = client
        self._packet_bytes_max = packet_bytes_max
        self._on_progress = on_progress

    async def run(self, worker: Worker) -> None:
        connected = partial(internals.check_connected, self._client)
        await worker.with_each_session(self._publish_session, connected)

    async def _publish_session(self, session: Session) -> None:
        position, messages = (
            session.processor.position,
            Messages(self._broker, self._packet_bytes_max),
        )
        if position.published >= session.feed.cursor:
            self._on_progress()
        async with aclosing(session.feed.read(position.published)) as pages:
            async for page in pages:
                internals.check_connected(self._client)
                if page.after_gap:
                    logger.error("changes expired before MQTT had them", partition=page.partition)
                fitting = filter(self._fits, messages.of(page))
                while window := list(islice(fitting, WINDOW)):
                    await self._send(window)
                if not messages.mid_change:
                    position.published = page.cursor
                    if page.changes or page.cursor >= session.feed.cursor:
                        self._on_progress()

    def _fits(self, message: Message) -> bool:
        """A message that cannot be split far enough is left out, or it would block all others."""
        if (size := _packet_bytes(message)) > self._packet_bytes_max:
            metrics.MQTT_LEFT_OUT.inc()
            logger.error("left out of MQTT: too large for a packet", topic=message[0], bytes=size)
        return size <= self._packet_bytes_max

    async def _send(self, window: Sequence[Message]) -> None:
        try:
            await internals.publish_all(self._client, window)
        except MqttError as error:
            if (size := max(map(_packet_bytes, window))) < LARGE_PACKET_BYTES:
                raise
            raise MqttError(
                f"{error}, with a packet of {size:,} bytes under way; "
                "if the broker takes less, set --mqtt-packet-kb"
            ) from error


def _packet_bytes(message: Message) -> int:
    return FRAMING_BYTES + len(message[0].encode()) + len(message[1])
