"""Simulated shards as chores: 3,000 of heavy-tailed size, with 3 copies, on 12 nodes."""

from collections import Counter

import pytest

from tests.benchmarks.shards import COPIES, NODES, SHARDS, Cluster


def assert_fair(cluster):
    """No node's load is above another's by more than its largest shard."""
    loads, largest = cluster.loads(), Counter()
    for shard, nodes in cluster.pool.holders().items():
        assert len(set(nodes)) == COPIES
        largest |= dict.fromkeys(nodes, cluster.sizes[shard])
    assert all(loads[node] - largest[node] <= min(loads.values()) for node in loads)
    assert loads.keys() == cluster.pool.board.seats.keys()
    assert cluster.pool.unfair is None


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_nodes_come_go_and_restart_and_sizes_change(seed):
    cluster = Cluster(seed)
    assert cluster.pool.moves == 0
    assert 0 < cluster.send(type="join", agent="new") <= 1.25 * SHARDS * COPIES / (NODES + 1)
    assert_fair(cluster)
    held = cluster.counts()["n0"]
    assert held <= cluster.send(type="leave", agent="n0") <= 1.1 * held
    assert_fair(cluster)
    assert sum(map(cluster.restart, cluster.nodes[1:])) == 0
    assert sum(cluster.resize() for _ in range(200)) < 100
    assert_fair(cluster)


def test_moves_max_spreads_a_join_over_later_events():
    cluster = Cluster(moves_max=20)
    moves = [cluster.send(type="join", agent="new")]
    while cluster.pool.unfair and len(moves) < 100:
        moves.append(cluster.add())
    assert max(moves) == 20 < sum(moves) <= 1.25 * SHARDS * COPIES / (NODES + 1)
    assert_fair(cluster)


def test_a_node_shares_shards_with_every_other_and_is_first_for_some():
    holders = Cluster().pool.holders().values()
    assert len({nodes[0] for nodes in holders}) == NODES
    peers = Counter(node for nodes in holders if "n0" in nodes for node in nodes)
    assert len(peers) == NODES
    assert min(peers.values()) > peers["n0"] / 20
