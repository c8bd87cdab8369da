"""Lists the trades that would ease one agent's envy, those that help the traders most first.

Only a sample of each bundle is considered. A `quick` one has the newest items and a few evenly
spaced older ones, so the work does not grow with the pool. Otherwise the bundle is scanned for the
older items that matter most to the envious agent.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from heapq import nlargest, nsmallest
from itertools import chain
from operator import itemgetter

from streamfair.allocators.base import Envy, Move
from streamfair.allocators.steady.placement import scatter
from streamfair.allocators.steady.turn import Trade, Turn

TRIED_MAX = 96
"""The most single moves that one listing has, and the most swaps."""
_NEWEST = 32
_OLDER = 16
_GIVERS = 128
_TAKERS = 32
_SWAP_PARTNERS = 8


class RepairTrades:
    def __init__(
        self, turn: Turn, envy: Envy, traded: Collection[tuple[int, int]], quick: bool
    ) -> None:
        """The copies in `traded`, as item and holder, are left alone, so that no search cycles."""
        self._turn, self._board, self._traded, self._quick = turn, turn.board, traded, quick
        self._benefit = turn.ledger.scores.benefit
        self._envious, self._envied, _ = envy
        self._movables: dict[int, list[int]] = {}
        pair, weights = turn.ledger.layout.pair, self._board.weights
        self._thirds = [agent for agent in self._board.active() if agent not in envy[:2]]

        def appeal(holder: int) -> tuple[float, int]:
            best, rest = pair(self._envious, holder)
            return rest / weights[holder], best

        self._givers = [self._envied, *nlargest(_GIVERS, self._thirds, key=appeal)]

    def trades(self, moves_max: int, tried_max: int | None = None) -> Iterator[Trade]:
        """Single moves, then swaps, and last those that would waste a good."""
        wasteful = []
        for listing in (self._moves, self._swaps)[:moves_max]:
            for trade in listing()[:tried_max]:
                if any(map(self._turn.wastes, trade)):
                    wasteful.append(trade)
                else:
                    yield trade
        yield from wasteful

    def _moves(self) -> list[Trade]:
        """A good goes to the envious or from the envied agent, or a chore the other way."""
        board, envious, envied = self._board, self._envious, self._envied
        value, fullness = board.value, self._turn.ledger.scores.fullness
        free = [agent for agent in self._thirds if agent in board.free]
        neediest = nsmallest(_TAKERS, free, key=fullness.__getitem__)
        offers = [
            (item, giver, [envious, *neediest] if giver == envied else [envious])
            for giver in self._givers
            for item in self._movable(giver)
            if value(item, envious) > 0
        ]
        if board.rules.chores:
            least_burdened = nlargest(_TAKERS, free, key=fullness.__getitem__)
            offers += [
                (item, giver, [envied, *least_burdened] if giver == envious else [envied])
                for giver in chain([envious], self._givers[1:])
                for item in self._movable(giver)
                if value(item, envious) < 0
            ]
        benefit, free_now = self._benefit, board.free
        moves = [
            (benefit(taker, value(item, taker)) + loss, item, giver, taker)
            for item, giver, takers in offers
            for loss in [benefit(giver, -value(item, giver))]
            for taker in takers
            if taker in free_now and (item not in board.item_rules or board.may_take(item, taker))
        ]
        best = nlargest(TRIED_MAX, moves, key=itemgetter(0))
        return [(Move(item, giver, taker),) for _, item, giver, taker in best]

    def _swaps(self) -> list[Trade]:
        """The envious agent gets an item for one that it likes less."""
        board, envious, benefit = self._board, self._envious, self._benefit
        if board.room(envious) < 0:
            return []
        swaps: list[tuple[float, int, int, int]] = []
        for giver in (one for one in self._givers[:_SWAP_PARTNERS] if board.room(one) >= 0):
            returns = self._valued(envious, giver, giver)
            swaps += [
                (
                    benefit(envious, gain - price) + benefit(giver, refund - loss),
                    giver,
                    item,
                    in_return,
                )
                for item, gain, loss in self._valued(giver, envious, giver)
                for in_return, price, refund in returns
                if gain > price
            ]
        return [
            (Move(item, giver, envious), Move(in_return, envious, giver))
            for _, giver, item, in_return in nlargest(TRIED_MAX, swaps, key=itemgetter(0))
        ]

    def _valued(self, holder: int, taker: int, partner: int) -> list[tuple[int, int, int]]:
        """The holder's items that the taker may have, valued by the envious and by the partner."""
        board = self._board
        return [
            (item, board.value(item, self._envious), board.value(item, partner))
            for item in self._movable(holder)
            if board.may_take(item, taker)
        ]

    def _movable(self, holder: int) -> list[int]:
        if holder not in self._movables:
            board, envious = self._board, self._envious
            weight = None if self._quick else lambda item: abs(board.value(item, envious))
            self._movables[holder] = [
                item
                for item in _sample(board.bundles[holder], weight)
                if (item, holder) not in self._traded and board.may_move(item, holder)
            ]
            if not self._turn.about_item:  # or a joiner would get all of the newest items
                self._movables[holder].sort(key=scatter)
        return self._movables[holder]


def _sample(items: Sequence[int], weight: Callable[[int], int] | None) -> list[int]:
    newest, older = list(reversed(items[-_NEWEST:])), range(len(items) - _NEWEST)
    if weight:
        return newest + nlargest(_OLDER, items[: len(older)], key=weight)
    return newest + [items[at] for at in older[:: len(older) // _OLDER + 1]]
