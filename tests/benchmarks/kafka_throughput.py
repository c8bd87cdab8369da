"""Draining backlogs over 12 pools, exactly once, beside Quix Streams and earlier versions.

The rivals take turns. A backlog is written in one transaction while the rival is already running.
The clock starts when that commits, and stops when the last change is committed. The first round
only warms up. The rate is that of all the others together, so that every snapshot counts.
"""

import argparse
import time

from confluent_kafka import IsolationLevel

from tests.benchmarks import rigs
from tests.benchmarks.measure import report
from tests.support.streams import chunks

BACKLOG = 36_000
ROUNDS = 3
AIMS = {"version 1.2": 1, "version 1.1": 0.9}


def rivals(backlog):
    def quix(way):
        return rigs.peer(rigs.PEERS_PYTHON, "quix_app.py", way, str(backlog))

    return {
        "streamfair": rigs.streamfair,
        "version 1.2": rigs.release(3),
        "version 1.1": rigs.release(2),
        "Quix Streams with the engine": quix("allocate"),
        "Quix Streams passing through": quix("pass"),
    }


def seconds_to_drain(kafka, backlog):
    producer = kafka.producer(
        **{"transactional.id": kafka.prefix, "queue.buffering.max.messages": len(backlog)}
    )
    producer.init_transactions(30)
    producer.begin_transaction()
    topic = kafka.name("events")
    for key, value in backlog:
        producer.produce(topic, value, key)
    producer.flush(60)
    goal = _committed(kafka) + len(backlog)
    producer.commit_transaction(30)
    started = time.perf_counter()
    # Markers have offsets too, so also wait for the last transaction to end.
    while _committed(kafka) < goal or kafka.open_transactions("changes"):
        assert time.perf_counter() < started + 60 + len(backlog) / 500, "the backlog does not drain"
        time.sleep(0.02)
    return time.perf_counter() - started


def _committed(kafka):
    return kafka.end("changes", IsolationLevel.READ_COMMITTED)


def compare(hosts, kind, backlog, rounds):
    openings, items = rigs.interleaved(backlog * (1 + rounds), kind)
    items = items[: -len(openings)]  # which are part of the first backlog
    turns = [items[: backlog - len(openings)], *chunks(items[backlog - len(openings) :], backlog)]
    names, starts = zip(*rivals(backlog).items(), strict=True)
    with rigs.running(hosts, starts, openings) as sites:
        _, *timed = [[seconds_to_drain(kafka, turn) for kafka in sites] for turn in turns]
        for kafka in sites:
            assert len(kafka.read("changes")) == len(openings) + len(items)
    ours, *others = zip(*timed, strict=True)
    report(f"streamfair on {kind}, events a second", backlog * rounds / sum(ours))
    for name, theirs in zip(names[1:], others, strict=True):
        report(
            f"  over {name}",
            sum(theirs) / sum(ours),
            at_least=AIMS.get(name),
            detail=f"{backlog * rounds / sum(theirs):,.0f} a second; {rigs.spread(theirs, ours)}",
        )


def main(backlog=BACKLOG, rounds=ROUNDS):
    with rigs.broker() as hosts:
        for kind in rigs.KINDS:
            compare(hosts, kind, backlog - backlog % rigs.POOLS, rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backlog", type=int, default=BACKLOG)
    parser.add_argument("--rounds", type=int, default=ROUNDS)
    main(**vars(parser.parse_args()))
