"""Allocators and valuations with one fault each, for the conformance suite to find."""

import random
from dataclasses import replace

from streamfair.allocators import NOBODY, Traits
from streamfair.allocators.paper.envy_balancing import EnvyBalancing
from streamfair.allocators.paper.greedy import GreedyIdentical
from streamfair.allocators.paper.layers import Layers
from streamfair.allocators.valuations import Additive


class Dealer:
    """Deals items out in turn, whatever they are worth."""

    traits = Traits()
    why = ""

    def __init__(self, table, state=None):
        self.table = table

    def add(self, item, values):
        return {item: item % len(values)}

    def snapshot(self):
        return None


class DisproportionateDealer(Dealer):
    traits = Traits(guarantee="PROPa")


class Scattered(GreedyIdentical):
    traits = replace(GreedyIdentical.traits, contiguous=True)


class Poorest(Dealer):
    """Sound, and a base for faults: ties go by `order`."""

    traits = Traits(values="identical")

    def order(self):
        return range(len(self.table.agents))

    def add(self, item, values):
        table = self.table
        worths = [0] * len(values)
        for earlier, owner in enumerate(table.owners[:item]):
            worths[owner] += table.value(earlier, owner)
        return {item: min(self.order(), key=worths.__getitem__)}


class AddsUpAnyValuation(Poorest):
    traits = Traits(values="identical", any_valuation=True)


class TossesCoins(Poorest):
    def order(self):
        return sorted(super().order(), key=lambda _: random.random())


class FollowsHashOrder(Poorest):
    def order(self):
        return map(self.table.agents.index, set(self.table.agents))


class Forgetful(EnvyBalancing):
    def snapshot(self):
        return len(self._table.owners)


class SavesASet(Poorest):
    def snapshot(self):
        return {1, 2}


class CannotRestart(Layers):
    def snapshot(self):
        return {"held": super().snapshot()}


class LeavesItemsOut(Dealer):
    def add(self, item, values):
        return {}


class WritesToTheTable(Layers):
    def add(self, item, values):
        for moved, agent in (owners := super().add(item, values)).items():
            self._table.owners[moved] = agent
        return owners


class Living(Dealer):
    """Sound, and a base for faults: it picks from scratch, in a weighted order, on every event."""

    traits = Traits(living=True)

    def weights(self):
        return self.table.weights

    def rank(self, item, agent):
        return self.table.value(item, agent)

    def rebalance(self, without=None):
        left, owners = [item for item in self.table.items() if item != without], {}
        weights, picks = self.weights(), [0] * len(self.table.agents)
        while left:
            agent = min(range(len(picks)), key=lambda agent: picks[agent] / weights[agent])
            best = max(left, key=lambda item: self.rank(item, agent))
            left.remove(best)
            owners[best] = agent
            picks[agent] += 1
        return owners

    def add(self, item, values):
        return self.rebalance()

    def remove(self, item):
        return self.rebalance(without=item)


class IgnoresRemovals(Living):
    def remove(self, item):
        return {}


class IgnoresWeights(Living):
    def weights(self):
        return [1] * len(self.table.agents)


class IgnoresJoiners(Living):
    def rebalance(self, without=None):
        idle = without is None and NOBODY not in self.table.owners
        return {} if idle and set(self.table.weights) == {1} else super().rebalance(without)


class LeansOnItemNumbers(Living):
    def rank(self, item, agent):
        return super().rank(item, agent), item % 2


class Sum(Additive):
    """A sound valuation that is its own tally, and a base for faults."""

    worth = 0

    def tally(self):
        return type(self)()

    def add(self, value, tags):
        self.worth += value

    def remove(self, value, tags):
        self.worth -= value


class HeadStart(Sum):
    worth = 1


class TagsCost(Sum):
    def add(self, value, tags):
        self.worth += value - len(tags)

    def remove(self, value, tags):
        self.worth -= value - len(tags)


class Halves(Sum):
    def add(self, value, tags):
        self.worth += value / 2


class NeverForgets(Sum):
    def remove(self, value, tags):
        pass
