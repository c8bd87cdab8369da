"""Seeded streams of all events and rules. `play` checks the rules, restores and recovery."""

from collections import Counter
from dataclasses import replace
from math import prod
from random import Random

import pytest

from streamfair.allocators.steady import repair, repair_trades
from streamfair.allocators.steady.ledger import lists
from streamfair.allocators.steady.ledger.ledger import Ledger
from tests.support.ruled import PROMISED, Kind, any_kind, play


def assert_truthful(model, change):
    """`unfair` is there if and only if the pool is not EF1, and names the largest envy."""
    envies = list(model.violations())
    assert ("unfair" in change) == bool(envies)
    if envies:
        said = change["unfair"]
        assert (said["agent"], said["envies"], int(said["by"])) in envies
        assert int(said["by"]) == max(amount for _, _, amount in envies)


def test_no_rule_is_broken_and_unfair_is_true_both_ways():
    seen = Counter()
    for seed in range(60):
        random = Random(seed)
        for model, event, change in play(random, any_kind(random), events=50):
            assert_truthful(model, change)
            seen.update([event["type"], *change.keys() & {"unfair", "waiting", "why"}])
    assert len(seen) == 12
    assert min(seen.values()) > 20


def test_rota_keeps_the_rules_and_moves_nothing():
    for seed in range(40):
        random = Random(seed)
        kind = any_kind(random, allocator="rota", signs=(1,))
        for _, event, change in play(random, kind, events=60):
            moved = [entry for entry in change["changes"] if entry["from"] and entry["to"]]
            assert not moved or event["type"] in ("update", "leave")
            assert "unfair" not in change


@pytest.mark.parametrize("repairs", [True, False], ids=["", "by the deal alone"])
@pytest.mark.parametrize("kind", PROMISED.values(), ids=PROMISED)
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
