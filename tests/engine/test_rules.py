"""How rules are read, refused and enforced."""

import json

import pytest

from streamfair.allocators.steady import Steady
from streamfair.engine import Engine, Rejected, snapshot
from tests.support.pools import Watched


@pytest.fixture
def pool():
    rules = {"capacity": 2, "agents": {"ana": {"skills": ["es"]}}}
    pool = Watched(["ana", "bo", "cy"], rules=rules)
    pool.send({"item": "x", "rules": {"pinned": ["ana"]}})
    return pool


def item(**rules):
    return {"item": "new", "value": 1, "rules": rules}


def update(**rules):
    return {"type": "update", "item": "x", "rules": rules}


def agent(**rules):
    return {"type": "update", "agent": "bo", "rules": rules}


def opening(allocator=None, **rules):
    return {"type": "open", "pool": "b", "agents": ["ana"], "allocator": allocator, "rules": rules}


def rejection(pool, event):
    """Having checked that the event changed nothing."""
    before = list(snapshot.dump(pool.pool))
    with pytest.raises(Rejected) as caught:
        pool.send(event)
    assert list(snapshot.dump(pool.pool)) == before
    assert list(pool.engine.pools) == ["default"]
    return caught.value


MANY = [f"n{number}" for number in range(1001)]


@pytest.mark.parametrize(
    ("event", "code", "advice"),
    [
        (item(excpet=["bo"]), "invalid_event", "did you mean 'except'"),
        (item(Except=["bo"]), "invalid_event", "did you mean 'except'"),
        (item(exclude=["bo"]), "invalid_event", "did you mean 'except'"),
        (item(copies=2, colour="red"), "invalid_event", "an item takes only, except"),
        (item(capacity=2), "invalid_event", "is a rule of an agent"),
        (item(only="ana"), "invalid_event", "takes a list like"),
        (item(only=[None]), "invalid_event", "'only'"),
        (item(only=["Ana"]), "unknown_agent", "'ana'"),
        (item(**{"except": ["zed"]}), "unknown_agent", "let it join first"),
        (item(only=["bo"], **{"except": ["bo"]}), "invalid_event", "change one of them"),
        (item(needs=MANY), "limit_exceeded", "at most 1,000"),
        (item(needs=[""]), "invalid_event", "'needs' is empty"),
        (item(copies=0), "invalid_event", "from 1 to 1,000"),
        (item(copies=1001), "limit_exceeded", "from 1 to 1,000"),
        (item(copies=1.5), "invalid_event", "a whole number"),
        (item(copies=True), "invalid_event", "a whole number"),
        (item(priority="high"), "invalid_event", "a whole number"),
        (item(priority=2**63), "limit_exceeded", "a whole number from"),
        (item(pinned="ana"), "invalid_event", "true, false or a list"),
        (item(pinned=["ana", "ana"], copies=2), "invalid_event", "name each one once"),
        (item(pinned=["ana", "bo"]), "invalid_event", "raise 'copies'"),
        (item(pinned=["bo"], needs=["es"]), "invalid_event", "may not hold"),
        (item(held_by=["bo"], only=["ana"]), "invalid_event", "may not hold"),
        ({"item": "new", "value": -1}, "negative_value", '"chores":true'),
        ({"item": "x", "rules": {"copies": 2}}, "conflict", "change it with 'update'"),
        (update(), "invalid_event", "needs a value, values or rules"),
        (update(held_by=["bo"]), "invalid_event", "an item as it arrives"),
        (update(pinned=["ana"], **{"except": ["ana"]}), "invalid_event", "may not hold"),
        ({**update(copies=2), "item": "y"}, "unknown_item", "no item 'y'"),
        ({**update(copies=2), "agent": "bo"}, "invalid_event", "either an 'item' or an 'agent'"),
        ({**update(copies=2), "merge": True}, "invalid_event", "goes with 'values'"),
        ({**update(), "rules": ["copies"]}, "invalid_event", "are an object"),
        (agent(capacity=-1), "invalid_event", "0 or more"),
        (agent(paused="yes"), "invalid_event", "true or false"),
        (agent(skills="es"), "invalid_event", "takes a list"),
        (agent(pasued=True), "invalid_event", "did you mean 'paused'"),
        ({**agent(paused=True), "weight": 2}, "invalid_event", "'weights' event"),
        ({**agent(paused=True), "agent": "zed"}, "unknown_agent", "check the name"),
        ({"type": "join", "agent": "di", "rules": {"skill": []}}, "invalid_event", "'skills'"),
        ({"type": "improve"}, "invalid_event", '"moves":100'),
        ({"type": "improve", "moves": -1}, "invalid_event", "0 or more"),
        (opening(agents={"bo": {}}), "unknown_agent", "list it in 'agents'"),
        (opening(agents=["ana"]), "invalid_event", "takes an object like"),
        (opening(agents={"ana": {"copies": 2}}), "invalid_event", "is a rule of an item"),
        (opening(max_moves=1), "invalid_event", "did you mean 'moves_max'"),
        (opening(slack=1), "unsupported", "opened with rota"),
        (opening("rota", slack=1001), "limit_exceeded", "from 0 to 1,000"),
        (opening("rota", chores=True), "unsupported", "opened with steady"),
        (opening("layers", capacity=1), "unsupported", "opened with steady"),
    ],
    ids=lambda value: json.dumps(value)[:70] if isinstance(value, dict) else "",
)
def test_a_bad_rule_is_one_rejection_that_says_what_to_do(pool, event, code, advice):
    rejected = rejection(pool, event)
    assert rejected.code == code
    assert advice in str(rejected)


@pytest.mark.parametrize("event", [item(copies=2), agent(paused=True), update(copies=2)])
def test_the_papers_allocators_name_one_that_takes_rules(event):
    pool = Watched(["ana", "bo"], "layers")
    pool.send({"item": "x", "value": 1})
    rejected = rejection(pool, event)
    assert rejected.code == "unsupported"
    assert "steady" in str(rejected)


@pytest.mark.parametrize("own", ["strict", ["copies"], 7, None, {}, {"sla": "gold", "region": 1}])
def test_a_producers_own_fields_are_ignored(own):
    def published(**fields):
        engine = Engine()
        events = [
            {"type": "open", "agents": ["ana"], "allocator": "layers"},
            {"item": "x", "value": 1},
        ]
        return [engine.apply(json.dumps(event | fields).encode())[1] for event in events]

    assert published(rules=own, priority=3, capacity=0, copies=2) == published()


def test_an_update_that_changes_nothing_is_a_repeat(pool):
    for event in (update(pinned=["ana"]), agent(capacity=2), {**update(), "value": 1}):
        assert pool.send(event) == []
    assert pool.send(update(priority=1))
    assert pool.send({"item": "x", "rules": {"pinned": ["ana"]}}) == []


def test_an_agent_declines_by_being_barred_even_from_a_pinned_item(pool):
    (change,) = pool.send(update(only=["ana", "bo"], **{"except": ["ana"]}))
    assert change["changes"] == [{"item": "x", "from": "ana", "to": "bo"}]
    (change,) = pool.send({"type": "leave", "agent": "bo"})
    assert change["changes"] == [{"item": "x", "from": "bo", "to": None}]
    assert change["waiting"] == ["x"]
    (change,) = pool.send({"type": "join", "agent": "bo"})
    assert change["changes"] == [{"item": "x", "from": None, "to": "bo"}]


ANA, BO, CY = range(3)


@pytest.mark.parametrize(
    ("rules", "misdeed", "said"),
    [
        ({"except": ["bo"]}, lambda board, new: board.give(new, BO), "may not hold"),
        ({"needs": ["es"]}, lambda board, new: board.give(new, BO), "may not hold"),
        ({"priority": 1}, lambda board, new: board.give(new, CY), "full, paused"),
        ({"copies": 2}, lambda board, new: [board.give(new, BO) for _ in "12"], "more copies"),
        (
            {"copies": 1},
            lambda board, new: [board.give(new, at) for at in (ANA, BO)],
            "more copies",
        ),
        ({"priority": 1}, lambda board, new: board.move(0, ANA, BO), "pinned"),
        ({"priority": 1}, lambda board, new: board.take(0, ANA), "took a copy away"),
        ({"priority": 1}, lambda board, new: None, "without an owner"),
    ],
)
def test_no_allocator_can_break_a_rule(pool, monkeypatch, rules, misdeed, said):
    pool.send({"type": "update", "agent": "cy", "rules": {"paused": True}})
    with monkeypatch.context() as patched:
        patched.setattr(Steady, "arrive", lambda self, new, seeded: misdeed(self._board, new))
        rejected = rejection(pool, item(**rules))
    assert rejected.code == "allocator_failed"
    assert said in str(rejected)
    assert pool.engine.apply(json.dumps(item(**rules)).encode())[1]


def test_an_item_without_rules_is_held_to_the_rules_too(pool, monkeypatch):
    pool.send(agent(capacity=0))
    monkeypatch.setattr(Steady, "arrive", lambda self, new, seeded: self._board.give(new, BO))
    assert "full, paused" in str(rejection(pool, {"item": "new", "value": 1}))


def test_a_pool_stays_in_format_1_until_it_needs_more():
    def stored_format():
        return json.loads(next(snapshot.dump(pool.pool)))["format"]

    pool = Watched(2000)
    for number in range(500):
        pool.send({"item": number, "values": {f"a{number + 1}": 1}})
    assert stored_format() == 1
    pool.send({"item": "one more", "values": {"a1": 1}})
    assert stored_format() == 2
    assert sum(map(len, snapshot.dump(pool.pool))) < 200_000
    pool = Watched(2)
    pool.send(item(priority=1))
    assert stored_format() == 2
