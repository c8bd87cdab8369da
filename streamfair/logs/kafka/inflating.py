"""Kafka's four kinds of compression, undone within a limit and as leniently as a broker does.

A batch of one megabyte can hold gigabytes, and a broker takes it. So nothing is inflated whole.
"""

import mmap
import struct
import zlib

import cramjam

_GZIP_MAGIC = b"\x1f\x8b"
_XERIAL_MAGIC = b"\x82SNAPPY\x00"
_XERIAL_HEADER_BYTES = 16


def inflate(codec: int, data: bytes, bytes_max: int) -> bytes | None:
    """None if the data is broken or holds more than `bytes_max`."""
    try:
        inflated = (_gzip, _snappy, _lz4, _zstd)[codec - 1](data, bytes_max + 1)
    except (cramjam.DecompressionError, zlib.error, struct.error, IndexError, OverflowError):
        return None
    return inflated if len(inflated) <= bytes_max else None


def _gzip(data: bytes, room: int) -> bytes:
    """Any number of members, and then anything at all."""
    inflated = bytearray()
    while data.startswith(_GZIP_MAGIC) and len(inflated) < room:
        member = zlib.decompressobj(wbits=31)
        inflated += member.decompress(data, room - len(inflated))
        data = member.unused_data
    return bytes(inflated)


def _snappy(data: bytes, room: int) -> bytes:
    """One bare block, or Java's framing, whose header may come again between blocks."""
    blocks, at = ([], 0) if data.startswith(_XERIAL_MAGIC) else ([data], len(data))
    while at + 4 <= len(data):
        if data.startswith(_XERIAL_MAGIC, at):
            at += _XERIAL_HEADER_BYTES
        else:
            (size,) = struct.unpack_from(">I", data, at)
            blocks.append(data[at + 4 : at + 4 + size])
            at += 4 + size
    if sum(map(cramjam.snappy.decompress_raw_len, blocks)) > room:
        raise OverflowError
    return b"".join(bytes(cramjam.snappy.decompress_raw(block)) for block in blocks)


def _lz4(data: bytes, room: int) -> bytes:
    """One frame. A broker never looks at what follows its end mark."""
    flags = data[4]
    at = 15 if flags & 0x08 else 7
    while size := struct.unpack_from("<I", data, at)[0]:
        at += 4 + (size & 0x7FFFFFFF) + (4 if flags & 0x10 else 0)
    frame = data[: at + (8 if flags & 0x04 else 4)]
    with mmap.mmap(-1, room) as space:  # it takes memory only where it is written
        return space[: cramjam.lz4.decompress_into(frame, space)]


def _zstd(data: bytes, room: int) -> bytes:
    with mmap.mmap(-1, room) as space:
        return space[: cramjam.zstd.decompress_into(data, space)]
