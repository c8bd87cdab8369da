"""From producing an event to reading its committed change, at 1,000 events a second.

A bare copy loop takes turns with streamfair. The first round only warms up, and the
percentiles are those of all the others together.
"""

import argparse
import sys
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, closing
from itertools import chain
from statistics import median, quantiles

from confluent_kafka import TopicPartition

from tests.benchmarks import rigs
from tests.benchmarks.measure import report
from tests.support.streams import chunks

RATE = 1000
TURN_EVENTS = 1200
ROUNDS = 4
RIVALS = {
    "streamfair": rigs.streamfair,
    "the copy loop": rigs.peer(sys.executable, "copy_loop.py"),
}
PERCENTILES = {"p50": median, "p99": lambda delays: quantiles(delays, n=100)[-1]}


class Probe:
    """A pool's changes come in the order of its events, which is how they are paired."""

    def __init__(self, kafka):
        self._events = kafka.name("events")
        self._producer, self._consumer = kafka.producer(**{"linger.ms": 0}), kafka.consumer()
        changes = kafka.name("changes")
        self._consumer.assign([TopicPartition(changes, at, 0) for at in range(rigs.PARTITIONS)])
        self._receive(rigs.POOLS)

    def delays_ms(self, events):
        sent = defaultdict(list)
        (producing := threading.Thread(target=self._send, args=[events, sent])).start()
        received = self._receive(len(events))
        producing.join()
        pairs = (pair for key in sent for pair in zip(sent[key], received[key], strict=True))
        return [1000 * (then - when) for when, then in pairs]

    def close(self):
        self._consumer.close()

    def _send(self, events, sent):
        started = time.perf_counter()
        for number, (key, value) in enumerate(events):
            time.sleep(max(0, started + number / RATE - time.perf_counter()))
            sent[key].append(time.perf_counter())
            self._producer.produce(self._events, value, key)
        self._producer.flush(30)

    def _receive(self, count):
        received = defaultdict(list)
        for _ in range(count):
            received[self._consumer.poll(60).key().decode()].append(time.perf_counter())
        return received


def compare(hosts, kind, rounds):
    openings, items = rigs.interleaved(TURN_EVENTS * (1 + rounds), kind)
    with rigs.running(hosts, RIVALS.values(), openings) as sites, ExitStack() as stack:
        probes = [stack.enter_context(closing(Probe(kafka))) for kafka in sites]
        _, *timed = [[one.delays_ms(turn) for one in probes] for turn in chunks(items, TURN_EVENTS)]
    ours, *others = zip(*timed, strict=True)
    for label, percentile in PERCENTILES.items():
        report(f"streamfair on {kind}, {label} in ms", our_ms := percentile([*chain(*ours)]))
        for name, theirs in zip(list(RIVALS)[1:], others, strict=True):
            their_ms = percentile([*chain(*theirs)])
            spread = rigs.spread(map(percentile, ours), map(percentile, theirs))
            report(f"  over {name}", our_ms / their_ms, detail=f"{their_ms:.1f} ms; {spread}")


def main(rounds=ROUNDS):
    with rigs.broker(quick_start=True) as hosts:
        for kind in rigs.KINDS:
            compare(hosts, kind, rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    main(**vars(parser.parse_args()))
