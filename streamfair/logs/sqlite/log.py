"""The `Log` protocol over a `Database`, which runs on a thread of its own."""

import asyncio
import sqlite3
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, TypeVar

from streamfair.errors import Damaged, Overloaded, Unavailable
from streamfair.events.parsing import EVENT_BYTES_MAX
from streamfair.logs.protocol import Batch, Commit, Page, Record, Span
from streamfair.logs.replies import Outcome, Replies
from streamfair.logs.sqlite.database import EVENT_COST_BYTES, Database
from streamfair.waiting import within

IDLE_SECONDS = 0.5
Result = TypeVar("Result")


class SqliteLog:
    """It has one partition, and the lock on the directory is the claim: it is its own `Claim`."""

    name = "events"
    homes = 1
    event_bytes_max = 2 * EVENT_BYTES_MAX

    def __init__(
        self, folder: Path, retain_bytes: int = 1 << 30, backlog_bytes_max: int = 1 << 28
    ) -> None:
        self.cursor = 0
        self.lag = 0
        self._folder = folder
        self._retain_bytes = retain_bytes
        self._backlog_bytes_max = backlog_bytes_max
        self._backlog_bytes = 0
        self._thread = ThreadPoolExecutor(1, "sqlite")
        self._replies = Replies()
        self._appended = asyncio.Event()
        self._committed = asyncio.Event()
        self._queued: list[Record] = []
        self._next_write: asyncio.Task[None] | None = None
        self._writing = asyncio.Lock()
        self._failing = False

    async def open(self) -> None:
        self._database = await self._run(Database, self._folder, self._retain_bytes)
        self._backlog_bytes = await self._run(self._database.backlog_bytes)

    async def close(self) -> None:
        if hasattr(self, "_database"):
            await self._run(self._database.close)
        self._thread.shutdown()

    async def check(self) -> None:
        if self._failing:
            await self._run(self._database.probe)
            self._failing = False

    def home(self, pool: str) -> int:
        return 0

    async def append(self, records: Sequence[Record]) -> None:
        """Senders that come while a write is under way share the next one, and its flush."""
        if self._backlog_bytes > self._backlog_bytes_max:
            raise Overloaded("too many events are waiting to be applied")
        self._queued += records
        self._next_write = self._next_write or asyncio.create_task(self._write_queued())
        await asyncio.shield(self._next_write)

    async def ask(self, events: Sequence[bytes], seconds: float) -> list[Outcome]:
        return await self._replies.ask(events, self.append, seconds)

    async def assignments(self) -> AsyncGenerator[frozenset[int], None]:
        yield frozenset([0])
        await asyncio.Event().wait()

    async def owners(self) -> dict[int, str]:
        return {}

    @asynccontextmanager
    async def claim(self, partition: int) -> AsyncIterator["SqliteLog"]:
        self.cursor = await self._run(self._database.end)
        yield self

    async def load(self) -> dict[str, bytes]:
        state = await self._run(self._database.state)
        if not state and (self.cursor or (await self.offsets()).start > 1):
            raise Damaged(f"the state in {self._folder} is gone though events have been applied")
        return state

    async def offsets(self) -> range:
        return await self._run(self._database.offsets)

    async def read(self, offset: int) -> Batch:
        self._appended.clear()
        records = await self._run(self._database.events, offset)
        if not records and await within(IDLE_SECONDS, self._appended):
            records = await self._run(self._database.events, offset)
        end = records[-1].offset + 1 if records else offset
        self.lag = (await self.offsets()).stop - end if len(records) > 1 else 0
        return Batch(records, end)

    async def commit(self, commit: Commit) -> None:
        self.cursor, done_bytes = await self._run(self._database.commit, commit)
        self._backlog_bytes -= done_bytes
        self._committed.set()
        self._committed = asyncio.Event()
        for token, lines in commit.replies.items():
            self._replies.deliver(token, lines)

    async def changes(
        self, spans: Mapping[int, Span], pool: str | None = None
    ) -> AsyncGenerator[Page, None]:
        cursor, end = spans[0]
        while end is None or cursor < end:
            if end is None and cursor >= self.cursor:
                await within(IDLE_SECONDS, self._committed)
            until = max(cursor, self.cursor) if end is None else end
            page = await self._run(self._database.changes, cursor, until, pool)
            cursor = page.cursor
            yield page

    async def changes_ends(self) -> dict[int, int]:
        return {0: await self._run(self._database.end)}

    async def rejects(self, count: int) -> list[bytes]:
        return await self._run(self._database.rejects, count)

    async def _write_queued(self) -> None:
        async with self._writing:
            records, self._queued, self._next_write = self._queued, [], None
            await self._run(self._database.append, records)
        self._backlog_bytes += sum(len(r.value or b"") + EVENT_COST_BYTES for r in records)
        self._appended.set()

    async def _run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        except sqlite3.OperationalError as error:
            self._failing = True
            raise Unavailable(f"cannot use the log in {self._folder}: {error}") from error
        except sqlite3.DatabaseError as error:
            raise Damaged(f"the log in {self._folder} is damaged: {error}") from error
