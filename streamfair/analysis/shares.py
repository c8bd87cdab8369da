"""How evenly a pool's work is shared over time, by `rota`'s books, whichever allocator runs it."""

from fractions import Fraction

from streamfair.analysis.model import Agent, Dues, EventReader, Item
from streamfair.events.changes import Transfer
from streamfair.events.parsing import Event


class Shares:
    """Follows accepted events, parsed exactly, and takes their changes on trust."""

    def __init__(self, opening: Event, sized: bool) -> None:
        self._reader = EventReader(opening, sized)
        self._model = self._reader.model
        self._accounts = Dues(self._model)
        self._runner: Agent | None = None
        self._run = self.longest_run = 0
        """Hand-outs in a row to one agent. Those that no other was able to take are left out."""

    @property
    def furthest_from_due(self) -> Fraction:
        return self._accounts.furthest

    def follow(self, event: Event, entries: list[Transfer]) -> None:
        model, accounts, effects = self._model, self._accounts, self._reader.read(event)
        for (item, _), holder in effects.released.items():
            accounts.let_go(item, holder, cancelled=effects.kind == "cancel")
        hand_outs = []
        for entry in entries:
            if (name := str(entry["item"])) not in model.items:
                continue
            item = model.items[name]
            giver, taker = (model.agents.get(entry[end] or "") for end in ("from", "to"))
            if giver and giver in item.holders:
                if taker and not (item is effects.item and taker in effects.sent_to):
                    accounts.pass_on(item, giver, taker)
                    model.transfer(item, giver, taker)
                    continue
                accounts.let_go(item, giver, cancelled=False)
                model.transfer(item, giver, None)
            if taker:
                hand_outs.append((item, taker))
        for item, taker in hand_outs:
            self._hand_out(item, taker)
        model.first_servable()  # lets the queue forget what it has noted

    def _hand_out(self, item: Item, taker: Agent) -> None:
        able = list(self._model.able(item)) or [taker]
        self._accounts.make_due(item, able)
        self._accounts.receive(item, taker)
        self._model.transfer(item, None, taker)
        if able != [taker]:
            self._run, self._runner = self._run + 1 if taker is self._runner else 1, taker
            self.longest_run = max(self.longest_run, self._run)
