"""Streams of events for tests of the service, and the changes that they must give."""

import json
import random
from collections import defaultdict
from contextlib import suppress
from functools import lru_cache
from itertools import cycle, zip_longest

from streamfair.analysis import generate
from streamfair.engine import Engine, Rejected


def encoded(events):
    return [event if isinstance(event, bytes) else json.dumps(event).encode() for event in events]


def interleaved(streams):
    """Each stream in a pool of its own, and the pools in turn."""
    named = [[{**event, "pool": f"pool-{at}"} for event in one] for at, one in enumerate(streams)]
    return [event for turn in zip_longest(*named) for event in turn if event]


def mixed(pools, items, seed=0):
    """Pools in turn: living ones on `steady`, and every third on `layers`, which has a state."""
    streams = []
    for number in range(pools):
        living = number % 3 != 2
        churn = generate.Churn(items // 2, 2, 1, 2) if living else generate.Churn()
        stream = list(generate.events("ratings", items, 4, seed + number, churn=churn))
        stream[0]["allocator"] = "steady" if living else "layers"
        streams.append(stream)
    return interleaved(streams)


def of_every_allocator(pools, items, seed=0):
    """Pools in turn on our four allocators, with zones and groups, and on `layers`."""
    often, streams = items // 40, []
    roster = generate.Churn(joins=often, leaves=often, reweighs=often)
    jobs = [
        ("steady", "ratings", generate.Churn(20, often, often, often)),
        ("rota", "desk", roster),
        ("match", "ratings", generate.Churn(60, often, often)),
        ("level", "cluster", roster),
        ("layers", "ratings", None),
    ]
    for number, (allocator, kind, churn) in zip(range(pools), cycle(jobs), strict=False):
        stream = generate.events(kind, items, 6, seed + number, churn=churn, allocator=allocator)
        streams.append(stream if allocator == "layers" else _in_zones_and_groups(stream, allocator))
    return interleaved(streams)


def _in_zones_and_groups(stream, allocator):
    """Whatever has no zone or group gets one, and an `improve` comes now and then."""

    def zone(agent):
        return {"zone": f"z{int(agent[1:]) % 3 + 1}"}

    for at, event in enumerate(stream):
        rules = event.get("rules", {})
        if event["type"] == "open":
            agents = {
                one: zone(one) | rules.get("agents", {}).get(one, {}) for one in event["agents"]
            }
            rules = rules | {"agents": agents, "per_group": 2 if allocator == "rota" else 40}
        elif event["type"] == "join":
            rules = zone(event["agent"]) | rules
        elif event["type"] == "item":
            rules = {"group": f"g{at % 7}", "copies": 1 if allocator == "rota" else 2} | rules
        yield event | {"rules": rules} if rules else event
        if at % 50 == 49 and allocator != "rota":
            yield {"type": "improve", "moves": 5}


def keyed(events):
    return [{**event, "idempotency_key": f"key-{at}"} for at, event in enumerate(events)]


def with_resends(batches, seed, chance):
    """The batches, and after each, by chance, a random one of those so far again."""
    luck = random.Random(seed)
    for at, batch in enumerate(batches):
        yield batch
        if luck.random() < chance:
            yield batches[luck.randint(0, at)]


def arrivals(pool, items, allocator="layers", agents=3):
    """An `open` and its items. All of it may be sent again without harm."""
    opening, *rest = generate.events("ratings", items, agents, 1)
    return [{**event, "pool": pool} for event in [{**opening, "allocator": allocator}, *rest]]


def replayed(events):
    """Each pool's records, as `streamfair replay` prints them."""
    return {pool: list(records) for pool, records in _replayed(tuple(encoded(events))).items()}


@lru_cache(1)  # A test often asks twice: to wait for the changes, and to compare them.
def _replayed(events):
    engine, records = Engine(), defaultdict(list)
    for event in events:
        with suppress(Rejected):
            pool, new = engine.apply(event)
            records[pool.name] += new
    return records


def by_pool(records):
    grouped = defaultdict(list)
    for record in records:
        grouped[json.loads(record)["pool"]].append(record)
    return dict(grouped)


def chunks(events, size):
    return [events[start : start + size] for start in range(0, len(events), size)]
