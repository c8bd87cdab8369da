"""`contiguous-pair`: Algorithm 5 of the paper.

The lumpy tie is the first item at which the line so far is worth at least the rest. Either side,
with that item, is worth at least the other side without it. It joins the side that is worth less,
the first on a tie, so its holder envies nobody and is envied by that item at most.

Both the tie and the cut only move right as the line grows, so each item changes hands at most
once. The cut passes an item when the first block is worth less than the second, and no more than
the second without that item. The very first item always goes to the first agent.
"""

from collections.abc import Sequence
from typing import ClassVar

from streamfair.allocators.paper.tallies import tally_bundles
from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table


class ContiguousPair:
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
