"""The most even way to cut a growing line of positive values: Appendix C of the paper.

One split beats another if its poorest block is richer, or failing that its second poorest, and so
on; among equals the earlier cuts win. The best split of a stretch into k blocks is a best split
into k - 1 blocks with one block added, which gives the paper's table: a row for each k, and a cell
for each end of the stretch. Three facts make a cell cheap and most of the table unnecessary.

- As the line grows, no best cut moves left. So each row can start at today's cut, and those cuts
  are all that a snapshot needs.
- The poorest block never gets poorer. So a row is filled only as far as leaves that much for each
  block after it.
- Of two cells in a row, the later is the better one to add a block to from some running total on,
  and never before. So a row queues the cells of the row above by that total, and its best choice
  is always at the front.

Each cell is made, queued and dropped once, so an item costs O(agents²), amortised, on any values.
"""

from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from itertools import compress, pairwise
from operator import ne
from typing import NamedTuple


class Split(NamedTuple):
    worths: list[int]
    """Of the blocks, poorest first."""
    cuts: tuple[int, ...]
    """From 0 to the end of the stretch."""


class Leximin:
    """`totals` are the line's running totals, which the caller extends. `cuts` are today's best."""

    def __init__(self, totals: Sequence[int], cuts: Sequence[int]) -> None:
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
