"""MQTT messages into the log. Each is acknowledged only once it is durable."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable
from itertools import pairwise

from aiomqtt import Client, Message, MqttError

from streamfair.logs import deliveries
from streamfair.logs.protocol import Log, Record
from streamfair.service.mqtt import internals
from streamfair.service.mqtt.broker import Broker

QUEUED_MAX = 65_536
"""More than MQTT lets a broker leave unacknowledged, so only QoS 0 messages can overflow."""
BATCH_MAX = 1000
BATCHES_IN_DOUBT = 4
"""A crash can lose the acknowledgements of the latest few, which were still on their way."""
PROBE_MESSAGES = 8
"""Enough for a broker that is slow to free an id to show that it reuses them."""


async def subscribe(broker: Broker, client: Client) -> None:
    (granted,) = await client.subscribe(broker.events_topic, qos=1)
    if granted != 1:
        raise MqttError(f"the broker does not grant QoS 1 on {broker.events_topic}: {granted}")


async def ids_are_in_order(client: Client, topic: str) -> bool:
    """Whether the broker counts its packet ids up, even while lower ones are free.

    The ids of events cannot show that, since we do not know which were free when each was given.
    So this sends itself messages, each after it has acknowledged the last.
    """
    await client.subscribe(topic, qos=1)
    ids = []
    for _ in range(PROBE_MESSAGES):
        async with asyncio.timeout(client.timeout):
            await client.publish(topic, b"{}", qos=1)
            message = await anext(client.messages)
        internals.acknowledge(client, message)
        ids.append(message.mid)
    return all(later == earlier + 1 for earlier, later in pairwise(ids))


async def receive(
    log: Log, client: Client, duplicates: set[int], ids_in_order: Callable[[], Awaitable[bool]]
) -> None:
    """Store events as they come. If the log fails, the connection ends and they come again.

    The broker's mark on a duplicate is stored only if `ids_in_order`, which is asked at the first
    one. Otherwise a new event could have the id and the bytes of an old one, and be skipped.
    """
    trusted: bool | None = None
    latest: deque[int] = deque(maxlen=BATCHES_IN_DOUBT)

    def record(message: Message) -> Record:
        """One that is too large for the log is cut short, and so is rejected like any other."""
        again = bool(trusted) and message.mid in duplicates
        window = deliveries.WINDOW_MIN + sum(latest)
        headers = deliveries.headers(message.mid, again, window) if message.qos else ()
        return Record(bytes(message.payload[: log.event_bytes_max]), headers=headers)

    async for first in client.messages:
        messages = [first]
        while len(client.messages) and len(messages) < BATCH_MAX:
            messages.append(await anext(client.messages))
        if trusted is None and duplicates:
            trusted = await ids_in_order()
        latest.append(len(messages))
        await log.append(list(map(record, messages)))
        for message in messages:
            internals.acknowledge(client, message)
