"""What `steady` promises: every copy placed, then EF1, then few moves."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil

from streamfair.analysis.model import EnvyTracker
from streamfair.analysis.model.envy_tracker import Envy
from streamfair.analysis.verify.change_log import Fault, shown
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
from streamfair.events.scale import Scale

_NEVER_UNFAIR = (
    {"goods", "weights", "limits", "zones"},
    {"goods", "weights", "capacity", "zones"},
    {"goods", "copies"},
    {"chores", "weights", "zones"},
    {"goods", "chores", "zones"},
)
"""A pool that has used no more than one of these sets always has an EF1 allocation.

Zones do no harm where there are no `copies`, since they limit nothing there.
"""


class SteadyCheck(Check):
    """For `steady`, and for any other allocator that keeps EF1 under additive values."""

    def __init__(self, opening: Event, terms: Terms) -> None:
        super().__init__(opening, terms)
        self._envies, self._chains = EnvyTracker(self.model), Chains(self.model)
        self._was_fair, self._moves_apart = True, False
        self._used = set() if self.reader.moves_max is None else {"moves_max"}
        """What the pool has ever used, of all that bears on whether it can be fair."""
        self._weight = next(iter(self.model.agents.values())).weight
        self._note_use()

    def before_change(self, handovers: Sequence[Handover]) -> None:
        self._moves_apart = moves_apart(self.model, handovers)

    def after_change(self, event: Event, change: Change, handovers: Sequence[Handover]) -> None:
        self._note_use()
        self._chains.check()
        check_queue_order(self.model, handovers)
        envy = self._envies.largest()
        self._check_unfair(change.get("unfair"), envy)
        check_move_limit(self.model, event, handovers, self.reader.moves_max)
        if self.model.effects.kind == "improve" and not self._moves_apart:
            self._check_improvement(event, handovers, envy)
        self._was_fair = envy is None

    def _note_use(self) -> None:
        effects, used = self.model.effects, self._used
        for agent in [*effects.altered, *effects.loaded]:
            uses = {
                "weights": agent.weight != self._weight,
                "capacity": agent.capacity is not None,
                "overload": agent.over_capacity,
                "zones": agent.zone is not None,
                "per_group": agent.per_group is not None,
            }
            used.update(filter(uses.get, uses))
        values = (
            [effects.item.default_value, *effects.item.values.values()] if effects.item else [0]
        )
        if effects.kind == "join":
            values += [item.value(agent) for agent in effects.altered for item in agent.named_in]
        item = effects.item
        uses = {
            "goods": max(values) > 0,
            "chores": min(values) < 0,
            "limits": bool(item and (item.limits.only is not None or any(item.limits))),
            "copies": bool(item and item.copies > 1),
            "pins": bool(item and item.stays) or bool(effects.sent_to),
        }
        used.update(filter(uses.get, uses))

    def _check_unfair(self, said: object, envy: Envy | None) -> None:
        if envy is None:
            if said is not None:
                raise Fault("it says 'unfair', but the pool is EF1 under its rules")
            return
        truth = envy_in_words(envy, self.scale)
        if any(self._used <= promised for promised in _NEVER_UNFAIR):
            raise Fault(f"not EF1: {truth}")
        if said is None:
            raise Fault(f"not EF1, and it does not say 'unfair': {truth}")
        fields = said if isinstance(said, dict) else {}
        agent, envied = (self.model.agents.get(str(fields.get(key))) for key in ("agent", "envies"))
        amount = self._envies.between(agent, envied) if agent and envied else None
        by = ceil(envy.amount)
        if ceil(amount or 0) != by or fields.get("by") != self.scale.text(by):
            raise Fault(f"'unfair' is {shown(said)}, but the largest envy is that {truth}")

    def _check_improvement(
        self, event: Event, handovers: Sequence[Handover], envy: Envy | None
    ) -> None:
        """In a fair pool, `improve` must keep EF1 and raise the total value.

        That is not asked if it also placed a copy, since placing comes before both.
        """
        moves = [(item, giver, taker) for item, giver, taker, *_ in handovers if giver and taker]
        if not (self._was_fair and moves) or len(moves) < len(handovers):
            return
        if envy:
            raise Fault(f"'improve' has lost EF1: {envy_in_words(envy, self.scale)}")
        if event.get("envy_only"):
            raise Fault("'envy_only' moves items, though there was no envy to mend")
        if sum(item.value(taker) - item.value(giver) for item, giver, taker in moves) <= 0:
            raise Fault("'improve' moves items, but does not raise the total value")


def envy_in_words(envy: Envy, scale: Scale) -> str:
    return (
        f"{quoted(envy.agent.name)} envies {quoted(envy.envied.name)} "
        f"by {amount_in_words(envy.amount, scale)} even with one item dropped"
    )


def amount_in_words(units: Fraction, scale: Scale) -> str:
    return ("" if units.denominator == 1 else "about ") + scale.text(ceil(units))
