"""The worker loop: read a batch, apply it, commit it. It is the same for every log."""

import asyncio
import secrets
import threading
import time
from bisect import bisect_left
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import structlog

from streamfair.engine import Settings
from streamfair.errors import Overloaded, StreamfairError, Unavailable
from streamfair.logs.protocol import Batch, Claim, Commit, Log
from streamfair.service import metrics
from streamfair.service.budget import Budget
from streamfair.service.clock import wall_clock
from streamfair.service.endpoints import Endpoint
from streamfair.service.feed import Feed
from streamfair.service.processor import Processor
from streamfair.state.webhook_cursors import WebhookCursors
from streamfair.waiting import Backoff, within

VIEWS_MAX = 256
LARGE_BATCH = 500
SLOW_SECONDS = 5
TURN_SECONDS = 1
Result = TypeVar("Result")
logger = structlog.get_logger()


@dataclass(frozen=True)
class Policy:
    """The settings that all of an instance's workers share."""

    settings: Settings = field(default_factory=Settings)
    accept_lost_input: bool = False
    retry_seconds: float = 1.0
    """Long enough for an instance that was fenced to hear that the partition is no longer its own,
    before it claims the partition again and so fences the rightful owner."""
    budget: Budget = field(default_factory=Budget)
    now: Callable[[], int] = wall_clock
    """The time for ticks, in milliseconds."""
    webhooks: tuple[Endpoint, ...] = ()


@dataclass
class Session:
    """What a worker has between one restore and the next failure."""

    processor: Processor
    feed: Feed
    webhooks: WebhookCursors


class Worker:
    """Owns one partition. Allocators and restores run on threads, so the event loop stays free."""

    def __init__(
        self, log: Log, partition: int, policy: Policy, open_pools: Callable[[], int] = lambda: 0
    ) -> None:
        self.partition = partition
        self.session: Session | None = None
        self.failure: str | None = None
        """Why the last session ended, until the next one has shown that it works."""
        self.stalled = False
        """Whether the log's own check says that this partition could not commit now."""
        self.stopping = asyncio.Event()
        self._log = log
        self._policy = policy
        self._open_pools = open_pools
        self._backoff = Backoff(policy.retry_seconds, 5 * policy.retry_seconds)
        self._views: set[asyncio.Task[Any]] = set()
        self._state_lock = asyncio.Lock()
        """Held from apply to commit, so that a reader sees only what is committed. When a commit
        fails, the session is gone before the next holder runs."""

    async def run(self) -> None:
        """Work until `stopping`. After any doubt about the log, forget everything and restore."""
        with self._policy.budget.account(self.partition) as self._account:
            while not self.stopping.is_set():
                try:
                    async with self._log.claim(self.partition) as claim:
                        await self._work(claim)
                except Unavailable as error:
                    self.failure = str(error)
                    metrics.FAILURES.inc()
                    logger.warning(
                        "restoring after a failure", partition=self.partition, error=str(error)
                    )
                    await within(self._backoff.next_seconds(), self.stopping)

    async def view(self, look: Callable[[Session], Result]) -> Result:
        """Run `look` on the committed state, on a thread.

        The thread cannot be stopped, so it keeps the lock even if the caller is cancelled.
        """

        async def locked() -> Result:
            async with self._state_lock:
                if self.session is None:
                    raise Unavailable(f"partition {self.partition} is being restored")
                return await asyncio.to_thread(look, self.session)

        if len(self._views) >= VIEWS_MAX:
            raise Overloaded(f"too many requests are waiting for partition {self.partition}")
        self._views.add(task := asyncio.create_task(locked()))
        task.add_done_callback(self._views.discard)
        return await asyncio.shield(task)

    async def with_each_session(
        self, follow: Callable[[Session], Awaitable[None]], check: Callable[[], None] = lambda: None
    ) -> None:
        """Follow the changes through restores, for ever. `check` is called between sessions."""
        while True:
            if self.session:
                with suppress(Unavailable):
                    await follow(self.session)
            check()
            await asyncio.sleep(0.05)

    async def _work(self, claim: Claim) -> None:
        session, offset = await self._restore(claim)
        self.session, processor = session, session.processor
        try:
            batch, published = Batch([], offset), processor.position.published
            lag = metrics.LAG.labels(self.partition)
            while not self.stopping.is_set():
                if not batch.records:
                    batch = await claim.read(batch.end)
                    if batch.answered and not self.stalled:
                        processor.clock.note_read(batch.end + claim.lag)
                lag.set(claim.lag + len(batch.records))
                if (
                    batch.end != processor.position.offset
                    or processor.position.published != published
                    or session.webhooks.dirty
                ):
                    published = processor.position.published
                    batch = await self._step(claim, session, batch)
                if ticks := processor.clock.ticks(processor.position.offset or 0):
                    await self._log.append(ticks)
                self._backoff.reset()
                self.failure = None
            async with self._state_lock:
                await asyncio.to_thread(processor.snapshot_all)
                await self._commit(claim, session, Commit(processor.position.offset or 0))
        finally:
            self.session = None
            session.feed.close()
            metrics.forget_partition(self.partition)

    async def _step(self, claim: Claim, session: Session, batch: Batch) -> Batch:
        """Apply and commit a batch, or the start of it, and return the rest."""
        processor = session.processor
        async with self._state_lock:
            processor.engine.pools_elsewhere = max(
                0, self._open_pools() - len(processor.engine.pools)
            )
            commit = await self._compute(processor, batch, claim.cursor)
            commit.state = session.webhooks.take_writes() | commit.state
            started = time.perf_counter()
            await claim.commit(commit)
            metrics.COMMIT_SECONDS.observe(time.perf_counter() - started)
            session.feed.publish(commit.changes, claim.cursor)
        metrics.count(processor)
        done = bisect_left(batch.records, commit.offset, key=lambda record: record.offset)
        return Batch(batch.records[done:], batch.end)

    async def _compute(self, processor: Processor, batch: Batch, cursor: int) -> Commit:
        """No transaction is open yet and no deadline runs, so this may take as long as it needs."""
        busy = asyncio.get_running_loop().call_later(SLOW_SECONDS, self._note_slow)
        try:
            return await asyncio.to_thread(_apply, processor, batch, cursor)
        finally:
            busy.cancel()

    def _note_slow(self) -> None:
        self.failure = None  # what holds the partition up now is not the log
        logger.info("computing a slow event", partition=self.partition)

    async def _restore(self, claim: Claim) -> tuple[Session, int]:
        started = time.perf_counter()
        state = await claim.load()
        processor = await asyncio.to_thread(
            Processor,
            self._log,
            self.partition,
            state,
            self._policy.settings,
            self._account,
            self._policy.now,
        )
        offset = self._first_offset(processor.position.offset, await claim.offsets())
        names = [endpoint.name for endpoint in self._policy.webhooks]
        webhooks = WebhookCursors(self.partition, state, names, claim.cursor, secrets.token_hex(8))
        session = Session(processor, Feed(self._log, self.partition, claim.cursor), webhooks)
        if claim.cursor < processor.position.cursor:
            logger.error("the changes topic was emptied", partition=self.partition)
            await asyncio.to_thread(processor.forget_changes, claim.cursor)
            webhooks.forget_changes()
        if offset != processor.position.offset or processor.store.dirty or webhooks.dirty:
            await self._commit(claim, session, Commit(offset))
        seconds = time.perf_counter() - started
        metrics.RECOVERY_SECONDS.observe(seconds)
        metrics.count(processor)
        pools = len(processor.engine.pools)
        logger.info("restored", partition=self.partition, pools=pools, seconds=round(seconds, 3))
        return session, offset

    async def _commit(self, claim: Claim, session: Session, commit: Commit) -> None:
        session.processor.seal(commit, claim.cursor)
        commit.state = session.webhooks.take_writes() | commit.state
        await claim.commit(commit)

    def _first_offset(self, stored: int | None, held: range) -> int:
        if stored is None:
            return held.start
        if held.start <= stored <= held.stop:
            return stored
        loss = (
            f"input was lost: partition {self.partition} of {self._log.name} is to go on at offset "
            f"{stored}, but now runs from {held.start} to {held.stop}"
        )
        if not self._policy.accept_lost_input:
            raise StreamfairError(
                f"{loss}. Start once with --accept-lost-input to go on with what is held"
            )
        logger.error(loss)
        return held.start


class _LargeBatches:
    """Large batches take turns, because side by side they only contend for the GIL.

    A turn that has lasted a second belongs to a slow event, and nobody waits for that to end.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._taken_at = 0.0

    @contextmanager
    def turn(self) -> Iterator[None]:
        taken = self._lock.acquire(blocking=False)
        while not taken and (timeout := self._taken_at + TURN_SECONDS - time.monotonic()) > 0:
            taken = self._lock.acquire(timeout=timeout)
        if taken:
            self._taken_at = time.monotonic()
        try:
            yield
        finally:
            if taken:
                self._lock.release()


_large_batches = _LargeBatches()


def _apply(processor: Processor, batch: Batch, cursor: int) -> Commit:
    with _large_batches.turn() if len(batch.records) >= LARGE_BATCH else nullcontext():
        return processor.apply(batch, cursor)
