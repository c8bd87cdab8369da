"""One agent's comparison of its bundle with another's. `fairness` says what counts in it."""

from collections.abc import Callable, Collection
from fractions import Fraction
from typing import NamedTuple

from streamfair.board.view import PoolView
from streamfair.fairness import Share, envy_with_rules
from streamfair.views.bundle_values import SharedValues

_IGNORED = -1
"""Stands in for an item that is left out of a comparison. Its holder stays as full as it is."""


class Comparison(NamedTuple):
    own: int
    theirs: int
    envy: Fraction
    """What `own` lacks of `theirs`, weight for weight. Negative if it is ahead."""
    drops: Callable[[], list[tuple[Fraction, int]]]
    """The items most worth dropping, each after the envy that would be left without it."""


class Viewer:
    """An agent of a pool whose values add up."""

    def __init__(self, view: PoolView, seat: int) -> None:
        self._view, self._seat = view, seat
        values = [view.value(item, seat) for item in view.bundles[seat]]
        self.value, self._has_chores = sum(values), min(values, default=0) < 0

    def value_of_all(self) -> int:
        """Of all bundles together, less the goods that the agent may not hold."""
        view, seat = self._view, self._seat
        return sum(
            value
            for bundle in view.bundles
            for item in bundle
            if (value := view.value(item, seat))
            if value < 0 or view.may_hold(item, seat)
        )

    def compare(self, other: int) -> Comparison:
        """Neither of the two may be paused."""
        view, seat = self._view, self._seat
        mine, theirs = view.bundles[seat], view.bundles[other]
        envy, own = self._envy(other, mine, theirs), self.value
        if self._has_chores:  # only those count that the other could take over
            own = -int(self._envy(other, mine, [_IGNORED] * len(theirs)))

        def drops() -> list[tuple[Fraction, int]]:
            return [
                (self._envy(other, mine, _without(theirs, good)), good)
                for good in self._weightiest(theirs, 1, seat)
            ] + [
                (self._envy(other, _without(mine, chore), theirs), chore)
                for chore in self._weightiest(mine, -1, other)
            ]

        envied = (envy + own) * view.weights[other] / view.weights[seat]
        return Comparison(own, int(envied), envy, drops)

    def _envy(self, other: int, mine: Collection[int], theirs: Collection[int]) -> Fraction:
        view, pair = self._view, (self._seat, other)
        shares = [
            Share(items, view.weights[seat], view.agent_rules[seat].capacity)
            for seat, items in zip(pair, (mine, theirs), strict=True)
        ]

        def value(item: int, agent: int) -> int:
            return 0 if item == _IGNORED else view.value(item, pair[agent])

        def may_hold(item: int, agent: int) -> bool:
            return view.may_hold(item, pair[agent])

        return envy_with_rules(shares, value, may_hold, 0, 1, dropping=False)

    def _weightiest(self, items: Collection[int], sign: int, taker: int) -> list[int]:
        """The best good that `taker` may hold, or with a sign of -1 the worst chore, if any."""
        view = self._view
        ranked = [
            (-size, item)
            for item in items
            if (size := sign * view.value(item, self._seat)) > 0 and view.may_hold(item, taker)
        ]
        return [min(ranked)[1]] if ranked else []


class SharedViewer:
    """An agent of a pool with one valuation for all, which need not add up. It has no rules."""

    def __init__(self, view: PoolView, seat: int, values: SharedValues) -> None:
        self._view, self._seat, self._values = view, seat, values
        values.count_new_items()
        self.value = values.own(seat)

    def value_of_all(self) -> int:
        return self._values.of_all([self._seat])[0]

    def compare(self, other: int) -> Comparison:
        view, values = self._view, self._values

        def envy(worth: int) -> Fraction:
            return Fraction(worth * view.weights[self._seat], view.weights[other]) - self.value

        def drops() -> list[tuple[Fraction, int]]:
            return [(envy(values.without(other, item)), item) for item in view.bundles[other]]

        return Comparison(self.value, values.own(other), envy(values.own(other)), drops)


def _without(items: Collection[int], dropped: int) -> list[int]:
    return [_IGNORED if item == dropped else item for item in items]
