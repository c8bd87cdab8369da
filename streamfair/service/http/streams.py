"""Responses of unknown length: bounded in number, and dropped if the reader stops reading."""

import asyncio
from collections.abc import AsyncGenerator, Mapping
from contextlib import AbstractContextManager, aclosing, nullcontext, suppress

from aiohttp import web

from streamfair.errors import Overloaded, StreamfairError
from streamfair.service import metrics
from streamfair.service.http import rights
from streamfair.service.http.context import CONTEXT

EVENT_STREAM = "text/event-stream"
WRITE_SECONDS_MAX = 10
WRITE_BYTES = 64 << 10


async def stream(
    request: web.Request, chunks: AsyncGenerator[bytes, None], headers: Mapping[str, str]
) -> web.StreamResponse:
    """An error before the first chunk is the answer. After it, the connection is cut short."""
    context = request.app[CONTEXT]
    if context.subscribers >= context.listener.subscribers_max:
        raise Overloaded(f"{context.subscribers} subscribers are connected; see --max-subscribers")
    if context.subscribers >= context.connections.subscribers_max:
        raise Overloaded(
            f"{context.subscribers} subscribers are connected; raise the limit on open files"
        )
    context.subscribers += 1
    metrics.SUBSCRIBERS.inc()
    try:
        async with aclosing(chunks):
            first = await anext(chunks, b"")
            response = web.StreamResponse(headers={**headers, "X-Accel-Buffering": "no"})
            await response.prepare(request)
            try:
                with _while_permitted(request):
                    await _write(response, first)
                    async for chunk in chunks:
                        await _write(response, chunk)
            except (StreamfairError, ConnectionError, TimeoutError) as error:
                metrics.DROPPED.inc(isinstance(error, TimeoutError))
                if request.transport:
                    request.transport.abort()
            return response
    finally:
        context.subscribers -= 1
        metrics.SUBSCRIBERS.dec()


def from_event_source(request: web.Request) -> bool:
    return (
        request.method == "GET"
        and request.headers.get("Accept") == EVENT_STREAM
        and request.path.endswith("/changes")
        and request.query.get("follow", "true").lower() in ("true", "1")
    )


async def reconnect_later(request: web.Request, refusal: web.Response) -> web.StreamResponse:
    """A 429 or a 503 as a stream that breaks off, with the reason in a comment.

    An `EventSource` gives up for good at any other status than 200, but returns after a break.
    """
    response = web.StreamResponse(headers={"Content-Type": EVENT_STREAM})
    reason = " ".join((refusal.text or "").splitlines())
    with suppress(ConnectionError):
        await response.prepare(request)
        await response.write(f": {refusal.status} {reason}\nretry: 1000\n\n".encode())
    if request.transport:
        request.transport.close()  # a proper end would say that the pool has closed
    return response


def _while_permitted(request: web.Request) -> AbstractContextManager[None]:
    tokens, transport = request.app[CONTEXT].listener.tokens, request.transport
    if tokens and transport:
        return tokens.revocable(rights.of_caller(), transport.abort)
    return nullcontext()


async def _write(response: web.StreamResponse, chunk: bytes) -> None:
    for start in range(0, len(chunk), WRITE_BYTES):
        async with asyncio.timeout(WRITE_SECONDS_MAX):
            await response.write(chunk[start : start + WRITE_BYTES])
