"""`contiguous-sweep`: Suksompong's offline procedure (Section 4.1 of the paper), run on every item.

A block grows from the left, starting empty, until it meets the PROPa share of an agent that has
none yet, and that agent takes it. To those still waiting it is worth less than their share plus
one item, so enough is left for each of them. The last agent served takes the rest of the line.

The order of the blocks can change with any item, and then most items move.
"""

from collections.abc import Sequence
from typing import ClassVar

from streamfair.allocators.paper.blocks.cuts import Blocks, block_end, propa_share, running_totals
from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table


class ContiguousSweep:
    traits: ClassVar[Traits] = Traits(guarantee="PROPa", contiguous=True)
    why = "the proportional shares changed, so each block went to the agent it now satisfies first"

    def __init__(self, table: Table, state: None = None) -> None:
        self._totals = [running_totals(table.column(agent)) for agent in range(len(table.agents))]
        self._largest = max(table.grid.cells, default=0)
        self._blocks = Blocks(table)

    def add(self, item: int, values: Sequence[int]) -> Owners:
        for totals, value in zip(self._totals, values, strict=True):
            totals.append(totals[-1] + value)
        self._largest = max(self._largest, *values)
        return self._blocks.assign(self._sweep(item + 1))

    def snapshot(self) -> None:
        return None

    def _sweep(self, length: int) -> list[range]:
        agents = len(self._totals)
        waiting = {
            agent: propa_share(totals[-1], self._largest, agents)
            for agent, totals in enumerate(self._totals)
        }
        blocks = [range(0)] * agents
        start = 0
        while waiting:
            end, served = min(
                (block_end(self._totals[agent], start, share), agent)
                for agent, share in waiting.items()
            )
            del waiting[served]
            blocks[served] = range(start, end if waiting else length)
            start = end
        return blocks
