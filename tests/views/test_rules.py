"""Explanations and the overview under rules, judged by `streamfair.fairness`."""

import json
import unicodedata
from itertools import permutations
from pathlib import Path

import pytest

from streamfair import NotFound, Pool
from streamfair.engine import Engine
from streamfair.fairness import Share, envy_with_rules
from streamfair.views.explanation import explain, explain_item, search
from streamfair.views.overview import AGENTS_SHOWN_MAX, Overview
from tests.support import unruly
from tests.support.pools import Watched

ON_STEADY = [kind for kind in unruly.KINDS if kind != "rota"]


def text(explained):
    return " ".join(explained["text"])


@pytest.mark.parametrize("kind", ON_STEADY)
def test_an_envy_lacks_its_item_exactly_where_ef1_under_the_rules_fails(kind):
    failures = envies = 0
    for pool, _, _ in unruly.play(kind, 400):
        board = pool.board
        shares = [
            Share(list(bundle), weight, rules.capacity, rules.paused)
            for bundle, weight, rules in zip(
                board.bundles, board.weights, board.agent_rules, strict=True
            )
        ]
        explained = {
            (agent, envy["agent"]): envy["without"]
            for agent in board.seats
            for envy in explain(pool, agent)["envies"]
        }
        failing = {
            pair
            for pair in permutations(board.seats, 2)
            if envy_with_rules(shares, board.value, board.may_hold, *map(board.seats.get, pair)) > 0
        }
        assert {pair for pair in explained if not explained[pair]} == failing
        assert bool(failing) == bool(pool.unfair)
        failures, envies = failures + len(failing), envies + len(explained)
    assert envies > failures > 10


@pytest.mark.parametrize("shown_max", [2, 5])
@pytest.mark.parametrize("kind", unruly.KINDS)
def test_an_overview_kept_current_agrees_with_the_explanations(kind, shown_max, monkeypatch):
    monkeypatch.setattr("streamfair.views.overview.AGENTS_SHOWN_MAX", shown_max)
    kept = None
    for number, (pool, _, _) in enumerate(unruly.play(kind, 500, seed=shown_max)):
        kept = kept or Overview(pool)
        if number % 3 == 2:
            continue
        shown = kept.read(worst_first=True)
        assert [one["item"] for one in shown["line"]] == pool.waiting()[:12]
        assert bool(shown["unfair_why"]) == bool(pool.unfair)
        for row in shown["shares"]:
            explained = explain(pool, row["agent"])
            assert {**row, "items": 0} == {"items": 0} | {
                k: explained[k] for k in row if k != "items"
            }
        for agent, cells in zip(shown["names"], shown["envy"] or (), strict=False):
            envied = {envy["agent"] for envy in explain(pool, agent)["envies"]}
            assert [(cell or 0) > 0 for cell in cells] == [one in envied for one in shown["names"]]


@pytest.mark.parametrize("kind", unruly.KINDS)
def test_an_items_explanation_accounts_for_every_agent(kind):
    obstacles = set()
    for pool, _, _ in unruly.play(kind, 200):
        for name, item in pool.inventory.numbers.items():
            explained = explain_item(pool, name)
            groups = {obstacle: group["agents"] for obstacle, group in explained["others"].items()}
            everyone = [
                agent for agents in [explained["holders"], *groups.values()] for agent in agents
            ]
            assert sorted(everyone) == sorted(pool.board.seats)
            assert sorted(map(pool.board.seats.get, groups.get("able", ()))) == pool.board.able(
                item
            )
            assert bool(explained["why"]) == (name in pool.waiting())
            obstacles |= groups.keys()
    assert len(obstacles) == 6


def test_an_item_is_told_in_words():
    agents = {"ana": {"skills": ["es"], "capacity": 1}, "bo": {"skills": ["es"], "paused": True}}
    pool = Pool(["ana", "bo", "cy", "di", "eli"], rules={"agents": agents})
    pool.add("x", 1, rules={"copies": 2, "needs": ["es"], "except": ["eli"]})
    pool.add("y", {"cy": 9, "di": 1, "eli": 2}, rules={"pinned": True})
    assert pool.explain_item("x")["text"] == [
        "x is held by ana in default at seq 2.",
        "It waits for 1 of its 2 copies, at place 1 in the queue.",
        "Nobody is able to take it: bo is paused; cy and di lack the skill es; "
        "eli is in its 'except'.",
    ]
    assert pool.explain_item("y")["text"][1:] == [
        "It is pinned to cy.",
        "eli and di could also hold it.",
        "Of the rest, ana is full; bo is paused.",
    ]
    assert "ana is full" in text(pool.explain("ana"))
    assert "bo is paused" in text(pool.explain("bo"))
    assert "envies" not in text(pool.explain("bo"))


def test_an_agent_that_joined_again_without_values_is_told_so_until_it_has_some():
    engine = Engine()
    for event in (Path(__file__).parents[1] / "cases/rejoin.jsonl").read_bytes().splitlines():
        pool, _ = engine.apply(event)
    said = text(explain(pool, "n3"))
    assert all(words in said for words in ("n3 values nothing", "'update'", "'merge'", "'paused'"))
    assert "envies nobody" not in said

    engine.apply(b'{"type":"update","item":"s0","values":{"n3":1},"merge":true}')

    assert [explain(pool, node)["values_nothing"] for node in ("n2", "n3")] == [True, False]


def test_a_share_is_not_told_where_goods_and_chores_make_it_negative():
    pool = Pool(["ana", "bo"], rules={"chores": True})
    pool.add("gift", 1, rules={"pinned": ["ana"]})
    pool.add("dishes", -3, rules={"pinned": ["bo"]})
    assert pool.explain("ana")["text"][1] == "To ana that is worth 1."


def test_on_rota_an_agent_is_told_its_account():
    desk = Pool(["ana", "bo", "cy"], "rota")
    for item, size in [("T1", 30), ("T2", 10), ("T3", 10), ("T4", 20)]:
        desk.add(item, size)
    desk.remove("T2")
    explained = desk.explain("bo")
    assert [explained[field] for field in ("due", "received", "given", "open")] == [
        "23.333333333",
        "30",
        2,
        1,
    ]
    assert explained["text"] == [
        "bo holds 1 open item in default at seq 5: T4",
        "In all it has received 2 items with a total size of 30. "
        "It is due 23.33, so it is 6.67 ahead.",
    ]


def test_a_name_that_is_nearly_right_gets_the_right_one():
    pool = Pool(["José", "bo"])
    pool.add("Paper 1", 1)
    pool.add("gone", 1)
    pool.remove("gone")
    pool.leave("bo")
    for ask, name, words in [
        (pool.explain, unicodedata.normalize("NFD", "José"), "another Unicode form"),
        (pool.explain, "josé ", "did you mean 'José'"),
        (pool.explain, "bo", "has left"),
        (pool.explain_item, "paper1", "did you mean 'Paper 1'"),
        (pool.explain_item, "gone", "was removed"),
    ]:
        with pytest.raises(NotFound, match=words):
            ask(name)


def test_among_many_agents_the_worst_off_are_found_wherever_they_sit():
    pool = Watched(3000, "rota")
    pool.send({"item": "x", "value": 4, "rules": {"only": ["a2998", "a2999"]}})
    pool.send({"item": "y", "rules": {"only": ["a5", "a6"]}})
    shares = Overview(pool.pool).read(worst_first=True)["shares"]
    assert [one["agent"] for one in shares[:2]] == ["a2999", "a6"]
    assert len(shares) == AGENTS_SHOWN_MAX
    assert len(json.dumps(explain_item(pool.pool, "x"))) < 2000
    assert search(pool.pool, "A299")["agents"][:2] == ["a299", "a2990"]


@pytest.mark.parametrize(("value", "worst"), [(1, "a2"), (-1, "a1")])
def test_the_worst_off_has_the_fewest_goods_or_the_most_chores(value, worst):
    pool = Watched(2, rules={"chores": True})
    for item in "xy":
        pool.send({"item": item, "value": value, "rules": {"pinned": ["a1"]}})
    shown = Overview(pool.pool).read(worst_first=True)
    assert shown["shares"][0]["agent"] == worst
    assert shown["unfair_why"].endswith("In the way: 2 of a1's 2 items are pinned.")
