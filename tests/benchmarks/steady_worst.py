"""A seeded search for streams on which `steady` moves much. It prints counts, not timings.

The adversary builds its stream item by item. It breeds candidates for the next item, tries each on
the pool, and sends the one that forces most moves, or else leaves the agents
the smallest shares by their own values.
"""

from functools import partial
from math import fsum
from random import Random

from streamfair.analysis.families import between
from streamfair.engine import outcome
from streamfair.fairness import is_ef1
from tests.support.pools import Watched

ITEMS = 60
CANDIDATES = 20
SEEDS = range(2)
POOLS = [[1, 1], [1] * 3, [1] * 5, [1] * 10, [1, 2, 3, 5, 8]]
"""The weights of each pool's agents."""


def pool_of(weights, allocator="steady"):
    agents = [f"a{number}" for number in range(len(weights))]
    return Watched(agents, allocator, precision=0, weights=dict(zip(agents, weights, strict=True)))


def damage(pool, row):
    """The moves that this row would force, and how little of their wishes the agents would hold."""
    board = pool.board
    allocator = pool.ready()
    allocator.arrive(board.append(list(row)), seeded=False)
    moves = len(outcome.net(board)) - 1
    shares = [
        sum(board.value(item, at) for item in bundle)
        / sum(board.value(item, at) for item in board.items())
        / board.weights[at]
        for at, bundle in enumerate(board.bundles)
    ]
    board.rollback()
    pool.forget()
    return moves, -fsum(shares)


def mutated(row, draw):
    """The row with one value scaled by anything from 6% to 400%."""
    percent, chosen = between(draw, 5, 20) ** 3 // 20, between(draw, 0, len(row) - 1)
    return [*row[:chosen], row[chosen] * percent // 100 + 1, *row[chosen + 1 :]]


def worst_row(pool, draw):
    largest, harm = max([1000, *map(max, pool.board.rows)]), partial(damage, pool)
    fresh = [
        [between(draw, 1, 300) * largest // 100 for _ in pool.board.agents]
        for _ in range(CANDIDATES)
    ]
    worst, row = max((harm(row), row) for row in fresh)
    for _ in range(CANDIDATES):
        candidate = mutated(row, draw)
        worst, row = max((worst, row), (harm(candidate), candidate))
    return row


def bad_stream(weights, seed, items=ITEMS):
    draw, pool = Random(seed).random, pool_of(weights)
    for _ in range(items):
        row = worst_row(pool.pool, draw)
        pool.add(list(map(str, row)))
        yield row


def replay(rows, weights, allocator):
    """The moves in all, the most for one item, and how often the pool was dealt again."""
    pool = pool_of(weights, allocator)
    changes = [pool.add(list(map(str, row)))[0] for row in rows]
    assert is_ef1(rows, pool.seats(), len(weights), weights)
    burst = max(len(change["changes"]) - 1 for change in changes)
    return pool.moves, burst, sum("dealt again" in change.get("why", "") for change in changes)


def main():
    for weights in POOLS:
        streams = [list(bad_stream(weights, seed)) for seed in SEEDS]
        outcomes = [replay(rows, weights, "steady") for rows in streams]
        moves, bursts, fallbacks = zip(*outcomes, strict=True)
        line = (
            f"weights {weights}, {ITEMS} items: {max(moves)} moves at worst, "
            f"at most {max(bursts)} at once, {sum(fallbacks)} fallbacks"
        )
        if max(weights) == 1:
            worst = streams[moves.index(max(moves))]
            for other in ("two-pile", "layers"):
                line += f"; {other} {replay(worst, weights, other)[0]}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
