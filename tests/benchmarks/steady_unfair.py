"""What an event costs in a `steady` pool that the rules keep unfair, against a fair twin.

Both pools get the same simulated events, in alternating batches: arrivals alone, or with a removal
as every third event.
"""

import json
import time
from itertools import product
from random import Random

from streamfair.engine import Engine
from tests.benchmarks.measure import median_of_each, report

EVENTS = 600
_BATCH = 50


def _stream(random, new_item, removals):
    live = []
    for number in range(EVENTS):
        if removals and number % 3 == 2:
            yield {"type": "remove", "item": live.pop(random.randrange(len(live)))}
        else:
            live.append(f"g{number}")
            yield {"item": live[-1], **new_item()}


def pinned(removals):
    """50 agents and 20 heavy items, which in the unfair pool are all pinned to one."""
    random, agents = Random(0), [f"a{number}" for number in range(50)]

    def start(pins):
        yield {"type": "open", "agents": agents}
        for number in range(20):
            yield {"item": f"h{number}", "value": 10**6, "rules": {"pinned": [pins(number)]}}

    def new_item():
        return {"values": {agent: random.randint(1, 1000) for agent in agents}}

    return (
        start(agents.__getitem__),
        start(lambda _: agents[0]),
        _stream(random, new_item, removals),
    )


def zoned(removals):
    """Shards with 3 copies on 12 nodes, in zones of 4, 4 and 4, or of 2, 4 and 6."""
    random = Random(0)

    def start(**sizes):
        zones = {f"{zone}{at}": zone for zone, size in sizes.items() for at in range(size)}
        agents = {node: {"zone": zone} for node, zone in zones.items()}
        yield {"type": "open", "agents": [*agents], "rules": {"chores": True, "agents": agents}}
        for number in range(60):
            yield {"item": f"h{number}", "value": -1 - number, "rules": {"copies": 3}}

    def new_item():
        return {"value": -random.randint(1, 100), "rules": {"copies": 3}}

    return start(a=4, b=4, c=4), start(a=2, b=4, c=6), _stream(random, new_item, removals)


def microseconds(pools):
    """For an event in the fair pool, and in the unfair one."""
    *starts, events = ([json.dumps(event).encode() for event in part] for part in pools)
    engines, spent, last = [Engine(), Engine()], [0.0, 0.0], [None, None]
    for engine, start in zip(engines, starts, strict=True):
        for event in start:
            engine.apply(event)
    for first in range(0, len(events), _BATCH):
        for at, engine in enumerate(engines):
            started = time.process_time()
            for event in events[first : first + _BATCH]:
                last[at], _ = engine.apply(event)
            spent[at] += time.process_time() - started
        assert last[1].unfair
    assert not last[0].unfair
    return [1e6 * seconds / len(events) for seconds in spent]


def main():
    for (cause, pools), removals in product([("pins", pinned), ("zones", zoned)], [False, True]):
        fair, unfair = median_of_each(lambda: microseconds(pools(removals)))  # noqa: B023
        what = f"steady, unfair by {cause} over fair, {'with' if removals else 'no'} removals"
        report(what, unfair / fair, at_most=10, detail=f"{fair:.0f} µs, {unfair:.0f} µs")


if __name__ == "__main__":
    main()
