"""The paper's two greedy algorithms, which give each item to a poorest agent and move none."""

from collections.abc import Sequence
from heapq import heapreplace
from itertools import compress
from typing import ClassVar

from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table
from streamfair.allocators.valuations import Tally


class GreedyRestricted:
    """`greedy-restricted`: Algorithm 1 of the paper.

    An item goes to the poorest agent that wants it. All who want an item agree on its value, so
    nobody thinks more of a bundle than its owner does. Nobody who wants the new item envied its
    receiver, then, and any envy afterwards ends with that item dropped.

    The paper discards an item that nobody wants. Here it goes to the poorest agent of all.
    """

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


class GreedyIdentical:
    """`greedy-identical`: Algorithm 2 of the paper.

    An item goes to the poorest agent. All agents share one valuation, so nobody envied that agent,
    and any envy afterwards ends with the new item dropped. The valuation need only be monotone.
    """

    traits: ClassVar[Traits] = Traits(values="identical", any_valuation=True)
    why = ""  # it never moves an item

    def __init__(self, table: Table, state: None = None) -> None:
        self._table = table
        self._bundles = tally_bundles(table)
        # A heap, which a sorted list already is.
        self._by_worth = sorted((bundle.worth, agent) for agent, bundle in enumerate(self._bundles))

    def add(self, item: int, values: Sequence[int]) -> Owners:
        _, poorest = self._by_worth[0]
        bundle = self._bundles[poorest]
        bundle.add(values[poorest], self._table.tags.get(item, ()))
        heapreplace(self._by_worth, (bundle.worth, poorest))
        return {item: poorest}

    def snapshot(self) -> None:
        return None


def tally_bundles(table: Table) -> list[Tally]:
    """A tally of each agent's items, where all agents give an item the same value."""
    bundles = [table.valuation.tally() for _ in table.agents]
    for item, (agent, value) in enumerate(zip(table.owners, table.column(0), strict=True)):
        bundles[agent].add(value, table.tags.get(item, ()))
    return bundles
