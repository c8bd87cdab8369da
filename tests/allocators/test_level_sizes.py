"""`level` and bytes: the aim "size", budgets, `size_max`, the fullest node, and who leads."""

from collections import Counter

import pytest

from tests.benchmarks.shards import SKEWED, Levelled, improved
from tests.support.skewed import skewed

AIMS = "counts", "size"


def small(seed=0, **shape):
    return skewed(seed, **{"nodes": 9, "partitions": 150} | shape)


def held(node, *sizes, **rules):
    holders = node.split()
    rules |= {"held_by": holders, "copies": len(holders)}
    name = "".join(holders) + rules.get("group", "")
    return [
        {"item": f"{name}-{at}", "value": size, "rules": rules} for at, size in enumerate(sizes)
    ]


def sizes(cluster):
    return [cluster.tallies()["size"][node] for node in cluster.zones]


@pytest.mark.parametrize("shape", SKEWED)
def test_size_brings_every_node_within_tolerance_for_little_more_than_the_least(shape):
    start = small(partitions=250, **SKEWED[shape])
    cluster, moved = improved(start, aim="size")
    assert cluster.distances()["size"] <= 0.05
    assert start.least_bytes() <= moved <= 1.1 * start.least_bytes()
    assert not cluster.improve()
    assert max(sizes(improved(start, 12, aim="size")[0])) <= 1.05 * start.fullest_after_greedy(12)


def test_size_leaves_uneven_counts_alone():
    cluster = Levelled(2, held("n0", 20) + held("n1", *[1] * 20), aim="size")
    assert not cluster.improve()
    assert not cluster.send(item="new", value=0)
    assert cluster.pool.owner("new") == "n0"


def test_size_crowds_a_group_only_if_sizes_need_that():
    spread = held("n0", 10, group="t") + held("n1", 10, group="t")
    cluster = Levelled(2, spread + held("n0", 5, 5, 5, 5, group="u"), aim="size")
    assert {cluster.groups[item] for item, _, _ in cluster.improve()} == {"u"}
    cluster = Levelled(2, spread + held("n0", 20, pinned=True), aim="size")
    assert cluster.improve() == [("n0t-0", "n0", "n1")]


def test_size_swaps_where_no_single_move_helps():
    cluster = Levelled(2, held("n0", 60, 60) + held("n1", 40, 40), aim="size")
    assert len(cluster.improve()) == 2
    assert sizes(cluster) == [100, 100]


def test_size_moves_a_very_large_copy_before_small_ones_that_would_have_to_come_back():
    arrivals = held("n0", 80, 80, *[1] * 20) + held("n1", *[1] * 60) + held("n2", *[1] * 60)
    cluster = Levelled(3, arrivals, aim="size")
    assert cluster.bytes_of(cluster.improve()) == 80 + 35
    assert cluster.distances()["size"] <= 0.051


def test_with_size_a_leave_moves_the_leavers_copies_and_a_join_the_joiners():
    cluster, _ = improved(small(racks=0), aim="size")
    own = cluster.tallies()["size"]["1"]
    assert cluster.bytes_of(cluster.leave("1")) == own
    assert cluster.distances()["size"] <= 0.05
    assert cluster.bytes_of(cluster.join("new")) == cluster.tallies()["size"]["new"]
    assert cluster.distances()["size"] <= 0.05


def test_with_size_an_arrival_goes_to_the_lightest_node_that_its_group_allows():
    cluster = Levelled(3, held("n0", 9) + held("n1", 1, 1, 1) + held("n2", 5), aim="size")
    for at in range(3):
        cluster.send(item=f"t{at}", value=1, rules={"group": "t"})
    assert [cluster.pool.owner(f"t{at}") for at in range(3)] == ["n1", "n2", "n0"]


def test_size_relieves_a_node_that_is_over_its_capacity():
    cluster = Levelled(
        2, held("n0", 1, 1, 8) + held("n1", 10), aim="size", capacity=2, tolerance=0.2
    )
    assert [(cluster.sizes[item], to) for item, _, to in cluster.improve()] == [(1, "n1")]


@pytest.mark.parametrize("aim", AIMS)
@pytest.mark.parametrize("seed", range(2))
def test_the_fullest_node_never_grows_whatever_the_budget(aim, seed):
    start = small(seed, partitions=60, very_large=2, copies=2, skew=1)
    fullest, budget = max(start.loads().values()), round(start.share / 5)
    for allowance in {"moves": 1}, {"moves": 2}, {"moves": 7}, {"size": budget}, {"moves": 999}:
        cluster = Levelled(dict(start.racks), start.arrivals(), aim=aim)
        moves = cluster.send(type="improve", **allowance)
        assert len(moves) <= allowance.get("moves", 999)
        assert cluster.bytes_of(moves) <= budget or "size" not in allowance
        assert max(sizes(cluster)) <= fullest
    assert max(sizes(cluster)) < fullest


def test_groups_are_spread_between_nodes_that_are_equally_full():
    arrivals = held("n0", 5, 5, 5, 5, group="t") + held("n1", 5, 5, 5, 5, group="u")
    for moves in 3, 9:
        cluster = Levelled(2, arrivals)
        assert len(cluster.improve(moves)) == min(moves - 1, 4)
        assert sizes(cluster) == [20, 20]


@pytest.mark.parametrize("aim", AIMS)
def test_a_leavers_copies_keep_off_a_node_that_is_far_too_full(aim):
    others = [event for node in ("n1", "n2", "n3") for event in held(node, *[2] * 6)]
    cluster = Levelled(4, held("n0", 50, 50) + others, aim=aim, moves_max=0)
    assert {taker for _, _, taker in cluster.leave("n3")} == {"n1", "n2"}


def test_a_budget_in_bytes_lowers_the_fullest_nodes_together():
    arrivals = held("n0", *[1] * 100) + held("n1", *[1] * 96) + held("n2", 1)
    cluster = Levelled(4, arrivals, aim="size")
    cluster.send(type="improve", size=20)
    assert sizes(cluster)[:2] == [88, 88]


@pytest.mark.parametrize("aim", AIMS)
def test_size_max_binds_moves_and_the_other_nodes_share_the_rest(aim):
    cluster = Levelled(2, held("n0", *[2] * 55) + held("n1", *[2] * 55), aim=aim)
    cluster.join("small", size_max=20)
    assert sizes(cluster) == pytest.approx([100, 100, 20], rel=0.05)
    assert sizes(cluster)[2] <= 20
    assert not cluster.improve()


@pytest.mark.parametrize("aim", AIMS)
def test_a_node_that_grows_past_size_max_is_relieved_first(aim):
    arrivals = held("n0", 10, 3, 1) + held("n1", *[4] * 9) + held("n2", 1)
    cluster = Levelled(3, arrivals, aim=aim, moves_max=0)
    cluster.send(type="update", agent="n0", rules={"size_max": 12})
    assert cluster.send(type="improve", size=3) == [("n0-1", "n0", "n2")]
    cluster = Levelled(2, held("n0", 10, 3) + held("n1", 10), aim=aim, size_max=15)
    assert cluster.send(type="update", item="n0-0", value=13) == [("n0-1", "n0", "n1")]
    assert "past its 'size_max'" in cluster.change["why"]


def test_a_copy_that_fits_nowhere_waits_for_space():
    cluster = Levelled(2, held("n0", 8) + held("n1", 7), size_max=10)
    cluster.send(item="large", value=4)
    cluster.send(item="small", value=3)
    assert (cluster.pool.waiting(), cluster.pool.owner("small")) == (["large"], "n1")
    cluster.send(type="remove", item="n0-0")
    assert cluster.pool.owner("large") == "n0"


def test_a_node_that_does_not_lead_leads_only_what_it_alone_holds():
    cluster = Levelled(3, held("n0 n1 n2", *[1] * 12) + held("n0", 1))
    assert not cluster.send(type="update", agent="n0", rules={"leads": False})
    assert cluster.tallies()["leaders"] == {"n1": 6, "n2": 6}
    cluster.send(**held("n0 n2", 1)[0])
    assert cluster.change["leaders"] == {"n0n2-0": "n2"}
    cluster.send(type="update", agent="n0", rules={"leads": True})
    assert sorted(cluster.tallies()["leaders"].values()) == [4, 4, 5]


@pytest.mark.parametrize("aim", AIMS)
def test_leaders_are_levelled_by_bytes_too_and_few_change(aim):
    arrivals = held("n0 n1", 100, 100, *[1] * 8, group="t") + held("n1 n0", *[1] * 10, group="t")
    cluster, led = Levelled(2, arrivals, aim=aim), Counter()
    assert not cluster.improve(0)
    assert len(cluster.change["leaders"]) == 2
    for item, node in cluster.pool.owners().items():
        led[node] += cluster.sizes[item]
    assert led == {"n0": 109, "n1": 109}


def test_with_keep_leaders_a_new_holder_takes_the_place_of_the_old():
    cluster = Levelled(3, held("n0 n1", 1, 1, 1), keep_leaders=True, moves_max=0)
    cluster.improve(0)
    assert set(map(tuple, cluster.pool.holders().values())) == {("n0", "n1")}
    cluster.leave("n0")
    assert set(map(tuple, cluster.pool.holders().values())) == {("n2", "n1")}
