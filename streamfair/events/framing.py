"""The header that a schema registry's serializer puts before a record's value or key.

| Serializer                     | Header                                                    |
|--------------------------------|-----------------------------------------------------------|
| Confluent and Apicurio         | 0, and a schema id of 4 bytes                             |
| Apicurio with 8-byte ids       | 0, and an id of 8 bytes, of which the first four are zero |
| Confluent with a GUID          | 1, and a GUID of 16 bytes                                 |
| AWS Glue                       | 3; then 0, or 5 if zlib was used; and a UUID of 16 bytes  |

No header says whether JSON, Avro or Protobuf follows, and the registry is not asked.
"""

import re
import zlib

FIRST_BYTES = (b"\x00", b"\x01", b"\x03")
HEADER_BYTES_MAX = 18
CONTENT_BYTES_MAX = 1 << 20
"""The size of the largest event. Decompression stops just past it."""
HEADER = re.compile(
    rb"(?!\x00\{\x00|\x00{3}\{\x00{3})"  # JSON in UTF-16 or UTF-32 may begin with a zero too.
    rb"(?:\x00{5}(?!\s*[{\"]).{4}|\x00.{4}|\x01.{16}|\x03[\x00\x05].{16})",
    re.DOTALL,
)
"""Any byte of an id may be that of a line end, so find headers before splitting lines."""
COMPRESSED = b"\x03\x05"
REMEDY = (
    "streamfair reads JSON, so send it with the JSON Schema serializer or Connect's JsonConverter"
)

_OBJECT = re.compile(rb"\s*\{")


def content(data: bytes) -> bytes | None:
    """What follows the header, decompressed. None if there is no header or nothing readable."""
    if not (header := HEADER.match(data)):
        return None
    rest = data[header.end() :]
    if data.startswith(COMPRESSED):
        inflater = zlib.decompressobj()
        try:
            rest = inflater.decompress(rest, CONTENT_BYTES_MAX + 1)
        except zlib.error:
            return None
        if not inflater.eof and len(rest) <= CONTENT_BYTES_MAX:
            return None
    return rest or None


def without_header(data: bytes) -> bytes:
    """The JSON object behind a header, or else the same bytes."""
    rest = content(data)
    return rest if rest and _OBJECT.match(rest) else data


def described(data: bytes) -> str | None:
    """For bytes with a header: whose it is, and what seems to follow. None for plain JSON."""
    header, rest = HEADER.match(data), content(data)
    assert header is not None
    whose = {9: "Apicurio Registry's", 18: "AWS Glue's"}.get(header.end(), "the Schema Registry's")
    if rest is None:
        return f"it has {whose} header, and what follows is missing or damaged"
    if _OBJECT.match(rest):
        compressed = f"it has {whose} header and compressed JSON, which cannot be one of many lines"
        return compressed if data.startswith(COMPRESSED) else None
    likely = "Avro or Protobuf"
    if header.end() in (5, 17):  # Confluent's Protobuf names its message type, mostly with a zero.
        likely = "Protobuf" if rest[:1] == b"\0" and rest[1:2] >= b"\x08" else "Avro"
    return f"it has {whose} header, and is probably {likely}; {REMEDY}"
