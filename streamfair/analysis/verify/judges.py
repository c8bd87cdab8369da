"""PROPa, blocks and EF1 under a valuation, kept up to date one transfer at a time.

A judge starts with no items. It hears each transfer of a change, and is then asked for its verdict
on the result. It may assume that it had no objection before, and so look only at what changed.
"""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain
from operator import add, sub
from typing import NamedTuple, Protocol

from streamfair.allocators import Valuation
from streamfair.fairness import Envy, Shortfall


class Step(NamedTuple):
    """One transfer, by number. No giver is an arrival, and no taker a removal."""

    item: int
    row: Sequence[int]
    tags: tuple[str, ...]
    giver: int | None
    taker: int | None


@dataclass(frozen=True)
class Split:
    """`agent`'s items are not one block."""

    agent: int


Objection = Envy | Shortfall | Split


class Judge(Protocol):
    def hear(self, step: Step) -> None: ...

    def verdict(self) -> Objection | None: ...


class Propa:
    def __init__(self, agents: int) -> None:
        self._whole = [0] * agents
        self._own = [0] * agents
        self._peaks = [0]
        """Each item's largest value, in rising order."""

    def hear(self, step: Step) -> None:
        _, row, _, giver, taker = step
        if giver is None:
            self._whole = list(map(add, self._whole, row))
            insort(self._peaks, max(row))
        else:
            self._own[giver] -= row[giver]
        if taker is None:
            self._whole = list(map(sub, self._whole, row))
            del self._peaks[bisect_left(self._peaks, max(row))]
        else:
            self._own[taker] += row[taker]

    def verdict(self) -> Shortfall | None:
        agents = len(self._own)
        margin = (agents - 1) * self._peaks[-1]
        for agent, (whole, own) in enumerate(zip(self._whole, self._own, strict=True)):
            if (lack := whole - margin - agents * own) > 0:
                return Shortfall(agent, Fraction(lack, agents))
        return None


class Blocks:
    """Contiguity: an agent's items are one block exactly when it starts at most one."""

    def __init__(self) -> None:
        self._owners: dict[int, int] = {}
        self._before: dict[int, int | None] = {}
        self._after: dict[int | None, int] = {}
        self._last: int | None = None
        self._starts: Counter[int] = Counter()

    def hear(self, step: Step) -> None:
        item, following = step.item, self._after.get(step.item)
        self._count(following, -1)
        if step.giver is None:
            self._before[item], self._after[self._last], self._last = self._last, item, item
        else:
            self._count(item, -1)
        if step.taker is None:
            self._unlink(item)
        else:
            self._owners[item] = step.taker
            self._count(item, 1)
        self._count(following, 1)

    def verdict(self) -> Split | None:
        split = [agent for agent, starts in self._starts.items() if starts > 1]
        return Split(min(split)) if split else None

    def _count(self, item: int | None, by: int) -> None:
        if item is not None:
            before = self._before[item]
            if before is None or self._owners[before] != self._owners[item]:
                self._starts[self._owners[item]] += by

    def _unlink(self, item: int) -> None:
        before, after = self._before.pop(item), self._after.pop(item, None)
        del self._owners[item], self._after[before]
        if after is None:
            self._last = before
        else:
            self._before[after], self._after[before] = before, after


class Ef1Under:
    """EF1 under a monotone valuation, as `viewer` sees it, or as all do if values are identical."""

    def __init__(self, valuation: Valuation, agents: int, viewer: int | None) -> None:
        self._viewer = viewer
        self._holdings = [_Holding(valuation) for _ in range(agents)]

    def hear(self, step: Step) -> None:
        thing = (step.row[self._viewer or 0], step.tags)
        if step.giver is not None:
            self._holdings[step.giver].remove(thing)
        if step.taker is not None:
            self._holdings[step.taker].add(thing)

    def verdict(self) -> Envy | None:
        worths = [holding.tally.worth for holding in self._holdings]
        agent = worths.index(min(worths)) if self._viewer is None else self._viewer
        for other, holding in enumerate(self._holdings):
            if worths[other] > worths[agent] and (excess := holding.excess_over(worths[agent])):
                return Envy(agent, other, Fraction(excess))
        return None


_Thing = tuple[int, tuple[str, ...]]
"""An item as a valuation sees it: its value and its tags."""


class _Holding:
    def __init__(self, valuation: Valuation) -> None:
        self.tally = valuation.tally()
        self._things: Counter[_Thing] = Counter()
        self._hunches: list[_Thing] = []
        """The item whose loss was last enough, and the newest: one of them usually is again."""

    def add(self, thing: _Thing) -> None:
        self.tally.add(*thing)
        self._things[thing] += 1
        self._hunches[1:] = [thing]

    def remove(self, thing: _Thing) -> None:
        self.tally.remove(*thing)
        self._things[thing] -= 1
        if not self._things[thing]:
            del self._things[thing]

    def excess_over(self, level: int) -> int:
        """By how much this is worth more than `level` even without its most telling item."""
        least = self.tally.worth
        for thing in chain(self._hunches, self._things):
            if thing in self._things:
                self.tally.remove(*thing)
                least = min(least, self.tally.worth)
                self.tally.add(*thing)
                if least <= level:
                    self._hunches[:1] = [thing]
                    return 0
        return least - level
