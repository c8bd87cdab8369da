"""How much of the best total a conference gets, as placed and after `improve`. These are counts.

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


def main():
    if os.environ.get("STREAMFAIR_DATASETS"):
        compare("AAMAS bids", reviewing.aamas(), (50, 200, 10**6))
    for shape in [(400, 200, 8), (200, 200, 4), (200, 500, 2)]:
        what = "{} papers, {} reviewers, capacity {}".format(*shape)
        compare(what, reviewing.similarities(*shape))


if __name__ == "__main__":
    main()
