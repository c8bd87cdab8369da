"""What `rota` promises: no moves, the line in order, each copy to the right agent, the bound."""

from collections.abc import Sequence
from fractions import Fraction

from streamfair.analysis.model import Accounts, Reader
from streamfair.analysis.verify.handovers import Handover
from streamfair.analysis.verify.log import Fault
from streamfair.events.changes import Change
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted


class Passing:
    def __init__(self, reader: Reader) -> None:
        self._model, self._scale, self._slack = reader.model, reader.scale, reader.slack
        self.accounts = Accounts(reader.model)
        self._ever = self._at_once = len(self._model.agents)
        """How many agents the pool has had in all, and the most at one time."""
        self._preferences = False
        self._overruled = 0
        """The sizes of all hand-outs that were pinned or cancelled."""

    def let_go(self, handovers: Sequence[Handover]) -> None:
        """Comes before the hand-outs, since a cancel counts before the line is served."""
        cancelled = self._model.turn.kind == "cancel"
        for item, giver, _, forced, _ in handovers:
            if giver and not forced:
                taken = f"item {quoted(item.name)} is taken from {quoted(giver.name)}"
                raise Fault(f"{taken}, but rota moves nothing")
            if giver:
                self._overruled += cancelled * self.accounts.let_go(item, giver, cancelled)

    def hand_out(self, handover: Handover) -> None:
        """The hard rules allow this taker, which is about to get its copy."""
        item, _, taker, _, sent = handover
        assert taker is not None
        able = list(self._model.able(item))
        self.accounts.make_due(item, able or [taker])
        if sent:
            self._overruled += item.size
        else:
            self._preferences |= bool(item.values)
            if (first := self._model.first_servable()) and first is not item:
                raise Fault(f"item {quoted(item.name)} is served before {quoted(first.name)}")
            if (right := self.accounts.next_up(item, able, self._slack)) is not taker:
                raise Fault(
                    f"item {quoted(item.name)} goes to {quoted(taker.name)}, "
                    f"but it is the turn of {quoted(right.name)}"
                )
        self.accounts.receive(item, taker)

    def check(self, event: Event, change: Change, handovers: Sequence[Handover]) -> None:
        turn = self._model.turn
        if "unfair" in change:
            raise Fault("it says 'unfair', which is not for rota")
        self._ever += turn.kind == "join"
        self._at_once = max(self._at_once, len(self._model.agents))
        if any(handover.taker for handover in handovers):
            self._check_bound()

    def _check_bound(self) -> None:
        """As docs/rota.md argues it."""
        sizes = min(self._ever - 1, 2 * (self._at_once - 1)) * (
            1 + self._slack / 2 if self._preferences else Fraction(1)
        )
        limit = sizes * self.accounts.largest + self._overruled
        if agent := self.accounts.beyond(limit):
            distance = self._scale.text(int(abs(self.accounts.behind(agent))))
            raise Fault(
                f"{quoted(agent.name)} is {distance} from its due, "
                f"past the bound of {self._scale.text(int(limit))}"
            )
