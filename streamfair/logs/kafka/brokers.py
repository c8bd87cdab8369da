"""Connections to a cluster's brokers, of which any one may hang, die or move.

aiokafka's client asks one broker at a time, waits its whole timeout for each, makes every new
connection wait behind the slowest, and forgets the bootstrap hosts. This one takes its place, also
inside the producer, and so fits only the version that pyproject.toml names.

- What any broker can answer is asked of one, and of the next as soon as that one is slow.
- While a request is overdue, the others are asked who is in the cluster. Once the cluster has
  dropped a broker, so do we, and its requests fail at once and are tried at the new leader.
- The bootstrap hosts are asked whenever no known broker answers.
- A connection is replaced before its SASL session expires, which is when the broker would drop it.

Every use of aiokafka's private parts is in this module.
"""

import asyncio
import logging
import math
import random
import time
from collections.abc import Awaitable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from aiokafka import errors
from aiokafka.abc import AbstractTokenProvider
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.conn import AIOKafkaConnection, CloseReason
from aiokafka.producer import sender
from aiokafka.protocol.admin import SaslAuthenticateRequest
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.metadata import MetadataRequest

from streamfair.logs.kafka.cluster import Cluster
from streamfair.logs.kafka.tokens import TokenCache

ANSWER_SECONDS = 30
"""How long to wait for a broker that does not answer, though the cluster still lists it."""
CONNECT_SECONDS = 10
HEAD_START_SECONDS = 0.25
"""How long one broker has to answer before the next is asked as well."""
OVERDUE_SECONDS = 1.0
"""After this long without an answer, we ask whether the broker is still in the cluster."""
RETRY_SECONDS = 0.1
RENEW_AT_FRACTION = 0.75
"""How much of a SASL session passes before its connection is replaced."""
SLOW_FOR_SECONDS = 30
"""How long a broker that was slow to answer is asked last."""

Address = tuple[str, int]
_slow_at: dict[Address, float] = {}
"""When each address was last slow or down. All of the process's clients share this."""


class NoAnswer(errors.NodeNotReadyError):  # type: ignore[misc]
    """No broker answered. Its arguments are the errors of those that failed outright."""


class _Connection(AIOKafkaConnection):  # type: ignore[misc]
    """Reads two things in the answer to a login that aiokafka ignores: that a token was refused,
    and how long the session lasts (KIP-368)."""

    session_seconds = renew_at = math.inf

    def send(self, request: Any, expect_response: bool = True) -> Any:
        answer = super().send(request, expect_response)
        return self._read_login(answer) if isinstance(request, SaslAuthenticateRequest) else answer

    def close_when_idle(self) -> None:
        if self._requests:
            self._loop.call_later(RETRY_SECONDS, self.close_when_idle)
        else:
            self.close(reason=CloseReason.IDLE_DROP)

    async def _read_login(self, answer: Awaitable[Any]) -> Any:
        login = await answer
        # A refused token gets no error code at first, but a description of the error (RFC 7628).
        if self._sasl_mechanism == "OAUTHBEARER" and login.sasl_auth_bytes:
            raise errors.SaslAuthenticationFailed(login.sasl_auth_bytes.decode(errors="replace"))
        if lifetime_ms := getattr(login, "session_lifetime_ms", 0):
            self.session_seconds = lifetime_ms / 1000
            self.renew_at = time.monotonic() + RENEW_AT_FRACTION * self.session_seconds
        return login


class _FixedToken(AbstractTokenProvider):  # type: ignore[misc]
    """One token, in the form in which aiokafka takes it."""

    def __init__(self, token: str, extensions: Mapping[str, str]) -> None:
        self._token = token
        self._extensions = extensions

    async def token(self) -> str:
        return self._token

    def extensions(self) -> Mapping[str, str]:
        return self._extensions


class Brokers(AIOKafkaClient):  # type: ignore[misc]
    def __init__(
        self,
        cluster: Cluster,
        topics: Iterable[str] = (),
        client_id: str = "streamfair",
        answer_seconds: float = 0,
    ) -> None:
        super().__init__(
            bootstrap_servers=cluster.hosts, client_id=client_id, metadata_max_age_ms=5000
        )
        self.connect_error: Exception | None = None
        """Why the latest attempt to connect failed, if it did."""
        self._tokens = cluster.tokens
        self._token_extensions = cluster.token_extensions
        self._topics = set(topics)
        self._settings = cluster.security | {
            "client_id": client_id,
            "request_timeout_ms": 1000 * (ANSWER_SECONDS + answer_seconds),
            "max_idle_ms": self._connections_max_idle_ms,
            "on_close": self._on_connection_closed,
        }
        self._connections: dict[tuple[Address, int], asyncio.Task[Any]] = {}
        self._answered: Address | None = None
        self._asked_at = 0.0
        self._closed = False

    async def bootstrap(self) -> None:
        if self._tokens:  # first, so that a slow or broken source is not taken for a dead broker
            await self._tokens.get()
        self._take_metadata(await self.ask_any(self._metadata_request(), seconds=CONNECT_SECONDS))
        self._sync_task = asyncio.create_task(self._md_synchronizer())

    async def close(self) -> None:
        """This never waits for a broker. Whatever still uses the client fails."""
        self._closed = True
        self._drop_all_but(())
        for pending in (self._sync_task, self._md_update_fut):
            if pending:
                pending.cancel()

    def addresses(self) -> dict[int, Address]:
        return {broker.nodeId: (broker.host, broker.port) for broker in self.cluster.brokers()}

    def partitions(self, topic: str) -> dict[int, Any]:
        """The `leader`, `replicas` and `isr` of each partition, as last heard."""
        if topic in self.cluster.unauthorized_topics:
            raise errors.TopicAuthorizationFailedError(topic)
        return dict(self.cluster._partitions.get(topic, {}))

    def leader(self, topic: str, partition: int) -> int:
        found = self.partitions(topic).get(partition)
        return -1 if found is None else int(found.leader)

    def controller(self) -> int:
        """A broker that may create topics. With KRaft any may, and the cluster names one."""
        return int(getattr(self.cluster.controller, "nodeId", self.get_random_node()))

    async def ask_any(
        self, request: Any, among: Collection[Address] = (), seconds: float = CONNECT_SECONDS / 2
    ) -> Any:
        """The first answer from any broker, or from one of those given."""
        self._check_open()
        waiting = self._best_first(among or self.addresses().values())
        if not among:
            hosts = ((host.strip(), port) for host, port, _ in self.hosts)
            waiting += self._best_first({*hosts} - {*waiting})
        asked: dict[asyncio.Task[Any], Address] = {}
        failures = []
        end = time.monotonic() + seconds
        try:
            while waiting or (asked and time.monotonic() < end):
                if waiting:
                    address = waiting.pop(0)
                    asked[asyncio.create_task(self._ask(address, request))] = address
                timeout = HEAD_START_SECONDS if waiting else end - time.monotonic()
                done, _ = await asyncio.wait(asked, timeout=timeout, return_when="FIRST_COMPLETED")
                for task in done:
                    if task.exception() is None:
                        self._answered = asked.pop(task)
                        return task.result()
                    failures.append(task.exception().__cause__)  # type: ignore[union-attr]
                    _slow_at[asked.pop(task)] = time.monotonic()
            raise NoAnswer(*failures)
        finally:
            for task, address in asked.items():
                task.cancel()
                _slow_at[address] = time.monotonic()

    async def send(
        self, node_id: int, request: Any, *, group: int = ConnectionGroup.DEFAULT
    ) -> Any:
        with self._refreshing_if_overdue():
            return await self._send(await self._reach(node_id, group), request)

    async def ready(self, node_id: int, *, group: int = ConnectionGroup.DEFAULT) -> bool:
        try:
            with self._refreshing_if_overdue():
                await self._reach(node_id, group)
        except errors.NodeNotReadyError:
            return False
        return True

    def get_random_node(self) -> int:
        """aiokafka asks for any broker. It gets the one that answered last, which is likely up."""
        nodes = {address: node for node, address in self.addresses().items()}
        return nodes[self._answered if self._answered in nodes else self._best_first(nodes)[0]]

    async def coordinator_lookup(self, coordinator_type: int, coordinator_key: str) -> int:
        answer = await self.ask_any(FindCoordinatorRequest(coordinator_key, coordinator_type))
        if answer.error_code:
            raise errors.for_code(answer.error_code)(coordinator_key)
        return int(answer.coordinator_id)

    def force_metadata_update(self) -> "asyncio.Future[bool]":
        if not self._closed:
            return super().force_metadata_update()  # type: ignore[no-any-return]
        (never := self._loop.create_future()).cancel()
        return never  # type: ignore[no-any-return]

    async def _metadata_update(self, cluster_metadata: Any, topics: set[str]) -> bool:
        await asyncio.sleep(self._asked_at + RETRY_SECONDS - time.monotonic())
        self._asked_at = time.monotonic()
        try:
            self._take_metadata(await self.ask_any(self._metadata_request()))
        except NoAnswer:
            return False
        return True

    def _check_open(self) -> None:
        if self._closed:
            raise errors.IllegalStateError("the client is closed")

    def _metadata_request(self) -> Any:
        return MetadataRequest(sorted(self._topics), allow_auto_topic_creation=False)

    def _take_metadata(self, metadata: Any) -> None:
        if not metadata.brokers:
            raise NoAnswer
        # aiokafka would log an error, every few seconds, for each topic that is missing or denied.
        codes = {name: code for code, name, *_ in metadata.topics}
        metadata.topics = [topic for topic in metadata.topics if not topic[0]]
        self.cluster.update_metadata(metadata)
        denial = errors.TopicAuthorizationFailedError.errno
        self.cluster.unauthorized_topics = {name for name in codes if codes[name] == denial}
        self._drop_all_but(self.addresses().values())

    def _best_first(self, addresses: Iterable[Address]) -> list[Address]:
        """Slow ones last, and the others at random, so that we do not keep asking a broker that
        is cut off from the rest and has stale metadata.
        """
        long_ago = time.monotonic() - SLOW_FOR_SECONDS
        return sorted(
            addresses, key=lambda at: (max(long_ago, _slow_at.get(at, long_ago)), random.random())
        )

    @contextmanager
    def _refreshing_if_overdue(self) -> Iterator[None]:
        """Keep refreshing the metadata for as long as the block is overdue."""
        timer: asyncio.TimerHandle

        def overdue() -> None:
            nonlocal timer
            self.force_metadata_update()
            timer = self._loop.call_later(OVERDUE_SECONDS / 2, overdue)

        timer = self._loop.call_later(OVERDUE_SECONDS, overdue)
        try:
            yield
        finally:
            timer.cancel()

    async def _ask(self, address: Address, request: Any) -> Any:
        return await self._send(await self._connection(address, ConnectionGroup.DEFAULT), request)

    async def _send(self, connection: Any, request: Any) -> Any:
        try:
            return await connection.send(request)
        except TimeoutError as error:
            connection.close(reason=CloseReason.CONNECTION_TIMEOUT)
            raise errors.RequestTimedOutError from error

    async def _reach(self, node_id: int, group: int) -> Any:
        try:
            if (broker := self.cluster.broker_metadata(node_id)) is None:
                raise errors.NodeNotReadyError(f"broker {node_id} is not in the cluster")
            return await self._connection((broker.host, broker.port), group)
        except errors.NodeNotReadyError:
            await asyncio.wait([self.force_metadata_update()], timeout=RETRY_SECONDS)
            await asyncio.sleep(RETRY_SECONDS / 2)
            raise

    async def _connection(self, address: Address, group: int) -> Any:
        """Callers share one attempt to connect, which goes on even if they are cancelled."""
        self._check_open()
        connecting = self._connections.get((address, group))
        if connecting and connecting.done() and _is_due_for_renewal(connecting):
            connecting.result().close_when_idle()
            connecting = None
        if connecting is None or (connecting.done() and not _is_open(connecting)):
            _abort(connecting)
            connecting = self._connections[address, group] = asyncio.create_task(
                self._connect(address)
            )
        if not connecting.done():
            await asyncio.wait([connecting])
        if not _is_open(connecting):
            cause = None if connecting.cancelled() else connecting.exception()
            raise errors.NodeNotReadyError("cannot connect to {}:{}".format(*address)) from cause
        return connecting.result()

    async def _connect(self, address: Address) -> Any:
        try:
            if self._tokens is None:
                connection = await self._open(address)
            else:
                try:
                    connection = await self._open_with_token(address, self._tokens)
                except errors.SaslAuthenticationFailed:  # the token may have expired in the cache
                    connection = await self._open_with_token(address, self._tokens)
        except Exception as error:
            self.connect_error = error
            raise
        self.connect_error = None
        return connection

    async def _open_with_token(self, address: Address, tokens: TokenCache) -> _Connection:
        token = await tokens.get()
        try:
            connection = await self._open(address, _FixedToken(token, self._token_extensions))
        except errors.SaslAuthenticationFailed as error:
            tokens.expire(token)
            reason = " ".join(map(str, error.args)).replace(token, "...")
            raise errors.SaslAuthenticationFailed(reason) from None
        tokens.expire(token, connection.session_seconds / 2)  # so that renewal gets a fresh one
        return connection

    async def _open(self, address: Address, token: _FixedToken | None = None) -> _Connection:
        connection = _Connection(*address, **self._settings, sasl_oauth_token_provider=token)
        async with asyncio.timeout(CONNECT_SECONDS):
            await connection.connect()
        return connection

    def _drop_all_but(self, addresses: Collection[Address]) -> None:
        for key in [key for key in self._connections if key[0] not in addresses]:
            _abort(self._connections.pop(key))


def _is_open(connecting: asyncio.Task[Any]) -> bool:
    return (
        not connecting.cancelled()
        and not connecting.exception()
        and connecting.result().connected()
    )


def _is_due_for_renewal(connecting: asyncio.Task[Any]) -> bool:
    return _is_open(connecting) and time.monotonic() >= connecting.result().renew_at


def _abort(connecting: asyncio.Task[Any] | None) -> None:
    if (
        connecting is None
        or connecting.cancel()
        or connecting.cancelled()
        or connecting.exception()
    ):
        return
    if writer := connecting.result()._writer:
        connecting.result().close(reason=CloseReason.SHUTDOWN)
        writer.transport.abort()  # closing alone waits for a frozen broker to take what is unsent


# A transaction that follows another at once is told to wait for the first one's markers. They take
# a millisecond or two, and aiokafka would sleep for twenty.
sender.BACKOFF_OVERRIDE = 0.002


class _Pending(set[Any]):
    """aiokafka removes a batch from here twice if it fails between two tries."""

    remove = set.discard


def attach_producer(producer: Any, brokers: Brokers) -> None:
    """Make a producer that has not started use these connections."""
    brokers.cluster = producer.client.cluster
    producer.client = producer._sender.client = brokers
    producer._message_accumulator._pending_batches = _Pending()


async def discard_producer(producer: Any) -> None:
    """`stop()` would wait for a broker that is down. Whatever is unsent has failed."""
    producer._closed = True
    producer._message_accumulator.fail_all(errors.ProducerClosed())
    await producer.client.close()
    if task := producer._sender.sender_task:
        while task.cancel():  # it catches a cancellation in order to wait for its own subtasks
            await asyncio.sleep(0)


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """A failure also reaches futures that only aiokafka holds, and asyncio would report each."""
    return not (record.exc_info and isinstance(record.exc_info[1], errors.KafkaError))


logging.getLogger("asyncio").addFilter(_is_worth_logging)
