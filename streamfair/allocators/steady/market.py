"""The trades that would ease one agent's envy, those that do the two traders most good first.

A quick market offers the newest items of each bundle and a few evenly spaced older ones, so its
work does not grow with the pool. A thorough one scans for the older items that matter most to the
envious agent.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from heapq import nlargest, nsmallest
from itertools import chain
from operator import itemgetter

from streamfair.allocators.base import Envy, Move
from streamfair.allocators.steady.draft import Draft, Trade
from streamfair.allocators.steady.scatter import scatter

TRIED_MAX = 96
"""Of moves, and again of swaps, in one step."""
_NEWEST = 32
_OLDER = 16
_GIVERS = 128
_TAKERS = 32
_SWAP_PARTNERS = 8


class Market:
    """Copies that were just `traded`, given as item and holder, stay, so that no search cycles."""

    def __init__(
        self, draft: Draft, envy: Envy, traded: Collection[tuple[int, int]], quick: bool
    ) -> None:
        self._draft, self._board, self._traded, self._quick = draft, draft.board, traded, quick
        self._good = draft.ledger.standings.good
        self._envious, self._envied, _ = envy
        self._offers: dict[int, list[int]] = {}
        pair, weights = draft.ledger.layout.pair, self._board.weights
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
                if any(map(self._draft.wastes, trade)):
                    wasteful.append(trade)
                else:
                    yield trade
        yield from wasteful

    def _moves(self) -> list[Trade]:
        """A good goes to the envious or from the envied agent, or a chore the other way."""
        board, envious, envied = self._board, self._envious, self._envied
        value, fullness = board.value, self._draft.ledger.standings.fullness
        free = [agent for agent in self._thirds if agent in board.free]
        neediest = nsmallest(_TAKERS, free, key=fullness.__getitem__)
        offers = [
            (item, giver, [envious, *neediest] if giver == envied else [envious])
            for giver in self._givers
            for item in self._on_offer(giver)
            if value(item, envious) > 0
        ]
        if board.rules.chores:
            idlest = nlargest(_TAKERS, free, key=fullness.__getitem__)
            offers += [
                (item, giver, [envied, *idlest] if giver == envious else [envied])
                for giver in chain([envious], self._givers[1:])
                for item in self._on_offer(giver)
                if value(item, envious) < 0
            ]
        good, free_now = self._good, board.free
        moves = [
            (good(taker, value(item, taker)) + loss, item, giver, taker)
            for item, giver, takers in offers
            for loss in [good(giver, -value(item, giver))]
            for taker in takers
            if taker in free_now and (item not in board.item_rules or board.may_take(item, taker))
        ]
        best = nlargest(TRIED_MAX, moves, key=itemgetter(0))
        return [(Move(item, giver, taker),) for _, item, giver, taker in best]

    def _swaps(self) -> list[Trade]:
        """The envious agent gets an item for one that it likes less."""
        board, envious, good = self._board, self._envious, self._good
        if board.room(envious) < 0:
            return []
        swaps: list[tuple[float, int, int, int]] = []
        for giver in (one for one in self._givers[:_SWAP_PARTNERS] if board.room(one) >= 0):
            returns = self._priced(envious, giver, giver)
            swaps += [
                (good(envious, gain - price) + good(giver, refund - loss), giver, item, in_return)
                for item, gain, loss in self._priced(giver, envious, giver)
                for in_return, price, refund in returns
                if gain > price
            ]
        return [
            (Move(item, giver, envious), Move(in_return, envious, giver))
            for _, giver, item, in_return in nlargest(TRIED_MAX, swaps, key=itemgetter(0))
        ]

    def _priced(self, holder: int, taker: int, partner: int) -> list[tuple[int, int, int]]:
        """What the taker may have of the holder's, as the envious and the partner value it."""
        board = self._board
        return [
            (item, board.value(item, self._envious), board.value(item, partner))
            for item in self._on_offer(holder)
            if board.may_take(item, taker)
        ]

    def _on_offer(self, holder: int) -> list[int]:
        if holder not in self._offers:
            board, envious = self._board, self._envious
            weight = None if self._quick else lambda item: abs(board.value(item, envious))
            self._offers[holder] = [
                item
                for item in _shop_window(board.bundles[holder], weight)
                if (item, holder) not in self._traded and board.may_move(item, holder)
            ]
            if not self._draft.routine:  # or a joiner would get all of the newest items
                self._offers[holder].sort(key=scatter)
        return self._offers[holder]


def _shop_window(items: Sequence[int], weight: Callable[[int], int] | None) -> list[int]:
    newest, older = list(reversed(items[-_NEWEST:])), range(len(items) - _NEWEST)
    if weight:
        return newest + nlargest(_OLDER, items[: len(older)], key=weight)
    return newest + [items[at] for at in older[:: len(older) // _OLDER + 1]]
