"""Decides when one partition's pools need a `tick`. The worker appends those to its own events.

A tick is an event like any other, so an `accept` that is in the log before it wins, and a replay
sees the same time. A pool gets one only if it has a timer to start or one that is due.

An offer must get its full time, counted while its holder could have answered. Two fields of a tick
see to that:

- `grace`. A tick's offers start at its `at`, but are published a moment later. So every timer fires
  `GRACE` after it is due.
- `lost`. If the partition falls further behind than that, for whatever reason, ticks stop. Once it
  has caught up, a tick gives each open offer the lost time back.

Times are milliseconds on the wall clock. A clock that jumps forward therefore looks like an outage.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable
from heapq import heapify, heappop, heappush

import orjson

from streamfair.engine import Pool
from streamfair.engine.timing import Timers
from streamfair.events.times import DURATION_MAX, SECOND, in_seconds, instant_text
from streamfair.logs.protocol import Record

GRACE = 750
PAUSE = 250
"""Between two rounds of ticks, so that one tick starts the timers of many events."""
RESEND_AFTER = SECOND
SKEW_MAX = 2 * SECOND
"""A pool's clock may be this far ahead of ours, since another instance may have set it. Beyond that
it was wrong, and we set it back."""
_READS_KEPT = 64


def wall_clock() -> int:
    return time.time_ns() // 1_000_000


class Clock:
    def __init__(self, pools: Iterable[Pool], counted_until: int, now: Callable[[], int]) -> None:
        """`counted_until` is what the partition's last owner stored, or 0."""
        self.now = now
        if counted_until > now():  # by a clock that was wrong
            counted_until = 0
        self._counted = counted_until
        """The time up to which we know whether agents could answer."""
        self._current = 0
        """All events that the log held at this time have been applied. A restore is an outage."""
        self._lost = 0
        """The time that open offers have yet to get back."""
        self._reads: deque[tuple[int, int]] = deque(maxlen=_READS_KEPT)
        self._latest = self._latest_round = now() - PAUSE
        self._pools: dict[str, Timers] = {}
        self._offering: set[str] = set()
        self._waiting_since: dict[str, int] = {}
        self._due: dict[str, int] = {}
        self._heap: list[tuple[int, str]] = []
        """`_due` by time. An entry is left behind when its pool gets another."""
        for pool in pools:
            self.note(pool)

    @property
    def counted_until(self) -> int | None:
        """To store with each commit: an outage counts from here. None if no offer is open."""
        return self._counted - self._lost if self._offering else None

    def oldest_wait_seconds(self) -> float:
        now = self.now()
        return max(0, now - min(self._waiting_since.values(), default=now)) / SECOND

    def keeps_time_for(self, pool: Pool) -> bool:
        rules = pool.terms.rules
        return pool.timers is not None and (rules is None or rules.clock == "service")

    def note(self, pool: Pool) -> None:
        """Call this for each pool that has had an event, be it a repeat or a `close`."""
        name, timers = pool.name, pool.timers
        if name in self._pools:
            del self._pools[name]
            self._offering.discard(name)
            self._waiting_since.pop(name, None)
            self._due.pop(name, None)
        if timers is None or not self.keeps_time_for(pool):
            return
        self._pools[name] = timers
        if timers.offers.entries:
            self._offering.add(name)
        if (since := timers.oldest_wait()) is not None:
            self._waiting_since[name] = since
        due = 0 if _is_ahead(timers, self.now()) else timers.next_tick(GRACE)
        if due is not None:
            self._schedule(name, due)

    def note_read(self, end: int) -> None:
        """The log has just answered, and its events end at this offset."""
        self._reads.append((end, self.now()))

    def ticks(self, offset: int) -> list[Record]:
        """What to append now, given that the events before `offset` are applied and committed."""
        now = self.now()
        if now < self._latest - SKEW_MAX:
            self._go_back(now)
        self._latest = max(now, self._latest)
        if not self._is_caught_up(offset, now) or 0 <= now - self._latest_round < PAUSE:
            return []
        lost, self._lost = min(self._lost, DURATION_MAX), 0
        names = set(self._offering if lost else ())
        while self._heap and self._heap[0][0] <= now:
            due, name = heappop(self._heap)
            if self._due.get(name) == due:
                self._schedule(name, now + RESEND_AFTER)  # in case the tick fails
                names.add(name)
        if names:
            self._latest_round = now
        return [self._tick(name, now, lost) for name in sorted(names)]

    def _is_caught_up(self, offset: int, now: int) -> bool:
        """It also counts the time that was lost since it last had an answer to give."""
        earlier = self._current
        if not (self._reads and self._reads[0][0] <= offset):
            return False
        while self._reads and self._reads[0][0] <= offset:
            self._current = self._reads.popleft()[1]
        if now - earlier > GRACE:
            self._lost += max(0, now - self._counted)
            self._counted = now
        self._counted = max(self._counted, self._current)
        return now - self._current <= GRACE

    def _go_back(self, now: int) -> None:
        """Our own clock has been set back."""
        self._latest = self._current = self._counted = now
        self._reads.clear()
        for name, timers in self._pools.items():
            if _is_ahead(timers, now):
                self._schedule(name, 0)

    def _schedule(self, name: str, due: int) -> None:
        self._due[name] = due
        heappush(self._heap, (due, name))
        if len(self._heap) > 2 * len(self._due) + 64:
            self._heap = [(at, pool) for pool, at in self._due.items()]
            heapify(self._heap)

    def _tick(self, name: str, now: int, lost: int) -> Record:
        timers = self._pools[name]
        rewind = _is_ahead(timers, now)
        at = now if rewind else max(now, timers.now or 0)
        tick: dict[str, object] = {
            "type": "tick",
            "pool": name,
            "at": instant_text(at),
            "grace": in_seconds(GRACE),
        }
        if lost and name in self._offering:
            tick["lost"] = in_seconds(lost)
        if rewind:
            tick["rewind"] = True
        return Record(orjson.dumps(tick))


def _is_ahead(timers: Timers, now: int) -> bool:
    return timers.now is not None and timers.now > now + SKEW_MAX
