"""Takes off what a serializer puts around a record's key, so that the key names the same pool.

`leads`, `"leads"` and `{"pool":"leads"}` are one name, also inside Kafka Connect's `schema` and
`payload` or behind a schema registry's header. So is an Avro string behind such a header.
"""

from functools import lru_cache

import orjson

from streamfair.events import framing
from streamfair.events.rejections import Code, Rejected

FIRST_BYTES = frozenset(b'"{' + b"".join(framing.FIRST_BYTES))
"""A key that begins with any other byte is not wrapped."""
_DEPTH_MAX = 4
_CACHED_BYTES_MAX = 1024


def unwrap(key: bytes) -> bytes:
    """The bare key, which is empty for a null. Unwrapping it again gives the same bytes."""
    return _cached(key) if len(key) <= _CACHED_BYTES_MAX else _unwrap(key)


def _unwrap(key: bytes) -> bytes:
    for _ in range(_DEPTH_MAX + 1):
        if not key or key[0] not in FIRST_BYTES or (inner := _inside(key)) == key:
            return key
        key = inner
    raise Rejected(Code.LIMIT_EXCEEDED, f"the key is wrapped more than {_DEPTH_MAX} times")


_cached = lru_cache(1024)(_unwrap)


def _inside(key: bytes) -> bytes:
    # Java writes a small `long` as zeros and a few more bytes, and no schema has the id zero.
    if not framing.HEADER.match(key) or (len(key) == 8 and key.startswith(bytes(5))):
        return key if (inner := _of_json(key)) is None else inner
    content = framing.content(key) or b""
    for inner in _of_json(content), _of_avro_string(content):
        if inner is not None:
            return inner
    raise Rejected(
        Code.INVALID_EVENT,
        "the key names the pool, and has a schema registry's header but neither JSON nor an Avro "
        "string behind it; send the key as a string, or give the event a 'pool'",
    )


def _of_json(text: bytes) -> bytes | None:
    """None if the text is no JSON that could name a pool."""
    try:
        value = orjson.loads(text)
    except orjson.JSONDecodeError:
        return None
    if type(value) is dict:
        if "schema" in value and "payload" in value:
            value = value["payload"]
        elif value.get("pool") is not None:
            value = value["pool"]
        else:
            return text
    if value is None or type(value) is str:
        return (value or "").encode()
    # A float may be a long integer that has lost digits, which would make two keys one.
    return orjson.dumps(value) if type(value) in (int, dict) else None


def _of_avro_string(content: bytes) -> bytes | None:
    """Avro writes twice the length, seven bits to a byte, and then the text.

    Kafka Connect's optional string has a 2 before that, for the second type in a union with null.
    """
    for data in content, content.removeprefix(b"\x02"):
        if len(data) > 1:
            size, start = (data[0], 1) if data[0] < 0x80 else (data[0] - 0x80 + (data[1] << 7), 2)
            if size == 2 * len(text := data[start:]) and min(text, default=0) >= ord(" "):
                return text
    return None
