"""Whole topics as they stand, for `replay` and `verify`. Nothing is written to the cluster."""

import asyncio
import re
from collections import defaultdict
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing
from functools import lru_cache
from typing import TypeVar

from streamfair.events import record_keys
from streamfair.events.envelopes import unwrap, with_field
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
        self._pools: set[bytes | None] | None = None
        asyncio.run(self._find_ends())
        self._home = lru_cache(10_000)(self._layout.home)

    @property
    def truncated(self) -> bool:
        """Whether retention has removed any events."""
        return any(held.start > 0 for held in self._events.values())

    def events(self) -> Iterator[tuple[int, Record]]:
        """Each event once, with its partition, in the order in which the service applies them.

        An event away from its home counts where it was forwarded to, or, if it has not been
        forwarded yet, after all the others.
        """
        topic = self._cluster.topics.events
        misrouted_end: dict[int, int] = {}
        forwarded_end: dict[int, int] = {}
        deliveries: defaultdict[int, Deliveries] = defaultdict(Deliveries)
        for partition, record in self._read(topic, self._events):
            if deliveries[partition].has(record):
                continue
            deliveries[partition].add(record)
            if found := _origin(record):
                origin, offset = map(int, found.groups())
                forwarded_end[origin] = max(offset + 1, forwarded_end.get(origin, 0))
            if self._is_misrouted(partition, record):
                misrouted_end[partition] = record.offset + 1
            else:
                yield partition, self._addressed(record)
        waiting = {at: range(forwarded_end.get(at, 0), end) for at, end in misrouted_end.items()}
        # A record with a wrapped key may be forwarded twice. Those that are halfway are older.
        for halfway in True, False:
            for partition, record in self._read(topic, waiting):
                if bool(_origin(record)) == halfway and self._is_misrouted(partition, record):
                    yield partition, self._addressed(record)

    def changes(self) -> Iterator[tuple[int, Record]]:
        if (topic := self._cluster.topics.changes) in self._layout.denied:
            raise clients.denied(f"topic {topic}", "reading it")
        return self._read(topic, self._changes)

    def _is_misrouted(self, partition: int, record: Record) -> bool:
        def keeps(name: str) -> bool:
            return self._home(name) != partition or self._has_changes(name)

        pool = pool_of(record.value, record.key, keeps)
        return pool is not None and self._home(pool) != partition

    def _addressed(self, record: Record) -> Record:
        """Where a pool is named like a wrapped key, the event says so: a new engine cannot know."""
        if record.key and record.key[0] in record_keys.FIRST_BYTES:
            pool = pool_of(record.value, record.key, self._has_changes)
            if pool and pool != pool_of(record.value, record.key):
                named = with_field(unwrap(record.value or b""), "pool", pool)
                return Record(named, record.key, record.headers, record.offset)
        return record

    def _has_changes(self, pool: str) -> bool:
        """The changes are read for this only once an event has a wrapped key."""
        if self._pools is None:
            self._pools = {record.key for _, record in self.changes()}
        return pool.encode() in self._pools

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


def _origin(record: Record) -> re.Match[bytes] | None:
    """The partition and the offset from which the record was last forwarded."""
    return _ORIGIN.fullmatch(dict(record.headers).get(FORWARDED_HEADER) or b"")


def _blocking(source: AsyncGenerator[Entry, None]) -> Iterator[Entry]:
    async def advance() -> Entry | None:
        return await anext(source, None)

    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        while (entry := runner.run(advance())) is not None:
            yield entry
