"""Holds each request to its caller's rights."""

from collections.abc import Iterable
from contextvars import ContextVar
from enum import Enum, auto
from typing import Any

from aiohttp import web

from streamfair.events.parsing import pool_of
from streamfair.events.rejections import Code, quoted
from streamfair.service.http.tokens import Rights

_of_caller: ContextVar[Rights] = ContextVar("rights")
"""Each request is served in a task of its own."""


class Need(Enum):
    """What a route asks of its caller."""

    NOTHING = auto()
    """A probe carries no token."""
    NO_TOKEN = auto()
    """The page has to load in order to ask for the token."""
    READ_SOME = auto()
    """The handler leaves out the pools that the caller may not read."""
    READ_POOL = auto()
    """The right to read the pool in the path."""
    READ_ALL = auto()
    WRITE = auto()
    """The handler checks the pool of each event."""


def admit(request: web.Request, rights: Rights, need: Need) -> None:
    """Raise 403 unless the rights meet the need. Handlers get them from `of_caller`."""
    _of_caller.set(rights)
    if need is Need.READ_POOL:
        check_pool(request.match_info["pool"])
    elif need is Need.READ_ALL and not rights.pools.all:
        raise _forbidden(rights, 'may not read all pools; this needs pools = ["*"]')
    elif need is Need.WRITE and not rights.write:
        raise _forbidden(rights, "may only read; nothing was stored")


def of_caller() -> Rights:
    return _of_caller.get()


def check_pool(pool: str) -> None:
    if pool not in (rights := of_caller()).pools:
        raise _forbidden(rights, f"may not read pool {quoted(pool)}")


def check_events(rights: Rights, events: Iterable[bytes]) -> None:
    """Each event's pool is found as the engine will find it: in any envelope, or by default."""
    for number, event in enumerate(events, start=1):
        if (pool := pool_of(event)) not in rights.pools:
            where = "a pool that cannot be told" if pool is None else f"pool {quoted(pool)}"
            raise _forbidden(rights, f"may not write event {number} to {where}; nothing was stored")


def without_other_pools(rights: Rights, outcome: dict[str, Any]) -> dict[str, Any]:
    """The rejection for an unknown pool may suggest another, which the caller must not learn of."""
    if rights.pools.all or outcome.get("code") != Code.UNKNOWN_POOL:
        return outcome
    return outcome | {"reason": outcome["reason"].partition("; did you mean ")[0]}


def _forbidden(rights: Rights, what: str) -> web.HTTPForbidden:
    return web.HTTPForbidden(text=f"the token {rights.name} {what}")
