"""Holds each change of one pool against the rules and its allocator's promise."""

from collections.abc import Sequence
from typing import Protocol

from streamfair.analysis.model import Reader
from streamfair.analysis.verify.handovers import Handover, carry_out, check_waiting, handovers_of
from streamfair.analysis.verify.held import Held
from streamfair.analysis.verify.judged import Judged
from streamfair.analysis.verify.log import Fault, shown
from streamfair.analysis.verify.passing import Passing
from streamfair.engine.terms import Terms
from streamfair.events.changes import Change
from streamfair.events.parsing import Event


class _Promise(Protocol):
    def check(self, event: Event, change: Change, handovers: Sequence[Handover]) -> None:
        """The whole change has been carried out."""


class Referee:
    """Takes accepted events only, parsed exactly. After a `Fault` it is of no further use."""

    def __init__(self, opening: Event, terms: Terms) -> None:
        passing = terms.allocator == "rota"
        self._reader = reader = Reader(opening, passing, terms.additive)
        self.moves = self.unfair = 0
        self.passing = Passing(reader) if passing else None
        self._promises: list[_Promise] = [self.passing] if self.passing else []
        plain_ef1 = terms.additive and terms.traits.guarantee == "EF1"
        if not passing and (terms.traits.contiguous or not plain_ef1):
            self._promises.append(Judged(reader, terms))
        if not passing and plain_ef1:
            self._promises.append(Held(reader))

    def check(self, event: Event, change: Change) -> None:
        model = self._reader.model
        self._reader.read(event)
        self._check_terms(change)
        handovers = handovers_of(model, change["changes"])
        if self.passing:
            self.passing.let_go(handovers)
        carry_out(model, handovers, self.passing.hand_out if self.passing else lambda _: None)
        check_waiting(model, change.get("waiting", []))
        for promise in self._promises:
            promise.check(event, change, handovers)
        self.moves += sum(1 for handover in handovers if handover.giver and handover.taker)
        self.unfair += "unfair" in change

    def _check_terms(self, change: Change) -> None:
        """What a subscriber needs of the rules, in order to keep the line and know who is away."""
        turn = self._reader.model.turn
        usual: dict[str, object] = {"copies": 1, "priority": 0, "paused": False}
        due = dict(usual)
        if turn.item and turn.kind in ("item", "reopen", "update"):
            due.update(copies=turn.item.copies, priority=turn.item.priority)
        elif turn.kind in ("join", "update"):
            due.update(paused=turn.altered[0].paused)
        for field, value in due.items():
            if (said := change.get(field, usual[field])) != value:
                raise Fault(f"{field!r} is {shown(said)}, but its event makes it {shown(value)}")
