"""One agent's comparison of its bundle with another's, as EF1 under the rules counts them."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from streamfair.allocators import Valuation
from streamfair.board import Board
from streamfair.board.rows import NO_DETAILS

_Valued = list[tuple[int, int]]
"""Sizes of values, negated, with their items: the best good or the worst chore sorts first."""


class Comparison(NamedTuple):
    own: int
    theirs: int
    envy: Fraction
    """What `own` lacks of `theirs`, weight for weight. Negative if it is ahead."""
    drops: Callable[[], list[tuple[Fraction, int]]]
    """The items most worth dropping, each after the envy that would be left."""


class Viewer:
    """An agent of a pool whose values add up."""

    def __init__(self, board: Board, seat: int) -> None:
        self._board = board
        self._seat = seat
        goods, self._chores = self._sorted(seat)
        self._own_goods = _size(goods)
        self.worth = self._own_goods - _size(self._chores)

    def whole(self) -> int:
        """The worth of all bundles together, less the goods that the agent may not hold."""
        board, seat = self._board, self._seat
        return sum(
            value * len(holders)
            for item, holders in enumerate(board.holders)
            if holders and (value := board.value(item, seat))
            if value < 0 or board.may_hold(item, seat)
        )

    def compare(self, other: int) -> Comparison:
        board, seat = self._board, self._seat
        goods, their_chores = self._sorted(other)
        goods = [good for good in goods if board.may_hold(good[1], seat)]
        chores = [chore for chore in self._chores if board.may_hold(chore[1], other)]

        def worths(goods: _Valued, chores: _Valued) -> tuple[int, int]:
            own = self._own_goods - _size(chores[: board.reach(other, seat)])
            return own, _size(goods[: board.reach(seat, other)]) - _size(their_chores)

        def drops() -> list[tuple[Fraction, int]]:
            rests = [(worths(goods[1:], chores), item) for _, item in goods[:1]]
            rests += [(worths(goods, chores[1:]), item) for _, item in chores[:1]]
            return [(_lack(board, seat, other, *rest), item) for rest, item in rests]

        own, theirs = worths(goods, chores)
        return Comparison(own, theirs, _lack(board, seat, other, own, theirs), drops)

    def _sorted(self, holder: int) -> tuple[_Valued, _Valued]:
        """A bundle's goods and chores."""
        value, seat = self._board.value, self._seat
        valued = [(value(item, seat), item) for item in self._board.bundles[holder]]
        goods = sorted((-worth, item) for worth, item in valued if worth > 0)
        return goods, sorted(entry for entry in valued if entry[0] < 0)


class SharedViewer:
    """An agent of a pool with one valuation for all, which need not add up. It has no rules."""

    def __init__(self, board: Board, seat: int, valuation: Valuation) -> None:
        self._board = board
        self._seat = seat
        self._tallies = [valuation.tally() for _ in board.bundles]
        for tally, bundle in zip(self._tallies, board.bundles, strict=True):
            for item in bundle:
                tally.add(*good(board, item))
        self.worth = self._tallies[seat].worth

    def whole(self) -> int:
        return sum(tally.worth for tally in self._tallies)

    def compare(self, other: int) -> Comparison:
        board, tally = self._board, self._tallies[other]

        def envy() -> Fraction:
            return _lack(board, self._seat, other, self.worth, tally.worth)

        def drops() -> list[tuple[Fraction, int]]:
            rests = []
            for item in board.bundles[other]:
                tally.remove(*good(board, item))
                rests.append((envy(), item))
                tally.add(*good(board, item))
            return rests

        return Comparison(self.worth, tally.worth, envy(), drops)


def good(board: Board, item: int) -> tuple[int, Sequence[str]]:
    """An item as a tally takes it."""
    return board.value(item, 0), board.details.get(item, NO_DETAILS).tags


def is_full(board: Board, seat: int) -> bool:
    return board.room(seat) <= 0


def _size(valued: _Valued) -> int:
    return -sum(negated for negated, _ in valued)


def _lack(board: Board, seat: int, other: int, own: int, theirs: int) -> Fraction:
    return Fraction(theirs * board.weights[seat] - own * board.weights[other], board.weights[other])
