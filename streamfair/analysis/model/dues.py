"""How far each agent is from its due share of the items that pass through a pool."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import count
from typing import NamedTuple

from streamfair.analysis.model.holdings import Agent, Item, Model

_BITS = 192
"""The bits that a balance keeps below one unit of value. Each share is rounded down to the last."""
_EQUAL_WITHIN = 1 << _BITS - 64


@dataclass(eq=False, slots=True)
class _Account:
    waiting_since: int
    behind: int = 0


_Sharers = tuple[tuple[_Account, int], ...]
"""The accounts that a hand-out makes due, with their weights."""


class _HandOut(NamedTuple):
    size: int
    sharers: _Sharers


class Dues:
    """Each agent's balance: what it is due, less what it has received.

    The model reports joins and leaves. The caller reports each hand-out, by `make_due` and then
    `receive`.
    """

    def __init__(self, model: Model) -> None:
        model.watchers.append(self)
        self._model = model
        self._clock = count()
        self._accounts = {agent: _Account(next(self._clock)) for agent in model.agents.values()}
        self._hand_outs: dict[tuple[Item, Agent], _HandOut] = {}
        """How each copy that is held now was handed out, so that a `cancel` can undo it."""
        self._sharers: _Sharers = ()
        self.largest = 0
        """The largest size handed out so far."""
        self._largest_counted = self._largest_past = 0
        """The largest size among hand-outs that were not cancelled, and among those that ended."""
        self._furthest = 0, 1

    @property
    def furthest(self) -> Fraction:
        """The furthest that anyone has been from its due, in the largest sizes of that time."""
        distance, largest = self._furthest
        return Fraction(distance, largest << _BITS)

    def on_copy(self, item: Item, holder: Agent, sign: int) -> None:
        pass

    def on_agent(self, agent: Agent, revalued: bool) -> None:
        if self._model.agents.get(agent.name) is not agent:
            del self._accounts[agent]
        elif agent not in self._accounts:
            self._accounts[agent] = _Account(next(self._clock))

    def behind(self, agent: Agent) -> Fraction:
        """What the agent is due, less what it has received."""
        return Fraction(self._accounts[agent].behind, 1 << _BITS)

    def beyond(self, limit: Fraction) -> Agent | None:
        """An agent that the event has left further than this from its due."""
        units = (limit.numerator << _BITS) // limit.denominator + _EQUAL_WITHIN
        return next((a for a, acct in self._accounts.items() if abs(acct.behind) > units), None)

    def make_due(self, item: Item, able: Sequence[Agent]) -> None:
        """Share the item's size among the able agents by weight, as what each is due."""
        sharers = tuple((self._accounts[agent], agent.weight) for agent in able)
        if sharers != self._sharers:  # most hand-outs can then share one tuple
            self._sharers = sharers
        self.largest = max(self.largest, item.size)
        self._largest_counted = max(self._largest_counted, item.size)
        _share(item.size, sharers, 1)

    def next_up(self, item: Item, able: Sequence[Agent], slack: Fraction) -> Agent:
        """Who should take the copy. Call after `make_due` and before `receive`."""
        accounts = self._accounts
        most = max(accounts[agent].behind for agent in able)
        margin = slack.numerator * self._largest_counted << _BITS
        margin = margin // slack.denominator + _EQUAL_WITHIN
        near = [agent for agent in able if accounts[agent].behind >= most - margin]
        keenest = max(map(item.value, near))
        keen = [agent for agent in near if item.value(agent) == keenest]
        most = max(accounts[agent].behind for agent in keen)
        level = (agent for agent in keen if accounts[agent].behind >= most - _EQUAL_WITHIN)
        return min(level, key=lambda agent: accounts[agent].waiting_since)

    def tied(self, item: Item, agent: Agent, other: Agent) -> bool:
        """Whether only the time that they have waited tells the two apart."""
        gap = self._accounts[agent].behind - self._accounts[other].behind
        return abs(gap) <= _EQUAL_WITHIN and item.value(agent) == item.value(other)

    def receive(self, item: Item, taker: Agent) -> None:
        """Count the item's whole size as received by the taker."""
        account = self._accounts[taker]
        account.behind -= item.size << _BITS
        account.waiting_since = next(self._clock)
        self._hand_outs[item, taker] = _HandOut(item.size, self._sharers)
        self._measure(account, self._sharers)

    def pass_on(self, item: Item, giver: Agent, taker: Agent) -> None:
        """A move, which `rota` never makes: the copy now counts for the taker instead."""
        hand_out = self._hand_outs[item, taker] = self._hand_outs.pop((item, giver))
        for agent, sign in ((giver, 1), (taker, -1)):
            self._accounts[agent].behind += sign * hand_out.size << _BITS
            self._measure(self._accounts[agent], ())

    def let_go(self, item: Item, holder: Agent, cancelled: bool) -> int:
        """The holder has lost the copy, which goes on counting unless cancelled. Gives its size."""
        size, sharers = self._hand_outs.pop((item, holder))
        if not cancelled:
            self._largest_past = max(self._largest_past, size)
        else:
            if size == self._largest_counted > self._largest_past:
                self._recount(size)
            account = self._accounts[holder]
            account.behind += size << _BITS
            _share(size, sharers, -1)
            present = set(self._accounts.values())
            self._measure(account, tuple(sharer for sharer in sharers if sharer[0] in present))
        return size

    def _recount(self, cancelled: int) -> None:
        self._largest_counted = self._largest_past
        for size, _ in self._hand_outs.values():
            self._largest_counted = max(self._largest_counted, size)
            if size == cancelled:
                return

    def _measure(self, taker: _Account, sharers: _Sharers) -> None:
        distance = max([abs(taker.behind), *(abs(account.behind) for account, _ in sharers)])
        if distance * self._furthest[1] > self._furthest[0] * self.largest:
            self._furthest = distance, self.largest


def _share(size: int, sharers: _Sharers, sign: int) -> None:
    whole, total = size << _BITS, sum(weight for _, weight in sharers)
    parts = {weight: sign * (whole * weight // total) for weight in {w for _, w in sharers}}
    for account, weight in sharers:
        account.behind += parts[weight]
