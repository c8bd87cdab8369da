"""Zones, groups and `prefer`: what the engine enforces, and what earlier releases made of them."""

import json
from collections import Counter
from pathlib import Path
from typing import get_type_hints

import pytest

import streamfair
from streamfair import Pool, Rejected
from streamfair.allocators.steady import Steady
from streamfair.board import Board
from streamfair.engine import Engine
from streamfair.events import rules as declarations

ROOT = Path(__file__).parents[2]
RACKS = {agent: {"zone": agent[0]} for agent in ["a1", "a2", "b1", "b2"]}


def case(name):
    """The pool at the end of a case, and its changes."""
    engine, changes = Engine(), []
    for line in (ROOT / "tests/cases" / name).read_bytes().splitlines():
        pool, records = engine.apply(line)
        changes += map(json.loads, records)
    return pool, changes


def test_no_two_replicas_share_a_zone():
    pool, _ = case("zones.jsonl")
    assert {"".join(sorted(node[0] for node in nodes)) for nodes in pool.holders().values()} == {
        "abc"
    }


def test_a_booking_gets_one_host_of_each_team_and_the_pairs_vary():
    pairs = [
        tuple(sorted(hosts)) for hosts in case("one-from-each-team.jsonl")[0].holders().values()
    ]
    assert set(pairs) == {
        (one, other) for one in ("ana", "bo", "cy") for other in ("di", "ed", "fay")
    }
    assert set(Counter(host for pair in pairs for host in pair).values()) == {12}


@pytest.mark.parametrize("closing", [False, True])
def test_pairs_vary_without_zones_too(closing):
    pool, pairs = Pool(["a", "b", "c", "d", "e", "f"], "rota"), Counter()
    for number in range(60):
        pairs[frozenset(one.taker for one in pool.add(number, rules={"copies": 2}).transfers)] += 1
        if closing:
            pool.remove(number)
    assert len(pairs) == 15
    assert sum(count for _, count in pairs.most_common(3)) < 30


def test_the_fifth_chat_waits_until_one_closes():
    pool, changes = case("channels.jsonl")
    assert [change["waiting"] for change in changes if "waiting" in change] == [["chat4"]]
    assert [entry["item"] for entry in changes[-1]["changes"]] == ["chat0", "chat4"]
    chats = Counter(agent for item, agent in pool.owners().items() if item.startswith("chat"))
    assert chats == {"ana": 2, "bo": 2}


def test_a_cap_tells_the_days_apart():
    pool, _ = case("daily-cap.jsonl")
    monday = Counter(agent for item, agent in pool.owners().items() if item.startswith("mon"))
    assert (set(monday.values()), pool.waiting()) == ({2}, ["mon6"])
    assert {"tue0", "tue1", "tue2"} <= pool.owners().keys()


def test_an_account_manager_gets_her_customers_only_while_she_is_there():
    owners = list(case("account-manager.jsonl")[0].owners().values())
    assert owners[:6] == ["ana"] * 6
    assert Counter(owners[6:]) == {"bo": 2, "cy": 2}


def test_prefer_goes_tier_by_tier_and_counts_against_the_general_work():
    pool = Pool(["ana", "bo", "cy", "di"], "rota", rules={"agents": {"ana": {"capacity": 1}}})
    for number in range(5):
        pool.add(number, rules={"prefer": ["ana", ["bo", "cy"]]})
    assert list(pool.owners.values()) == ["ana", "bo", "cy", "bo", "cy"]
    assert [pool.add(f"lead {n}").transfers[0].taker for n in range(2)] == ["di", "di"]


def test_a_zone_counts_while_it_has_a_member_even_a_paused_one():
    pool = Pool(RACKS, "rota", rules={"agents": RACKS})
    for agent in ("b1", "b2"):
        pool.update_agent(agent, rules={"paused": True})
    assert pool.add("x", rules={"copies": 2}).waiting == ("x",)
    assert not pool.leave("b1").transfers
    pool.leave("b2")
    assert sorted(pool.holders["x"]) == ["a1", "a2"]


def test_the_limits_take_nothing_away():
    pool = Pool(RACKS, "rota", rules={"agents": RACKS, "per_group": 1})
    pool.add("x", rules={"copies": 2, "held_by": ["a1", "a2"], "group": "g"})
    pool.add("y", rules={"pinned": ["a1"], "group": "g"})
    assert not pool.update_agent("a1", rules={"per_group": 0}).transfers
    assert (pool.holders["x"], pool.owner("y")) == (["a1", "a2"], "a1")


def test_room_in_a_group_is_made_along_a_chain():
    pool = Pool(["ana", "bo"], rules={"per_group": 1})
    pool.add("x", {"ana": 9, "bo": 1}, rules={"group": "g"})
    pool.add("y", 1, rules={"group": "g", "only": ["ana"]})
    assert pool.owners == {"x": "bo", "y": "ana"}


@pytest.mark.parametrize(
    ("rules", "takers", "said"),
    [({"copies": 2}, [2, 3], "per_zone"), ({"group": "g"}, [0], "per_group")],
)
def test_no_allocator_can_break_the_limits(monkeypatch, rules, takers, said):
    def arrive(self, item, seeded):
        for taker in takers:
            self._board.give(item, taker)

    pool = Pool(RACKS, rules={"agents": RACKS, "per_group": 1})
    pool.add("x", rules={"group": "g", "pinned": ["a1"]})
    monkeypatch.setattr(Steady, "arrive", arrive)
    with pytest.raises(Rejected, match=f"allocator_failed.*{said}"):
        pool.add("y", rules=rules)


@pytest.mark.parametrize("allocator", ["rota", "steady"])
def test_full_groups_cost_a_removal_in_another_nothing(allocator, monkeypatch):
    pool = Pool(["ana", "bo"], allocator, rules={"per_group": 1})
    for number in range(300):
        pool.add(number, rules={"group": number // 3})
    pool.add("other", rules={"group": "other"})
    asked, obstacle = set(), Board.obstacle
    monkeypatch.setattr(Board, "obstacle", lambda *said: asked.add(said[1]) or obstacle(*said))
    pool.remove("other")
    assert (len(pool.waiting), asked) == (100, set())
    assert pool.remove(30).transfers[-1].item == "32"


def test_groups_that_have_emptied_leave_nothing_behind():
    pool = Pool(["ana"], "rota", rules={"per_group": 1})
    for day in range(20):
        for step in (pool.add, pool.remove):
            for item in (f"{day}a", f"{day}b"):
                step(item, **{"rules": {"group": day}} if step == pool.add else {})
    board = pool._pool.board
    assert (board.group_bundles, board.queue.blocked, board.queue._unblocked) == ({}, {}, {})


def test_an_item_that_comes_again_in_another_group_is_a_conflict():
    pool = Pool(["ana"], "rota")
    pool.add("x", rules={"group": "g"})
    assert pool.add("x", rules={"group": "g"}) is None
    with pytest.raises(Rejected, match="conflict"):
        pool.add("x", rules={"group": "h"})


def test_the_schema_the_python_types_and_the_manual_have_every_rule():
    schema = json.loads((ROOT / "docs/api/event.schema.json").read_text())["$defs"]
    manual = (ROOT / "docs/rules.md").read_text() + (ROOT / "docs/time.md").read_text()
    for subject, extra in [("Item", {"held_by"}), ("Agent", set()), ("Pool", {"agents"})]:
        keys = declarations.declared(getattr(declarations, f"{subject}Rules")).keys() | extra
        assert schema[f"{subject.lower()}Rules"]["properties"].keys() == keys
        assert get_type_hints(getattr(streamfair, f"{subject}Rules")).keys() == keys
        assert all(f"| `{key}` |" in manual for key in keys)
