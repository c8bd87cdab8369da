"""Repair by bounded searches, which make the pool EF1 or else leave it as it was.

`search` looks at the worst envy in each step. Of the trades that would ease it, it makes the first
that leaves the pool EF1, or else the one that leaves least envy.

`search_exhaustively` is for tiny pools with rules, where the only way to EF1 may lead through more
envy. It tries every way in one move, then in two, and so on, until a count of steps runs out.
"""

from collections.abc import Iterable, Iterator
from operator import itemgetter

from streamfair.allocators.base import Move
from streamfair.allocators.steady.repair_trades import RepairTrades
from streamfair.allocators.steady.turn import Trade, Turn, traders
from streamfair.board import Obstacle

TRADES_MAX = 8
_ENVIOUS_MAX = 128
"""With more envious agents than this, a few trades are not worth trying."""


def search(
    turn: Turn,
    moves_max: int,
    trades_max: int = TRADES_MAX,
    *,
    quick: bool = False,
    tried_max: int | None = None,
    no_waste: bool = False,
) -> bool:
    """Make the pool EF1, or leave it as it was. If `no_waste`, no trade may waste a good."""
    start = len(turn.board.undo_log)
    traded: set[tuple[int, int]] = set()
    for step in range(trades_max):
        envy = turn.envies.worst()
        moves_left = moves_max - turn.moves_since(start)
        if envy is None or moves_left <= 0 or not (total := turn.envies.total(_ENVIOUS_MAX)):
            break
        trades = RepairTrades(turn, envy, traded, quick).trades(moves_left, tried_max)
        if no_waste:
            trades = (trade for trade in trades if not any(map(turn.wastes, trade)))
        trade = _best(turn, trades, total, last=step == trades_max - 1)
        if trade is None:
            break
        turn.make(trade)
        traded.update((move.item, move.taker) for move in trade)
    if turn.envies.worst() is None:
        return True
    turn.board.undo(start)
    return False


def _envy_after(turn: Turn, trade: Trade, any_at_all: bool) -> int:
    """The sum of the envy that the traders would feel or cause after a trade.

    With `any_at_all` it stops at the first amount, which is enough to tell whether there is any.
    """
    with turn.trying(trade):
        amounts = turn.ledger.around(traders(trade))
        return next(amounts, 0) if any_at_all else sum(amounts)


def _best(turn: Turn, trades: Iterable[Trade], total: int, last: bool) -> Trade | None:
    """The trade that leaves least envy. The `last` of a search is of use only if it leaves none."""
    elsewhere: dict[frozenset[int], int] = {}
    weighed = []
    for trade in trades:
        if (pair := traders(trade)) not in elsewhere:
            elsewhere[pair] = total - sum(turn.ledger.around(pair))
        if last and elsewhere[pair]:
            continue
        envy_left = elsewhere[pair] + _envy_after(turn, trade, any_at_all=last)
        if not envy_left:
            return trade
        weighed.append((envy_left, trade))
    return min(weighed, key=itemgetter(0))[1] if weighed and not last else None


COPIES_MAX = 24
AGENTS_MAX = 12
STEPS_MAX = 1000
_PASSING_OBSTACLES = (None, Obstacle.FULL, Obstacle.GROUP_FULL)
"""The exhaustive search may overfill an agent, if a later move relieves it."""


def search_exhaustively(turn: Turn, steps_max: int = STEPS_MAX) -> bool:
    """Make the pool EF1, or leave it as it was."""
    board = turn.board
    if len(board.seats) > AGENTS_MAX or sum(map(len, board.bundles)) > COPIES_MAX:
        return False
    walk = _DepthFirst(turn, steps_max)
    for depth in range(1, min(COPIES_MAX, turn.moves_left) + 1):
        walk.tried, walk.cut_short = set(), False
        if walk.reaches_ef1(frozenset(), depth):
            return True
        if not walk.cut_short or walk.steps_left <= 0:
            break
    return False


class _DepthFirst:
    def __init__(self, turn: Turn, steps_max: int) -> None:
        self._turn, self._board = turn, turn.board
        self._active = turn.board.active()
        self.steps_left = steps_max
        self.tried: set[frozenset[Move]] = set()
        self.cut_short = False

    def reaches_ef1(self, made: frozenset[Move], depth: int) -> bool:
        """Whether `depth` more moves reach EF1 within the rules. If so, they stay on the board."""
        board = self._board
        overfull = sorted({move.taker for move in made if self._is_over_a_limit(move)})
        if not overfull and self._turn.envies.worst() is None:
            return True
        if depth < max(len(overfull), 1):
            self.cut_short = True
            return False
        for move in list(self._next_moves(made, overfull)):
            further = made | {move}
            if further in self.tried or self.steps_left <= 0:
                continue
            self.tried.add(further)
            self.steps_left -= 1
            mark = self._turn.make([move])
            if self.reaches_ef1(further, depth - 1):
                return True
            board.undo(mark)
        return False

    def _is_over_a_limit(self, move: Move) -> bool:
        """Whether the taker must still pass an item on, for its capacity or for the group."""
        board, group = self._board, self._board.rules_of(move.item).group
        return board.room(move.taker) < 0 or board.group_room(group, move.taker) < 0

    def _next_moves(self, made: frozenset[Move], overfull: list[int]) -> Iterator[Move]:
        """The moves to try next. Any way from here to EF1 must make at least one of them."""
        board, envy = self._board, self._turn.envies.worst()
        arrived, left = {(one.item, one.taker) for one in made}, {one[:2] for one in made}
        for giver in overfull[:1] or self._active:
            for item in board.bundles[giver]:
                if (item, giver) in arrived or not board.may_move(item, giver):
                    continue
                for taker in (one for one in self._active if one != giver):
                    move = Move(item, giver, taker)
                    obstacle = board.obstacle(item, taker, giver)
                    possible = obstacle in _PASSING_OBSTACLES and (item, taker) not in left
                    if possible and (overfull or (envy and self._eases(move, *envy[:2]))):
                        yield move

    def _eases(self, move: Move, envious: int, envied: int) -> bool:
        """Whether a move can ease this envy. Filling an agent can, as fewer items count then."""
        board, value = self._board, self._board.value(move.item, envious)
        if move.taker in (envious, envied) and board.agent_rules[move.taker].capacity is not None:
            return True
        if value > 0:
            return move.taker == envious or move.giver == envied
        return value < 0 and (move.giver == envious or move.taker == envied)
