"""Simulated shards: what moves on `steady` and on `level`, and how `level`'s time grows.

The counts are the same on every machine, and the tests of both allocators hold them too.
"""

import gc
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path
from random import Random

from streamfair.engine import Engine
from streamfair.events import changes
from tests.benchmarks.measure import apart, peak_mb, report
from tests.support.clusters import description, log_dirs
from tests.support.skewed import GB, skewed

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


def topics(random, count=60, shards_max=50, copies=(3,)):
    """Arrivals whose sizes are heavy-tailed between topics, and within 30% inside each."""
    events = []
    for topic in range(count):
        root = (1 / (1 - random.random())) ** 0.5
        usual = 1000 * root * root**0.5
        rules = {"group": f"t{topic}", "copies": random.choice(copies)}
        for shard in range(random.randint(1, shards_max)):
            size = round(usual * random.uniform(0.7, 1.3))
            events.append({"item": f"t{topic}-{shard}", "value": size, "rules": rules})
    return events


class Levelled:
    """A pool on `level`, with its figures worked out from the events and the holders alone."""

    def __init__(self, zones=(4, 4, 4), arrivals=(), weights=None, precision=0, **rules):
        """`zones` has each zone's number of nodes, each node's zone, or just a number of nodes."""
        self._engine, self.sizes, self.groups = Engine(), {}, {}
        if isinstance(zones, int):
            self.zones = {f"n{number}": None for number in range(zones)}
        elif isinstance(zones, dict):
            self.zones = zones
        else:
            names = zip("abcdef", zones, strict=False)
            self.zones = {f"{zone}{at}": zone for zone, nodes in names for at in range(nodes)}
        self.weights = dict.fromkeys(self.zones, 1) | (weights or {})
        rules["agents"] = {node: {"zone": zone} for node, zone in self.zones.items()}
        opening = {"type": "open", "allocator": "level", "precision": precision, "rules": rules}
        self.send(**opening, agents=list(self.zones), weights=self.weights)
        for event in arrivals:
            self.send(**event)

    def send(self, **event):
        """Return the moves, as item, giver and taker. `change` has the rest."""
        if "value" in event:
            self.sizes[event["item"]] = event["value"]
        if "group" in event.get("rules", ()):
            self.groups[event["item"]] = event["rules"]["group"]
        self.pool, records = self._engine.apply(json.dumps(event).encode())
        self.change = changes.join(list(map(json.loads, records))) if records else {"changes": []}
        entries = (tuple(entry.values()) for entry in self.change["changes"])
        return [entry for entry in entries if None not in entry]

    def join(self, node, zone=None, weight=1, **rules):
        self.zones[node], self.weights[node] = zone, weight
        return self.send(type="join", agent=node, weight=weight, rules={"zone": zone, **rules})

    def leave(self, node):
        del self.zones[node], self.weights[node]
        return self.send(type="leave", agent=node)

    def improve(self, moves=10**6):
        return self.send(type="improve", moves=moves)

    def bytes_of(self, moves):
        return sum(self.sizes[item] for item, _, _ in moves)

    def tallies(self):
        """Counts by node: of `copies`, `size`, `leaders`, and of each group under its name."""
        tallies = defaultdict(Counter)
        for item, nodes in self.pool.holders().items():
            tallies["leaders"].update(nodes[:1] if len(nodes) > 1 else ())
            for node in nodes:
                tallies["copies"][node] += 1
                tallies["size"][node] += self.sizes[item]
                if item in self.groups:
                    tallies[self.groups[item]][node] += 1
        return tallies

    def distances(self, by_zone=False):
        """How far the worst node is from its share: in copies, or for `size` as a fraction."""
        zones = defaultdict(list)
        for node, zone in self.zones.items():
            zones[zone if by_zone else None].append(node)
        worst = dict.fromkeys(["copies", "group", "size", "leaders"], 0)
        for name, tally in self.tallies().items():
            for nodes in [self.zones] if name == "leaders" else zones.values():
                rate = sum(tally[one] for one in nodes) / sum(self.weights[one] for one in nodes)
                for node in nodes:
                    share, kind = rate * self.weights[node], name if name in worst else "group"
                    off = abs(tally[node] - share) / (share or 1 if name == "size" else 1)
                    worst[kind] = max(worst[kind], off)
        return worst


def steady_moves():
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


def level_moves(seeds=5):
    offs, joins, leaves = [], [], []
    for seed in range(seeds):
        cluster = Levelled((4, 4, 4), topics(Random(seed)))
        cluster.improve()
        offs.append(cluster.distances())
        moves = cluster.join("new", "a")
        joins.append(cluster.bytes_of(moves) / cluster.tallies()["size"]["new"])
        offs.append(cluster.distances(by_zone=True))
        own = cluster.tallies()["size"]["a0"]
        leaves.append(cluster.bytes_of(cluster.leave("a0")) / own)
        offs.append(cluster.distances())
    for kind in ("copies", "group", "leaders"):
        report(f"Furthest from a share, {kind}", max(off[kind] for off in offs), at_most=1)
    report("Furthest from a share, size, %", 100 * max(off["size"] for off in offs), at_most=5)
    report("Bytes of a join over the joiner's", max(joins), at_most=1.25)
    report("Bytes of a leave over the leaver's", max(leaves), at_most=1.25)


SKEWED = {
    "3 racks": {},
    "no racks": {"racks": 0},
    "four very large partitions": {"very_large": 4},
    "the same, without racks": {"very_large": 4, "racks": 0},
}


def improved(start, moves=10**6, **rules):
    """The cluster after an `improve`, and the bytes that it moved."""
    cluster = Levelled(dict(start.racks), start.arrivals(), **rules)
    return cluster, cluster.bytes_of(cluster.improve(moves))


def aims(seeds=5):
    for name, shape in SKEWED.items():
        costs, offs, fullest = defaultdict(list), [], defaultdict(list)
        for start in (skewed(seed, **shape) for seed in range(seeds)):
            for aim in "counts", "size":
                cluster, moved = improved(start, aim=aim)
                costs[aim].append(moved / start.least_bytes())
                loads = improved(start, 12, aim=aim)[0].tallies()["size"]
                fullest[aim].append(max(loads.values()) / start.fullest_after_greedy(12))
            offs.append(cluster.distances()["size"])
        report(f"{name}: size, furthest from a share, %", 100 * max(offs), at_most=5)
        for what, figures, most in (
            ("bytes over the least", costs, 1.25),
            ("the fullest after 12 moves, over a greedy search's", fullest, 1.05),
        ):
            detail = "counts: {:.2f} to {:.2f}".format(*(f(figures["counts"]) for f in (min, max)))
            report(f"{name}: size, {what}", max(figures["size"]), at_most=most, detail=detail)


def removal():
    """`assign` as an operator runs it, from Kafka's listings, with one of 30 brokers to go."""
    start = skewed(0, nodes=30, partitions=10_301, skew=1.3)
    placed = {name: list(map(int, nodes)) for name, nodes in start.placed.items()}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "sizes").write_text(log_dirs(placed, start.sizes))
        (folder / "topics").write_text(description(placed))

        def assign(brokers, *options):
            rows = (f"{node},{rack}\n" for node, rack in list(start.racks.items())[:brokers])
            (folder / "racks").write_text("broker,rack\n" + "".join(rows))
            files = folder / "sizes", "--from", folder / "topics", "--agents-file", folder / "racks"
            command = [sys.executable, "-m", "streamfair", "assign", *files, "--format", "kafka"]
            before = os.times()
            done = subprocess.run([*command, *options], capture_output=True, text=True, check=True)
            seconds = sum(os.times()[2:4]) - sum(before[2:4])
            plan = json.loads(done.stdout)["partitions"]
            after = {f"{one['topic']}-{one['partition']}": one["replicas"] for one in plan}
            moved = sum(start.sizes[one] * len({*after[one]} - {*placed[one]}) for one in after)
            return seconds, f"{seconds:.1f} s, {moved / GB:,.0f} GB, {len(plan):,} partitions"

        reading, _ = assign(30, "--no-improve")
        held = start.loads()["30"] / GB
        print(f"Reading takes {reading:.1f} s, and the broker holds {held:,.0f} GB")
        for options in "--keep", "--aim size", "--aim counts":
            seconds, detail = assign(29, *options.split())
            what = f"Removing a broker with {options}, over reading"
            report(what, seconds / reading, at_most=3, detail=detail)


def cpu_seconds(engine, events):
    encoded = [json.dumps(event).encode() for event in events]
    gc.collect()
    started = time.process_time()
    for event in encoded:
        engine.apply(event)
    return time.process_time() - started


def placed(allocator, nodes, shards, zones=0):
    """An engine that has placed so many shards of 3 copies, and the seconds that it took."""
    names, engine = [f"n{number}" for number in range(nodes)], Engine()
    arrivals, rules = topics(Random(0), shards // 20)[:shards], {}
    assert len(arrivals) == shards
    if allocator == "steady":
        rules["chores"] = True
        arrivals = [{**one, "value": -one["value"], "rules": {"copies": 3}} for one in arrivals]
    if zones:
        rules["agents"] = {name: {"zone": f"z{at % zones}"} for at, name in enumerate(names)}
    cpu_seconds(engine, [{"type": "open", "allocator": allocator, "agents": names, "rules": rules}])
    return engine, cpu_seconds(engine, arrivals)


def large_join():
    engine, placing = placed("level", 500, 100_000)
    return placing, cpu_seconds(engine, [{"type": "join", "agent": "new"}]), peak_mb()


def level_times(shards=2000):
    """The short run is made before, between and after the others, since machines change speed."""
    runs = [("level", shards), ("steady", shards), ("level", shards), ("level", 10 * shards)]
    times = [placed(allocator, 200, count)[1] for allocator, count in [*runs, runs[0]]]
    level, steady, tenfold = statistics.mean(times[::2]), times[1], times[3]
    detail = f"{level / shards * 1e6:,.0f} and {steady / shards * 1e6:,.0f} µs"
    report("An arrival at 200 nodes, level over steady", level / steady, at_most=0.2, detail=detail)
    report("The same with level in 3 zones", placed("level", 200, shards, zones=3)[1] / steady)
    report("Ten times the shards", tenfold / level, at_most=15)


def report_large_join(placing, joining, megabytes):
    what, detail = "100,000 shards on 500 nodes", f"{joining:.1f} and {placing:.1f} s"
    report(f"{what}, a join over placing them", joining / placing, at_most=1, detail=detail)
    report(f"{what}, MB", megabytes, at_most=1000)


def main():
    print("On steady, as chores:")
    steady_moves()
    print("On level:")
    level_moves()
    aims()
    removal()
    level_times()
    report_large_join(*apart(large_join))


if __name__ == "__main__":
    main()
