"""Callers get only their share of the open files, so that the probes and the log have theirs.

A request can take two: its own, and one to the instance that it is relayed to.
"""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web

from streamfair.errors import Overloaded

SWEEP_SECONDS = 0.5


class Connections:
    def __init__(self, files_max: int) -> None:
        self.subscribers_max = files_max // 4
        self._busy_max = files_max * 5 // 16
        self._open_max = files_max * 3 // 8
        self._busy: set[web.RequestHandler] = set()
        self._quiet: set[web.RequestHandler] = set()
        """Those that have had no request since the last sweep."""

    @contextmanager
    def serving(self, request: web.Request, *, always: bool) -> Iterator[None]:
        self._quiet.discard(request.protocol)
        if len(self._busy) >= self._busy_max and not always:
            raise Overloaded(
                f"{len(self._busy)} requests are under way; raise the limit on open files"
            )
        self._busy.add(request.protocol)
        try:
            yield
        finally:
            self._busy.discard(request.protocol)

    async def sweep(self, server: web.Server) -> None:
        """While there are too many connections, close the oldest of those that are not in use."""
        while True:
            connections = server.connections
            unused = [one for one in connections if one in self._quiet]
            for connection in unused[: max(0, len(connections) - self._open_max)]:
                connection.force_close()
            self._quiet = set(connections) - self._busy
            await asyncio.sleep(SWEEP_SECONDS)
