"""The embedded log: one SQLite file, in a directory that one process holds at a time."""

import asyncio
import sqlite3
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, TypeVar

import orjson
from filelock import FileLock, Timeout

from streamfair.engine.snapshot import UnknownFormat
from streamfair.errors import BadInput, Damaged, Overloaded, StreamfairError, Unavailable
from streamfair.events.parsing import EVENT_BYTES_MAX
from streamfair.logs.protocol import Batch, Commit, Page, Places, Record, Span, bundled
from streamfair.logs.replies import Outcome, Replies
from streamfair.waiting import within

FILE_NAME = "streamfair.db"
SCHEMA_VERSION = 1
"""The version of the tables. Each value in the state names its own format version."""
READ_BYTES = 2 << 20
EVENT_COST_BYTES = 64

# A cursor counts the bytes written to its table before the row, so retention is a subtraction.
_SCHEMA = f"""
BEGIN;
CREATE TABLE events (id INTEGER PRIMARY KEY AUTOINCREMENT, key BLOB, value BLOB, headers BLOB);
CREATE TABLE state (key TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE changes (cursor INTEGER PRIMARY KEY, pool TEXT NOT NULL, records BLOB NOT NULL);
CREATE INDEX changes_by_pool ON changes (pool, cursor);
CREATE TABLE rejects (cursor INTEGER PRIMARY KEY, pool TEXT, records BLOB NOT NULL);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""

IDLE_SECONDS = 0.25
Result = TypeVar("Result")


class Database:
    """The file and its tables. Every method blocks, and all must be called from one thread."""

    def __init__(self, folder: Path, retain_bytes: int) -> None:
        self._retain_bytes = retain_bytes
        self._lock = _lock(folder)
        try:
            self._sql = _connect(folder / FILE_NAME)
        except BaseException:
            self._lock.release()
            raise

    def close(self) -> None:
        self._sql.close()
        self._lock.release()

    def append(self, records: Iterable[Record]) -> None:
        rows = (
            (
                record.key,
                record.value,
                orjson.dumps([(name, value.decode()) for name, value in record.headers])
                if record.headers
                else None,
            )
            for record in records
        )
        with self._sql:
            self._sql.executemany("INSERT INTO events (key, value, headers) VALUES (?, ?, ?)", rows)

    def probe(self) -> None:
        """Write something that changes nothing, to learn whether writing works."""
        with self._sql:
            self._sql.execute("INSERT INTO state VALUES ('probe', zeroblob(65536))")
            self._sql.execute("DELETE FROM state WHERE key = 'probe'")

    def backlog_bytes(self, before: int = 2**63 - 1) -> int:
        query = "SELECT sum(coalesce(length(value), 0) + ?) FROM events WHERE id < ?"
        return self._number(query, EVENT_COST_BYTES, before)

    def offsets(self) -> range:
        end = self._number("SELECT seq FROM sqlite_sequence WHERE name = 'events'") + 1
        return range(self._number("SELECT min(id) FROM events") or end, end)

    def events(self, offset: int) -> list[Record]:
        records, size = [], 0
        query = "SELECT value, key, headers, id FROM events WHERE id >= ? ORDER BY id"
        for value, key, packed, number in self._sql.execute(query, [offset]):
            headers = packed and [(name, text.encode()) for name, text in orjson.loads(packed)]
            records.append(Record(value, key, headers or (), number))
            size += len(value or b"") + EVENT_COST_BYTES
            if size >= READ_BYTES:
                break
        return records

    def state(self) -> dict[str, bytes]:
        return dict(self._sql.execute("SELECT key, CAST(value AS BLOB) FROM state"))

    def commit(self, commit: Commit) -> tuple[int, int]:
        """Store it all at once. Return the changes' new end, and the bytes of backlog now done."""
        with self._sql:
            state = commit.state
            gone = [(key,) for key, value in state.items() if value is None]
            self._sql.executemany("DELETE FROM state WHERE key = ?", gone)
            kept = [(key, value) for key, value in state.items() if value is not None]
            self._sql.executemany("INSERT OR REPLACE INTO state VALUES (?, ?)", kept)
            done = self.backlog_bytes(before=commit.offset)
            self._sql.execute("DELETE FROM events WHERE id < ?", [commit.offset])
            if commit.rejects:
                self._extend("rejects", {"": commit.rejects}, self._retain_bytes // 8)
            return self._extend("changes", commit.changes, self._retain_bytes), done

    def end(self, table: str = "changes") -> int:
        query = f"SELECT cursor + length(records) FROM {table} ORDER BY cursor DESC LIMIT 1"
        return self._number(query)

    def changes(self, start: int, end: int, pool: str | None) -> Page:
        query = "SELECT cursor, pool, records FROM changes WHERE cursor >= ? AND cursor < ?"
        if pool is None:
            rows = self._sql.execute(f"{query} ORDER BY cursor", [start, end])
        else:
            rows = self._sql.execute(f"{query} AND pool = ? ORDER BY cursor", [start, end, pool])
        changes: dict[str, list[bytes]] = {}
        places: dict[str, list[int]] = {}
        size = 0
        for cursor, name, records in rows:
            if size >= READ_BYTES:
                end = cursor
                break
            changes.setdefault(name, []).extend(records.split(b"\n"))
            places.setdefault(name, []).extend(_places_in_row(cursor, records))
            size += len(records)
        after_gap = start < self._number("SELECT min(cursor) FROM changes")
        return Page(0, changes, end, after_gap, places)

    def rejects(self, count: int) -> list[bytes]:
        latest: list[bytes] = []
        for (records,) in self._sql.execute("SELECT records FROM rejects ORDER BY cursor DESC"):
            latest[:0] = records.split(b"\n")
            if len(latest) >= count:
                break
        return latest[-count:]

    def _extend(self, table: str, lines: dict[str, list[bytes]], retain_bytes: int) -> int:
        """Add rows, and drop those past retention. The new rows stay, so `end` is never lost."""
        start = end = self.end(table)
        rows = []
        for pool, records in lines.items():
            for value in bundled(records):
                rows.append((end, pool, value))
                end += len(value)
        if rows:
            expired = min(start, end - retain_bytes)
            self._sql.execute(f"DELETE FROM {table} WHERE cursor < ?", [expired])
            self._sql.executemany(f"INSERT INTO {table} VALUES (?, ?, ?)", rows)
        return end

    def _number(self, query: str, *parameters: object) -> int:
        row: Sequence[int | None] = self._sql.execute(query, parameters).fetchone() or [0]
        return row[0] or 0


def _places_in_row(cursor: int, records: bytes) -> range:
    return range(cursor, cursor + records.count(b"\n") + 1)


def _lock(folder: Path) -> FileLock:
    lock = FileLock(folder / "lock", thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise StreamfairError(
            f"another streamfair process is using {folder}; stop it, or pass another --data"
        ) from None
    except OSError as error:
        raise BadInput(f"cannot use {folder} for data: {error.strerror}") from None
    return lock


def _connect(path: Path) -> sqlite3.Connection:
    sql = sqlite3.connect(path)
    try:
        (version,) = sql.execute("PRAGMA user_version").fetchone()
        if version not in (0, SCHEMA_VERSION):
            raise Damaged(f"cannot open {path}: {UnknownFormat(version)}")
        if version == 0 and sql.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise Damaged(f"cannot open {path}: it is not a streamfair database")
        sql.execute("PRAGMA journal_mode = WAL")
        sql.execute("PRAGMA synchronous = FULL")
        sql.execute("PRAGMA fullfsync = ON")  # on macOS, a plain fsync stops at the drive's cache
        sql.execute(f"PRAGMA journal_size_limit = {16 << 20}")
        if version == 0:
            sql.executescript(_SCHEMA)
    except BaseException:
        sql.close()
        raise
    return sql


class SqliteLog:
    """The `Log` protocol over a `Database`, which runs on a thread of its own.

    There is one partition, and the directory's lock keeps other processes out, so this object
    serves as its own `Claim`.
    """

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

    def places(self, changes: Mapping[str, Sequence[bytes]], end: int) -> Places:
        rows = [(pool, row) for pool, records in changes.items() for row in bundled(records)]
        cursor = end - sum(len(row) for _, row in rows)
        places: dict[str, list[int]] = {}
        for pool, row in rows:
            places.setdefault(pool, []).extend(_places_in_row(cursor, row))
            cursor += len(row)
        return places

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
