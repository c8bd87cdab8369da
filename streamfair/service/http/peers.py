"""Any instance answers for any pool, by asking the instance that has it.

It relays instead of redirecting: callers outside the cluster cannot reach the other instance, and
browsers and curl do not carry a token across a redirect.
"""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from typing import Any

from aiohttp import ClientError, ClientResponse, ClientTimeout, web
from aiohttp.typedefs import Handler
from yarl import URL

from streamfair.errors import Unavailable
from streamfair.service.http import binary_mode
from streamfair.service.http.context import CONTEXT
from streamfair.service.http.streams import stream
from streamfair.service.worker import Worker

RELAYED = "Streamfair-Relayed"
"""Marks a request from another instance, which must not be passed on again."""
EPOCH = "Streamfair-Epoch"
_POST_TIMEOUT = ClientTimeout(sock_connect=3, sock_read=110)
"""A preview answers only when it is done."""
PoolHandler = Callable[[web.Request, Worker, str], Awaitable[web.StreamResponse]]


def at_owner(handler: PoolHandler) -> Handler:
    async def route(request: web.Request) -> web.StreamResponse:
        context, pool = request.app[CONTEXT], request.match_info["pool"]
        partition = context.log.home(pool)
        if worker := context.supervisor.workers.get(partition):
            return await handler(request, worker, pool)
        owner = None if RELAYED in request.headers else (await context.log.owners()).get(partition)
        if owner is None:
            raise Unavailable(f"partition {partition} is being handed over")
        return await _relay(request, owner)

    return route


async def gather(request: web.Request, field: str) -> list[Any]:
    """The entries that the other instances have under `field`, for this same request."""
    context = request.app[CONTEXT]
    others = set(range(context.log.homes)) - context.supervisor.workers.keys()
    if RELAYED in request.headers or not others:
        return []
    owners = await context.log.owners()
    if not others <= owners.keys() or context.listener.url in {owners[at] for at in others}:
        raise Unavailable("partitions are being handed over")

    async def entries(owner: str) -> Any:
        try:
            async with _ask(request, owner) as response:
                response.raise_for_status()
                return (await response.json())[field]
        except (ClientError, TimeoutError):
            raise Unavailable(f"the instance at {owner} did not answer") from None

    answers = await asyncio.gather(*map(entries, {owners[partition] for partition in others}))
    return [entry for answer in answers for entry in answer]


def _ask(request: web.Request, owner: str) -> AbstractAsyncContextManager[ClientResponse]:
    headers = {RELAYED: "1"} | _picked(request.headers, "Authorization", "Last-Event-ID")
    url = URL(owner + request.rel_url.raw_path_qs, encoded=True)
    peers = request.app[CONTEXT].peers
    if request.method == "GET":
        return peers.get(url, headers=headers, allow_redirects=False)
    headers |= _picked(request.headers, "Content-Type", *binary_mode.HEADERS)
    return peers.post(
        url, data=request.content, headers=headers, allow_redirects=False, timeout=_POST_TIMEOUT
    )


async def _relay(request: web.Request, owner: str) -> web.StreamResponse:
    try:
        async with _ask(request, owner) as answer:
            headers = _picked(answer.headers, "Content-Type", "Retry-After", EPOCH)
            if answer.content_length is not None or answer.status == 204:
                return web.Response(body=await answer.read(), status=answer.status, headers=headers)

            async def chunks() -> AsyncGenerator[bytes, None]:
                try:
                    async for chunk in answer.content.iter_any():
                        yield chunk
                except (ClientError, TimeoutError):
                    raise Unavailable(f"the instance at {owner} went away") from None

            return await stream(request, chunks(), headers)
    except (ClientError, TimeoutError):
        raise Unavailable(f"the instance at {owner} did not answer") from None


def _picked(headers: Mapping[str, str], *names: str) -> dict[str, str]:
    return {name: headers[name] for name in names if name in headers}
