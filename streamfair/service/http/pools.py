"""Pools as they stand, each consistent as of one `seq`."""

import asyncio
from collections.abc import Callable
from operator import itemgetter

from aiohttp import web

from streamfair.service.http import peers
from streamfair.service.http.context import CONTEXT, JSON_LINES, json_response
from streamfair.service.shard import Shard
from streamfair.service.worker import Session, Worker
from streamfair.state import archive
from streamfair.views import allocation as views
from streamfair.views.explanation import explain


async def index(request: web.Request) -> web.Response:
    def summaries(session: Session) -> list[dict[str, object]]:
        return list(map(views.summary, session.shard.engine.pools.values()))

    workers = request.app[CONTEXT].crew.workers.values()
    lists = await asyncio.gather(
        *(worker.view(summaries) for worker in workers), peers.gather(request, "pools")
    )
    by_name = {pool["pool"]: pool for pools in lists for pool in pools}
    return json_response({"pools": sorted(by_name.values(), key=itemgetter("pool"))})


async def allocation(request: web.Request, worker: Worker, pool: str) -> web.Response:
    return await _json(
        worker,
        lambda shard: {**views.allocation(shard.pool(pool)), "epoch": shard.trail(pool).epoch},
    )


async def explanation(request: web.Request, worker: Worker, pool: str) -> web.Response:
    agent = request.match_info["agent"]
    return await _json(worker, lambda shard: explain(shard.pool(pool), agent))


async def overview(request: web.Request, worker: Worker, pool: str) -> web.Response:
    return await _json(worker, lambda shard: shard.overview(pool))


async def snapshot(request: web.Request, worker: Worker, pool: str) -> web.Response:
    body = await worker.view(lambda session: b"".join(archive.export(session.shard.pool(pool))))
    return web.Response(body=body, content_type=JSON_LINES)


async def _json(worker: Worker, look: Callable[[Shard], object]) -> web.Response:
    return json_response(await worker.view(lambda session: look(session.shard)))


ROUTES: dict[str, peers.PoolHandler] = {
    "": allocation,
    "/agents/{agent:[^/]+}": explanation,
    "/overview": overview,
    "/snapshot": snapshot,
}
"""What follows `/pools/{pool}`."""
