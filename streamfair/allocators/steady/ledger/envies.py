"""The worst envy in a pool, found without looking at every pair again."""

from heapq import heapify, heappop, heappush

from streamfair.allocators.base import Envy
from streamfair.allocators.steady.ledger.ledger import Ledger


class Envies:
    """Each agent that may be envious has a bound on its worst envy, in a heap.

    Whatever raises envy touches one of the two agents, so a stale bound is only ever too high.
    The bounds depend on the past, and so no answer may depend on them.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._bounds: dict[int, int] = {}
        self._heap: list[tuple[int, int]] = []
        self._ignored: set[tuple[int, int]] = set()
        for holder in range(len(ledger.board.agents)):
            self._hear_enviers(holder)

    def worst(self) -> Envy | None:
        """Of equal ones, that of the first agent, and for the first agent."""
        ledger, bounds = self._ledger, self._bounds
        for agent in ledger.touched:
            self._measure(agent)
            self._hear_enviers(agent)
        ledger.touched.clear()
        if len(self._heap) > 4 * len(bounds) + 64:
            self._heap = [(-bound, agent) for agent, bound in bounds.items()]
            heapify(self._heap)
        while self._heap:
            negated, agent = self._heap[0]
            if bounds.get(agent) != -negated:
                heappop(self._heap)
            elif (envy := self._measure(agent)) and envy.amount == -negated:
                return envy
        return None

    def total(self, envious_max: int) -> int | None:
        """The sum of all envy, or None if more agents than this feel any. Call `worst` first."""
        total = 0
        for agent in self._bounds:
            if felt := sum(amount for _, amount in self._ledger.envied(agent)):
                total, envious_max = total + felt, envious_max - 1
                if envious_max < 0:
                    return None
        return total

    def ignore(self, envy: Envy) -> None:
        """Have `worst` pass over this pair, so that one that nothing helps holds up no other."""
        self._ignored.add(envy[:2])

    def heed_all(self) -> None:
        ignored, self._ignored = self._ignored, set()
        for agent in {agent for agent, _ in ignored}:
            self._measure(agent)

    def _measure(self, agent: int) -> Envy | None:
        envied = self._ledger.envied(agent)
        heeded = [(-amount, one) for one, amount in envied if (agent, one) not in self._ignored]
        if not heeded:
            self._bounds.pop(agent, None)
            return None
        negated, other = min(heeded)
        if self._bounds.get(agent) != -negated:
            self._bounds[agent] = -negated
            heappush(self._heap, (negated, agent))
        return Envy(agent, other, -negated)

    def _hear_enviers(self, holder: int) -> None:
        for agent, amount in self._ledger.enviers(holder):
            if amount > self._bounds.get(agent, 0):
                self._bounds[agent] = amount
                heappush(self._heap, (-amount, agent))
