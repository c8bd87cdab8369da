"""Seeded streams of all events and rules. `play` checks the rules, restores and recovery."""

from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import chain
from math import prod
from random import Random

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from streamfair.allocators.steady import repair, repair_trades
from streamfair.allocators.steady.ledger import lists
from streamfair.allocators.steady.ledger.ledger import Ledger
from streamfair.allocators.steady.search import search_exhaustively
from tests.support.ruled import PROMISED, Kind, any_kind, play, zoned_kind


def assert_truthful(model, change):
    """`unfair` is there if and only if the pool is not EF1, and names the largest envy."""
    envies = list(model.violations())
    assert ("unfair" in change) == bool(envies)
    if envies:
        said = change["unfair"]
        assert (said["agent"], said["envies"], int(said["by"])) in envies
        assert int(said["by"]) == max(amount for _, _, amount in envies)


@pytest.mark.slow
def test_no_rule_is_broken_and_unfair_is_true_both_ways():
    seen = Counter()
    for seed in range(60):
        random = Random(seed)
        for model, event, change in play(random, any_kind(random), events=50):
            assert_truthful(model, change)
            seen.update([event["type"], *change.keys() & {"unfair", "waiting", "why"}])
    assert len(seen) == 12
    assert min(seen.values()) > 20


@pytest.mark.slow
def test_rota_keeps_the_rules_and_moves_nothing():
    for seed in range(40):
        random = Random(seed)
        kind = any_kind(random, allocator="rota", signs=(1,))
        for _, event, change in play(random, kind, events=60):
            moved = [entry for entry in change["changes"] if entry["from"] and entry["to"]]
            assert not moved or event["type"] in ("update", "leave")
            assert "unfair" not in change


@pytest.mark.parametrize("allocator", ["steady", "rota"])
@pytest.mark.slow
def test_zones_and_groups_hold_while_they_change(allocator, monkeypatch):
    monkeypatch.setattr(repair, "search_exhaustively", partial(search_exhaustively, steps_max=60))
    seen = Counter()
    for seed in range(14):
        random, zones = Random(seed), None
        fixed = {"signs": (1,)} if allocator == "rota" else {}
        for model, event, change in play(
            random, zoned_kind(random, allocator=allocator, **fixed), 45
        ):
            if allocator == "steady":
                assert_truthful(model, change)
            before, zones = zones, len(set(map(model.zone, model.agents)))
            if event["type"] in ("join", "leave") and before not in (None, zones):
                seen[event["type"]] += 1
            if event["type"] == "update":
                seen.update(event.get("rules", {}).keys() & {"zone", "group", "per_group"})
    assert seen.keys() == {"join", "leave", "zone", "group", "per_group"}
    assert min(seen.values()) > 3


def most_copies(model):
    """A maximum flow through item, (item, zone), (agent, group) and agent. Nobody is paused."""
    edges = {}
    for item in model.items:
        edges["source", ("item", item)] = model.copies(item)
        for agent in filter(partial(model.may_hold, item), model.agents):
            zone, group = model.zone(agent), model.group(item)
            empty = {item: []}
            edges[("item", item), ("zone", item, zone)] = model.zone_room(item, zone, empty)
            edges[("zone", item, zone), ("group", agent, group)] = 1
            edges[("group", agent, group), ("agent", agent)] = model.group_room(group, agent, empty)
            edges[("agent", agent), "sink"] = model.room(agent, empty)
    nodes = list(dict.fromkeys(["source", "sink", *chain(*edges)]))
    ends = np.array([[nodes.index(edge[end]) for edge in edges] for end in (0, 1)], "int32")
    graph = csr_array(([*edges.values()], ends), shape=(len(nodes), len(nodes)), dtype="int32")
    return maximum_flow(graph, 0, 1).flow_value


def test_with_zones_and_groups_tiny_pools_place_what_a_maximum_flow_does():
    compared = 0
    for seed in range(40):
        random = Random(seed)
        kind = zoned_kind(random, pins=False, moves_max=0, agents_max=4, items_max=6)
        for model, _, _ in play(random, kind, events=20):
            paused = any(rules["paused"] for rules in model.agents.values())
            if model.waiting and not paused and model.is_within_limits(model.holders):
                assert sum(map(len, model.holders.values())) == most_copies(model)
                compared += 1
    assert compared > 150


@pytest.mark.parametrize("repairs", [True, False], ids=["", "by the deal alone"])
@pytest.mark.parametrize("kind", PROMISED.values(), ids=PROMISED)
@pytest.mark.slow
def test_the_promised_pools_are_never_unfair(kind, repairs, monkeypatch):
    if not repairs:
        monkeypatch.setattr(repair_trades, "TRIED_MAX", 0)
        monkeypatch.setattr(repair, "BULK_MOVES_MAX", 0)
        monkeypatch.setattr(repair, "LEVELLINGS_MAX", 0)
    deals = 0
    for seed in range(12):
        for model, _, change in play(Random(seed), kind, events=50):
            assert "unfair" not in change
            assert not any(model.violations())
            deals += "dealt again" in change.get("why", "")
    assert repairs or deals


@pytest.mark.slow
def test_tiny_pools_place_all_that_can_be_and_are_seldom_unfair_without_need():
    avoidable = possible = 0
    for seed in range(150):
        random = Random(seed)
        kind = any_kind(random, pins=False, moves_max=None, agents_max=3, items_max=4)
        for model, _, change in play(random, kind, events=14):
            placed = sum(map(len, model.holders.values()))
            sizes = {item: range(model.copies(item) + 1) for item in model.items}
            if model.waiting:
                every = model.allocations(sizes.get)
                assert placed == max(sum(map(len, one.values())) for one in every)
            if "unfair" in change:
                same_copies = model.allocations(lambda item: [len(model.holders[item])])  # noqa: B023
                fair = any(not any(model.violations(one)) for one in same_copies)
                avoidable, possible = avoidable + fair, possible + fair
            else:
                possible += prod(map(len, sizes.values())) > 4
    assert possible > 800
    assert avoidable < possible / 100


def test_moves_max_bounds_the_moves_for_fairness():
    most = 0
    for seed in range(15):
        for _, event, change in play(Random(seed), Kind(weights=True, moves_max=2), events=50):
            if event["type"] not in ("leave", "improve"):
                moved = sum(None not in entry.values() for entry in change["changes"])
                most = max(most, moved)
    assert most == 2


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_every_layout_decides_alike(seed, monkeypatch):
    def changes(layout):
        def chosen(ledger):
            unfit = ledger._too_large or not ledger.board.agents
            return "lists" if layout == "dense" and unfit else layout

        monkeypatch.setattr(Ledger, "_kind_of_layout", chosen)
        random = Random(seed)
        kind = any_kind(random, agents_max=9, items_max=40)
        kind = replace(Kind(), weights=seed % 2, items_max=60) if seed < 4 else kind
        return [change for _, _, change in play(random, kind, events=60)]

    monkeypatch.setattr(lists, "_HEADROOM_EVERY", 1)
    assert changes("lists") == changes("sparse") == changes("dense")
