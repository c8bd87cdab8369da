"""Changes out: as server-sent events, or with `follow=false` as JSON Lines up to now."""

from collections.abc import AsyncGenerator, Mapping, Sequence
from contextlib import aclosing
from dataclasses import dataclass, replace

from aiohttp import web

from streamfair.events.changes import is_last, seq_of
from streamfair.logs.following import Bookmark, Changes, Cursors, pool_records
from streamfair.logs.protocol import Page, Span
from streamfair.service.http import rights
from streamfair.service.http.context import CONTEXT, JSON_LINES, flag, whole_number
from streamfair.service.http.peers import EPOCH
from streamfair.service.http.streams import EVENT_STREAM, stream
from streamfair.service.settings_file import PoolPatterns
from streamfair.service.worker import Session, Worker

_KEEP_ALIVE = b":\n\n"


async def of_pool(request: web.Request, worker: Worker, pool: str) -> web.StreamResponse:
    follow = flag(request, "follow", default=True)
    resumed = request.headers.get("Last-Event-ID") or request.query.get("after")
    after = whole_number(resumed, "after", least=-1)
    epoch = whole_number(request.query.get("epoch"), "epoch")

    def find(session: Session) -> tuple[Session, Bookmark, int]:
        processor, now = session.processor, session.feed.cursor
        found = processor.pool(pool, or_closed=True)
        return session, Bookmark.after(after, epoch, found, processor.index(pool), now), now

    session, bookmark, now = await worker.view(find)
    if follow and bookmark.ended:
        return web.Response(status=204)  # tells an EventSource not to come back

    async def chunks() -> AsyncGenerator[bytes, None]:
        if follow and bookmark.caught_up:
            yield _KEEP_ALIVE
        pages = session.feed.read(bookmark.cursor, None if follow else now, pool)
        async with aclosing(pool_records(bookmark, pages)) as batches:
            async for records in batches:
                yield _numbered(records) if follow else _lines(records)

    kind = EVENT_STREAM if follow else JSON_LINES
    return await stream(request, chunks(), {"Content-Type": kind, EPOCH: str(bookmark.epoch)})


async def of_all_pools(request: web.Request) -> web.StreamResponse:
    """From the oldest change held. An event's id is every partition's cursor, on a page's last."""
    context, follow = request.app[CONTEXT], flag(request, "follow", default=True)
    cursors = Cursors.parse(request.headers.get("Last-Event-ID"), context.log.homes)
    readable = _OfPools(context.shared_reader, rights.of_caller().pools)

    async def chunks() -> AsyncGenerator[bytes, None]:
        async with aclosing(cursors.read(readable, follow)) as batches:
            async for records in batches:
                if not follow:
                    yield _lines(records)
                elif records:
                    events = b"".join(b"data: %b\n\n" % record for record in records[:-1])
                    yield events + b"id: %b\ndata: %b\n\n" % (str(cursors).encode(), records[-1])
                else:
                    yield _KEEP_ALIVE

    return await stream(request, chunks(), {"Content-Type": EVENT_STREAM if follow else JSON_LINES})


@dataclass
class _OfPools:
    """The changes of some pools only."""

    source: Changes
    pools: PoolPatterns

    async def changes_ends(self) -> dict[int, int]:
        return await self.source.changes_ends()

    async def changes(self, spans: Mapping[int, Span]) -> AsyncGenerator[Page, None]:
        async with aclosing(self.source.changes(spans)) as pages:
            async for page in pages:
                kept = {pool: page.changes[pool] for pool in page.changes if pool in self.pools}
                yield replace(page, changes=kept)


def _lines(records: Sequence[bytes]) -> bytes:
    return b"\n".join([*records, b""])


def _numbered(records: Sequence[bytes]) -> bytes:
    """Only a change's last record has an id, so a reader that resumes gets the change whole."""
    events = (
        b"id: %d\ndata: %b\n\n" % (seq_of(record), record)
        if is_last(record)
        else b"data: %b\n\n" % record
        for record in records
    )
    return b"".join(events) or _KEEP_ALIVE
