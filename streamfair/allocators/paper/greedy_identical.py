"""`greedy-identical`: Algorithm 2 of the paper.

An item goes to the poorest agent. All agents share one valuation, so nobody envied that agent, and
any envy afterwards ends with the new item dropped. The valuation need only be monotone.
"""

from collections.abc import Sequence
from heapq import heapreplace
from typing import ClassVar

from streamfair.allocators.paper.tallies import tally_bundles
from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table


class GreedyIdentical:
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
