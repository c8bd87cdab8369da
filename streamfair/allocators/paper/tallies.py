"""The bundles of a table, as its valuation judges them."""

from streamfair.allocators.table import Table
from streamfair.allocators.valuations import Tally


def tally_bundles(table: Table) -> list[Tally]:
    """A tally of each agent's items, where all agents give an item the same value."""
    bundles = [table.valuation.tally() for _ in table.agents]
    for item, (agent, value) in enumerate(zip(table.owners, table.column(0), strict=True)):
        bundles[agent].add(value, table.tags.get(item, ()))
    return bundles
