"""`contiguous-choose`: one agent cuts the line and the other chooses.

The first agent points at its lumpy tie: the first item at which, to it, the line so far is worth
at least the rest. The second takes the side of that item that it prefers, the newer side on a tie,
and so envies by that one item at most. The first gets the other side with the item, which to it is
worth at least what the second took.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import ClassVar

from streamfair.allocators.paper.blocks.cuts import Blocks, running_totals
from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table


class ContiguousChoose:
    traits: ClassVar[Traits] = Traits(contiguous=True, agents=2)
    why = "the first agent marked the longer line's middle by value, and the second chose a side"

    def __init__(self, table: Table, state: None = None) -> None:
        self._cutter = running_totals(table.column(0))
        self._chooser = running_totals(table.column(1))
        self._blocks = Blocks(table)

    def add(self, item: int, values: Sequence[int]) -> Owners:
        cutter, chooser, length = self._cutter, self._chooser, item + 1
        cutter.append(cutter[-1] + values[0])
        chooser.append(chooser[-1] + values[1])
        tie = bisect_left(cutter, (cutter[-1] + 1) // 2, lo=1) - 1
        if chooser[tie] > chooser[-1] - chooser[tie + 1]:
            return self._blocks.assign([range(tie, length), range(tie)])
        return self._blocks.assign([range(tie + 1), range(tie + 1, length)])

    def snapshot(self) -> None:
        return None
