"""Whole topics as they stand, for `replay` and `verify`. Nothing is written to the cluster."""

import asyncio
import re
from collections import defaultdict
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing
from functools import lru_cache
from typing import TypeVar

from streamfair.events.parsing import pool_of
from streamfair.logs.deliveries import Deliveries
from streamfair.logs.kafka import clients, reading, topics
from streamfair.logs.kafka.claim import FORWARDED_HEADER
from streamfair.logs.kafka.cluster import Cluster
from streamfair.logs.protocol import Record

Entry = TypeVar("Entry")
_ORIGIN = re.compile(rb"(\d{1,10}):(\d{1,19})")


class History:
    """Reads up to where the topics ended when it was made. It blocks, and runs its own loop."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        asyncio.run(self._find_ends())

    @property
    def truncated(self) -> bool:
        """Whether retention has removed any events."""
        return any(held.start > 0 for held in self._events.values())

    def events(self) -> Iterator[tuple[int, Record]]:
        """Each event once, with its partition, in the order in which the service applies them.

        An event away from its home counts where it was forwarded to, or, if it has not been
        forwarded yet, after all the others.
        """
        topic, home = self._cluster.topics.events, lru_cache(10_000)(self._layout.home)

        def is_misrouted(partition: int, record: Record) -> bool:
            pool = pool_of(record.value, record.key)
            return pool is not None and home(pool) != partition

        misrouted_end: dict[int, int] = {}
        forwarded_end: dict[int, int] = {}
        deliveries: defaultdict[int, Deliveries] = defaultdict(Deliveries)
        for partition, record in self._read(topic, self._events):
            if deliveries[partition].has(record):
                continue
            deliveries[partition].add(record)
            if is_misrouted(partition, record):
                misrouted_end[partition] = record.offset + 1
                continue
            if found := _ORIGIN.fullmatch(dict(record.headers).get(FORWARDED_HEADER) or b""):
                origin, offset = map(int, found.groups())
                forwarded_end[origin] = max(offset + 1, forwarded_end.get(origin, 0))
            yield partition, record
        waiting = {at: range(forwarded_end.get(at, 0), end) for at, end in misrouted_end.items()}
        yield from (pair for pair in self._read(topic, waiting) if is_misrouted(*pair))

    def changes(self) -> Iterator[tuple[int, Record]]:
        if (topic := self._cluster.topics.changes) in self._layout.denied:
            raise clients.denied(f"topic {topic}", "reading it")
        return self._read(topic, self._changes)

    async def _find_ends(self) -> None:
        names = self._cluster.topics
        async with clients.connected(self._cluster, *vars(names).values()) as brokers:
            self._layout = layout = await topics.discover(brokers, self._cluster)
            # Changes first, so that none is read whose event is not.
            self._changes, self._events = [
                await reading.bounds(brokers, topic, range(count), committed=True)
                for topic in (names.changes, names.events)
                for count in [layout.partitions.get(topic, 0)]
            ]

    def _read(self, topic: str, held: dict[int, range]) -> Iterator[tuple[int, Record]]:
        for fetched in _blocking(self._fetches(topic, held)):
            for record in fetched.records:
                yield fetched.partition, record

    async def _fetches(
        self, topic: str, held: dict[int, range]
    ) -> AsyncGenerator[reading.Fetched, None]:
        async with clients.connected(self._cluster, topic) as brokers:
            for partition, offsets in held.items():
                span = {partition: (offsets.start, offsets.stop)}
                async with aclosing(reading.read(brokers, topic, span)) as fetches:
                    async for fetched in fetches:
                        yield fetched


def _blocking(source: AsyncGenerator[Entry, None]) -> Iterator[Entry]:
    async def advance() -> Entry | None:
        return await anext(source, None)

    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        while (entry := runner.run(advance())) is not None:
            yield entry
