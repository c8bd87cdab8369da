"""A pool that a test of `match` can drive in a few words."""

import json
from collections import Counter

from streamfair.engine import Engine

ENOUGH = 10**6


class Pool:
    def __init__(self, agents, allocator="match", own=None, **rules):
        self.engine, self.values = Engine(), {}
        rules |= {"agents": own or {}}
        self.send(type="open", agents=list(agents), allocator=allocator, rules=rules, precision=4)

    def send(self, **event):
        """Return what changed hands, as (item, from, to)."""
        self.pool, records = self.engine.apply(json.dumps(event).encode())
        self.change = json.loads(records[0])
        entries = (entry for record in records for entry in json.loads(record)["changes"])
        return [(entry["item"], entry["from"], entry["to"]) for entry in entries]

    def add(self, item, values, **rules):
        self.values[item] = values
        return self.send(item=item, values=values, rules=rules)

    def improve(self, moves=ENOUGH, **more):
        return self.send(type="improve", moves=moves, **more)

    def holders(self):
        return {item: sorted(agents) for item, agents in self.pool.holders().items()}

    def loads(self):
        return Counter(agent for agents in self.holders().values() for agent in agents)

    def scores(self):
        held = self.holders().items()
        return sorted(sum(self.values[i].get(a, 0) for a in agents) for i, agents in held)
