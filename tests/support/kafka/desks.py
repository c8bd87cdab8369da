"""Simulated timed desks for the chaos run. Agents hear of offers by webhook, and answer some."""

import json
import queue
import threading
from datetime import datetime
from itertools import count
from zlib import crc32

from tests.support.kafka.traffic import QUICK_TO_NOTICE
from tests.support.processes import wait_until
from tests.support.webhooks import Receiver

POOLS = [f"timed-{number}" for number in range(4)]
ACCEPT_WITHIN_SECONDS = 3
TICKET_SECONDS = 2
RULES = {
    "capacity": 2,
    "accept_within": ACCEPT_WITHIN_SECONDS,
    "wrap_up": 1,
    "escalate": [{"after": 5, "rules": {"priority": 1}}],
    "expire_after": 30,
}


class Desks:
    """Its `receiver` is to get the changes of all pools."""

    def __init__(self, kafka):
        self.receiver = Receiver(self._answer)
        self._kafka, self._outbox = kafka, queue.SimpleQueue()
        self._closing = threading.Event()
        self._sender = threading.Thread(target=self._send)

    def __enter__(self):
        self.receiver.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self.receiver.close()

    def start(self):
        self._sender.start()

    def finish(self):
        """Close the desks, which ends their ticks."""
        self._closing.set()
        self._sender.join()

        def closed():
            changes = self.receiver.changes
            return all(b'"cause":"close"' in changes[pool][-1] for pool in POOLS)

        wait_until(closed, "the desks to close", seconds=180)

    def check_offers(self):
        """No offer lapsed sooner after it was written than it should. Returns how many lapsed."""
        written, lapses = {}, 0
        for record in self._kafka.read("changes"):
            change = json.loads(record.value())
            for one in change.get("missed", ()):
                lasted = datetime.fromisoformat(change["at"]).timestamp()
                lasted -= written[change["pool"], one["item"]]
                assert lasted >= ACCEPT_WITHIN_SECONDS, (lasted, change)
                lapses += 1
            for one in change["changes"]:
                written[change["pool"], one["item"]] = record.timestamp()[1] / 1000
        assert lapses
        return lapses

    def _answer(self, request):
        """Two in three offers are accepted, and each accepted ticket is closed."""
        change = request.change
        if change["pool"] in POOLS:
            for one in change["changes"]:
                if one["to"] and crc32(request.id.encode()) % 3:
                    accept = {"type": "accept", "item": one["item"], "agent": one["to"]}
                    self._outbox.put(accept | {"pool": change["pool"]})
            if change["cause"] == "accept":
                self._outbox.put({"type": "remove", "pool": change["pool"], "item": change["item"]})
        return 204

    def _send(self):
        patient = {"request.timeout.ms": 2000, "message.timeout.ms": 0}
        producer = self._kafka.producer(**QUICK_TO_NOTICE, **patient)

        def send(event):
            producer.produce(self._kafka.name("events"), json.dumps(event), event["pool"])

        for pool in POOLS:
            agents = ["ana", "bo", "cy"]
            send(
                {
                    "type": "open",
                    "pool": pool,
                    "allocator": "rota",
                    "agents": agents,
                    "rules": RULES,
                }
            )
        for step in count():
            if self._closing.wait(0.1):
                break
            for pool in POOLS if step % (10 * TICKET_SECONDS) == 0 else ():
                send({"pool": pool, "item": f"T{step}"})
            while not self._outbox.empty():
                send(self._outbox.get())
            producer.poll(0)
        for pool in POOLS:
            send({"type": "close", "pool": pool})
        producer.flush(180)
