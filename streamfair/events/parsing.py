"""From bytes to an event's fields."""

import json
import re
from codecs import BOM_UTF8
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any

import orjson

from streamfair.events import envelopes, framing, record_keys
from streamfair.events.rejections import Code, Rejected, quoted

Event = dict[str, Any]
Keeps = Callable[[str], bool]
"""Whether a wrapped key is to be taken as it is written, since a pool has or may have that name.

Version 1.2 and earlier did not unwrap keys, so they opened pools with names such as `"leads"`.
"""

EVENT_BYTES_MAX = framing.CONTENT_BYTES_MAX
ID_BYTES_MAX = 256
NESTING_MAX = 16
AGENTS_MAX = 20_000
WHOLE_MAX = 2**63 - 1
DEFAULT_POOL = "default"
_BRACE, _BRACKET = b"{["
_NUMBER_AFTER_KEY = re.compile(rb"\s*:\s*([-+.0-9eE]+)")


class Imprecise(Exception):
    """A float may have lost digits that matter: read the event again with `parse_exactly`."""


def parse(data: bytes | None) -> Event:
    """Parse quickly. Numbers with a fraction, and integers past 64 bits, become floats."""
    if data is None:
        raise Rejected(Code.INVALID_EVENT, "the record is null; send one JSON object")
    if len(data) > EVENT_BYTES_MAX:
        raise Rejected(Code.LIMIT_EXCEEDED, f"the event has {len(data):,} bytes; at most 1 MiB")
    try:
        event = orjson.loads(data)
    except orjson.JSONDecodeError as error:
        if data.startswith(BOM_UTF8) and not data.startswith(BOM_UTF8 * 2):
            return parse(data.removeprefix(BOM_UTF8))
        raise _unreadable(data, error) from None
    if type(event) is not dict:
        raise Rejected(Code.INVALID_EVENT, f"an event is one JSON object, not {quoted(event)}")
    if _BRACKET in data or data.rfind(_BRACE) >= 4 * NESTING_MAX:  # each level takes {"":
        containers = data.count(_BRACE) + data.count(_BRACKET)
        if containers > NESTING_MAX and _nests_deeper(event, NESTING_MAX):
            raise Rejected(Code.LIMIT_EXCEEDED, f"the event nests deeper than {NESTING_MAX} levels")
    return event


def parse_exactly(data: bytes | None) -> Event:
    """Parse what `parse` has accepted, keeping every digit."""
    assert data is not None
    event: Event = json.loads(data.decode("utf-8-sig"), parse_float=_decimal)
    return event


def written_number(data: bytes, key: str) -> Decimal | None:
    """Every digit of the number under a key, if no other text in the event can be that key."""
    text = orjson.dumps(key)
    if b"\\" in data or data.count(text) != 1:
        return None
    match = _NUMBER_AFTER_KEY.match(data, data.index(text) + len(text))
    return match and _decimal(match[1].decode())


def pool_name(event: Event, key: bytes | None, keeps: Keeps | None = None) -> str:
    """The event's `pool`, else the key of its record without any wrapping, else the default."""
    name = event.get("pool")
    if name is not None:
        return identifier(name, "pool")
    if key and key[0] in record_keys.FIRST_BYTES:
        if keeps and (name := _as_written(key)) and keeps(name):
            return name
        key = record_keys.unwrap(key)
    try:
        return identifier(key.decode(), "pool") if key else DEFAULT_POOL
    except UnicodeDecodeError:
        raise Rejected(Code.INVALID_UTF8, "the key names the pool, and is not UTF-8") from None


def addressed(
    data: bytes | None, key: bytes | None, keeps: Keeps | None = None
) -> tuple[Event, bytes, str]:
    """The fields and the bytes of an event, out of any envelope, and the name of its pool."""
    try:
        event = parse(data)
        wrapped = "item" not in event and envelopes.is_envelope(event)
    except Rejected:
        if data is None or len(data) > EVENT_BYTES_MAX:
            raise
        wrapped = True
    assert data is not None
    if wrapped:
        event = parse(data := envelopes.unwrap(data))
    try:
        return event, data, pool_name(event, key, keeps)
    except Imprecise:
        return event, data, pool_name(parse_exactly(data), key, keeps)


def pool_of(data: bytes | None, key: bytes | None = None, keeps: Keeps | None = None) -> str | None:
    """The pool that these bytes are for, or None if the engine would reject them before knowing."""
    try:
        return addressed(data, key, keeps)[2]
    except Rejected:
        return None


def identifier(value: object, field: str) -> str:
    """An id: a string, or an integer as its decimal string."""
    if type(value) is not str:
        if type(value) is float:
            raise Imprecise
        if value is None:
            raise Rejected(Code.INVALID_EVENT, f"{field!r} is missing")
        if type(value) is not int:
            raise Rejected(
                Code.INVALID_EVENT, f"{field!r} takes a string or an integer, not {quoted(value)}"
            )
        value = str(value)
    if not value:
        raise Rejected(Code.INVALID_EVENT, f"{field!r} is empty")
    if len(value) > ID_BYTES_MAX // 4 and len(value.encode()) > ID_BYTES_MAX:
        raise Rejected(Code.LIMIT_EXCEEDED, f"{field!r} is longer than {ID_BYTES_MAX} bytes")
    return value


def identifiers(value: object, field: str) -> list[str]:
    if type(value) is not list:
        raise Rejected(Code.INVALID_EVENT, f"{field!r} takes a list, not {quoted(value)}")
    return [identifier(entry, field) for entry in value]


def mapping(value: object, field: str) -> dict[str, Any]:
    """An object from ids to numbers; a missing one is empty."""
    if value is None:
        return {}
    if type(value) is not dict:
        raise Rejected(
            Code.INVALID_EVENT, f'{field!r} takes an object like {{"id":3}}, not {quoted(value)}'
        )
    return value


def flag(value: object, field: str) -> bool:
    """A missing one is false."""
    if value is not None and type(value) is not bool:
        raise Rejected(Code.INVALID_EVENT, f"{field!r} is true or false, not {quoted(value)}")
    return bool(value)


def whole_number(value: object, field: str, least: int = 0, most: int = WHOLE_MAX) -> int:
    if type(value) is float:
        raise Imprecise
    if type(value) is int and least <= value <= most:
        return value
    beyond = type(value) is int and (value > most or least < 0)
    span = f"from {least:,} to {most:,}" if beyond or most < WHOLE_MAX else f"of {least} or more"
    raise Rejected(
        Code.LIMIT_EXCEEDED if beyond else Code.INVALID_EVENT,
        f"{field!r} is a whole number{f' {span}' if beyond or least >= 0 else ''}, "
        f"not {quoted(value)}",
    )


def _as_written(key: bytes) -> str | None:
    try:
        return identifier(key.decode(), "pool")
    except (UnicodeDecodeError, Rejected):
        return None


def _decimal(text: str) -> Decimal:
    try:
        return Decimal(text)
    except InvalidOperation:  # an exponent of twenty digits, which `parse` read as zero
        return Decimal(0)


def _unreadable(data: bytes, error: orjson.JSONDecodeError) -> Rejected:
    code, reason = Code.INVALID_JSON, f"broken JSON at character {error.pos + 1}: {error.msg}"
    try:
        data.decode()
    except UnicodeDecodeError as undecodable:
        code, reason = Code.INVALID_UTF8, f"byte {undecodable.start + 1} is not valid UTF-8"
    if likely := envelopes.likely_format(data):
        reason = f"the event is not JSON: {likely}"
    return Rejected(code, reason)


def _nests_deeper(value: dict[str, Any] | list[Any], levels: int) -> bool:
    return levels == 0 or any(
        _nests_deeper(child, levels - 1)
        for child in (value.values() if isinstance(value, dict) else value)
        if isinstance(child, dict | list)
    )
