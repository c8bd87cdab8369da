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
from streamfair.service.http import changes, events, pools, streams
from streamfair.service.http.access import Connections, Listener
from streamfair.service.http.context import CONTEXT, Context, json_response
from streamfair.service.http.peers import at_owner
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

logger = structlog.get_logger()


@asynccontextmanager
async def listening(
    supervisor: Supervisor, listener: Listener, memory_limit: int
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
            Context(
                supervisor, listener, peers, connections, SharedReader(supervisor.log), memory_limit
            )
        )
        runner = web.AppRunner(
            app, access_log=None, handler_cancellation=True, shutdown_timeout=0.2
        )
        await runner.setup()
        assert runner.server
        sweeping = asyncio.create_task(connections.sweep(runner.server))
        try:
            try:
                await web.TCPSite(runner, listener.host, listener.port).start()
            except OSError as error:
                raise errors.StreamfairError(
                    f"cannot listen on {listener.host}:{listener.port} ({error.strerror}); "
                    "pass another --http"
                ) from None
            yield
        finally:
            sweeping.cancel()
            await runner.cleanup()


def application(context: Context) -> web.Application:
    app = web.Application(middlewares=[_with_retry_after, _checked])
    app[CONTEXT] = context
    app.on_response_prepare.append(_add_headers)
    pool = "/pools/{pool:[^/]+}"
    routes: dict[str, Handler] = {
        "/": _page,
        r"/page/{name:\w+\.(css|js)}": _page,
        "/healthz": _healthz,
        "/readyz": _readyz,
        "/metrics": _metrics,
        "/rejects": events.rejects,
        "/changes": changes.of_all_pools,
        "/pools": pools.index,
        pool + "/changes": at_owner(changes.of_pool),
        **{pool + rest: at_owner(handler) for rest, handler in pools.ROUTES.items()},
    }
    for path, handler in routes.items():
        app.router.add_get(path, handler, allow_head=handler in (_page, _healthz, _readyz))
    app.router.add_post("/events", events.post)
    return app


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
    context, route = request.app[CONTEXT], request.match_info.handler
    listener, probe = context.listener, route in (_healthz, _readyz)
    if (preflight := listener.origins.preflight(request)) is not None:
        return preflight
    try:
        # Probes carry no token, and the page has to load in order to ask for it.
        if not (probe or (listener.token and route is _page)):
            listener.check(request)
        with context.connections.serving(request, always=probe or route is _metrics):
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
