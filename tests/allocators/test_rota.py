"""What a desk may count on. The bound has its own file."""

import json
import pickle
from collections import Counter
from contextlib import suppress
from fractions import Fraction
from functools import partial
from pathlib import Path

import pytest

from streamfair import fairness
from streamfair.analysis import generate
from streamfair.engine import Engine, Rejected, inventory, outcome, snapshot
from streamfair.engine.event_types import read
from tests.analysis.wild import wild
from tests.support.audits import as_bytes, audit, log_of
from tests.support.rota_calls import calls
from tests.support.rota_trial import Trial, flights

CASES = Path(__file__).parents[1] / "cases"


class Desk:
    def __init__(self, agents, weights=None, **rules):
        self.engine, self.count = Engine(), 0
        terms = {"allocator": "rota", "weights": weights, "rules": rules}
        self.send(type="open", agents=list(agents), **terms)

    def send(self, **event):
        """The takers, in order."""
        self.pool, records = self.engine.apply(json.dumps(event).encode())
        self.change = json.loads(records[0])
        return "".join(entry["to"] or "" for entry in self.change["changes"])

    def take(self, count=1, **fields):
        self.count += count
        numbers = range(self.count - count + 1, self.count + 1)
        return "".join(self.send(item=f"t{number}", **fields) for number in numbers)

    def update(self, agent, **rules):
        return self.send(type="update", agent=agent, rules=rules)


def case_on_rota(name):
    opening, *events = map(json.loads, (CASES / name).read_text().splitlines())
    events = [opening | {"allocator": "rota"}, *events]
    return events, log_of(events)


def test_no_ticket_of_a_busy_desk_changes_hands():
    events, log = case_on_rota("busy-desk.jsonl")
    report = audit(events, log)
    assert (report.changes, report.moves) == (len(events), 0)
    takers = Counter(change["changes"][0]["to"] for change in log if change["cause"] == "item")
    assert list(takers.values()) == [60] * 5


def test_a_new_host_gets_one_booking_in_four():
    _, log = case_on_rota("new-host.jsonl")
    takers = [change["changes"][0]["to"] for change in log if change.get("item", "")[:1] == "N"]
    assert len(takers) == 30
    assert {takers[at : at + 4].count("di") for at in range(27)} == {1}


def test_with_everyone_present_and_one_value_for_all_it_is_ef1_after_every_item():
    desk, values, owners = Desk("abcd"), [], []
    for (size,) in generate.rows("heavy-tailed", 200, 1):
        values.append([size] * 4)
        owners.append("abcd".index(desk.take(value=size)))
        assert fairness.is_ef1(values, owners, 4)


def assert_share(takers, agent, share):
    """Over its first ten turns and beyond, it is never as much as one item from its share."""
    assert takers.count(agent) >= 10
    for count in range(1, len(takers) + 1):
        assert abs(takers[:count].count(agent) - count * share) < 1


@pytest.mark.parametrize("weight", [1, 2, 5])
def test_an_agent_back_from_a_long_pause_gets_its_share_at_once(weight):
    desk = Desk("abc", {"b": 2, "c": weight})
    desk.take(10 * (3 + weight))
    desk.update("c", paused=True)
    assert "c" not in desk.take(3001)
    desk.update("c", paused=False)
    assert_share(desk.take(100), "c", Fraction(weight, 3 + weight))


@pytest.mark.slow
def test_an_agent_new_after_100_000_items_gets_its_share_at_once():
    desk = Desk("abc", {"b": 2, "c": 4})
    for number in range(100_000):
        desk.engine.apply(b'{"item":%d}' % number)
    desk.send(type="join", agent="d", weight=3)
    assert_share(desk.take(100), "d", Fraction(3, 10))


def test_rounding_does_not_add_up():
    """Sevenths of the smallest unit are never exact, yet every round is as the first."""
    desk = Desk("abc", {"b": 2, "c": 4})
    takers = desk.take(7000, value="0.000000001")
    assert Counter(takers[-7:]) == {"a": 1, "b": 2, "c": 4}
    assert takers[7:] == takers[7:14] * 999


def test_a_removed_item_goes_on_counting_and_a_cancelled_one_does_not():
    for kind, following in [("remove", "bbb"), ("cancel", "bab")]:
        desk = Desk("ab")
        assert desk.take(value=10) == "a"
        desk.send(type=kind, item="t1")
        assert desk.take(3) == following


@pytest.mark.parametrize("restored", [False, True])
def test_a_cancelled_size_no_longer_widens_the_slack(restored):
    desk = Desk("ab")
    desk.take(2, value=5)
    desk.send(type="remove", item="t1")
    desk.send(type="remove", item="t2")
    desk.take(value=10**9)
    if restored:
        desk.engine.adopt(snapshot.load(list(snapshot.dump(desk.pool))))
    desk.send(type="cancel", item="t3")
    assert desk.take(12, values={"b": 1}) == "b" * 11 + "a"


@pytest.mark.parametrize("event", [{"item": "t3"}, {"type": "cancel", "item": "t2"}])
def test_an_event_that_fails_leaves_the_accounts_as_they_were(event, monkeypatch):
    desk = Desk("ab", {"b": 2})
    desk.take(value=3)
    desk.take(value=7)
    before = list(snapshot.dump(desk.pool))
    monkeypatch.setattr(outcome, "end_turn", None)
    with pytest.raises(Rejected, match="rota failed"):
        desk.send(**event, value=50, rules={"copies": 2})
    assert list(snapshot.dump(desk.pool)) == before


def test_finished_items_and_agents_that_left_take_no_memory(monkeypatch):
    monkeypatch.setattr(inventory, "REMEMBERED_MAX", 50)
    desk, sizes = Desk("ab", capacity=2), []
    for number in range(1, 1201):
        desk.take(value=number, values={"a": 1}, rules={"priority": 1})
        desk.send(type="cancel" if number % 3 else "remove", item=f"t{number}")
        if number % 10 == 0:
            desk.send(type="join", agent=f"x{number}")
        if number % 10 == 5 and number > 10:
            desk.send(type="leave", agent=f"x{number - 5}")
        if number % 20 == 0:
            sizes.append(len(pickle.dumps(desk.pool.inventory)))
    assert max(sizes[40:]) < 1.1 * max(sizes[:20])


def test_each_hand_out_says_why():
    desk = Desk("ab", capacity=20)
    for fields, why in [
        ({}, "a was furthest behind its due, and had waited longest"),
        ({}, "b was furthest behind its due"),
        ({"values": {"b": 1}}, "b was the keenest of those near enough to their turn"),
        ({"rules": {"copies": 2}}, "a was furthest behind its due; b alone was able"),
        ({"rules": {"pinned": ["b"]}}, "the item is pinned to the agent that it went to"),
    ]:
        desk.take(**fields)
        assert desk.change["why"] == why
    desk.take(25, rules={"needs": ["es"]})
    assert "why" not in desk.change
    desk.update("a", skills=["es"], capacity=None)
    assert desk.change["why"] == "a alone was able; " * 20 + "and so on for 5 more"


def test_a_pinned_item_counts_for_whoever_gets_it():
    desk = Desk("ab")
    assert desk.take(3, rules={"pinned": ["b"]}) + desk.take(5) == "bbb" + "aaaba"


def test_a_declined_item_goes_to_the_next_in_turn_and_says_why():
    desk = Desk("abc")
    desk.take()
    assert desk.send(type="update", item="t1", rules={"except": ["a"]}) == "b"
    assert "b" in desk.change["why"]
    assert desk.take() == "c"


def test_the_line_is_served_by_priority_then_arrival_past_what_nobody_can_take():
    desk = Desk("a", capacity=0)
    for rules in [{"needs": ["es"], "priority": 9}, {}, {"priority": 1}, {}]:
        assert desk.take(rules=rules) == ""
    desk.update("a", capacity=2)
    assert [entry["item"] for entry in desk.change["changes"]] == ["t3", "t2"]
    assert desk.pool.waiting() == ["t1", "t4"]


@pytest.mark.parametrize(("slack", "takers"), [(0, "babab"), (2, "bbbab"), (0.5, "babab")])
def test_the_keenest_takes_it_only_within_the_slack(slack, takers):
    assert Desk("ab", slack=slack).take(5, values={"b": 1}) == takers


def test_a_simulated_desk_stays_near_its_due_and_decides_alike_after_restores():
    churn = generate.Churn(joins=3, leaves=3, reweighs=2)
    events = list(generate.events("desk", 500, 8, churn=churn, shape=generate.Shape(capacity=2)))
    engine, log = Engine(), []
    for number, event in enumerate(events):
        pool, records = engine.apply(json.dumps(event).encode())
        log += map(json.loads, records)
        if number % 37 == 0:
            engine.adopt(snapshot.load(list(snapshot.dump(pool))))
    assert log == log_of(events)
    assert sum("waiting" in change for change in log) > 50
    assert audit(events, log).furthest_from_due < 1.5


@pytest.mark.parametrize("absence", ["paused", "left"])
def test_on_simulated_calls_with_shifts_nobody_is_far_from_due(absence):
    events, log = calls(days=1, absence=absence)
    assert sum("waiting" in change for change in log) > 50
    assert audit(events, log).furthest_from_due < 2


@pytest.mark.parametrize("agents", [5, 100])
def test_on_the_flights_nobody_is_far_from_due(agents):
    assert Trial(flights(), agents, preferences=False).run().furthest <= 1.5


@pytest.mark.parametrize("agents", [5, 100])
def test_on_the_flights_preferences_are_mostly_met(agents):
    figures = Trial(flights(), agents, preferences=True).run()
    assert figures.furthest <= 3.5
    assert figures.liking >= 0.93


@pytest.mark.parametrize("seed", range(10))
def test_a_pool_that_follows_the_record_keeps_the_same_accounts(seed):
    engine = Engine()
    opening, *events = map(as_bytes, wild(seed, "rota", 100))
    pool, _ = engine.apply(opening)
    for data in events:
        follower = snapshot.load(list(snapshot.dump(pool)))
        with suppress(Rejected):
            for record in engine.apply(data)[1]:
                follower.follow(read(json.loads(data), data), partial(json.loads, record))
        assert books(follower) == books(pool)


def books(pool):
    accounts = pool.board.books
    present = map(accounts.by_seat.__getitem__, pool.board.seats.values())
    own = [(one.behind, one.received, one.last, len(one.receipts)) for one in present]
    return pool.seq, accounts.largest, accounts.largest_past, own
