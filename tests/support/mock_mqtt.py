"""A mock MQTT broker, for what other brokers do and Mosquitto does not.

Like HiveMQ, it gives each message the lowest packet id that is free. Like AWS IoT, it allows a
client id one connection a second. It speaks 3.1.1 and QoS 1, and matches topics exactly.
"""

import socket
import struct
import threading
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count

from tests.support.streams import encoded

PUBLISH, PUBACK, SUBSCRIBE, PINGREQ = 3, 4, 8, 12


@dataclass
class Session:
    topics: set = field(default_factory=set)
    in_flight: dict = field(default_factory=dict)
    connection: socket.socket | None = None
    """None once the client has gone, and all that it sent has been handled."""

    def send(self, head, body=b""):
        length, size = bytearray(), len(body)
        while size > 0x7F:
            length.append(size & 0x7F | 0x80)
            size >>= 7
        if self.connection:
            with suppress(OSError):
                self.connection.sendall(bytes([head, *length, size]) + body)


class MockBroker:
    def __init__(self):
        self.sessions = defaultdict(Session)
        self.published = defaultdict(list)
        self.over_quota = []
        """The client id of each connection that came too soon, and was refused."""
        self.denied = set()
        """Topics on which it drops messages without a word, as an ACL may."""
        self.loses_acks = False
        """Of the lasting sessions, as if their clients had crashed just before sending them."""
        self._connected_at = {}
        self._lock = threading.RLock()
        self._server = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._server.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def publish(self, topic, events):
        """For a client that is away, they count as sent: it gets them marked as duplicates."""
        with self._lock:
            for payload in encoded(events) if topic not in self.denied else ():
                self.published[topic].append(payload)
                for session in (one for one in self.sessions.values() if topic in one.topics):
                    packet_id = next(n for n in count(1) if n not in session.in_flight)
                    head = struct.pack(f">H{len(topic)}sH", len(topic), topic.encode(), packet_id)
                    session.in_flight[packet_id] = head + payload
                    session.send(0x32, head + payload)

    def hang_up(self):
        with self._lock:
            for session in self.sessions.values():
                with suppress(OSError, AttributeError):
                    session.connection.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()
        self.hang_up()

    def _accept(self):
        with suppress(OSError):
            while True:
                connection, _ = self._server.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self._serve, args=[connection], daemon=True).start()

    def _serve(self, connection):
        with connection, connection.makefile("rb") as stream, suppress(OSError, IndexError):
            _, hello = _packet(stream)
            with self._lock:
                session, lasting = self._connect(connection, hello)
            try:
                while session:
                    kind, body = _packet(stream)
                    with self._lock:
                        self._handle(session, lasting, kind, body)
            finally:
                with self._lock:
                    if session and session.connection is connection:
                        session.connection = None

    def _connect(self, connection, hello):
        version, lasting = hello[6], not hello[7] & 2
        name, _ = _text(hello[10 if version == 4 else 11 + hello[10] :])
        last, self._connected_at[name] = self._connected_at.get(name, -1), time.monotonic()
        if too_soon := time.monotonic() - last < 1:
            self.over_quota.append(name)
        if too_soon or version != 4:
            Session(connection=connection).send(0x20, bytes([0, 3 if too_soon else 1]))
            return None, lasting
        if not lasting:
            self.sessions.pop(name, None)
        present, session = name in self.sessions, self.sessions[name]
        session.connection = connection
        session.send(0x20, bytes([present, 0]))
        for body in session.in_flight.values():
            session.send(0x3A, body)
        return session, lasting

    def _handle(self, session, lasting, kind, body):
        if kind == PUBLISH:
            topic, rest = _text(body)
            session.send(0x40, rest[:2])
            self.publish(topic, [rest[2:]])
        elif kind == PUBACK and not (lasting and self.loses_acks):
            session.in_flight.pop(int.from_bytes(body), None)
        elif kind == SUBSCRIBE:
            session.topics.add(_text(body[2:])[0])
            session.send(0x90, body[:2] + b"\x01")
        elif kind == PINGREQ:
            session.send(0xD0)


def _packet(stream):
    kind, size = stream.read(1)[0] >> 4, 0
    for shift in (0, 7, 14, 21):
        size |= ((byte := stream.read(1)[0]) & 0x7F) << shift
        if byte < 0x80:
            break
    return kind, stream.read(size)


def _text(data):
    end = 2 + int.from_bytes(data[:2])
    return data[2:end].decode(), data[end:]
