"""`steady` at scale: time grows in step with the work, and memory only with the live items.

Each trial runs simulated events through the engine, in a process of its own. Memory is that
process's peak resident size.
"""

import json
from functools import partial
from random import Random

from streamfair.analysis import generate
from streamfair.engine import Engine
from streamfair.engine.inventory import REMEMBERED_MAX
from tests.benchmarks.measure import apart, median_of_each, peak_mb, report, seconds
from tests.support.pools import opening

ITEMS = 100_000
AGENTS = opening(10)["agents"]
LIVE = 1000
_ITEM = b'{"item":"g%d","values":%b}'
_REMOVE = b'{"type":"remove","item":"g%d"}'


class Trial:
    """An open pool, fed from a stock of correlated rows so that making events costs little."""

    def __init__(self):
        self.apply = Engine().apply
        self.send(opening(AGENTS, "steady"))
        self.random = Random(0)
        rows = generate.rows("correlated", 20_000, len(AGENTS))
        self._stock = [json.dumps(dict(zip(AGENTS, row, strict=True))).encode() for row in rows]

    def send(self, event):
        self.apply(json.dumps(event).encode())

    def add(self, numbers):
        for number in numbers:
            self.apply(_ITEM % (number, self.random.choice(self._stock)))


def arrivals(items):
    return seconds(partial(Trial().add, range(items)))


def churn(removals):
    trial, live = Trial(), list(range(LIVE))
    trial.add(live)

    def replace_items():
        for number in range(LIVE, LIVE + removals):
            at = trial.random.randrange(LIVE)
            trial.apply(_REMOVE % live[at])
            trial.add([number])
            live[at] = number

    return seconds(replace_items)


def removing_the_best(items):
    """Each removal takes what every agent finds the best item of the pool."""
    trial = Trial()
    for number in range(items):
        trial.send({"item": f"g{number}", "value": items - number})
    return seconds(lambda: [trial.apply(_REMOVE % number) for number in range(items)])


def new_rosters(items):
    trial = Trial()
    for number, (value,) in enumerate(generate.rows("identical", items, 1)):
        trial.send({"item": f"g{number}", "value": value})
    events = [
        {"type": "join", "agent": "newcomer"},
        {"type": "weights", "weights": {"a1": 3, "a2": "0.5"}},
        {"type": "leave", "agent": "a3"},
    ]
    return seconds(lambda: [trial.send(event) for event in events])


def _with_peak_mb(work, size):
    return work(size), peak_mb()


def tenfold(what, work, size, allocator="steady"):
    """Report the ratio of the times, and return the peak memory at each of the two sizes."""
    short, small_mb, long, large_mb = median_of_each(
        lambda: apart(_with_peak_mb, work, size) + apart(_with_peak_mb, work, 10 * size)
    )
    detail = f"{size:,}: {short:.2f} s, {10 * size:,}: {long:.2f} s"
    report(f"{allocator}, time for ten times the {what}", long / short, at_most=15, detail=detail)
    return small_mb, large_mb


def main():
    _, large_mb = tenfold("items", arrivals, ITEMS)
    report(f"steady, MB for {10 * ITEMS:,} items and 10 agents", large_mb, at_most=500)
    # Memory grows until the pool remembers as many removed ids as it ever will.
    small_mb, large_mb = tenfold("churn", churn, 2 * REMEMBERED_MAX)
    detail = f"{small_mb:.0f} MB, {large_mb:.0f} MB"
    report(
        "steady, memory for ten times the churn", large_mb / small_mb, at_most=1.25, detail=detail
    )
    tenfold("removals of the best item", removing_the_best, ITEMS // 50)
    tenfold("items under a join, new weights and a leave", new_rosters, ITEMS // 5)


if __name__ == "__main__":
    main()
