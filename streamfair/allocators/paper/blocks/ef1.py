"""`contiguous-ef1`: Algorithms 6 and 7 of the paper.

The line is first cut as evenly as it can be (see `leximin`), with the blocks in listed order. Then,
from both ends inwards, a block that the poorest agent envies by more than any one item hands items
on towards that agent. A trimmed block stays richer than the poorest, and nothing reaches the
poorest itself, or the first cuts were not the most even. All agents share their values, so when the
poorest is content the pool is EF1.

Items worth nothing never affect which block is richer. So the work is done on the line of positive
items alone, and the zeros fall where the paper's procedure would leave them.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import compress, pairwise
from typing import ClassVar

from streamfair.allocators.paper.blocks.cuts import Blocks, running_totals
from streamfair.allocators.paper.blocks.leximin import Leximin, Split
from streamfair.allocators.paper.blocks.peaks import Peaks
from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table


class ContiguousEf1:
    traits: ClassVar[Traits] = Traits(contiguous=True, values="identical")
    why = "the longer line was cut again into even blocks, trimmed where EF1 requires it"

    def __init__(self, table: Table, state: list[int] | None = None) -> None:
        values = table.column(0)
        self._positives = list(compress(range(len(values)), values))
        self._totals = running_totals(filter(None, values))
        self._peaks = Peaks(filter(None, values))
        self._leximin = Leximin(self._totals, state or [0] * (len(table.agents) + 1))
        self._blocks = Blocks(table)

    def add(self, item: int, values: Sequence[int]) -> Owners:
        if values[0] == 0:
            return {item: len(values) - 1}
        self._positives.append(item)
        self._totals.append(self._totals[-1] + values[0])
        self._peaks.append(values[0])
        return self._blocks.cut(self._trimmed(self._leximin.catch_up()))

    def snapshot(self) -> list[int]:
        """The most even cuts, before trimming, counted in positive items."""
        return list(self._leximin.best.cuts)

    def _trimmed(self, even: Split) -> list[int]:
        """The final cuts, counted in all items."""
        totals, cuts, least = self._totals, list(even.cuts), even.worths[0]
        poorest = [totals[end] - totals[start] for start, end in pairwise(cuts)].index(least)
        for agent in range(poorest):
            cuts[agent + 1] = self._trim_end(cuts[agent], cuts[agent + 1], least)
        for agent in range(len(even.worths) - 1, poorest, -1):
            cuts[agent] = self._trim_start(cuts[agent], cuts[agent + 1], least)
        return list(map(self._among_zeros, cuts, even.cuts))

    def _among_zeros(self, cut: int, untrimmed: int) -> int:
        """A cut lies before a run of zeros, unless it came from the right and stopped at them."""
        if cut < untrimmed:
            return self._positives[cut]
        return self._positives[cut - 1] + 1 if cut else 0

    def _trim_end(self, start: int, end: int, least: int) -> int:
        if self._tolerable(start, end, least):
            return end
        surely = bisect_right(self._totals, self._totals[start] + least)
        ends = range(end, surely - 1, -1)
        return ends[bisect_left(ends, True, key=lambda cut: self._tolerable(start, cut, least))]

    def _trim_start(self, start: int, end: int, least: int) -> int:
        if self._tolerable(start, end, least):
            return start
        surely = bisect_left(self._totals, self._totals[end] - least) - 1
        starts = range(start, surely + 1)
        return starts[bisect_left(starts, True, key=lambda cut: self._tolerable(cut, end, least))]

    def _tolerable(self, start: int, end: int, least: int) -> bool:
        """Whether the block, without its largest item, is worth no more than `least`."""
        totals = self._totals
        excess = totals[end] - totals[start] - least
        if excess <= 0 or excess <= totals[end] - totals[end - 1]:  # spares most searches
            return True
        return excess <= self._peaks.largest(start, end)
