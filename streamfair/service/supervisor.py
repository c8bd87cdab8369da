"""Runs a worker for each partition that this instance is assigned, and tracks its readiness."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import aclosing
from typing import Any

import structlog

from streamfair.errors import Refused, Unavailable
from streamfair.logs.protocol import Log, Stalled
from streamfair.service import metrics
from streamfair.service.worker import Policy, Worker
from streamfair.waiting import Backoff

logger = structlog.get_logger()

PartitionTask = Callable[["Supervisor", Worker], Coroutine[Any, Any, None]]
"""Further work for whichever instance has a partition, such as publishing its changes to MQTT."""


class Supervisor:
    def __init__(
        self, log: Log, policy: Policy, partition_tasks: Sequence[PartitionTask] = ()
    ) -> None:
        self.log = log
        self.opened = False
        self.workers: dict[int, Worker] = {}
        self.problems = {"log": "starting", "partitions": "not assigned yet"}
        """Why the instance is not ready, by part. Any part may add and remove its own."""
        self._stalls = Stalls()
        self._policy = policy
        self._partition_tasks = partition_tasks
        self._tasks: dict[int, asyncio.Task[None]] = {}

    def unready(self) -> dict[str, str]:
        restoring = {
            f"partition {partition}": "restoring"
            for partition, worker in self.workers.items()
            if worker.session is None
        }
        stalled = {f"partition {at}": why for at, why in self._stalls.reasons.items()}
        return self.problems | restoring | stalled

    async def run(self, stop: asyncio.Event) -> None:
        """Work until `stop`, then let every worker finish. A worker's fatal error ends it all."""
        try:
            async with asyncio.TaskGroup() as tasks:
                following = tasks.create_task(self._follow_assignments(tasks))
                await stop.wait()
                self.problems["instance"] = "stopping"
                for worker in self.workers.values():
                    worker.stopping.set()
                if self._tasks:
                    await asyncio.wait(self._tasks.values())
                following.cancel()
        finally:
            await self.log.close()

    async def _follow_assignments(self, tasks: asyncio.TaskGroup) -> None:
        await self._open_log()
        async with asyncio.TaskGroup() as own:
            own.create_task(self._watch_log())
            while True:
                try:
                    async with aclosing(self.log.assignments()) as assignments:
                        async for partitions in assignments:
                            await self._assign(partitions, tasks)
                except Unavailable as error:
                    self.report("partitions", error)
                    await self._drop(set(self.workers))
                    await asyncio.sleep(1)

    async def _open_log(self) -> None:
        """Wait for a log that is not up yet, but not for one that refuses us."""
        backoff = Backoff()
        while not self.opened:
            try:
                await self.log.open()
                self.opened = True
            except Refused:
                raise
            except Unavailable as error:
                self.report("log", error)
                await asyncio.sleep(backoff.next_seconds())

    async def _watch_log(self) -> None:
        while True:
            reasons: Mapping[int, str] = {}
            try:
                await self.log.check()
                self.problems.pop("log", None)
            except Stalled as stalled:
                self.problems.pop("log", None)
                reasons = stalled.reasons
            except Unavailable as error:
                self.report("log", error)
                reasons = dict.fromkeys(self.workers, str(error))
            for partition, worker in self.workers.items():
                worker.stalled = partition in reasons
            self._stalls.update(
                {at: reasons.get(at) or worker.failure for at, worker in self.workers.items()}
            )
            await asyncio.sleep(1)

    async def _assign(self, partitions: frozenset[int], tasks: asyncio.TaskGroup) -> None:
        logger.info("assigned", partitions=sorted(partitions))
        await self._drop(self.workers.keys() - partitions)
        if "instance" in self.problems:
            return
        for partition in sorted(partitions - self.workers.keys()):
            self.workers[partition] = Worker(self.log, partition, self._policy, self._open_pools)
            self._tasks[partition] = tasks.create_task(self._work(self.workers[partition]))
        self.problems.pop("partitions", None)

    async def _drop(self, partitions: set[int]) -> None:
        """Stop these workers without a last snapshot, since the new owner may have fenced us."""
        dropped = [self._tasks.pop(partition) for partition in partitions]
        for partition, task in zip(partitions, dropped, strict=True):
            self.workers.pop(partition).stopping.set()
            task.cancel()
        if dropped:
            await asyncio.wait(dropped)

    async def _work(self, worker: Worker) -> None:
        async with asyncio.TaskGroup() as tasks:
            further = [tasks.create_task(job(self, worker)) for job in self._partition_tasks]
            await worker.run()
            for task in further:
                task.cancel()

    def _open_pools(self) -> int:
        sessions = (worker.session for worker in self.workers.values())
        return sum(len(session.processor.engine.pools) for session in sessions if session)

    def report(self, part: str, error: Exception) -> None:
        if self.problems.get(part) != str(error):
            logger.warning("not ready", part=part, error=str(error))
        self.problems[part] = str(error)


class Stalls:
    """The partitions that cannot commit: why and since when, for `/readyz`, logs and metrics."""

    def __init__(self) -> None:
        self.reasons: dict[int, str] = {}
        self._since: dict[int, float] = {}
        self._shown: set[int] = set()

    def update(self, obstacles: Mapping[int, str | None]) -> None:
        """Take what holds up each of the instance's partitions now, if anything does."""
        now = time.monotonic()
        for partition in self._shown - obstacles.keys():
            metrics.STALLED_SECONDS.remove(partition)
            self._since.pop(partition, None)
        for partition, reason in obstacles.items():
            if reason and partition not in self._since:
                self._since[partition] = now
                metrics.STALLS.inc()
            if reason and reason != self.reasons.get(partition):
                logger.warning("stalled", partition=partition, reason=reason)
            if not reason and partition in self._since:
                seconds = round(now - self._since.pop(partition), 1)
                logger.info("no longer stalled", partition=partition, seconds=seconds)
            metrics.STALLED_SECONDS.labels(partition).set(now - self._since.get(partition, now))
        self.reasons = {partition: reason for partition, reason in obstacles.items() if reason}
        self._shown = set(obstacles)
