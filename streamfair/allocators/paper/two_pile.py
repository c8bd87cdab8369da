"""`two-pile`: round robin on two piles in opposite orders, for the O(T^1.5) bound of He et al.

The old pile holds the largest square number of items, picked in listed order. The rest are picked
in reverse order; `picking` says why that is EF1. Of T items the new pile holds at most 2√T, which
bounds what an arrival can move, and only √T arrivals merge the piles.
"""

from collections.abc import Sequence
from typing import ClassVar

from streamfair.allocators.paper.picking import first_pile_size, two_pile
from streamfair.allocators.paper.pile import Pile
from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table


class TwoPile:
    traits: ClassVar[Traits] = Traits()
    why = ""

    def __init__(self, table: Table, state: None = None) -> None:
        self._table = table
        self._new_pile = self._pick_new_pile()

    def add(self, item: int, values: Sequence[int]) -> Owners:
        count = item + 1
        if first_pile_size(count) < count:
            self.why = "the agents took turns to pick from the newer pile again"
            return self._new_pile.add(item)
        self.why = f"the piles merged at {count} items, and the agents took turns to pick from all"
        self._new_pile = self._pick_new_pile()
        return two_pile(self._table, range(count))

    def snapshot(self) -> None:
        return None

    def _pick_new_pile(self) -> Pile:
        count, agents = len(self._table.owners), range(len(self._table.agents))
        return Pile(self._table, range(first_pile_size(count), count), agents[::-1])
