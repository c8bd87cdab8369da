"""One partition's committed changes, for readers that each go at their own pace.

A reader holds only a cursor. One that keeps up is served from the few commits in memory, and one
that falls behind reads the log, so a slow reader costs no memory and delays nobody.
"""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Iterator, Mapping, Sequence
from contextlib import aclosing, contextmanager
from itertools import takewhile

from streamfair.errors import Unavailable
from streamfair.logs.protocol import Log, Page
from streamfair.waiting import within

RECENT_BYTES_MAX = 4 << 20
RECENT_COMMITS_MAX = 1000
IDLE_SECONDS = 2


class Feed:
    def __init__(self, log: Log, partition: int, cursor: int) -> None:
        self.cursor = cursor
        self._log = log
        self.partition = partition
        self._recent: deque[tuple[Page, int]] = deque()
        self._recent_from = cursor
        self._recent_bytes = 0
        self._readers = 0
        self._published = asyncio.Event()
        self.closed = asyncio.Event()

    def publish(self, changes: Mapping[str, Sequence[bytes]], cursor: int) -> None:
        if not changes:
            return
        self.cursor = cursor
        if self._readers:
            size = sum(sum(map(len, records)) for records in changes.values())
            self._recent.append((Page(self.partition, changes, cursor), size))
            self._recent_bytes += size
            while self._recent_bytes > RECENT_BYTES_MAX or len(self._recent) > RECENT_COMMITS_MAX:
                page, size = self._recent.popleft()
                self._recent_from, self._recent_bytes = page.cursor, self._recent_bytes - size
        else:
            self._recent.clear()
            self._recent_from, self._recent_bytes = cursor, 0
        self._published.set()
        self._published = asyncio.Event()

    def close(self) -> None:
        self.closed.set()
        self._published.set()

    @contextmanager
    def keeping_recent(self) -> Iterator[None]:
        """Commits stay in memory only while somebody is in this block."""
        self._readers += 1
        try:
            yield
        finally:
            self._readers -= 1

    async def read(
        self, cursor: int, until: int | None = None, pool: str | None = None
    ) -> AsyncGenerator[Page, None]:
        """Yield pages between two commits' cursors, and an empty one now and then when idle.

        Pages hold at least `pool`'s changes. Raises `Unavailable` when the worker's session ends.
        """
        with self.keeping_recent():
            while until is None or cursor < until:
                if cursor < self._recent_from:
                    end = min(self._recent_from, until or self._recent_from)
                    older = self._log.changes({self.partition: (cursor, end)}, pool)
                    async with aclosing(older):
                        async for page in older:
                            yield page
                    cursor = end
                elif cursor < self.cursor:
                    for page in self._recent_pages(cursor, until or self.cursor):
                        yield page
                        cursor = page.cursor
                elif self.closed.is_set():
                    raise Unavailable(
                        f"partition {self.partition} is being restored or handed over"
                    )
                elif not await within(IDLE_SECONDS, self._published):
                    yield Page(self.partition, {}, cursor)

    def _recent_pages(self, cursor: int, until: int) -> list[Page]:
        newest_first = (page for page, _ in reversed(self._recent))
        unread = list(takewhile(lambda page: page.cursor > cursor, newest_first))
        return [page for page in reversed(unread) if page.cursor <= until]
