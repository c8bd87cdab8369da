"""The miles of the 27,004 flights out of New York in January 2013, among 8 agents."""

import csv

import pytest

from streamfair.fairness import is_contiguous, is_ef1, is_propa
from tests.support.datasets import dataset
from tests.support.pools import Watched


@pytest.mark.parametrize(
    ("name", "fair", "blocks"),
    [
        ("greedy-restricted", is_ef1, False),
        ("greedy-identical", is_ef1, False),
        ("contiguous-propa", is_propa, True),
        ("contiguous-ef1", is_ef1, True),
    ],
)
@pytest.mark.slow
def test_the_flights_stay_fair_within_the_expected_moves(name, fair, blocks):
    with dataset("flights_jan2013.csv").open() as file:
        flights = list(csv.DictReader(file))
    pool, rows = Watched(8, name), []
    for flight in flights:
        pool.send(flight)
        rows.append([int(flight["value"])] * 8)
        if len(rows) < 100 or len(rows) % 5000 == 0 or flight is flights[-1]:
            assert fair(rows, pool.seats(), 8)
            assert is_contiguous(pool.seats()) or not blocks
            pool.restore()
    assert pool.moves == pytest.approx(7 * len(rows) / 2 if blocks else 0, rel=0.05)
