"""Takes off what Kafka's ecosystem puts around a JSON event.

There are three envelopes, and one may hold another: a schema registry's header, Kafka Connect's
`schema` and `payload`, and a structured CloudEvent. The event is cut out of its envelope as text,
so that every digit of its numbers is kept. A CloudEvent in binary mode has no envelope: its
attributes travel in the headers of the HTTP request or the Kafka record.
"""

import json
import re
from base64 import b64decode
from codecs import BOM_UTF8
from collections.abc import Iterable
from hashlib import blake2b
from typing import Any

import orjson

from streamfair.events import framing

_DEPTH_MAX = 4
_KEY_BYTES_MAX = 256
_OUR_FIELDS = frozenset(["item", "agent", "agents", "weights", "moves"])
"""An object with one of these is an event itself, whatever other fields it has."""
_BETWEEN_MEMBERS = re.compile(r"[\s,:]*")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_DECODER = json.JSONDecoder(parse_float=len, parse_int=len)
"""It only finds where a value ends, so it need not convert numbers."""


def unwrap(data: bytes, key: str | None = None) -> bytes:
    """The event inside any envelopes, or else the same bytes.

    An event without an `idempotency_key` gets one from the `source` and `id` of a CloudEvent
    around it, or else gets `key`.
    """
    for _ in range(_DEPTH_MAX):
        data = framing.without_header(data)
        try:
            fields = orjson.loads(data.removeprefix(BOM_UTF8))
        except orjson.JSONDecodeError:
            break
        if type(fields) is not dict:
            break
        if not is_envelope(fields):
            has_own_key = fields.get("idempotency_key") is not None
            return data if has_own_key else with_field(data, "idempotency_key", key)
        if "specversion" in fields:
            key = cloud_key(fields.get("source"), fields.get("id")) or key
        try:
            data = _content(fields, data)
        except RecursionError:  # it nests too deeply, for which it will be rejected as it is
            break
    return data


def with_kafka_headers(data: bytes, headers: Iterable[tuple[str, bytes | None]]) -> bytes:
    """A record's value, with the key of any CloudEvent that its `ce_` headers describe."""
    found = {
        name: value.decode(errors="backslashreplace")
        for name, value in headers
        if name.startswith("ce_") and value
    }
    key = "ce_specversion" in found and cloud_key(found.get("ce_source"), found.get("ce_id"))
    return unwrap(data, key) if key and len(data) <= framing.CONTENT_BYTES_MAX else data


def cloud_key(source: object, number: object) -> str | None:
    """The `idempotency_key` that a CloudEvent's `source` and `id` give, in either mode."""
    if type(source) is not str or type(number) not in (str, int) or number == "":
        return None
    key = f"{source} {number}"
    if " " in source or len(key.encode()) > _KEY_BYTES_MAX:
        return blake2b(orjson.dumps([source, str(number)]), digest_size=16).hexdigest()
    return key


def is_envelope(fields: dict[str, Any]) -> bool:
    if "specversion" in fields:
        wraps = fields.get("data") is not None or type(fields.get("data_base64")) is str
    else:
        wraps = "payload" in fields and "schema" in fields and fields.get("type") != "close"
    return wraps and _OUR_FIELDS.isdisjoint(fields)


def likely_format(data: bytes) -> str | None:
    """For bytes that are not JSON: which binary format they seem to have, and what to do."""
    if framing.HEADER.match(data):
        return framing.described(data)
    if data.startswith((b"Obj\x01", b"\xc3\x01")):
        return f"it is probably Avro; {framing.REMEDY}"
    if _CONTROL.search(data[:64]) and b"{" not in data[:4]:
        return f"it is binary, perhaps Avro or Protobuf; {framing.REMEDY}"
    return None


def _content(fields: dict[str, Any], data: bytes) -> bytes:
    name = "data" if "specversion" in fields else "payload"
    if name == "data" and fields.get("data") is None:
        try:
            return b64decode(fields["data_base64"])
        except ValueError:
            return str(fields["data_base64"]).encode()
    if isinstance(content := fields[name], str):  # the producer had written the JSON already
        return content.encode()
    text, found = data.decode("utf-8-sig"), ""
    at = text.index("{") + 1
    while text[at := _skip(text, at)] != "}":
        member, at = _DECODER.raw_decode(text, at)
        start = _skip(text, at)
        _, at = _DECODER.raw_decode(text, start)
        found = text[start:at] if member == name else found
    return found.encode()


def _skip(text: str, at: int) -> int:
    """Past the white space and punctuation before a member's name or value."""
    found = _BETWEEN_MEMBERS.match(text, at)
    return found.end() if found else at


def with_field(data: bytes, field: str, value: object) -> bytes:
    """An event with one more field, unless the value is None. It goes last, to outrank a null."""
    if value is None:
        return data
    members = data.rstrip()[:-1].rstrip()
    comma = b"" if members.endswith(b"{") else b","
    return members + comma + orjson.dumps({field: value})[1:]
