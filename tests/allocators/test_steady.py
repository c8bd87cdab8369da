"""The parts of `steady`, and what it says about its moves."""

from collections import Counter
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfair.allocators import Table
from streamfair.allocators.paper.picking import two_pile
from streamfair.allocators.steady import Steady, repair, search
from streamfair.allocators.steady.fallback import weighted_picking
from streamfair.allocators.table import GONE, NOBODY
from streamfair.analysis import generate
from streamfair.fairness import is_ef1
from tests.benchmarks.steady_moves import outcome
from tests.support.pools import Watched

WEIGHTS_AND_ROWS = st.lists(st.integers(1, 9), min_size=1, max_size=5).flatmap(
    lambda weights: st.tuples(
        st.just(weights),
        st.lists(st.tuples(*[st.integers(0, 20)] * len(weights)), max_size=25),
    )
)


def table_of(rows, weights, owners=()):
    table = Table([f"a{number}" for number in range(len(weights))], weights)
    for row in rows:
        table.append(row)
    table.owners[: len(owners)] = owners
    return table


def test_the_default_allocator_gives_an_item_to_the_agent_that_wants_it_most():
    pool = Watched(3)
    for row in [[1, 5, 2], [4, 4, 9], [3, 3, 3]]:
        pool.add(row)
    assert pool.pool.terms.allocator == "steady"
    assert pool.seats() == [1, 2, 0]


@pytest.mark.parametrize("value", [0, 7])
def test_like_items_are_shared_by_weight_even_if_nobody_wants_them(value):
    pool = Watched(3, "steady", weights={"a1": 1, "a2": 2, "a3": 3})
    for _ in range(60):
        pool.add([value] * 3)
    assert Counter(pool.owners.values()) == {"a1": 10, "a2": 20, "a3": 30}
    assert pool.moves == 0


def test_an_arrival_that_moves_an_item_names_the_envy():
    pool = Watched(["ana", "bo"], "steady")
    pool.add([2, 2])
    pool.add([3, 1])
    (change,) = pool.add([9, 9])
    assert change["changes"] == [
        {"item": "g3", "from": None, "to": "bo"},
        {"item": "g2", "from": "bo", "to": "ana"},
    ]
    assert change["why"] == "ana would have envied bo beyond one item"


def test_a_removal_and_a_leave_say_why_items_moved():
    pool = Watched(["ana", "bo"], "steady")
    for _ in range(3):
        pool.add([1, 1])
    (removal,) = pool.send({"type": "remove", "item": "g2"})
    assert removal["changes"][1:] == [{"item": "g3", "from": "ana", "to": "bo"}]
    assert removal["why"] == "bo would have envied ana beyond one item"
    (leave,) = pool.send({"type": "leave", "agent": "ana"})
    assert leave["why"] == "the items of the agent that left were handed on"


@given(WEIGHTS_AND_ROWS)
def test_the_picking_sequence_is_weighted_ef1(case):
    weights, rows = case
    deal = weighted_picking(table_of(rows, weights), list(range(len(rows))))
    assert is_ef1(rows, [deal[item] for item in range(len(rows))], len(weights), weights)


@given(WEIGHTS_AND_ROWS, st.randoms(use_true_random=True))
def test_any_allocation_can_be_rebalanced_and_a_fair_one_is_left_alone(case, random):
    weights, rows = case
    owners = [random.randrange(len(weights)) for _ in rows]
    answer = Steady(table_of(rows, weights, owners)).rebalance()
    mended = [answer.get(item, owner) for item, owner in enumerate(owners)]
    assert is_ef1(rows, mended, len(weights), weights)
    assert bool(answer) != is_ef1(rows, owners, len(weights), weights)


def test_a_leavers_item_that_nobody_can_simply_take_is_placed_and_the_envy_mended():
    rows, owners = [[2, 2], [3, 1], [9, 9]], [0, 1, NOBODY]
    allocator = Steady(table_of(rows, [1, 1], owners))
    answer = allocator.rebalance()
    assert len(answer) == 2
    assert is_ef1(rows, [answer.get(item, owner) for item, owner in enumerate(owners)], 2)
    assert "handed on, after which" in allocator.why


def test_the_fallback_moves_items_only_towards_two_pile_which_bounds_its_moves(monkeypatch):
    monkeypatch.setattr(search, "TRIED_MAX", 0)
    monkeypatch.setattr(repair, "BULK_MOVES_MAX", 0)
    random = Random(0)
    rows = [[random.randint(1, 9) * 3**item // 2**item for _ in range(5)] for item in range(80)]
    pool, fallbacks = Watched(5, "steady", precision=0), 0
    for count, row in enumerate(rows, start=1):
        (change,) = pool.add(row)
        fallbacks += "dealt again" in change.get("why", "")
        deal = two_pile(pool.pool.inventory.table, range(count))
        for move in change["changes"][1:]:
            assert move["to"] == pool.agents[deal[int(move["item"][1:]) - 1]]
    assert fallbacks > 0
    assert pool.moves <= outcome(rows, "two-pile").moves + len(rows)


class CountedCells(list):
    reads = 0

    def __getitem__(self, at):
        self.reads += 1
        return super().__getitem__(at)


@pytest.mark.parametrize("items", [1000, 8000])
def test_removing_the_best_item_again_and_again_does_not_rescan_the_bundle(items):
    rows = [[items - item] * 2 for item in range(items)]
    table = table_of(rows, [1, 1], [item % 2 for item in range(items)])
    table.grid.cells = cells = CountedCells(table.grid.cells)
    allocator = Steady(table)
    for item in range(items):
        assert not allocator.remove(item)
        table.owners[item] = GONE
    assert cells.reads < 30 * items


@pytest.mark.parametrize("kind", ["near-identical", "heavy-tailed", "sparse"])
def test_a_large_pool_takes_new_agents_and_weights_without_being_dealt_again(kind):
    _, *events = generate.events(kind, 6000, 8, churn=generate.Churn(None, 2, 2, 3))
    pool = Watched(8, "steady")
    reasons = [change.get("why", "") for event in events for change in pool.send(event)]
    assert not any("dealt again" in why for why in reasons)
    table = pool.pool.inventory.table
    assert is_ef1(list(map(table.row, table.items())), pool.seats(), 8, table.weights)
