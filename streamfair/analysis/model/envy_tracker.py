"""EF1 under the rules, as `streamfair.fairness` defines it, kept up to date one copy at a time.

Only pairs with an agent that an event touched are looked at again, and of those only the ones in
which there is something to envy. What the agents think of a large bundle is kept. For a small one
it is worked out when needed, so memory follows the values that are named, not the pairs of agents.
"""

from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from fractions import Fraction
from heapq import heapify, heappop, heappush
from typing import NamedTuple

from streamfair.analysis.model.holdings import Agent, Item, Model

_SMALL_BUNDLE_MAX = 8


class Envy(NamedTuple):
    agent: Agent
    envied: Agent
    amount: Fraction


class _Amounts:
    """Amounts above 0, in rising order."""

    __slots__ = ("_amounts", "_total")

    def __init__(self) -> None:
        self._amounts: list[int] = []
        self._total = 0

    def count(self, amount: int, sign: int) -> None:
        self._total += sign * amount
        if sign > 0:
            insort(self._amounts, amount)
        else:
            del self._amounts[bisect_left(self._amounts, amount)]

    def sums(self, limit: int | None) -> tuple[int, int]:
        """The sum of the largest `limit` amounts, and that sum if the very largest were gone."""
        amounts = self._amounts
        if limit is None or limit >= len(amounts):
            return self._total, self._total - (amounts[-1] if amounts else 0)
        return sum(amounts[len(amounts) - limit :]), sum(amounts[-limit - 1 : -1])


class _View:
    """One bundle, as it bears on one other agent: the viewer."""

    __slots__ = ("burdens", "chores", "goods")

    def __init__(self) -> None:
        self.goods = _Amounts()
        """In the viewer's values: the goods that it may hold."""
        self.chores = 0
        """In the viewer's values: all the chores."""
        self.burdens = _Amounts()
        """In the holder's values: its chores that the viewer may hold."""

    def count(self, item: Item, holder: Agent, viewer: Agent, sign: int) -> None:
        value, burden = item.value(viewer), -item.value(holder)
        if value < 0:
            self.chores += sign * value
        if (value > 0 or burden > 0) and item.limits.allow(viewer):
            if value > 0:
                self.goods.count(value, sign)
            if burden > 0:
                self.burdens.count(burden, sign)


_NOTHING = _View()


class EnvyTracker:
    """Knows the largest envy in a model. It must be made before the model has any item."""

    def __init__(self, model: Model) -> None:
        model.watchers.append(self)
        self._agents = model.agents
        self._goods: Counter[Agent] = Counter()
        """What each agent's own goods are worth to it."""
        self._burdened: Counter[Agent] = Counter()
        """The agents that hold chores, and how many."""
        self._copies_valued_by_all = 0
        self._views: dict[Agent, defaultdict[Agent, _View]] = {}
        """How others see each bundle that has ever been large, by holder and then by viewer."""
        self._poorer: set[Agent] = set()
        self._richer: set[Agent] = set()
        self._touched: set[Agent] = set()
        """Since `largest` was last called: who may envy more, be envied more, or has changed."""
        self._amounts: dict[tuple[Agent, Agent], Fraction] = {}
        """The envy that there is, with `_pairs` to find it by agent and `_heap` by amount."""
        self._pairs: defaultdict[Agent, set[tuple[Agent, Agent]]] = defaultdict(set)
        self._heap: list[tuple[Fraction, int, int, Envy]] = []

    def on_copy(self, item: Item, holder: Agent, sign: int) -> None:
        value = item.value(holder)
        self._touched.add(holder)
        self._copies_valued_by_all += sign * bool(item.default_value)
        if value > 0:
            self._goods[holder] += sign * value
        elif value < 0:
            self._burdened[holder] += sign
            if not self._burdened[holder]:
                del self._burdened[holder]
        if sign < 0 or value < 0:
            self._poorer.add(holder)
        # A loss can make it more envied too: others saw a chore in it, or it is no longer full.
        self._richer.add(holder)
        if holder in self._views:
            self._show(item, holder, sign)
        elif len(holder.items) > _SMALL_BUNDLE_MAX:
            self._views[holder] = defaultdict(_View)
            for kept in holder.items:
                self._show(kept, holder, 1)

    def on_agent(self, agent: Agent, revalued: bool) -> None:
        for agents in (self._touched, self._poorer, self._richer):
            agents.add(agent)
        if self._agents.get(agent.name) is not agent:
            self._goods.pop(agent, None)
            self._views.pop(agent, None)
            for views in self._views.values():
                views.pop(agent, None)
        elif revalued:
            for holder, views in self._views.items():
                views[agent] = _view_of(holder, agent)

    def largest(self) -> Envy | None:
        """The largest envy that dropping one item does not end. Of equals, the earliest agent's."""
        for agent, other in self._doubtful():
            self._note(agent, other, self.between(agent, other))
        heap = self._heap
        if len(heap) > 2 * len(self._amounts) + 64:
            heap[:] = [_ranked(Envy(*pair, amount)) for pair, amount in self._amounts.items()]
            heapify(heap)
        while heap:
            agent, other, amount = envy = heap[0][-1]
            if self._amounts.get((agent, other)) == amount:
                return envy
            heappop(heap)
        return None

    def between(self, agent: Agent, other: Agent) -> Fraction | None:
        """How much the one envies the other after the better drop, if it does."""
        if agent is other or not (self._compared(agent) and self._compared(other)):
            return None
        theirs = self._view(other, agent)
        goods, fewer_goods = theirs.goods.sums(_reach(agent, other))
        chores = fewer_chores = 0
        if agent in self._burdened:
            chores, fewer_chores = self._view(agent, other).burdens.sums(_reach(other, agent))
        mine, own = agent.weight, self._goods[agent]
        excess = min(
            (fewer_goods + theirs.chores) * mine - (own - chores) * other.weight,
            (goods + theirs.chores) * mine - (own - fewer_chores) * other.weight,
        )
        return Fraction(excess, other.weight) if excess > 0 else None

    def _doubtful(self) -> set[tuple[Agent, Agent]]:
        """The pairs whose envy may have changed since the last time."""
        pairs = {pair for agent in self._touched for pair in self._pairs.pop(agent, ())}
        for other in filter(self._compared, self._richer):
            pairs.update((agent, other) for agent in self._might_envy(other))
        for agent in filter(self._compared, self._poorer):
            pairs.update((agent, other) for other in self._might_be_envied_by(agent))
        self._touched, self._poorer, self._richer = set(), set(), set()
        return pairs

    def _might_envy(self, other: Agent) -> Iterator[Agent]:
        yield from self._burdened
        if other in self._views:
            yield from self._views[other]
        elif len(other.items) > 1:
            opinions = (opinion for item in other.items for opinion in self._opinions(item))
            for agent, rest in _beyond_the_best(opinions).items():
                if rest * agent.weight > self._goods[agent] * other.weight:
                    yield agent

    def _might_be_envied_by(self, agent: Agent) -> Iterable[Agent]:
        named = agent.named_in
        if agent in self._burdened or self._copies_valued_by_all or len(named) > len(self._agents):
            return self._agents.values()
        return _beyond_the_best(
            (holder, item.values[agent]) for item in named for holder in item.holders
        )

    def _opinions(self, item: Item) -> Iterable[tuple[Agent, int]]:
        if item.default_value:
            return ((agent, item.value(agent)) for agent in self._agents.values())
        return item.values.items()

    def _show(self, item: Item, holder: Agent, sign: int) -> None:
        views, concerns_all = self._views[holder], item.default_value or item.value(holder) < 0
        for viewer in self._agents.values() if concerns_all else item.values:
            views[viewer].count(item, holder, viewer, sign)

    def _view(self, holder: Agent, viewer: Agent) -> _View:
        if holder in self._views:
            return self._views[holder].get(viewer, _NOTHING)
        return _view_of(holder, viewer)

    def _compared(self, agent: Agent) -> bool:
        return not agent.paused and self._agents.get(agent.name) is agent

    def _note(self, agent: Agent, other: Agent, amount: Fraction | None) -> None:
        pair = agent, other
        if amount is not None:
            self._amounts[pair] = amount
            heappush(self._heap, _ranked(Envy(agent, other, amount)))
            for party in pair:
                self._pairs[party].add(pair)
        elif self._amounts.pop(pair, None):
            for party in pair:
                self._pairs.get(party, set()).discard(pair)


def _view_of(holder: Agent, viewer: Agent) -> _View:
    view = _View()
    for item in holder.items:
        view.count(item, holder, viewer, 1)
    return view


def _reach(agent: Agent, other: Agent) -> int | None:
    if agent.capacity is None or not agent.full:
        return None
    return agent.capacity * other.weight // agent.weight


def _beyond_the_best(values: Iterable[tuple[Agent, int]]) -> dict[Agent, int]:
    """For each agent that comes with several goods: their sum, without the best."""
    best: dict[Agent, int] = {}
    rest: dict[Agent, int] = {}
    for agent, value in values:
        if value <= 0:
            continue
        if agent in best:
            lesser, best[agent] = sorted((value, best[agent]))
            rest[agent] = rest.get(agent, 0) + lesser
        else:
            best[agent] = value
    return rest


def _ranked(envy: Envy) -> tuple[Fraction, int, int, Envy]:
    return -envy.amount, envy.agent.number, envy.envied.number, envy
