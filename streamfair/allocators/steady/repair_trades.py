"""Lists the trades that would ease one agent's envy, those that help the traders most first.

Only a sample of each bundle is considered. A `quick` one has the newest items and a few evenly
spaced older ones, so the work does not grow with the pool. Otherwise the bundle is scanned for the
older items that matter most to the envious agent.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from heapq import nlargest, nsmallest
from itertools import chain, product
from operator import itemgetter

from streamfair.allocators.base import Envy, Move
from streamfair.allocators.pseudorandom import scatter
from streamfair.allocators.steady.turn import Trade, Turn

TRIED_MAX = 96
"""The most single moves that one listing has, and the most swaps."""
_NEWEST = 32
_OLDER = 16
_GIVERS = 128
_TAKERS = 32
_SWAP_PARTNERS = 8
_OF_A_GROUP = 4
"""So many of the newest items of a group are considered for a swap within that group."""

_Valued = tuple[int, int, int]
"""An item, its value to the envious agent, and its value to that agent's partner in a swap."""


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
            if taker in free_now
            and (item not in board.item_rules or board.is_able(item, taker, giver))
        ]
        best = nlargest(TRIED_MAX, moves, key=itemgetter(0))
        return [(Move(item, giver, taker),) for _, item, giver, taker in best]

    def _swaps(self) -> list[Trade]:
        """The envious agent gets an item for one that it likes less."""
        board, envious, benefit = self._board, self._envious, self._benefit
        if board.room(envious) < 0:
            return []
        swaps: list[tuple[float, int, int, int]] = []
        for giver in (one for one in self._swap_partners() if board.room(one) >= 0):
            swaps += [
                (benefit(envious, gain - price) + benefit(giver, refund - loss), giver, item, back)
                for (item, gain, loss), (back, price, refund) in self._exchanges(giver)
                if gain > price
            ]
        return [
            (Move(item, giver, envious), Move(back, envious, giver))
            for _, giver, item, back in nlargest(TRIED_MAX, swaps, key=itemgetter(0))
        ]

    def _swap_partners(self) -> list[int]:
        """The envied agent, then those of the envious one's zone, which `per_zone` cannot bar."""
        rules, (envied, *others) = self._board.agent_rules, self._givers
        if (zone := rules[self._envious].zone) is not None:
            others.sort(key=lambda agent: rules[agent].zone != zone)
        return [envied, *others][:_SWAP_PARTNERS]

    def _exchanges(self, partner: int) -> Iterator[tuple[_Valued, _Valued]]:
        """Each pair of the partner's item and the envious agent's that the rules let them swap."""
        board, turn, envious = self._board, self._turn, self._envious

        def valued(item: int) -> _Valued:
            return item, board.value(item, envious), board.value(item, partner)

        def takeable(giver: int, taker: int) -> list[_Valued]:
            return [
                valued(one) for one in self._movable(giver) if board.may_take(one, taker, giver)
            ]

        yield from product(takeable(partner, envious), takeable(envious, partner))
        for item in self._movable(partner) if board.group_bundles else ():
            group = board.rules_of(item).group
            if min(board.group_room(group, envious), board.group_room(group, partner)) > 0:
                continue
            # One of the two is at its limit, so only an item of the same group can come back.
            for back in board.group_bundles[group or ""].get(envious, [])[-_OF_A_GROUP:]:
                swap = Move(item, partner, envious), Move(back, envious, partner)
                if self._may_move(back, envious) and turn.allows(swap):
                    yield valued(item), valued(back)

    def _may_move(self, item: int, holder: int) -> bool:
        return (item, holder) not in self._traded and self._board.may_move(item, holder)

    def _movable(self, holder: int) -> list[int]:
        if holder not in self._movables:
            board, envious = self._board, self._envious
            weight = None if self._quick else lambda item: abs(board.value(item, envious))
            self._movables[holder] = [
                item
                for item in sample(board.bundles[holder], _NEWEST, _OLDER, weight)
                if self._may_move(item, holder)
            ]
            if self._turn.item is None:
                # Mix the ages, so that a joiner does not get all of the newest items.
                self._movables[holder].sort(key=scatter)
        return self._movables[holder]


def sample(
    items: Sequence[int], newest: int, older: int, weight: Callable[[int], int] | None = None
) -> list[int]:
    """So many of the newest items, and of the older ones: the heaviest, or evenly spaced ones."""
    latest, rest = list(reversed(items[-newest:])), range(len(items) - newest)
    if weight:
        return latest + nlargest(older, items[: len(rest)], key=weight)
    return latest + [items[at] for at in rest[:: len(rest) // older + 1]]
