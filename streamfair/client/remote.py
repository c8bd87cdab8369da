"""The client of a running service, the same over HTTP and Kafka."""

import asyncio
import os
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Iterable, Iterator, Sequence
from contextlib import aclosing, asynccontextmanager, suppress
from functools import partial
from typing import Self

import orjson

from streamfair.client.messages import Change, Event, Outcome, encode
from streamfair.client.mirror import Mirror
from streamfair.client.remote_pool import RemotePool
from streamfair.client.transport import Document, Place, Transport
from streamfair.errors import BadInput, Gone, NotFound, Refused, Unavailable
from streamfair.events.changes import Joiner
from streamfair.events.parsing import DEFAULT_POOL, pool_of
from streamfair.events.rejections import near_miss
from streamfair.logs.kafka.cluster import Cluster
from streamfair.waiting import Backoff

DEFAULT_URL = "http://127.0.0.1:8420"
REQUEST_BYTES = 1 << 20


class Client:
    """Use it as `async with Client(url) as client`, or with `kafka=` in place of the URL.

    The token defaults to `STREAMFAIR_TOKEN`. Every failure is a `StreamfairError`.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        token: str | None = None,
        kafka: str | Cluster | None = None,
    ) -> None:
        self._transport: Transport
        self._on_kafka = kafka is not None
        if kafka is None:
            from streamfair.client.http import HttpTransport

            token = token or os.environ.get("STREAMFAIR_TOKEN")
            self._transport = HttpTransport(url or DEFAULT_URL, token)
        elif url is None:
            from streamfair.client.kafka import KafkaTransport

            self._transport = KafkaTransport(Cluster(kafka) if isinstance(kafka, str) else kafka)
        else:
            raise BadInput("give the service's URL or Kafka's brokers, not both")

    async def __aenter__(self) -> Self:
        await self._transport.open()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._transport.close()

    async def send(self, *events: Event) -> None:
        """Store events, in order. On return they are durable, though perhaps not applied yet."""
        for batch in _batches(events):
            await self._transport.store(batch)

    async def ask(self, *events: Event) -> list[Outcome]:
        """Store events, and wait for what becomes of each."""
        answers = [one for batch in _batches(events) for one in await self._transport.ask(batch)]
        return list(map(Outcome.read, answers))

    async def preview(self, *events: Event) -> list[Outcome]:
        """What `ask` would answer now. Nothing is stored, and the right to read is enough."""
        encoded = list(map(encode, events))
        names = list(map(pool_of, encoded))
        # An event whose pool cannot be told is rejected by any pool, so it goes with the first.
        first = next(filter(None, names), DEFAULT_POOL)
        places: dict[str, list[int]] = {}
        for at, name in enumerate(names):
            places.setdefault(name or first, []).append(at)
        outcomes: dict[int, Outcome] = {}
        for name, own in places.items():
            answers = await self._preview_of(name, [encoded[at] for at in own])
            outcomes.update(zip(own, answers, strict=True))
        return [outcomes[at] for at in range(len(encoded))]

    def pool(self, name: str) -> RemotePool:
        """Typed methods for that pool's events. It need not be open yet."""
        return RemotePool(name, self.ask, partial(self._preview_of, name))

    async def pools(self) -> list[Document]:
        return await self._transport.pools()

    async def allocation(self, pool: str) -> Document:
        """The pool's `agents`, `owners`, `holders`, `waiting` and `unfair`, as of its `seq`."""
        return await self._with_suggestion(pool, self._transport.allocation(pool))

    async def explain(self, pool: str, agent: str) -> Document:
        return await self._with_suggestion(pool, self._transport.explain(pool, agent))

    async def explain_item(self, pool: str, item: str) -> Document:
        return await self._with_suggestion(pool, self._transport.explain_item(pool, item))

    async def export(self, pool: str) -> bytes:
        """The pool as a file for `streamfair snapshot import`."""
        return await self._transport.export(pool)

    async def changes(
        self, pool: str | None = None, *, after: int | None = None, follow: bool = True
    ) -> AsyncGenerator[Change, None]:
        """Yield whole changes, once each: of one pool until it closes, or of all pools.

        Following waits for the pool to open and resumes after any break. Raises `Gone` if the
        next change is no longer held; `mirror` starts from the present instead.
        """
        joiner = Joiner()
        async with aclosing(self.records(pool, after=after, follow=follow)) as batches:
            async for records in batches:
                for record in records:
                    if whole := joiner.feed(orjson.loads(record)):
                        yield Change.read(whole)

    def records(
        self, pool: str | None = None, *, after: int | None = None, follow: bool = True
    ) -> AsyncGenerator[Sequence[bytes], None]:
        """Like `changes`, but the records as they were published, in batches."""
        if pool is None and after is not None:
            raise BadInput("'after' counts one pool's changes; name the pool")
        place = Place(pool, after)
        return self._resuming(place) if follow else self._transport.records(place, follow=False)

    @asynccontextmanager
    async def mirror(self, pool: str) -> AsyncIterator[Mirror]:
        """A `Mirror` that holds the pool's present state and stays current until the block ends."""
        mirror = Mirror(pool)
        place = await self._load(mirror)

        async def keep() -> None:
            async for _ in self._mirrored(mirror, place):
                pass

        try:
            async with asyncio.TaskGroup() as tasks:
                keeping = tasks.create_task(keep())
                yield mirror
                keeping.cancel()
        except BaseExceptionGroup as group:
            raise group.exceptions[0] from None

    async def follow(self, mirror: Mirror) -> AsyncGenerator[Change, None]:
        """Load the mirror, then yield each change once it is applied, for ever.

        If changes expire before they are read, the mirror is loaded again and they are skipped.
        """
        async with aclosing(self._mirrored(mirror, await self._load(mirror))) as changes:
            async for change in changes:
                yield change

    async def _preview_of(self, pool: str, events: Sequence[Event]) -> list[Outcome]:
        """All in one request, since each event must meet the copy as those before left it."""
        answers = await self._transport.preview(pool, list(map(encode, events))) if events else []
        return list(map(Outcome.read, answers))

    async def _with_suggestion(self, pool: str, look: Awaitable[Document]) -> Document:
        """Over Kafka there is no service to say which pool may have been meant."""
        try:
            return await look
        except NotFound as error:
            if not self._on_kafka or str(error) != f"there is no pool {pool!r}":
                raise
            names = (one["pool"] for one in await self.pools())
            raise NotFound(f"{error}{near_miss(pool, names)}") from None

    async def _load(self, mirror: Mirror) -> Place | None:
        try:
            allocation = await self._transport.allocation(mirror.pool)
        except NotFound:
            if mirror.seq >= 0:
                mirror.clear()
                mirror.closed = True
            return None
        mirror.load(allocation)
        return Place(mirror.pool, allocation["seq"], allocation["epoch"])

    async def _mirrored(self, mirror: Mirror, place: Place | None) -> AsyncGenerator[Change, None]:
        backoff = Backoff(0.1, 1)
        while True:
            if place is not None:
                with suppress(Gone):
                    async with aclosing(self._resuming(place, answered=True)) as batches:
                        async for records in batches:
                            for change in filter(None, map(mirror.apply, records)):
                                yield change
            await asyncio.sleep(backoff.next_seconds())
            try:
                place = await self._load(mirror)
            except Refused:
                raise
            except Unavailable:
                place = None

    async def _resuming(
        self, place: Place, answered: bool = False
    ) -> AsyncGenerator[Sequence[bytes], None]:
        """Follow through breaks. If the service has never answered, the address is taken to be
        wrong, and the error is raised.
        """
        backoff = Backoff(0.1, 2)
        while True:
            try:
                async with aclosing(self._transport.records(place, follow=True)) as batches:
                    async for records in batches:
                        answered = True
                        backoff.reset()
                        yield records
                return
            except NotFound as error:
                if place.epoch is not None:
                    raise Gone(str(error)) from None
                answered = True
            except Unavailable as error:
                if isinstance(error, Refused) or not answered:
                    raise
            await asyncio.sleep(backoff.next_seconds())


def _batches(events: Iterable[Event]) -> Iterator[list[bytes]]:
    batch: list[bytes] = []
    size = 0
    for event in map(encode, events):
        if batch and size + len(event) > REQUEST_BYTES:
            yield batch
            batch, size = [], 0
        batch.append(event)
        size += len(event)
    if batch:
        yield batch
