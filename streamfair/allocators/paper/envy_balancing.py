"""`envy-balancing`: Algorithm 8 of the paper, for two agents with goods and chores.

The older items are settled: they are shared without envy and never move again. The newer ones are
EF1 among themselves, with at most one envious agent, so the whole is EF1. That stays true when a
good goes to an agent that is not envied, a chore to one that does not envy, and an item that only
one agent likes to that agent.

When each envies the other, they swap their unsettled items, which ends both envies. Whenever
nobody envies, everything is settled. So an item moves at most once.
"""

from collections.abc import Sequence
from typing import ClassVar

from streamfair.allocators.protocol import Owners, Traits
from streamfair.allocators.table import Table


class EnvyBalancing:
    traits: ClassVar[Traits] = Traits(values="mixed", agents=2)
    why = "each agent preferred the other's share of the latest items, so they swapped"

    def __init__(self, table: Table, state: int | None = None) -> None:
        self._table = table
        self._settled = state or 0
        # How much more each agent thinks of the other's unsettled items than of its own.
        self._envy = [0, 0]
        for item in range(self._settled, len(table.owners)):
            self._count(table.row(item), table.owners[item])

    def add(self, item: int, values: Sequence[int]) -> Owners:
        receiver = self._receiver(values)
        self._count(values, receiver)
        owners = {item: receiver}
        swap = min(self._envy) > 0
        if swap:
            owners = {old: 1 - self._table.owners[old] for old in range(self._settled, item)}
            owners[item] = 1 - receiver
        if swap or max(self._envy) <= 0:
            self._settled, self._envy = item + 1, [0, 0]
        return owners

    def snapshot(self) -> int:
        """The number of settled items."""
        return self._settled

    def _receiver(self, values: Sequence[int]) -> int:
        first_likes, second_likes = values[0] > 0, values[1] > 0
        if first_likes != second_likes:
            return 0 if first_likes else 1
        if first_likes:
            return 1 if self._envy[1] > 0 else 0
        return 1 if self._envy[0] > 0 else 0

    def _count(self, values: Sequence[int], owner: int) -> None:
        self._envy[owner] -= values[owner]
        self._envy[1 - owner] += values[1 - owner]
