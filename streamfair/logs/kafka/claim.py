"""One partition's reader and transactional writer."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, closing
from typing import Any

from streamfair.errors import Unavailable
from streamfair.events import record_keys
from streamfair.events.parsing import pool_of
from streamfair.logs.kafka import clients, reading, topics
from streamfair.logs.kafka.brokers import Brokers
from streamfair.logs.kafka.clients import Outgoing
from streamfair.logs.kafka.cluster import Cluster
from streamfair.logs.kafka.topics import TopicLayout
from streamfair.logs.protocol import Batch, Commit, Record, bundled
from streamfair.waiting import abandon

TRANSACTION_SECONDS = 60
"""After this long the broker aborts a transaction, and we stop waiting for it."""
FORWARDED_HEADER = "streamfair-forwarded"
"""On a forwarded event: `partition:offset` of the original."""


class KafkaClaim:
    """A partition added after the first start holds no pool. It only forwards, and keeps its
    position in the state of partition `partition % homes`."""

    def __init__(
        self,
        cluster: Cluster,
        layout: TopicLayout,
        partition: int,
        producer: Any,
        brokers: Brokers,
        on_commit: Callable[[int, int], None],
    ) -> None:
        self.cursor = 0
        self.lag = 0
        self.waiting_since: float | None = None
        """When the commit that is under way last made progress; None between commits."""
        self._cluster = cluster
        self._layout = layout
        self._partition = partition
        self._state_partition = partition % layout.homes
        self._producer = producer
        self._brokers = brokers
        self._on_commit = on_commit
        self._fetching: asyncio.Task[list[reading.Fetched]] | None = None

    async def load(self) -> dict[str, bytes]:
        brokers, names, at = self._brokers, self._cluster.topics, self._state_partition
        end = (await reading.confirmed_bounds(brokers, names.state, at)).stop
        state = await reading.read_state(brokers, names.state, at, end, f"{self._partition}/")
        if at == self._partition:
            changes = await reading.confirmed_bounds(brokers, names.changes, at)
            self.cursor = changes.stop
            # Changes were committed if some are held, or if retention has removed some.
            if not state and (changes.start or await reading.first(brokers, names.changes, at)):
                raise topics.lost_state(self._cluster)
        return state

    async def offsets(self) -> range:
        events = self._cluster.topics.events
        return await reading.confirmed_bounds(self._brokers, events, self._partition)

    async def read(self, offset: int) -> Batch:
        self._fetching = fetching = self._fetching or self._fetch(offset)
        await asyncio.wait([fetching], timeout=reading.IDLE_SECONDS)
        if not fetching.done():
            return Batch([], offset, answered=False)
        self._fetching = None
        for fetched in fetching.result():
            if fetched.after_gap:
                raise Unavailable(f"{self._cluster.topics.events} no longer holds offset {offset}")
            self.lag = fetched.beyond
            # With no backlog, a fetch made now would be stale after the commit.
            self._fetching = self._fetch(fetched.end) if self.lag else None
            return Batch(fetched.records, fetched.end)
        return Batch([], offset, answered=False)

    async def commit(self, commit: Commit) -> None:
        self._note_progress()
        async with clients.deadline("committing", TRANSACTION_SECONDS):
            await self._producer.begin_transaction()
            ends = await clients.write(self._producer, self._records(commit), self._note_progress)
            await self._producer.commit_transaction()
        self.waiting_since = None
        self.cursor = ends.get((self._cluster.topics.changes, self._partition), self.cursor)
        self._on_commit(self._partition, commit.offset)

    def close(self) -> None:
        if self._fetching:
            abandon(self._fetching)

    def _fetch(self, offset: int) -> asyncio.Task[list[reading.Fetched]]:
        events = self._cluster.topics.events
        return asyncio.create_task(reading.fetch(self._brokers, events, {self._partition: offset}))

    def _note_progress(self) -> None:
        self.waiting_since = time.monotonic()

    def _records(self, commit: Commit) -> dict[tuple[str, int], Iterable[Outgoing]]:
        names, partition = self._cluster.topics, self._partition
        forwards: dict[tuple[str, int], list[Outgoing]] = {}
        for home, record in commit.forwards:
            forwards.setdefault((names.events, home), []).append(self._forwarded(record))
        rejects_partition = partition % self._layout.partitions[names.rejects]
        return {
            (names.changes, partition): (
                (key, record, ())
                for pool, records in commit.changes.items()
                for key in [pool.encode()]
                for record in records
            ),
            (names.rejects, rejects_partition): ((None, record, ()) for record in commit.rejects),
            (names.replies, 0): (
                (token, value, ())
                for token, lines in commit.replies.items()
                for value in bundled(lines)
            ),
            (names.state, self._state_partition): (
                (key.encode(), value, ()) for key, value in commit.state.items()
            ),
            **forwards,
        }

    def _forwarded(self, record: Record) -> Outgoing:
        """Header names that are not UTF-8 have grown in decoding. If the record no longer fits,
        those headers are dropped.
        """
        headers = record.headers
        size = sum(len(name.encode()) + len(value or b"") + 8 for name, value in headers)
        if size + len(record.key or b"") + len(record.value or b"") > self._layout.event_bytes_max:
            headers = [header for header in headers if header[0].isascii()]
        origin = (FORWARDED_HEADER, b"%d:%d" % (self._partition, record.offset))
        return self._forwarded_key(record), record.value, [*headers, origin]

    def _forwarded_key(self, record: Record) -> bytes | None:
        """A wrapped key first goes to the home of the pool that it would name as it is written.

        If it leaves that partition there is no such pool, and it goes on unwrapped. Otherwise the
        next partition would send it back.
        """
        key, home = record.key, self._layout.home
        if not key or key[0] not in record_keys.FIRST_BYTES:
            return key
        pool = pool_of(record.value, key, lambda name: home(name) != self._partition)
        return pool.encode() if pool else key


@asynccontextmanager
async def claim(
    cluster: Cluster, layout: TopicLayout, partition: int, on_commit: Callable[[int, int], None]
) -> AsyncIterator[KafkaClaim]:
    """Starting the producer fences the last holder of its id and settles that one's transaction.

    aiokafka cannot fence by consumer generation, so the id belongs to the partition.
    """
    names, name = vars(cluster.topics).values(), cluster.transactional_id(partition)
    async with (
        clients.producer(
            cluster, *names, transactional_id=name, seconds=TRANSACTION_SECONDS
        ) as producer,
        clients.connected(cluster, *names) as brokers,
    ):
        with closing(KafkaClaim(cluster, layout, partition, producer, brokers, on_commit)) as held:
            yield held
