"""The plainest layout: for each bundle, a list of every viewer's best and one of its rest.

It is the quickest for a few agents, and it is exact however large the values are.
"""

from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain, compress, count
from operator import add, gt, sub, truediv
from sys import byteorder

from streamfair.allocators.steady.ledger.headroom import Headroom
from streamfair.allocators.steady.ledger.layout import first_in_turn, in_order
from streamfair.allocators.steady.ledger.sight import Shortlists, seen
from streamfair.allocators.steady.ledger.standings import Standings
from streamfair.board import Board, Row, rows

_ROWS_AT_ONCE = 4096
_HEADROOM_EVERY = 8
"""Measuring it takes as long as an item does, and is in vain in many pools."""


class Lists:
    """Empty bundles share one list, so none is ever changed in place."""

    def __init__(self, board: Board, standings: Standings) -> None:
        self._board, self._standings = board, standings
        self._own, self._weights, self._fullness = standings.own, board.weights, standings.fullness
        self._shortlists = Shortlists(board)
        self._zeros = [0] * len(board.agents)
        self._best, self._rest = ([self._zeros] * len(board.agents) for _ in range(2))
        self._headroom: dict[int, Headroom] = {}
        """By holder. What these have taken is not in `_rest` yet. They hold until an agent loses
        an item or is reseated, and every such turn reads the books, which ends them."""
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
        if guarded and (self._standings.weighted or any(map(gt, rest, own))):
            for viewer in self._claimants(holder, rest):
                if values[viewer] > 0 and viewer != holder and self._standings.active[viewer]:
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
        bereft = [viewer for viewer, value in enumerate(values) if 0 < value == best[viewer]]
        if bereft:
            self._best[holder] = best = best.copy()
            for viewer, next_best in self._shortlists.bests(holder, bereft):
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

    def claimants(self, holder: int) -> Iterable[int]:
        return self._claimants(holder, self._rests[holder])

    def claimed(self, viewer: int, own: int) -> Iterable[int]:
        if not self._standings.weighted:
            return [holder for holder, rest in enumerate(self._rests) if rest[viewer] > own]
        weight, bundles = (
            self._weights[viewer],
            enumerate(zip(self._rests, self._weights, strict=True)),
        )
        return [at for at, (rest, theirs) in bundles if rest[viewer] * weight > own * theirs]

    def objectors(self, holder: int, gained: Row, lost: Row) -> Iterable[int]:
        new, old = (rows.spread(row, 0, len(self._own)) for row in (gained, lost))
        rises, active = [*map(sub, map(min, new, self._best[holder]), old)], self._standings.active
        claimants = self._claimants(holder, [*map(add, self._rests[holder], rises)])
        return [one for one in claimants if rises[one] > 0 and active[one] and one != holder]

    def favourite(self, row: Row, default: int) -> int | None:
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

    def despite(self, viewer: int, value: int, takers: list[int]) -> list[int]:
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
        if self._standings.weighted:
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
        """`_rest`, up to date."""
        while self._headroom:
            self._catch_up(next(iter(self._headroom)))
        return self._rest

    def _claimants(self, holder: int, rest: list[int]) -> list[int]:
        if not self._standings.weighted:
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
        cells = cells or [*chain(*(rows.spread(*seen(board, item), width) for item in items))]
        columns = [[old, *cells[viewer::width]] for viewer, old in enumerate(best)]
        self._best[holder] = best = [*map(max, columns)]
        self._rest[holder] = [*map(add, self._rest[holder], map(sub, map(sum, columns), best))]
