"""This instance's workers: one for each partition that the log assigns to it."""

import asyncio
from collections.abc import Callable, Coroutine, Mapping
from contextlib import aclosing
from typing import Any

import structlog

from streamfair.errors import Refused, Unavailable
from streamfair.logs.protocol import Log, Stalled
from streamfair.service.stalls import Stalls
from streamfair.service.worker import Policy, Worker
from streamfair.waiting import Backoff

Companion = Callable[["Crew", Worker], Coroutine[Any, Any, None]]
"""Work that goes wherever a partition goes."""

logger = structlog.get_logger()


class Crew:
    def __init__(self, log: Log, policy: Policy, companion: Companion | None = None) -> None:
        self.log = log
        self.opened = False
        self.workers: dict[int, Worker] = {}
        self.troubles = {"log": "starting", "partitions": "not assigned yet"}
        """Why the instance is not ready, by part. Any part may add and remove its own."""
        self._stalls = Stalls()
        self._policy = policy
        self._companion = companion
        self._tasks: dict[int, asyncio.Task[None]] = {}

    def unready(self) -> dict[str, str]:
        restoring = {
            f"partition {partition}": "restoring"
            for partition, worker in self.workers.items()
            if worker.session is None
        }
        stalled = {f"partition {at}": why for at, why in self._stalls.reasons.items()}
        return self.troubles | restoring | stalled

    async def run(self, stop: asyncio.Event) -> None:
        """Work until `stop`, then let every worker finish. A worker's fatal error ends it all."""
        try:
            async with asyncio.TaskGroup() as tasks:
                leading = tasks.create_task(self._lead(tasks))
                await stop.wait()
                self.troubles["instance"] = "stopping"
                for worker in self.workers.values():
                    worker.stopping.set()
                if self._tasks:
                    await asyncio.wait(self._tasks.values())
                leading.cancel()
        finally:
            await self.log.close()

    async def _lead(self, tasks: asyncio.TaskGroup) -> None:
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
                self.troubles.pop("log", None)
            except Stalled as stalled:
                self.troubles.pop("log", None)
                reasons = stalled.reasons
            except Unavailable as error:
                self.report("log", error)
                reasons = dict.fromkeys(self.workers, str(error))
            self._stalls.update(
                {at: reasons.get(at) or worker.failure for at, worker in self.workers.items()}
            )
            await asyncio.sleep(1)

    async def _assign(self, partitions: frozenset[int], tasks: asyncio.TaskGroup) -> None:
        logger.info("assigned", partitions=sorted(partitions))
        await self._drop(self.workers.keys() - partitions)
        if "instance" in self.troubles:
            return
        for partition in sorted(partitions - self.workers.keys()):
            self.workers[partition] = Worker(self.log, partition, self._policy, self._open_pools)
            self._tasks[partition] = tasks.create_task(self._work(self.workers[partition]))
        self.troubles.pop("partitions", None)

    async def _drop(self, partitions: set[int]) -> None:
        """No last snapshot here: the new owner may have fenced us already."""
        dropped = [self._tasks.pop(partition) for partition in partitions]
        for partition, task in zip(partitions, dropped, strict=True):
            self.workers.pop(partition).stopping.set()
            task.cancel()
        if dropped:
            await asyncio.wait(dropped)

    async def _work(self, worker: Worker) -> None:
        async with asyncio.TaskGroup() as tasks:
            companion = self._companion and tasks.create_task(self._companion(self, worker))
            await worker.run()
            if companion:
                companion.cancel()

    def _open_pools(self) -> int:
        sessions = (worker.session for worker in self.workers.values())
        return sum(len(session.shard.engine.pools) for session in sessions if session)

    def report(self, part: str, error: Exception) -> None:
        if self.troubles.get(part) != str(error):
            logger.warning("not ready", part=part, error=str(error))
        self.troubles[part] = str(error)
