"""What bundles are worth to agents, kept current at the cost of what has changed since.

The page asks every second, and a pool may hold a million items, so these are running totals.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

from streamfair.allocators import NOBODY, Valuation
from streamfair.board.view import PoolView
from streamfair.events.rules import NO_RULES, ItemRules


class Appraisal:
    """What some items are worth to every agent, in as much time and space as they name values.

    A good counts only for those that may hold it.
    """

    def __init__(self, view: PoolView) -> None:
        self._view = view
        self._by_needs: dict[frozenset[str], int] = defaultdict(int)
        """The value to any agent that has these skills."""
        self._by_seat: dict[int, int] = defaultdict(int)
        """What to add to that for one agent."""

    def to(self, seats: Sequence[int]) -> list[int]:
        values, rules = [self._by_seat.get(seat, 0) for seat in seats], self._view.agent_rules
        for needs, part in self._by_needs.items():
            for at, seat in enumerate(seats):
                values[at] += part if needs <= rules[seat].skills else 0
        return values

    def merge(self, other: "Appraisal", times: int) -> None:
        for needs, part in other._by_needs.items():
            self._by_needs[needs] += times * part
        for seat, part in other._by_seat.items():
            self._by_seat[seat] += times * part

    def add(self, items: Iterable[int], rules: Mapping[int, ItemRules]) -> "Appraisal":
        view, unrestricted = self._view, []
        for item in items:
            own = rules.get(item, NO_RULES)
            if own.only is not None or own.needs:
                self._add_for_some(item, own)
                continue
            unrestricted.append(item)
            for seat in _seats(view, own.barred) if own.barred else ():
                self._by_seat[seat] -= max(view.value(item, seat), 0)
        default, extras = view.sum_values(unrestricted)
        if default:
            self._by_needs[frozenset()] += default
        for seat, extra in extras.items():
            self._by_seat[seat] += extra
        return self

    def _add_for_some(self, item: int, rules: ItemRules) -> None:
        """All agents with the skills get the default value, and each named one is corrected."""
        view = self._view
        default = view.default_value(item)
        needs = rules.needs if default > 0 else frozenset()
        common = default if default < 0 or rules.only is None else 0
        if common:
            self._by_needs[needs] += common
        named = {seat for seat, _ in view.named_values(item)}
        for seat in named.union(_seats(view, rules.barred), _seats(view, rules.only or ())):
            value, skills = view.value(item, seat), view.agent_rules[seat].skills
            counts = value < 0 or rules.allows(view.name(seat), skills)
            self._by_seat[seat] += (value if counts else 0) - (common if needs <= skills else 0)


class BundleValues:
    """Counts new items when asked. It must be told of moves and removals among the rest.

    For every agent it knows the value of its own bundle, of all bundles together, and of the bundle
    of each `shown` agent.
    """

    def __init__(self, view: PoolView, shown: Sequence[int]) -> None:
        self._view = view
        self._counted = 0
        self._restricted: dict[int, ItemRules] = {}
        """A removed item's rules are gone from the pool by the time that we hear of it."""
        self._own = [0] * len(view.bundles)
        self._whole = Appraisal(view)
        self._bundles = {seat: Appraisal(view) for seat in shown}

    def own(self, seat: int) -> int:
        return self._own[seat]

    def of_all(self, seats: Sequence[int]) -> list[int]:
        """What all bundles together are worth to each of these."""
        return self._whole.to(seats)

    def of_bundle(self, holder: int, seats: Sequence[int]) -> list[int]:
        """What a shown agent's bundle is worth to each of these."""
        return self._bundles[holder].to(seats)

    def count_new_items(self) -> None:
        view, start = self._view, self._counted
        self._counted = len(view.ids)
        for item in range(start, self._counted) if view.item_rules else ():
            if view.rules_of(item).restricted:
                self._restricted[item] = view.item_rules[item]
        self._book(
            {
                seat: bundle[bisect_left(bundle, start) :]
                for seat, bundle in enumerate(view.bundles)
                if bundle and bundle[-1] >= start
            },
            sign=1,
        )

    def transfer(self, item: int, giver: int, taker: int) -> None:
        """The moves of a join are skipped, since these totals are thrown away after one."""
        if item < self._counted and len(self._own) == len(self._view.bundles):
            for seat, sign in ((giver, -1), (taker, 1)):
                if seat != NOBODY:
                    self._book({seat: [item]}, sign)

    def _book(self, gains: Mapping[int, Sequence[int]], sign: int) -> None:
        """Add items, given by holder. Those of agents that are not shown are appraised together."""
        view, unshown = self._view, Counter[int]()
        for holder, items in gains.items():
            if holder in self._bundles:
                appraisal = Appraisal(view).add(items, self._restricted)
                self._own[holder] += sign * appraisal.to([holder])[0]
                self._bundles[holder].merge(appraisal, sign)
                self._whole.merge(appraisal, sign)
            else:
                self._own[holder] += sign * sum(view.value(item, holder) for item in items)
                unshown.update(items)
        copies_of = unshown.__getitem__
        for copies, alike in groupby(sorted(unshown, key=copies_of), copies_of):
            self._whole.merge(Appraisal(view).add(alike, self._restricted), sign * copies)


class SharedValues(BundleValues):
    """The same for a pool with one valuation for all agents, which need not add up."""

    def __init__(self, view: PoolView, valuation: Valuation) -> None:
        super().__init__(view, ())
        self._tallies = [valuation.tally() for _ in view.bundles]

    def own(self, seat: int) -> int:
        return self._tallies[seat].worth

    def of_all(self, seats: Sequence[int]) -> list[int]:
        return [sum(tally.worth for tally in self._tallies)] * len(seats)

    def of_bundle(self, holder: int, seats: Sequence[int]) -> list[int]:
        return [self.own(holder)] * len(seats)

    def without(self, holder: int, item: int) -> int:
        """What a bundle would be worth without one of its items."""
        self._book({holder: [item]}, -1)
        worth = self.own(holder)
        self._book({holder: [item]}, 1)
        return worth

    def _book(self, gains: Mapping[int, Sequence[int]], sign: int) -> None:
        view = self._view
        for holder, items in gains.items():
            tally = self._tallies[holder]
            for item in items:
                (tally.add if sign > 0 else tally.remove)(view.value(item, 0), view.tags(item))


def _seats(view: PoolView, names: Iterable[str]) -> list[int]:
    return [view.seats[name] for name in names if name in view.seats]
