"""What stands in the way when a pool is unfair."""

from collections.abc import Iterator

from streamfair.board import Board
from streamfair.engine import Pool
from streamfair.views.envy import is_full
from streamfair.views.sentences import about_unfairness
from streamfair.words import counted


def why_unfair(pool: Pool) -> str | None:
    """The largest envy, and each rule that keeps the items at stake from simply changing hands."""
    if not pool.unfair:
        return None
    board = pool.board
    seat, other = (board.seats[pool.unfair[role]] for role in ("agent", "envies"))
    obstacles = list(_obstacles(board, seat, other))
    reason = "; ".join(obstacles) or "no move was found that lessens it, though 'improve' may"
    return f"Unfair: {about_unfairness(pool.unfair)}. In the way: {reason}."


def _obstacles(board: Board, seat: int, other: int) -> Iterator[str]:
    """Envy ends by taking the other's goods, or by handing it chores."""
    for giver, taker, sign in ((other, seat, 1), (seat, other, -1)):
        at_stake = [item for item in board.bundles[giver] if sign * board.value(item, seat) > 0]
        pinned = sum(not board.may_move(item, giver) for item in at_stake)
        barred = sum(not board.may_hold(item, taker) for item in at_stake)
        theirs = f"of {board.agents[giver]}'s {counted(len(board.bundles[giver]), 'item')}"
        if pinned:
            yield f"{pinned:,} {theirs} {'is' if pinned == 1 else 'are'} pinned"
        if barred:
            yield f"{board.agents[taker]} may not hold {barred:,} {theirs}"
        if at_stake and is_full(board, taker):
            yield f"{board.agents[taker]} is full"
    if board.rules.moves_max is not None:
        yield f"'moves_max' allows {counted(board.rules.moves_max, 'move')} an event"
