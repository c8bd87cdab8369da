"""Previews. The pool's events wait while it is copied, but not while the copy is worked on."""

import asyncio
from collections.abc import Iterator, Sequence
from functools import partial

from aiohttp import web

from streamfair.engine import Pool
from streamfair.errors import Overloaded, Unavailable
from streamfair.events.changes import to_json
from streamfair.logs import preview
from streamfair.logs.replies import Outcome
from streamfair.service.budget import Budget
from streamfair.service.http import events, rights
from streamfair.service.http.context import CONTEXT
from streamfair.service.worker import Session, Worker
from streamfair.waiting import abandon

QUEUED_SECONDS_MAX = 10
SECONDS_MAX = 90
"""With the time in the queue, this is less than a relay or our client waits for an answer."""


async def post(request: web.Request, worker: Worker, pool: str) -> web.Response:
    context = request.app[CONTEXT]
    async with events.received(request) as received:
        try:
            await asyncio.wait_for(context.preview_turns.acquire(), QUEUED_SECONDS_MAX)
        except TimeoutError:
            raise Overloaded("other previews are under way") from None
        # A thread cannot be stopped, so it keeps its turn and its charge if the caller goes away.
        job = _Preview(context.budget, pool)
        task = asyncio.create_task(job.run(worker, received))
        task.add_done_callback(lambda _: context.preview_turns.release())
        task.add_done_callback(abandon)
        try:
            return events.lines_response(await asyncio.wait_for(asyncio.shield(task), SECONDS_MAX))
        except TimeoutError:
            raise Unavailable(f"the preview took over {SECONDS_MAX} s; try fewer events") from None
        finally:
            job.wanted = False


class _Preview:
    def __init__(self, budget: Budget, pool: str) -> None:
        self.wanted = True
        self._budget = budget
        self._pool = pool

    async def run(self, worker: Worker, received: Sequence[bytes]) -> list[bytes]:
        self._budget.previews[self] = 0
        try:
            outcomes = await worker.view(partial(self._copy, received))
            return await asyncio.to_thread(self._answer, outcomes)
        finally:
            self._budget.discard(self._budget.previews.pop(self))

    def _copy(self, received: Sequence[bytes], session: Session) -> Iterator[Outcome]:
        """Take the copy. The events are applied to it only as the outcomes are read."""
        engine = session.processor.engine
        pool = engine.pools.get(self._pool) or engine.closed.get(self._pool)
        self._charge(pool, pool.footprint if pool else 0)
        others = engine.pools_elsewhere + len(engine.pools) - (self._pool in engine.pools)
        copy = preview.copy_of(pool)
        return preview.outcomes(
            self._pool, copy, received, engine.settings, others, self._charge, rights.check_pool
        )

    def _answer(self, outcomes: Iterator[Outcome]) -> list[bytes]:
        self._budget.collect()  # the copies of earlier previews
        lines = []
        for outcome in outcomes:
            if not self.wanted:
                break
            lines.append(to_json(outcome))
            self._charge(None, 2 * len(lines[-1]))
        return lines

    def _charge(self, _: Pool | None, size: int) -> None:
        """A preview leaves the last quarter of the budget to real events."""
        budget = self._budget
        if budget.used + size > budget.size * 3 // 4 or budget.overrun():
            raise Unavailable(
                f"the memory budget of {budget.size >> 20:,} MB has no room for this preview; "
                "close pools, or give the service more memory (--memory-mb)"
            )
        budget.previews[self] += size
