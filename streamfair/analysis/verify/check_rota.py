"""What `rota` promises: no moves, the queue in order, each copy to the right agent, the bound."""

from collections.abc import Sequence
from fractions import Fraction

from streamfair.analysis.model import Agent, Dues, Item
from streamfair.analysis.verify.change_log import Fault
from streamfair.analysis.verify.check_rules import Check, Handover
from streamfair.engine.terms import Terms
from streamfair.events.changes import Change
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted


class RotaCheck(Check):
    sized = True

    def __init__(self, opening: Event, terms: Terms) -> None:
        super().__init__(opening, terms)
        self._dues = Dues(self.model)
        self._ever = self._at_once = len(self.model.agents)
        """How many agents the pool has had in all, and the most at one time."""
        self._preferences = False
        """Whether any item that was handed out had `values`, which widens the bound."""
        self._overruled = 0
        """The sizes of all hand-outs that were pinned, cancelled or narrowed by `prefer`."""

    @property
    def furthest_from_due(self) -> Fraction:
        return self._dues.furthest

    def before_change(self, handovers: Sequence[Handover]) -> None:
        """A `cancel` is taken off the accounts before the queue is served."""
        cancelled = self.model.effects.kind == "cancel"
        for item, giver, _, forced, _ in handovers:
            if giver and not forced:
                taken = f"item {quoted(item.name)} is taken from {quoted(giver.name)}"
                raise Fault(f"{taken}, but rota moves nothing")
            if giver:
                self._overruled += cancelled * self._dues.let_go(item, giver, cancelled)
                self._check_loser(item, giver, handovers)

    def before_taking(self, handover: Handover, taker: Agent) -> None:
        item = handover.item
        able = self.reader.in_turn_for(item)
        self._dues.make_due(item, able or [taker])
        if handover.sent:
            self._overruled += item.size
        else:
            self._preferences |= bool(item.values)
            if (first := self.model.first_servable()) and first is not item:
                raise Fault(f"item {quoted(item.name)} is served before {quoted(first.name)}")
            self._check_turn(item, taker, able)
        self._dues.receive(item, taker)

    def after_change(self, event: Event, change: Change, handovers: Sequence[Handover]) -> None:
        effects = self.model.effects
        if "unfair" in change:
            raise Fault("it says 'unfair', which is not for rota")
        self._ever += effects.kind == "join"
        self._at_once = max(self._at_once, len(self.model.agents))
        if any(handover.taker for handover in handovers):
            self._check_bound()

    def _check_loser(self, item: Item, giver: Agent, handovers: Sequence[Handover]) -> None:
        """With fewer copies, open offers are withdrawn before a copy that has been taken on."""
        timers = self.reader.timers
        if timers and giver in item.holders and (item, giver) not in timers.offers:
            givers = {handover.giver for handover in handovers if handover.item is item}
            for other in item.holders:
                if (item, other) in timers.offers and other not in (*givers, *item.pins):
                    taken = f"item {quoted(item.name)} is taken from {quoted(giver.name)}"
                    raise Fault(f"{taken}, though {quoted(other.name)} has only an offer of it")

    def _check_turn(self, item: Item, taker: Agent, able: list[Agent]) -> None:
        """An item of several copies may go to any of equals, so that teams vary."""
        goes = f"item {quoted(item.name)} goes to {quoted(taker.name)}"
        if taker not in able:
            raise Fault(f"{goes}, who has missed it in this round, before {quoted(able[0].name)}")
        tiers = ([agent for agent in able if agent.name in tier] for tier in item.prefer)
        preferred = next(filter(None, tiers), able)
        if len(preferred) < len(able):
            self._overruled += item.size
        right = self._dues.next_up(item, preferred, self.reader.slack)
        if taker not in preferred:
            raise Fault(f"{goes}, but its 'prefer' puts {quoted(right.name)} first, who is able")
        if taker is not right and not (item.copies > 1 and self._dues.tied(item, taker, right)):
            raise Fault(f"{goes}, but it is the turn of {quoted(right.name)}")

    def _check_bound(self) -> None:
        """Nobody is further from its due than the bound that docs/rota.md states."""
        sizes = min(self._ever - 1, 2 * (self._at_once - 1)) * (
            1 + self.reader.slack / 2 if self._preferences else Fraction(1)
        )
        limit = sizes * self._dues.largest + self._overruled
        if agent := self._dues.beyond(limit):
            distance = self.scale.text(int(abs(self._dues.behind(agent))))
            raise Fault(
                f"{quoted(agent.name)} is {distance} from its due, "
                f"past the bound of {self.scale.text(int(limit))}"
            )
