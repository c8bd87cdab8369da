"""`match` on small cases, on real bids and choices, and on simulated scores."""

import subprocess
import sys
from random import Random

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import eye, hstack, kron

from streamfair.allocators import chains
from streamfair.allocators.match import best_total, budget, flow, planning, problem
from streamfair.engine import snapshot
from tests.support import reviewing
from tests.support.datasets import dataset
from tests.support.matching import ENOUGH, Pool


def conference(scores, order=None, **rules):
    names = [f"r{number}" for number in range(scores.shape[1])]
    pool = Pool(names, capacity=4, **rules)
    for paper in range(len(scores)) if order is None else order:
        pool.add(f"p{paper}", dict(zip(names, scores[paper].tolist(), strict=True)), copies=3)
    return pool


def test_an_arrival_takes_its_best_able_agents_and_moves_nothing():
    pool = Pool("abcd", capacity=1)
    pool.add("x", {"a": 1})
    assert pool.add("y", {"a": 9, "b": -1, "c": 2}, copies=2) == [
        ("y", None, "c"),
        ("y", None, "d"),
    ]


def test_an_arrival_that_only_a_full_agent_may_hold_makes_room():
    pool = Pool("ab", capacity=1)
    pool.add("x", {"a": 2, "b": 1})
    assert pool.add("y", {}, only=["a"]) == [("y", None, "a"), ("x", "a", "b")]
    assert pool.change["why"] == chains.WHY


@pytest.mark.parametrize(("aim", "scores"), [("total", [1, 10]), ("weakest", [4, 4])])
def test_the_aim_decides_both_in_improve_and_when_an_agent_leaves(aim, scores):
    for event in ({"type": "improve", "moves": 2}, {"type": "leave", "agent": "c"}):
        pool = Pool("abc", own={"c": {"capacity": 0}}, capacity=1, aim=aim)
        pool.add("x", {"a": 10, "b": 4}, held_by=["c"])
        pool.add("y", {"a": 4, "b": 1}, held_by=["c"])
        pool.send(**event)
        assert pool.scores() == scores


def test_a_leavers_copy_gets_room_by_the_one_move_that_loses_least():
    pool = Pool("abcd", capacity=1)
    pool.add("x", {"a": 9, "d": 1})
    pool.add("y", {"b": 9, "d": 8})
    pool.add("z", {"a": 5, "b": 4, "c": 9}, only=["a", "b", "c"])
    assert sorted(pool.send(type="leave", agent="c")) == [("y", "b", "d"), ("z", "c", "b")]


def test_a_declined_copy_goes_to_an_agent_under_its_minimum():
    pool = Pool("abc", own={"c": {"minimum": 1}})
    pool.add("x", {"a": 3, "b": 2, "c": 1})
    assert pool.send(type="update", item="x", rules={"except": ["a"]}) == [("x", "a", "c")]


def test_a_waiting_item_displaces_only_one_of_equal_priority_and_that_costs_a_move():
    pool = Pool("ab", capacity=1)
    pool.add("low", {"a": 1}, priority=-1)
    pool.add("poor", {"b": 1})
    pool.add("good", {"b": 9})
    pool.add("lower", {"a": 99}, priority=-2)
    assert pool.improve(0) == []
    assert sorted(pool.improve(1)) == [("good", None, "b"), ("poor", "b", None)]
    assert pool.improve() == []


def test_envy_only_meets_the_limits_and_minimums_and_leaves_the_scores():
    own = {"a": {"zone": "x"}, "b": {"zone": "x"}, "d": {"minimum": 1}}
    pool = Pool("abcd", own=own, aim="total")
    pool.add("crowded", {"a": 5, "b": 4, "c": 1}, copies=2, held_by=["a", "b"])
    pool.add("misplaced", {"a": 1, "b": 9}, held_by=["a"])
    assert pool.improve(envy_only=True) == [("crowded", "b", "d")]
    assert pool.improve() != []


def test_improve_relieves_an_agent_whose_capacity_was_lowered():
    pool = Pool("ab")
    pool.add("x", {"a": 9, "b": 1})
    pool.add("y", {"a": 9, "b": 2})
    assert pool.send(type="update", agent="a", rules={"capacity": 1}) == []
    assert pool.improve() == [("y", "a", "b")]


@pytest.mark.parametrize("aim", ["total", "weakest"])
def test_the_last_digit_of_values_beyond_64_bits_decides(aim):
    random, agents = Random(1), "abcdef"
    rows = [[random.randint(0, 99) for _ in agents] for _ in agents]
    bases = [random.randrange(10**60) for _ in agents] if aim == "total" else [10**60] * 6
    small, huge = (Pool(agents, capacity=1, aim=aim) for _ in range(2))
    for item, row in enumerate(rows):
        small.add(f"x{item}", dict(zip(agents, row, strict=True)))
        values = {a: str(base + value) for a, base, value in zip(agents, bases, row, strict=True)}
        huge.add(f"x{item}", values)
    huge.values = small.values
    assert small.improve()
    huge.improve()
    assert sum(huge.scores()) == sum(small.scores())


def test_the_aamas_bids_get_the_best_total_with_even_loads():
    opening, *papers = reviewing.aamas()
    pool = Pool(opening["agents"], capacity=10, aim="total")
    for paper in papers:
        pool.add(paper["item"], paper["values"], **paper["rules"])
    pool.improve()
    assert sum(pool.scores()) == 4308
    # By scipy: a reviewer's k-th paper costs 2k - 1, and a point of value outweighs all of that.
    programme = reviewing.programme(opening, papers)
    limits, reviewers = programme["A_ub"], len(opening["agents"])
    seats = -kron(eye(limits.shape[0], reviewers, -len(papers)), np.ones((1, 10)))
    due = [3] * len(papers) + [0] * reviewers
    costs = [*programme["c"] * 1000, *np.tile(np.arange(1, 20, 2), reviewers)]
    rules = LinearConstraint(hstack([limits, seats]), due, due)
    squares = round(milp(costs, constraints=rules, bounds=Bounds(0, 1)).fun) + 4308 * 1000
    assert sum(load**2 for load in pool.loads().values()) == squares


def test_the_glasgow_students_get_the_best_total_of_the_projects_that_they_listed():
    pool = Pool(map(str, range(1, 62)), capacity=1, aim="total")
    lines = dataset("glasgow_projects.soi").read_text().splitlines()
    for student, line in enumerate(line for line in lines if not line.startswith("#")):
        choices = line.split(":")[1].strip().split(",")
        pool.add(f"s{student}", {one: 5 - at for at, one in enumerate(choices)}, only=choices)
    pool.improve()
    assert (sum(pool.scores()), pool.pool.waiting()) == (153, [])


@pytest.mark.parametrize(("minimum", "gain", "share"), [(0, 0.1, 0.98), (2, 0.3, 0.91)])
def test_the_weakest_papers_rise_at_little_cost_in_any_order_of_arrival(minimum, gain, share):
    scores = reviewing.affinities(60, 90, seed=0)
    scores[0] = 0  # nobody fits this paper, and lifting must go on past it
    best, lifted = (conference(scores, minimum=minimum, aim=aim) for aim in ("total", "weakest"))
    backwards = conference(scores, range(59, -1, -1), minimum=minimum)
    for pool in (best, lifted, backwards):
        pool.improve()
    assert lifted.scores()[1] > best.scores()[1] + gain
    assert sum(lifted.scores()) > share * sum(best.scores())
    assert min(lifted.loads()[f"r{number}"] for number in range(90)) >= minimum
    assert backwards.scores() == pytest.approx(lifted.scores())
    assert lifted.improve() == []


@pytest.mark.parametrize("minimum", [0, 2])
def test_the_weakest_paper_of_small_pools_is_near_the_exact_optimum(minimum):
    reached = exact = 0
    for seed in range(4):
        scores = reviewing.affinities(8, 12, seed, floor=0.02)
        (pool := conference(scores, minimum=minimum)).improve()
        reached += pool.scores()[0]
        exact += reviewing.best_weakest(scores, minimum)
    assert 0.97 * exact < reached < exact + 1e-4


@pytest.mark.parametrize("aim", ["total", "weakest"])
def test_a_budget_is_kept_and_each_larger_one_gains_more(aim):
    scores, reached = reviewing.affinities(30, 24, seed=1, floor=0.02), []
    for moves in (0, 2, 6, ENOUGH):
        pool = conference(scores, aim=aim)
        assert len(pool.improve(moves)) <= moves
        reached.append(sum(pool.scores() if aim == "total" else pool.scores()[:4]))
    assert reached == sorted(set(reached))


def test_leavers_and_late_papers_move_no_other_pair():
    scores = reviewing.affinities(62, 60, seed=2)
    (pool := conference(scores, range(60))).improve()
    for leaver in ("r1", "r7", "r30"):
        assert {giver for _, giver, _ in pool.send(type="leave", agent=leaver)} <= {leaver}
    for late in (60, 61):
        values = {name: scores[late, int(name[1:])] for name in pool.pool.board.seats}
        spare = sorted(value for name, value in values.items() if pool.loads()[name] < 4)
        assert (
            sorted(values[to] for _, _, to in pool.add(f"p{late}", values, copies=3)) == spare[-3:]
        )
    assert pool.pool.waiting() == []


def test_a_sparse_pool_too_large_to_list_gets_its_minimums_from_unnamed_agents(monkeypatch):
    def improved():
        random, names = Random(3), [f"r{number}" for number in range(60)]
        own = {name: {"zone": f"z{at % 3}"} for at, name in enumerate(names)}
        pool = Pool(names, own=own, capacity=4, minimum=3, per_group=2, aim="total")
        for paper in range(62):
            values = {name: random.randint(-2, 9) for name in random.sample(names[:30], 6)}
            rules = {"group": f"g{paper % 4}", "except": random.sample(names, 3)}
            pool.add(f"p{paper}", values, copies=3, **rules)
        pool.improve()
        return sum(pool.scores()), sorted(pool.loads().values()), pool.improve()

    listed = improved()
    monkeypatch.setattr(problem, "SMALL_POOL_PAIRS", 0)
    monkeypatch.setattr(problem, "UNNAMED_PAIRS_MAX", 1500)
    assert improved() == listed


def test_lifting_a_pin_searches_for_room_only_if_that_can_help(monkeypatch):
    pool, searches, make_room = Pool("abc", capacity=1), [], chains.make_room
    pool.add("x", {}, pinned=["a"])
    pool.add("other", {}, pinned=["b"])
    pool.add("y", {}, only=["a"])
    pool.send(type="update", item="other", rules={"priority": 1})
    monkeypatch.setattr(chains, "make_room", lambda *of: searches.append(of) or make_room(*of))
    assert (pool.send(type="update", item="other", rules={"pinned": False}), searches) == ([], [])
    moved = pool.send(type="update", item="x", rules={"pinned": False})
    assert moved == [("x", "a", "c"), ("y", None, "a")]


def test_best_total_reads_a_steady_pool_and_leaves_it_as_it_is():
    pool = Pool("abc", allocator="steady", capacity=1)
    pool.add("z", {"b": 7}, pinned=["c"])
    pool.add("x", {"a": 2, "b": 1})
    pool.add("y", {"a": 9, "c": 20})
    before = list(snapshot.dump(pool.pool))
    assert best_total(pool.pool.board) == pool.pool.scale.units(10)
    assert (list(snapshot.dump(pool.pool)), pool.pool.board.undo_log) == (before, [])


def test_a_way_between_two_flows_is_cut_into_cycles_that_each_keep_the_supplies():
    network = flow.Network()
    nodes = network.add_nodes([2, 0, 0, 0, -2])
    network.add_arcs(nodes[[0, 0, 0, 1, 2, 3]], nodes[[1, 2, 3, 4, 4, 4]], 2)
    start, end = np.array([2, 0, 0, 2, 0, 0]), np.array([0, 1, 1, 0, 1, 1])
    cycles = network.flows().cycles(start, end)
    assert sorted(sorted(arcs.tolist()) for arcs, _ in cycles) == [[0, 1, 3, 4], [0, 2, 3, 5]]


def test_arrivals_do_not_load_the_solver():
    code = (
        "import sys; from streamfair.engine import Engine; apply = Engine().apply;"
        """apply(b'{"type":"open","agents":["a"],"allocator":"match"}'); apply(b'{"item":"x"}');"""
        "sys.exit('pylmcf' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("aim", ["total", "weakest"])
def test_a_small_budget_in_a_large_pool_gains_nearly_as_much_from_a_shortlist(monkeypatch, aim):
    def gain():
        pool = conference(reviewing.affinities(90, 70, seed=3, floor=0.02), aim=aim)
        before = pool.scores()
        assert 0 < len(pool.improve(6)) <= 6
        assert pool.scores() > before or aim == "total"
        counted = slice(None if aim == "total" else 10)
        return sum(pool.scores()[counted]) - sum(before[counted])

    thorough, shortlists, shortlist = gain(), [], budget.shortlist
    monkeypatch.setattr(planning, "_LARGE_POOL_ITEMS", 0)
    monkeypatch.setattr(budget, "shortlist", lambda *of: shortlists.append(of) or shortlist(*of))
    assert gain() > 0.95 * thorough > 0
    assert shortlists
