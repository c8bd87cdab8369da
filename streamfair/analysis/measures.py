"""What `compare` measures of a pool: for each kind of job, the figures that its users care for.

Every allocator in a comparison gets the same measures, whichever job it was made for. To add the
measure of a new job, write a `Measure` and enter it in `MEASURES`.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import floor
from operator import add
from typing import ClassVar, NamedTuple

from streamfair.analysis.model import Agent, Dues, EventReader, HolderOrder, Item, Loads
from streamfair.analysis.model.node_shares import Peers
from streamfair.engine import Pool
from streamfair.events.changes import Change
from streamfair.events.parsing import Event
from streamfair.fairness import Share, envy_with_rules


@dataclass
class Outline:
    """What a stream contains, which tells the job that it is for."""

    allocators: set[str] = field(default_factory=set)
    """Those that its `open` events name."""
    kinds: set[str] = field(default_factory=set)
    """The types of its events."""
    scored: bool = False
    """Whether any event has `values`."""
    copies: bool = False
    """Whether any item has a rule of `copies`."""


class Column(NamedTuple):
    key: str
    """The figure's name in JSON."""
    heading: str
    combine: Callable[[Fraction, Fraction], Fraction] = max
    """Makes one figure of those of two pools."""
    ratio: bool = False
    """Whether it is a quotient, which is rounded. Other figures are given exactly."""


class Measure:
    """Measures one pool, from its `open` until it closes or the stream ends."""

    columns: ClassVar[tuple[Column, ...]]
    follows: ClassVar[bool] = False
    """Whether it needs every change, and not just the pool as it ends."""
    hides_envy: ClassVar[bool] = False
    """Whether a stream for its allocator has sizes for values, so that envy means little."""

    @staticmethod
    def suits(stream: Outline) -> bool:
        """Whether a stream that does not name its allocator looks like its job."""
        return False

    def __init__(self, opening: Event, sized: bool) -> None:
        """`sized` says that the allocator on trial reads an item's `value` as its size."""

    def follow(self, event: Event, change: Change) -> None:
        """The event was accepted and is parsed exactly. Its change is taken on trust."""

    def figures(self, pool: Pool) -> Sequence[Fraction | int | None]:
        """One for each column, or None where this pool has nothing to measure."""
        raise NotImplementedError


class ValueAndEnvy(Measure):
    """What the bundles are worth in the end, and the worst envy with no item dropped.

    It is taken of every stream.
    """

    columns = (Column("total_value", "total value", add), Column("worst_envy", "worst envy"))

    def figures(self, pool: Pool) -> Sequence[Fraction]:
        both = _Additive(pool).measure() if pool.terms.additive else _under_valuation(pool)
        return [Fraction(units, pool.scale.one) for units in both]


class _Additive:
    """Total value and worst envy where a bundle is worth the sum of its items."""

    def __init__(self, pool: Pool) -> None:
        self._view = view = pool.view
        self._takes_sizes = pool.terms.traits.takes_sizes
        self._shares = [
            Share(bundle, weight, rules.capacity, rules.paused)
            for bundle, weight, rules in zip(
                view.bundles, view.weights, view.agent_rules, strict=True
            )
        ]

    def measure(self) -> tuple[int, int]:
        """Rules only lessen envy, so they are applied only where a pair could be the worst."""
        view, weights, worst = self._view, self._view.weights, 0
        own = [
            sum(self.value(item, agent) for item in bundle)
            for agent, bundle in enumerate(view.bundles)
        ]
        in_debt = {agent: 0 for agent, worth in enumerate(own) if worth < 0}
        for other in view.active():
            for agent, goods in (in_debt | self._goods_of(other)).items():
                if agent != other and goods * weights[agent] // weights[other] - own[agent] > worst:
                    envy = envy_with_rules(
                        self._shares, self.value, view.may_hold, agent, other, dropping=False
                    )
                    worst = max(worst, floor(envy))
        return sum(own), worst

    def _goods_of(self, holder: int) -> Counter[int]:
        goods = Counter[int]()
        for item in self._view.bundles[holder]:
            for agent, value in self._opinions(item):
                if value > 0:
                    goods[agent] += value
        return goods

    def _opinions(self, item: int) -> Iterable[tuple[int, int]]:
        view = self._view
        if view.default_value(item) or self._sized(item):
            return ((agent, self.value(item, agent)) for agent in range(len(view.bundles)))
        return view.named_values(item)

    def value(self, item: int, agent: int) -> int:
        return self._view.size(item) if self._sized(item) else self._view.value(item, agent)

    def _sized(self, item: int) -> bool:
        """Where values are sizes, an item without `values` is worth its size to everyone."""
        return self._takes_sizes and not any(self._view.named_values(item))


def _under_valuation(pool: Pool) -> tuple[int, int]:
    """Total value and worst envy under a valuation. Such a pool has no rules."""
    view, total, worst = pool.view, 0, 0
    agents = view.active()
    for agent in agents:
        worths = {}
        for other in agents:
            tally = pool.valuation.tally()
            for item in view.bundles[other]:
                tally.add(view.value(item, agent), view.tags(item))
            worths[other] = tally.worth * view.weights[agent] // view.weights[other]
        total, worst = total + worths[agent], max(worst, max(worths.values()) - worths[agent])
    return total, worst


class DueShares(Measure):
    """How evenly work is shared over time, by the accounts that `rota` would keep."""

    columns = (
        Column("furthest_from_due", "from due", ratio=True),
        Column("longest_run", "longest run"),
    )
    follows = hides_envy = True

    @staticmethod
    def suits(stream: Outline) -> bool:
        """Items are finished, or they only have sizes and the team changes."""
        finishes = bool(stream.kinds & {"remove", "cancel"})
        shifts = bool(stream.kinds & {"join", "leave", "update"})
        return finishes or (shifts and not stream.scored)

    def __init__(self, opening: Event, sized: bool) -> None:
        self._reader = EventReader(opening, sized)
        self._model = self._reader.model
        self._accounts = Dues(self._model)
        self._runner: Agent | None = None
        self._run = self._longest_run = 0
        """Hand-outs in a row to one agent. Those that no other was able to take are left out."""

    def figures(self, pool: Pool) -> Sequence[Fraction | int]:
        return self._accounts.furthest, self._longest_run

    def follow(self, event: Event, change: Change) -> None:
        model, accounts, effects = self._model, self._accounts, self._reader.read(event)
        for (item, _), holder in effects.released.items():
            accounts.let_go(item, holder, cancelled=effects.kind == "cancel")
        hand_outs = []
        for entry in change["changes"]:
            if (name := str(entry["item"])) not in model.items:
                continue
            item = model.items[name]
            giver, taker = (model.agents.get(entry[end] or "") for end in ("from", "to"))
            if giver and giver in item.holders:
                if taker and not effects.sends(item, taker):
                    accounts.pass_on(item, giver, taker)
                    model.transfer(item, giver, taker)
                    continue
                accounts.let_go(item, giver, cancelled=False)
                self._reader.take_away(item, giver)
            if taker:
                hand_outs.append((item, taker))
        for item, taker in hand_outs:
            self._hand_out(item, taker)
        self._reader.finish()
        model.first_servable()  # lets the queue forget what it has noted

    def _hand_out(self, item: Item, taker: Agent) -> None:
        able = self._reader.in_turn_for(item) or [taker]
        self._accounts.make_due(item, able)
        self._accounts.receive(item, taker)
        self._reader.hand_out(item, taker)
        if able != [taker]:
            self._run, self._runner = self._run + 1 if taker is self._runner else 1, taker
            self._longest_run = max(self._longest_run, self._run)


class WeakestItem(Measure):
    """The lowest score of any item as the pool ends: the sum of its values to its holders."""

    columns = (Column("weakest_item", "weakest item", min),)

    @staticmethod
    def suits(stream: Outline) -> bool:
        return stream.scored and stream.copies

    def figures(self, pool: Pool) -> Sequence[Fraction | None]:
        view, value = pool.view, _Additive(pool).value
        scores = (
            sum(value(item, agent) for agent in view.holders(item))
            for item in view.numbers.values()
        )
        lowest = min(scores, default=None)
        return [None if lowest is None else Fraction(lowest, pool.scale.one)]


class Balance(Measure):
    """How level the nodes are as the pool ends, and how much was copied to get there."""

    columns = (
        Column("count_gap", "count gap"),
        Column("group_gap", "group gap"),
        Column("size_off_percent", "size off %", ratio=True),
        Column("leader_gap", "leader gap"),
        Column("size_moved", "size moved", add),
    )
    follows = hides_envy = True

    def __init__(self, opening: Event, sized: bool) -> None:
        self._reader = EventReader(opening, sized)
        self._loads, self._order = Loads(self._reader.model), HolderOrder()
        self._moved = 0

    def follow(self, event: Event, change: Change) -> None:
        model = self._reader.model
        self._reader.read(event)
        self._order.follow(change["changes"], change.get("leaders", {}))
        for entry in change["changes"]:
            if item := model.items.get(entry["item"]):
                giver, taker = (model.agents.get(entry[end]) for end in ("from", "to"))
                if giver and giver in item.holders:
                    self._reader.take_away(item, giver)
                if taker:
                    self._reader.hand_out(item, taker)
                self._moved += item.size if entry["from"] and taker else 0
        self._reader.finish()
        model.first_servable()  # lets the queue forget what it has noted

    def figures(self, pool: Pool) -> Sequence[Fraction | int]:
        loads = self._loads
        off = (
            100 * abs(excess) / peers.share(node)
            for peers in loads.by_size()
            for node, excess in peers.excess().items()
            if peers.rate
        )
        return (
            _gap(loads.by_count()),
            _gap(peers for group in loads.groups for peers in loads.in_group(group)),
            max(off, default=0),
            _gap(loads.by_weight_alone(self._order.led(self._reader.model))),
            Fraction(self._moved, self._reader.scale.one),
        )


def _gap(every: Iterable[Peers]) -> Fraction:
    """The most that one node is above its share plus another of its peers is below."""
    excesses = (peers.excess().values() for peers in every)
    return round(max((max(one) - min(one) for one in excesses), default=Fraction()), 2)


MEASURES: dict[str, type[Measure]] = {"rota": DueShares, "match": WeakestItem, "level": Balance}
"""By the allocator that was made for the job."""
