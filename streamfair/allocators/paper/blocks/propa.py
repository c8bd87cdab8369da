"""`contiguous-propa`: Algorithm 4 of the paper.

The agents hold blocks in their listed order. Each block but the last is the shortest that meets
the highest PROPa share seen so far. It overshoots by less than the largest value, which is just
the margin that PROPa allows, so the rest of the line is enough for the last agent.

Cuts only move right, so an item changes hands at most once for each cut.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import ClassVar

from streamfair.allocators.paper.blocks.cuts import Blocks, block_end, propa_share, running_totals
from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table


class ContiguousPropa:
    traits: ClassVar[Traits] = Traits(guarantee="PROPa", contiguous=True, values="identical")
    why = "a block fell short of its proportional share, so cuts moved towards the newer items"

    def __init__(self, table: Table, state: None = None) -> None:
        values = table.column(0)
        self._totals = running_totals(values)
        self._largest = max(values, default=0)
        self._blocks = Blocks(table)
        self._starts = [bisect_left(table.owners, agent) for agent in range(len(table.agents))]

    def add(self, item: int, values: Sequence[int]) -> Owners:
        totals, starts = self._totals, self._starts
        totals.append(totals[-1] + values[0])
        self._largest = max(self._largest, values[0])
        share = propa_share(totals[-1], self._largest, len(starts))
        for agent in range(1, len(starts)):
            if totals[starts[agent]] - totals[starts[agent - 1]] < share:
                starts[agent] = block_end(totals, starts[agent - 1], share)
        return self._blocks.cut([*starts, item + 1])

    def snapshot(self) -> None:
        return None
