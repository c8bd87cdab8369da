"""Simulated shards as chores: how many copies move when nodes come, go and restart.

The counts are the same on every machine, and tests/allocators/test_shards.py holds them too.
"""

import json
from collections import Counter
from random import Random

from streamfair.engine import Engine

SHARDS, COPIES, NODES = 3000, 3, 12


class Cluster:
    def __init__(self, seed=0, **rules):
        self._engine, self._random, self.sizes = Engine(), Random(seed), {}
        self.nodes = [f"n{number}" for number in range(NODES)]
        self.send(type="open", agents=self.nodes, rules={"chores": True, **rules})
        for _ in range(SHARDS):
            self.add()

    def send(self, **event):
        """Return how many copies moved."""
        self.pool, records = self._engine.apply(json.dumps(event).encode())
        entries = (entry for record in records for entry in json.loads(record)["changes"])
        return sum(None not in entry.values() for entry in entries)

    def add(self):
        shard = f"s{len(self.sizes)}"
        return self.send(item=shard, value=self._new_size(shard), rules={"copies": COPIES})

    def resize(self):
        shard = self._random.choice(list(self.sizes))
        return self.send(type="update", item=shard, value=self._new_size(shard))

    def restart(self, node):
        pause = [{"paused": True}, {"paused": False}]
        return sum(self.send(type="update", agent=node, rules=rules) for rules in pause)

    def counts(self):
        return Counter(node for nodes in self.pool.holders().values() for node in nodes)

    def loads(self):
        loads = Counter()
        for shard, nodes in self.pool.holders().items():
            loads.update(dict.fromkeys(nodes, self.sizes[shard]))
        return loads

    def _new_size(self, shard):
        """Pareto's law with an index of 1.33, from roots that every platform takes alike."""
        root = (1 / (1 - self._random.random())) ** 0.5
        self.sizes[shard] = round(1000 * root * root**0.5)
        return -self.sizes[shard]


def main():
    cluster = Cluster()
    print(f"Placing {SHARDS * COPIES:,} copies: {cluster.pool.moves} moves")
    moves = cluster.send(type="join", agent="new")
    print(f"A join: {moves} moves; a share is {SHARDS * COPIES // (NODES + 1)} copies")
    held = cluster.counts()["n0"]
    print(f"A leave: {cluster.send(type='leave', agent='n0')} moves; the node held {held}")
    print(f"A rolling restart: {sum(map(cluster.restart, cluster.nodes[1:]))} moves")
    print(f"1,000 new sizes: {sum(cluster.resize() for _ in range(1000))} moves")
    cluster = Cluster(moves_max=20)
    moves = [cluster.send(type="join", agent="new")]
    while cluster.pool.unfair:
        moves.append(cluster.add())
    print(f"A join with moves_max 20: {sum(moves)} moves, fair after {len(moves)} events")


if __name__ == "__main__":
    main()
