"""No record that a broker accepts may stop a partition, a subscriber or `replay`."""

import gzip
import json
import struct

import cramjam

from tests.support.kafka import raw
from tests.support.kafka.raw import batch, record
from tests.support.service import run
from tests.support.streams import arrivals, by_pool, encoded, replayed

POOL, HOME, AWAY = "p", 0, 1


def xerial(data, version=1):
    block = bytes(cramjam.snappy.compress_raw(data))
    return b"\x82SNAPPY\x00" + struct.pack(">iii", version, 1, len(block)) + block


def lz4(data):
    compressor = cramjam.lz4.Compressor(content_checksum=False, block_linked=False)
    compressor.compress(data)
    return bytes(compressor.finish())


def zstd(data):
    return bytes(cramjam.zstd.compress(data))


def in_two(compress, data):
    return compress(data[:9]) + compress(data[9:])


def overlong(data):
    """A length in five bytes, with a bit that does not fit in Java's int."""
    number = 1 if data is None else 2 * len(data)
    return bytes(number >> 7 * at & 0x7F | 0x80 for at in range(4)) + b"\x40" + (data or b"")


def with_headers(*headers):
    return lambda event: batch(record(event, headers=headers))


def squeezed(codec, compress):
    return lambda event: batch(compress(record(event)), codec=codec)


ODD = {
    "a header name that is not UTF-8": with_headers((b"\xff\xfe", b"x")),
    "the same, compressed": lambda event: batch(
        zstd(record(event, headers=[(b"\xc3", None)])), codec=raw.ZSTD
    ),
    "a name that triples in decoding": with_headers((b"\xff" * 900_000, b"")),
    "empty names and null values": with_headers((b"", None), (b"streamfair-reply", None)),
    "our headers, with nonsense": with_headers(
        (b"streamfair-forwarded", b"1:" + b"9" * 5000), (b"streamfair-reply", b"\xff:" + b"9" * 60)
    ),
    "very many headers": with_headers(*[(b"", None)] * 100_000),
    "unused attributes": lambda event: batch(record(event, attributes=0xFF)),
    "overlong lengths": lambda event: batch(record(event, sized=overlong)),
    "a time before 1970": lambda event: batch(record(event), timestamp=-(2**62)),
    "gzip in two members": squeezed(raw.GZIP, lambda data: in_two(gzip.compress, data)),
    "gzip and then junk": squeezed(raw.GZIP, lambda data: gzip.compress(data) + b"junk"),
    "snappy of a later version": squeezed(raw.SNAPPY, lambda data: xerial(data, version=2)),
    "snappy in two streams": squeezed(raw.SNAPPY, lambda data: in_two(xerial, data)),
    "lz4 and then junk": squeezed(raw.LZ4, lambda data: lz4(data) + b"junk and more"),
    "zstd in two frames": squeezed(raw.ZSTD, lambda data: in_two(zstd, data)),
}


def test_an_event_counts_however_oddly_it_is_packed(on_kafka, kafka):
    opening, *items = events = arrivals(POOL, 2 * len(ODD))
    service = on_kafka.serve("--partitions", 2)
    service.ask(opening)
    assert [one.partition() for one in kafka.read("events")] == [HOME]

    values = iter(encoded(items))
    for partition in (HOME, AWAY):
        for name, pack in ODD.items():
            assert raw.produce(kafka, "events", partition, pack(next(values))) == 0, name

    on_kafka.assert_as_replayed(service, events)
    assert service.metric("streamfair_log_failures_total") == 0
    assert by_pool(run("replay", *kafka.arguments).stdout.encode().splitlines()) == replayed(events)


def test_what_is_too_large_to_read_is_rejected_and_the_rest_goes_on(on_kafka, kafka):
    opening, beside, after = encoded(events := arrivals(POOL, 2))
    service = on_kafka.serve("--partitions", 1)
    huge = record(b" " * (20 << 20)) + record(beside, place=1)
    bomb = record(b" " * (100 << 20)) + record(b"{}", place=1)

    for data in [
        batch(record(opening)),
        batch(zstd(huge), 2, raw.ZSTD),
        batch(zstd(bomb), 2, raw.ZSTD),
        batch(record(None, key=b"\xff")),
        batch(record(after)),
    ]:
        assert raw.produce(kafka, "events", 0, data) == 0

    on_kafka.assert_as_replayed(service, events)
    too_large, unread, empty = kafka.rejections()
    assert (too_large["source"]["offset"], too_large["truncated"]) == (1, True)
    assert unread["original"].startswith("unread: the batch of offsets 3 to 4")
    assert empty["source"]["offset"] == 5


def test_strangers_records_in_our_other_topics_are_passed_over(on_kafka, kafka):
    events = arrivals(POOL, 2)
    service = on_kafka.serve("--partitions", 1)
    service.ask(*events[:2], {"pool": POOL})
    for role in ("changes", "rejects", "replies", "state"):
        for key, value in [(b"\xff", b"\xff"), (POOL.encode(), b"hello"), (POOL.encode(), None)]:
            data = batch(record(value, key, [(b"\xff", None)]))
            assert raw.produce(kafka, role, 0, data) == 0
    assert raw.produce(kafka, "changes", 0, batch(record(b"no key"))) == 0

    service.stop().start().ready().ask(events[2])

    for path in ("/changes", f"/pools/{POOL}/changes"):
        assert service.get(f"{path}?follow=false").body.splitlines() == replayed(events)[POOL]
    assert len(json.loads(service.get("/rejects").body)["rejects"]) == 1
