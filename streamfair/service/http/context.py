"""What every handler shares."""

import asyncio
from dataclasses import dataclass, field

import orjson
from aiohttp import ClientSession, web

from streamfair.errors import BadInput, Unavailable
from streamfair.logs.protocol import Log
from streamfair.service.budget import Budget
from streamfair.service.http.access import Connections, Listener
from streamfair.service.http.shared_reader import SharedReader
from streamfair.service.supervisor import Supervisor

JSON_LINES = "application/x-ndjson"
PREVIEWS_MAX = 2
"""So many are computed at once. Each takes processor time from the real events."""


@dataclass
class Context:
    supervisor: Supervisor
    listener: Listener
    peers: ClientSession
    connections: Connections
    shared_reader: SharedReader
    budget: Budget
    preview_turns: asyncio.Semaphore = field(
        default_factory=lambda: asyncio.Semaphore(PREVIEWS_MAX)
    )
    subscribers: int = 0
    body_bytes: int = 0
    """The memory that the bodies of the requests under way are taken to use."""

    @property
    def log(self) -> Log:
        if not self.supervisor.opened:
            raise Unavailable(self.supervisor.problems.get("log", "starting"))
        return self.supervisor.log


CONTEXT = web.AppKey("context", Context)


def json_response(document: object, status: int = 200) -> web.Response:
    body = orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE)
    return web.Response(body=body, status=status, content_type="application/json")


def flag(request: web.Request, name: str, *, default: bool) -> bool:
    text = request.query.get(name, str(default)).lower()
    if text not in ("true", "false", "1", "0"):
        raise BadInput(f"{name!r} is true or false")
    return text in ("true", "1")


def whole_number(text: str | None, name: str, least: int = 0) -> int | None:
    if text is None:
        return None
    digits = text.removeprefix("-")
    if not (digits.isascii() and digits.isdigit() and len(digits) < 19) or int(text) < least:
        raise BadInput(f"{name!r} is a whole number, {least} or more")
    return int(text)
