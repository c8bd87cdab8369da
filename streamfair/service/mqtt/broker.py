"""Where the MQTT broker is, and what our topics there are called."""

from dataclasses import dataclass, field
from urllib.parse import quote, unquote, urlsplit

from streamfair.errors import BadInput
from streamfair.tls import Tls

_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    prefix: str
    tls: Tls | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    packet_bytes_max: int = 128 << 10

    @classmethod
    def at(
        cls,
        url: str,
        prefix: str,
        tls: Tls,
        username: str | None,
        password: str | None,
        packet_bytes_max: int,
    ) -> "Broker":
        """The error never repeats the URL, which may hold a password."""
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = parts.port or _PORTS[parts.scheme]
            if parts.scheme not in _PORTS or not parts.hostname:
                raise ValueError
        except (KeyError, ValueError):
            raise BadInput("--mqtt takes mqtt://HOST[:PORT] or mqtts://HOST[:PORT]") from None
        if parts.scheme == "mqtt" and tls != Tls():
            raise BadInput("--mqtt-ca and --mqtt-cert need an mqtts:// address")
        if not prefix or prefix.startswith("$") or {*prefix} & {"+", "#", "\0"}:
            raise BadInput(f"{prefix!r} cannot start an MQTT topic")
        return cls(
            parts.hostname,
            port,
            prefix,
            tls if parts.scheme == "mqtts" else None,
            username or (parts.username and unquote(parts.username)),
            password or (parts.password and unquote(parts.password)),
            packet_bytes_max,
        )

    @property
    def events_topic(self) -> str:
        return f"{self.prefix}/events"

    @property
    def probe_topic(self) -> str:
        return f"{self.prefix}/probe"

    def changes_topic(self, pool: str) -> str:
        return f"{self.prefix}/pools/{quote(pool, safe='')}/changes"

    def agent_topic(self, pool: str, agent: str) -> str:
        return f"{self.prefix}/pools/{quote(pool, safe='')}/agents/{quote(agent, safe='')}"
