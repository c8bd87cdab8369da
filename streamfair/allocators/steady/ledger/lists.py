"""The plainest layout: for each bundle, a list of every viewer's best and one of its rest.

It is the quickest for a few agents, and it is exact however large the values are.
"""

from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, compress, count
from operator import add, gt, sub, truediv
from sys import byteorder

from streamfair.allocators.steady.ledger.eligible_values import Shortlists, eligible_row
from streamfair.allocators.steady.ledger.layout import first_in_turn, in_order
from streamfair.allocators.steady.ledger.scores import Scores
from streamfair.board import Board, Row, rows

_ROWS_AT_ONCE = 4096
_HEADROOM_EVERY = 8
"""A `Headroom` is made only at one add in so many: it costs as much as an add, and may not last."""


class Lists:
    """All empty bundles share one list of zeros, so a list is copied before it is changed."""

    def __init__(self, board: Board, scores: Scores) -> None:
        self._board, self._scores = board, scores
        self._own, self._weights, self._fullness = scores.own, board.weights, scores.fullness
        self._shortlists = Shortlists(board)
        self._zeros = [0] * len(board.agents)
        self._best, self._rest = ([self._zeros] * len(board.agents) for _ in range(2))
        self._headroom: dict[int, Headroom] = {}
        """By holder. What these have taken is not in `_rest` yet. They hold until an agent loses
        an item or the agents change. Every such event reads `_rests`, which ends them."""
        self._adds = count(1)
        self.risen: Iterable[tuple[int, int]] = ()
        for holder, bundle in enumerate(board.bundles):
            for start in range(0, len(bundle), _ROWS_AT_ONCE):
                self._add_all(holder, bundle[start : start + _ROWS_AT_ONCE])

    def pair(self, viewer: int, holder: int) -> tuple[int, int]:
        return self._best[holder][viewer], self._rests[holder][viewer]

    def add(self, holder: int, row: Row, default: int, guarded: bool) -> int | None:
        if holder in self._headroom:
            if type(row) is array and self._headroom[holder].takes(row):
                self.risen = ()
                return None
            self._catch_up(holder)
        best, own = self._best[holder], self._own
        values = rows.spread(row, default, len(own))
        gains = values
        if rises := any(map(gt, values, best)):
            gains = [new if new < old else old for new, old in zip(values, best, strict=True)]
        rest = [*map(add, self._rest[holder], gains)]
        if guarded and (self._scores.weighted or any(map(gt, rest, own))):
            for viewer in self._claiming_more(holder, rest):
                if values[viewer] > 0 and viewer != holder and self._scores.active[viewer]:
                    return viewer
        self._rest[holder], self.risen = rest, ()
        if rises:
            self._best[holder] = [*map(sub, map(add, values, best), gains)]
            self.risen = enumerate(values)
        if holder in self._shortlists.by_holder:
            self._shortlists.add(holder, row, default)
        elif guarded and not rises and not next(self._adds) % _HEADROOM_EVERY:
            self._measure_headroom(holder)
        return None

    def remove(self, holder: int, row: Row, default: int) -> None:
        rests = self._rests
        if holder in self._shortlists.by_holder:
            self._shortlists.remove(holder, row, default)
        if not self._board.bundles[holder]:
            self._best[holder] = rests[holder] = self._zeros
            return
        values, best = rows.spread(row, default, len(self._own)), self._best[holder]
        rests[holder] = rest = [*map(sub, rests[holder], values)]
        lost_best = [viewer for viewer, value in enumerate(values) if 0 < value == best[viewer]]
        if lost_best:
            self._best[holder] = best = best.copy()
            for viewer, next_best in self._shortlists.bests(holder, lost_best):
                rest[viewer] += best[viewer] - next_best
                best[viewer] = next_best

    def restate(self, viewer: int, views: Sequence[tuple[int, int]]) -> None:
        self._shortlists.forget(viewer)
        more = [0] * (len(views) - len(self._zeros))
        self._zeros = self._zeros + more
        for at, lists in enumerate((self._best, self._rests)):
            lists += [self._zeros] * len(more)
            for holder, view in enumerate(views):
                lists[holder] = lists[holder] + more if self._board.bundles[holder] else self._zeros
                lists[holder][viewer] = view[at]

    def possible_enviers(self, holder: int) -> Iterable[int]:
        return self._claiming_more(holder, self._rests[holder])

    def possibly_envied(self, viewer: int, own: int) -> Iterable[int]:
        if not self._scores.weighted:
            return [holder for holder, rest in enumerate(self._rests) if rest[viewer] > own]
        weight, bundles = (
            self._weights[viewer],
            enumerate(zip(self._rests, self._weights, strict=True)),
        )
        return [at for at, (rest, theirs) in bundles if rest[viewer] * weight > own * theirs]

    def objectors(self, holder: int, gained: Row, lost: Row) -> Iterable[int]:
        new, old = (rows.spread(row, 0, len(self._own)) for row in (gained, lost))
        rises, active = [*map(sub, map(min, new, self._best[holder]), old)], self._scores.active
        possible_enviers = self._claiming_more(holder, [*map(add, self._rests[holder], rises)])
        return [one for one in possible_enviers if rises[one] > 0 and active[one] and one != holder]

    def top_scorer(self, row: Row, default: int) -> int | None:
        values = rows.spread(row, default, len(self._own)) if type(row) is dict else row
        scores = [*map(truediv, values, self._fullness)]
        top = max(scores) if scores else 0
        if top <= 0:
            return None
        if scores.count(top) == 1:
            return scores.index(top)
        return first_in_turn(self._board, [at for at, score in enumerate(scores) if score == top])

    def ranked(self, row: Row, default: int) -> list[int]:
        values = rows.spread(row, default, len(self._own))
        return in_order(self._board, enumerate(map(truediv, values, self._fullness)))

    def drop_envied(self, viewer: int, value: int, takers: list[int]) -> list[int]:
        own, weights, bests, rests = self._own[viewer], self._weights, self._best, self._rests
        return [
            taker
            for taker in takers
            for rest in [rests[taker][viewer] + min(bests[taker][viewer], value)]
            if rest * weights[viewer] <= own * weights[taker] or taker == viewer
        ]

    def _measure_headroom(self, holder: int) -> None:
        if self._board.rules.chores or byteorder != "little":
            return
        own, weights = self._own, self._weights
        if self._scores.weighted:
            own = [
                one * weights[holder] // weight for one, weight in zip(own, weights, strict=True)
            ]
        gaps = [*map(sub, own, self._rest[holder])]
        gaps[holder] = 2**63 - 1
        with suppress(OverflowError):
            self._headroom[holder] = Headroom(self._best[holder], gaps)

    def _catch_up(self, holder: int) -> None:
        self._rest[holder] = [*map(add, self._rest[holder], self._headroom.pop(holder).taken())]

    @property
    def _rests(self) -> list[list[int]]:
        """`_rest`, after adding to it what each `Headroom` has taken."""
        while self._headroom:
            self._catch_up(next(iter(self._headroom)))
        return self._rest

    def _claiming_more(self, holder: int, rest: list[int]) -> list[int]:
        if not self._scores.weighted:
            return [*compress(count(), map(gt, rest, self._own))]
        own, weights, theirs = self._own, self._weights, self._weights[holder]
        return [at for at, claim in enumerate(rest) if claim * weights[at] > own[at] * theirs]

    def _add_all(self, holder: int, items: Sequence[int]) -> None:
        board, width, best = self._board, len(self._own), self._best[holder]
        cells: Sequence[int] | None = None
        if not board.features["restricted"]:
            held, default = (
                [board.rows[at] for at in items],
                [board.default_values[at] for at in items],
            )
            cells = rows.joined(held, width) if any(held) else rows.repeated(default, width)
        cells = cells or [
            *chain(*(rows.spread(*eligible_row(board, item), width) for item in items))
        ]
        columns = [[old, *cells[viewer::width]] for viewer, old in enumerate(best)]
        self._best[holder] = best = [*map(max, columns)]
        self._rest[holder] = [*map(add, self._rest[holder], map(sub, map(sum, columns), best))]


class Headroom:
    """A short cut for a large bundle that only grows, as in a replay or a backlog.

    Nearly every item is then nobody's best in it, and leaves every claim below what is owned. With
    all viewers' numbers side by side in one integer, two subtractions prove both. Each viewer has
    64 bits, of which the top one is set: it stays set unless more is taken away than there was. It
    needs a little-endian machine.
    """

    def __init__(self, bests: list[int], gaps: list[int]) -> None:
        """For each viewer, its best in the bundle, and how far its rest may rise.

        Raises `OverflowError` if a number is negative or has over 64 bits.
        """
        self._bytes = 8 * len(bests)
        self._top_bits = top_bits = int.from_bytes(b"\0\0\0\0\0\0\0\x80" * len(bests), "little")
        self._bests = int.from_bytes(array("Q", bests), "little") | top_bits
        self._left = self._gaps = int.from_bytes(array("Q", gaps), "little") | top_bits

    def takes(self, goods: "array[int]") -> bool:
        """Add an item to the rests, if it fits."""
        values = int.from_bytes(goods, "little")
        left = self._left - values
        if left & (self._bests - values) & self._top_bits != self._top_bits:
            return False
        self._left = left
        return True

    def taken(self) -> "array[int]":
        return array("q", (self._gaps - self._left).to_bytes(self._bytes, "little"))
