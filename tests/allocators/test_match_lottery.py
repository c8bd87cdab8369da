"""The lottery of `match`, and how a tie is noticed without one."""

from collections import Counter
from random import Random

import pytest

from streamfair.allocators.match import lottery, planning, problem
from streamfair.engine import snapshot
from tests.support.matching import Pool

AIMS = ["total", "weakest"]
WISHES = {"A": 3, "B": 2, "C": 1}


def course(seed, students=14):
    """Simulated: few projects are popular, so that many students have the same wishes."""
    random, projects = Random(seed), [f"p{at}" for at in range(10)]
    own = {project: {"zone": f"s{at % 4}"} for at, project in enumerate(projects)}
    wishes = {}
    for at in range(students):
        chosen = sorted(projects, key=lambda one: random.random() * (3 + projects.index(one)))
        wishes[f"student {at}"] = dict(zip(chosen, (3, 2, 1), strict=False))
    return own, wishes


def drawn(own, wishes, order, only=True, **rules):
    """An improved pool whose agents and items have come in this random order."""
    pool = Pool(order.sample(list(own), len(own)), own=own, capacity=2, zone_capacity=4, **rules)
    for student in order.sample(list(wishes), len(wishes)):
        pool.add(student, wishes[student], only=list(wishes[student]) if only else None)
    pool.improve()
    return pool


def test_the_lots_of_a_seed_never_change():
    assert lottery.lots("2027", "item", ["ann", "", "bob", "åsa"]) == [
        245202465,
        0,
        310277574,
        883624492,
    ]


@pytest.mark.parametrize("aim", AIMS)
def test_equal_wishes_win_and_wait_equally_often(aim):
    fates = Counter()
    for seed in range(120):
        pool = Pool("AB", capacity=1, aim=aim, lottery=str(seed))
        for student in ("ann", "bob", "cat"):
            pool.add(student, {"A": 2, "B": 1})
        pool.improve()
        fates.update((student, *held) for student, held in pool.holders().items())
    assert len(fates) == 9
    assert all(25 <= count <= 55 for count in fates.values())  # 40, give or take 3 deviations


@pytest.mark.parametrize("aim", AIMS)
@pytest.mark.parametrize("listing", ["only", "all pairs", "hubs"])
def test_the_order_of_items_and_of_agents_decides_nothing(monkeypatch, aim, listing):
    if listing == "hubs":
        monkeypatch.setattr(problem, "SMALL_POOL_PAIRS", 0)
    for seed in range(4):
        own, wishes = course(seed, students=14 + seed)
        first, *others = (
            drawn(own, wishes, Random(order), listing == "only", aim=aim, lottery="x")
            for order in range(3)
        )
        assert all(other.holders() == first.holders() for other in others)
        assert first.improve() == []


def test_a_lottery_costs_nothing_of_the_total_and_another_seed_draws_otherwise():
    own, wishes = course(0, students=20)
    pools = [drawn(own, wishes, Random(0), aim="total", lottery=seed) for seed in (None, *"abcd")]
    assert len({sum(pool.scores()) for pool in pools}) == 1
    assert any(pool.holders() != pools[1].holders() for pool in pools[2:])


def test_only_an_improve_that_may_move_every_copy_draws_lots_and_says_so():
    pool = Pool("ABC", capacity=1, lottery="1")
    for student in ("ann", "bob", "cat"):
        pool.add(student, WISHES)
    assert pool.improve(2) == pool.improve(envy_only=True) == []
    pool.engine.adopt(snapshot.load(list(snapshot.dump(pool.pool))))
    assert pool.improve(3)
    assert pool.change["why"] == "the lottery decided among equally good assignments"


def test_an_assignment_that_beats_the_search_stays_but_equal_wishes_still_draw_lots(monkeypatch):
    monkeypatch.setattr(planning.lifting, "lift", lambda *arguments: None)
    results = []
    for twins in (("ann", "bob"), ("bob", "ann")):
        pool = Pool("abAB", capacity=1, lottery="x")
        pool.add("p", {"a": 10, "b": 4}, only=["a", "b"], held_by=["b"])
        pool.add("q", {"a": 4, "b": 1}, only=["a", "b"])
        for student in twins:
            pool.add(student, {"A": 9, "B": 8}, only=["A", "B"])
        pool.improve()
        assert pool.scores() == [4, 4, 8, 9]
        results.append(pool.holders())
    assert results[0] == results[1]


@pytest.mark.parametrize("aim", AIMS)
@pytest.mark.parametrize(
    ("second", "is_tie"),
    [
        ({"A": 2, "B": 1}, True),
        ({"A": 2, "C": 1}, True),
        ({"C": 2, "A": 1}, False),
        ({"A": 2}, False),
    ],
)
def test_a_tie_between_items_is_noticed_even_if_their_wishes_differ(aim, second, is_tie):
    pool = Pool("ABC", capacity=1, aim=aim)
    pool.add("ann", {"A": 2, "B": 1}, only=["A", "B"])
    pool.add("bob", second, only=list(second))
    pool.improve()
    assert planning.tie(pool.pool.board) == ((0, 1) if is_tie else None)


def test_a_tie_between_agents_is_none_between_items():
    pool = Pool("ABCD", capacity=1)
    pool.add("ann", {"A": 2, "B": 2})
    pool.add("bob", {"C": 1, "D": 1})
    pool.improve()
    assert planning.tie(pool.pool.board) is None
