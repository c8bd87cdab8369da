"""The operator's file of webhooks."""

import ssl
from base64 import b64decode
from dataclasses import dataclass, field
from pathlib import Path

from yarl import URL

from streamfair.errors import BadInput
from streamfair.service import settings_file
from streamfair.service.settings_file import Entry, PoolPatterns
from streamfair.tls import Tls

TIMEOUT_SECONDS = 15
_FIELDS = ("name", "url", "secret_file", "pools", "ca_file", "timeout_seconds", "refusals_max")
_SECRET_PREFIX = "whsec_"


@dataclass(frozen=True)
class Endpoint:
    name: str
    url: URL = field(repr=False)
    """It is never logged, because many receivers put a secret in it."""
    keys: tuple[bytes, ...] = field(repr=False)
    """Each signs every request, so that a secret can be rotated."""
    pools: PoolPatterns
    tls: ssl.SSLContext
    timeout_seconds: float
    refusals_max: int | None


def read(path: Path) -> tuple[Endpoint, ...]:
    """Raises `BadInput` with the line."""
    entries = settings_file.entries(path, settings_file.read_text(path), "webhook", _FIELDS)
    system = Tls()
    return tuple(
        Endpoint(
            entry.name,
            _url(entry),
            _keys(entry),
            entry.pools() if "pools" in entry.fields else PoolPatterns(),
            _own_authority(entry) if "ca_file" in entry.fields else system.context,
            entry.whole_number("timeout_seconds", 600) or TIMEOUT_SECONDS,
            entry.whole_number("refusals_max", 1_000_000),
        )
        for entry in entries
    )


def _url(entry: Entry) -> URL:
    try:
        url = URL(entry.text("url"))
        if url.scheme in ("http", "https") and url.host and " " not in url.host:
            return url
    except ValueError:
        pass
    raise entry.error("url", "takes an address such as https://desk.example/hook")


def _keys(entry: Entry) -> tuple[bytes, ...]:
    path = entry.file("secret_file")
    try:
        secrets = path.read_text(encoding="utf-8-sig").split()
        # Some tools leave the padding out.
        encoded = [one.removeprefix(_SECRET_PREFIX).rstrip("=") for one in secrets]
        keys = tuple(b64decode(one + "=" * (-len(one) % 4), validate=True) for one in encoded)
        if keys and all(keys) and all(one.startswith(_SECRET_PREFIX) for one in secrets):
            return keys
    except OSError as error:
        raise entry.error("secret_file", f"cannot be read: {error.strerror}") from None
    except ValueError:
        pass
    raise entry.error("secret_file", f"must hold {_SECRET_PREFIX} and then a key in base64")


def _own_authority(entry: Entry) -> ssl.SSLContext:
    tls = Tls(entry.file("ca_file"))
    try:
        return tls.context
    except BadInput as error:
        raise entry.error("ca_file", f"is of no use: {error}") from None
