"""Repair by a bounded search over single moves and swaps.

Each step looks at the worst envy. Of the trades that would ease it, it makes the first that leaves
the pool EF1, or else the one that leaves least envy.
"""

from collections.abc import Iterable, Iterator
from operator import itemgetter

from streamfair.allocators.steady.draft import Draft, Trade, traders
from streamfair.allocators.steady.market import Market

TRADES_MAX = 8
_ENVIOUS_MAX = 128
"""With more envious agents than this, a few trades are not worth trying."""


def search(
    draft: Draft,
    moves_max: int,
    trades_max: int = TRADES_MAX,
    *,
    quick: bool = False,
    tried_max: int | None = None,
    thrifty: bool = False,
) -> bool:
    """Make the pool EF1, or leave it as it was. If `thrifty`, no trade may waste a good."""
    start = len(draft.board.trail)
    traded: set[tuple[int, int]] = set()
    for step in range(trades_max):
        envy = draft.envies.worst()
        moves_left = moves_max - draft.moves_since(start)
        if envy is None or moves_left <= 0 or not (total := draft.envies.total(_ENVIOUS_MAX)):
            break
        trades = Market(draft, envy, traded, quick).trades(moves_left, tried_max)
        if thrifty:
            trades = (trade for trade in trades if not any(map(draft.wastes, trade)))
        trade = _best(draft, trades, total, last=step == trades_max - 1)
        if trade is None:
            break
        draft.make(trade)
        traded.update((move.item, move.taker) for move in trade)
    if draft.envies.worst() is None:
        return True
    draft.board.undo(start)
    return False


def envy_after(draft: Draft, trade: Trade, any_at_all: bool = False) -> list[int]:
    """The amounts of envy that would be felt by or of the traders, or just the first."""
    ledger = draft.ledger
    touched, mark = ledger.touched.copy(), draft.make(trade)
    amounts: Iterator[int] = ledger.around(traders(trade))
    after = [one for one in [next(amounts, 0)] if one] if any_at_all else list(amounts)
    draft.board.undo(mark)
    ledger.touched &= touched
    return after


def _best(draft: Draft, trades: Iterable[Trade], total: int, last: bool) -> Trade | None:
    """The `last` trade of a search is of use only if it ends all envy."""
    elsewhere: dict[frozenset[int], int] = {}
    weighed = []
    for trade in trades:
        if (pair := traders(trade)) not in elsewhere:
            elsewhere[pair] = total - sum(draft.ledger.around(pair))
        if last and elsewhere[pair]:
            continue
        envy_left = elsewhere[pair] + sum(envy_after(draft, trade, any_at_all=last))
        if not envy_left:
            return trade
        weighed.append((envy_left, trade))
    return min(weighed, key=itemgetter(0))[1] if weighed and not last else None
