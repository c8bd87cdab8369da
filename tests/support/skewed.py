"""Simulated clusters that are far from level, and two yardsticks for levelling their sizes."""

from collections import Counter
from dataclasses import dataclass
from random import Random

GB = 1 << 30


@dataclass
class Skewed:
    racks: dict[str, str | None]
    """Of each node."""
    placed: dict[str, list[str]]
    """Each partition's nodes, by `topic-number`."""
    sizes: dict[str, int]

    def arrivals(self):
        for name, nodes in self.placed.items():
            rules = {"copies": len(nodes), "group": name.rsplit("-", 1)[0], "held_by": nodes}
            yield {"item": name, "value": self.sizes[name], "rules": rules}

    def loads(self, placed=None):
        loads = Counter(dict.fromkeys(self.racks, 0))
        for name, nodes in (placed or self.placed).items():
            loads.update(dict.fromkeys(nodes, self.sizes[name]))
        return loads

    @property
    def share(self):
        return self.loads().total() / len(self.racks)

    def least_bytes(self, tolerance=0.05):
        """What must leave the nodes above the tolerance, or reach those below, if that is more."""
        loads, share = self.loads().values(), self.share
        above = sum(max(load - share * (1 + tolerance), 0) for load in loads)
        return max(above, sum(max(share * (1 - tolerance) - load, 0) for load in loads))

    def fullest_after_greedy(self, moves):
        """Each move takes from the fullest node the copy that leaves both nodes lowest."""
        placed, loads = {name: list(nodes) for name, nodes in self.placed.items()}, self.loads()
        for _ in range(moves):
            giver = max(loads, key=loads.get)
            peak, name, taker = min(
                (max(loads[giver] - self.sizes[name], loads[taker] + self.sizes[name]), name, taker)
                for name, nodes in placed.items()
                if giver in nodes
                for taker in self._takers(nodes, giver)
            )
            if peak < loads[giver]:
                placed[name][placed[name].index(giver)] = taker
                loads.update({giver: -self.sizes[name], taker: self.sizes[name]})
        return max(loads.values())

    def _takers(self, nodes, giver):
        taken = {self.racks[node] or node for node in nodes if node != giver}
        return [one for one, rack in self.racks.items() if (rack or one) not in taken | {giver}]


def skewed(seed, nodes=12, partitions=600, racks=3, copies=3, very_large=0, skew=2.0):
    """The likeliest node gets `skew` times the copies of the least likely.

    Sizes are heavy-tailed between topics. A very large partition is a quarter of a node's share.
    """
    random, sizes = Random(seed), {}
    rack_of = {str(at + 1): f"r{at % racks}" if racks else None for at in range(nodes)}
    while len(sizes) < partitions:
        topic, usual = f"t{len(sizes)}", GB * min(random.paretovariate(1.33), 30)
        for number in range(min(random.randint(1, 50), partitions - len(sizes))):
            sizes[f"{topic}-{number}"] = round(usual * random.uniform(0.7, 1.3))
    quarter = sum(sizes.values()) * copies // nodes // 4
    sizes |= {f"large-{number}": quarter for number in range(very_large)}
    zones = len({rack or node for node, rack in rack_of.items()})
    ranks = {node: at // (racks or 1) for at, node in enumerate(rack_of)}
    chances = {node: skew ** (rank / max(ranks.values())) for node, rank in ranks.items()}
    assert copies <= zones

    def holders():
        chosen = {}
        while len(chosen) < copies:
            node = random.choices(list(chances), list(chances.values()))[0]
            chosen.setdefault(rack_of[node] or node, node)
        return list(chosen.values())

    return Skewed(rack_of, {name: holders() for name in sizes}, sizes)
