"""What people are told of a `match` pool."""

import json

from streamfair.allocators.reporting import Entry
from streamfair.analysis import generate
from streamfair.cli.report import AssignReport
from streamfair.views.allocation import allocation
from streamfair.views.envy_report import report_of
from streamfair.views.explanation import explain, explain_item
from streamfair.views.overview import Overview
from tests.views.pools import pool_after

AGENTS = {"bo": {"capacity": 2}, "di": {"minimum": 2}, "eli": {"capacity": 0}}
OPENING = {
    "type": "open",
    "agents": ["ana", "bo", "cy", "di", "eli"],
    "allocator": "match",
    "rules": {"agents": AGENTS},
}


def paper(name, values, holders, **rules):
    return {"item": name, "values": values, "rules": {"copies": 2, "held_by": holders, **rules}}


def committee():
    return pool_after(
        OPENING,
        paper("good", {"ana": 0.9, "bo": 0.8}, ["ana", "bo"]),
        paper("poor", {"ana": 0.1, "bo": 0.2, "cy": 0.3, "di": 0.5, "eli": 1}, ["ana", "bo"]),
        paper("barred", {"ana": 1, "cy": -0.25}, ["ana", "cy"], **{"except": ["di"]}),
    )


def test_the_summary_has_the_total_the_weakest_with_spare_agents_and_who_has_too_few():
    assert list(AssignReport(committee()).summary())[1:] == [
        "total score 2.75, 0.3 to 1.7 an item",
        "the weakest items:",
        "  poor scores 0.3; best spare agents: di (0.5) and cy (0.3)",
        "  barred scores 0.75; no spare agent is able to take it",
        "  good scores 1.7; best spare agents: cy (0) and di (0)",
        "1 agent under the minimum: di (0 of 2)",
        "nothing waits",
    ]


def test_the_allocation_has_the_same_for_programs():
    shown = allocation(committee())
    assert (shown["total_score"], shown["under_minimum"]) == ("2.75", {"di": 2})
    assert shown["weakest"][0] == {
        "item": "poor",
        "score": "0.3",
        "scores": {"ana": "0.1", "bo": "0.2"},
        "spare": [{"agent": "di", "score": "0.5"}, {"agent": "cy", "score": "0.3"}],
    }
    assert shown["columns"] == {"score": ["2", "1", "-0.25", "0", "0"]}


def test_explanations_give_scores_and_the_minimum():
    pool = committee()
    assert explain(pool, "ana")["text"][1] == "Its scores add up to 2; the lowest is 0.1, for poor."
    assert explain(pool, "di")["text"][1] == "It is 2 under its minimum of 2 items."
    assert explain_item(pool, "barred")["text"][1:3] == [
        "Its score is 0.75, from ana (1) and cy (-0.25).",
        "1 of the 3 items scores lower.",
    ]


def test_a_spare_agent_may_be_one_that_could_only_replace_a_colleague():
    zones = {"ana": {"zone": "x"}, "bo": {"zone": "y"}, "cy": {"zone": "y"}}
    opening = {**OPENING, "agents": list(zones), "rules": {"agents": zones}}
    pool = pool_after(opening, paper("p", {"ana": 1, "bo": 2, "cy": 3}, ["ana", "bo"]))
    assert explain_item(pool, "p")["spare"] == [{"agent": "cy", "score": "3"}]


def test_nothing_is_said_of_envy_and_the_scores_are_those_of_the_events():
    opening, *papers = generate.events("conference", 30, 20, shape=generate.Shape(minimum=4))
    pool = pool_after(opening, *papers, {"type": "leave", "agent": "a3"})
    overview, holders = Overview(pool).read(worst_first=True), pool.holders()
    scores = {one["item"]: sum(one["values"][a] for a in holders[one["item"]]) for one in papers}
    weakest = overview["page"]["listings"][0]["entries"]
    assert [entry["name"] for entry in weakest] == sorted(scores, key=scores.get)[:10]
    assert overview["envy"] is None
    said = [overview["page"], list(AssignReport(pool).summary()), explain(pool, "a1")["text"]]
    assert "env" not in json.dumps(said).lower()
    assert "fair" not in json.dumps(said).lower()


def test_a_pool_without_items_or_agents_can_be_shown():
    leaves = [{"type": "leave", "agent": agent} for agent in OPENING["agents"]]
    for events in ([], [paper("p", {"ana": 1}, []), *leaves]):
        pool = pool_after(OPENING, *events)
        assert allocation(pool)["weakest"] == []
        assert Overview(pool).read()["page"]["facts"] == ["total score 0"]
    assert explain_item(pool, "p")["why"] == "the pool has no agents"


def test_a_zones_capacity_shows_in_explain_in_the_summary_and_on_the_page():
    own = {"ana": {"zone": "lab"}, "bo": {"zone": "lab"}}
    opening = OPENING | {"rules": {"agents": own, "zone_capacity": {"lab": 1}}}
    pool = pool_after(
        opening,
        {"item": "x", "values": {"ana": 1}},
        {"item": "y", "rules": {"only": ["bo"]}},
        {"item": "z", "rules": {"only": ["ana"]}},
    )
    told = explain(pool, "ana")
    assert (told["zone_load"], told["zone_capacity"]) == (1, 1)
    assert "Its zone holds 1 item, and has a 'zone_capacity' of 1." in json.dumps(told)
    assert "zone_load" not in explain(pool, "cy")
    assert "ana is in a zone that is at its 'zone_capacity'" in json.dumps(explain_item(pool, "z"))
    assert "1 zone at the 'zone_capacity': lab (1 of 1)" in AssignReport(pool).summary()
    listings = report_of(pool).page([0]).listings
    assert (listings[-1].title, listings[-1].entries) == ("Full zones", [Entry("lab", "1 of 1")])
