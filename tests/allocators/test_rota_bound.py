"""The bounds that docs/rota.md states, under attack. Each attack must also come near enough."""

from fractions import Fraction
from itertools import accumulate

import pytest

from tests.support.rota_adversary import LARGEST, Adversary


def excess(adversary, slack):
    """By how much the k agents furthest behind pass k(n - k)(1 + slack/2), at worst."""
    ranked = sorted(adversary.behind.values(), reverse=True)
    return max(
        behind - k * (len(ranked) - k) * (1 + Fraction(slack or 0, 2))
        for k, behind in enumerate(accumulate(ranked), start=1)
    )


@pytest.mark.parametrize("slack", [None, 2])
@pytest.mark.parametrize("agents", [2, 3, 6])
def test_no_set_of_agents_falls_further_behind_than_the_argument_allows(agents, slack):
    adversary = Adversary(agents, seed=agents, slack=slack, weighted=True)
    for _ in range(600):
        adversary.attack()
        assert excess(adversary, slack) <= 0
    bound = (agents - 1) * (1 + (slack or 0) / 2)
    assert bound * 0.4 < adversary.furthest <= bound


@pytest.mark.parametrize("leaver", [min, max])
def test_with_leaves_the_bound_is_twice_that_of_the_most_agents_at_once(leaver):
    adversary = Adversary(4, seed=1, weighted=True)
    for step in range(1200):
        adversary.attack()
        if step % 8 == 7:
            adversary.replace(leaver(adversary.behind, key=adversary.behind.get))
    assert 1.5 < adversary.furthest <= 2 * (4 - 1)


def test_pins_and_cancels_add_at_most_their_size_and_other_hand_outs_add_nothing():
    adversary, worst = Adversary(3, seed=2), 0
    for step in range(600):
        before = excess(adversary, None)
        if step % 100 < 30:
            adversary.hand_out(["a0", "a1", "a2"], LARGEST, pinned=["a0"])
        else:
            item, effect = adversary.attack()
            assert excess(adversary, None) <= before
            before = excess(adversary, None)
            if effect.get("a1", 0) < 0:
                adversary.cancel(item, effect)
        assert excess(adversary, None) <= before + 1
        worst = max(worst, excess(adversary, None))
    assert worst > 10


def test_what_pins_have_skewed_evens_out_when_all_are_able():
    adversary, everyone = Adversary(3, seed=3), ["a0", "a1", "a2"]
    for _ in range(20):
        adversary.hand_out(everyone, LARGEST, pinned=["a0"])
    for _ in range(40):
        adversary.hand_out(everyone, LARGEST)
    assert adversary.furthest > 13
    assert not any(adversary.behind.values())
