"""The two ways in which desks are commonly run, for `compare` to set beside `rota`.

They obey the same rules and serve the same line, and differ only in whom they choose. They promise
nothing, so no pool can be opened with them anywhere else.
"""

from collections.abc import Sequence
from fractions import Fraction

from streamfair.allocators.registry import ALLOCATORS
from streamfair.allocators.rota import Rota
from streamfair.board.accounts import Group


class Turns(Rota):
    """Round the agents in order of joining, passing over those that are not able."""

    def choose(self, item: int, able: Sequence[int], group: Group) -> tuple[int, str]:
        moments = [account.last for account in self._accounts.by_seat]
        latest = moments.index(max(moments))
        return next((at for at, seat in enumerate(able) if seat > latest), 0), "was next"


class FewestOpen(Rota):
    """The agent that holds the fewest items for its weight; of equals, the longest waiting."""

    def choose(self, item: int, able: Sequence[int], group: Group) -> tuple[int, str]:
        bundles = self._board.bundles

        def load(at: int) -> tuple[Fraction, int]:
            return Fraction(len(bundles[able[at]]), group.weights[at]), group.accounts[at].last

        return min(range(len(able)), key=load), "had the fewest open"


BASELINES: dict[str, type[Rota]] = {"turns": Turns, "fewest-open": FewestOpen}
CONTENDERS = ALLOCATORS.extended(BASELINES)
