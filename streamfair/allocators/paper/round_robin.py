"""`round-robin`: the baseline of Appendix B of the paper.

After every item, the pool is as if the agents had taken turns, in listed order, to pick their best
item left. Each likes its pick at least as much as all later picks, so its bundle is worth at least
any other without that bundle's first pick, which is EF1. Nothing is done to spare moves.
"""

from collections.abc import Sequence
from typing import ClassVar

from streamfair.allocators.paper.pile import Pile
from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table


class RoundRobin:
    traits: ClassVar[Traits] = Traits()
    why = "the agents took turns to pick from all the items again, the new one included"

    def __init__(self, table: Table, state: None = None) -> None:
        self._pile = Pile(table, range(len(table.owners)), range(len(table.agents)))

    def add(self, item: int, values: Sequence[int]) -> Owners:
        return self._pile.add(item)

    def snapshot(self) -> None:
        return None
