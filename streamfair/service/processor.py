"""One partition's pools in memory: a batch of events in, one commit out. No I/O happens here."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

from streamfair.engine import Code, Engine, Pool, Rejected, Settings
from streamfair.engine.timing.timers import News
from streamfair.errors import NotFound
from streamfair.events.changes import seq_of
from streamfair.events.times import SECOND
from streamfair.logs import replies
from streamfair.logs.deliveries import Deliveries
from streamfair.logs.protocol import Batch, Commit, Log, Record, event_of
from streamfair.service.budget import Account, Budget, Undetermined
from streamfair.service.clock import Clock, wall_clock
from streamfair.state import parts
from streamfair.state.change_index import ChangeIndex
from streamfair.state.parts import State
from streamfair.state.recovery import recover
from streamfair.state.store import JOURNAL_BYTES_MIN, Progress
from streamfair.views.allocation import PoolTotals
from streamfair.views.overview import Overview

BATCH_SECONDS_MAX = 0.25
"""A slow allocator commits what it has this often, so that changes flow and readers get a turn."""
CLOSED_POOLS_MAX = 10_000
WATCHED_POOLS_MAX = 32


@dataclass
class Counts:
    accepted: int = 0
    repeats: int = 0
    moves: int = 0
    forwarded: int = 0
    out_of_memory: int = 0
    rejections: Counter[Code] = field(default_factory=Counter)
    snapshot_sizes: list[int] = field(default_factory=list)
    lapses: int = 0
    expiries: int = 0
    accept_seconds: list[float] = field(default_factory=list)


class _Elsewhere(Exception):
    """The event's pool lives on the partition that is this exception's argument."""


class _NextCommit(Exception):
    """A pool does not close and open again in one commit, so a cursor can tell the two apart."""


class Processor:
    """Its pools change before the log does, so it must be thrown away if a commit fails."""

    def __init__(
        self,
        log: Log,
        partition: int,
        state: State,
        settings: Settings,
        account: Account | None = None,
        now: Callable[[], int] = wall_clock,
    ) -> None:
        if account:
            account.budget.homes = log.homes
        self._account = account = account or Account(Budget())
        account.clear()
        account.budget.collect()
        self.partition = partition
        self.engine = Engine(settings, self._admit, room=account.room, key_reserve=account)
        self.store, pools = recover(partition, state)
        for pool in pools:
            self.engine.adopt(pool)
        account.restored(self.store, pools)
        self.totals = PoolTotals(pools)
        self.position = self.store.position
        self.counts = Counts()
        self._deliveries = Deliveries(parts.read_sealed(_deliveries_key(partition), state, dict))
        stored_clock = parts.read_sealed(_clock_key(partition), state, dict)
        self.clock = Clock(pools, stored_clock["counted_until"] if stored_clock else 0, now)
        self._clock_is_stored = stored_clock is not None
        self._log = log
        self._progress: dict[str, Progress] = {}
        self._overviews: dict[str, Overview] = {}

    def apply(self, batch: Batch, cursor: int) -> Commit:
        """Apply the batch, or as much as time allows. Its changes will start at `cursor`."""
        commit = Commit(batch.end)
        started = before = perf_counter()
        for record in batch.records:
            if record.headers and self._deliveries.has(record):
                self.counts.repeats += 1
                continue
            try:
                if before - started > BATCH_SECONDS_MAX:
                    raise _NextCommit
                progress = self._apply_one(record, commit)
            except (_NextCommit, Undetermined):
                commit.offset = record.offset
                break
            if record.headers:
                self._deliveries.add(record)
            after = perf_counter()
            if progress:
                progress.seconds += after - before
            before = after
        self._store_progress(commit, cursor)
        return self.seal(commit, cursor)

    def seal(self, commit: Commit, cursor: int) -> Commit:
        """Add to a commit all that the store has gathered, and the position."""
        self.position.offset, self.position.cursor = commit.offset, cursor
        commit.state = self.store.take_writes()
        if self._deliveries.changed:
            latest, self._deliveries.changed = parts.seal(self._deliveries.latest), False
            commit.state = {_deliveries_key(self.partition): latest, **commit.state}
        if (until := self.clock.counted_until) is not None or self._clock_is_stored:
            self._clock_is_stored = until is not None
            sealed = None if until is None else parts.seal({"counted_until": until})
            commit.state = {_clock_key(self.partition): sealed, **commit.state}
        self.counts.snapshot_sizes += self.store.snapshot_sizes
        self.store.snapshot_sizes.clear()
        return commit

    def snapshot_all(self) -> None:
        for name, pool in self.engine.pools.items():
            if self.store.pools[name].journal_bytes:
                self.store.snapshot(pool)

    def forget_changes(self, cursor: int) -> None:
        """The changes have been emptied and begin anew, so no cursor that we hold is valid."""
        for pool in [*self.engine.pools.values(), *self.engine.closed.values()]:
            self.store.restart(pool, cursor)
        self.position.published = 0

    def take_counts(self) -> Counts:
        counts, self.counts = self.counts, Counts()
        counts.out_of_memory, self._account.refusals = self._account.refusals, 0
        return counts

    def pool(self, name: str, *, or_closed: bool = False) -> Pool:
        if name in self.engine.closed and not or_closed:
            raise NotFound(f"pool {name!r} is closed")
        if pool := self.engine.pools.get(name) or self.engine.closed.get(name):
            return pool
        raise NotFound(f"there is no pool {name!r}")

    def index(self, name: str) -> ChangeIndex:
        return self.store.pools[name].index

    def overview(self, name: str, worst_first: bool = False) -> dict[str, Any]:
        pool = self.pool(name)
        self._overviews[name] = overview = self._overviews.pop(name, None) or Overview(pool)
        if len(self._overviews) > WATCHED_POOLS_MAX:
            self._overviews.pop(next(iter(self._overviews))).pool.on_transfer = None
        history = [(max(mark.seq - 1, 0), mark.moves) for mark in self.index(name).marks]
        return {**overview.read(worst_first), "history": [*history, (pool.seq, pool.moves)]}

    def _admit(self, name: str) -> None:
        if (home := self._log.home(name)) != self.partition:
            raise _Elsewhere(home)
        if name in self._progress:
            raise _NextCommit

    def _apply_one(self, record: Record, commit: Commit) -> Progress | None:
        try:
            event = event_of(record) if record.headers else record.value
            pool, records = self.engine.apply(event, record.key)
        except Rejected as rejected:
            self._reject(record, rejected, commit)
            return None
        except _Elsewhere as elsewhere:
            self._forward(record, elsewhere.args[0], commit)
            return None
        if record.headers and replies.return_address(record.headers):
            _reply(record, *replies.answer(self.engine.latest, pool, records), commit)
        if not records:
            self.counts.repeats += 1
            self.clock.note(pool)
            if self.store.lacks_keys(pool):
                self._progress.setdefault(pool.name, Progress(pool))
            return None
        progress = self._progress.get(pool.name)
        if progress is None:
            progress = self._progress[pool.name] = Progress(pool)
            if seq_of(records[0]) == 0:
                self.store.forget(pool.name)
        progress.events.append(self.engine.latest)
        progress.records += records
        if pool.closed:
            self._account.measure(pool)
        if timers := pool.timers:
            self._count_timers(pool, timers.latest)
        return progress

    def _count_timers(self, pool: Pool, news: News) -> None:
        self.counts.lapses += len(news.fields.get("missed", ()))
        self.counts.expiries += len(news.fields.get("expired", ()))
        if news.accepted_since and self.clock.keeps_time_for(pool):
            now = self.clock.now()
            waits = (max(0, now - (since or now)) for since in news.accepted_since)
            self.counts.accept_seconds += (wait / SECOND for wait in waits)

    def _reject(self, record: Record, rejected: Rejected, commit: Commit) -> None:
        source = {"topic": self._log.name, "partition": self.partition, "offset": record.offset}
        commit.rejects.append(rejected.record(record.value, source))
        _reply(record, b"rejected", commit.rejects[-1:], commit)
        self.counts.rejections[rejected.code] += 1

    def _forward(self, record: Record, home: int, commit: Commit) -> None:
        headers = sum(len(name) + len(value or b"") + 8 for name, value in record.headers)
        if len(record.value or b"") + len(record.key or b"") + headers > self._log.event_bytes_max:
            reason = f"the event is too large to forward; send it to partition {home}"
            self._reject(record, Rejected(Code.LIMIT_EXCEEDED, reason), commit)
        else:
            commit.forwards.append((home, record))
            self.counts.forwarded += 1

    def _store_progress(self, commit: Commit, cursor: int) -> None:
        tight = self._account.budget.tight
        self.store.journal_bytes_min = 0 if tight else JOURNAL_BYTES_MIN
        for name, progress in self._progress.items():
            stored = self.store.pools.get(name)
            self.counts.accepted += len(progress.events)
            self.counts.moves += progress.pool.moves - (stored.moves if stored else 0)
            self.store.record(progress, cursor)
            if progress.records:
                commit.changes[name] = progress.records
            self.totals.count(progress.pool)
            self.clock.note(progress.pool)
            if progress.pool.closed:
                self._overviews.pop(name, None)
        self._account.settle(progress.pool for progress in self._progress.values())
        self._forget_closed_pools(tight)
        self._progress = {}

    def _forget_closed_pools(self, tight: bool) -> None:
        """Forget the oldest closed pools if there are too many. No event can free them."""
        closed, account = self.engine.closed, self._account
        while len(closed) > CLOSED_POOLS_MAX or (tight and account.holds_too_many_closed):
            oldest = next(iter(closed))
            if oldest in self._progress and len(closed) <= CLOSED_POOLS_MAX:
                return  # its subscribers have yet to hear of it
            del closed[oldest]
            self.store.forget(oldest)
            account.forget(oldest)


def _deliveries_key(partition: int) -> str:
    """The packet ids have their own key, since version 1.0 allows the position no new field."""
    return f"{partition}/deliveries"


def _clock_key(partition: int) -> str:
    return f"{partition}/clock"


def _reply(record: Record, status: bytes, records: list[bytes], commit: Commit) -> None:
    if address := replies.return_address(record.headers):
        token, index = address
        lines = (replies.line(index, status, one) for one in records)
        commit.replies.setdefault(token, []).extend(lines)
