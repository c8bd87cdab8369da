"""The client's transport over Kafka. Reading needs no running instance."""

import asyncio
from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

from streamfair.client.transport import Document, Place
from streamfair.engine import Pool
from streamfair.errors import Damaged, NotFound
from streamfair.events.changes import is_last
from streamfair.logs import preview
from streamfair.logs.following import Bookmark, Cursors, pool_records
from streamfair.logs.kafka.cluster import Cluster
from streamfair.logs.kafka.log import KafkaLog
from streamfair.logs.protocol import Record
from streamfair.state import archive
from streamfair.state.change_index import ChangeIndex
from streamfair.state.recovery import recover
from streamfair.state.store import Store
from streamfair.views.allocation import allocation, summary
from streamfair.views.explanation import explain, explain_item

WAIT_SECONDS = 30
READ_ATTEMPTS = 3


class KafkaTransport:
    def __init__(self, cluster: Cluster) -> None:
        self._log = KafkaLog(cluster)

    async def open(self) -> None:
        await self._log.open()

    async def close(self) -> None:
        await self._log.close()

    async def store(self, events: Sequence[bytes]) -> None:
        await self._log.append([Record(event) for event in events])

    async def ask(self, events: Sequence[bytes]) -> list[Document]:
        return await self._log.ask(events, WAIT_SECONDS)

    async def preview(self, pool: str, events: Sequence[bytes]) -> list[Document]:
        _, found = await self._partition(self._log.home(pool), pool, deciding=True)
        copy = await asyncio.to_thread(preview.copy_of, found[0] if found else None)
        return await asyncio.to_thread(list, preview.outcomes(pool, copy, events))

    async def pools(self) -> list[Document]:
        summaries = []
        for partition in range(self._log.homes):
            _, pools = await self._partition(partition)
            summaries += [summary(pool) for pool in pools if not pool.closed]
        return sorted(summaries, key=lambda pool: pool["pool"])

    async def allocation(self, pool: str) -> Document:
        found, index = await self._pool(pool)
        return {**allocation(found), "epoch": index.epoch}

    async def explain(self, pool: str, agent: str) -> Document:
        return explain((await self._pool(pool))[0], agent)

    async def explain_item(self, pool: str, item: str) -> Document:
        return explain_item((await self._pool(pool))[0], item)

    async def export(self, pool: str) -> bytes:
        return b"".join(archive.export((await self._pool(pool, deciding=True))[0]))

    def records(self, place: Place, follow: bool) -> AsyncGenerator[Sequence[bytes], None]:
        if place.pool is None:
            return self._records_of_all(place, follow)
        return self._records_of(place.pool, place, follow)

    async def _records_of_all(
        self, place: Place, follow: bool
    ) -> AsyncGenerator[Sequence[bytes], None]:
        cursors = Cursors.parse(place.cursors, self._log.homes)
        async with aclosing(cursors.read(self._log, follow)) as batches:
            async for records in batches:
                place.cursors = str(cursors)
                yield records

    async def _records_of(
        self, name: str, place: Place, follow: bool
    ) -> AsyncGenerator[Sequence[bytes], None]:
        partition = self._log.home(name)
        pool, index = await self._pool(name, or_closed=True)
        now = (await self._log.changes_ends())[partition]
        bookmark = Bookmark.after(place.seq, place.epoch, pool, index, now)
        if bookmark.ended:
            return
        # The log has gone on since the state was read, so even one who has caught up looks back.
        start = index.cursor_before(bookmark.next_seq)
        place.epoch = bookmark.epoch
        pages = self._log.changes({partition: (start, None if follow else now)}, name)
        held: list[bytes] = []
        async with aclosing(pool_records(bookmark, pages)) as batches:
            async for records in batches:
                held += records
                if not held or is_last(held[-1]):
                    place.seq = bookmark.next_seq - 1
                    yield held
                    held = []

    async def _pool(
        self, name: str, *, or_closed: bool = False, deciding: bool = False
    ) -> tuple[Pool, ChangeIndex]:
        store, pools = await self._partition(self._log.home(name), name, deciding)
        if not pools or (pools[0].closed and not or_closed):
            raise NotFound(f"pool {name!r} is closed" if pools else f"there is no pool {name!r}")
        return pools[0], store.pools[name].index

    async def _partition(
        self, partition: int, only: str | None = None, deciding: bool = False
    ) -> tuple[Store, list[Pool]]:
        """Compaction during a read can remove parts of the state. That fails the checksums, and
        we read again.
        """
        attempts = 0
        while True:
            state = await self._log.peek(partition)
            try:
                return await asyncio.to_thread(recover, partition, state, only, deciding=deciding)
            except Damaged:
                if (attempts := attempts + 1) == READ_ATTEMPTS:
                    raise
