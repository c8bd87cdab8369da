"""Readers of a log that each need connections and buffers of their own take turns."""

import asyncio
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Mapping
from contextlib import aclosing, asynccontextmanager

from streamfair.logs.protocol import Page, Span

READERS_MAX = 8
TURN_SECONDS = 2.0

Reader = Callable[[Mapping[int, Span]], AsyncGenerator[Page, None]]


class Turns:
    def __init__(self) -> None:
        self._free = asyncio.Semaphore(READERS_MAX)
        self._waiting = 0

    @asynccontextmanager
    async def one(self) -> AsyncIterator[None]:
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

        Reading with no end takes no turn, as it would never give it back; share such a reader.
        """
        if any(end is None for _, end in spans.values()):
            async with aclosing(reader(spans)) as pages:
                async for page in pages:
                    yield page
            return
        rest = dict(spans)
        while True:
            async with self.one(), aclosing(reader(dict(rest))) as pages:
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
