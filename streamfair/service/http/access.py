"""Where HTTP listens, who may call it, and how many connections callers may hold."""

import asyncio
import hmac
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web
from yarl import URL

from streamfair.errors import BadInput, Overloaded
from streamfair.service.http import binary_mode
from streamfair.service.http.tokens import Rights, Tokens

ANY = "*"
_PREFLIGHT = {
    "Access-Control-Allow-Methods": "GET, POST",
    "Access-Control-Allow-Headers": ", ".join(
        ["Authorization", "Content-Encoding", "Content-Type", "Last-Event-ID", *binary_mode.HEADERS]
    ),
    "Access-Control-Max-Age": "600",
}

SWEEP_SECONDS = 0.5


class Origins:
    """The other sites whose pages may call us, and the CORS headers that tell a browser so."""

    def __init__(self, listed: str | None = None) -> None:
        names = filter(None, map(str.strip, (listed or "").split(",")))
        self._allowed = {name if name == ANY else _as_browsers_send(name) for name in names}
        self.any = ANY in self._allowed

    def allow(self, request: web.Request) -> bool:
        origin = request.headers.get("Origin")
        return origin is not None and (self.any or origin in self._allowed)

    def preflight(self, request: web.Request) -> web.Response | None:
        """The answer, if this is a browser asking whether it may call. That carries no token."""
        if request.method == "OPTIONS" and self.allow(request):
            return web.Response(status=204, headers=_PREFLIGHT)
        return None

    def headers(self, request: web.Request) -> dict[str, str]:
        if not self.allow(request):
            return {}
        return {
            "Access-Control-Allow-Origin": ANY if self.any else request.headers["Origin"],
            "Access-Control-Expose-Headers": "Retry-After, Streamfair-Epoch",
            "Vary": "Origin",
        }


def _as_browsers_send(origin: str) -> str:
    try:
        url = URL(origin)
        if url.scheme in ("http", "https") and url.path == "/" and "*" not in origin:
            return str(url.origin())
    except ValueError:
        pass
    raise BadInput(
        f"{origin!r} is not an origin; --allow-origin takes such as https://app.example:8443"
    )


@dataclass(frozen=True)
class Listener:
    """The HTTP server's address and settings, and the check that each request must pass."""

    host: str = "127.0.0.1"
    port: int = 8420
    token: str | None = field(default=None, repr=False)
    advertised: str | None = None
    """The URL by which other instances reach this one, if it is not the obvious one."""
    subscribers_max: int = 1000
    origins: Origins = field(default_factory=Origins)
    tokens: Tokens | None = None
    """Tokens with rights of their own. `token` has every right."""
    further: tuple[tuple[str, int], ...] = ()
    """More hosts and ports to listen on."""

    @classmethod
    def at(
        cls,
        address: str,
        token: str | None = None,
        *,
        anonymous: bool = False,
        advertised: str | None = None,
        subscribers_max: int = 1000,
        origins: str | None = None,
        tokens: Tokens | None = None,
    ) -> "Listener":
        (host, port), *further = addresses = list(map(_host_and_port, address.split(",")))
        exposed = [one for one, _ in addresses if not _is_loopback(one)]
        if exposed and not (token or tokens or anonymous):
            raise BadInput(
                f"{exposed[0]} is open to other machines: set STREAMFAIR_TOKEN, "
                "or pass --tokens or --allow-anonymous"
            )
        if advertised and not _is_url(advertised):
            raise BadInput(
                "--advertise takes a URL, such as http://streamfair-0:8420 or http://[fd00::7]:8420"
            )
        allowed = Origins(origins)
        if allowed.any and not (token or tokens):
            raise BadInput(
                "--allow-origin '*' lets any site in: name them, or set STREAMFAIR_TOKEN"
            )
        advertised = advertised and advertised.rstrip("/")
        return cls(host, port, token, advertised, subscribers_max, allowed, tokens, tuple(further))

    @property
    def needs_token(self) -> bool:
        return bool(self.token or self.tokens)

    @property
    def url(self) -> str:
        host = socket.gethostname() if self.host in ("0.0.0.0", "::") else self.host
        return self.advertised or f"http://{f'[{host}]' if ':' in host else host}:{self.port}"

    def check(self, request: web.Request) -> Rights:
        """With a token, that is the whole check. Without, only pages that we allow may call."""
        if self.needs_token:
            scheme, _, given = request.headers.get("Authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not (rights := self._rights(given)):
                raise web.HTTPUnauthorized(
                    text="send the token as 'Authorization: Bearer TOKEN'",
                    headers={"WWW-Authenticate": "Bearer"},
                )
            return rights
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if host and not self._is_own(_host(f"//{host}")):
            raise web.HTTPForbidden(text="foreign Host; set a token, or name it in --advertise")
        if (
            origin is not None
            and origin.partition("://")[2] != host
            and not self.origins.allow(request)
        ):
            raise web.HTTPForbidden(text="foreign Origin; name it in --allow-origin")
        return Rights()

    def _rights(self, given: str) -> Rights | None:
        if self.token and hmac.compare_digest(given.encode(errors="replace"), self.token.encode()):
            return Rights()
        return self.tokens.rights(given) if self.tokens else None

    def _is_own(self, host: str) -> bool:
        """Guards against DNS rebinding: anyone can point a name at us, but not an IP address."""
        own = [self.host, *(one for one, _ in self.further)]
        if _is_loopback(host) or host in (*own, _host(self.url)):
            return True
        return not all(map(_is_loopback, own)) and _is_address(host)


def _host_and_port(address: str) -> tuple[str, int]:
    """The port is required, so an IPv6 address needs no brackets."""
    host, _, port = address.strip().rpartition(":")
    if "/" in host or not (port.isascii() and port.isdigit() and 0 < int(port) < 65536):
        raise BadInput(f"{address!r} is not an address to listen on; write HOST:PORT")
    return host.strip("[]") or "127.0.0.1", int(port)


def _is_url(text: str) -> bool:
    try:
        url = urlsplit(text)
        return url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:  # The port is no number, as when an IPv6 address lacks its brackets.
        return False


def _host(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _is_address(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def _is_loopback(host: str) -> bool:
    return host == "localhost" or (_is_address(host) and ip_address(host).is_loopback)


class Connections:
    """Holds callers to a share of the open files, so that the probes and the log have theirs.

    A request can take two: its own, and one to the instance that it is relayed to.
    """

    def __init__(self, files_max: int) -> None:
        self.subscribers_max = files_max // 4
        self._busy_max = files_max * 5 // 16
        self._open_max = files_max * 3 // 8
        self._busy: set[web.RequestHandler] = set()
        self._quiet: set[web.RequestHandler] = set()
        """The connections that have had no request since the last sweep."""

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
