"""One reader of every partition's newest changes, shared by all who follow `/changes`."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing

from streamfair.errors import Gone, StreamfairError, Unavailable
from streamfair.logs.protocol import Log, Page, Span
from streamfair.waiting import within

RECENT_BYTES_MAX = 4 << 20
RECENT_PAGES_MAX = 1000
IDLE_SECONDS = 2


class SharedReader:
    """It stands in for the log's changes, and reads only while somebody follows them."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._shared: _Reading | None = None

    async def changes_ends(self) -> dict[int, int]:
        return await self._log.changes_ends()

    def changes(self, spans: Mapping[int, Span]) -> AsyncGenerator[Page, None]:
        if any(end is not None for _, end in spans.values()):
            return self._log.changes(spans)
        return self._follow({partition: start for partition, (start, _) in spans.items()})

    async def _follow(self, cursors: dict[int, int]) -> AsyncGenerator[Page, None]:
        if self._shared is None or self._shared.failure or not self._shared.followers:
            self._shared = _Reading(self._log)
        shared = self._shared
        shared.followers += 1
        try:
            await shared.started.wait()
            ahead = not shared.failure and _past(cursors, shared.ends)
            if ahead and _past(cursors, await self._log.changes_ends()):
                raise Gone("that place is past the end of the changes; they were emptied")
            idle = True
            while not shared.failure:
                advanced = shared.advanced
                async with aclosing(shared.after(dict(cursors))) as pages:
                    async for page in pages:
                        cursors[page.partition], idle = page.cursor, False
                        yield page
                if idle:
                    yield Page(0, {}, cursors[0])
                idle = not await within(IDLE_SECONDS, advanced)
            raise Unavailable(shared.failure)
        finally:
            shared.followers -= 1
            if not shared.followers:
                shared.reading.cancel()


class _Reading:
    """One run of the reader, until it fails or its last follower goes, with its latest pages."""

    def __init__(self, log: Log) -> None:
        self.followers = 0
        self.failure: str | None = None
        self.started = asyncio.Event()
        self.advanced = asyncio.Event()
        self.reading = asyncio.create_task(self._read())
        self._log = log
        self.ends: dict[int, int] = {}
        self._recent: dict[tuple[int, int], Page] = {}
        """The latest pages, by partition and the cursor at which the page starts, oldest first."""
        self._sizes: deque[int] = deque()
        self._bytes = 0

    async def after(self, cursors: dict[int, int]) -> AsyncGenerator[Page, None]:
        """The pages from there to what has been read: from memory, or else from the log."""
        behind: dict[int, Span] = {}
        for partition, end in list(self.ends.items()):
            cursor = cursors[partition]
            while cursor < end and (page := self._recent.get((partition, cursor))):
                yield page
                cursor = page.cursor
            if cursor < end:
                behind[partition] = (cursor, end)
        if behind:
            async with aclosing(self._log.changes(behind)) as pages:
                async for page in pages:
                    yield page

    async def _read(self) -> None:
        try:
            self.ends = await self._log.changes_ends()
            self.started.set()
            spans = {partition: (end, None) for partition, end in self.ends.items()}
            async with aclosing(self._log.changes(spans)) as pages:
                async for page in pages:
                    if page.after_gap:
                        raise Unavailable("changes were removed while they were read")
                    if page.cursor > self.ends[page.partition]:
                        self._keep(page)
        except StreamfairError as error:
            self.failure = str(error)
        finally:
            self.failure = self.failure or "the changes cannot be read"
            self.started.set()
            self.advanced.set()

    def _keep(self, page: Page) -> None:
        self._recent[page.partition, self.ends[page.partition]] = page
        self.ends[page.partition] = page.cursor
        self._sizes.append(sum(sum(map(len, records)) for records in page.changes.values()))
        self._bytes += self._sizes[-1]
        while self._bytes > RECENT_BYTES_MAX or len(self._recent) > RECENT_PAGES_MAX:
            del self._recent[next(iter(self._recent))]
            self._bytes -= self._sizes.popleft()
        self.advanced.set()
        self.advanced = asyncio.Event()


def _past(cursors: Mapping[int, int], ends: Mapping[int, int]) -> bool:
    return any(cursor > ends[partition] for partition, cursor in cursors.items())
