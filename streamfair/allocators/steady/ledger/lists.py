"""The plainest layout: for each bundle, a list of every viewer's best and one of its rest.

It is the quickest for a few agents, and it is exact however large the values are.
"""

from collections.abc import Iterable, Sequence
from itertools import compress, count
from operator import add, gt, sub, truediv

from streamfair.allocators.steady.ledger.layout import first_in_turn, in_order
from streamfair.allocators.steady.ledger.sight import Shortlists, seen
from streamfair.allocators.steady.ledger.standings import Standings
from streamfair.board import Board, Row, rows

_ROWS_AT_ONCE = 4096


class Lists:
    """Empty bundles share one list, so none is ever changed in place."""

    def __init__(self, board: Board, standings: Standings) -> None:
        self._board, self._standings = board, standings
        self._own, self._weights, self._fullness = standings.own, board.weights, standings.fullness
        self._shortlists = Shortlists(board)
        self._zeros = [0] * len(board.agents)
        self._best, self._rest = ([self._zeros] * len(board.agents) for _ in range(2))
        self.risen: Iterable[tuple[int, int]] = ()
        for holder, bundle in enumerate(board.bundles):
            for start in range(0, len(bundle), _ROWS_AT_ONCE):
                self._add_all(holder, bundle[start : start + _ROWS_AT_ONCE])

    def pair(self, viewer: int, holder: int) -> tuple[int, int]:
        return self._best[holder][viewer], self._rest[holder][viewer]

    def add(self, holder: int, row: Row, plain: int, guarded: bool) -> int | None:
        best, own = self._best[holder], self._own
        whole = type(row) is not dict and len(row) == len(own)
        values = row if whole else rows.spread(row, plain, len(own))
        if rises := any(map(gt, values, best)):
            rest = [*map(add, self._rest[holder], map(min, values, best))]
        else:
            rest = [*map(add, self._rest[holder], values)]
        if guarded:
            rest_to_holder, rest[holder] = rest[holder], own[holder]
            if self._standings.weighted or any(map(gt, rest, own)):
                for viewer in self._claimants(holder, rest):
                    if values[viewer] > 0 and self._standings.active[viewer]:
                        return viewer
            rest[holder] = rest_to_holder
        self._rest[holder], self.risen = rest, ()
        if rises:
            self._best[holder], self.risen = [*map(max, values, best)], enumerate(values)
        if holder in self._shortlists.by_holder:
            self._shortlists.add(holder, row, plain)
        return None

    def remove(self, holder: int, row: Row, plain: int) -> None:
        if holder in self._shortlists.by_holder:
            self._shortlists.remove(holder, row, plain)
        if not self._board.bundles[holder]:
            self._best[holder] = self._rest[holder] = self._zeros
            return
        values, best = rows.spread(row, plain, len(self._own)), self._best[holder]
        self._rest[holder] = rest = [*map(sub, self._rest[holder], values)]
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
        for at, lists in enumerate((self._best, self._rest)):
            lists += [self._zeros] * len(more)
            for holder, view in enumerate(views):
                lists[holder] = lists[holder] + more if self._board.bundles[holder] else self._zeros
                lists[holder][viewer] = view[at]

    def claimants(self, holder: int) -> Iterable[int]:
        return self._claimants(holder, self._rest[holder])

    def claimed(self, viewer: int, own: int) -> Iterable[int]:
        if not self._standings.weighted:
            return [holder for holder, rest in enumerate(self._rest) if rest[viewer] > own]
        weight, bundles = self._weights[viewer], enumerate(zip(self._rest, self._weights))  # noqa: B905
        return [at for at, (rest, theirs) in bundles if rest[viewer] * weight > own * theirs]

    def objectors(self, holder: int, gained: Row, lost: Row) -> Iterable[int]:
        new, old = (rows.spread(row, 0, len(self._own)) for row in (gained, lost))
        rises, active = [*map(sub, map(min, new, self._best[holder]), old)], self._standings.active
        claimants = self._claimants(holder, [*map(add, self._rest[holder], rises)])
        return [one for one in claimants if rises[one] > 0 and active[one] and one != holder]

    def favourite(self, row: Row, plain: int) -> int | None:
        values = rows.spread(row, plain, len(self._own)) if type(row) is dict else row
        scores = [*map(truediv, values, self._fullness)]
        top = max(scores) if scores else 0
        if top <= 0:
            return None
        if scores.count(top) == 1:
            return scores.index(top)
        return first_in_turn(self._board, [at for at, score in enumerate(scores) if score == top])

    def ranked(self, row: Row, plain: int) -> list[int]:
        values = rows.spread(row, plain, len(self._own))
        return in_order(self._board, enumerate(map(truediv, values, self._fullness)))

    def despite(self, viewer: int, value: int, takers: list[int]) -> list[int]:
        own, weights, bests, rests = self._own[viewer], self._weights, self._best, self._rest
        return [
            taker
            for taker in takers
            for rest in [rests[taker][viewer] + min(bests[taker][viewer], value)]
            if rest * weights[viewer] <= own * weights[taker] or taker == viewer
        ]

    def _claimants(self, holder: int, rest: list[int]) -> list[int]:
        if not self._standings.weighted:
            return [*compress(count(), map(gt, rest, self._own))]
        own, weights, theirs = self._own, self._weights, self._weights[holder]
        return [at for at, claim in enumerate(rest) if claim * weights[at] > own[at] * theirs]

    def _add_all(self, holder: int, items: Sequence[int]) -> None:
        width = len(self._own)
        views = (rows.spread(*seen(self._board, item), width) for item in items)
        columns = list(zip(self._best[holder], *views, strict=True))
        self._best[holder] = best = [*map(max, columns)]
        self._rest[holder] = [*map(add, self._rest[holder], map(sub, map(sum, columns), best))]
