"""Round robin: agents take turns to pick the best item left, the earliest on a tie.

An agent never envies one that picks after it, and envies one that picks before it by at most that
agent's first pick. Two piles picked in opposite orders therefore give each agent one pile without
envy and one with envy of at most one item, towards any other agent, which together is EF1.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, islice
from math import isqrt
from typing import ClassVar

from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table


def pick(table: Table, items: Sequence[int], turns: Iterable[int]) -> dict[int, int]:
    """Item to agent, in the order picked, when `turns` says who picks next from `items`.

    `items` must be in order of arrival.
    """
    wishes: dict[int, Iterator[int]] = {}
    owners: dict[int, int] = {}
    for agent in islice(turns, len(items)):
        if agent not in wishes:
            wishes[agent] = _best_first(table, items, agent)
        for item in wishes[agent]:
            if item not in owners:
                owners[item] = agent
                break
    return owners


def first_pile_size(count: int) -> int:
    """The largest square that `count` items reach."""
    return isqrt(count) ** 2


def two_piles(
    items: Sequence[int], agents: Sequence[int]
) -> list[tuple[Sequence[int], Iterator[int]]]:
    """The old pile and the new one, each with the order in which the agents pick from it."""
    size = first_pile_size(len(items))
    return [(items[:size], cycle(agents)), (items[size:], cycle(agents[::-1]))]


def two_pile(table: Table, items: Sequence[int]) -> dict[int, int]:
    """Item to agent, as `two-pile` would hold these items had they arrived in this order."""
    old, new = two_piles(items, range(len(table.agents)))
    return pick(table, *old) | pick(table, *new)


def _best_first(table: Table, items: Sequence[int], agent: int) -> Iterator[int]:
    cells, width = table.grid.cells, table.grid.width
    return iter(sorted(items, key=lambda item: cells[item * width + agent], reverse=True))


class Pile:
    """Round robin, kept current as items arrive.

    With one more item, every turn finds the items it found before and one spare, at first the new
    item (Appendix B of the paper). An agent that prefers the spare takes it, and its old pick
    becomes the spare. One pass over the turns therefore gives exactly what picking from scratch
    would.
    """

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


class RoundRobin:
    """`round-robin`: the baseline of Appendix B of the paper.

    After every item, the pool is as if the agents had taken turns, in listed order, to pick their
    best item left. Each likes its pick at least as much as all later picks, so its bundle is worth
    at least any other without that bundle's first pick, which is EF1. Nothing is done to spare
    moves.
    """

    traits: ClassVar[Traits] = Traits()
    why = "the agents took turns to pick from all the items again, the new one included"

    def __init__(self, table: Table, state: None = None) -> None:
        self._pile = Pile(table, range(len(table.owners)), range(len(table.agents)))

    def add(self, item: int, values: Sequence[int]) -> Owners:
        return self._pile.add(item)

    def snapshot(self) -> None:
        return None


class TwoPile:
    """`two-pile`: round robin on two piles in opposite orders, for the O(T^1.5) bound of He et al.

    The old pile holds the largest square number of items, picked in listed order. The rest are
    picked in reverse order; the top of this module says why that is EF1. Of T items the new pile
    holds at most 2√T, which bounds what an arrival can move, and only √T arrivals merge the piles.
    """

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
