"""The yardstick for a pool of goods: the highest total value that its rules allow."""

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
    from streamfair.allocators import match

    return match.best_total(board)
