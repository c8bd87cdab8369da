"""What is promised of items that are held: every copy placed, then EF1, then few moves."""

from collections.abc import Sequence
from fractions import Fraction
from math import ceil

from streamfair.analysis.model import Envies, Reader
from streamfair.analysis.model.envies import Envy
from streamfair.analysis.verify.chains import Chains
from streamfair.analysis.verify.handovers import Handover
from streamfair.analysis.verify.log import Fault, shown
from streamfair.events.changes import Change
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted
from streamfair.events.scale import Scale

_NEVER_UNFAIR = (
    {"goods", "weights", "limits"},
    {"goods", "weights", "capacity"},
    {"goods", "copies"},
    {"chores", "weights"},
    {"goods", "chores"},
)
"""A pool that has used no more than one of these sets always has an EF1 allocation."""


class Held:
    """For `steady`, and for any other allocator that keeps EF1 under additive values."""

    def __init__(self, reader: Reader) -> None:
        self._model, self._scale, self._moves_max = reader.model, reader.scale, reader.moves_max
        self._envies, self._chains = Envies(reader.model), Chains(reader.model)
        self._fair = True
        self._used = set() if reader.moves_max is None else {"moves_max"}
        """What the pool has ever used, of all that bears on whether it can be fair."""
        self._weight = next(iter(self._model.agents.values())).weight
        self._note_use()

    def check(self, event: Event, change: Change, handovers: Sequence[Handover]) -> None:
        self._note_use()
        if chain := self._chains.find():
            steps = ", ".join(f"{quoted(item.name)} to {quoted(to.name)}" for item, to in chain)
            raise Fault(f"item {quoted(chain[0][0].name)} waits, though moves make room: {steps}")
        self._check_order(handovers)
        envy = self._envies.largest()
        self._check_unfair(change.get("unfair"), envy)
        if self._model.turn.kind == "improve":
            self._check_improvement(event, handovers, envy)
        else:
            self._check_moves(handovers)
        self._fair = envy is None

    def _note_use(self) -> None:
        turn, used = self._model.turn, self._used
        for agent in [*turn.altered, *turn.loaded]:
            uses = {
                "weights": agent.weight != self._weight,
                "capacity": agent.capacity is not None,
                "overload": agent.over_capacity,
            }
            used.update(filter(uses.get, uses))
        values = [turn.item.plain, *turn.item.values.values()] if turn.item else [0]
        if turn.kind == "join":
            values += [item.value(agent) for agent in turn.altered for item in agent.named_in]
        item = turn.item
        uses = {
            "goods": max(values) > 0,
            "chores": min(values) < 0,
            "limits": bool(item and (item.limits.only is not None or any(item.limits))),
            "copies": bool(item and item.copies > 1),
            "pins": bool(item and item.stays) or bool(turn.sent_to),
        }
        used.update(filter(uses.get, uses))

    def _check_order(self, handovers: Sequence[Handover]) -> None:
        """No agent took a copy from the line while it could have had one from further ahead."""
        moved = {handover.item for handover in handovers if handover.giver}
        for item, _, taker, _, sent in handovers:
            if taker and not sent and item not in moved:
                for ahead in self._model.line.heads():
                    if ahead.place < item.place and ahead.open_to(taker):
                        raise Fault(
                            f"item {quoted(item.name)} goes to {quoted(taker.name)} "
                            f"while {quoted(ahead.name)}, which is ahead of it, waits"
                        )

    def _check_unfair(self, said: object, envy: Envy | None) -> None:
        if envy is None:
            if said is not None:
                raise Fault("it says 'unfair', but the pool is EF1 under its rules")
            return
        truth = worded(envy, self._scale)
        if any(self._used <= promised for promised in _NEVER_UNFAIR):
            raise Fault(f"not EF1: {truth}")
        if said is None:
            raise Fault(f"not EF1, and it does not say 'unfair': {truth}")
        fields = said if isinstance(said, dict) else {}
        agent, envied = (
            self._model.agents.get(str(fields.get(key))) for key in ("agent", "envies")
        )
        amount = self._envies.between(agent, envied) if agent and envied else None
        by = ceil(envy.amount)
        if ceil(amount or 0) != by or fields.get("by") != self._scale.text(by):
            raise Fault(f"'unfair' is {shown(said)}, but the largest envy is that {truth}")

    def _check_moves(self, handovers: Sequence[Handover]) -> None:
        seeded = self._model.turn.seeded
        most = 0 if seeded else self._moves_max
        if most is not None and (moves := _outside_chains(handovers, most)) > most:
            limit = "'held_by' allows none" if seeded else f"'moves_max' is {most}"
            raise Fault(f"{limit}, but moves for fairness number {moves}")

    def _check_improvement(
        self, event: Event, handovers: Sequence[Handover], envy: Envy | None
    ) -> None:
        """If its moves open a way for a copy that waits, placing that comes before all else."""
        if (spent := _outside_chains(handovers, event["moves"])) > event["moves"]:
            raise Fault(f"'moves' is {event['moves']}, but the moves number {spent}")
        moves = [(item, giver, taker) for item, giver, taker, *_ in handovers if giver and taker]
        if not (self._fair and moves) or len(moves) < len(handovers):
            return
        if envy:
            raise Fault(f"'improve' has lost EF1: {worded(envy, self._scale)}")
        if event.get("envy_only"):
            raise Fault("'envy_only' moves items, though there was no envy to mend")
        if sum(item.value(taker) - item.value(giver) for item, giver, taker in moves) <= 0:
            raise Fault("'improve' moves items, but does not raise the total value")


def _outside_chains(handovers: Sequence[Handover], allowed: int) -> int:
    """A move may be part of a chain if a copy was placed, and its giver can have been full."""
    placed = sum(1 for handover in handovers if handover.taker and not handover.chosen)
    return sum(
        not placed or giver.capacity is None or len(giver.items) + allowed + placed < giver.capacity
        for giver in (handover.giver for handover in handovers if handover.chosen)
        if giver
    )


def worded(envy: Envy, scale: Scale) -> str:
    return (
        f"{quoted(envy.agent.name)} envies {quoted(envy.envied.name)} "
        f"by {amount_of(envy.amount, scale)} even with one item dropped"
    )


def amount_of(units: Fraction, scale: Scale) -> str:
    return ("" if units.denominator == 1 else "about ") + scale.text(ceil(units))
