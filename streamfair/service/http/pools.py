"""Pools as they stand, each consistent as of one `seq`."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from operator import itemgetter
from typing import Any, TypeVar

from aiohttp import web
from yarl import URL

from streamfair.engine import Pool
from streamfair.errors import BadInput, NotFound, Unavailable
from streamfair.events.rejections import near_miss
from streamfair.service.http import peers, rights
from streamfair.service.http.context import CONTEXT, JSON_LINES, json_response
from streamfair.service.processor import Processor
from streamfair.service.worker import Session, Worker
from streamfair.state import archive
from streamfair.views import allocation as views
from streamfair.views import explanation
from streamfair.views.explanation import explain, explain_item

POOLS_COMPARED_MAX = 5000
"""With more pools on a partition, we suggest none for an unknown name. That takes time, and
subscribers ask again and again while they wait for a pool to open."""
Result = TypeVar("Result")


async def index(request: web.Request) -> web.Response:
    return json_response({"pools": await _summaries(request)})


async def allocation(request: web.Request, worker: Worker, pool: str) -> web.Response:
    def look(processor: Processor, found: Pool) -> dict[str, Any]:
        return {**views.allocation(found), "epoch": processor.index(pool).epoch}

    return json_response(await _view(request, worker, pool, look))


async def of_agent(request: web.Request, worker: Worker, pool: str) -> web.Response:
    return await _json(request, worker, pool, explain, request.match_info["agent"])


async def of_item(request: web.Request, worker: Worker, pool: str) -> web.Response:
    return await _json(request, worker, pool, explain_item, request.match_info["item"])


async def search(request: web.Request, worker: Worker, pool: str) -> web.Response:
    return await _json(request, worker, pool, explanation.search, request.query.get("text", ""))


async def overview(request: web.Request, worker: Worker, pool: str) -> web.Response:
    order = request.query.get("order", "listed")
    if order not in ("listed", "worst"):
        raise BadInput("'order' is listed or worst")
    return json_response(
        await _view(
            request, worker, pool, lambda processor, _: processor.overview(pool, order == "worst")
        )
    )


async def snapshot(request: web.Request, worker: Worker, pool: str) -> web.Response:
    body = await _view(request, worker, pool, lambda _, found: b"".join(archive.export(found)))
    return web.Response(body=body, content_type=JSON_LINES)


async def _summaries(request: web.Request) -> list[dict[str, Any]]:
    like = request.query.get("like")

    def summaries(session: Session) -> list[dict[str, Any]]:
        pools = session.processor.engine.pools
        if like is None:
            return list(map(views.summary, pools.values()))
        if len(pools) > POOLS_COMPARED_MAX or not near_miss(like, pools):
            return []
        return [views.summary(pools[name]) for name in pools if near_miss(like, [name])]

    workers = request.app[CONTEXT].supervisor.workers.values()
    lists = await asyncio.gather(
        *(worker.view(summaries) for worker in workers), peers.gather(request, "pools")
    )
    readable = rights.of_caller().pools
    by_name = {pool["pool"]: pool for pools in lists for pool in pools if pool["pool"] in readable}
    return sorted(by_name.values(), key=itemgetter("pool"))


async def _json(
    request: web.Request, worker: Worker, pool: str, view: Callable[[Pool, str], object], name: str
) -> web.Response:
    return json_response(await _view(request, worker, pool, lambda _, found: view(found, name)))


async def _view(
    request: web.Request, worker: Worker, pool: str, look: Callable[[Processor, Pool], Result]
) -> Result:
    try:
        return await worker.view(
            lambda session: look(session.processor, session.processor.pool(pool))
        )
    except NotFound as error:
        if str(error) != f"there is no pool {pool!r}":
            raise
        raise NotFound(f"{error}{await _suggestion(request, pool)}") from None


async def _suggestion(request: web.Request, pool: str) -> str:
    """A pool whose name is nearly this one has another home, perhaps on another instance."""
    headers = {name: request.headers[name] for name in ["Authorization"] if name in request.headers}
    asking = request.clone(rel_url=URL("/pools").with_query(like=pool), headers=headers)
    with suppress(Unavailable, TimeoutError):
        async with asyncio.timeout(1):
            return near_miss(pool, (one["pool"] for one in await _summaries(asking)))
    return ""


ROUTES: dict[str, peers.PoolHandler] = {
    "": allocation,
    "/agents/{agent:[^/]+}": of_agent,
    "/items/{item:[^/]+}": of_item,
    "/search": search,
    "/overview": overview,
    "/snapshot": snapshot,
}
"""What follows `/pools/{pool}`."""
