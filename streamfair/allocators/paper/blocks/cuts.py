"""What the contiguous allocators share: running totals of the line, and who holds which stretch.

A cut is a count of items: cut 3 lies between items 2 and 3, which are numbered from 0.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby, pairwise

from streamfair.allocators.table import Table


def running_totals(values: Iterable[int]) -> list[int]:
    """For each cut, the worth of everything before it."""
    return list(accumulate(values, initial=0))


def propa_share(whole: int, largest: int, agents: int) -> int:
    """The least whole number of units that PROPa allows. It may be negative."""
    return -(((agents - 1) * largest - whole) // agents)


def block_end(totals: Sequence[int], start: int, share: int) -> int:
    """Where the shortest block from `start` that is worth `share` ends. It may be empty."""
    return bisect_left(totals, totals[start] + share, start)


class Blocks:
    """Each agent's block, kept so that an allocator can answer with only what changed."""

    def __init__(self, table: Table) -> None:
        self._held = [range(0)] * len(table.agents)
        start = 0
        for agent, items in groupby(table.owners):
            self._held[agent] = range(start, start + len(list(items)))
            start = self._held[agent].stop

    def assign(self, blocks: Sequence[range]) -> dict[int, int]:
        """Give each agent its new block, and return the items that it did not hold before."""
        owners = {}
        for agent, (old, new) in enumerate(zip(self._held, blocks, strict=True)):
            if new.start < old.start:
                owners.update(dict.fromkeys(range(new.start, min(old.start, new.stop)), agent))
            if new.stop > old.stop:
                owners.update(dict.fromkeys(range(max(old.stop, new.start), new.stop), agent))
        self._held = list(blocks)
        return owners

    def cut(self, cuts: Iterable[int]) -> dict[int, int]:
        """`assign` the blocks between these cuts, the line's two ends included, in listed order."""
        return self.assign([range(start, end) for start, end in pairwise(cuts)])
