"""How much of the best total a conference gets, as placed and after `improve`. These are counts.

The first lines are for `steady`. The last set it beside `match`, and add the weakest paper's score.
The AAMAS bids are real, and appear if STREAMFAIR_DATASETS is set. The other scores are simulated.
"""

import os

import orjson

from streamfair.engine import Engine
from tests.support import reviewing


def compare(what, events, budgets=(10**6,)):
    opening, *papers = events
    best = reviewing.best_total(reviewing.programme(opening, papers))
    for moves in (0, *budgets):
        apply = Engine().apply
        for event in (opening, *papers, {"type": "improve", "moves": moves}):
            pool, _ = apply(orjson.dumps(event))
        share = reviewing.total(papers, pool.holders()) / best
        print(f"{what}, improve by {moves:,}: {share:.1%} after {pool.moves:,} moves", flush=True)


def compare_allocators(minimum):
    scores = reviewing.affinities(118, 177, seed=2)
    names, best = [f"r{number}" for number in range(177)], None
    runs = [("match", {"aim": aim, "minimum": minimum}) for aim in ("total", "weakest")]
    for allocator, rules in runs + [("steady", {})] * (not minimum):
        apply, opening = Engine().apply, {"type": "open", "agents": names, "allocator": allocator}
        papers = [
            {"item": f"p{n}", "values": dict(zip(names, row, strict=True)), "rules": {"copies": 3}}
            for n, row in enumerate(scores.tolist())
        ]
        opening["rules"] = {"capacity": 4, **rules}
        for event in (opening, *papers, {"type": "improve", "moves": 10**6}):
            pool, _ = apply(orjson.dumps(event))
        holders = pool.holders()
        reached = [reviewing.total([paper], holders) for paper in papers]
        best = best or sum(reached)
        print(f"{allocator} {rules}: {sum(reached) / best:.1%}, weakest {min(reached):.2f}")


def main():
    if os.environ.get("STREAMFAIR_DATASETS"):
        compare("AAMAS bids", reviewing.aamas(), (50, 200, 10**6))
    for shape in [(400, 200, 8), (200, 200, 4), (200, 500, 2)]:
        what = "{} papers, {} reviewers, capacity {}".format(*shape)
        compare(what, reviewing.similarities(*shape))
    for minimum in (0, 2):
        compare_allocators(minimum)


if __name__ == "__main__":
    main()
