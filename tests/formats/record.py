"""`python -m tests.formats.record`: store a sample of the present format, from a real service."""

import gzip
import json
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from streamfair.allocators.registry import ALLOCATORS
from streamfair.analysis import generate
from streamfair.engine.snapshot import FORMAT
from tests.support.kafka import Broker
from tests.support.kafka.topics import OwnTopics
from tests.support.service import Site
from tests.support.streams import encoded, mixed


def streams():
    """A pool for each allocator, and for each thing that a snapshot can hold."""
    for name in ALLOCATORS.names():
        traits = ALLOCATORS.load(name).traits
        kind = "ratings" if traits.values == "additive" else traits.values
        kind = "cluster" if name == "level" else kind
        yield list(generate.events(kind, 8, traits.agents or 3, allocator=name, pool=name))
    yield [{**event, "pool": "living"} for event in mixed(pools=1, items=12)]
    opening = {"type": "open", "agents": ["ana", "bo"]}
    big = [{"item": n, "value": f"{n}e40"} for n in range(1, 6)]
    yield [{**event, "pool": "big/é"} for event in [{**opening, "precision": 2}, *big]]
    tagged = [{"item": n, "tags": ["abc"[n % 3]]} for n in range(5)]
    terms = {"allocator": "greedy-identical", "valuation": "coverage"}
    yield [{**event, "pool": "tagged"} for event in [{**opening, **terms}, *tagged]]
    for kind in ("desk", "conference"):
        yield list(generate.events(kind, 15, 8, pool=kind))
    sparse = [{"item": n, "values": {f"a{n}": 0.5, f"a{2 * n}": n}} for n in range(1, 7)]
    many = {"agents": [f"a{n}" for n in range(70)], "rules": {"capacity": 5}}
    wide = [{**opening, **many}, *sparse[:3]]
    wide += [{"type": "remove", "item": 1}, {"type": "leave", "agent": "a2"}, *sparse[3:]]
    yield [{**event, "pool": "wide"} for event in wide]
    ruled = [
        {**opening, "rules": {"chores": True, "capacity": 3, "moves_max": 1}},
        {"item": 1, "value": -2, "rules": {"pinned": ["ana"], "copies": 3}},
        {"item": 2, "value": -1, "rules": {"needs": ["es"], "priority": 1}},
        {"type": "update", "item": 1, "value": -5},
        {"type": "update", "agent": "bo", "rules": {"paused": True}},
        {"type": "join", "agent": "cy", "rules": {"skills": ["es"]}},
        {"item": 3, "value": -1, "rules": {"group": ["a field of the producer's own"]}},
        {"type": "improve", "moves": 5},
    ]
    yield [{**event, "pool": "ruled"} for event in ruled]
    zoned = [
        {**opening, "allocator": "rota", "rules": {"per_group": {"chat": 1}, "per_zone": 1}},
        {"type": "join", "agent": "cy", "rules": {"zone": "a", "per_group": 2}},
        {"type": "update", "agent": "ana", "rules": {"zone": "a"}},
        *({"item": n, "rules": {"group": "chat", "copies": 2}} for n in range(3)),
        {"item": 3, "rules": {"prefer": ["bo", ["ana", "cy"]]}},
        {"type": "remove", "item": 0},
    ]
    yield [{**event, "pool": "zoned", "idempotency_key": at} for at, event in enumerate(zoned)]
    yield list(generate.events("conference", 9, 8, pool="scored", shape=generate.Shape(minimum=2)))
    yield [{**event, "pool": "timed"} for event in timed_desk()]
    sized = [
        {**opening, "allocator": "level", "rules": {"aim": "size", "size_max": 50}},
        {"type": "join", "agent": "cy", "rules": {"leads": False, "size_max": "1e30"}},
        *({"item": n, "value": 7 * n, "rules": {"copies": 2}} for n in range(1, 6)),
        {"type": "improve", "size": 20},
    ]
    yield [{**event, "pool": "sized"} for event in sized]
    zones = {"agents": {"ana": {"zone": "z"}, "bo": {"zone": "z"}}, "zone_capacity": {"z": 3}}
    capped = [
        {**opening, "allocator": "match", "rules": {**zones, "lottery": "seed"}},
        {"item": 0, "values": {"ana": 2, "bo": 1}},
        {"type": "decline", "item": 0, "agent": "ana"},
        *({"item": n, "values": {"ana": 2, "bo": 1}} for n in range(1, 5)),
        {"type": "improve", "moves": 9},
    ]
    yield [{**event, "pool": "capped"} for event in capped]
    yield [{**event, "pool": "closed"} for event in [opening, {"type": "close"}]]


def timed_desk():
    """Its snapshot, after two thirds of the events, has an entry in every table of timers."""

    def tick(time):
        return {"type": "tick", "at": f"2027-01-04T{time}Z"}

    rules = {
        "clock": "events",
        "capacity": 2,
        "accept_within": 30,
        "wrap_up": "5m",
        "misses_max": 3,
    }
    rules |= {"hours": "Mon-Fri 09:00-17:00", "timezone": "Europe/Oslo", "per_period": {"day": 4}}
    rules |= {"escalate": [{"after": 20, "rules": {"priority": 1}}], "expire_after": "1h"}
    yield {"type": "open", "allocator": "rota", "agents": ["ana", "bo", "cy"], "rules": rules}
    yield from ({"item": f"T{n}"} for n in range(4))
    yield tick("08:00:00")
    yield {"type": "accept", "item": "T0", "agent": "ana"}
    yield {"type": "remove", "item": "T0"}
    yield tick("08:00:30")
    yield {"type": "join", "agent": "di", "rules": {"away": ["2027-01-05"]}}
    yield {"item": "T4", "rules": {"held_by": ["bo"]}}
    yield {"item": "T5", "rules": {"only": []}}
    yield tick("08:00:40")
    yield {"type": "decline", "item": "T4", "agent": "bo"}
    yield {"type": "update", "agents": ["ana", "bo"], "rules": {"wrap_up": 0}}
    yield from map(tick, ["08:01:10", "09:30:00", "09:30:30"])


def fill(site, first, second):
    """A clean stop gives snapshots, and a kill after more events leaves journals behind them."""
    service = site.serve()
    service.ask(*first)
    service.stop().start().ready().ask(*second, {"pool": "nope", "item": "x", "value": 1})
    return service


def main():
    target = Path(__file__).with_name(f"v{FORMAT}")
    target.mkdir()
    first = [event for stream in streams() for event in stream[: 2 * len(stream) // 3]]
    second = [event for stream in streams() for event in stream[2 * len(stream) // 3 :]]
    (target / "events.jsonl").write_bytes(b"\n".join([*encoded(first + second), b""]))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with closing(Site(folder)) as site:
            service = fill(site, first, second)
            (target / "changes.jsonl").write_bytes(service.get("/changes?follow=false").body)
            (target / "living.snapshot").write_bytes(service.get("/pools/living/snapshot").body)
        with closing(sqlite3.connect(site.data / "streamfair.db")) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        packed = gzip.compress((site.data / "streamfair.db").read_bytes(), mtime=0)
        (target / "streamfair.db.gz").write_bytes(packed)
        with (
            Broker(folder / "kafka") as broker,
            closing(Site(folder, OwnTopics(broker.start().hosts))) as site,
        ):
            fill(site, first, second).kill()
            latest = {(one.partition(), one.key()): one.value() for one in site.kafka.read("state")}
            records = [
                [at, key.decode(), value.decode()] for (at, key), value in latest.items() if value
            ]
            (target / "state-topic.jsonl").write_text(
                "".join(f"{json.dumps(one)}\n" for one in records)
            )


if __name__ == "__main__":
    main()
