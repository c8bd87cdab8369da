"""The layout for many agents who value most items: two numpy matrices, by holder and viewer.

It is exact only while no sum can pass 64 bits. `add` and `restate` raise `OverflowError` before
that, having changed nothing, and the ledger goes over to plain lists.
"""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfair.allocators.steady.ledger.eligible_values import (
    SMALL_BUNDLE,
    Shortlists,
    eligible_row,
)
from streamfair.allocators.steady.ledger.layout import first_in_turn
from streamfair.allocators.steady.ledger.scores import Scores
from streamfair.board import Board, Row, rows

Vector = NDArray[np.int64]

_AS_USUAL = nullcontext()
_SUM_MAX = 2**62
_DOUBT = 1e-9
"""With weights the screens use floats, and let through whatever is this close."""


class Dense:
    def __init__(self, board: Board, scores: Scores) -> None:
        self._board, self._scores = board, scores
        self._shortlists = Shortlists(board)
        self._best, self._rest = np.zeros((2, 0, 0), np.int64)
        self._own = np.zeros(0, np.int64)
        """What each agent owns. A paused one has the highest integer, so it claims nothing."""
        self._fullness, self._weights = np.zeros((2, 0))
        self._largest = 0
        self._last = self._reported = self._own
        """The latest item's values, and the highest that `risen` has given for each viewer."""
        self._grow()
        for holder, bundle in enumerate(board.bundles):
            for item in bundle:
                self.add(holder, *eligible_row(board, item), guarded=False)
        for agent in range(len(board.agents)):
            self.mirror(agent)
        scores.on_change = self.mirror

    @property
    def risen(self) -> Iterable[tuple[int, int]]:
        viewers = (self._last > self._reported).nonzero()[0]
        if not viewers.size:
            return ()
        self._reported[viewers] = values = self._last[viewers]
        return zip(viewers.tolist(), values.tolist(), strict=True)

    def mirror(self, agent: int) -> None:
        """Copy an agent's figures from `Scores` into the vectors."""
        if agent >= len(self._own):
            self._grow()
        scores = self._scores
        own = max(-_SUM_MAX, min(scores.own[agent], _SUM_MAX))
        self._own[agent] = own if scores.active[agent] else 2**63 - 1
        self._fullness[agent] = scores.fullness[agent]
        self._weights[agent] = self._board.weights[agent]

    def pair(self, viewer: int, holder: int) -> tuple[int, int]:
        return self._best.item(holder, viewer), self._rest.item(holder, viewer)

    def add(self, holder: int, row: Row, default: int, guarded: bool) -> int | None:
        values = self._vector(row, default)
        lowest = values.item(values.argmin()) if self._board.rules.chores else 0
        self._check_reach(max(values.item(values.argmax()), -lowest), holder)
        best = self._best[holder]
        rest = self._rest[holder] + np.minimum(best, values)
        for objector in self._objecting(holder, rest, values) if guarded else ():
            return objector
        self._rest[holder], self._last = rest, values
        np.maximum(best, values, out=best)
        if holder in self._shortlists.by_holder:
            self._shortlists.add(holder, row, default)
        return None

    def remove(self, holder: int, row: Row, default: int) -> None:
        board, shortlists = self._board, self._shortlists
        if holder in shortlists.by_holder:
            shortlists.remove(holder, row, default)
        values, best, rest = self._vector(row, default), self._best[holder], self._rest[holder]
        rest += best - values
        if len(board.bundles[holder]) <= 4 * SMALL_BUNDLE:
            best[:] = 0
            for item in board.bundles[holder]:
                np.maximum(best, self._vector(*eligible_row(board, item)), out=best)
        else:
            for viewer in ((values == best) & (values > 0)).nonzero()[0].tolist():
                best[viewer] = shortlists.best(holder, viewer)
        rest -= best

    def restate(self, viewer: int, views: Sequence[tuple[int, int]]) -> None:
        board = self._board
        largest = max((abs(board.value(item, viewer)) for item in board.items()), default=0)
        self._check_reach(largest, max(range(len(views)), key=lambda at: len(board.bundles[at])))
        self._shortlists.forget(viewer)
        self._best[:, viewer], self._rest[:, viewer] = zip(*views, strict=True)

    def possible_enviers(self, holder: int) -> Iterable[int]:
        above = self._above(self._rest[holder], self._own, self._weights, self._weights[holder])
        return list(above.tolist())

    def possibly_envied(self, viewer: int, own: int) -> Iterable[int]:
        own, weight = max(-_SUM_MAX, min(own, _SUM_MAX)), self._weights[viewer]
        return list(self._above(self._rest[:, viewer], own, weight, self._weights).tolist())

    def objectors(self, holder: int, gained: Row, lost: Row) -> Iterable[int]:
        rises = np.minimum(self._best[holder], self._vector(gained, 0))
        if lost:
            rises -= self._vector(lost, 0)
        return self._objecting(holder, self._rest[holder] + rises, rises)

    def top_scorer(self, row: Row, default: int) -> int | None:
        scores = self._scores_for(row, default)
        top = scores.item(scores.argmax())
        if top <= 0:
            return None
        return first_in_turn(self._board, (scores == top).nonzero()[0].tolist())

    def ranked(self, row: Row, default: int) -> list[int]:
        scores = self._scores_for(row, default)
        order = np.lexsort((np.array(self._board.turns), -scores))
        return list(order[: np.count_nonzero(scores > 0)].tolist())

    def drop_envied(self, viewer: int, value: int, takers: list[int]) -> list[int]:
        if value >= _SUM_MAX:
            return takers
        chosen = np.array(takers, np.intp)
        rest = self._rest[chosen, viewer] + np.minimum(self._best[chosen, viewer], value)
        if self._scores.weighted:
            share = self._own[viewer] / self._weights[viewer]
            harmless = rest / self._weights[chosen] <= share + abs(share) * _DOUBT
        else:
            harmless = rest <= self._own[viewer]
        return list(chosen[harmless | (chosen == viewer)].tolist())

    def _objecting(self, holder: int, rest: Vector, rises: Vector) -> Iterator[int]:
        """The active agents with a stake above 0 whose claim on this rest exceeds what they own."""
        own, active, weights = self._scores.own, self._scores.active, self._board.weights
        for viewer in self._above(rest, self._own, self._weights, weights[holder]).tolist():
            claims_more = rest.item(viewer) * weights[viewer] > own[viewer] * weights[holder]
            if claims_more and active[viewer] and rises.item(viewer) > 0 and viewer != holder:
                yield viewer

    def _above(self, rest: Vector, own: Any, viewers: Any, holders: Any) -> NDArray[np.intp]:
        """Where claims exceed what is owned, given the weights of viewers and holders."""
        if not self._scores.weighted:
            return (rest > own).nonzero()[0]  # type: ignore[no-any-return]
        shares = own / viewers
        return (rest / holders > shares - np.abs(shares) * _DOUBT).nonzero()[0]  # type: ignore[no-any-return]

    def _scores_for(self, row: Row, default: int) -> NDArray[np.float64]:
        try:
            values: NDArray[Any] = self._vector(row, default)
        except OverflowError:
            values = np.array(list(map(float, rows.spread(row, default, len(self._own)))))
        # Work can bring a fullness very near to 0.
        with np.errstate(over="ignore") if self._board.rules.chores else _AS_USUAL:
            scores: NDArray[np.float64] = values / self._fullness
        return scores

    def _vector(self, row: Row, default: int) -> Vector:
        if type(row) is array and len(row) == len(self._own):
            return np.frombuffer(row.tobytes(), np.int64)  # an array that is viewed cannot grow
        return np.array(rows.spread(row, default, len(self._own)), np.int64)

    def _check_reach(self, value: int, holder: int) -> None:
        self._largest = max(self._largest, value)
        if self._largest * (len(self._board.bundles[holder]) + 1) >= _SUM_MAX:
            raise OverflowError

    def _grow(self) -> None:
        more = (0, len(self._board.agents) - len(self._own))
        self._best, self._rest = np.pad(self._best, more), np.pad(self._rest, more)
        self._own, self._reported = np.pad(self._own, more), np.pad(self._reported, more)
        self._fullness = np.pad(self._fullness, more, constant_values=1)
        self._weights = np.pad(self._weights, more, constant_values=1)
