"""The yardstick for a pool of goods: the highest total value that its rules allow."""

from streamfair.board import Board, rows
from streamfair.engine.pool import Pool

_VALUES_MAX = 3_000_000
"""With more, the flow that finds it would take over a gigabyte."""


def best_total(pool: Pool) -> int | None:
    """In the pool's units. None where it says nothing, as when agents agree on every value."""
    board = pool.board
    if board.rules.chores or not pool.terms.additive:
        return None
    if not 0 < board.cells + board.entries <= _VALUES_MAX:
        return None
    if all(_has_its_best_holders(board, item) for item in board.items()):
        return sum(sum(board.values(held, seat)) for seat, held in enumerate(board.bundles))
    from streamfair.allocators import match

    return match.best_total(board)


def _has_its_best_holders(board: Board, item: int) -> bool:
    """If every item has, no flow is needed, and a small run is spared the loading of numpy."""
    holders = board.holders[item] or ()
    if board.lacking(item):
        return False
    others = (value for seat, value in rows.named(board.rows[item]) if seat not in holders)
    least = min(board.value(item, seat) for seat in holders)
    return least >= max([board.default_values[item], *others])
