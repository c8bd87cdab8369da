"""Pages of other sites: which may call us, and the CORS headers that tell a browser so."""

from aiohttp import web
from yarl import URL

from streamfair.errors import BadInput

ANY = "*"
_PREFLIGHT = {
    "Access-Control-Allow-Methods": "GET, POST",
    "Access-Control-Allow-Headers": "Authorization, Content-Encoding, Content-Type, Last-Event-ID",
    "Access-Control-Max-Age": "600",
}


class Origins:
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
