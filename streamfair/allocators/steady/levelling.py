"""Repair in bulk, for envy that a few trades cannot end: after a join, say, or a new weight."""

from collections.abc import Iterator
from itertools import islice

from streamfair.allocators.base import Envy, Move
from streamfair.allocators.steady.draft import Draft, Trade, traders
from streamfair.allocators.steady.market import Market
from streamfair.allocators.steady.scatter import scatter
from streamfair.allocators.steady.search import envy_after

_WISHES_TRIED = 4


class Levelling:
    """Let the most envious agent take a good from the one it envies most, or hand it a chore.

    A copy moves once at most, so some envy may be left. If `careful`, each step must lessen the
    envy in the pool, because there may be no way to end it.
    """

    def __init__(self, draft: Draft, careful: bool) -> None:
        self._draft, self._careful = draft, careful
        self._wishes: dict[tuple[int, int], Iterator[Move]] = {}
        self._moved: set[tuple[int, int]] = set()
        self._frugal = careful and draft.stuck

    def run(self, moves_max: int) -> None:
        draft = self._draft
        start = len(draft.board.trail)
        pairs_left, markets_left = (8, 1) if self._frugal else (256, 8)
        while pairs_left and (envy := draft.envies.worst()):
            moves_left = moves_max - draft.moves_since(start)
            if moves_left <= 0:
                break
            trade = self._wish(envy)
            if trade is None and markets_left:
                trade = self._bargain(envy, moves_left)
                markets_left -= trade is None
            if trade is None:
                draft.envies.ignore(envy)
                pairs_left -= 1
            else:
                draft.make(trade)
                self._moved.update((move.item, move.taker) for move in trade)
        draft.envies.heed_all()

    def _wish(self, envy: Envy) -> Trade | None:
        board = self._draft.board
        if envy[:2] not in self._wishes:
            self._wishes[envy[:2]] = self._wish_list(envy)
        possible = (
            (move,)
            for move in self._wishes[envy[:2]]
            if move[:2] not in self._moved
            and move.giver in (board.holders[move.item] or ())
            and board.is_able(move.item, move.taker)
        )
        if not self._careful:
            return next(possible, None)
        return next(filter(self._lessens, islice(possible, _WISHES_TRIED)), None)

    def _bargain(self, envy: Envy, moves_max: int) -> Trade | None:
        """A swap, or a move with a third agent, which must not be left envious by it."""
        market = Market(self._draft, envy, self._moved, quick=True)
        for trade in market.trades(moves_max, 8 if self._frugal else None):
            if self._lessens(trade) and not self._harms(trade, traders(trade) - set(envy[:2])):
                return trade
        return None

    def _lessens(self, trade: Trade) -> bool:
        before = list(self._draft.ledger.around(traders(trade)))
        after = envy_after(self._draft, trade)
        return sum(after) < sum(before) and max(after, default=0) <= max(before)

    def _harms(self, trade: Trade, thirds: frozenset[int]) -> bool:
        draft = self._draft

        def felt() -> int:
            return sum(amount for third in thirds for _, amount in draft.ledger.envied(third))

        before, mark = felt(), draft.make(trade)
        after = felt()
        draft.board.undo(mark)
        return after > before

    def _wish_list(self, envy: Envy) -> Iterator[Move]:
        """First what matters much to the envious agent and little to the other.

        Among equals the order is a cross-section of ages, so that a joiner does not get all of
        the newest items, or all of one kind.
        """
        board, (envious, envied, _) = self._draft.board, envy
        own, rated = self._draft.ledger.standings.own, []
        typical = abs(own[envied]) // (len(board.bundles[envied]) or 1) + 1
        for giver, taker, sign in ((envied, envious, 1), (envious, envied, -1)):
            items = board.bundles[giver]
            if taker not in board.free or (sign < 0 and not board.rules.chores):
                continue
            for item in items[:: len(items) // 512 + 1] if self._frugal else items:
                relief = sign * board.value(item, envious)
                if relief > 0 and board.may_move(item, giver):
                    cost = max(0, sign * board.value(item, envied)) + typical
                    rated.append((-relief / cost, scatter(item), item, giver, taker))
        return (Move(*wish[2:]) for wish in sorted(rated))
