"""What rules and keys add to an event, and what full groups add to a removal. All is simulated.

The streams take short turns in one process, and each ratio is the median over those turns, so that
a change in the machine's speed falls on both sides.
"""

import time
from random import Random
from statistics import median

import orjson

from streamfair.analysis import generate
from streamfair.engine import Engine
from streamfair.engine.keys import KEYS_MAX
from streamfair.service import os_limits
from tests.benchmarks.measure import apart, peak_mb, report
from tests.support.pools import opening
from tests.support.streams import chunks

AGENTS = opening(10)["agents"]
EVENTS, TURN = 30_000, 200
WAITING = 100_000


def scored(more):
    random = Random(0)
    yield opening(AGENTS)
    for number in range(EVENTS):
        values = {agent: random.randint(1, 1000) for agent in AGENTS}
        yield {"type": "item", "item": f"g{number}", "values": values, **more(Random(number))}


def a_key(random):
    return {"idempotency_key": f"{random.getrandbits(128):032x}"}


def in_turns(streams, engines=None):
    """By name, the seconds that an event took in each turn."""
    engines = engines or {name: Engine() for name in streams}
    turns = [chunks(list(map(orjson.dumps, events)), TURN) for events in streams.values()]
    spent = {name: [] for name in streams}
    for turn in zip(*turns, strict=False):
        for name, events in zip(streams, turn, strict=True):
            apply, started = engines[name].apply, time.process_time()
            for event in events:
                apply(event)
            spent[name].append((time.process_time() - started) / len(events))
    return spent


def report_ratio(spent, name, base, at_most):
    ratio = median(one / other for one, other in zip(spent[name], spent[base], strict=True))
    detail = f"{1e6 * median(spent[name]):.1f} and {1e6 * median(spent[base]):.1f} us"
    report(f"{name}, over {base}", ratio, at_most=at_most, detail=detail)


def over_a_plain_event():
    desk = list(generate.events("desk", EVENTS // 2, AGENTS))
    streams = {
        "a plain event": scored(lambda random: {}),
        "one except": scored(lambda random: {"rules": {"except": [random.choice(AGENTS)]}}),
        "a producer's own rules": scored(lambda random: {"rules": {"sla": "gold", "region": 1}}),
        "a key": scored(a_key),
        "the desk": desk,
        "the desk with keys": (event | a_key(Random(at)) for at, event in enumerate(desk)),
    }
    spent = in_turns(streams)
    limits = {"one except": 2.5, "a producer's own rules": None, "a key": 1.2, "the desk": 2}
    for name, at_most in limits.items():
        report_ratio(spent, name, "a plain event", at_most)
    report_ratio(spent, "the desk with keys", "the desk", 1.2)


def with_many_keys_of_its_own():
    fields = {f"k{number}": 1 for number in range(70_000)}
    streams = {
        name: [opening(AGENTS), *({"item": at, "value": 1, field: fields} for at in range(5))]
        for name, field in (("70,000 keys in 'rules'", "rules"), ("in another field", "other"))
    }
    report_ratio(in_turns(streams), *streams, at_most=3)


def with_full_groups(allocator, group_size):
    """Each group has one item for each agent placed, and `group_size` more waiting."""
    full, idle = Engine(), Engine()
    for engine in (full, idle):
        engine.apply(orjson.dumps(opening(AGENTS, allocator, rules={"per_group": 1})))
    for group in range(WAITING // group_size):
        for number in range(len(AGENTS) + group_size):
            event = orjson.dumps({"item": f"{group} {number}", "rules": {"group": group}})
            for engine in (full, idle) if number < len(AGENTS) else (full,):
                engine.apply(event)
    assert len(full.pools["default"].board.queue.places) == WAITING
    others = range(10 * TURN)
    for engine in (full, idle):
        for number in others:
            engine.apply(orjson.dumps({"item": number, "rules": {"group": f"other {number}"}}))
    removals = [{"type": "remove", "item": number} for number in others]
    name = f"{allocator}: a removal with {WAITING:,} waiting in {WAITING // group_size:,} groups"
    spent = in_turns({name: removals, "none": removals}, {name: full, "none": idle})
    report_ratio(spent, name, "none", at_most=2)


def peak_after_keys(count):
    """Each day has a group of its own, which empties."""
    apply = Engine().apply
    apply(orjson.dumps(opening(AGENTS, "rota", rules={"per_group": 2})))
    for day in range(count // 2):
        apply(b'{"item":"%d","rules":{"group":"%d"},"idempotency_key":"a%d"}' % (day, day, day))
        apply(b'{"type":"remove","item":"%d","idempotency_key":"r%d"}' % (day, day))
    return peak_mb()


def main():
    os_limits.collect_garbage_less_often()
    over_a_plain_event()
    with_many_keys_of_its_own()
    for allocator, group_size in (("rota", 50_000), ("rota", 50), ("steady", 50)):
        with_full_groups(allocator, group_size)
    # Python's dictionaries still grow for a while after the pool has begun to forget keys and ids.
    first, fewer, more = (apart(peak_after_keys, times * KEYS_MAX) for times in (3, 9, 27))
    detail = f"{first:.0f}, {fewer:.0f} and {more:.0f} MB after 0.3, 0.9 and 2.7 million events"
    report("peak memory after the last over the middle", more / fewer, at_most=1.1, detail=detail)


if __name__ == "__main__":
    main()
