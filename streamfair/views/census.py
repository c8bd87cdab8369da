"""How many items wait, and how many pools are unfair, without a look at every pool."""

from collections.abc import Iterable

from streamfair.engine import Pool


class Census:
    """It must be told of each pool that has changed, closed ones too."""

    def __init__(self, pools: Iterable[Pool]) -> None:
        self.waiting_items = 0
        self.unfair_pools: set[str] = set()
        self._waiting: dict[str, int] = {}
        for pool in pools:
            self.count(pool)

    def count(self, pool: Pool) -> None:
        waiting = len(pool.board.queue.places)
        self.waiting_items += waiting - self._waiting.pop(pool.name, 0)
        if waiting:
            self._waiting[pool.name] = waiting
        (self.unfair_pools.add if pool.unfair else self.unfair_pools.discard)(pool.name)
