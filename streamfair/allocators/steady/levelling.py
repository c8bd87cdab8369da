"""Repair in bulk, for envy that a few trades cannot end: after a join, say, or a new weight."""

from collections.abc import Iterator
from itertools import islice

from streamfair.allocators.base import Envy, Move
from streamfair.allocators.pseudorandom import scatter
from streamfair.allocators.steady.repair_trades import RepairTrades
from streamfair.allocators.steady.tradable import Tradable
from streamfair.allocators.steady.turn import Trade, Turn, traders

_DIRECT_MOVES_TRIED = 4


class Levelling:
    """Let the most envious agent take a good from the one it envies most, or hand it a chore.

    A copy moves once at most, so some envy may be left. If `careful`, each step must lessen the
    envy in the pool, because there may be no way to end it. With `tradable_only`, envy that no
    trade between the two agents could ease is left out: it is neither worked on nor counted.
    """

    def __init__(self, turn: Turn, careful: bool, tradable_only: bool = False) -> None:
        self._turn, self._careful = turn, careful
        self._direct_moves: dict[tuple[int, int], Iterator[Move]] = {}
        self._moved: set[tuple[int, int]] = set()
        self._tradable = Tradable(turn) if tradable_only else None
        self._brief = careful and turn.stuck and turn.item is not None
        """Whether to give up early, because the next event will come back to what is left."""

    def run(self, moves_max: int) -> None:
        """Go on until no envy or no move is left, or too many pairs have proved beyond help."""
        turn = self._turn
        start = len(turn.board.undo_log)
        pairs_left, listings_left = (8, 1) if self._brief else (256, 8)
        while pairs_left and (envy := turn.envies.worst()):
            moves_left = moves_max - turn.moves_since(start)
            if moves_left <= 0:
                break
            if self._tradable and not self._tradable.pair(envy.agent, envy.envied):
                for other, _ in turn.ledger.envied(envy.agent):
                    if not self._tradable.pair(envy.agent, other):
                        turn.envies.ignore(envy.agent, other)
                continue
            trade = self._direct_move(envy)
            if trade is None and listings_left:
                trade = self._other_trade(envy, moves_left)
                listings_left -= trade is None
            if trade is None:
                turn.envies.ignore(envy.agent, envy.envied)
                pairs_left -= 1
            else:
                turn.make(trade)
                self._moved.update((move.item, move.taker) for move in trade)
                self._tradable = self._tradable and Tradable(turn)
        turn.envies.stop_ignoring()

    def _direct_move(self, envy: Envy) -> Trade | None:
        board = self._turn.board
        if envy[:2] not in self._direct_moves:
            self._direct_moves[envy[:2]] = self._rank_direct_moves(envy)
        possible = (
            (move,)
            for move in self._direct_moves[envy[:2]]
            if move[:2] not in self._moved
            and move.giver in (board.holders[move.item] or ())
            and board.is_able(move.item, move.taker, move.giver)
        )
        if not self._careful:
            return next(possible, None)
        return next(filter(self._lessens, islice(possible, _DIRECT_MOVES_TRIED)), None)

    def _other_trade(self, envy: Envy, moves_max: int) -> Trade | None:
        """A swap, or a move with a third agent, which must not be left more envious by it."""
        listing = RepairTrades(self._turn, envy, self._moved, quick=True)
        for trade in listing.trades(moves_max, 8 if self._brief else None):
            if self._lessens(trade) and not self._harms(trade, traders(trade) - set(envy[:2])):
                return trade
        return None

    def _lessens(self, trade: Trade) -> bool:
        """Whether the trade lowers the sum of all envy, and does not raise the worst."""
        turn, agents = self._turn, traders(trade)
        envies_before = list(turn.ledger.envies_around(agents))
        with turn.trying(trade):
            envies_after = list(turn.ledger.envies_around(agents))
        before, after = self._counted(envies_before, agents), self._counted(envies_after, agents)
        return sum(after) < sum(before) and max(after, default=0) <= max(before)

    def _counted(self, envies: list[tuple[int, int, int]], agents: frozenset[int]) -> list[int]:
        """The amounts that count. Those between the traders always do."""
        return [
            amount
            for agent, other, amount in envies
            if not self._tradable or {agent, other} <= agents or self._tradable.pair(agent, other)
        ]

    def _harms(self, trade: Trade, thirds: frozenset[int]) -> bool:
        turn = self._turn

        def felt() -> int:
            return sum(amount for third in thirds for _, amount in turn.ledger.envied(third))

        before = felt()
        with turn.trying(trade):
            return felt() > before

    def _rank_direct_moves(self, envy: Envy) -> Iterator[Move]:
        """The moves between the two, first those that matter much to one and little to the other.

        Among equals the order is a cross-section of ages, so that a joiner does not get all of
        the newest items, or all of one kind.
        """
        board, (envious, envied, _) = self._turn.board, envy
        own, rated = self._turn.ledger.scores.own, []
        typical = abs(own[envied]) // (len(board.bundles[envied]) or 1) + 1
        for giver, taker, sign in ((envied, envious, 1), (envious, envied, -1)):
            items = board.bundles[giver]
            if taker not in board.free or (sign < 0 and not board.rules.chores):
                continue
            for item in items[:: len(items) // 512 + 1] if self._brief else items:
                relief = sign * board.value(item, envious)
                if relief > 0 and board.may_move(item, giver):
                    cost = max(0, sign * board.value(item, envied)) + typical
                    rated.append((-relief / cost, scatter(item), item, giver, taker))
        return (Move(*move[2:]) for move in sorted(rated))
