"""Quix Streams, exactly once: hosting streamfair's engine, or passing records through.

Its documentation advises long checkpoints for throughput. This one ends with the last message of
each backlog and never by the clock, so that no time is spent waiting for a timer. Records stay
bytes, and the producer batches.

The state is a journal in Quix's store, one key for each event with its change, from which a pool
that is not in memory is rebuilt. That is the cheapest recoverable state: it has no snapshots.
"""

import sys

from quixstreams import Application

from streamfair.engine import Engine

engine, counts = Engine(), {}


def allocate(value, key, timestamp, headers, state):
    if key not in counts:
        counts[key] = 0
        while (entry := state.get_bytes(counts[key])) is not None:
            engine.apply(entry.partition(b"\n")[0], key)
            counts[key] += 1
    (change,) = engine.apply(value, key)[1]
    state.set_bytes(counts[key], b"%b\n%b" % (value, change))
    counts[key] += 1
    return change


def main(hosts, source, target, way, backlog):
    app = Application(
        hosts,
        consumer_group=source,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_every=int(backlog),
        commit_interval=600,
        producer_extra_config={
            "linger.ms": 50,
            "batch.size": 900_000,
            "transaction.timeout.ms": 600_000,  # its first stays open while the others take turns
        },
        loglevel="ERROR",
    )
    frame = app.dataframe(app.topic(source, value_deserializer="bytes"))
    if way == "allocate":
        frame = frame.apply(allocate, stateful=True, metadata=True)
    frame.to_topic(app.topic(target, value_serializer="bytes"))
    app.run()


main(*sys.argv[1:])
