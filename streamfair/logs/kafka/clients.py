"""Connections and producers with safe settings, a deadline on everything, and plain errors."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from typing import Any, TypeVar

from aiokafka import AIOKafkaProducer, errors

from streamfair.errors import Refused, StreamfairError, Unavailable
from streamfair.events.changes import RECORD_BYTES_MAX
from streamfair.logs.kafka.brokers import (
    RETRY_SECONDS,
    Brokers,
    NoAnswer,
    attach_producer,
    discard_producer,
)
from streamfair.logs.kafka.cluster import Cluster
from streamfair.logs.kafka.tokens import NoToken
from streamfair.logs.protocol import Headers

REQUEST_SECONDS = 30

Outgoing = tuple[bytes | None, bytes | None, Headers]
"""Key, value and headers."""
Result = TypeVar("Result")

_DENIED_RESOURCES = {
    errors.TopicAuthorizationFailedError: "topic",
    errors.GroupAuthorizationFailedError: "group",
    errors.TransactionalIdAuthorizationFailed: "transactional id",
    errors.ClusterAuthorizationFailedError: "any topic",
}


@asynccontextmanager
async def deadline(doing: str, seconds: float | None = REQUEST_SECONDS) -> AsyncIterator[None]:
    """aiokafka retries for ever and fails in many ways. All of them become `Unavailable`."""
    try:
        async with asyncio.timeout(seconds) as timeout:
            yield
    except StreamfairError:
        raise
    except Exception as error:
        if timeout.expired():
            raise Unavailable(f"Kafka did not answer in {seconds:g} s while {doing}") from None
        raise _explained(error, doing) from error


async def retried(attempt: Callable[[], Awaitable[Result]], brokers: Brokers) -> Result:
    """Try until it works or fails for good. Call it under a `deadline`."""
    while True:
        try:
            return await attempt()
        except errors.KafkaError as error:
            if not error.retriable:
                raise
        brokers.force_metadata_update()
        await asyncio.sleep(RETRY_SECONDS)


def check(code: int, *about: str) -> None:
    """Raise the error that an answer's code stands for."""
    if code:
        raise errors.for_code(code)(*about)


def denied(resource: str, doing: str) -> Refused:
    return Refused(f"Kafka denies access to {resource} while {doing}; see 'ACLs' in docs/kafka.md")


@asynccontextmanager
async def connected(cluster: Cluster, *topics: str, **settings: Any) -> AsyncIterator[Brokers]:
    """Connections to the cluster, which keep track of the leaders of these topics."""
    brokers = Brokers(cluster, topics, **settings)
    try:
        try:
            await brokers.bootstrap()
        except NoAnswer as no_answer:
            raise _unreachable(cluster, no_answer) from None
        yield brokers
    finally:
        await brokers.close()


@asynccontextmanager
async def producer(
    cluster: Cluster,
    *topics: str,
    transactional_id: str | None = None,
    seconds: float = REQUEST_SECONDS,
) -> AsyncIterator[Any]:
    """`seconds` is the deadline of its writes. Neither it nor the broker gives up before that."""
    sender = AIOKafkaProducer(
        acks="all",
        enable_idempotence=True,
        transactional_id=transactional_id,
        transaction_timeout_ms=int(1000 * seconds),
        request_timeout_ms=int(1000 * seconds),
        max_batch_size=RECORD_BYTES_MAX,
        retry_backoff_ms=10,  # a broker often says "not yet" to transactions that come close
    )
    attach_producer(sender, Brokers(cluster, topics))
    try:
        # A transactional one also waits for its predecessor's transaction to be settled.
        async with deadline("starting to write"):
            try:
                await sender.start()
            except NoAnswer as no_answer:
                raise _unreachable(cluster, no_answer) from None
            except errors.InvalidTransactionTimeout:
                raise StreamfairError(
                    f"Kafka refuses transactions of {seconds:g} s; raise the brokers' "
                    f"transaction.max.timeout.ms to {1000 * seconds:g} or more"
                ) from None
        yield sender
    finally:
        await discard_producer(sender)


async def write(
    sender: Any,
    records: dict[tuple[str, int], Iterable[Outgoing]],
    on_progress: Callable[[], None] = lambda: None,
) -> dict[Any, int]:
    """Send records to topic partitions, and return the offset at which each now ends.

    Call it under a `deadline`. Every acknowledgement is awaited, because aiokafka would commit a
    transaction in which a send failed.
    """
    sent: list[tuple[tuple[str, int], int, asyncio.Future[Any]]] = []
    for place, outgoing in records.items():
        for batch in _batches(sender, outgoing):
            future = await sender.send_batch(batch, place[0], partition=place[1])
            sent.append((place, batch.record_count(), future))
            on_progress()
    return {place: (await future).offset + count for place, count, future in sent}


def _batches(sender: Any, records: Iterable[Outgoing]) -> Iterable[Any]:
    """Batches within `max_batch_size`, but for one that holds a single larger record."""
    batch = sender.create_batch()
    for key, value, headers in records:
        if batch.append(timestamp=None, key=key, value=value, headers=[*headers]) is None:
            yield batch
            batch = sender.create_batch()
            batch.append(timestamp=None, key=key, value=value, headers=[*headers])
    if batch.record_count():
        yield batch


def _explained(error: BaseException, doing: str) -> Unavailable:
    """The producer wraps what it does not expect, so look for the first cause."""
    while type(error) is errors.KafkaError and error.__cause__:
        error = error.__cause__
    if kind := _DENIED_RESOURCES.get(type(error)):
        names = (", ".join(sorted(one)) if isinstance(one, set) else one for one in error.args)
        return denied(" ".join([kind, *names]), doing)
    return Unavailable(f"Kafka failed while {doing}: {error!r}")


def _unreachable(cluster: Cluster, no_answer: NoAnswer) -> Unavailable:
    for error in no_answer.args:
        if failure := login_failure(cluster, error):
            return failure
    return Unavailable(
        f"cannot reach Kafka at {cluster.hosts}; check the address, "
        "and whether it needs TLS or SASL"
    )


def login_failure(cluster: Cluster, error: Exception | None) -> Unavailable | None:
    """What to tell the user, if this error in connecting came from TLS or SASL."""
    kafka = f"Kafka at {cluster.hosts}"
    if isinstance(error, NoToken):
        return error
    if isinstance(error, errors.SaslAuthenticationFailed):
        if cluster.token:
            return Refused(f"{kafka} refused the token: {error.args[0]}")
        return Refused(
            f"{kafka} refused the password of {cluster.username!r} ({cluster.mechanism})"
        )
    if isinstance(error, errors.UnsupportedSaslMechanismError | errors.IllegalSaslStateError):
        return Refused(f"{kafka} does not take SASL {cluster.mechanism} on this port")
    if isinstance(error, ssl.SSLCertVerificationError):
        return Refused(f"{kafka} is not trusted: {error.verify_message}; see --kafka-ca")
    return None
