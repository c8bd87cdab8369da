"""Single moves that bring each node's size between two bounds, for few bytes.

The bytes that must move are those above the upper bounds, or those missing below the lower bounds,
whichever are more. A move *wastes* nothing if it lowers that amount by its whole size. So the
fullest node gives the largest copy that wastes nothing, and the smaller copies that follow close
the gap ever more exactly. Counts only decide between equal choices.

Every move brings one node nearer to its bounds, and leaves no other as far outside as that one
was. So the moves come to an end.
"""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice
from math import inf
from typing import NamedTuple

from streamfair.allocators.base import Move
from streamfair.allocators.level.plan import Plan
from streamfair.allocators.level.sizes import BYTES_PER_GAIN_MAX, COPIES_WEIGHED_BRIEFLY

_PARTNERS_WEIGHED = 4
_GAIN_IF_CROWDING = 0.8
"""Where moves are scarce, one that crowds a group is credited with only this part of its gain."""

Copy = tuple[int, int]
"""Its size and its item."""
Choice = tuple[tuple[float, ...], Move]
"""A move after its rank. The lowest is the best."""


class Bounds(NamedTuple):
    low: float
    high: float


class Mover:
    def __init__(
        self, plan: Plan, bounds: Mapping[int, Bounds], why: str | None, forced: bool = False
    ) -> None:
        """If `forced`, a rule calls for the moves, so that only other rules can forbid one."""
        self._plan, self._bounds, self._why, self._forced = plan, bounds, why, forced
        self._sizes = plan.loads.sizes
        self._shares = {node: max(share, 1) for node, share in plan.size_shares().items()}
        self._copies: dict[int, list[Copy]] = {}
        self._only_new = False

    def move_new_copies(self) -> None:
        """Move only what this event has placed or moved already, which costs nothing more."""
        self._only_new, self._copies = True, {}
        self.move()
        self._only_new, self._copies = False, {}

    def move(self, in_few_moves: bool = False) -> None:
        """Spend as few bytes as possible, or with `in_few_moves` gain the most with each move."""
        plan, stuck = self._plan, set[int]()

        def urgency(node: int) -> tuple[bool, float]:
            return self._above(node) > 0, self._outside(node)

        while plan.can_move and plan.look():
            outside = (node for node in self._bounds if node not in stuck and self._outside(node))
            if (node := max(outside, key=urgency, default=None)) is None:
                return
            if not any(self._make(move) for move in self._moves_for(node, in_few_moves)):
                stuck.add(node)

    def take_back_needless_moves(self) -> None:
        """A later move can make an earlier one needless, as when a large copy overshoots."""
        plan, size_of = self._plan, self._plan.board.size
        moved = ((size_of(item), item, node) for node in self._bounds for item in plan.new_on(node))
        for size, item, node in sorted(moved, reverse=True):
            for home in plan.former_holders(item):
                fits = home in self._bounds and 0 < size <= self._most(node, home)
                if fits and self._make(Move(item, node, home)):
                    break

    def _above(self, node: int) -> float:
        return max(self._sizes[node] - self._bounds[node].high, 0)

    def _below(self, node: int) -> float:
        return max(self._bounds[node].low - self._sizes[node], 0)

    def _outside(self, node: int, gained: int = 0) -> float:
        """How far beyond its bounds the node would be, as a part of its share."""
        size, (low, high) = self._sizes[node] + gained, self._bounds[node]
        return max(size - high, low - size, 0) / self._shares[node]

    def _fullness(self, node: int) -> float:
        return self._sizes[node] / self._shares[node]

    def _most(self, giver: int, taker: int) -> float:
        """The largest size whose move takes neither node out of its bounds."""
        spare = self._sizes[giver] - self._bounds[giver].low
        return min(spare, self._bounds[taker].high - self._sizes[taker], self._plan.space(taker))

    def _moves_for(self, node: int, in_few_moves: bool) -> Iterator[Move]:
        """Moves that bring this node nearer to its bounds, the best first."""
        pairs = self._pairs(node)
        if not pairs:
            return
        nodes = {one for pair in pairs for one in pair}
        totals = sum(map(self._above, nodes)), sum(map(self._below, nodes))
        ways: list[Callable[[int, int], Choice | None]] = [
            partial(self._cheapest, totals=totals, crowding=False),
            partial(self._cheapest, totals=totals, crowding=True),
        ]
        largest_first = in_few_moves or self._needs_a_large_move(node, pairs)
        ways.insert(0 if largest_first else 2, partial(self._most_helpful, node=node))
        for way in ways:
            choices = filter(None, (way(*pair) for pair in pairs if self._plan.look()))
            best = sorted(islice(choices, _PARTNERS_WEIGHED), key=lambda choice: choice[0])
            yield from (move for _, move in best)

    def _pairs(self, node: int) -> list[tuple[int, int]]:
        """Each giver with its taker, beginning with the partner that is least like the node."""
        plan, board, gives = self._plan, self._plan.board, self._above(node) > 0
        others = sorted(
            (other for other in self._bounds if other != node),
            key=lambda one: (self._fullness(one), plan.loads.counts[one] / board.weights[one]),
            reverse=not gives,
        )
        pairs = [(node, other) if gives else (other, node) for other in others]
        if self._only_new:
            pairs = [pair for pair in pairs if plan.new_on(pair[0])]
        elif plan.thorough:
            for giver in {giver for giver, _ in pairs}:
                plan.learn_reach(giver)
        return [pair for pair in pairs if pair[1] in board.free and plan.may_reach(*pair)]

    def _needs_a_large_move(self, node: int, pairs: list[tuple[int, int]]) -> bool:
        """Whether it would be too full even without all the copies that fit on another node.

        Then a large copy has to go, and small ones that went before it would have gone for nothing.
        """
        if not self._above(node) or self._only_new or self._plan.looks_left < inf:
            return False
        copies, most = self._copies_on(node), max(self._most(*pair) for pair in pairs)
        fitting = copies[: bisect_right(copies, (most, inf))]
        return sum(size for size, _ in fitting) < self._above(node)

    def _cheapest(
        self, giver: int, taker: int, totals: tuple[float, float], crowding: bool
    ) -> Choice | None:
        """The move that wastes least, of those that take neither node out of its bounds."""
        above, below, most = self._above(giver), self._below(taker), self._most(giver, taker)
        needed = max(totals)
        unwasted = min(above + needed - totals[0], below + needed - totals[1])
        wanted = min(unwasted or max(above, below), most)
        smaller, larger = self._nearest(giver, taker, wanted, most, crowding)
        if smaller and larger:
            # What the smaller copy leaves to do takes one more move, which may overshoot by more.
            overshoot = smaller[0] + self._copies_on(giver)[0][0] - wanted
            if smaller[0] < wanted and larger[0] - wanted < overshoot:
                smaller = None
        if not (copy := smaller or larger):
            return None
        size, item = copy
        return (max(1 - unwasted / size, 0),), Move(item, giver, taker)

    def _most_helpful(self, giver: int, taker: int, node: int) -> Choice | None:
        """The move that does most for the node, even if it takes the other out of its bounds."""
        plan, shares = self._plan, self._shares
        gap = self._fullness(giver) - self._fullness(taker)
        if gap <= plan.board.rules.tolerance / 10**9:
            return None
        even = gap / (1 / shares[giver] + 1 / shares[taker])
        wanted = min(even, self._above(node) or self._below(node))
        choices = []
        for crowding in False, True:
            for size, item in filter(
                None, self._nearest(giver, taker, wanted, plan.space(taker), crowding)
            ):
                after = {giver: self._outside(giver, -size), taker: self._outside(taker, size)}
                left = max(
                    by if one == node or by > self._outside(one) else 0 for one, by in after.items()
                )
                gain = self._outside(node) - left
                if gain * shares[node] * BYTES_PER_GAIN_MAX >= size:
                    gain *= _GAIN_IF_CROWDING if crowding else 1
                    choices.append(((-gain, size), Move(item, giver, taker)))
        return min(choices, default=None)

    def _nearest(
        self, giver: int, taker: int, wanted: float, most: float, crowding: bool
    ) -> tuple[Copy | None, Copy | None]:
        """Of the copies that can go, the largest up to `wanted`, and the next up to `most`."""
        plan, board = self._plan, self._plan.board
        if most <= 0:
            return None, None
        copies = self._copies_on(giver)
        end = bisect_right(copies, (most, inf))
        middle = min(bisect_right(copies, (wanted, inf)), end)

        def can_go(copy: Copy) -> bool:
            item = copy[1]
            return (
                plan.affords(item, giver, taker)
                and board.is_able(item, taker, giver)
                and (self._forced or plan.may_go(item, giver, taker))
                and (crowding or plan.keeps_group(item, giver, taker))
            )

        smaller = next(filter(can_go, reversed(copies[:middle])), None)
        return smaller, next(filter(can_go, copies[middle:end]), None)

    def _copies_on(self, node: int) -> list[Copy]:
        """Those that may move and are not empty, the smallest first."""
        plan, board = self._plan, self._plan.board
        if node in self._copies:
            return self._copies[node]
        if self._only_new:
            items = plan.new_on(node)
        elif plan.looks_left < inf:
            items = list(plan.sample_on(node, COPIES_WEIGHED_BRIEFLY))
        else:
            items = list(board.bundles[node])
        movable = (item for item in items if board.may_move(item, node))
        self._copies[node] = sorted((size, item) for item in movable if (size := board.size(item)))
        return self._copies[node]

    def _make(self, move: Move) -> bool:
        was_brief = self._plan.looks_left < inf
        if not self._plan.make([move], self._why):
            return False
        copy = self._plan.board.size(move.item), move.item
        if was_brief:  # the lists hold only samples, and the search now goes on in full
            self._copies.clear()
        if (copies := self._copies.get(move.giver)) is not None:
            del copies[bisect_left(copies, copy)]
        if (copies := self._copies.get(move.taker)) is not None:
            insort(copies, copy)
        return True
