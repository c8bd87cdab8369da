"""MQTT messages into the log. Each is acknowledged only once it is durable."""

from collections import deque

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


async def subscribe(broker: Broker, client: Client) -> None:
    (granted,) = await client.subscribe(broker.events_topic, qos=1)
    if granted != 1:
        raise MqttError(f"the broker does not grant QoS 1 on {broker.events_topic}: {granted}")


async def receive(log: Log, client: Client, duplicates: set[int]) -> None:
    """If the log fails, the connection ends, and the broker sends these messages again."""
    latest: deque[int] = deque(maxlen=BATCHES_IN_DOUBT)

    def record(message: Message) -> Record:
        """One that is too large for the log is cut short, and so is rejected like any other."""
        again, window = message.mid in duplicates, deliveries.WINDOW_MIN + sum(latest)
        headers = deliveries.headers(message.mid, again, window) if message.qos else ()
        return Record(bytes(message.payload[: log.event_bytes_max]), headers=headers)

    async for first in client.messages:
        messages = [first]
        while len(client.messages) and len(messages) < BATCH_MAX:
            messages.append(await anext(client.messages))
        latest.append(len(messages))
        await log.append(list(map(record, messages)))
        for message in messages:
            internals.acknowledge(client, message)
