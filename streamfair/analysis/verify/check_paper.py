"""What the paper's allocators and plug-ins promise: PROPa, blocks, or EF1 under a valuation.

No rule bears on these. Each has a `Guarantee` that starts with no items, records the transfers of a
change, and is then asked for a violation. It may assume that there was none before the change, and
so look only at what changed.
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
from streamfair.analysis.model import Agent, Item, envy_tracker
from streamfair.analysis.verify.change_log import Fault
from streamfair.analysis.verify.check_rules import Check, Handover
from streamfair.analysis.verify.check_steady import SteadyCheck, amount_in_words, envy_in_words
from streamfair.engine.terms import Terms
from streamfair.events.changes import Change
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted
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


Breach = Envy | Shortfall | Split


class Guarantee(Protocol):
    def record(self, step: Step) -> None: ...

    def violation(self) -> Breach | None: ...


class Propa:
    def __init__(self, agents: int) -> None:
        self._whole = [0] * agents
        self._own = [0] * agents
        self._peaks = [0]
        """Each item's largest value, in rising order."""

    def record(self, step: Step) -> None:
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

    def violation(self) -> Shortfall | None:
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

    def record(self, step: Step) -> None:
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

    def violation(self) -> Split | None:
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

    def record(self, step: Step) -> None:
        item = (step.row[self._viewer or 0], step.tags)
        if step.giver is not None:
            self._holdings[step.giver].remove(item)
        if step.taker is not None:
            self._holdings[step.taker].add(item)

    def violation(self) -> Envy | None:
        worths = [holding.tally.worth for holding in self._holdings]
        agent = worths.index(min(worths)) if self._viewer is None else self._viewer
        for other, holding in enumerate(self._holdings):
            if worths[other] > worths[agent] and (excess := holding.excess_over(worths[agent])):
                return Envy(agent, other, Fraction(excess))
        return None


_Valued = tuple[int, tuple[str, ...]]
"""An item as a valuation sees it: its value and its tags."""


class _Holding:
    def __init__(self, valuation: Valuation) -> None:
        self.tally = valuation.tally()
        self._items: Counter[_Valued] = Counter()
        self._likely: list[_Valued] = []
        """The item whose loss was last enough, and the newest: one of them usually is again."""

    def add(self, item: _Valued) -> None:
        self.tally.add(*item)
        self._items[item] += 1
        self._likely[1:] = [item]

    def remove(self, item: _Valued) -> None:
        self.tally.remove(*item)
        self._items[item] -= 1
        if not self._items[item]:
            del self._items[item]

    def excess_over(self, level: int) -> int:
        """By how much this is worth more than `level` even without the item that adds most."""
        least = self.tally.worth
        for item in chain(self._likely, self._items):
            if item in self._items:
                self.tally.remove(*item)
                least = min(least, self.tally.worth)
                self.tally.add(*item)
                if least <= level:
                    self._likely[:1] = [item]
                    return 0
        return least - level


class PaperCheck(Check):
    """Numbers the model's agents from 0, anew whenever one comes or goes."""

    def __init__(self, opening: Event, terms: Terms) -> None:
        super().__init__(opening, terms)
        self._terms = terms
        self._rows: dict[Item, list[int]] = {}
        self._renumber()

    def after_change(self, event: Event, change: Change, handovers: Sequence[Handover]) -> None:
        if self.model.effects.altered:
            self._renumber()
        else:
            for item, giver, taker, *_ in handovers:
                self._record(item, giver, taker)
        for guarantee in self._guarantees:
            if breach := guarantee.violation():
                raise Fault(self._in_words(breach))

    def _renumber(self) -> None:
        self._numbers = {agent: number for number, agent in enumerate(self.model.agents.values())}
        self._guarantees = _guarantees_for(self._terms, len(self._numbers)) if self._numbers else []
        self._rows.clear()
        for item in self.model.items.values():
            self._record(item, None, item.holders[0])

    def _record(self, item: Item, giver: Agent | None, taker: Agent | None) -> None:
        numbers = self._numbers
        row = self._rows.pop(item) if giver else list(map(item.value, numbers))
        if taker:
            self._rows[item] = row
        ends = [numbers[agent] if agent else None for agent in (giver, taker)]
        step = Step(item.number, row, item.tags, *ends)
        for guarantee in self._guarantees:
            guarantee.record(step)

    def _in_words(self, breach: Breach) -> str:
        agents = list(self._numbers)
        agent = agents[breach.agent]
        if isinstance(breach, Split):
            return f"not contiguous: the items of {quoted(agent.name)} are not one block"
        if isinstance(breach, Shortfall):
            lack = amount_in_words(breach.amount, self.scale)
            return f"not PROPa: {quoted(agent.name)} has {lack} less than its due"
        envy = envy_tracker.Envy(agent, agents[breach.envied], breach.amount)
        return f"not EF1: {envy_in_words(envy, self.scale)}"


class BlocksAndEf1Check(PaperCheck, SteadyCheck):
    """For an allocator that keeps both blocks and EF1 under additive values."""

    def after_change(self, event: Event, change: Change, handovers: Sequence[Handover]) -> None:
        PaperCheck.after_change(self, event, change, handovers)
        SteadyCheck.after_change(self, event, change, handovers)


def _guarantees_for(terms: Terms, agents: int) -> list[Guarantee]:
    traits = terms.traits
    guarantees: list[Guarantee] = [Blocks()] if traits.contiguous else []
    if traits.guarantee == "PROPa":
        guarantees.append(Propa(agents))
    elif not terms.additive:
        valuation = terms.build_valuation()
        viewers = [None] if traits.values == "identical" else list(range(agents))
        guarantees += [Ef1Under(valuation, agents, viewer) for viewer in viewers]
    return guarantees
