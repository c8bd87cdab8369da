"""`improve`, and conferences: the real AAMAS bids and simulated scores."""

import json
from itertools import pairwise

import pytest

from streamfair.allocators.steady import improving
from streamfair.analysis import generate
from streamfair.engine import Engine
from streamfair.fairness import Share, ef1_violations_with_rules
from tests.support import reviewing
from tests.support.pools import Watched


class Conference:
    def __init__(self, events):
        self.opening, *self.papers = events
        self.engine = Engine()
        for event in (self.opening, *self.papers):
            self.send(**event)

    def send(self, **event):
        self.pool, records = self.engine.apply(json.dumps(event).encode())
        assert not self.pool.unfair
        assert not self.pool.waiting()
        return [entry for record in records for entry in json.loads(record)["changes"]]

    def total(self):
        return reviewing.total(self.papers, self.pool.holders())

    def best(self):
        return reviewing.best_total(reviewing.programme(self.opening, self.papers))

    def assert_within_the_rules(self):
        names, capacity = self.opening["agents"], self.opening["rules"]["capacity"]
        holders, bundles = self.pool.holders(), {name: [] for name in names}
        for number, paper in enumerate(self.papers):
            reviewers = set(holders[paper["item"]]).difference(paper["rules"].get("except", ()))
            assert len(reviewers) == 3
            for reviewer in reviewers:
                bundles[reviewer].append(number)
        assert max(map(len, bundles.values())) <= capacity
        assert not any(
            ef1_violations_with_rules(
                [Share(bundle, 1, capacity, False) for bundle in bundles.values()],
                self.pool.board.value,
                lambda at, seat: names[seat] not in self.papers[at]["rules"].get("except", ()),
            )
        )


def test_the_aamas_bids():
    conference = Conference(reviewing.aamas())
    assert round(conference.best()) == 4308
    assert conference.pool.moves <= 30
    assert conference.total() >= 0.90 * 4308
    conference.send(type="improve", moves=10_000)
    assert conference.total() >= 0.985 * 4308
    conference.assert_within_the_rules()


@pytest.mark.parametrize(
    ("events", "due"),
    [
        (lambda: generate.events("conference", 300, 300, shape=generate.Shape(4, 3, 30)), 0.95),
        (lambda: reviewing.similarities(160, 80, capacity=7), 0.95),
    ],
    ids=["a few scores a paper", "a score for every pair"],
)
@pytest.mark.slow
def test_simulated_scores(events, due):
    conference = Conference(events())
    conference.send(type="improve", moves=10_000)
    assert conference.total() >= due * conference.best()
    conference.assert_within_the_rules()


def test_the_first_moves_gain_most_and_the_count_is_kept():
    conference = Conference(reviewing.similarities(100, 60, capacity=6))
    totals = [conference.total()]
    for _ in range(3):
        assert 28 <= len(conference.send(type="improve", moves=30)) <= 30
        totals.append(conference.total())
    first, second, third = (after - before for before, after in pairwise(totals))
    assert first > second > third > 0


def test_a_small_pool_is_improved_to_the_end():
    conference = Conference(reviewing.similarities(20, 15, capacity=5))
    assert conference.send(type="improve", moves=1000)
    assert not conference.send(type="improve", moves=1000)


def test_its_work_is_bounded_by_a_count(monkeypatch):
    whole, cut, again = (Conference(reviewing.similarities(60, 40, capacity=5)) for _ in range(3))
    moves = whole.send(type="improve", moves=1000)
    monkeypatch.setattr(improving, "WORK_MAX", 10_000)
    some = cut.send(type="improve", moves=1000)
    assert 0 < len(some) < len(moves) / 2
    assert again.send(type="improve", moves=1000) == some


def test_it_leaves_pins_and_the_paused_alone_and_shares_chores_better():
    pool = Watched(["ana", "bo", "cy"], rules={"chores": True})
    for row, holder in [([-9, -1, -9], "ana"), ([-1, -9, -9], "bo"), ([-1, -1, -9], "cy")]:
        pool.add(row, rules={"held_by": [holder]})
    pool.send({"type": "update", "agent": "cy", "rules": {"paused": True}})
    pool.send({"type": "update", "item": "g1", "rules": {"pinned": True}})
    pool.send({"type": "improve", "moves": 9})
    assert (pool.owners["g1"], pool.owners["g3"]) == ("ana", "cy")
    pool.send({"type": "update", "item": "g1", "rules": {"pinned": False}})
    pool.send({"type": "improve", "moves": 9})
    assert pool.owners == {"g1": "bo", "g2": "ana", "g3": "cy"}


def test_it_makes_a_swap_that_gives_one_side_nothing():
    pool = Watched(["ana", "bo"], rules={"capacity": 1})
    pool.add([1, 0])
    pool.add([9, 0])
    assert pool.owners == {"g1": "ana", "g2": "bo"}
    (change,) = pool.send({"type": "improve", "moves": 2})
    assert pool.owners == {"g1": "bo", "g2": "ana"}
    assert "unfair" not in change
