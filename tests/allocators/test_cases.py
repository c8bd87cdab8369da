"""Results that would be formally fair, and that a user would call a bug."""

import json
from collections import Counter
from pathlib import Path

import pytest

from streamfair.engine import Engine, Rejected
from tests.support.pools import Watched

CASES = Path(__file__).parents[1] / "cases"


def played(name, **opening):
    first, *rest = map(json.loads, (CASES / name).read_text().splitlines())
    pool = Watched(first["agents"], weights=first.get("weights"), **opening)
    return pool, [change for event in rest for change in pool.send(event)]


def after(events):
    apply = Engine().apply
    *_, (pool, _) = (apply(json.dumps(event).encode()) for event in events)
    return pool


def takers(changes):
    return [change["changes"][0]["to"] for change in changes if change["cause"] == "item"]


@pytest.mark.parametrize(
    ("name", "due"),
    [
        ("quick-close.jsonl", {"ana": 10, "bo": 10, "cy": 10}),
        ("weights-closed.jsonl", {"ana": 10, "bo": 30}),
    ],
)
def test_items_that_are_removed_at_once_are_shared_by_weight(name, due):
    assert Counter(takers(played(name)[1])) == due


@pytest.mark.parametrize("value", [0, 1])
def test_a_late_joiner_is_not_flooded_and_a_restore_keeps_the_turns(value):
    def pass_through(numbers):
        for number in numbers:
            yield from pool.send({"item": number, "value": value})
            pool.send({"type": "remove", "item": number})

    pool = Watched(3)
    assert len(set(Counter(takers(pass_through(range(300)))).values())) == 1
    pool.send({"type": "join", "agent": "new"})
    later = takers(pass_through(range(300, 302)))
    pool.restore()
    later += takers(pass_through(range(302, 340)))
    assert all(9 <= count <= 11 for count in Counter(later).values())
    assert later[:5].count("new") <= 2


def test_a_new_node_takes_a_cross_section_of_ages_and_kinds():
    *_, joined = played("new-node.jsonl")[1]
    days, kinds = zip(*(move["item"][3:].split("-") for move in joined["changes"]), strict=True)
    assert len(days) == 8
    assert len(set(days)) >= 6
    assert 3 <= sum(int(day) <= 5 for day in days) <= 5
    assert max(Counter(kinds).values()) <= 3


@pytest.mark.parametrize("kinds", [2, 3, 4, 5])
@pytest.mark.parametrize("in_runs", [False, True])
def test_a_joiner_takes_of_every_kind_whether_they_come_in_runs_or_in_turn(kinds, in_runs):
    pool = Watched(4)
    for number in range(300):
        kind = number * kinds // 300 if in_runs else number % kinds
        pool.send({"item": f"{kind}-{number}", "value": 1})
    (joined,) = pool.send({"type": "join", "agent": "new"})
    taken = Counter(move["item"][0] for move in joined["changes"])
    assert taken.total() == 60
    assert all(0.6 < taken[str(kind)] * kinds / 60 < 1.4 for kind in range(kinds))


def test_a_move_is_spent_to_keep_a_good_from_an_agent_that_does_not_want_it():
    pool, _ = played("unwanted-owner.jsonl")
    assert "ana" not in pool.owners.values()
    assert pool.moves <= 2


def test_the_change_says_that_a_joiner_values_nothing():
    *_, rejoined = played("rejoin.jsonl")[1]
    assert "n3 values none of the pool's items" in rejoined["why"]
    assert "'paused'" in rejoined["why"]


def test_a_removed_id_that_comes_again_is_a_repeat_that_names_reopen():
    pool, changes = played("reopened.jsonl")
    assert changes[-1]["cause"] == "leave"
    assert "was removed" in pool.pool.note
    assert "reopen" in pool.pool.note
    assert pool.send({"type": "reopen", "item": "C1", "value": 1})
    assert "C1" in pool.owners


def test_no_ticket_changes_hands_with_moves_max_0():
    assert played("busy-desk.jsonl")[0].moves > 0
    assert played("busy-desk.jsonl", rules={"moves_max": 0})[0].moves == 0


def test_a_chain_of_moves_makes_room_for_a_paper_that_nobody_is_able_to_take():
    events = [
        {"type": "open", "agents": ["ana", "bo", "cy"], "rules": {"capacity": 1, "moves_max": 0}},
        {"item": "P1", "values": {"ana": 2, "bo": 1}, "rules": {"only": ["ana", "bo"]}},
        {"item": "P2", "values": {"bo": 2, "cy": 1}, "rules": {"only": ["bo", "cy"]}},
        {"item": "P3", "rules": {"only": ["ana"]}},
    ]
    assert after(events).owners() == {"P1": "bo", "P2": "cy", "P3": "ana"}


def test_an_item_keeps_its_place_in_the_line_when_a_chain_moves_one_of_its_copies():
    events = [
        {"type": "open", "agents": ["a0", "a1", "a2", "a3"], "rules": {"capacity": 2}},
        *({"item": item} for item in ("g1", "g2", "g3")),
        {"item": "g4", "values": {}, "rules": {"pinned": ["a2"]}},
        {"type": "update", "item": "g2", "rules": {"copies": 2}},
        {"item": "g5"},
        *({"item": item, "rules": {"copies": 3}} for item in ("earlier", "later")),
        {"item": "urgent", "rules": {"copies": 3, "priority": 2}},
        {"type": "update", "agent": "a2", "rules": {"capacity": None}},
    ]
    holders = after(events).holders()
    assert len(holders["urgent"]) >= len(holders["earlier"]) >= len(holders["later"])
    assert len(holders["earlier"]) == 3


def test_it_is_the_leavers_copy_that_waits_and_not_one_that_moved():
    def chore(item, size, holder):
        return {"item": item, "value": -size, "rules": {"copies": 2, "held_by": ["cy", holder]}}

    rules = {"chores": True, "agents": {"ana": {"capacity": 1}, "bo": {"capacity": 2}}}
    pool = Watched(["ana", "bo", "cy"], rules=rules)
    events = [chore("small", 1, "ana"), chore("large", 7, "bo"), chore("other", 7, "bo")]
    for event in [*events, {"type": "leave", "agent": "cy"}]:
        (record,) = pool.engine.apply(json.dumps(event).encode())[1]
    entries = json.loads(record)["changes"]
    assert {entry["from"] for entry in entries if entry["to"] is None} == {"cy"}
    assert {entry["from"] for entry in entries if entry["to"]} == {"ana", "bo"}


def test_a_new_item_uses_a_chain_that_the_moves_for_fairness_have_opened():
    """bo is over its capacity, and so no link of a chain, until the envy of it is mended."""
    agents = {"ana": {"capacity": 9}, "bo": {"capacity": 1}}
    events = [
        {"type": "open", "agents": ["ana", "bo"], "rules": {"agents": agents}},
        *({"item": item, "value": 1, "rules": {"held_by": ["bo"]}} for item in ("g1", "g2")),
        {"item": "new", "value": 0, "rules": {"only": ["bo"]}},
    ]
    assert after(events).owners()["new"] == "bo"


def test_an_item_worth_0_that_comes_again_for_other_agents_is_a_conflict():
    opening, first, second = (CASES / "other-wishes.jsonl").read_bytes().splitlines()
    engine = Engine()
    for event in (opening, first, b'{"type":"remove","item":"x"}'):
        engine.apply(event)
        if event != opening:
            assert engine.apply(first)[1] == []
            with pytest.raises(Rejected, match="conflict"):
                engine.apply(second)
