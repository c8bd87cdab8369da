"""How little `steady` moves. The counts are deterministic."""

import csv

import pytest

from streamfair.analysis import generate
from streamfair.analysis.generate import FAMILIES
from tests.benchmarks.steady_moves import (
    AGENT_COUNTS,
    ITEMS,
    against_layers,
    join_and_leave,
    moves_a_removal,
    outcome,
)
from tests.benchmarks.steady_worst import bad_stream, replay
from tests.support.datasets import bids, dataset


@pytest.mark.slow
def test_it_moves_a_five_hundredth_of_what_layers_does_for_nearly_the_same_value():
    runs = {
        (kind, agents): against_layers(generate.rows(kind, ITEMS, agents))
        for kind in FAMILIES
        for agents in AGENT_COUNTS
    }
    for stream, (steady, layers) in runs.items():
        assert steady.moves <= 30, stream
        assert steady.value >= 0.95 * layers.value, stream
    assert 500 * sum(steady.moves for steady, _ in runs.values()) <= sum(
        layers.moves for _, layers in runs.values()
    )


@pytest.mark.parametrize("seed", range(1, 6))
def test_the_hardest_family_stays_within_thirty_moves_on_other_seeds(seed):
    assert outcome(list(generate.rows("rising", ITEMS, 30, seed)), "steady").moves <= 30


@pytest.mark.parametrize("reviewers", [10, 30, 201])
def test_nothing_moves_on_the_aamas_bids(reviewers):
    steady, layers = against_layers(bids(reviewers)[1])
    assert steady.moves == 0
    assert steady.value >= 0.95 * layers.value


def test_nothing_moves_on_the_course_points():
    with dataset("ariel_courses.csv").open() as file:
        _, *rows = csv.reader(file)
    steady, layers = against_layers(list(map(int, row[1:])) for row in rows)
    assert steady.moves == 0
    assert steady.value >= layers.value


@pytest.mark.parametrize("kind", ["identical", "restricted"])
def test_nothing_moves_when_agents_agree_on_what_they_want(kind):
    assert outcome(list(generate.rows(kind, ITEMS, 10)), "steady").moves == 0


def test_agents_on_different_scales_cost_few_moves():
    rows = generate.rows("correlated", ITEMS, 20)
    scaled = [[value * 10 ** (agent % 4) for agent, value in enumerate(row)] for row in rows]
    assert outcome(scaled, "steady").moves <= 10


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "at_most"), [("near-identical", 0.5), ("uniform", 0.05)])
def test_a_removal_moves_little(kind, at_most, seed):
    assert moves_a_removal(kind, seed) <= at_most


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["uniform", "correlated"])
def test_a_join_moves_about_one_share_and_a_leave_about_the_leavers_items(kind, seed):
    joined, left, held = join_and_leave(kind, seed)
    assert 0 < joined <= 1.25 * ITEMS / 6
    assert held <= left <= 1.1 * held


@pytest.mark.slow
def test_the_adversary_forces_moves_but_fewer_than_two_pile_makes():
    weights = [1, 1, 1]
    rows = list(bad_stream(weights, seed=0, items=25))
    assert 5 < replay(rows, weights, "steady")[0] < replay(rows, weights, "two-pile")[0]
