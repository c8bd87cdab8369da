"""Minimum-cost flows for several aims in turn, with a result that no solver has a say in.

A solver returns one of the cheapest flows, and which one may differ between its versions. But its
dual solution tells which arcs are empty, and which are full, in *every* cheapest flow. Fixing those
arcs leaves exactly the cheapest flows, whatever the solver returned, and the next aim chooses among
them. Scrambled costs of our own come last, and leave one flow.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pylmcf import pylmcf_cpp

from streamfair.allocators import base

Numbers = NDArray[Any]
"""Of 64-bit integers, or of Python's own where those might overflow."""

_COST_BITS = 61
"""The solver's sums of costs must fit in so many bits."""
_SCALING_NODES_MIN = 4000
_PRICING_ROUNDS_MAX = 64
_LONG_CALL_ARCS_MIN = 100_000
"""A smaller network is solved in about the time that a child process takes to start."""


@dataclass(frozen=True)
class Flows:
    """All flows that ship each node's supply and keep each arc between `low` and `high`."""

    supplies: Numbers
    tails: Numbers
    heads: Numbers
    low: Numbers
    high: Numbers
    found: Numbers | None = None
    """The one of them that the solver came to, on which no decision may depend."""

    def cheapest(self, costs: Numbers) -> "Flows":
        """Those of the flows that cost least. The costs may have any sign and any size.

        Costs that are too large for the solver are rounded down. An arc whose reduced cost is more
        than rounding could add up to along a cycle is then settled (Tardos, 1985), and the reduced
        costs of the other arcs are small enough to go on with.
        """
        arcs = np.flatnonzero(self.low < self.high)
        costs = costs[arcs]
        if not costs.any():
            return self
        low, high, nodes = self.low.copy(), self.high.copy(), len(self.supplies)
        bits = _COST_BITS - (nodes + int((high - low).sum())).bit_length()
        while True:
            if _suits_cost_scaling(nodes, len(arcs)):  # which multiplies by up to 16 * nodes ** 2
                bits = min(bits, _COST_BITS - 4 - 2 * nodes.bit_length())
            bits = max(bits, nodes.bit_length() + 6)
            shift = max(int(abs(costs).max(initial=0)).bit_length() - bits, 0)
            rounded = (costs >> shift).astype(np.int64)
            found, potentials = replace(self, low=low, high=high)._solved(arcs, rounded)
            rises = potentials[self.tails[arcs]] - potentials[self.heads[arcs]]
            reduced = costs + (rises.astype(object) << shift if shift else rises)
            settled = abs(reduced) > (nodes << shift if shift else 0)
            low[arcs[settled]] = high[arcs[settled]] = found[arcs[settled]]
            if not shift:
                return replace(self, low=low, high=high, found=found)
            arcs, costs = arcs[~settled], reduced[~settled]

    def evenest(self, arcs: Numbers, starts: Numbers, rates: Numbers) -> "Flows":
        """Those with the least sum, over these arcs, of rate * (start + flow) ** 2.

        Each arc is split into one for each unit of flow, at rising costs. An arc may have room for
        far more than it will get, so the units beyond a limit share one arc, and the limit is
        raised until no flow reaches it.
        """
        is_open = self.low[arcs] < self.high[arcs]
        arcs, starts, rates = arcs[is_open], starts[is_open], rates[is_open]
        if not len(arcs):
            return self
        low, spans = self.low[arcs], self.high[arcs] - self.low[arcs]
        flows = self.any()[arcs] - low
        limits = flows + int(flows.sum()) // len(arcs) + 3
        while True:
            counts = np.minimum(spans, limits)
            firsts = np.cumsum(counts) - counts
            owners = np.repeat(np.arange(len(arcs)), counts)
            units = np.arange(len(owners)) - firsts[owners]
            sizes = np.ones(len(owners), np.int64)
            sizes[firsts + counts - 1] += spans - counts
            costs = times(2 * ((starts + low)[owners] + units) + 1, rates[owners])
            high, old = self.high.copy(), len(self.tails)
            high[arcs] = low
            split = Flows(
                self.supplies,
                np.concatenate([self.tails, self.tails[arcs][owners]]),
                np.concatenate([self.heads, self.heads[arcs][owners]]),
                np.concatenate([self.low, 0 * sizes]),
                np.concatenate([high, sizes]),
            ).cheapest(np.concatenate([np.zeros(old, np.int64), costs]))
            low_found_high = split.low, split.any(), split.high
            for whole in low_found_high:
                whole[arcs] += np.add.reduceat(whole[old:], firsts)
            least, found, most = (whole[:old] for whole in low_found_high)
            if ((counts == spans) | (found[arcs] - low < counts - 1)).all():
                return replace(self, low=least, high=most, found=found)
            limits *= 2

    def any(self) -> Numbers:
        """One of the flows, for a figure that all of them share."""
        if self.found is not None:
            return self.found
        arcs = np.flatnonzero(self.low < self.high)
        return self._solved(arcs, 0 * arcs)[0]

    def chosen(self, keys: Numbers) -> Numbers:
        """One of the flows, the same with any solver. Keys other than 0 decide, and then order.

        By the isolation lemma, random costs of 32 bits leave a tie with a chance of at most one in
        2**32 for each arc. Keys may be equal, so two more rounds follow.
        """
        flows, order = self.cheapest(scrambled(keys) * (keys != 0)), np.arange(len(keys))
        return flows.cheapest(scrambled(~order)).cheapest(scrambled(order << 31)).any()

    def potentials(self, flow: Numbers, costs: Numbers) -> Numbers:
        """For a cheapest flow, about the least that a path to each node could change its cost by.

        These are duals that do not come from the solver, so they may guide a search.
        """
        more, less = flow < self.high, flow > self.low
        tails = np.concatenate([self.tails[more], self.heads[less]])
        heads = np.concatenate([self.heads[more], self.tails[less]])
        costs = np.concatenate([costs[more], -costs[less]])
        distances, arcs = np.zeros(len(self.supplies), costs.dtype), np.arange(len(tails))
        for _ in range(_PRICING_ROUNDS_MAX):
            earlier = distances.copy()
            np.minimum.at(distances, heads[arcs], earlier[tails[arcs]] + costs[arcs])
            if not len(arcs := np.flatnonzero((distances < earlier)[tails])):
                break
        return distances

    def cycles(self, start: Numbers, end: Numbers) -> Iterator[tuple[Numbers, Numbers]]:
        """The way from one flow to another, as cycles: each has its arcs, and 1 or -1 for each.

        Adding any choice of them to `start` gives one of the flows.
        """
        exits: dict[int, list[tuple[int, int, int]]] = {}
        for arc in np.flatnonzero(start != end).tolist():
            change, tail, head = int(end[arc] - start[arc]), self.tails[arc], self.heads[arc]
            node, step = (tail, (arc, 1, head)) if change > 0 else (head, (arc, -1, tail))
            exits.setdefault(node, []).extend([step] * abs(change))
        for node in list(exits):
            path: list[tuple[int, int, int]] = []
            places = {node: 0}
            while steps := exits[node]:
                # A step back to the path is taken first, which keeps the cycles short.
                back = (at for at in range(min(len(steps), 8)) if steps[at][2] in places)
                path.append(steps.pop(next(back, -1)))
                node = path[-1][2]
                if (place := places.setdefault(node, len(path))) < len(path):
                    cycle, path[place:] = path[place:], []
                    for _, _, passed in cycle[:-1]:
                        del places[passed]
                    arcs, signs, _ = np.array(cycle).T
                    yield arcs, signs

    def _solved(self, arcs: Numbers, costs: Numbers) -> tuple[Numbers, Numbers]:
        """A cheapest flow and its potentials, given the costs of all arcs that are not fixed."""
        flow, supplies = self.low.copy(), self.supplies.copy()
        if not len(arcs):
            return flow, 0 * supplies
        # The solver takes no negative cost, so such an arc starts full and is turned round.
        turned = costs < 0
        flow[arcs[turned]] = self.high[arcs[turned]]
        used = np.flatnonzero(flow)
        np.subtract.at(supplies, self.tails[used], flow[used])
        np.add.at(supplies, self.heads[used], flow[used])
        tails, heads = self.tails[arcs], self.heads[arcs]
        tails[turned], heads[turned] = heads[turned], tails[turned]
        more, potentials = solve(supplies, tails, heads, (self.high - self.low)[arcs], abs(costs))
        flow[arcs] += np.where(turned, -more, more)
        return flow, potentials


class Network:
    """Collects nodes and arcs."""

    def __init__(self) -> None:
        self._supplies: list[Numbers] = []
        self._arcs: list[list[Numbers]] = []
        self._node_count = self.arc_count = 0

    def add_nodes(self, supplies: ArrayLike) -> Numbers:
        self._supplies.append(added := np.asarray(supplies, np.int64))
        self._node_count += len(added)
        return np.arange(self._node_count - len(added), self._node_count)

    def add_arcs(self, tails: ArrayLike, heads: ArrayLike, capacities: ArrayLike) -> Numbers:
        columns = (np.atleast_1d(np.asarray(one, np.int64)) for one in (tails, heads, capacities))
        self._arcs.append(added := list(np.broadcast_arrays(*columns)))
        self.arc_count += len(added[0])
        return np.arange(self.arc_count - len(added[0]), self.arc_count)

    def flows(self) -> Flows:
        tails, heads, capacities = map(np.concatenate, zip(*self._arcs, strict=True))
        return Flows(np.concatenate(self._supplies), tails, heads, 0 * capacities, capacities)


def solve(
    supplies: Numbers, tails: Numbers, heads: Numbers, capacities: Numbers, costs: Numbers
) -> tuple[Numbers, Numbers]:
    """A cheapest flow and its potentials."""
    is_sparse = _suits_cost_scaling(len(supplies), len(tails))
    call = partial(_call_lemon, is_sparse, supplies, tails, heads, capacities, costs)
    flow, potentials = base.make_long_call(call) if len(tails) >= _LONG_CALL_ARCS_MIN else call()
    return flow, potentials


def _call_lemon(by_cost_scaling: bool, *network: Numbers) -> Any:
    """The only call to the library."""
    method = pylmcf_cpp.lmcf_cost_scaling if by_cost_scaling else pylmcf_cpp.lmcf
    return method(*network, return_potentials=True)


def _suits_cost_scaling(nodes: int, arcs: int) -> bool:
    """The network simplex is quicker, except that it can stall on large networks of few arcs."""
    return nodes >= _SCALING_NODES_MIN and _SCALING_NODES_MIN <= arcs < 12 * nodes


def numbers(values: list[int]) -> Numbers:
    """An array in which sums of a thousand values cannot overflow."""
    fits = not values or max(max(values), -min(values)) < 1 << 50
    return np.array(values, np.int64 if fits else object)


def times(left: Numbers, right: Numbers | int) -> Numbers:
    """A product that does not overflow."""
    largest = (int(np.max(np.abs(np.asarray(one)), initial=1)) for one in (left, right))
    if sum(one.bit_length() for one in largest) > _COST_BITS:
        left = left.astype(object)
    return left * right


def scrambled(keys: Numbers) -> Numbers:
    """32 bits for each key, by the mixing function of SplitMix64."""
    bits = keys.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(32)).astype(np.int64)
