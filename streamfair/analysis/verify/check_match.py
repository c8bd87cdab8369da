"""What `match` promises: each arrival to the best able agents, and moves only when asked for.

`improve` is held to the order of aims: it may lose in one only for a gain in an earlier one. That
its result is the very best is not proved here, which would take solving the pool. But with moves
enough, no single move or swap may be left that would plainly have been better.
"""

from collections import Counter
from collections.abc import Sequence

from streamfair.analysis.model import Agent, Item
from streamfair.analysis.verify.change_log import Fault
from streamfair.analysis.verify.check_placement import (
    Chains,
    check_move_limit,
    check_queue_order,
    moves_apart,
)
from streamfair.analysis.verify.check_rules import Check, Handover
from streamfair.engine.terms import Terms
from streamfair.events.changes import Change
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted


class MatchCheck(Check):
    displaces = True

    def __init__(self, opening: Event, terms: Terms) -> None:
        super().__init__(opening, terms)
        self._chains = Chains(self.model)
        self._mends_limit = False
        """Whether the latest `improve` moved a copy that was over a limit, which comes first."""
        self._shortfall_before = 0
        self._scores_before: dict[Item, int] = {}
        """Of the items that the latest `improve` touched."""

    def before_change(self, handovers: Sequence[Handover]) -> None:
        if self.model.effects.kind == "improve":
            relieves = any(h.giver and self._is_overloaded(h.giver) for h in handovers)
            self._mends_limit = relieves or moves_apart(self.model, handovers)
            self._shortfall_before = self._shortfall()
            self._scores_before = {handover.item: handover.item.score for handover in handovers}

    def after_change(self, event: Event, change: Change, handovers: Sequence[Handover]) -> None:
        kind = self.model.effects.kind
        if "unfair" in change:
            raise Fault("it says 'unfair', which is not for match")
        self._chains.check()
        if kind == "improve":
            check_move_limit(self.model, event, handovers, None)
            self._check_improvement(handovers)
            self._check_nothing_better_is_left(event)
            return
        check_queue_order(self.model, handovers, by_arrival=False)
        self._check_moves_make_room(handovers)
        if kind in ("item", "reopen") and not any(handover.giver for handover in handovers):
            self._check_best_takers(handovers)

    def _check_moves_make_room(self, handovers: Sequence[Handover]) -> None:
        """An agent that passes an item on to make room takes another, and is then at a limit.

        Or its zone is at its capacity, and another agent of the zone takes one.
        """
        placed = any(handover.taker and not handover.chosen for handover in handovers)
        takers = {handover.taker for handover in handovers if handover.taker}
        taking_zones = {taker.zone or taker for taker in takers}
        for item, giver, _, forced, _ in handovers:
            if giver and not forced:
                at_limit = giver.full or giver.room_in(item.group) <= 0
                zone_is_full = self.model.zone_room(giver) <= 0
                for_zone = zone_is_full and (giver.zone or giver) in taking_zones
                if not (placed and (for_zone or (giver in takers and at_limit))):
                    taken = f"item {quoted(item.name)} is taken from {quoted(giver.name)}"
                    raise Fault(f"{taken}, but match moves only to make room, or on 'improve'")

    def _check_best_takers(self, handovers: Sequence[Handover]) -> None:
        for item, _, taker, _, sent in handovers:
            if taker and not sent and (better := self._best_spare(item, taker)):
                raise Fault(
                    f"item {quoted(item.name)} goes to {quoted(taker.name)}, "
                    f"but {quoted(better.name)} is able and has a higher value"
                )

    def _check_improvement(self, handovers: Sequence[Handover]) -> None:
        placed = Counter[int]()
        for item, giver, taker, *_ in handovers:
            placed[item.priority] += bool(taker) - bool(giver)
        for item, _, taker, *_ in handovers:
            if taker is None and placed[item.priority] < 0:
                put_back = f"item {quoted(item.name)} is put back to wait"
                raise Fault(f"{put_back}, but none of its priority takes its place")
        if self._mends_limit or placed.total() or self._shortfall() < self._shortfall_before:
            return
        if self._shortfall() > self._shortfall_before:
            raise Fault("'improve' leaves the agents further under their 'minimum'")
        before = sorted(self._scores_before.values())
        after = sorted(item.score for item in self._scores_before)
        if sum(after) < sum(before) and not (self.reader.aim == "weakest" and after > before):
            lost = self.scale.text(sum(before) - sum(after))
            raise Fault(
                f"'improve' lowers the total by {lost}, and gains nothing in an earlier aim"
            )
        same_loads = Counter(h.giver for h in handovers) == Counter(h.taker for h in handovers)
        if handovers and same_loads and after == before and self.reader.lottery is None:
            raise Fault("'improve' moves items for no gain, and the pool has no 'lottery'")

    def _check_nothing_better_is_left(self, event: Event) -> None:
        """Only an `improve` that may move every copy is sure to have had moves enough."""
        items = self.model.items.values()
        if event.get("envy_only") or event["moves"] < sum(item.copies for item in items):
            return
        under = [agent for agent in self.model.free if len(agent.items) < agent.minimum]
        for item in items:
            for holder in filter(item.movable_from, item.holders):
                if better := self._better_move(item, holder, under):
                    raise Fault(f"'improve' had moves enough, but {better}")

    def _better_move(self, item: Item, holder: Agent, under: Sequence[Agent]) -> str | None:
        """In words, a move or a swap of this copy that serves an aim and harms no earlier one."""
        model, name = self.model, quoted(item.name)
        if len(holder.items) > holder.minimum:
            for agent in under:
                if model.fits(item, holder, agent):
                    return f"{name} could go to {quoted(agent.name)}, who is under its 'minimum'"
            if self.reader.aim == "total" and (spare := self._best_spare(item, holder)):
                return f"{name} would raise the total with {quoted(spare.name)}"
        if self.reader.aim == "total" and (other := self._gainful_swap(item, holder)):
            return f"swapping {name} and {quoted(other.name)} would raise the total"
        return None

    def _best_spare(self, item: Item, holder: Agent) -> Agent | None:
        """The best agent that could have this copy instead, if it is better than the holder."""
        model, value = self.model, item.value(holder)
        asked = model.free if item.default_value > value else item.values
        better = (agent for agent in asked if item.value(agent) > value and not agent.full)
        able = (agent for agent in better if model.fits(item, holder, agent))
        return max(able, key=item.value, default=None)

    def _gainful_swap(self, item: Item, holder: Agent) -> Item | None:
        fits = self.model.fits_in_exchange
        for agent, value in item.values.items():
            gain = value - item.value(holder)
            if gain <= 0 or self._is_overloaded(agent) or self._is_overloaded(holder):
                continue
            for other in agent.items if fits(item, holder, agent) else ():
                gainful = gain + other.value(holder) > other.value(agent)
                if gainful and other.movable_from(agent) and fits(other, agent, holder):
                    return other
        return None

    def _is_overloaded(self, agent: Agent) -> bool:
        return agent.over_capacity or self.model.zone_room(agent) < 0

    def _shortfall(self) -> int:
        """How many items the agents lack of their minimums, in all."""
        agents = self.model.agents.values()
        return sum(max(0, agent.minimum - len(agent.items)) for agent in agents)
