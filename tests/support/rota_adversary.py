"""Tries to push one agent of a `rota` far from its due, by choosing who is able and how keen."""

import json
from fractions import Fraction
from itertools import pairwise
from random import Random

from streamfair.engine import Engine

LARGEST = 60


class Adversary:
    """It keeps exact books of its own, from the changes. Distances are in largest sizes.

    Its main move is to set two neighbours in the order of balances against each other, which
    drives them apart, and so spreads the whole team out like a ladder.
    """

    def __init__(self, agents, seed, slack=None, weighted=False):
        self.random, self._slack, self._weighted = Random(seed), slack, weighted
        self._apply, self._count = Engine().apply, 0
        self.weights = {f"a{at}": self._weight() for at in range(agents)}
        self.behind = dict.fromkeys(self.weights, Fraction(0))
        self.furthest = Fraction(0)
        terms = {"allocator": "rota", "weights": self.weights, "rules": {"slack": slack}}
        self._send({"type": "open", "agents": list(self.weights), **terms})

    def attack(self):
        """One item. Returns its id, and what it did to each balance."""
        random, ranked = self.random, sorted(self.behind, key=self.behind.get)
        if random.random() < 0.03:
            return self.hand_out(random.sample(ranked, random.randint(1, len(ranked))))
        gaps = {
            (low, high): self.behind[high] - self.behind[low] + random.random() / 4
            for low, high in pairwise(ranked)
        }
        low, high = min(gaps, key=gaps.get)
        if self._weighted:
            heavy, light = random.sample([low, high], 2)
            self._reweigh({heavy: random.choice([2, 9, 99]), light: 1})
        return self.hand_out([low, high], size=LARGEST)

    def hand_out(self, able, size=None, pinned=None):
        """The agent that is furthest ahead is the keenest."""
        self._count += 1
        size = size or (LARGEST if self._count == 1 else self.random.randint(1, LARGEST))
        event = {"item": self._count, "value": size, "rules": {"only": able, "pinned": pinned}}
        if self._slack:
            event["values"] = {min(able, key=self.behind.get): 1}
        (entry,) = self._send(event)
        total = sum(map(self.weights.get, able))
        effect = {agent: Fraction(size * self.weights[agent], total * LARGEST) for agent in able}
        effect[entry["to"]] -= Fraction(size, LARGEST)
        self._book(effect, 1)
        return self._count, effect

    def cancel(self, item, effect):
        self._send({"type": "cancel", "item": item})
        self._book(effect, -1)

    def replace(self, agent):
        """The agent leaves with empty hands, and a new one takes its seat."""
        for item in self._pool.owners():
            self._send({"type": "remove", "item": item})
        self._send({"type": "leave", "agent": agent})
        self._send({"type": "join", "agent": agent})
        self.weights[agent], self.behind[agent] = 1, Fraction(0)

    def _weight(self):
        return self.random.randint(1, 3) if self._weighted else 1

    def _reweigh(self, weights):
        self.weights |= weights
        self._send({"type": "weights", "weights": weights})

    def _book(self, effect, sign):
        for agent, amount in effect.items():
            self.behind[agent] += sign * amount
            self.furthest = max(self.furthest, abs(self.behind[agent]))

    def _send(self, event):
        self._pool, records = self._apply(json.dumps(event).encode())
        return [entry for record in records for entry in json.loads(record)["changes"]]
