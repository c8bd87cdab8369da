"""`contiguous-ef1`: Algorithms 6 and 7 of the paper.

The line is first cut as evenly as it can be (see `Leximin`), with the blocks in listed order. Then,
from both ends inwards, a block that the poorest agent envies by more than any one item hands items
on towards that agent. A trimmed block stays richer than the poorest, and nothing reaches the
poorest itself, or the first cuts were not the most even. All agents share their values, so when the
poorest is content the pool is EF1.

Items worth nothing never affect which block is richer. So the work is done on the line of positive
items alone, and the zeros fall where the paper's procedure would leave them.
"""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Sequence
from itertools import compress, pairwise
from operator import ne
from typing import ClassVar, NamedTuple

from streamfair.allocators.paper.contiguous import Blocks, running_totals
from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table

_GROUP = 16
"""How many entries of one level of `Peaks` an entry of the next stands for."""


class Split(NamedTuple):
    worths: list[int]
    """Of the blocks, poorest first."""
    cuts: tuple[int, ...]
    """From 0 to the end of the stretch."""


class Leximin:
    """The most even way to cut a growing line of positive values: Appendix C of the paper.

    One split beats another if its poorest block is richer, or failing that its second poorest, and
    so on; among equals the earlier cuts win. The best split of a stretch into k blocks is a best
    split into k - 1 blocks with one block added, which gives the paper's table: a row for each k,
    and a cell for each end of the stretch. Three facts make a cell cheap and most of the table
    unnecessary.

    - As the line grows, no best cut moves left. So each row can start at today's cut, and those
      cuts are all that a snapshot needs.
    - The poorest block never gets poorer. So a row is filled only as far as leaves that much for
      each block after it.
    - Of two cells in a row, the later is the better one to add a block to from some running total
      on, and never before. So a row queues the cells of the row above by that total, and its best
      choice is always at the front.

    Each cell is made, queued and dropped once, so an item costs O(agents²), amortised, on any
    values.
    """

    def __init__(self, totals: Sequence[int], cuts: Sequence[int]) -> None:
        """The caller extends `totals`, the line's running totals. `cuts` are the best so far."""
        self._totals = totals
        self._start_at(cuts)

    def _start_at(self, cuts: Sequence[int]) -> None:
        totals = self._totals
        worths = sorted(totals[end] - totals[start] for start, end in pairwise(cuts))
        self.best = Split(worths, tuple(cuts))
        self._rows = [_Row(totals, end) for end in cuts[1:]]
        self._rows[0].offer(Split([], (0,)))

    def catch_up(self) -> Split:
        """The best split of the line, which must have grown since the last call."""
        length, blocks = len(self._totals) - 1, len(self._rows)
        if length <= blocks:  # an item to a block, with the empty blocks first
            self._start_at([0] * (blocks - length) + list(range(length + 1)))
            return self.best
        for (row, below), limit in zip(pairwise(self._rows), self._limits(), strict=True):
            while row.end <= limit:
                below.offer(row.next_cell())
        while self._rows[-1].end <= length:
            self.best = self._rows[-1].next_cell()
        return self.best

    def _limits(self) -> list[int]:
        """For each inner cut, the last place that leaves enough for the blocks after it."""
        totals, poorest = self._totals, self.best.worths[0]
        limits = [len(totals) - 1]
        for _ in self._rows[1:]:
            limits.append(bisect_right(totals, totals[limits[-1]] - poorest) - 1)
        return limits[:0:-1]


class _Row:
    """Makes the best splits into one number of blocks, for one `end` after another."""

    def __init__(self, totals: Sequence[int], end: int) -> None:
        self._totals = totals
        self.end = end
        self._queue: deque[tuple[int, Split]] = deque()
        """Splits with one block fewer, each with the running total from which it is the best."""

    def offer(self, split: Split) -> None:
        queue = self._queue
        while queue:
            best_from, earlier = queue[-1]
            overtakes = self._overtakes(earlier, split)
            if overtakes > best_from:
                queue.append((overtakes, split))
                return
            queue.pop()
        queue.append((0, split))

    def next_cell(self) -> Split:
        queue, end = self._queue, self.end
        total = self._totals[end]
        while len(queue) > 1 and queue[1][0] <= total:
            queue.popleft()
        _, split = queue[0]
        self.end += 1
        return Split(self._worths(split, total), (*split.cuts, end))

    def _overtakes(self, earlier: Split, later: Split) -> int:
        """The least running total at which a block added to `later` gives the better split.

        The poorest block in which they differ counts against `earlier`. It decides the matter
        once the block added to `later` is richer than it; while that is poorer, `later` loses.
        """
        weakness = next(compress(earlier.worths, map(ne, earlier.worths, later.worths)))
        total = self._totals[later.cuts[-1]] + weakness
        return total if self._worths(later, total) > self._worths(earlier, total) else total + 1

    def _worths(self, split: Split, total: int) -> list[int]:
        """The split's worths with one more block, which reaches the running total `total`."""
        return sorted([*split.worths, total - self._totals[split.cuts[-1]]])


class Peaks:
    """The largest value in any stretch of a growing list, in logarithmic time.

    Level 0 holds the values. Each level above holds the largest of each full group below.
    """

    def __init__(self, values: Iterable[int]) -> None:
        level = list(values)
        self._levels = [level]
        while level:
            ends = range(_GROUP, len(level) + 1, _GROUP)
            level = [max(level[end - _GROUP : end]) for end in ends]
            self._levels.append(level)

    def append(self, value: int) -> None:
        for level in self._levels:
            level.append(value)
            if len(level) % _GROUP:
                break
            value = max(level[-_GROUP:])
        if self._levels[-1]:
            self._levels.append([])

    def largest(self, start: int, end: int) -> int:
        """The largest of `values[start:end]`, which must not be empty."""
        seen: list[int] = []
        for level in self._levels:
            first_group, end_group = -(-start // _GROUP), end // _GROUP
            if first_group >= end_group:
                seen += level[start:end]
                break
            seen += level[start : first_group * _GROUP] + level[end_group * _GROUP : end]
            start, end = first_group, end_group
        return max(seen)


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
