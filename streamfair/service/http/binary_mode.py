"""CloudEvents in binary mode: the body is the event, and `ce-` headers hold its attributes."""

import re
from collections.abc import Mapping
from contextlib import suppress
from urllib.parse import unquote

from streamfair.events import envelopes

HEADERS = (
    "ce-specversion",
    "ce-source",
    "ce-id",
    "ce-type",
    "ce-time",
    "ce-subject",
    "ce-dataschema",
)
"""The standard attributes, which a page on another site must be allowed to send."""


def with_keys(events: list[bytes], headers: Mapping[str, str]) -> list[bytes]:
    """The events with the `idempotency_key` that the headers give, if they give one.

    The key goes into the event itself, so that whatever stores or reads the event has it.
    Several events under one id are numbered. `headers` must ignore the case of names.
    """
    if "ce-specversion" not in headers:
        return events
    source, number = (_decoded(headers.get(name, "")) for name in ("ce-source", "ce-id"))
    if not (source and (key := envelopes.cloud_key(source, number))):
        return events
    if len(events) == 1:
        return [envelopes.unwrap(events[0], key)]
    keys = (envelopes.cloud_key(key, line) for line in range(len(events)))
    return list(map(envelopes.unwrap, events, keys))


def _decoded(value: str) -> str:
    """The HTTP binding of CloudEvents may put a value in quotes, and percent-encodes it."""
    value = value.encode(errors="surrogateescape").decode(errors="backslashreplace")
    if quoted := re.fullmatch(r'"(.+)"', value):
        value = re.sub(r"\\(.)", r"\1", quoted[1])
    with suppress(UnicodeDecodeError):
        return unquote(value, errors="strict")
    return value
