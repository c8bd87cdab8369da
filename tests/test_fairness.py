from fractions import Fraction
from itertools import permutations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfair.fairness import (
    Envy,
    Share,
    Shortfall,
    ef1_violations,
    ef1_violations_with_rules,
    is_contiguous,
    is_ef1,
    is_ef1_under,
    is_ef1_with_rules,
    is_propa,
    propa_violations,
)


def test_an_empty_pool_is_fair():
    assert is_ef1([], [], 3)
    assert is_propa([], [], 3)
    assert is_ef1_under(sum, [[], []])
    assert is_contiguous([])


def test_envy_of_one_item_is_allowed_however_large():
    assert is_ef1([[1, 1], [10**30, 10**30]], [0, 1], 2)


def test_a_violation_says_who_envies_whom_beyond_the_best_item():
    values = [[1, 0], [5, 1], [3, 1]]
    assert list(ef1_violations(values, [0, 1, 1], 2)) == [Envy(0, 1, Fraction(2))]


def test_each_agent_judges_by_its_own_values():
    assert is_ef1([[9, 0], [9, 0]], [0, 0], 2)
    assert not is_ef1([[9, 0], [9, 0]], [1, 1], 2)


def test_an_agent_may_drop_one_chore_of_its_own():
    assert is_ef1([[-5, -5]], [0], 2)
    assert list(ef1_violations([[-5, -5], [-2, -2]], [0, 0], 2)) == [Envy(0, 1, Fraction(2))]


def test_it_may_drop_a_chore_or_a_good_but_not_both():
    assert not is_ef1([[-1, -1], [1, 1]], [0, 1], 2)


def test_bundles_count_per_unit_of_weight():
    values = [[1, 1]] * 5
    assert is_ef1(values, [0, 0, 0, 0, 1], 2, weights=[3, 1])
    assert list(ef1_violations(values, [0, 0, 0, 0, 1], 2, [2, 1])) == [Envy(1, 0, Fraction(1, 2))]


def placed(lowest):
    row = st.lists(st.integers(lowest, 4), min_size=3, max_size=3)
    return st.lists(st.tuples(row, st.integers(0, 2)), max_size=7)


@given(placed(-4), st.lists(st.integers(1, 3), min_size=3, max_size=3))
def test_ef1_agrees_with_trying_to_drop_each_item(items, weights):
    def envies(agent, other, dropped):
        kept = [item for at, item in enumerate(items) if at != dropped]
        own, theirs = (
            Fraction(sum(row[agent] for row, owner in kept if owner == holder), weights[holder])
            for holder in (agent, other)
        )
        return own < theirs

    drops = [None, *range(len(items))]
    expected = [pair for pair in permutations(range(3), 2) if all(envies(*pair, d) for d in drops)]
    found = ef1_violations([row for row, _ in items], [owner for _, owner in items], 3, weights)
    assert [(envy.agent, envy.envied) for envy in found] == expected


@given(placed(0))
def test_ef1_under_a_sum_is_additive_ef1(items):
    bundles = [[row[0] for row, owner in items if owner == agent] for agent in range(3)]
    values, owners = [[row[0]] * 3 for row, _ in items], [owner for _, owner in items]
    assert is_ef1_under(sum, bundles) == is_ef1(values, owners, 3)


def test_under_another_valuation_a_copy_can_stand_in_for_the_dropped_item():
    def distinct(bundle):
        return len(set(bundle))

    assert is_ef1_under(distinct, [["x"], ["y", "y", "z"]])
    assert not is_ef1_under(distinct, [["x"], ["y", "y", "z", "z"]])


def test_propa_holds_at_its_margin_and_fails_just_below():
    assert is_propa([[1, 1]] * 3, [0, 1, 1], 2)
    found = propa_violations([[1, 1]] * 4, [0, 1, 1, 1], 2)
    assert list(found) == [Shortfall(0, Fraction(1, 2))]


def test_the_margin_of_propa_comes_from_the_largest_value_of_any_agent():
    assert not is_propa([[1, 1], [1, 1]], [1, 1], 2)
    assert is_propa([[1, 1], [1, 2]], [1, 1], 2)


@pytest.mark.parametrize(
    ("owners", "contiguous"), [([0, 0, 1], True), ([2, 0, 0, 1], True), ([0, 1, 0], False)]
)
def test_blocks_may_come_in_any_order_but_not_twice(owners, contiguous):
    assert is_contiguous(owners) == contiguous


def envy(*shares, barred=()):
    """The first agent's envy of the second, where an item is its own value."""
    found = ef1_violations_with_rules(
        shares, lambda item, agent: item, lambda item, agent: (item, agent) not in barred
    )
    return next((envy.amount for envy in found if (envy.agent, envy.envied) == (0, 1)), 0)


@given(placed(-4), st.lists(st.integers(1, 3), min_size=3, max_size=3))
def test_with_no_rules_it_is_plain_ef1(items, weights):
    values, owners = [row for row, _ in items], [owner for _, owner in items]
    shares = [
        Share([item for item, owner in enumerate(owners) if owner == agent], weight)
        for agent, weight in enumerate(weights)
    ]
    found = ef1_violations_with_rules(shares, lambda item, agent: values[item][agent])
    assert list(found) == list(ef1_violations(values, owners, 3, weights))


def test_a_good_that_one_may_not_hold_is_not_envied_and_is_not_the_one_dropped():
    assert envy(Share([]), Share([9, 5, 3])) == 8
    assert envy(Share([]), Share([9, 5, 3]), barred={(9, 0)}) == 3


def test_a_chore_that_the_other_may_not_hold_is_no_ground_for_envy():
    assert envy(Share([-9, -5, -3]), Share([])) == 8
    assert envy(Share([-9, -5, -3]), Share([]), barred={(-9, 1)}) == 3


def test_ones_own_goods_and_the_others_chores_count_whoever_may_hold_them():
    assert envy(Share([2]), Share([9, 8, -1]), barred={(2, 1), (-1, 0)}) == 5


def test_a_full_agent_envies_only_as_many_goods_as_it_has_room_for():
    theirs = Share([9, 7, 5, 3])
    assert envy(Share([1], capacity=2), theirs) == 14
    assert envy(Share([1], capacity=1), theirs) == 6
    assert envy(Share([1, 2], capacity=1), theirs) == 4
    assert envy(Share([], capacity=0), theirs) == 0


def test_a_full_agent_is_envied_only_for_as_many_chores_as_it_has_room_for():
    mine = Share([-9, -7, -5, -3])
    assert envy(mine, Share([-1], capacity=2)) == 14
    assert envy(mine, Share([-1], capacity=1)) == 6


def test_room_is_scaled_by_the_weights_and_rounded_down():
    assert envy(Share([1], 2, capacity=1), Share([9, 7, 5, 3], 5)) == Fraction(12 * 2, 5) - 1
    assert envy(Share([-9, -7, -5, -3], 5), Share([-1], 2, capacity=1)) == 12 - Fraction(5, 2)


def test_a_paused_agent_neither_envies_nor_is_envied():
    assert envy(Share([], paused=True), Share([2, 1])) == 0
    assert envy(Share([]), Share([2, 1], paused=True)) == 0


def test_a_copy_that_both_hold_counts_for_both():
    assert envy(Share([5]), Share([5, 4, 3])) == 2


def test_the_only_way_to_place_every_item_may_be_unfair():
    values = {"a": 1, "b": 1, "c": 10, "d": 10}
    shares = [Share("ab", capacity=2), Share("cd", capacity=2)]
    assert not is_ef1_with_rules(
        shares, lambda item, agent: values[item], lambda item, agent: agent == 0 or item in "cd"
    )
