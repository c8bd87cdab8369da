"""Levelling a count, of copies or of leaders, one step or one chain of steps at a time.

A count is level if it is its share rounded up or down. The fault of a node is the square of how
far outside that range it is. Every step lowers the sum of the faults, so levelling ends, and where
the rules keep some nodes from their shares, the others still come level with each other.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain

from streamfair.allocators.base import Move
from streamfair.allocators.level.peers import Shares, among

Steps = Callable[[int, Sequence[int]], Iterable[Move]]
"""Given a giver and some takers, the best first, yields steps that are allowed between them."""


def rise(count: int, top: int, bottom: int) -> int:
    """How much the fault grows with one more, for a node whose share is `top / bottom`."""
    if count * bottom >= top:
        return 2 * (count + -top // bottom) + 1
    return min(0, 2 * (count - top // bottom) + 1)


def rises(shares: Shares, counts: list[int], less: int = 0) -> dict[int, int]:
    """`rise` for every node, from its count less so many. Most nodes have the same few counts."""
    by_node: dict[int, int] = {}
    for nodes, top, bottom in shares:
        held = among(counts, nodes)
        by_count = {count: rise(count - less, top, bottom) for count in set(held)}
        by_node.update(zip(nodes, map(by_count.__getitem__, held), strict=True))
    return by_node


class Quota:
    """The shares stay as they are given. The counts are the caller's, and may change."""

    def __init__(self, shares: Shares, counts: list[int], loose: bool = False) -> None:
        """If `loose`, a step is worth making only between nodes that are more than 2 apart."""
        self.counts, self._loose = counts, loose
        self._shares, self._by_node = shares, dict[int, tuple[int, int]]()
        for nodes, top, bottom in shares:
            self._by_node |= dict.fromkeys(nodes, (top, bottom))

    def excess(self, node: int) -> float:
        top, bottom = self._by_node[node]
        return (self.counts[node] * bottom - top) / bottom

    def gains_and_costs(self) -> tuple[Mapping[int, float], Mapping[int, float]]:
        """By node, the gain from having one fewer, and the cost of having one more."""
        if not self._loose:
            return rises(self._shares, self.counts, less=1), rises(self._shares, self.counts)
        costs = {node: self.excess(node) + 1 for node in self._by_node}
        # Rounding must not make a gap of exactly 2 look larger.
        return {node: cost - 2 - 1e-9 for node, cost in costs.items()}, costs

    def allows(self, giver: int, taker: int) -> bool:
        """Whether a step between them would leave the counts at least as level as they are."""
        gain = rise(self.counts[giver] - 1, *self._by_node[giver])
        return gain >= rise(self.counts[taker], *self._by_node[taker])


def improvements(
    quota: Quota, nodes: list[int], steps: Steps, fullness: Callable[[int], tuple[float, ...]]
) -> Iterator[list[Move]]:
    """Ways to make the counts more level: single steps first, and then chains.

    Take the first that can be made, and ask anew. `fullness` decides between equal nodes.
    """
    gains, costs = quota.gains_and_costs()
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
