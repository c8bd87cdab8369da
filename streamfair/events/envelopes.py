"""Takes off what Kafka's ecosystem puts around a JSON event.

There are three envelopes, and one may hold another: the Schema Registry's five-byte header, Kafka
Connect's `schema` and `payload`, and a structured CloudEvent. The event is cut out of its envelope
as text, so that every digit of its numbers is kept.
"""

import json
import re
from base64 import b64decode
from codecs import BOM_UTF8
from hashlib import blake2b
from typing import Any

import orjson

_HEADER_BYTES = 5
_DEPTH_MAX = 4
_KEY_BYTES_MAX = 256
_OUR_FIELDS = frozenset(["item", "agent", "agents", "weights", "moves"])
"""An object with one of these is an event itself, whatever other fields it has."""
_OBJECT = re.compile(rb"\s*\{")
_BETWEEN_MEMBERS = re.compile(r"[\s,:]*")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_DECODER = json.JSONDecoder(parse_float=len, parse_int=len)
"""It only finds where a value ends, so it need not convert numbers."""
_REMEDY = (
    "streamfair reads JSON, so send it with the JSON Schema serializer or Connect's JsonConverter"
)


def unwrap(data: bytes) -> bytes:
    """The event inside any envelopes, or else the same bytes.

    A CloudEvent's `source` and `id` become the `idempotency_key` of an event that has none.
    """
    key = None
    for _ in range(_DEPTH_MAX):
        if _has_header(data) and _OBJECT.match(data, _HEADER_BYTES):
            data = data[_HEADER_BYTES:]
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
            key = _key_of(fields)
        try:
            data = _content(fields, data)
        except RecursionError:  # it nests too deeply, for which it will be rejected as it is
            break
    return data


def is_envelope(fields: dict[str, Any]) -> bool:
    if "specversion" in fields:
        wraps = fields.get("data") is not None or type(fields.get("data_base64")) is str
    else:
        wraps = "payload" in fields and "schema" in fields and fields.get("type") != "close"
    return wraps and _OUR_FIELDS.isdisjoint(fields)


def likely_format(data: bytes) -> str | None:
    """For bytes that are not JSON: which binary format they seem to have, and what to do."""
    if _has_header(data):
        # After the header, Protobuf names its message type, as a rule with one zero byte.
        first = data[_HEADER_BYTES : _HEADER_BYTES + 2]
        likely = "Protobuf" if first[:1] == b"\0" and first[1:] >= b"\x08" else "Avro"
        return f"it has the Schema Registry's header, and is probably {likely}; {_REMEDY}"
    if data.startswith((b"Obj\x01", b"\xc3\x01")):
        return f"it is probably Avro; {_REMEDY}"
    if _CONTROL.search(data[:64]) and b"{" not in data[:4]:
        return f"it is binary, perhaps Avro or Protobuf; {_REMEDY}"
    return None


def _has_header(data: bytes) -> bool:
    """A zero and a schema's id. JSON in UTF-16 or UTF-32 may begin with a zero too."""
    wide = data.startswith((b"\0{\0", b"\0\0\0{\0\0\0"))
    return data[:1] == b"\0" and len(data) > _HEADER_BYTES and not wide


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


def _key_of(fields: dict[str, Any]) -> str | None:
    source, number = fields.get("source"), fields.get("id")
    if type(source) is not str or type(number) not in (str, int) or number == "":
        return None
    key = f"{source} {number}"
    if " " in source or len(key.encode()) > _KEY_BYTES_MAX:
        return blake2b(orjson.dumps([source, str(number)]), digest_size=16).hexdigest()
    return key


def with_field(data: bytes, field: str, value: object) -> bytes:
    """An event with one more field, unless the value is None. It goes last, to outrank a null."""
    if value is None:
        return data
    members = data.rstrip()[:-1].rstrip()
    comma = b"" if members.endswith(b"{") else b","
    return members + comma + orjson.dumps({field: value})[1:]
