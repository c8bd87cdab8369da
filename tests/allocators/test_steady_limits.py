"""`steady` under zones and group limits, and in pools that the rules keep unfair."""

import json
from collections import Counter
from pathlib import Path
from random import Random

import pytest

from streamfair.allocators.steady import levelling, search
from streamfair.engine import Engine

CASES = Path(__file__).parents[1] / "cases"


class Cluster:
    """A pool with copies. Its agents are in the zone that their name begins with, if `zoned`."""

    def __init__(self, agents, zoned=True, **rules):
        self.engine, self.sizes = Engine(), {}
        if zoned:
            rules["agents"] = {agent: {"zone": agent[0]} for agent in agents}
        self.send(type="open", agents=agents, rules=rules)

    def send(self, **event):
        """Return the moves, as item, giver and taker."""
        self.pool, records = self.engine.apply(json.dumps(event).encode())
        entries = (entry for record in records for entry in json.loads(record)["changes"])
        return [(one["item"], one["from"], one["to"]) for one in entries if all(one.values())]

    def add(self, item, value, **rules):
        self.sizes[item] = abs(value)
        return self.send(item=item, value=value, rules=rules)

    def assert_level(self, zones):
        """In each zone, no load is above another by more than its own largest item."""
        loads, largest = Counter(), Counter()
        for item, holders in self.pool.holders().items():
            loads.update(dict.fromkeys(holders, self.sizes[item]))
            largest |= dict.fromkeys(holders, self.sizes[item])
        for zone in zones:
            nodes = [node for node in self.pool.board.seats if node[0] == zone]
            assert max(loads[one] - largest[one] for one in nodes) <= min(map(loads.get, nodes))


@pytest.fixture
def searches(monkeypatch):
    """Grows whenever trades are listed or a levelling begins."""
    calls = []
    for module, name in [(search, "RepairTrades"), (levelling.Levelling, "run")]:

        def counted(*given, real=getattr(module, name), **named):  # noqa: B008
            calls.append(real)
            return real(*given, **named)

        monkeypatch.setattr(module, name, counted)
    return calls


def test_three_equal_zones_get_a_copy_each_and_their_nodes_end_level():
    opening, *shards = map(json.loads, (CASES / "zones.jsonl").read_text().splitlines())
    cluster = Cluster(opening["agents"], chores=True)
    for shard in shards:
        cluster.add(shard["item"], shard["value"], **shard["rules"])
    assert len(cluster.pool.holders()) == 30
    for holders in cluster.pool.holders().values():
        assert sorted(node[0] for node in holders) == ["a", "b", "c"]
    cluster.assert_level("abc")
    assert not cluster.pool.unfair


@pytest.mark.parametrize("sign", [1, -1], ids=["goods", "chores"])
def test_unequal_zones_are_level_within_and_neither_churn_nor_search(sign, searches):
    cluster, random = Cluster(["a1", "b1", "b2", "c1", "c2", "c3", "c4"], chores=True), Random(0)
    for number in range(90):
        if number == 10:
            searches.clear()
        assert not cluster.add(f"s{number}", sign * random.randint(1, 100), copies=3)
    assert cluster.pool.unfair
    assert not searches
    cluster.assert_level("bc")
    moves = cluster.send(type="join", agent="c5", rules={"zone": "c"})
    assert 0 < len(moves) <= 90 / 5
    assert {(giver[0], taker) for _, giver, taker in moves} == {("c", "c5")}
    for node in ["a1", "b1", "c1"]:
        assert not cluster.send(type="update", agent=node, rules={"paused": True})
        assert not cluster.send(type="update", agent=node, rules={"paused": False})
    for number in range(20):
        assert len(cluster.send(type="remove", item=f"s{number}")) <= 3
        cluster.assert_level("bc")


def test_an_unfair_pool_decides_alike_whether_or_not_it_was_rebuilt():
    nodes, random = ["a1", "b1", "c1", "c2", "c3", "c4"], Random(0)
    cluster, twin = (Cluster(nodes, chores=True) for _ in range(2))
    events = [
        {"item": f"s{number}", "value": -random.randint(1, 100), "rules": {"copies": 2}}
        for number in range(60)
    ]
    events += [{"type": "join", "agent": "c5", "rules": {"zone": "c"}}]
    events += [{"type": "remove", "item": f"s{number}"} for number in range(20)]
    for event in events:
        twin.pool.forget()
        assert cluster.send(**event) == twin.send(**event)
    assert cluster.pool.holders() == twin.pool.holders()
    assert cluster.pool.unfair
    assert cluster.pool.moves > 10


def test_agents_at_their_limit_mend_envy_by_a_swap_within_a_group():
    cluster = Cluster(["ana", "bo"], zoned=False, per_group=1)
    for day in range(20):  # more than the exhaustive search takes on
        cluster.add(f"good{day}", 9, group=f"day{day}", held_by=["ana"])
        cluster.add(f"poor{day}", 1, group=f"day{day}", held_by=["bo"])
    moves = cluster.send(type="improve", moves=100, envy_only=True)
    assert not cluster.pool.unfair
    assert len(moves) == 20
    assert set(Counter(item[4:] for item, _, _ in moves).values()) == {2}


def test_improve_moves_copies_apart_within_its_budget():
    def together():
        holders = cluster.pool.holders().values()
        return sum(len({node[0] for node in nodes}) == 1 for nodes in holders)

    cluster = Cluster(["a1", "a2", "b1", "b2"], chores=True)
    for number, zone in enumerate("ababab"):
        cluster.add(f"s{number}", -1, copies=2, held_by=[f"{zone}1", f"{zone}2"])
    assert together() == 6
    assert len(cluster.send(type="improve", moves=2)) == 2
    assert together() == 4
    assert len(cluster.send(type="improve", moves=100)) == 4
    assert together() == 0
    assert not cluster.pool.unfair


def test_improve_swaps_with_a_full_agent_to_bring_a_group_within_its_limit():
    cluster = Cluster(["ana", "bo"], zoned=False, per_group=1, capacity=2)
    for item, holder in [("m1", "ana"), ("m2", "ana"), ("t1", "bo"), ("w1", "bo")]:
        cluster.add(item, 1, group=item[0], held_by=[holder])
    assert not cluster.send(type="improve", moves=1)
    assert len(cluster.send(type="improve", moves=2)) == 2
    assert cluster.pool.owner("m1") != cluster.pool.owner("m2")


def pinned_pool():
    cluster = Cluster([f"p{number}" for number in range(9)] + ["rich"], zoned=False)
    for number in range(5):
        cluster.add(f"heavy{number}", 1000, pinned=["rich"])
    return cluster


def test_a_pool_that_pins_keep_unfair_searches_only_once_a_pin_is_lifted(searches):
    cluster = pinned_pool()
    searches.clear()
    for number in range(45):
        assert not cluster.add(f"g{number}", 1)
    assert cluster.pool.unfair
    assert not searches
    moves = cluster.send(type="update", item="heavy2", rules={"pinned": False})
    assert ("heavy2", "rich") in [move[:2] for move in moves]


def test_envy_that_pins_have_fixed_does_not_hide_the_envy_that_can_be_mended():
    cluster = pinned_pool()
    for number in range(45):
        cluster.add(f"g{number}", 1)
    for item in [item for item, owner in cluster.pool.owners().items() if owner == "p0"]:
        cluster.send(type="remove", item=item)
        cluster.assert_level("p")
