"""Batches written byte by byte, and sent over a bare socket: what no library would produce."""

import socket
import struct

from aiokafka.record.util import calc_crc32c

GZIP, SNAPPY, LZ4, ZSTD = 1, 2, 3, 4


def varint(number):
    number, encoded = (number << 1) ^ (number >> 63), bytearray()
    while number > 0x7F:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])


def sized(data):
    return varint(-1) if data is None else varint(len(data)) + data


def record(value, key=None, headers=(), place=0, attributes=0, sized=sized):
    fields = [bytes([attributes]), varint(0), varint(place), sized(key), sized(value)]
    fields += [varint(len(headers)), *(sized(name) + sized(text) for name, text in headers)]
    return varint(sum(map(len, fields))) + b"".join(fields)


def batch(body, count=1, codec=0, timestamp=-1):
    header = struct.pack(">hiqqqhii", codec, count - 1, timestamp, timestamp, -1, -1, -1, count)
    checked = header + body
    return struct.pack(">qiibI", 0, len(checked) + 9, -1, 2, calc_crc32c(checked)) + checked


def produce(kafka, role, partition, data):
    """Returns the broker's error code, which is 0 if it took the batch."""
    topic = kafka.name(role).encode()
    cluster = kafka.admin.list_topics(timeout=30)
    leader = cluster.brokers[cluster.topics[kafka.name(role)].partitions[partition].leader]
    place = struct.pack(f">ih{len(topic)}sii", 1, len(topic), topic, 1, partition)
    head = struct.pack(">hhihhhi", 0, 7, 1, -1, -1, -1, 30_000)  # Produce, version 7, acks=all
    request = head + place + struct.pack(">i", len(data)) + data
    with socket.create_connection((leader.host, leader.port), timeout=60) as connection:
        connection.sendall(struct.pack(">i", len(request)) + request)
        with connection.makefile("rb") as answers:
            answer = answers.read(struct.unpack(">i", answers.read(4))[0])
    return struct.unpack_from(">h", answer, 4 + len(place))[0]
