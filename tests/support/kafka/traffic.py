"""Steady simulated traffic through the service, timed beside a librdkafka client.

With each event, the same librdkafka producer writes a record to a topic of its own, which the same
consumer reads straight back. A record's delay is what the cluster costs a good client. A change's
delay has that and the service in it.

After many faults a librdkafka consumer can hang for good, though a new one reads on without delay.
So two or more read at any time, each for a short while, and a record counts when one first sees it.
"""

import json
import threading
import time
from bisect import bisect_left
from collections import defaultdict
from contextlib import suppress

from confluent_kafka import OFFSET_BEGINNING, TopicPartition

from streamfair.engine import Engine, Rejected
from tests.support.processes import wait_until
from tests.support.streams import encoded

PARTITIONS = 6
READER_SECONDS = 30
QUICK_TO_NOTICE = {
    "topic.metadata.refresh.interval.ms": 1000,
    "socket.timeout.ms": 2000,
    "socket.connection.setup.timeout.ms": 2000,
    "reconnect.backoff.max.ms": 500,
}
"""At its defaults, librdkafka would wait a minute for a frozen broker, and be easy to match."""


class Traffic:
    def __init__(self, kafka, events, a_second):
        self.sent = []
        self.failures = []
        self._kafka = kafka
        self._events = events
        self._a_second = a_second
        self._times = []
        self._awaited = {"changes": [], "reference": []}
        """For each event that was sent, what it will show up as; None if it changes nothing."""
        self._seen = {"changes": {}, "reference": {}}
        self.received = defaultdict(list)
        """Each pool's records, as they came while the faults were going on."""
        self._next_offsets, self._noting = {}, threading.Lock()
        self._done_sending, self._done = threading.Event(), threading.Event()
        self._threads = [
            threading.Thread(target=work) for work in (self._send, self._start_readers)
        ]

    def __enter__(self):
        self._kafka.create("reference", PARTITIONS)
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._done_sending.set()
        self._done.set()
        for thread in self._threads:
            thread.join()

    def finish(self):
        self._done_sending.set()
        self._threads[0].join()
        self._wait_for(0, len(self.sent), seconds=180)
        assert self.failures == []

    def flows(self, since, seconds=180):
        """Wait for all that was sent from `since` until a second from now.

        Returns the longest delay of a change, and of a record of the reference, in seconds.
        """
        start, until = bisect_left(self._times, since), time.monotonic() + 1
        wait_until(lambda: self._times and self._times[-1] > until, "more events to be sent")
        wait_until(lambda: any(self._awaited["changes"][start : len(self.sent)]), "a new event")
        return self._wait_for(start, len(self.sent), seconds)

    def _wait_for(self, start, stop, seconds):
        def delays(role):
            seen, names = self._seen[role], self._awaited[role][start:stop]
            with suppress(KeyError):
                pairs = zip(names, self._times[start:stop], strict=True)
                return [seen[name] - sent for name, sent in pairs if name]

        return [
            max(wait_until(lambda role=role: delays(role), f"the {role} to flow", seconds))
            for role in self._seen
        ]

    def _send(self):
        patient = {"request.timeout.ms": 2000, "message.timeout.ms": 0, "retry.backoff.max.ms": 200}
        producer, engine = self._kafka.producer(**QUICK_TO_NOTICE, **patient), Engine()
        events, reference = self._kafka.name("events"), self._kafka.name("reference")

        def delivered(error, _):
            if error:
                self.failures.append(error)

        for number, event in enumerate(self._events):
            if self._done_sending.wait(1 / self._a_second):
                break
            (value,), change = encoded([event]), None
            with suppress(Rejected):
                pool, records = engine.apply(value)
                change = (pool.name, pool.seq) if records else None
            self._awaited["changes"].append(change)
            self._awaited["reference"].append(name := b"%d" % number)
            self._times.append(time.monotonic())
            self.sent.append(event)
            producer.produce(events, value, event["pool"], on_delivery=delivered)
            producer.produce(reference, name, partition=number % PARTITIONS, on_delivery=delivered)
            producer.poll(0)
        while producer.flush(1) and not self._done.is_set():
            pass

    def _start_readers(self):
        while not self._done.is_set():
            threading.Thread(target=self._read, daemon=True).start()
            self._done.wait(READER_SECONDS / 3)

    def _read(self):
        consumer = self._kafka.consumer(
            **QUICK_TO_NOTICE | {"fetch.wait.max.ms": 200, "auto.offset.reset": "error"}
        )
        roles = {self._kafka.name(role): role for role in self._seen}
        consumer.assign(
            [
                TopicPartition(name, at, self._next_offsets.get((name, at), OFFSET_BEGINNING))
                for name in roles
                for at in range(PARTITIONS)
            ]
        )
        until = time.monotonic() + READER_SECONDS
        while not self._done.is_set() and time.monotonic() < until:
            if (record := consumer.poll(0.1)) is not None and not record.error():
                with self._noting:
                    self._note(roles[record.topic()], record)
        consumer.close()

    def _note(self, role, record):
        place, name = (record.topic(), record.partition()), record.value()
        if record.offset() < self._next_offsets.get(place, 0):
            return
        self._next_offsets[place] = record.offset() + 1
        if role == "changes":
            change = json.loads(name)
            self.received[change["pool"]].append(name)
            name = (change["pool"], change["seq"])
        self._seen[role].setdefault(name, time.monotonic())
