"""What people are told of a `level` pool, and how a mirror follows its leaders."""

import json

import pytest

from streamfair import Mirror
from streamfair.analysis import generate
from streamfair.cli.report import AssignReport
from streamfair.client.narration import narrate
from streamfair.engine import Engine
from streamfair.views.allocation import allocation
from streamfair.views.explanation import explain, explain_item
from streamfair.views.overview import Overview
from tests.support.service import run
from tests.views.pools import pool_after

NODES = {"n1": {"zone": "east"}, "n2": {"zone": "west"}, "n3": {"zone": "north"}}
OPENING = {"type": "open", "agents": list(NODES), "allocator": "level", "rules": {"agents": NODES}}
PINNED = [{"item": f"s{at}", "value": 10, "rules": {"pinned": ["n2"]}} for at in range(3)]
UNFAIR = "for their shares n2 is the most loaded node and n1 the least, 30 apart in size"


def shard(name, size, *holders):
    return {"item": name, "value": size, "rules": {"copies": 2, "held_by": holders}}


def cluster(*more):
    return pool_after(OPENING, shard("a", 40, "n2", "n1"), shard("b", 20, "n2", "n3"), *more)


def test_a_node_is_told_its_copies_size_and_leaders_against_its_shares():
    explained = explain(cluster(), "n2")
    assert [explained[field] for field in ("copies", "size", "leaders")] == [2, "60", 2]
    assert explained["shares"] == pytest.approx({"copies": 4 / 3, "size": "40", "leaders": 2 / 3})
    assert explained["text"][1:] == [
        "Its share of the copies is 1.3.",
        "Its size is 60, 50.0% above its share of 40.",
        "It leads 2 items; its share is 0.7.",
        "It is in the zone west.",
    ]


def test_an_item_names_its_leader_only_if_it_has_several_copies():
    pool = cluster({"item": "single", "rules": {"held_by": ["n3"]}})
    assert [explain_item(pool, item)["leader"] for item in ("a", "single")] == ["n2", None]
    assert "Its size is 40, and its leader is n2." in explain_item(pool, "a")["text"]


def test_a_paused_node_has_no_share():
    pool = cluster({"type": "update", "agent": "n2", "rules": {"paused": True}})
    assert explain(pool, "n2")["shares"] is None
    bars = Overview(pool).read()["page"]["rows"][1]["bars"]
    assert [(bar["text"], bar["tick"]) for bar in bars] == [("2", None), ("60", None), ("2", None)]


def test_the_summary_has_sizes_leaders_zones_and_the_largest_gaps():
    assert list(AssignReport(cluster()).summary())[1:] == [
        "total size 120, 20 to 60 each",
        "2 leaders, 0 to 2 each",
        "zones: east (1 node, 1 copy, size 40), north (1 node, 1 copy, size 20), "
        "west (1 node, 2 copies, size 60)",
        "nothing waits",
        "no node is further from its share than 0.7 by count, or 50.0% by size",
    ]


def test_the_summary_of_a_cluster_that_is_exactly_level_says_so():
    pool = pool_after(OPENING, {"item": "s", "rules": {"copies": 3}})
    assert list(AssignReport(pool).summary())[-1].startswith("every node has exactly its share")


def test_unfair_names_the_most_and_the_least_loaded_node():
    overview = Overview(pool_after(OPENING, *PINNED)).read(worst_first=True)
    assert overview["unfair_why"] == f"Unfair: {UNFAIR}. In the way: 3 of n2's 3 items are pinned."
    assert overview["shares"][0]["agent"] == "n2"
    assert overview["page"]["columns"] == ["Copies", "Size"]


def test_a_pool_without_items_or_nodes_can_be_shown():
    leaves = [{"type": "leave", "agent": node} for node in NODES]
    assert explain(pool_after(OPENING), "n1")["share"] is None
    assert Overview(cluster(*leaves)).read()["shares"] == []
    assert list(AssignReport(cluster(*leaves)).summary())[-1].endswith("the pool has no agents")


def test_the_figures_are_the_same_without_the_allocators_running_totals():
    events = generate.events("cluster", 40, 5, churn=generate.Churn(leaves=1), allocator="level")
    pool = pool_after(*events, {"item": "last"})
    running = allocation(pool)["loads"]
    pool.forget()
    assert allocation(pool)["loads"] == running


def test_mirrors_from_any_point_follow_the_leaders():
    engine, mirrors, leaders_alone = Engine(), [Mirror("default")], 0
    churn = generate.Churn(joins=3, leaves=3)
    for at, event in enumerate(generate.events("cluster", 90, 5, churn=churn, allocator="level")):
        pool, (record,) = engine.apply(json.dumps(event).encode())
        shown = json.loads(json.dumps(allocation(pool)))
        for mirror in mirrors:
            change = mirror.apply(record)
            assert (mirror.owners, mirror.holders) == (shown["owners"], shown["holders"])
        leaders_alone += len(change.leaders.keys() - {one.item for one in change.transfers})
        assert any("leaders: " in line for line in narrate(change)) == bool(change.leaders)
        if at % 10 == 0:
            mirrors.append(Mirror("default"))
            mirrors[-1].load(shown)
    assert leaders_alone > 3


@pytest.mark.slow
def test_tail_and_show_know_what_unfair_means_without_the_opening(embedded):
    service = embedded.serve()
    service.ask(OPENING, *PINNED)
    there = embedded.client_arguments(service)
    assert UNFAIR in run("tail", "default", "--after", 2, "--no-follow", "--words", *there).stdout
    shown = run("show", "default", "--format", "table", *there, env={"COLUMNS": "150"}).stdout
    assert UNFAIR in shown
    assert "30 (+200.0%)" in shown
