"""Events in, and rejections out."""

import asyncio
import json
import re
from codecs import BOM_UTF8
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager

import orjson
from aiohttp import web

from streamfair.errors import BadInput, Overloaded
from streamfair.events import framing
from streamfair.events.changes import to_json
from streamfair.events.envelopes import likely_format
from streamfair.events.parsing import EVENT_BYTES_MAX
from streamfair.logs.protocol import Record
from streamfair.service.http import binary_mode, rights
from streamfair.service.http.context import CONTEXT, JSON_LINES, flag, json_response, whole_number

BODY_BYTES_MAX = 32 << 20
BODIES_BYTES_MAX = 128 << 20
"""The limit for the bodies of all the requests under way together."""
LINES_MAX = 500_000
"""A body with this many lines fits `BODIES_BYTES_MAX`, even if it is of the largest size."""
REQUEST_COST_BYTES = 16 << 10
EVENT_COST_BYTES = 200
BODY_SECONDS_MAX = 60
WAIT_SECONDS = 30
REJECTS_MAX = 1000
CLOUDEVENTS_BATCH = "application/cloudevents-batch+json"

_LINE = re.compile(rb"((?:%b)?[^\r\n]*)(?:\r\n?|\n|\Z)" % framing.HEADER.pattern, re.DOTALL)
_SEPARATOR = re.compile(r"[\s,]*")
_DRY_RUN = re.compile("dry[-_]?run|preview", re.IGNORECASE)
_IN_EACH_CLOUDEVENT = b'"specversion"'


async def post(request: web.Request) -> web.Response:
    log, wait = request.app[CONTEXT].log, flag(request, "wait", default=False)
    if any(_DRY_RUN.fullmatch(name) for name in request.query):
        raise BadInput("there is no dry run here; POST the events to /pools/{pool}/preview")
    allowed = rights.of_caller()
    async with received(request) as events:
        if not allowed.pools.all:
            await asyncio.to_thread(rights.check_events, allowed, events)
        if not wait:
            await log.append([Record(event) for event in events])
            return json_response({"stored": len(events)}, 202)
        outcomes = await log.ask(events, WAIT_SECONDS)
    return lines_response(to_json(rights.without_other_pools(allowed, one)) for one in outcomes)


def lines_response(lines: Iterable[bytes]) -> web.Response:
    return web.Response(body=b"\n".join([*lines, b""]), content_type=JSON_LINES)


@asynccontextmanager
async def received(request: web.Request) -> AsyncIterator[list[bytes]]:
    """The events in the body. Their memory counts against all senders until the block ends."""
    context = request.app[CONTEXT]
    held = 0

    def hold(size: int) -> None:
        nonlocal held
        held += size
        context.body_bytes += size
        if held > BODIES_BYTES_MAX:
            raise _too_large(f"the body has too many lines; send at most {LINES_MAX:,} at a time")
        others = context.body_bytes - held
        if context.body_bytes > BODIES_BYTES_MAX or others > context.budget.limit // 16:
            raise Overloaded("too many events are being stored at once")

    try:
        hold(REQUEST_COST_BYTES)
        body = await _read(request, hold)
        if request.content_type == CLOUDEVENTS_BATCH and body.lstrip().startswith(b"["):
            split, count = _split_batch, body.count(_IN_EACH_CLOUDEVENT)
        else:
            split, count = _split, body.count(b"\n") + body.count(b"\r") - body.count(b"\r\n")
        hold(count * EVENT_COST_BYTES)

        def events() -> list[bytes]:
            return binary_mode.with_keys(split(body), request.headers)

        yield await asyncio.to_thread(events) if len(body) > 1 << 16 else events()
    finally:
        context.body_bytes -= held


async def rejects(request: web.Request) -> web.Response:
    count = whole_number(request.query.get("limit"), "limit", least=1) or 100
    log, allowed = request.app[CONTEXT].log, rights.of_caller()
    if allowed.pools.all:
        latest = await log.rejects(min(count, REJECTS_MAX))
        return json_response({"rejects": list(map(orjson.Fragment, latest))})
    of_all = map(orjson.loads, await log.rejects(REJECTS_MAX))
    own = [one for one in of_all if one.get("pool") in allowed.pools][-count:]
    return json_response({"rejects": [rights.without_other_pools(allowed, one) for one in own]})


async def _read(request: web.Request, hold: Callable[[int], None]) -> bytes:
    too_large = _too_large(f"a body is at most {BODY_BYTES_MAX >> 20} MiB; send it in parts")
    if (request.content_length or 0) > BODY_BYTES_MAX:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_SECONDS_MAX):
            async for chunk in request.content.iter_any():
                body += chunk
                if len(body) > BODY_BYTES_MAX:
                    raise too_large
                hold(len(chunk))
    except TimeoutError:
        raise web.HTTPRequestTimeout(text="the body came too slowly") from None
    except web.RequestPayloadError:
        raise BadInput("the body is not encoded as its headers say") from None
    return bytes(body).removeprefix(BOM_UTF8)


def _split(body: bytes) -> list[bytes]:
    """The events of a body that is one JSON object, on any number of lines, or JSON Lines."""
    if body.startswith(framing.COMPRESSED):
        body = framing.without_header(body)
    if _syntax_error(body) is None:
        lines = [body]
    else:
        is_framed = any(byte in body for byte in framing.FIRST_BYTES)
        lines = _LINE.findall(body) if is_framed else body.splitlines()
    events = []
    for number, line in enumerate(lines, start=1):
        if event := line.strip():
            if len(event) > EVENT_BYTES_MAX:
                raise _too_large(f"line {number}: an event is at most 1 MiB; nothing was stored")
            if error := _syntax_error(event):
                raise BadInput(f"line {number}: broken JSON ({error}); nothing was stored")
            events.append(event)
    if not events:
        raise BadInput("the body is empty; send one JSON object, or one on each line")
    return events


def _split_batch(body: bytes) -> list[bytes]:
    """The elements of an array of CloudEvents, as they were written, so that no digit is lost."""
    if error := _syntax_error(body):
        raise BadInput(f"broken JSON ({error}); nothing was stored")
    text, decoder = body.decode().strip()[1:-1].strip(), json.JSONDecoder(parse_int=str)
    events: list[bytes] = []
    start = 0
    while start < len(text):
        place = f"element {len(events) + 1}"
        try:
            _, end = decoder.raw_decode(text, start)
        except RecursionError:
            raise BadInput(f"{place}: nested too deeply; nothing was stored") from None
        event = text[start:end].encode()
        if len(event) > EVENT_BYTES_MAX:
            raise _too_large(f"{place}: an event is at most 1 MiB; nothing was stored")
        if _IN_EACH_CLOUDEVENT not in event:
            raise BadInput(f"{place}: a CloudEvent has a 'specversion'; nothing was stored")
        events.append(event)
        start = _SEPARATOR.match(text, end).end()  # type: ignore[union-attr]
    return events


def _syntax_error(text: bytes) -> str | None:
    header = framing.HEADER.match(text)
    try:
        orjson.loads(text[header.end() :] if header else text)
    except orjson.JSONDecodeError as error:
        return likely_format(text) or error.msg
    return None


def _too_large(reason: str) -> web.HTTPException:
    return web.HTTPRequestEntityTooLarge(BODY_BYTES_MAX, 0, text=reason)
