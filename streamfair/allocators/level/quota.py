"""Levelling a count, of copies or of leaders, one step or one chain of steps at a time.

A count is level if it is its share rounded up or down. The fault of a node is the square of how
far outside that range it is. Every step lowers the sum of the faults, so levelling ends, and where
the rules keep some nodes from their shares, the others still come level with each other.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

from streamfair.allocators.base import Move
from streamfair.allocators.level.peers import Shares

Steps = Callable[[int, Sequence[int]], Iterable[Move]]
"""Given a giver and some takers, the best first, yields steps that are allowed between them."""


def rise(count: int, top: int, bottom: int) -> int:
    """How much the fault grows with one more, for a node whose share is `top / bottom`."""
    if count * bottom >= top:
        return 2 * (count + -top // bottom) + 1
    return min(0, 2 * (count - top // bottom) + 1)


class Quota:
    """The shares stay as they are given. The counts are the caller's, and may change."""

    def __init__(self, shares: Shares, counts: list[int], loose: bool = False) -> None:
        """If `loose`, a step is worth making only between nodes that are more than 2 apart."""
        self.counts, self._loose = counts, loose
        self._shares = {node: (top, bottom) for nodes, top, bottom in shares for node in nodes}

    def excess(self, node: int) -> float:
        top, bottom = self._shares[node]
        return (self.counts[node] * bottom - top) / bottom

    def gain(self, giver: int) -> float:
        """From having one fewer."""
        if self._loose:
            return self.excess(giver) - 1 - 1e-9  # rounding must not make a gap of 2 look larger
        return rise(self.counts[giver] - 1, *self._shares[giver])

    def cost(self, taker: int) -> float:
        """Of having one more."""
        if self._loose:
            return self.excess(taker) + 1
        return rise(self.counts[taker], *self._shares[taker])

    def allows(self, giver: int, taker: int) -> bool:
        """Whether a step between them would leave the counts at least as level as they are."""
        return self.gain(giver) >= self.cost(taker)


def improvements(
    quota: Quota, nodes: list[int], steps: Steps, fullness: Callable[[int], tuple[float, ...]]
) -> Iterator[list[Move]]:
    """Ways to make the counts more level: single steps first, and then chains.

    Take the first that can be made, and ask anew. `fullness` decides between equal nodes.
    """
    gains = {node: quota.gain(node) for node in nodes}
    costs = {node: quota.cost(node) for node in nodes}
    least, most = min(costs.values(), default=0), max(gains.values(), default=0)
    givers = [node for node in nodes if gains[node] > least]
    takers = [node for node in nodes if costs[node] < most]
    givers.sort(key=lambda node: (gains[node], fullness(node)), reverse=True)
    takers.sort(key=lambda node: (costs[node], fullness(node)))
    for giver in givers:
        for step in steps(giver, [node for node in takers if costs[node] < gains[giver]]):
            yield [step]
    unseen = list(dict.fromkeys(chain(takers, nodes)))
    for giver in givers:
        if giver in unseen:
            ends = {node for node in takers if costs[node] < gains[giver]}
            yield from chains_from(giver, unseen, steps, ends)


def chains_from(
    start: int, unseen: list[int], steps: Steps, ends: set[int]
) -> Iterator[list[Move]]:
    """Shortest chains to any of the ends, last step first. Nodes leave `unseen` as it goes."""
    unseen.remove(start)
    paths: list[tuple[int, list[Move]]] = [(start, [])]
    for node, path in paths:  # it grows as the search goes
        for step in steps(node, unseen.copy()):
            unseen.remove(step.taker)
            paths.append((step.taker, [step, *path]))
            if step.taker in ends:
                yield [step, *path]


def rotated(items: Sequence[int], start: int) -> Iterator[int]:
    """All the items, beginning at any one of them."""
    at = start % len(items) if items else 0
    return map(items.__getitem__, chain(range(at, len(items)), range(at)))
