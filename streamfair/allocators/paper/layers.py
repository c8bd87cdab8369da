"""`layers`: Algorithm 3 of the paper.

Items lie in layers of one item per agent, and every agent likes its own item in a layer at least
as much as any item in the next. So its bundle is worth at least any other bundle without that
bundle's first item, which is EF1.

A new item sinks through the full layers. An agent that prefers it to its own item there trades,
and the item given up sinks on. An agent's own items only get worse from layer to layer, so a
binary search finds the next layer with a trade.
"""

from bisect import bisect_right
from collections.abc import Sequence
from typing import ClassVar

from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table


class Layers:
    traits: ClassVar[Traits] = Traits()
    why = "agents traded up, so that each prefers its item in a layer to all of the next layer"

    def __init__(self, table: Table, state: list[list[int]] | None = None) -> None:
        self._table = table
        self._held = [list(items) for items in state or [[] for _ in table.agents]]
        # Negated, so that each list rises as bisect needs.
        self._costs = [
            [-table.value(item, agent) for item in items] for agent, items in enumerate(self._held)
        ]

    def add(self, item: int, values: Sequence[int]) -> Owners:
        full_layers, next_in_turn = divmod(item, len(self._held))
        owners: dict[int, int] = {}
        layer = 0
        while (layer := self._next_trade(values, layer, full_layers)) < full_layers:
            while (agent := self._keenest(values, layer)) is not None:
                owners[item] = agent
                self._costs[agent][layer] = -values[agent]
                item, self._held[agent][layer] = self._held[agent][layer], item
                values = self._table.row(item)
            layer += 1
        owners[item] = next_in_turn
        self._held[next_in_turn].append(item)
        self._costs[next_in_turn].append(-values[next_in_turn])
        return owners

    def snapshot(self) -> list[list[int]]:
        return self._held

    def _next_trade(self, values: Sequence[int], start: int, end: int) -> int:
        """The first layer from `start` in which some agent prefers these values, or `end`."""
        for value, costs in zip(values, self._costs, strict=True):
            end = bisect_right(costs, -value, start, end)
            if end == start:
                break
        return end

    def _keenest(self, values: Sequence[int], layer: int) -> int | None:
        """Of the agents that would trade in this layer, the one whose own item is worth least."""
        keen = [
            (-costs[layer], agent)
            for agent, costs in enumerate(self._costs)
            if values[agent] > -costs[layer]
        ]
        return min(keen)[1] if keen else None
