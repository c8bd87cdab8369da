"""`greedy-restricted`: Algorithm 1 of the paper.

An item goes to the poorest agent that wants it. All who want an item agree on its value, so nobody
thinks more of a bundle than its owner does. Nobody who wants the new item envied its receiver,
then, and any envy afterwards ends with that item dropped.

The paper discards an item that nobody wants. Here it goes to the poorest agent of all.
"""

from collections.abc import Sequence
from itertools import compress
from typing import ClassVar

from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table


class GreedyRestricted:
    traits: ClassVar[Traits] = Traits(values="restricted")
    why = ""  # it never moves an item

    def __init__(self, table: Table, state: None = None) -> None:
        self._worths = [0] * len(table.agents)
        for item, agent in enumerate(table.owners):
            self._worths[agent] += table.value(item, agent)

    def add(self, item: int, values: Sequence[int]) -> Owners:
        agents = range(len(values))
        wanting = compress(agents, values) if any(values) else agents
        poorest = min(wanting, key=self._worths.__getitem__)
        self._worths[poorest] += values[poorest]
        return {item: poorest}

    def snapshot(self) -> None:
        return None
