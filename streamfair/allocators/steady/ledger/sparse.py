"""The layout for many agents who each value few items. Time and memory follow the values named.

Each bundle has the view of `ANYONE`, and entries only for the viewers who see it otherwise.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from operator import truediv

from streamfair.allocators.steady.ledger.eligible_values import ANYONE, Shortlists, eligible_row
from streamfair.allocators.steady.ledger.layout import first_in_turn, in_order
from streamfair.allocators.steady.ledger.scores import Scores
from streamfair.board import Board, Row, rows

_NOTHING = (0, 0)


class Sparse:
    def __init__(self, board: Board, scores: Scores) -> None:
        self._board, self._scores = board, scores
        self._own, self._weights = scores.own, board.weights
        self._usual: list[tuple[int, int]] = []
        self._best: list[dict[int, int]] = []
        self._rest: list[dict[int, int]] = []
        self._holders_by_viewer: defaultdict[int, set[int]] = defaultdict(set)
        """By viewer, the holders whose `_rest` has an entry for it."""
        self._usual_rests = 0
        """How many bundles have a rest above 0 to `ANYONE`."""
        self._shortlists = Shortlists(board)
        self._risen: dict[int, int] = {}
        self._grow()
        for holder, bundle in enumerate(board.bundles):
            for item in bundle:
                self.add(holder, *eligible_row(board, item), guarded=False)

    @property
    def risen(self) -> Iterable[tuple[int, int]]:
        return self._risen.items()

    def pair(self, viewer: int, holder: int) -> tuple[int, int]:
        best, rest = self._usual[holder]
        return self._best[holder].get(viewer, best), self._rest[holder].get(viewer, rest)

    def add(self, holder: int, row: Row, default: int, guarded: bool) -> int | None:
        if default:
            return self._add_with_default(holder, row, default, guarded)
        bests, rests, own = self._best[holder], self._rest[holder], self._own
        usual_best, usual_rest = self._usual[holder]
        weighted = self._scores.weighted
        risen, grown = {}, {}
        for viewer, value in row.items() if isinstance(row, dict) else enumerate(row):
            gain = bests.get(viewer, usual_best)
            if value > gain:
                risen[viewer] = value
            else:
                gain = value
            rest = rests.get(viewer, usual_rest) + gain
            if gain:
                grown[viewer] = rest
            if (rest > own[viewer] or (weighted and rest)) and guarded:  # noqa: SIM102
                if value > 0 and self._objects(viewer, holder, rest):
                    return viewer
        self._risen, entries = risen, len(rests)
        bests |= risen
        rests |= grown
        if len(rests) > entries:
            for viewer in grown:
                self._holders_by_viewer[viewer].add(holder)
        if holder in self._shortlists.by_holder:
            self._shortlists.add(holder, row, default)
        return None

    def remove(self, holder: int, row: Row, default: int) -> None:
        shortlists, emptied = self._shortlists, not self._board.bundles[holder]
        if holder in shortlists.by_holder:
            shortlists.remove(holder, row, default)
        goods_only = not self._board.rules.chores
        views, lost_best = {}, {}
        for viewer, value, best, rest in self._views(holder, row, default):
            if value < best or value <= 0:
                views[viewer] = best, rest - value
            elif emptied or (goods_only and not rest):
                views[viewer] = _NOTHING
            else:
                lost_best[viewer] = rest
        for viewer, best in shortlists.bests(holder, list(lost_best)):
            views[viewer] = best, lost_best[viewer] - best
        self._store(holder, views)

    def restate(self, viewer: int, views: Sequence[tuple[int, int]]) -> None:
        self._grow()
        self._shortlists.forget(viewer)
        for holder, view in enumerate(views):
            if view != self.pair(viewer, holder):
                self._store(holder, {viewer: view})

    def possible_enviers(self, holder: int) -> Iterable[int]:
        own, weights, rests = self._own, self._weights, self._rest[holder]
        weight, (_, usual_rest) = weights[holder], self._usual[holder]
        viewers: Iterable[int] = rests
        if not self._scores.nobody_envies(holder, *self._usual[holder]):
            viewers = range(len(own))
        elif self._scores.chores:  # a better best can make envy too
            viewers = rests.keys() | self._best[holder].keys()
        return [
            one for one in viewers if rests.get(one, usual_rest) * weights[one] > own[one] * weight
        ]

    def possibly_envied(self, viewer: int, own: int) -> Iterable[int]:
        weights, rests, usual = self._weights, self._rest, self._usual
        weight = weights[viewer]
        holders = (
            range(len(usual)) if own < 0 or self._usual_rests else self._holders_by_viewer[viewer]
        )
        return [
            holder
            for holder in holders
            if rests[holder].get(viewer, usual[holder][1]) * weight > own * weights[holder]
        ]

    def objectors(self, holder: int, gained: Row, lost: Row) -> Iterable[int]:
        bests, rests, own = self._best[holder], self._rest[holder], self._own
        usual_best, usual_rest = self._usual[holder]
        weighted = self._scores.weighted
        for viewer, value in rows.named(gained):
            if best := bests.get(viewer, usual_best):
                rise = value if value < best else best
                rest = rests.get(viewer, usual_rest) + rise
                if rest > own[viewer] or weighted:
                    fall = rows.value_in(lost, 0, viewer)
                    if rise > fall and self._objects(viewer, holder, rest - fall):
                        yield viewer

    def top_scorer(self, row: Row, default: int) -> int | None:
        seats, scores = self._scores_for(row, default)
        top = max(scores) if scores else 0
        if top <= 0:
            return None
        if scores.count(top) == 1:
            return seats[scores.index(top)]
        scored = zip(seats, scores, strict=False)
        return first_in_turn(self._board, [seat for seat, score in scored if score == top])

    def ranked(self, row: Row, default: int) -> list[int]:
        return in_order(self._board, zip(*self._scores_for(row, default), strict=False))

    def drop_envied(self, viewer: int, value: int, takers: list[int]) -> list[int]:
        own, weights, bests, rests = self._own[viewer], self._weights, self._best, self._rest
        kept = []
        for taker in takers:
            best, rest = self._usual[taker]
            best = bests[taker].get(viewer, best)
            rest = rests[taker].get(viewer, rest) + (best if best < value else value)
            if rest * weights[viewer] <= own * weights[taker] or taker == viewer:
                kept.append(taker)
        return kept

    def _scores_for(self, row: Row, default: int) -> tuple[Sequence[int], list[float]]:
        fullness = self._scores.fullness
        if not isinstance(row, dict):
            return range(len(row)), [*map(truediv, row, fullness)]
        if default <= 0:
            return list(row), [*map(truediv, row.values(), map(fullness.__getitem__, row))]
        values = rows.spread(row, default, len(fullness))
        return range(len(fullness)), [*map(truediv, values, fullness)]

    def _objects(self, viewer: int, holder: int, rest: int) -> bool:
        claims_more = rest * self._weights[viewer] > self._own[viewer] * self._weights[holder]
        return claims_more and viewer != holder and self._scores.active[viewer]

    def _add_with_default(self, holder: int, row: Row, default: int, guarded: bool) -> int | None:
        views = {}
        for viewer, value, best, rest in self._views(holder, row, default):
            views[viewer] = best, rest = max(best, value), rest + min(best, value)
            if guarded and value > 0 and viewer != ANYONE and self._objects(viewer, holder, rest):
                return viewer
        best, rest = views[ANYONE]
        if guarded and default > 0 and not self._scores.nobody_envies(holder, best, rest):
            for viewer in range(len(self._own)):
                if viewer not in views and self._objects(viewer, holder, rest):
                    return viewer
        self._store(holder, views)
        self._risen = dict(rows.named(row))
        if holder in self._shortlists.by_holder:
            self._shortlists.add(holder, row, default)
        return None

    def _views(self, holder: int, row: Row, default: int) -> list[tuple[int, int, int, int]]:
        """Each viewer that the item concerns, its value, and its view. `ANYONE` comes first."""
        bests, rests, (best, rest) = self._best[holder], self._rest[holder], self._usual[holder]
        if not default:
            named = rows.named(row)
            return [(at, one, bests.get(at, best), rests.get(at, rest)) for at, one in named if one]
        assert isinstance(row, dict)
        return [
            (viewer, row.get(viewer, default), bests.get(viewer, best), rests.get(viewer, rest))
            for viewer in (ANYONE, *{*row, *bests, *rests})
        ]

    def _store(self, holder: int, views: dict[int, tuple[int, int]]) -> None:
        if usual := views.pop(ANYONE, None):
            self._usual_rests += (usual[1] > 0) - (self._usual[holder][1] > 0)
            self._usual[holder] = usual
        bests, rests = self._best[holder], self._rest[holder]
        usual_best, usual_rest = self._usual[holder]
        for viewer, (best, rest) in views.items():
            if best != usual_best:
                bests[viewer] = best
            elif viewer in bests:
                del bests[viewer]
            if rest != usual_rest:
                if viewer not in rests:
                    self._holders_by_viewer[viewer].add(holder)
                rests[viewer] = rest
            elif viewer in rests:
                del rests[viewer]
                self._holders_by_viewer[viewer].remove(holder)

    def _grow(self) -> None:
        for _ in range(len(self._usual), len(self._board.agents)):
            self._usual.append(_NOTHING)
            self._best.append({})
            self._rest.append({})
