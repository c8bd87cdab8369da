"""Round robin, kept current as items arrive.

With one more item, every turn finds the items it found before and one spare, at first the new item
(Appendix B of the paper). An agent that prefers the spare takes it, and its old pick becomes the
spare. One pass over the turns therefore gives exactly what picking from scratch would.
"""

from collections.abc import Sequence
from itertools import cycle

from streamfair.allocators.paper.picking import pick
from streamfair.allocators.table import Table


class Pile:
    def __init__(self, table: Table, items: Sequence[int], turns: Sequence[int]) -> None:
        self._table = table
        self._turns = turns
        picked = pick(table, items, cycle(turns))
        self._picks = list(picked)
        self._values = [table.value(item, agent) for item, agent in picked.items()]

    def add(self, spare: int) -> dict[int, int]:
        """Put in the table's newest item, and return its owner and those of the items that move."""
        table, picks, values = self._table, self._picks, self._values
        owners = {}
        row = table.row(spare)
        for turn, (agent, value) in enumerate(zip(cycle(self._turns), values)):
            if row[agent] > value or (row[agent] == value and spare < picks[turn]):
                if table.owners[spare] != agent:
                    owners[spare] = agent
                spare, picks[turn], values[turn] = picks[turn], spare, row[agent]
                row = table.row(spare)
        owners[spare] = last = self._turns[len(picks) % len(self._turns)]
        picks.append(spare)
        values.append(row[last])
        return owners
