"""What an event costs on `rota`: beside `steady`, in a long run, and with a long queue."""

import json
from functools import partial
from random import Random

from streamfair.analysis import generate
from streamfair.engine import Engine
from streamfair.engine.inventory import REMEMBERED_MAX
from tests.benchmarks.measure import elapsed, medians, report, seconds
from tests.benchmarks.steady_scaling import tenfold
from tests.support.pools import opening

AGENTS = opening(10)["agents"]
LIVE = 30
ITEMS = 6_000
WAITING = 100_000


def encoded(events):
    return [json.dumps(event).encode() for event in events]


def timed(preparation, events):
    apply = Engine().apply
    for event in encoded(preparation):
        apply(event)
    return seconds(lambda: [apply(event) and None for event in events])


def passing(items, worth):
    """Each arrival but the first few comes after the removal of a random item."""
    random, live = Random(0), []
    for number in range(items):
        if len(live) == LIVE:
            yield {"type": "remove", "item": live.pop(random.randrange(LIVE))}
        live.append(f"t{number}")
        yield {"item": live[-1], **worth(random)}


def sized(random):
    return {"value": random.randint(1, 60)}


def scored(random):
    return {"values": {agent: random.random() for agent in AGENTS}}


def beside_steady():
    desk_opening, *desk = generate.events("desk", ITEMS // 3, AGENTS)
    random = Random(0)
    streams = {
        "sizes, with removals": (opening(AGENTS), passing(ITEMS, sized)),
        "scores, with removals": (opening(AGENTS), passing(ITEMS, scored)),
        "sizes, arrivals only": (
            opening(AGENTS),
            ({"item": f"t{number}", **sized(random)} for number in range(ITEMS)),
        ),
        "scores, arrivals only": (
            opening(AGENTS),
            ({"item": f"t{number}", **scored(random)} for number in range(ITEMS)),
        ),
        "the simulated desk": (desk_opening, desk),
    }
    for what, (first, rest) in streams.items():
        events = encoded(rest)
        rota, steady = medians(
            *(partial(timed, [first | {"allocator": name}], events) for name in ("rota", "steady"))
        )
        detail = f"{rota / len(events) * 1e6:.0f} and {steady / len(events) * 1e6:.0f} us an event"
        report(f"rota over steady, {what}", rota / steady, at_most=1, detail=detail)


def long_run(items):
    """Events are made as they are needed, so that they take no memory."""
    apply, random = Engine().apply, Random(0)
    apply(*encoded([opening(AGENTS, "rota", rules={"capacity": 5})]))

    def work():
        for number in range(items):
            apply(b'{"item":"t%d","value":%d}' % (number, 1 + int(60 * random.random())))
            if number >= LIVE:
                apply(b'{"type":"remove","item":"t%d"}' % (number - LIVE))

    return seconds(work)


def at_length():
    # Memory grows until the pool remembers as many removed ids as it ever will.
    small_mb, large_mb = tenfold("events", long_run, 2 * REMEMBERED_MAX, "rota")
    detail = f"{small_mb:.0f} MB, {large_mb:.0f} MB"
    report(
        "rota, memory for ten times the events", large_mb / small_mb, at_most=1.25, detail=detail
    )


def removals(waiting):
    """Every removal gives a full agent room, so that the queue must be looked at."""
    held = 10_000
    first = opening(AGENTS, "rota", rules={"capacity": 1})
    stuck = [{"item": f"w{number}", "rules": {"needs": ["latin"]}} for number in range(waiting)]
    apply, spent = Engine().apply, 0
    for event in encoded([first, *stuck]):
        apply(event)
    for start in range(0, held, len(AGENTS)):
        names = [f"t{number}" for number in range(start, start + len(AGENTS))]
        for event in encoded({"item": name} for name in names):
            apply(event)
        spent += sum(
            elapsed(apply, e) for e in encoded({"type": "remove", "item": n} for n in names)
        )
    return spent / held


def with_a_long_queue():
    long, none = medians(partial(removals, WAITING), partial(removals, 0))
    detail = f"{long * 1e6:.0f} and {none * 1e6:.0f} us"
    report(
        f"rota, a removal with {WAITING:,} waiting over none", long / none, at_most=2, detail=detail
    )


def main():
    beside_steady()
    with_a_long_queue()
    at_length()


if __name__ == "__main__":
    main()
