"""The guarantees that no rule bears on: PROPa, blocks, and EF1 under a valuation."""

from collections.abc import Sequence

from streamfair.analysis.model import Agent, Item, Reader
from streamfair.analysis.model.envies import Envy
from streamfair.analysis.verify import judges
from streamfair.analysis.verify.handovers import Handover
from streamfair.analysis.verify.held import amount_of, worded
from streamfair.analysis.verify.judges import Judge, Objection, Split, Step
from streamfair.analysis.verify.log import Fault
from streamfair.engine.terms import Terms
from streamfair.events.changes import Change
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted
from streamfair.fairness import Shortfall


class Judged:
    """Numbers the model's agents for the judges, anew whenever one comes or goes."""

    def __init__(self, reader: Reader, terms: Terms) -> None:
        self._model, self._scale, self._terms = reader.model, reader.scale, terms
        self._rows: dict[Item, list[int]] = {}
        self._seat()

    def check(self, event: Event, change: Change, handovers: Sequence[Handover]) -> None:
        if self._model.turn.altered:
            self._seat()
        else:
            for item, giver, taker, *_ in handovers:
                self._tell(item, giver, taker)
        for judge in self._judges:
            if objection := judge.verdict():
                raise Fault(self._worded(objection))

    def _seat(self) -> None:
        self._seats = {agent: seat for seat, agent in enumerate(self._model.agents.values())}
        self._judges = _judges_for(self._terms, len(self._seats)) if self._seats else []
        self._rows.clear()
        for item in self._model.items.values():
            self._tell(item, None, item.holders[0])

    def _tell(self, item: Item, giver: Agent | None, taker: Agent | None) -> None:
        seats = self._seats
        row = self._rows.pop(item) if giver else list(map(item.value, seats))
        if taker:
            self._rows[item] = row
        ends = [seats[agent] if agent else None for agent in (giver, taker)]
        step = Step(item.number, row, item.tags, *ends)
        for judge in self._judges:
            judge.hear(step)

    def _worded(self, objection: Objection) -> str:
        agents = list(self._seats)
        agent = agents[objection.agent]
        if isinstance(objection, Split):
            return f"not contiguous: the items of {quoted(agent.name)} are not one block"
        if isinstance(objection, Shortfall):
            lack = amount_of(objection.amount, self._scale)
            return f"not PROPa: {quoted(agent.name)} has {lack} less than its due"
        envy = Envy(agent, agents[objection.envied], objection.amount)
        return f"not EF1: {worded(envy, self._scale)}"


def _judges_for(terms: Terms, agents: int) -> list[Judge]:
    traits = terms.traits
    seated: list[Judge] = [judges.Blocks()] if traits.contiguous else []
    if traits.guarantee == "PROPa":
        seated.append(judges.Propa(agents))
    elif not terms.additive:
        valuation = terms.build_valuation()
        viewers = [None] if traits.values == "identical" else list(range(agents))
        seated += [judges.Ef1Under(valuation, agents, viewer) for viewer in viewers]
    return seated
