"""The incremental guarantees against the definitions, on random walks among fair allocations."""

from copy import deepcopy
from random import Random

import pytest

from streamfair import fairness
from streamfair.allocators.valuations import Capped, Coverage, TopK
from streamfair.analysis.verify import check_paper
from streamfair.analysis.verify.check_paper import Step

AGENTS = 3


def proposal(random, items, number):
    """An arrival or a removal, and a few moves: the steps, and the items after them."""
    after, steps = dict(items), []
    if len(items) > random.randint(2, 12):
        gone = random.choice(list(items))
        steps.append(Step(gone, *after.pop(gone), None))
    else:
        row = [random.randint(0, 4) for _ in range(AGENTS)]
        tags = tuple(random.sample("abcde", random.randint(0, 2)))
        after[number] = (row, tags, random.randrange(AGENTS))
        steps.append(Step(number, row, tags, None, after[number][2]))
    movable = [item for item in items if item in after]
    for item in random.sample(movable, min(len(movable), random.randint(0, 2))):
        row, tags, giver = after[item]
        after[item] = (row, tags, (giver + random.randint(1, AGENTS - 1)) % AGENTS)
        steps.append(Step(item, row, tags, giver, after[item][2]))
    random.shuffle(steps)
    return steps, after


def walk(guarantee):
    """Yield each verdict with the values, tags and owners that it is about. Fair ones are kept."""
    random, items, fair = Random(1), {}, 0
    for number in range(1500):
        steps, after = proposal(random, items, number)
        trial = deepcopy(guarantee)
        for step in steps:
            trial.record(step)
        verdict = trial.violation()
        yield verdict, *([entry[field] for entry in after.values()] for field in range(3))
        if verdict is None:
            guarantee, items, fair = trial, after, fair + 1
    assert 100 < fair < 1400


def test_propa_finds_the_same_first_shortfall():
    for verdict, values, _, owners in walk(check_paper.Propa(AGENTS)):
        assert verdict == next(fairness.propa_violations(values, owners, AGENTS), None)


def test_blocks_agree_with_contiguity():
    for verdict, _, _, owners in walk(check_paper.Blocks()):
        assert (verdict is None) == fairness.is_contiguous(owners)


@pytest.mark.parametrize(
    ("valuation", "worth"),
    [
        (Capped({"cap": 7}, int), lambda things: min(7, sum(value for value, _ in things))),
        (TopK({"k": 2}, int), lambda things: sum(sorted(value for value, _ in things)[-2:])),
        (Coverage({}, int), lambda things: len({tag for _, tags in things for tag in tags})),
    ],
    ids=["capped", "top-k", "coverage"],
)
def test_ef1_under_a_valuation_agrees(valuation, worth):
    for verdict, values, tags, owners in walk(check_paper.Ef1Under(valuation, AGENTS, None)):
        bundles = [[] for _ in range(AGENTS)]
        for row, own_tags, owner in zip(values, tags, owners, strict=True):
            bundles[owner].append((row[0], own_tags))
        assert (verdict is None) == fairness.is_ef1_under(worth, bundles)


def test_one_viewer_under_a_valuation_finds_its_own_envy():
    never_capped = Capped({"cap": 1000}, int)
    for verdict, values, _, owners in walk(check_paper.Ef1Under(never_capped, AGENTS, viewer=1)):
        envies = fairness.ef1_violations(values, owners, AGENTS)
        assert verdict == next((envy for envy in envies if envy.agent == 1), None)
