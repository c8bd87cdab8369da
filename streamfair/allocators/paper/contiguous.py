"""The allocators that give each agent one unbroken block of items, in order of arrival.

The *line* is all items in that order. A *cut* is a count of items: cut 3 lies between items 2 and
3, which are numbered from 0. `contiguous-ef1` has a module of its own.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import accumulate, groupby, pairwise
from typing import ClassVar

from streamfair.allocators.paper.greedy import tally_bundles
from streamfair.allocators.protocol import Owners, Traits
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


class ContiguousPropa:
    """`contiguous-propa`: Algorithm 4 of the paper.

    The agents hold blocks in their listed order. Each block but the last is the shortest that meets
    the highest PROPa share seen so far. It overshoots by less than the largest value, which is just
    the margin that PROPa allows, so the rest of the line is enough for the last agent.

    Cuts only move right, so an item changes hands at most once for each cut.
    """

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


class ContiguousPair:
    """`contiguous-pair`: Algorithm 5 of the paper.

    The lumpy tie is the first item at which the line so far is worth at least the rest. Either
    side, with that item, is worth at least the other side without it. It joins the side that is
    worth less, the first on a tie, so its holder envies nobody and is envied by that item at most.

    Both the tie and the cut only move right as the line grows, so each item changes hands at most
    once. The cut passes an item when the first block is worth less than the second, and no more
    than the second without that item. The very first item always goes to the first agent.
    """

    traits: ClassVar[Traits] = Traits(
        contiguous=True, values="identical", agents=2, any_valuation=True
    )
    why = "the second block outgrew the first, so the cut moved towards the newer items"

    def __init__(self, table: Table, state: None = None) -> None:
        self._table = table
        self._first, self._second = tally_bundles(table)
        self._cut = table.owners.count(0)

    def add(self, item: int, values: Sequence[int]) -> Owners:
        table, first, second = self._table, self._first, self._second
        second.add(values[0], table.tags.get(item, ()))
        owners = {item: 1}
        while self._cut == 0 or first.worth < second.worth:
            value, tags = table.value(self._cut, 0), table.tags.get(self._cut, ())
            second.remove(value, tags)
            if first.worth > second.worth:
                second.add(value, tags)
                break
            first.add(value, tags)
            owners[self._cut] = 0
            self._cut += 1
        return owners

    def snapshot(self) -> None:
        return None


class ContiguousSweep:
    """`contiguous-sweep`: Suksompong's offline procedure (Section 4.1 of the paper), run on every
    item.

    A block grows from the left, starting empty, until it meets the PROPa share of an agent that has
    none yet, and that agent takes it. To those still waiting it is worth less than their share plus
    one item, so enough is left for each of them. The last agent served takes the rest of the line.

    The order of the blocks can change with any item, and then most items move.
    """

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


class ContiguousChoose:
    """`contiguous-choose`: one agent cuts the line and the other chooses.

    The first agent points at its lumpy tie: the first item at which, to it, the line so far is
    worth at least the rest. The second takes the side of that item that it prefers, the newer side
    on a tie, and so envies by that one item at most. The first gets the other side with the item,
    which to it is worth at least what the second took.
    """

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
