"""Why an event was refused, and the record that says so."""

from base64 import b64encode
from collections.abc import Iterable, Mapping
from enum import StrEnum, auto
from unicodedata import normalize

from streamfair.events.changes import to_json

ORIGINAL_BYTES_MAX = 96 * 1024
"""Escaped and in base64 together, this much still fits a Kafka record of the default size."""
REASON_CHARACTERS_MAX = 2000


class Code(StrEnum):
    """The stable `code` of a rejection."""

    INVALID_JSON = auto()
    INVALID_UTF8 = auto()
    INVALID_EVENT = auto()
    INVALID_VALUE = auto()
    NEGATIVE_VALUE = auto()
    UNKNOWN_POOL = auto()
    UNKNOWN_AGENT = auto()
    UNKNOWN_ITEM = auto()
    UNKNOWN_ALLOCATOR = auto()
    UNKNOWN_VALUATION = auto()
    CONFLICT = auto()
    UNSUPPORTED = auto()
    NOT_OFFERED = auto()
    LAST_AGENT = auto()
    LIMIT_EXCEEDED = auto()
    ALLOCATOR_FAILED = auto()


class Rejected(Exception):
    """An event was refused, and its pool is as it was."""

    def __init__(self, code: Code, reason: str) -> None:
        super().__init__(code, reason)
        self.code = code
        self.reason = reason[:REASON_CHARACTERS_MAX].encode(errors="backslashreplace").decode()
        self.pool: str | None = None

    def __str__(self) -> str:
        return f"{self.code}: {self.reason}"

    def record(self, original: bytes | None, source: Mapping[str, object]) -> bytes:
        """The record for the rejects stream, whatever bytes the original held."""
        record: dict[str, object] = {
            "v": 1,
            "pool": self.pool,
            "code": self.code,
            "reason": self.reason,
            "source": source,
            "original": None,
        }
        if original is not None:
            kept = original[:ORIGINAL_BYTES_MAX]
            record["original"] = text = kept.decode(errors="replace")
            if text.encode() != kept:
                record["original_base64"] = b64encode(kept).decode()
            if kept != original:
                record["truncated"] = True
        return to_json(record)


class NoRoom(Rejected):
    """Refused for lack of memory, so the same event may be accepted at another time."""


def quoted(value: object) -> str:
    """A user's value, short enough for a reason."""
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 80 else text[:77] + "..."


def near_miss(name: str, known: Iterable[str]) -> str:
    """A clause that names a known one that differs only in case, spacing or Unicode form, or ""."""
    folded = _folded(name)
    twin = next((other for other in known if _folded(other) == folded and other != name), None)
    if twin is None:
        return ""
    alike = normalize("NFC", twin) == normalize("NFC", name)
    return f"; did you mean {quoted(twin)}{', in another Unicode form' if alike else ''}?"


def _folded(name: str) -> str:
    return "".join(normalize("NFKC", name).casefold().split())
