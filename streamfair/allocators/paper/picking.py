"""Round robin from scratch: agents take turns to pick the best item left, the earliest on a tie.

An agent never envies one that picks after it, and envies one that picks before it by at most that
agent's first pick. Two piles picked in opposite orders therefore give each agent one pile without
envy and one with envy of at most one item, towards any other agent, which together is EF1.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, islice
from math import isqrt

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


def two_pile(table: Table, items: Sequence[int]) -> dict[int, int]:
    """Item to agent, as `two-pile` would hold these items had they arrived in this order."""
    agents = range(len(table.agents))
    size = first_pile_size(len(items))
    return pick(table, items[:size], cycle(agents)) | pick(table, items[size:], cycle(agents[::-1]))


def _best_first(table: Table, items: Sequence[int], agent: int) -> Iterator[int]:
    cells, width = table.grid.cells, table.grid.width
    return iter(sorted(items, key=lambda item: cells[item * width + agent], reverse=True))
