"""A subscriber's position in the changes: of one pool, with no gap in `seq`, or of all pools."""

import time
from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from typing import Protocol

from streamfair.engine import Pool
from streamfair.errors import BadInput, Gone
from streamfair.events.changes import is_close, is_first, is_last, seq_of
from streamfair.logs.protocol import Page, Span
from streamfair.state.change_index import ChangeIndex

QUIET_SECONDS = 5


@dataclass
class Bookmark:
    """A subscriber's place in one pool's changes."""

    pool: str
    epoch: int
    cursor: int
    next_seq: int
    known_seq: int
    """The pool's `seq` when the changes ended at `known_cursor`. If the reader gets there without
    having seen this `seq`, the change has expired."""
    known_cursor: int
    ended: bool
    mid_change: bool = False

    @classmethod
    def after(
        cls, seq: int | None, epoch: int | None, pool: Pool, index: ChangeIndex, now: int
    ) -> "Bookmark":
        """The place after `seq`, or before the first change, in a log that ends at `now`."""
        next_seq = 0 if seq is None else seq + 1
        if epoch not in (None, index.epoch) or next_seq > pool.seq + 1:
            raise Gone(f"pool {pool.name!r} is at seq {pool.seq}; it may have been opened anew")
        caught_up = next_seq > pool.seq
        cursor = now if caught_up else index.cursor_before(next_seq)
        ended = caught_up and pool.closed
        bookmark = cls(pool.name, index.epoch, cursor, next_seq, pool.seq, now, ended)
        if next_seq < index.marks[0].seq:
            raise bookmark.gone()
        return bookmark

    @property
    def caught_up(self) -> bool:
        return self.next_seq > self.known_seq

    def gone(self) -> Gone:
        return Gone(
            f"change {self.next_seq} of pool {self.pool!r} is no longer held; "
            "start again from the pool's present state"
        )

    def advance(self, page: Page) -> list[bytes]:
        """The page's records that come next. Raises `Gone` rather than leave one out."""
        records = []
        if page.after_gap and self.mid_change:
            raise self.gone()
        for record in page.changes.get(self.pool, ()):
            seq = seq_of(record)
            if seq < self.next_seq or self.ended:
                continue
            if seq > self.next_seq or is_first(record) == self.mid_change:
                raise self.gone()
            records.append(record)
            self.mid_change = not is_last(record)
            self.next_seq += not self.mid_change
            self.ended = is_close(record)
        self.cursor = page.cursor
        if not self.caught_up and self.cursor >= self.known_cursor:
            raise self.gone()
        return records


async def pool_records(
    bookmark: Bookmark, pages: AsyncGenerator[Page, None]
) -> AsyncGenerator[Sequence[bytes], None]:
    """Yield the pool's records until it closes, and an empty list now and then when it is quiet."""
    yielded_at = time.monotonic()
    async with aclosing(pages):
        async for page in pages:
            records = bookmark.advance(page)
            if records or time.monotonic() - yielded_at > QUIET_SECONDS:
                yield records
                yielded_at = time.monotonic()
            if bookmark.ended:
                return


class Changes(Protocol):
    """Where changes are read from: a `Log`, or the reader that HTTP subscribers share."""

    def changes(self, spans: Mapping[int, Span]) -> AsyncGenerator[Page, None]: ...

    async def changes_ends(self) -> dict[int, int]: ...


class Cursors:
    """A subscriber's place in the changes of all pools: a cursor for each partition."""

    def __init__(self, cursors: Sequence[int]) -> None:
        self._cursors = list(cursors)

    def __str__(self) -> str:
        return ".".join(map(str, self._cursors))

    @classmethod
    def parse(cls, text: str | None, homes: int) -> "Cursors":
        numbers = text.split(".") if text else ["0"] * homes
        if len(numbers) != homes or not all(n.isdecimal() and len(n) < 19 for n in numbers):
            raise BadInput("Last-Event-ID is not an id from this stream")
        return cls(list(map(int, numbers)))

    async def read(self, log: Changes, follow: bool) -> AsyncGenerator[Sequence[bytes], None]:
        """Yield each page's records, having moved past it. A cursor of 0 means the oldest held."""
        ends = {} if follow else await log.changes_ends()
        spans = {at: (cursor, ends.get(at)) for at, cursor in enumerate(self._cursors)}
        yielded_at = 0.0
        async with aclosing(log.changes(spans)) as pages:
            async for page in pages:
                if page.after_gap and self._cursors[page.partition]:
                    raise Gone("changes expired before they were read")
                self._cursors[page.partition] = page.cursor
                if page.changes or time.monotonic() - yielded_at > QUIET_SECONDS:
                    yield [record for records in page.changes.values() for record in records]
                    yielded_at = time.monotonic()
