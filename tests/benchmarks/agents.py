"""Time and snapshots follow the values that items name, and not the number of agents."""

from functools import partial

import orjson

from streamfair.engine import Engine, snapshot
from tests.benchmarks.measure import elapsed, median_of_each, report, seconds
from tests.benchmarks.replay import scores

ITEMS, NAMED = 30_000, 20
EVENTS = {
    "a pause": {"type": "update", "agent": "a1", "rules": {"paused": True}},
    "a leave": {"type": "leave", "agent": "a2"},
    "a join": {"type": "join", "agent": "new", "values": {f"g{at}": 0.5 for at in range(NAMED)}},
}


def trial(lines):
    """Seconds an item, the snapshot's bytes, the seconds to restore it, and those of `EVENTS`."""
    apply = Engine().apply
    pool, _ = apply(lines[0])
    an_item = seconds(lambda: [apply(line) and None for line in lines[1:]]) / ITEMS
    stored = list(snapshot.dump(pool))
    restoring = seconds(partial(snapshot.load, stored))
    others = [elapsed(apply, orjson.dumps(event)) for event in EVENTS.values()]
    return [an_item, sum(map(len, stored)), restoring, *others]


def main():
    streams = [list(scores(ITEMS, agents, NAMED)) for agents in (2000, 20_000)]
    figures = median_of_each(lambda: [figure for lines in streams for figure in trial(lines)])
    few, many = figures[: len(figures) // 2], figures[len(figures) // 2 :]
    what = "20,000 agents over 2,000"
    report(f"{what}, an item", many[0] / few[0], at_most=2, detail=f"{1e6 * many[0]:.0f} us")
    report(f"{what}, a snapshot's bytes", many[1] / few[1], detail=f"{many[1] / 1e6:.1f} MB")
    for name, less, more in zip(["a restore", *EVENTS], few[2:], many[2:], strict=True):
        report(f"{what}, {name}", more / less, detail=f"{1e3 * less:.1f} and {1e3 * more:.1f} ms")


if __name__ == "__main__":
    main()
