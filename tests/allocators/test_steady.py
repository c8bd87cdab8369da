"""The parts of `steady`, and what it says about its moves."""

from collections import Counter
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfair.allocators.steady import fallback, repair, repair_trades
from streamfair.analysis import generate
from streamfair.fairness import is_ef1
from tests.support.pools import Watched, pool_is_ef1

WEIGHTS_AND_ROWS = st.lists(st.integers(1, 9), min_size=1, max_size=5).flatmap(
    lambda weights: st.tuples(
        st.just(weights),
        st.lists(st.tuples(*[st.integers(0, 20)] * len(weights)), max_size=25),
    )
)


def seeded(rows, weights, owners):
    """A pool in which these agents hold these items, fair or not."""
    names = [f"a{number}" for number in range(len(weights))]
    pool = Watched(names, "steady", precision=0, weights=dict(zip(names, weights, strict=True)))
    for row, owner in zip(rows, owners, strict=True):
        pool.add(row, rules={"held_by": [names[owner]]})
    return pool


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
    board = seeded(rows, weights, [0] * len(rows)).pool.board
    deal = dict(fallback.weighted_picking(board, list(range(len(rows))), board.active()))
    assert is_ef1(rows, [deal[item] for item in range(len(rows))], len(weights), weights)


@given(WEIGHTS_AND_ROWS, st.randoms(use_true_random=True))
def test_any_allocation_can_be_rebalanced_and_a_fair_one_is_left_alone(case, random):
    weights, rows = case
    owners = [random.randrange(len(weights)) for _ in rows]
    pool = seeded(rows, weights, owners)
    assert pool.seats() == owners
    pool.send({"type": "improve", "moves": 1000, "envy_only": True})
    assert is_ef1(rows, pool.seats(), len(weights), weights)
    assert bool(pool.moves) != is_ef1(rows, owners, len(weights), weights)


def test_a_leavers_item_that_nobody_can_simply_take_is_placed_and_the_envy_mended():
    pool = seeded([[2, 2, 0], [3, 1, 0], [9, 9, 9]], [1, 1, 1], [0, 1, 2])
    (change,) = pool.send({"type": "leave", "agent": "a2"})
    assert len(change["changes"]) == 2
    assert pool_is_ef1(pool.pool)
    assert "handed on, after which" in change["why"]


def test_the_fallback_moves_items_only_towards_two_pile_which_bounds_its_moves(monkeypatch):
    monkeypatch.setattr(repair_trades, "TRIED_MAX", 0)
    monkeypatch.setattr(repair, "BULK_MOVES_MAX", 0)
    random = Random(0)
    rows = [[random.randint(1, 9) * 3**item // 2**item for _ in range(5)] for item in range(80)]
    pool, two_pile = (Watched(5, name, precision=0) for name in ("steady", "two-pile"))
    fallbacks = 0
    for row in rows:
        two_pile.add(row)
        (change,) = pool.add(row)
        fallbacks += "dealt again" in change.get("why", "")
        for move in change["changes"][1:]:
            assert move["to"] == two_pile.owners[move["item"]]
    assert fallbacks > 0
    assert pool.moves <= two_pile.moves + len(rows)


class CountedRows(list):
    reads = 0

    def __getitem__(self, at):
        self.reads += 1
        return super().__getitem__(at)


@pytest.mark.parametrize("items", [1000, 8000])
def test_removing_the_best_item_again_and_again_does_not_rescan_the_bundle(items):
    rows = [[items - item] * 2 for item in range(items)]
    pool = seeded(rows, [1, 1], [item % 2 for item in range(items)])
    pool.pool.board.rows = counted = CountedRows(pool.pool.board.rows)
    for item in range(items // 2):  # after that the gaps are closed
        pool.send({"type": "remove", "item": f"g{item + 1}"})
    assert pool.moves == 0
    assert items < counted.reads < 15 * items


@pytest.mark.parametrize("kind", ["near-identical", "heavy-tailed", "sparse"])
@pytest.mark.slow
def test_a_large_pool_takes_new_agents_and_weights_without_being_dealt_again(kind):
    _, *events = generate.events(kind, 6000, 8, churn=generate.Churn(None, 2, 2, 3))
    pool = Watched(8, "steady")
    reasons = [change.get("why", "") for event in events for change in pool.send(event)]
    assert not any("dealt again" in why for why in reasons)
    assert pool_is_ef1(pool.pool)
