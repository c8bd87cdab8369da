"""The client's transport over HTTP."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any
from urllib.parse import quote

import aiohttp
import orjson
from yarl import URL

from streamfair import errors
from streamfair.client.transport import Document, Place
from streamfair.waiting import Backoff

BUSY_SECONDS_MAX = 30
"""How long to keep trying a service that is overloaded, restoring or handing a pool over."""
_ERRORS = {
    400: errors.BadInput,
    401: errors.Refused,
    403: errors.Refused,
    404: errors.NotFound,
    410: errors.Gone,
    413: errors.BadInput,
    429: errors.Overloaded,
    504: errors.Undecided,
}


class HttpTransport:
    def __init__(self, url: str, token: str | None) -> None:
        try:
            parsed = URL(url if "://" in url else f"http://{url}")
            if parsed.scheme not in ("http", "https") or not parsed.host or parsed.user:
                raise ValueError
        except ValueError:
            raise errors.BadInput("the service's address is like http://127.0.0.1:8420") from None
        self._url = str(parsed).rstrip("/")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    async def open(self) -> None:
        timeout = aiohttp.ClientTimeout(sock_connect=5, sock_read=120)
        connector = aiohttp.TCPConnector(limit=0)
        self._session = aiohttp.ClientSession(timeout=timeout, connector=connector)

    async def close(self) -> None:
        await self._session.close()

    async def store(self, events: Sequence[bytes]) -> None:
        await self._body("POST", ["events"], data=b"\n".join(events))

    async def ask(self, events: Sequence[bytes]) -> list[Document]:
        body = await self._body(
            "POST", ["events"], data=b"\n".join(events), params={"wait": "true"}
        )
        return list(map(orjson.loads, body.splitlines()))

    async def preview(self, pool: str, events: Sequence[bytes]) -> list[Document]:
        body = await self._body("POST", ["pools", pool, "preview"], data=b"\n".join(events))
        return list(map(orjson.loads, body.splitlines()))

    async def pools(self) -> list[Document]:
        return list((await self._document("pools"))["pools"])

    async def allocation(self, pool: str) -> Document:
        return await self._document("pools", pool)

    async def explain(self, pool: str, agent: str) -> Document:
        return await self._document("pools", pool, "agents", agent)

    async def explain_item(self, pool: str, item: str) -> Document:
        return await self._document("pools", pool, "items", item)

    async def export(self, pool: str) -> bytes:
        return await self._body("GET", ["pools", pool, "snapshot"])

    async def records(self, place: Place, follow: bool) -> AsyncGenerator[Sequence[bytes], None]:
        path = ["changes"] if place.pool is None else ["pools", place.pool, "changes"]
        query = {"follow": str(follow).lower(), "after": place.seq, "epoch": place.epoch}
        params = {name: value for name, value in query.items() if value is not None}
        headers = {"Last-Event-ID": place.cursors} if place.cursors else {}
        async with self._request("GET", path, headers, params=params) as response:
            if "Streamfair-Epoch" in response.headers:
                place.epoch = int(response.headers["Streamfair-Epoch"])
            batches = _lines(response.content)
            async for records in _events(batches, place) if follow else batches:
                yield records

    async def _document(self, *path: str) -> Document:
        document: Document = orjson.loads(await self._body("GET", path))
        return document

    async def _body(self, method: str, path: Sequence[str], **settings: Any) -> bytes:
        async with self._request(method, path, {}, **settings) as response:
            return await response.read()

    @asynccontextmanager
    async def _request(
        self, method: str, path: Sequence[str], headers: dict[str, str], **settings: Any
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        """A POST is sent again only after 429, which says that none of it was stored."""
        steps = (quote(step, safe="", errors="replace").replace(".", "%2E") for step in path)
        url = URL("/".join([self._url, *steps]), encoded=True)
        busy, backoff, waited = (429, 503) if method == "GET" else (429,), Backoff(0.1, 1), 0.0
        try:
            while True:
                async with self._session.request(
                    method, url, headers=self._headers | headers, **settings
                ) as response:
                    if response.status < 300:
                        yield response
                        return
                    if response.status not in busy or waited > BUSY_SECONDS_MAX:
                        raise await self._error(response)
                waited += (pause := backoff.next_seconds())
                await asyncio.sleep(pause)
        except (aiohttp.ClientError, TimeoutError) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            raise errors.Unavailable(
                f"no answer from {self._url} ({cause}); is 'streamfair serve' running there?"
            ) from error

    async def _error(self, response: aiohttp.ClientResponse) -> errors.StreamfairError:
        if response.status == 401:
            return errors.Refused(f"{self._url} wants a valid token; set STREAMFAIR_TOKEN to one")
        try:
            message = orjson.loads(await response.read())["error"]
        except (ValueError, LookupError, TypeError):
            return errors.Unavailable(f"{self._url} answered {response.status}, not as streamfair")
        return _ERRORS.get(response.status, errors.Unavailable)(message)


async def _lines(content: aiohttp.StreamReader) -> AsyncIterator[list[bytes]]:
    rest = b""
    async for chunk in content.iter_any():
        *lines, rest = (rest + chunk).split(b"\n")
        yield lines


async def _events(batches: AsyncIterator[list[bytes]], place: Place) -> AsyncIterator[list[bytes]]:
    """Records are held back until one with an id, because only there can the stream resume."""
    held: list[bytes] = []
    event_id = None
    async for lines in batches:
        ready: list[bytes] = []
        for line in lines:
            if line.startswith(b"id: "):
                event_id = line[4:].decode()
            elif line.startswith(b"data: "):
                held.append(line[6:])
                if event_id is not None:
                    if place.pool is None:
                        place.cursors = event_id
                    else:
                        place.seq = int(event_id)
                    ready += held
                    held, event_id = [], None
        yield ready
