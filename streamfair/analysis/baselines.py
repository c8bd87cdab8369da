"""The two ways in which desks are commonly run, for `compare` to set beside `rota`.

They obey the same rules and serve the same queue, and differ only in whom they choose. They promise
nothing, so no pool can be opened with them anywhere else.
"""

from fractions import Fraction

from streamfair.allocators.registry import ALLOCATORS
from streamfair.allocators.rota import Rota


class Turns(Rota):
    """Round the agents in order of joining, passing over those that are not able."""

    def choose(self, item: int, able: list[int], behind: list[int], size: int) -> tuple[int, str]:
        moments = [account.last for account in self._accounts.by_seat]
        latest = moments.index(max(moments))
        return next((agent for agent in able if agent > latest), able[0]), "was next"


class FewestOpen(Rota):
    """The agent that holds the fewest items for its weight; of equals, the longest waiting."""

    def choose(self, item: int, able: list[int], behind: list[int], size: int) -> tuple[int, str]:
        board, accounts = self._board, self._accounts.by_seat

        def load(agent: int) -> tuple[Fraction, int]:
            return Fraction(len(board.bundles[agent]), board.weights[agent]), accounts[agent].last

        return min(able, key=load), "had the fewest open"


BASELINES: dict[str, type[Rota]] = {"turns": Turns, "fewest-open": FewestOpen}
CONTENDERS = ALLOCATORS.extended(BASELINES)
