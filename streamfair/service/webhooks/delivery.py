"""Delivers a partition's changes to an endpoint: at least once, and in order for each pool.

One task moves the endpoint's cursor through the changes, and notes a `Backlog` for each pool that
has some. Other tasks each take a pool and work its backlog off, one change at a time. A backlog is
only a pair of cursors, so a pool that is held up costs no growing memory and the others pass it.
The worker stores the cursor and the backlogs with its commits, for the next owner to go on from.
"""

import asyncio
import time
from collections import deque
from collections.abc import Iterator
from contextlib import aclosing, suppress
from hashlib import blake2b

import orjson
import structlog

from streamfair.errors import Unavailable
from streamfair.events.changes import Joiner, is_first, is_last
from streamfair.logs.protocol import Log, Page
from streamfair.service import metrics
from streamfair.service.feed import Feed
from streamfair.service.supervisor import Supervisor
from streamfair.service.webhooks.posting import Message, Poster
from streamfair.service.worker import Session, Worker
from streamfair.state.webhook_cursors import Backlog, WebhookCursor
from streamfair.waiting import Backoff, within

POOLS_AT_ONCE = 16
"""While so many pools have a backlog, the cursor waits."""
LAG_SAMPLE_SECONDS = 0.5

logger = structlog.get_logger()


async def run(poster: Poster, supervisor: Supervisor, worker: Worker) -> None:
    name = poster.endpoint.name

    async def deliver(session: Session) -> None:
        await Delivery(poster, supervisor.log, session.feed, session.webhooks.by_name[name]).run()

    try:
        await worker.with_each_session(deliver)
    finally:
        with suppress(KeyError):
            metrics.WEBHOOK_LAG.remove(name, worker.partition)


class Delivery:
    def __init__(self, poster: Poster, log: Log, feed: Feed, progress: WebhookCursor) -> None:
        self._poster = poster
        self._name = poster.endpoint.name
        self._log = log
        self._feed = feed
        self._progress = progress
        self._expired = metrics.WEBHOOK_EXPIRED.labels(self._name)
        self._waiting: asyncio.Queue[tuple[str, Page | None]] = asyncio.Queue()
        """The pools whose backlogs nobody works on yet, each with its first page if we have it."""
        self._cleared = asyncio.Event()

    async def run(self) -> None:
        """Work until the feed closes."""
        for pool in list(self._progress.backlogs):
            if pool in self._poster.endpoint.pools:
                self._waiting.put_nowait((pool, None))
            else:
                del self._progress.backlogs[pool]
        with self._feed.keeping_recent():
            async with asyncio.TaskGroup() as group:
                jobs = [self._note_backlogs(), *(self._work() for _ in range(POOLS_AT_ONCE))]
                tasks = list(map(group.create_task, jobs))
                await self._measure_lag()
                for task in tasks:
                    task.cancel()

    async def _note_backlogs(self) -> None:
        progress, wanted = self._progress, self._poster.endpoint.pools
        while True:
            while len(progress.backlogs) >= POOLS_AT_ONCE:
                self._cleared.clear()
                await self._cleared.wait()
            page = await self._next_page(progress.cursor)
            for pool in page.changes:
                if backlog := progress.backlogs.get(pool):
                    backlog.end = page.cursor
                elif pool in wanted:
                    progress.backlogs[pool] = Backlog(progress.cursor, page.cursor)
                    self._waiting.put_nowait((pool, _only(pool, page)))
            progress.cursor = page.cursor

    async def _work(self) -> None:
        while True:
            pool, page = await self._waiting.get()
            backlog = self._progress.backlogs[pool]
            while backlog.start < backlog.end:
                page = page or _only(pool, await self._next_page(backlog.start, backlog.end, pool))
                await self._deliver(pool, page, backlog)
                page = None
            del self._progress.backlogs[pool]
            self._cleared.set()

    async def _deliver(self, pool: str, page: Page, backlog: Backlog) -> None:
        """After a restore, the changes that were delivered may fill more than this page."""
        if page.after_gap:
            backlog.delivered = 0
        count = 0
        for count, message in enumerate(_messages(pool, page, self._progress.salt), start=1):
            if count > backlog.delivered:
                await self._poster.deliver(message)
                backlog.delivered = count
        backlog.start, backlog.delivered = page.cursor, backlog.delivered - count

    async def _next_page(
        self, cursor: int, end: int | None = None, pool: str | None = None
    ) -> Page:
        backoff = Backoff()
        while True:
            try:
                page = await self._whole_changes(cursor, end, pool)
                break
            except Unavailable as error:
                if not self._feed.closed.is_set():
                    logger.warning("cannot read changes", webhook=self._name, error=str(error))
                await asyncio.sleep(backoff.next_seconds())
        if page.after_gap:
            self._expired.inc()
            where = {"pool": pool} if pool else {"partition": page.partition}
            logger.error("changes expired before a webhook had them", webhook=self._name, **where)
        return page

    async def _whole_changes(self, cursor: int, end: int | None, pool: str | None) -> Page:
        """The next page, and as many more as a split change needs.

        Reading ends before anything is sent, since all who read Kafka share a few connections.
        """
        changes: dict[str, list[bytes]] = {}
        places: dict[str, list[int]] = {}
        reached, after_gap = cursor, False
        async with aclosing(self._feed.read(cursor, end, pool)) as pages:
            async for page in pages:
                found = page.places or self._log.places(page.changes, page.cursor)
                for name, records in page.changes.items():
                    changes.setdefault(name, []).extend(records)
                    places.setdefault(name, []).extend(found[name])
                reached, after_gap = page.cursor, after_gap or page.after_gap
                if reached > cursor and all(is_last(some[-1]) for some in changes.values()):
                    break
        return Page(self._feed.partition, changes, reached, after_gap, places)

    async def _measure_lag(self) -> None:
        """Changes carry no time, so note how far they had come at which time."""
        progress, feed = self._progress, self._feed
        gauge = metrics.WEBHOOK_LAG.labels(self._name, feed.partition)
        samples = deque([(feed.cursor, progress.behind_since or time.time())])
        while True:
            now, oldest = time.time(), progress.oldest
            # The longer the lag, the fewer samples are taken, which keeps their number small.
            close = samples and now - samples[-1][1] < (now - samples[0][1]) / 100
            samples.append((feed.cursor, samples.pop()[1] if close else now))
            while samples and samples[0][0] <= oldest:
                samples.popleft()
            progress.behind_since = int(samples[0][1]) if samples else None
            gauge.set(now - samples[0][1] if samples else 0)
            if await within(LAG_SAMPLE_SECONDS, feed.closed):
                return


def _only(pool: str, page: Page) -> Page:
    changes, places = {pool: page.changes.get(pool, ())}, {pool: page.places.get(pool, ())}
    return Page(page.partition, changes, page.cursor, page.after_gap, places)


def _messages(pool: str, page: Page, salt: str) -> Iterator[Message]:
    """The id comes from the change's place in the log. A pool that is opened anew counts its `seq`
    from 0 again, and may repeat the very same bytes.
    """
    joiner = Joiner()
    for place, body in zip(page.places[pool], page.changes[pool], strict=True):
        if not (is_first(body) and is_last(body)):
            if (whole := joiner.feed(orjson.loads(body))) is None:
                continue
            body = orjson.dumps(whole)
        digest = blake2b(f"{salt} {place} ".encode() + body, digest_size=16)
        yield Message(f"msg_{digest.hexdigest()}", pool, body)
