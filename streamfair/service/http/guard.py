"""Where HTTP listens, and who may come in."""

import hmac
import socket
from dataclasses import dataclass, field
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web

from streamfair.errors import BadInput
from streamfair.service.http.origins import Origins


@dataclass(frozen=True)
class Door:
    host: str = "127.0.0.1"
    port: int = 8420
    token: str | None = field(default=None, repr=False)
    advertised: str | None = None
    """The URL by which other instances reach this one, if it is not the obvious one."""
    subscribers_max: int = 1000
    origins: Origins = field(default_factory=Origins)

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
    ) -> "Door":
        host, _, port = address.rpartition(":")
        host = host.strip("[]") or "127.0.0.1"
        if "/" in host or not (port.isascii() and port.isdigit() and 0 < int(port) < 65536):
            raise BadInput(f"{address!r} is not an address to listen on; write HOST:PORT")
        if not (token or anonymous or _is_loopback(host)):
            raise BadInput(
                f"{host} is open to other machines: set STREAMFAIR_TOKEN, or pass --allow-anonymous"
            )
        if advertised and not (
            advertised.startswith(("http://", "https://")) and _host(advertised)
        ):
            raise BadInput("--advertise takes a URL, such as http://streamfair-0:8420")
        allowed = Origins(origins)
        if allowed.any and not token:
            raise BadInput(
                "--allow-origin '*' lets any site in: name them, or set STREAMFAIR_TOKEN"
            )
        advertised = advertised and advertised.rstrip("/")
        return cls(host, int(port), token, advertised, subscribers_max, allowed)

    @property
    def url(self) -> str:
        host = socket.gethostname() if self.host in ("0.0.0.0", "::") else self.host
        return self.advertised or f"http://{f'[{host}]' if ':' in host else host}:{self.port}"

    def check(self, request: web.Request) -> None:
        """With a token, that is the whole check. Without, only pages that we allow may call."""
        if self.token:
            scheme, _, given = request.headers.get("Authorization", "").partition(" ")
            same = hmac.compare_digest(given.encode(errors="replace"), self.token.encode())
            if scheme.lower() != "bearer" or not same:
                raise web.HTTPUnauthorized(
                    text="send the token as 'Authorization: Bearer TOKEN'",
                    headers={"WWW-Authenticate": "Bearer"},
                )
            return
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if host and not self._is_own(_host(f"//{host}")):
            raise web.HTTPForbidden(text="foreign Host; set a token, or name it in --advertise")
        if (
            origin is not None
            and origin.partition("://")[2] != host
            and not self.origins.allow(request)
        ):
            raise web.HTTPForbidden(text="foreign Origin; name it in --allow-origin")

    def _is_own(self, host: str) -> bool:
        """A name can be rebound to us by whoever holds it; a bare address cannot."""
        if _is_loopback(host) or host in (self.host, _host(self.url)):
            return True
        return not _is_loopback(self.host) and _is_address(host)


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
