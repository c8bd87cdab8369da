"""Which instance does what on MQTT, and staying connected.

The owner of a partition publishes its changes, and the owner of partition 0 takes the events. So
however many instances run, each job has one. Client ids belong to the job: a new owner takes over
the session, with whatever was not acknowledged in it.
"""

import asyncio
import socket
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import TypeVar

import structlog
from aiomqtt import Client, MqttError, ProtocolVersion

from streamfair.errors import Unavailable
from streamfair.service import metrics
from streamfair.service.mqtt import inbound, internals, publisher
from streamfair.service.mqtt.broker import Broker
from streamfair.service.supervisor import Supervisor
from streamfair.service.worker import Worker
from streamfair.waiting import Backoff

Result = TypeVar("Result")
Job = Callable[[str, Callable[[], None]], Awaitable[None]]
"""Connects under a client id and works until that fails. It calls back whenever all is well."""

RECONNECT_SECONDS = 1
"""AWS IoT allows a client id one connection a second. For that reason too, probes have ids of
their own."""
PROBE_SECONDS = 3

logger = structlog.get_logger()


async def run(broker: Broker, supervisor: Supervisor, worker: Worker) -> None:
    async with asyncio.TaskGroup() as tasks:
        bridge = _Bridge(broker, supervisor, worker, tasks)
        if worker.partition == 0:
            tasks.create_task(bridge.keep_running("events", bridge.receive))
        if worker.partition < supervisor.log.homes:
            tasks.create_task(bridge.keep_running(f"changes-{worker.partition}", bridge.publish))


class _Bridge:
    def __init__(
        self, broker: Broker, supervisor: Supervisor, worker: Worker, tasks: asyncio.TaskGroup
    ) -> None:
        self._broker = broker
        self._supervisor = supervisor
        self._worker = worker
        self._tasks = tasks
        self._subscribed = False
        self._ran_before = tasks.create_task(self._has_published())

    async def keep_running(self, name: str, job: Job) -> None:
        part, backoff, problems = (
            f"mqtt {name}",
            Backoff(RECONNECT_SECONDS),
            self._supervisor.problems,
        )

        def on_healthy() -> None:
            problems.pop(part, None)
            backoff.reset()

        problems[part] = "connecting"
        try:
            while True:
                try:
                    await job(f"{self._broker.prefix}-{name}", on_healthy)
                except (MqttError, Unavailable) as error:
                    if (task := asyncio.current_task()) and task.cancelling():
                        raise asyncio.CancelledError from error  # a failed DISCONNECT hid it
                    self._supervisor.report(part, _with_advice(error))
                    await asyncio.sleep(backoff.next_seconds())
        finally:
            problems.pop(part, None)

    async def receive(self, identifier: str, on_healthy: Callable[[], None]) -> None:
        client = self._client(identifier, clean_session=False)
        connack, duplicates = internals.Connack(client), internals.note_duplicates(client)
        async with client:
            if not connack.session_present:
                self._tasks.create_task(self._report_new_session(self._subscribed))
            await inbound.subscribe(self._broker, client)
            self._subscribed = True
            on_healthy()
            ids_in_order = partial(self._ids_are_in_order, identifier)
            await inbound.receive(self._supervisor.log, client, duplicates, ids_in_order)

    async def publish(self, identifier: str, on_healthy: Callable[[], None]) -> None:
        await asyncio.shield(self._ran_before)
        packet_bytes_max = await self._packet_bytes_max(identifier)
        async with self._client(identifier, clean_session=True) as client:
            changes = publisher.Publisher(self._broker, client, packet_bytes_max, on_healthy)
            await changes.run(self._worker)

    async def _packet_bytes_max(self, identifier: str) -> int:
        """Ask the broker for its packet limit, which it announces only in MQTT 5.

        All else uses 3.1.1, which every broker speaks.
        """
        client = self._client(f"{identifier}-probe", protocol=ProtocolVersion.V5)
        connack = internals.Connack(client)
        await _probe(client, lambda: asyncio.sleep(0))
        return min(filter(None, [self._broker.packet_bytes_max, connack.packet_bytes_max]))

    async def _ids_are_in_order(self, identifier: str) -> bool:
        client, topic = self._client(f"{identifier}-probe", True), self._broker.probe_topic
        if await _probe(client, lambda: inbound.ids_are_in_order(client, topic)):
            return True
        logger.warning(
            "events that the MQTT broker sends again may count twice: it reuses packet ids, "
            f"or we may not publish and subscribe on {topic} to find out",
            advice="give events an idempotency_key",
        )
        return False

    async def _has_published(self) -> bool:
        while self._worker.session is None:
            await asyncio.sleep(0.05)
        return self._worker.session.processor.position.published > 0

    async def _report_new_session(self, subscribed: bool) -> None:
        if subscribed or await asyncio.shield(self._ran_before):
            metrics.MQTT_SESSIONS_LOST.inc()
            logger.error(
                "the MQTT broker has lost our session, and any events that it held for us",
                advice="check its persistence, and have producers send their latest events again; "
                "those without an idempotency_key may then count twice",
            )
        else:
            logger.warning("a new MQTT session begins; the broker has kept no earlier events")

    def _client(
        self,
        identifier: str,
        clean_session: bool | None = None,
        protocol: ProtocolVersion = ProtocolVersion.V311,
    ) -> Client:
        broker = self._broker
        client = Client(
            broker.host,
            broker.port,
            identifier=identifier,
            protocol=protocol,
            clean_session=clean_session,
            username=broker.username,
            password=broker.password,
            tls_context=broker.tls.context if broker.tls else None,
            keepalive=15,
            max_inflight_messages=publisher.WINDOW,
            max_queued_incoming_messages=inbound.QUEUED_MAX,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        client.pending_calls_threshold = 2 * publisher.WINDOW
        internals.acknowledge_by_hand(client)
        return client


async def _probe(client: Client, ask: Callable[[], Awaitable[Result]]) -> Result | None:
    """Connect, and find something out. None if the broker refuses, or just says nothing."""
    client.timeout, result = PROBE_SECONDS, None
    with suppress(MqttError, TimeoutError):
        async with client:
            result = await ask()
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError  # a failed DISCONNECT hid it
    return result


def _with_advice(error: Exception) -> Exception:
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return MqttError(f"the broker is not trusted: {error}; see --mqtt-ca")
    return error
