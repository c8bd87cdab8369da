"""A pool's items as allocators see them: values and owners, by number."""

from array import array
from collections.abc import Iterable, Sequence
from struct import Struct
from struct import error as struct_error

from streamfair.allocators.valuations import Additive, Valuation

NOBODY = -1
"""The owner of an item that waits to be placed."""
GONE = -2
"""The owner of a removed item, until the table is next compacted."""


class Grid:
    """Rows of integers in one flat sequence: 8 bytes a cell until some number needs more."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.cells: array[int] | list[int] = array("q")
        self._pack = Struct(f"{width}q").pack

    def append(self, row: Sequence[int]) -> None:
        cells = self.cells
        if type(cells) is not array:
            cells.extend(row)
            return
        try:
            cells.frombytes(self._pack(*row))
        except struct_error:
            self.cells = [*cells, *row]


class Table:
    """The items of one pool, numbered in order of arrival, and its agents, numbered as listed.

    Values are exact integers in units of the pool's precision. Weights are in lowest terms, so
    they are all 1 in an unweighted pool.
    """

    def __init__(
        self,
        agents: Sequence[str],
        weights: Sequence[int] | None = None,
        valuation: Valuation | None = None,
    ) -> None:
        self.agents = list(agents)
        self.weights = list(weights or [1] * len(agents))
        self.valuation = valuation or Additive()
        self.owners: list[int] = []
        self.tags: dict[int, tuple[str, ...]] = {}
        self.grid = Grid(len(agents))

    def items(self) -> Iterable[int]:
        """The items that have not been removed, earliest first."""
        return (item for item, owner in enumerate(self.owners) if owner != GONE)

    def value(self, item: int, agent: int) -> int:
        return self.grid.cells[item * self.grid.width + agent]

    def row(self, item: int) -> Sequence[int]:
        """Every agent's value for one item."""
        width = self.grid.width
        return self.grid.cells[item * width : (item + 1) * width]

    def column(self, agent: int) -> Sequence[int]:
        """One agent's value for every item, indexed by item. This is a copy."""
        return self.grid.cells[agent :: self.grid.width]

    def append(self, values: Sequence[int], tags: tuple[str, ...] = ()) -> int:
        """Add an item without an owner and return its number. Only the engine calls this."""
        item = len(self.owners)
        self.grid.append(values)
        self.owners.append(NOBODY)
        if tags:
            self.tags[item] = tags
        return item
