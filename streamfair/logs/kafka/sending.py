"""Putting events on the topic, and reading their outcomes from the replies topic."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack, aclosing, suppress
from functools import lru_cache
from typing import Any

from streamfair.errors import BadInput, Unavailable
from streamfair.events.parsing import pool_of
from streamfair.logs.kafka import clients, reading
from streamfair.logs.kafka.brokers import Brokers
from streamfair.logs.kafka.cluster import Cluster
from streamfair.logs.kafka.topics import TopicLayout
from streamfair.logs.protocol import Record
from streamfair.logs.replies import Outcome, Replies

_ROUTED_AT_ONCE_MAX = 1000
"""More events are routed on a thread, so as not to hold up the event loop and the heartbeats."""


class Sender:
    """Connects when first used, and again after any failure."""

    def __init__(self, brokers: Brokers, cluster: Cluster, layout: TopicLayout) -> None:
        self._brokers = brokers
        self._cluster = cluster
        self._layout = layout
        self._home = lru_cache(10_000)(layout.home)
        self._connection = AsyncExitStack()
        self._connecting = asyncio.Lock()
        self._producer: Any = None
        self._replies = Replies()
        self._listening: asyncio.Task[None] | None = None

    async def append(self, records: Sequence[Record]) -> None:
        if len(records) > _ROUTED_AT_ONCE_MAX:
            routed = await asyncio.to_thread(self._route, records)
        else:
            routed = self._route(records)
        async with clients.deadline("starting to write"), self._connecting:
            if self._producer is None:
                starting = clients.producer(self._cluster, self._cluster.topics.events)
                self._producer = await self._connection.enter_async_context(starting)
            producer = self._producer
        try:
            async with clients.deadline("storing events"):
                await clients.write(producer, routed)
        except Unavailable:
            async with self._connecting:
                if self._producer is producer:
                    self._producer = None
                    await self._connection.aclose()
            raise

    async def ask(self, events: Sequence[bytes], seconds: float) -> list[Outcome]:
        if self._listening is None:
            replies = self._cluster.topics.replies
            end = (await reading.bounds(self._brokers, replies, [0]))[0].stop
            # Finding the end takes only the right to describe. Fail now if reading is denied.
            await reading.fetch(self._brokers, replies, {0: end}, wait_ms=0)
            self._listening = self._listening or asyncio.create_task(self._listen(end))
        return await self._replies.ask(events, self.append, seconds)

    async def close(self) -> None:
        if self._listening:
            self._listening.cancel()
            await asyncio.wait([self._listening])
        await self._connection.aclose()

    def _route(self, records: Sequence[Record]) -> dict[tuple[str, int], Any]:
        routed: dict[tuple[str, int], Any] = {}
        for record in records:
            if len(record.value or b"") > self._layout.event_bytes_max:
                raise BadInput(f"an event is too large for topic {self._cluster.topics.events}")
            pool = pool_of(record.value, record.key)
            place = (self._cluster.topics.events, 0 if pool is None else self._home(pool))
            key = record.key if pool is None else pool.encode()
            routed.setdefault(place, []).append((key, record.value, record.headers))
        return routed

    async def _listen(self, offset: int) -> None:
        topic = self._cluster.topics.replies
        while True:
            with suppress(Unavailable):
                async with (
                    clients.connected(self._cluster, topic) as brokers,
                    aclosing(reading.read(brokers, topic, {0: (offset, None)})) as replies,
                ):
                    async for fetched in replies:
                        for record in fetched.records:
                            self._replies.deliver(record.key, (record.value or b"").split(b"\n"))
                        offset = fetched.end
            await asyncio.sleep(1)
