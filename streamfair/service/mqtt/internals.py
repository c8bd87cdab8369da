"""Every use of aiomqtt's private parts. pyproject.toml holds it to the version these fit.

aiomqtt acknowledges a message on receipt, so a crash would lose it. The paho client inside can
leave that to us; the broker then also sends only so many ahead, which is our back-pressure.
"""

import asyncio
from collections.abc import Iterable
from typing import Any

from aiomqtt import Client, Message, MqttError


class Connack:
    """What the broker says when this client connects, which aiomqtt does not pass on."""

    def __init__(self, client: Client) -> None:
        self.session_present = False
        self.packet_bytes_max: int | None = None

        def on_connect(paho: Any, data: Any, flags: Any, reason: Any, properties: Any) -> None:
            self.session_present = flags.session_present
            self.packet_bytes_max = getattr(properties, "MaximumPacketSize", None)
            client._on_connect(paho, data, flags, reason, properties)

        client._client.on_connect = on_connect


def note_duplicates(client: Client) -> set[int]:
    """A set that holds the packet ids whose latest message the broker marked as sent before."""
    marked: set[int] = set()

    def on_message(paho: Any, data: Any, message: Any) -> None:
        (marked.add if message.dup else marked.discard)(message.mid)
        client._on_message(paho, data, message)

    client._client.on_message = on_message
    return marked


def acknowledge_by_hand(client: Client) -> None:
    client._client.manual_ack_set(True)


def acknowledge(client: Client, message: Message) -> None:
    client._client.ack(message.mid, message.qos)


def check_connected(client: Client) -> None:
    """A client that only publishes is not told that its connection is gone."""
    if client._disconnected.done():
        raise MqttError(f"disconnected: {client._disconnected.exception()}")


async def publish_all(client: Client, messages: Iterable[tuple[str, bytes]]) -> None:
    """aiomqtt would go on waiting for acknowledgements from a broker that has hung up."""
    sends = (client.publish(*message, qos=1) for message in messages)
    sending = asyncio.gather(*sends, return_exceptions=True)
    ends: list[asyncio.Future[Any]] = [sending, client._disconnected]
    try:
        await asyncio.wait(ends, return_when=asyncio.FIRST_COMPLETED)
        check_connected(client)
        for failure in filter(None, sending.result()):
            raise failure
    finally:
        sending.cancel()
        sending.add_done_callback(lambda done: done.cancelled() or done.exception())
