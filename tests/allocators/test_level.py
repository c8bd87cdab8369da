"""What an operator expects of `level`, on simulated clusters and on small cases."""

import json
from collections import Counter
from itertools import combinations
from pathlib import Path
from random import Random

import pytest

from streamfair.allocators.level.loads import Loads
from streamfair.allocators.level.plan import Plan
from tests.benchmarks.shards import Levelled, topics

CASES = Path(__file__).parent.parent / "cases"


def few_topics(seed=0, **shape):
    return topics(Random(seed), **{"count": 20, "shards_max": 20} | shape)


def shards(count, size=10, prefix="s", **rules):
    return [{"item": f"{prefix}{at}", "value": size, "rules": rules} for at in range(count)]


def levelled(*arguments, **rules):
    cluster = Levelled(*arguments, **rules)
    cluster.improve()
    return cluster


def assert_level(cluster, by_zone=False):
    off = cluster.distances(by_zone)
    assert max(off["copies"], off["group"], off["leaders"]) < 1, off
    assert off["size"] <= 0.05, off
    assert cluster.pool.unfair is None
    assert not cluster.improve()
    assert "leaders" not in cluster.change


def assert_cheap_join_and_leave(cluster, zone, by_zone):
    moves = cluster.join("new", zone)
    assert cluster.bytes_of(moves) <= 1.25 * cluster.tallies()["size"]["new"]
    assert_level(cluster, by_zone)
    leaver = next(iter(cluster.zones))
    own = cluster.tallies()["size"][leaver]
    assert cluster.bytes_of(cluster.leave(leaver)) <= 1.25 * own
    assert_level(cluster, by_zone)


# The figures of the trial, and other shapes of cluster.


def test_twelve_nodes_and_sixty_topics():
    cluster = levelled((4, 4, 4), topics(Random(4)))
    assert_level(cluster)
    assert_cheap_join_and_leave(cluster, "a", by_zone=True)


@pytest.mark.parametrize("order", ["shuffled", "smallest first", "largest first"])
def test_any_order_of_arrival(order):
    arrivals = sorted(few_topics(1), key=lambda event: event["value"], reverse="largest" in order)
    if order == "shuffled":
        Random(0).shuffle(arrivals)
    cluster = levelled((4, 4, 4), arrivals)
    assert_level(cluster)
    assert_cheap_join_and_leave(cluster, "a", by_zone=True)


SHAPES = {
    "no zones": (8, few_topics(2), None),
    "weights": (8, few_topics(3), {"n1": 2, "n2": 2, "n3": 1.5}),
    "weights in zones": ((3, 3, 3), few_topics(3), {"a1": 2, "b1": 3}),
    "unequal zones": ((5, 3, 2), few_topics(5), None),
    "fewer copies than zones": ((3, 3, 3), few_topics(6, copies=(2,)), None),
    "one zone of most nodes": ((6, 2, 2), few_topics(6, copies=(2,)), None),
    "mixed copies": ((3, 3, 3), few_topics(7, copies=(1, 2, 3)), None),
    "one-shard indices": (8, few_topics(3, count=300, shards_max=1, copies=(2,)), None),
    "mostly empty": (6, few_topics(8) + shards(300, size=0, copies=3, group="idle"), None),
}
DECIDED_BY_ZONES = {"weights in zones", "unequal zones", "one zone of most nodes"}


@pytest.mark.parametrize("shape", SHAPES)
def test_other_shapes(shape):
    zones, arrivals, weights = SHAPES[shape]
    cluster, zoned = levelled(zones, arrivals, weights), not isinstance(zones, int)
    assert_level(cluster, shape in DECIDED_BY_ZONES)
    by_zone = shape in DECIDED_BY_ZONES or shape == "mixed copies"
    assert_cheap_join_and_leave(cluster, "a" if zoned else None, by_zone)


def skewed(**rules):
    cluster, random = Levelled((3, 3, 3), **rules), Random(0)
    for event in few_topics():
        holders = [f"{zone}{random.choice([0, 0, 0, 1])}" for zone in "abc"]
        assert not cluster.send(**event | {"rules": {**event["rules"], "held_by": holders}})
        assert cluster.change["leaders"] == {event["item"]: holders[0]}
    return cluster


def test_a_skewed_start_stays_until_improve_which_keeps_to_its_moves():
    cluster = skewed()
    assert cluster.pool.unfair
    assert [len(cluster.improve(moves)) for moves in (0, 1, 25)] == [0, 1, 25]
    cluster.send(type="improve", moves=10**6, envy_only=True)
    assert_level(cluster)


def test_later_events_make_the_moves_that_moves_max_held_back():
    cluster = levelled((3, 3, 3), few_topics(), moves_max=5)
    moves = [len(cluster.join("new", "a"))]
    assert cluster.change["unfair"]["envies"] == "new"
    moves += [len(cluster.send(**event)) for event in shards(30, copies=3)]
    assert moves[:5] == [5] * 5
    assert max(moves) == 5
    assert cluster.pool.unfair is None
    assert cluster.distances(by_zone=True)["copies"] <= 2
    held = cluster.tallies()["copies"]["a0"]
    assert held <= len(cluster.leave("a0")) <= held + 5
    assert not cluster.pool.waiting()


def test_a_lost_zone_and_its_return():
    cluster = levelled((3, 3, 3), few_topics())
    for node in ("c0", "c1", "c2"):
        cluster.leave(node)
    assert not cluster.pool.waiting()
    assert_level(cluster)
    for node in ("c0", "c1", "c2"):
        cluster.join(node, "c")
    assert all(len({node[0] for node in held}) == 3 for held in cluster.pool.holders().values())
    assert_level(cluster)


def test_one_giant_shard_stays_put_and_the_other_nodes_are_level():
    cluster = levelled(6, few_topics(copies=(1,)))
    giant = sum(cluster.sizes.values())
    assert not cluster.send(item="giant", value=giant)
    assert cluster.pool.unfair is None
    host = cluster.pool.owner("giant")
    assert "giant" not in {item for item, _, _ in cluster.improve() + cluster.join("new")}
    others = [size for node, size in cluster.tallies()["size"].items() if node != host]
    assert max(others) - min(others) <= 0.05 * 2 * giant / 7
    assert cluster.distances()["copies"] < 1
    assert not cluster.improve()


def test_replicas_spread_over_every_pair_of_nodes():
    for arrivals in (shards(300, copies=3), few_topics(count=30)):
        holders = Levelled((3, 3, 3), arrivals).pool.holders().values()
        pairs = Counter(pair for held in holders for pair in combinations(sorted(held), 2))
        assert len(pairs) == 27
        assert max(pairs.values()) < 2 * len(holders) / 9


# Events that should move little or nothing.


def test_arrivals_keep_the_leaders_level_and_rarely_change_another():
    cluster, changed = Levelled((3, 3, 3)), 0
    for event in (arrivals := few_topics()):
        cluster.send(**event)
        changed += len(cluster.change["leaders"]) - 1
        led = Counter(cluster.pool.owners().values())
        assert max(led.values()) - min(led[node] for node in cluster.zones) <= 1
    assert changed < len(arrivals) / 8


def test_a_rolling_restart_moves_nothing_and_changes_no_leader():
    cluster = levelled((4, 3, 3), few_topics())
    before = cluster.pool.holders()
    for node in cluster.zones:
        for paused in (True, False):
            cluster.send(type="update", agent=node, rules={"paused": paused})
            assert cluster.pool.holders() == before
            assert cluster.pool.unfair is None


def test_a_paused_node_gets_nothing_and_has_no_share():
    cluster = Levelled(3, shards(6))
    cluster.send(type="update", agent="n0", rules={"paused": True})
    for event in shards(10, prefix="later"):
        assert not cluster.send(**event)
    assert not cluster.improve()
    assert cluster.tallies()["copies"] == {"n0": 2, "n1": 7, "n2": 7}
    assert Loads(cluster.pool.board).shares([0, 0, 0]) == {1: (7, 70, 0), 2: (7, 70, 0)}


@pytest.mark.parametrize("swinging", [1, 4])
@pytest.mark.parametrize("large", [30, 150])
def test_sizes_that_swing_move_no_shard_back_and_forth(swinging, large):
    arrivals = [{"item": f"s{at}", "value": 1 + at % 19} for at in range(160)]
    cluster = levelled(4, arrivals)
    chosen = [item for item, node in cluster.pool.owners().items() if node == "n0"][:swinging]
    moves = []
    for size in [large, 1] * 10:
        for item in chosen:
            moves += cluster.send(type="update", item=item, value=size)
    assert not {(item, taker, giver) for item, giver, taker in moves} & set(moves)


def test_a_node_whose_shards_grow_sheds_load():
    cluster = levelled(4, [{"item": f"s{at}", "value": 1 + at % 19} for at in range(160)])
    growing, moves = [item for item, node in cluster.pool.owners().items() if node == "n0"], []
    for item in growing:
        moves += cluster.send(type="update", item=item, value=cluster.sizes[item] + 5)
        assert cluster.pool.unfair is None
    assert 0 < cluster.bytes_of(moves) < 2 * 5 * len(growing)


def test_fewer_copies_are_dropped_where_there_are_most():
    cluster = levelled(6, shards(120, copies=3, group="t"))
    leaders = cluster.pool.owners()
    for item in leaders:
        assert not cluster.send(type="update", item=item, rules={"copies": 2})
    assert cluster.pool.owners() == leaders


# Rules.


def test_copies_beyond_a_limit_are_moved_apart():
    crowded = shards(4, copies=2, group="t", held_by=["a0", "a1"])
    cluster = Levelled((2, 2), crowded, per_group=2)
    assert len(cluster.improve()) == 4
    assert set(cluster.tallies()["t"].values()) == {2}
    assert all({node[0] for node in held} == {*"ab"} for held in cluster.pool.holders().values())


def test_sizes_are_traded_within_a_group_that_is_at_its_limit():
    arrivals = [
        {"item": f"{group}{node}", "value": size, "rules": {"group": group, "held_by": [node]}}
        for group in "tu"
        for node, size in [("n0", 30), ("n1", 10)]
    ]
    assert levelled(2, arrivals, per_group=1).tallies()["size"] == {"n0": 40, "n1": 40}


def test_a_small_node_is_filled_and_the_others_stay_level():
    cluster = levelled(4, few_topics(copies=(1,)))
    assert len(cluster.join("small", capacity=5)) <= 10
    counts = cluster.tallies()["copies"]
    assert counts.pop("small") == 5
    assert max(counts.values()) - min(counts.values()) <= 1
    assert not cluster.improve()


TIERS = [*shards(300, only=["n0", "n1", "n2"]), *shards(30, prefix="cold", only=["n3", "n4", "n5"])]


@pytest.mark.parametrize(
    "arrivals",
    [TIERS, shards(300, pinned=["n0"]) + shards(30, prefix="free")],
    ids=["only", "pins"],
)
def test_a_pool_that_the_rules_keep_unlevel_neither_churns_nor_searches(arrivals, monkeypatch):
    cluster, looks, may_go = levelled(6, arrivals), [], Plan.may_go
    monkeypatch.setattr(Plan, "may_go", lambda *args: looks.append(1) or may_go(*args))
    for at in range(40):
        assert not cluster.send(item=f"new{at}", value=10, rules=arrivals[-1]["rules"])
        assert cluster.pool.unfair
    assert len(looks) < 40 * 150


def test_a_tier_is_levelled_although_the_pool_never_is():
    cluster = levelled(6, TIERS)
    for item in [item for item, node in cluster.pool.owners().items() if node == "n3"]:
        cluster.send(type="remove", item=item)
    for event in shards(150, prefix="later", only=["n0", "n1", "n2"]):
        cluster.send(**event)
    counts = [cluster.tallies()["copies"][node] for node in ("n3", "n4", "n5")]
    assert max(counts) - min(counts) <= 2


def test_unfair_names_the_nodes_furthest_from_their_shares():
    cluster = Levelled(3, shards(4, pinned=["n1"]) + shards(1, prefix="x", pinned=["n2"]))
    assert cluster.pool.unfair == {"agent": "n1", "envies": "n0", "by": "40"}


# The cases in tests/cases.


def replayed(name):
    opening, *events = map(json.loads, (CASES / f"{name}.jsonl").read_text().splitlines())
    cluster = Levelled(dict.fromkeys(opening["agents"]), precision=1)
    for event in events:
        cluster.send(**event)
    return cluster.tallies()


def test_a_joiner_gets_its_share_of_both_count_and_size():
    tallies = replayed("count-and-size")
    assert list(tallies["copies"].values()) == [80] * 5
    sizes = list(tallies["size"].values())
    assert sizes == pytest.approx([sum(sizes) / 5] * 5, rel=0.05)


def test_improve_levels_mixed_sizes():
    assert list(replayed("mixed-sizes")["size"].values()) == pytest.approx([2420] * 5, rel=0.05)


def test_a_new_index_is_spread_although_it_is_empty():
    assert list(replayed("new-index")["today"].values()) == [2] * 5


def test_a_joiner_gets_its_share_of_the_leaders():
    assert sorted(replayed("leaders")["leaders"].values()) == [7, 7, 8, 8]
