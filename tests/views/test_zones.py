"""Zones, groups and `prefer` in explanations and in the overview."""

import pytest

from streamfair import Pool
from streamfair.views.overview import Overview
from tests.views.pools import pool_after

RACKS = {"a1": {"zone": "east"}, "a2": {"zone": "east"}, "a3": {"zone": "west", "paused": True}}
ZONE_FULL = "a2 is in a zone that has all the copies that 'per_zone' allows"


@pytest.mark.parametrize("allocator", ["steady", "rota"])
def test_a_copy_that_waits_for_another_zone_says_so(allocator):
    pool = Pool(list(RACKS), allocator, rules={"agents": RACKS})
    pool.add("x", 1, rules={"copies": 2, "held_by": ["a1"]})
    explained = pool.explain_item("x")
    assert (explained["per_zone"], explained["others"]["zone_full"]["agents"]) == (1, ["a2"])
    assert explained["text"][1:] == [
        "A zone may get 1 of its 2 copies: east has 1.",
        "It waits for 1 of its 2 copies, at place 1 in the queue.",
        f"Nobody is able to take it: {ZONE_FULL}; a3 is paused.",
    ]
    assert pool.explain("a1")["zone"] == "east"
    assert pool.explain("a1")["text"][-1] == "It is in the zone east."


@pytest.mark.parametrize("allocator", ["steady", "rota"])
def test_an_item_that_waits_on_a_full_group_says_so(allocator):
    pool = Pool(["ana"], allocator, rules={"per_group": {"monday": 1, "tuesday": 2}})
    for item, day in [("x", "monday"), ("y", "tuesday"), ("z", "monday")]:
        pool.add(item, 1, rules={"group": day})
    item, agent = pool.explain_item("z"), pool.explain("ana")
    assert (item["group"], list(item["others"])) == ("monday", ["group_full"])
    assert "It is in the group monday." in item["text"]
    assert item["why"] == "ana is at the 'per_group' limit for monday"
    assert (agent["per_group"], agent["full_groups"]) == ({"monday": 1, "tuesday": 2}, ["monday"])
    assert agent["text"][-2:] == [
        "It may hold 1 of monday and 2 of tuesday.",
        "It can take no more of monday.",
    ]


def test_an_item_shows_whom_it_prefers_and_why_they_were_passed_over():
    desk = Pool(["ana", "bo", "cy"], "rota", rules={"agents": {"ana": {"paused": True}}})
    desk.add("chat", 1, rules={"prefer": ["ana", ["cy", "bo"]]})
    explained = desk.explain_item("chat")
    assert explained["prefer"] == [["ana"], ["bo", "cy"]]
    assert "It prefers ana, bo or cy, in that order." in explained["text"]
    assert explained["text"][-1] == "Of the rest, ana is paused."


def test_an_unfair_pool_names_the_zones_in_its_way():
    agents = {"a1": {"zone": "east"}, "a2": {"zone": "east"}, "a3": {"zone": "west"}}
    pool = pool_after(
        {"type": "open", "agents": list(agents), "rules": {"agents": agents}},
        *(
            {"item": item, "value": 1, "rules": {"copies": 2, "held_by": [holder, "a3"]}}
            for item, holder in zip("wxyz", ["a1", "a2"] * 2, strict=True)
        ),
    )
    overview = Overview(pool).read()
    assert "is in a zone that has all the copies that 'per_zone' allows" in overview["unfair_why"]
    assert [row["zone"] for row in overview["shares"]] == ["east", "east", "west"]


def test_an_unfair_pool_names_the_group_limits_in_its_way():
    pool = pool_after(
        {"type": "open", "agents": ["a1", "a2"], "rules": {"agents": {"a2": {"per_group": 1}}}},
        *(
            {"item": item, "value": 1, "rules": {"group": "chat", "held_by": [holder]}}
            for item, holder in zip("vwxyz", ["a2", *["a1"] * 4], strict=True)
        ),
    )
    assert (
        Overview(pool)
        .read()["unfair_why"]
        .endswith("In the way: for 4 of a1's 4 items, a2 is at the 'per_group' limit for chat.")
    )
