"""The `Log` protocol on Kafka."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Mapping, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from functools import partial

from streamfair.errors import StreamfairError
from streamfair.logs.kafka import clients, reading, topics
from streamfair.logs.kafka.claim import KafkaClaim, claim
from streamfair.logs.kafka.cluster import Cluster
from streamfair.logs.kafka.group import Membership
from streamfair.logs.kafka.health import Health
from streamfair.logs.kafka.sending import Sender
from streamfair.logs.protocol import Claim, Page, Places, Record, Span
from streamfair.logs.replies import Outcome

OWNERS_FRESH_SECONDS = 1.0

READERS_MAX = 8
TURN_SECONDS = 2.0
Reader = Callable[[Mapping[int, Span]], AsyncGenerator[Page, None]]


class KafkaLog:
    """The service passes `partitions`, and missing topics are then created. Clients do not."""

    homes: int
    event_bytes_max: int

    def __init__(
        self,
        cluster: Cluster,
        partitions: int | None = None,
        address: str = "",
        session_seconds: float = 6,
    ) -> None:
        self.name = cluster.topics.events
        self._cluster = cluster
        self._partitions = partitions
        self._membership = Membership(cluster, address, session_seconds)
        self._resources = AsyncExitStack()
        self._claims: dict[int, KafkaClaim] = {}
        self._reader_slots = ReaderSlots()
        self._reading_rejects = asyncio.Lock()
        self._owners: tuple[float, dict[int, str]] = (0.0, {})

    async def open(self) -> None:
        cluster = self._cluster
        async with AsyncExitStack() as opening:
            connecting = clients.connected(cluster, *vars(cluster.topics).values())
            self._brokers = brokers = await opening.enter_async_context(connecting)
            if self._partitions:
                self._layout = await topics.prepare(brokers, cluster, self._partitions)
            else:
                self._layout = await topics.discover(brokers, cluster)
                self._check_for_clients()
            self.homes, self.event_bytes_max = self._layout.homes, self._layout.event_bytes_max
            self._health = Health(brokers, cluster, self._layout)
            opening.callback(self._health.close)
            self._sender = Sender(brokers, cluster, self._layout)
            opening.push_async_callback(self._sender.close)
            self._resources = opening.pop_all()

    async def close(self) -> None:
        await self._resources.aclose()

    async def check(self) -> None:
        waiting_since = {at: held.waiting_since for at, held in self._claims.items()}
        await self._health.check(waiting_since, self._membership)

    def home(self, pool: str) -> int:
        return self._layout.home(pool)

    async def append(self, records: Sequence[Record]) -> None:
        await self._sender.append(records)

    async def ask(self, events: Sequence[bytes], seconds: float) -> list[Outcome]:
        return await self._sender.ask(events, seconds)

    def assignments(self) -> AsyncGenerator[frozenset[int], None]:
        return self._membership.assignments()

    async def owners(self) -> dict[int, str]:
        if time.monotonic() > self._owners[0]:
            owners = await self._membership.owners(self._brokers)
            self._owners = (time.monotonic() + OWNERS_FRESH_SECONDS, owners)
        return self._owners[1]

    @asynccontextmanager
    async def claim(self, partition: int) -> AsyncIterator[Claim]:
        await self._membership.confirm(partition)
        on_commit = self._membership.note_commit
        async with claim(self._cluster, self._layout, partition, on_commit) as held:
            self._claims[partition] = held
            try:
                yield held
            finally:
                self._claims.pop(partition, None)

    async def peek(self, partition: int) -> dict[str, bytes]:
        """A partition's committed state, without claiming it."""
        state = self._cluster.topics.state
        async with clients.connected(self._cluster, state) as brokers:
            held = (await reading.bounds(brokers, state, [partition], committed=True))[partition]
            return await reading.read_state(brokers, state, partition, held.stop, f"{partition}/")

    def changes(
        self, spans: Mapping[int, Span], pool: str | None = None
    ) -> AsyncGenerator[Page, None]:
        return self._reader_slots.read(partial(self._changes, pool=pool), spans)

    async def _changes(
        self, spans: Mapping[int, Span], pool: str | None
    ) -> AsyncGenerator[Page, None]:
        topic, wanted = self._cluster.topics.changes, None if pool is None else pool.encode()
        async with (
            clients.connected(self._cluster, topic) as brokers,
            aclosing(reading.read(brokers, topic, spans)) as fetches,
        ):
            async for fetched in fetches:
                changes: dict[str, list[bytes]] = {}
                places: dict[str, list[int]] = {}
                for record in fetched.records:
                    if record.key and wanted in (None, record.key) and _is_ours(record.value):
                        name = record.key.decode(errors="replace")
                        changes.setdefault(name, []).append(record.value)
                        places.setdefault(name, []).append(record.offset)
                yield Page(fetched.partition, changes, fetched.end, fetched.after_gap, places)

    def places(self, changes: Mapping[str, Sequence[bytes]], end: int) -> Places:
        """A partition has one writer, so the records of a commit have consecutive offsets."""
        offset, places = end - sum(map(len, changes.values())), {}
        for pool, records in changes.items():
            places[pool] = range(offset, offset := offset + len(records))
        return places

    async def changes_ends(self) -> dict[int, int]:
        held = await reading.bounds(self._brokers, self._cluster.topics.changes, range(self.homes))
        return {partition: offsets.stop for partition, offsets in held.items()}

    async def rejects(self, count: int) -> list[bytes]:
        topic = self._cluster.topics.rejects
        # One at a time, because each reading has connections of its own.
        async with self._reading_rejects, clients.connected(self._cluster, topic) as brokers:
            partitions = range(self._layout.partitions.get(topic, 1))
            held = await reading.bounds(brokers, topic, partitions, committed=True)
            # At worst, every record is followed by a transaction's marker.
            spans = {
                at: (max(offsets.start, offsets.stop - 2 * count), offsets.stop)
                for at, offsets in held.items()
            }
            latest = []
            async for fetched in reading.read(brokers, topic, spans):
                latest += [record for record in fetched.records if _is_ours(record.value)]
                latest = sorted(latest, key=lambda record: record.timestamp or 0)[-count:]
        return [record.value for record in latest]

    def _check_for_clients(self) -> None:
        """Every client needs the layout in the state. Other rights are missed only when used."""
        names, layout = self._cluster.topics, self._layout
        if names.state in layout.denied:
            raise clients.denied(f"topic {names.state}", "finding each pool's partition")
        if missing := set(vars(names).values()) - set(layout.partitions) - layout.denied:
            raise StreamfairError(f"Kafka has no topic {min(missing)}; start the service first")


def _is_ours(value: bytes | None) -> bool:
    """Somebody may have written to a topic of ours, as a test of the broker or by mistake."""
    return value is not None and value.startswith(b'{"v":')


class ReaderSlots:
    """Limits the readers of changes at one time, since each has its own connections and buffers."""

    def __init__(self) -> None:
        self._free = asyncio.Semaphore(READERS_MAX)
        self._waiting = 0

    @asynccontextmanager
    async def slot(self) -> AsyncIterator[None]:
        self._waiting += 1
        try:
            await self._free.acquire()
        finally:
            self._waiting -= 1
        try:
            yield
        finally:
            self._free.release()

    async def read(self, reader: Reader, spans: Mapping[int, Span]) -> AsyncGenerator[Page, None]:
        """The reader's pages. While others wait, it is closed now and then, and queues again.

        Reading with no end takes no slot, as it would never give it back. Share such a reader.
        """
        if any(end is None for _, end in spans.values()):
            async with aclosing(reader(spans)) as pages:
                async for page in pages:
                    yield page
            return
        rest = dict(spans)
        while True:
            async with self.slot(), aclosing(reader(dict(rest))) as pages:
                until = None
                async for page in pages:
                    start, end = rest[page.partition]
                    rest[page.partition] = (page.cursor, end)
                    if until is None and page.cursor > start:
                        until = time.monotonic() + TURN_SECONDS
                    yield page
                    if self._waiting and until is not None and time.monotonic() >= until:
                        break
                else:
                    return
