"""The routes, and what wraps them all: the access check, and errors as JSON."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.resources import files

import structlog
from aiohttp import ClientSession, ClientTimeout, TCPConnector, web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from streamfair import errors
from streamfair.service import os_limits
from streamfair.service.budget import Budget
from streamfair.service.http import changes, events, pools, previews, rights, streams
from streamfair.service.http.access import Connections, Listener
from streamfair.service.http.context import CONTEXT, Context, json_response
from streamfair.service.http.peers import at_owner
from streamfair.service.http.rights import Need
from streamfair.service.http.shared_reader import SharedReader
from streamfair.service.supervisor import Supervisor

_STATUSES = {
    errors.BadInput: 400,
    errors.NotFound: 404,
    errors.Gone: 410,
    errors.Overloaded: 429,
    errors.Undecided: 504,
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}
_PAGE_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript"}
NEEDS = web.AppKey("needs", dict[web.AbstractRoute, Need])

logger = structlog.get_logger()


@asynccontextmanager
async def listening(
    supervisor: Supervisor, listener: Listener, budget: Budget
) -> AsyncIterator[None]:
    connections = Connections(files_max := os_limits.files_max())
    if connections.subscribers_max < listener.subscribers_max:
        logger.warning(
            "the limit on open files allows fewer subscribers than --max-subscribers",
            files=files_max,
            subscribers=connections.subscribers_max,
        )
    timeout = ClientTimeout(sock_connect=3, sock_read=30)
    async with ClientSession(timeout=timeout, connector=TCPConnector(limit=0)) as peers:
        app = application(
            Context(supervisor, listener, peers, connections, SharedReader(supervisor.log), budget)
        )
        runner = web.AppRunner(
            app, access_log=None, handler_cancellation=True, shutdown_timeout=0.2
        )
        await runner.setup()
        assert runner.server
        chores = [asyncio.create_task(connections.sweep(runner.server))]
        if listener.tokens:
            chores.append(asyncio.create_task(listener.tokens.watch()))
        try:
            for host, port in (listener.host, listener.port), *listener.further:
                try:
                    await web.TCPSite(runner, host, port).start()
                except OSError as error:
                    raise errors.StreamfairError(
                        f"cannot listen on {host}:{port} ({error.strerror}); pass another --http"
                    ) from None
            yield
        finally:
            for chore in chores:
                chore.cancel()
            await runner.cleanup()


def application(context: Context) -> web.Application:
    app = web.Application(middlewares=[_with_retry_after, _checked])
    app[CONTEXT] = context
    app.on_response_prepare.append(_add_headers)
    app[NEEDS] = {}
    for method, path, handler, need in _routes():
        app[NEEDS][app.router.add_route(method, path, handler)] = need
        if need in (Need.NOTHING, Need.NO_TOKEN):
            app[NEEDS][app.router.add_route("HEAD", path, handler)] = need
    return app


def _routes() -> list[tuple[str, str, Handler, Need]]:
    pool = "/pools/{pool:[^/]+}"
    about_a_pool = {"/changes": changes.of_pool, **pools.ROUTES}
    return [
        ("GET", "/", _page, Need.NO_TOKEN),
        ("GET", r"/page/{name:\w+\.(css|js)}", _page, Need.NO_TOKEN),
        ("GET", "/healthz", _healthz, Need.NOTHING),
        ("GET", "/readyz", _readyz, Need.NOTHING),
        ("GET", "/metrics", _metrics, Need.READ_ALL),
        ("POST", "/events", events.post, Need.WRITE),
        ("GET", "/rejects", events.rejects, Need.READ_SOME),
        ("GET", "/changes", changes.of_all_pools, Need.READ_SOME),
        ("GET", "/pools", pools.index, Need.READ_SOME),
        ("POST", pool + "/preview", at_owner(previews.post), Need.READ_POOL),
        *(
            ("GET", pool + rest, at_owner(handler), Need.READ_POOL)
            for rest, handler in about_a_pool.items()
        ),
    ]


@web.middleware
async def _with_retry_after(request: web.Request, handler: Handler) -> web.StreamResponse:
    response = await handler(request)
    if response.status in (429, 503) and isinstance(response, web.Response):
        if streams.from_event_source(request):
            return await streams.reconnect_later(request, response)
        response.headers["Retry-After"] = "1"
        if response.status == 429 and not request.body_exists:
            response.force_close()
    return response


@web.middleware
async def _checked(request: web.Request, handler: Handler) -> web.StreamResponse:
    context, match = request.app[CONTEXT], request.match_info
    # A request that fits no route gets its 404 or 405 with any token.
    need = Need.READ_SOME if match.http_exception else request.app[NEEDS][match.route]
    listener, probe = context.listener, need is Need.NOTHING
    if (preflight := listener.origins.preflight(request)) is not None:
        return preflight
    try:
        if not (probe or (listener.needs_token and need is Need.NO_TOKEN)):
            rights.admit(request, listener.check(request), need)
        with context.connections.serving(request, always=probe or match.handler is _metrics):
            return await handler(request)
    except web.HTTPError as error:
        response = json_response({"error": error.text}, error.status)
        response.headers.update({k: v for k, v in error.headers.items() if k != "Content-Type"})
        return response
    except errors.StreamfairError as error:
        return json_response({"error": str(error)}, _STATUSES.get(type(error), 503))


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS | request.app[CONTEXT].listener.origins.headers(request))


async def _page(request: web.Request) -> web.Response:
    name = request.match_info.get("name", "index.html")
    file = files("streamfair.service") / "page" / name
    if not file.is_file():
        raise web.HTTPNotFound
    kind = _PAGE_TYPES[name.rpartition(".")[2]]
    return web.Response(body=file.read_bytes(), content_type=kind, charset="utf-8")


async def _healthz(request: web.Request) -> web.Response:
    return json_response({"alive": True})


async def _readyz(request: web.Request) -> web.Response:
    unready = request.app[CONTEXT].supervisor.unready()
    return json_response({"ready": not unready, "waiting_for": unready}, 503 if unready else 200)


async def _metrics(request: web.Request) -> web.Response:
    return web.Response(body=generate_latest(), headers={"Content-Type": CONTENT_TYPE_LATEST})
