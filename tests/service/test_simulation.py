"""The real worker loop on a log in memory that fails at every step. A seed decides everything.

Replay a failure with `pytest 'tests/service/test_simulation.py::test_every_crash[SEED]'`.
"""

import asyncio
import json
import random
from collections import Counter, defaultdict
from contextlib import asynccontextmanager, suppress

import pytest

from streamfair.errors import Damaged, NotFound, Unavailable
from streamfair.logs.protocol import Batch, Record
from streamfair.service import processor
from streamfair.service.worker import Policy, Worker
from streamfair.state import parts, store
from tests.support.streams import encoded, mixed, replayed

SEEDS = 150
STEPS = ("claim", "load", "read", "begin", "changes", "rejects", "forwards", "state")
ENDINGS = ("committed, answer lost", "unknown, then committed", "unknown, then aborted")


class Killed(BaseException):
    """The process is gone: nothing in the worker gets to handle it."""


class SimulatedLog:
    """Two partitions. As on Kafka, a transaction left open is settled by the next claim."""

    name, homes, event_bytes_max = "simulated", 2, 1 << 20

    def __init__(self, luck, atomic=True):
        self.luck, self.atomic = luck, atomic
        self.events, self.published = [[], []], defaultdict(list)
        self.states, self.cursors, self.offsets = [{}, {}], [0, 0], [0, 0]
        self.rejected, self.in_doubt, self.faults = [], {}, Counter()
        self.fault_rate = luck.choice([0.02, 0.05, 0.1])

    def home(self, pool):
        return sum(pool.encode()) % 2

    def put(self, partition, value):
        self.events[partition].append(Record(value, offset=len(self.events[partition])))

    async def step(self, name):
        await asyncio.sleep(0)
        if self.luck.random() < self.fault_rate:
            self.faults[name] += 1
            raise self.luck.choice([Killed, Unavailable])(name)

    def settle(self, partition, commit):
        self.publish(partition, commit)
        self.rejected += commit.rejects
        for home, record in commit.forwards:
            self.put(home, record.value)
        merged = self.states[partition] | commit.state
        self.states[partition] = {key: value for key, value in merged.items() if value is not None}
        self.offsets[partition] = commit.offset

    def publish(self, partition, commit):
        for pool, records in commit.changes.items():
            self.published[pool] += records
            self.cursors[partition] += len(records)

    @asynccontextmanager
    async def claim(self, partition):
        await self.step("claim")
        if partition in self.in_doubt:
            self.settle(partition, self.in_doubt.pop(partition))
        yield SimulatedClaim(self, partition)


class SimulatedClaim:
    lag = 0

    def __init__(self, log, partition):
        self.log, self.partition, self.cursor = log, partition, log.cursors[partition]

    async def load(self):
        await self.log.step("load")
        return dict(self.log.states[self.partition])

    async def offsets(self):
        return range(len(self.log.events[self.partition]))

    async def read(self, offset):
        await self.log.step("read")
        records = self.log.events[self.partition][offset : offset + self.log.luck.randint(0, 12)]
        return Batch(records, offset + len(records))

    async def commit(self, commit):
        log = self.log
        for step in STEPS[3:]:
            await log.step(step)
            if step == "changes" and not log.atomic:
                log.publish(self.partition, commit)
                commit.changes = {}
        await log.step("unknown, then aborted")
        log.in_doubt[self.partition] = commit
        await log.step("unknown, then committed")
        log.settle(self.partition, log.in_doubt.pop(self.partition))
        await log.step("committed, answer lost")
        self.cursor = log.cursors[self.partition]


def stream(seed):
    """Living and layered pools, then one that closes and opens again, with bad events between."""
    events = mixed(pools=3, items=14, seed=seed)
    again = [event for event in events if event["pool"] == "pool-1"][:5]
    events += [{"type": "close", "pool": "pool-1"}, *again, again[-1]]
    for at in (5, 20, 40):
        events.insert(at, {"pool": "pool-0", "item": f"bad-{at}", "value": -1})
    return events


async def simulate(seed, monkeypatch, **flaws):
    luck, events = random.Random(seed), stream(seed)
    log, workers = SimulatedLog(luck, **flaws), {}
    route = {f"pool-{number}": luck.randrange(2) for number in range(3)}
    for event, value in zip(events, encoded(events), strict=True):
        log.put(route[event["pool"]], value)

    async def without_a_thread(work, *arguments):
        await asyncio.sleep(0)
        return work(*arguments)

    now = iter(range(10**9))
    tick = luck.choice([0.001, 0.06])
    monkeypatch.setattr(asyncio, "to_thread", without_a_thread)
    monkeypatch.setattr(processor, "perf_counter", lambda: next(now) * tick)
    monkeypatch.setattr(store, "JOURNAL_BYTES_MIN", luck.choice([0, 3000, 10**6]))
    monkeypatch.setattr(parts, "PART_BYTES", luck.choice([200, 10**6]))

    async def keep_alive(partition):
        while partition not in workers or not workers[partition].stopping.is_set():
            workers[partition] = Worker(log, partition, Policy(retry_seconds=0))
            with suppress(Killed):
                await workers[partition].run()

    def check_committed(session):
        for name, pool in session.processor.engine.pools.items():
            assert pool.seq == json.loads(log.published[name][-1])["seq"]

    running = asyncio.gather(keep_alive(0), keep_alive(1))
    while not running.done() and log.offsets != list(map(len, log.events)):
        await asyncio.sleep(0)
        with suppress(Unavailable, NotFound):
            await workers[luck.randrange(2)].view(check_committed)
    for worker in workers.values():
        worker.stopping.set()
    await running

    assert log.published == replayed(events)
    assert len(log.rejected) == len(set(log.rejected)) == 3
    for partition in (0, 1):
        processor.Processor(log, partition, log.states[partition], Policy().settings)
    return log.faults


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 20)) for seed in range(SEEDS)]
)
async def test_every_crash(seed, monkeypatch):
    await simulate(seed, monkeypatch)


async def test_the_seeds_reach_every_step_and_repeat_exactly(monkeypatch):
    runs = [[await simulate(seed, monkeypatch) for seed in range(8)] for _ in range(2)]
    assert runs[0] == runs[1]
    assert set(sum(runs[0], Counter())) == {*STEPS, *ENDINGS}


async def test_a_log_that_is_not_atomic_would_be_caught(monkeypatch):
    with pytest.raises((AssertionError, Damaged)):  # noqa: PT012
        for seed in range(5):
            await simulate(seed, monkeypatch, atomic=False)
