"""From the bytes of a fetch to its committed records. No batch that a broker accepts stops this.

Nearly every batch goes through aiokafka's compiled parser. One that is odd or very large is read
here, as a broker reads it, and on a thread. One that cannot be read at all becomes a single record
that says so, which the engine then rejects like any other that is not an event.

A compressed batch of one megabyte can hold gigabytes, so all four codecs are read within a limit.
"""

import asyncio
import mmap
import struct
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import cramjam
from aiokafka import errors
from aiokafka.record.default_records import DefaultRecordBatch
from aiokafka.record.memory_records import MemoryRecords

from streamfair.logs.protocol import Record

USUAL_BYTES_MAX = 8 << 20
"""The largest batch that is parsed on the event loop, and the most that one call takes."""
BATCH_BYTES_MAX = 64 << 20
BATCH_RECORDS_MAX = 1_000_000
HEADERS_MAX = 1000
"""The most headers that are read of a record in an unusual batch."""

_PREFIX = struct.Struct(">qiib")
"""Base offset, length of the rest, leader epoch, and format."""
_LENGTH_END = 12
_ATTRIBUTES_END = 23
_HEADER_BYTES = 61
_CODEC_MASK = 0x07
_ABORT = b"\x00\x00"

_GZIP_MAGIC = b"\x1f\x8b"
_XERIAL_MAGIC = b"\x82SNAPPY\x00"
_XERIAL_HEADER_BYTES = 16


@dataclass(slots=True)
class _TimedRecord(Record):
    timestamp: int = 0


async def committed(
    data: bytes, start: int, aborted: Iterable[tuple[int, int]]
) -> tuple[list[Any], int]:
    """The records from offset `start`, and the offset to go on from.

    `aborted` has the producer and first offset of each transaction that the broker says failed.
    """
    upcoming = sorted(aborted, key=lambda transaction: transaction[1], reverse=True)
    failing: set[int] = set()
    records: list[Any] = []
    end, taken_bytes = start, 0
    for form, raw in _split(data):
        if form < 2:  # from before Kafka 0.11, without transactions or headers
            records += (old := list(MemoryRecords(raw).next_batch()))
            end = max(end, old[-1].offset + 1)
            continue
        batch = DefaultRecordBatch(raw)
        if not batch.validate_crc():
            raise errors.CorruptRecordException(f"wrong checksum at offset {batch.base_offset}")
        while upcoming and upcoming[-1][1] <= batch.base_offset:
            failing.add(upcoming.pop()[0])
        if batch.is_control_batch:
            if _is_abort(batch):
                failing.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in failing):
            found, size = _usual(batch, raw) or await asyncio.to_thread(_unusual, batch, raw)
            records += found
            taken_bytes += size
        end = max(end, batch.next_offset)
        if taken_bytes > USUAL_BYTES_MAX:
            break
    if records and records[0].offset < start:
        records = [record for record in records if record.offset >= start]
    return records, end


def _split(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each whole batch with its format. A fetch may end in the middle of one."""
    at = 0
    while at + _PREFIX.size <= len(data):
        _, length, _, form = _PREFIX.unpack_from(data, at)
        if length <= 0:
            raise errors.CorruptRecordException("a batch has no length")
        if (end := at + _LENGTH_END + length) > len(data):
            return
        yield form, data[at:end]
        at = end


def _is_abort(control: Any) -> bool:
    """Compaction can leave a control batch without its marker."""
    return any(marker.key[2:4] == _ABORT for marker in control)


def _usual(batch: Any, raw: bytes) -> tuple[list[Any], int] | None:
    """The records and their size, by aiokafka's parser. None if that cannot or should not."""
    if batch.compression_type:
        body = _decompress(batch.compression_type, raw[_HEADER_BYTES:], USUAL_BYTES_MAX)
        if body is None:
            return None
        header = bytearray(raw[:_HEADER_BYTES])
        header[_ATTRIBUTES_END - 1] &= ~_CODEC_MASK
        batch = DefaultRecordBatch(raw := bytes(header) + body)
    try:
        return (list(batch), len(raw)) if len(raw) <= USUAL_BYTES_MAX else None
    except (errors.CorruptRecordException, ValueError):
        return None


def _unusual(batch: Any, raw: bytes) -> tuple[list[Any], int]:
    """The records and their size, by our own parser; failing that, one record that says so."""
    (count,) = struct.unpack_from(">i", raw, _HEADER_BYTES - 4)
    body: bytes | None = raw[_HEADER_BYTES:]
    if batch.compression_type:
        body = _decompress(batch.compression_type, raw[_HEADER_BYTES:], BATCH_BYTES_MAX)
    try:
        if body is not None and count <= BATCH_RECORDS_MAX:
            reader = _Reader(body)
            return [reader.record(batch) for _ in range(count)], len(body)
    except IndexError:
        pass
    last = batch.next_offset - 1
    notice = (
        f"unread: the batch of offsets {batch.base_offset} to {last} is broken, or holds more than "
        f"{BATCH_BYTES_MAX >> 20} MiB or {BATCH_RECORDS_MAX:,} records"
    )
    return [_TimedRecord(notice.encode(), offset=last)], USUAL_BYTES_MAX


class _Reader:
    def __init__(self, body: bytes) -> None:
        self._body = body
        self._at = 0

    def record(self, batch: Any) -> _TimedRecord:
        end = self._number() + self._at
        self._at += 1  # attributes, which mean nothing and may be anything
        timestamp = batch.first_timestamp + self._number(bits=64)
        offset = batch.base_offset + self._number()
        key, value = self._bytes(), self._bytes()
        headers: Any = [
            ((self._bytes() or b"").decode(errors="replace"), self._bytes())
            for _ in range(min(self._number(), HEADERS_MAX))
        ]
        self._at = end
        return _TimedRecord(value, key, headers, offset, timestamp)

    def _number(self, bits: int = 32) -> int:
        """A zigzag varint. As in Java, bits beyond its width are dropped."""
        number = shift = 0
        while True:
            byte = self._body[self._at]
            self._at += 1
            number |= (byte & 0x7F) << shift
            shift += 7
            if byte < 0x80 or shift >= bits:
                number &= (1 << bits) - 1
                return (number >> 1) ^ -(number & 1)

    def _bytes(self) -> bytes | None:
        if (size := self._number()) < 0:
            return None
        self._at += size
        return self._body[self._at - size : self._at]


def _decompress(codec: int, data: bytes, bytes_max: int) -> bytes | None:
    """None if the data is broken or holds more than `bytes_max`."""
    try:
        output = (_gzip, _snappy, _lz4, _zstd)[codec - 1](data, bytes_max + 1)
    except (cramjam.DecompressionError, zlib.error, struct.error, IndexError, OverflowError):
        return None
    return output if len(output) <= bytes_max else None


def _gzip(data: bytes, room: int) -> bytes:
    """A broker accepts any number of gzip members, and ignores whatever follows them."""
    output = bytearray()
    while data.startswith(_GZIP_MAGIC) and len(output) < room:
        member = zlib.decompressobj(wbits=31)
        output += member.decompress(data, room - len(output))
        data = member.unused_data
    return bytes(output)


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
