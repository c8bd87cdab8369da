"""Committed changes out to MQTT, from the position that the worker stores for us."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import aclosing, suppress
from itertools import islice

import structlog
from aiomqtt import Client, MqttError

from streamfair.errors import Unavailable
from streamfair.service import metrics
from streamfair.service.mqtt import internals
from streamfair.service.mqtt.broker import Broker
from streamfair.service.mqtt.messages import FRAMING_BYTES, Message, Messages
from streamfair.service.worker import Session, Worker

WINDOW = 20
"""Messages sent before any is acknowledged."""
LARGE_PACKET_BYTES = 4096

logger = structlog.get_logger()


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
        while True:
            if worker.session:
                with suppress(Unavailable):
                    await self._publish_session(worker.session)
            internals.check_connected(self._client)
            await asyncio.sleep(0.05)

    async def _publish_session(self, session: Session) -> None:
        position, messages = session.shard.position, Messages(self._broker, self._packet_bytes_max)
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
        """One that cannot be split far enough is left out, or nothing would ever follow it."""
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
