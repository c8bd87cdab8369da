"""The definitions of fairness, as plain predicates.

Nothing here is shared with the allocators, so these functions can judge them. Agents and items
are numbered from 0: `values[item][agent]` is what the agent thinks of the item, and
`owners[item]` is the agent that holds it. Under rules an item may have several holders or none, so
those functions take each agent's `Share` instead. Zones and limits of groups play no part: they
only restrict which moves may be made.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import groupby, permutations
from typing import Generic, TypeVar

Item = TypeVar("Item")
Values = Sequence[Sequence[int]]


@dataclass(frozen=True)
class Envy:
    """`agent` would still lack `amount` of `envied`'s bundle with any one item dropped."""

    agent: int
    envied: int
    amount: Fraction


@dataclass(frozen=True)
class Shortfall:
    """`agent`'s bundle is worth `amount` less than PROPa allows."""

    agent: int
    amount: Fraction


@dataclass(frozen=True)
class Share(Generic[Item]):
    """What one agent holds, and the terms on which it is compared."""

    items: Collection[Item]
    weight: int = 1
    capacity: int | None = None
    paused: bool = False

    def reach(self, other: "Share[Item]") -> int | None:
        """How many of the other's items this agent may compare itself with, or None for all.

        A full agent cannot ask for more than its capacity, scaled to the other's weight.
        """
        if self.capacity is None or len(self.items) < self.capacity:
            return None
        return self.capacity * other.weight // self.weight


def ef1_violations(
    values: Values, owners: Sequence[int], agents: int, weights: Sequence[int] | None = None
) -> Iterator[Envy]:
    """Yield the envy that dropping one item cannot end, under additive values.

    The item may be a good of the envied agent or a chore of the envious one. With weights, a
    bundle counts per unit of its owner's weight.
    """
    weights = weights or [1] * agents
    for agent in range(agents):
        seen: list[list[int]] = [[] for _ in range(agents)]
        for row, owner in zip(values, owners, strict=True):
            seen[owner].append(row[agent])
        own, worst_chore = sum(seen[agent]), min([0, *seen[agent]])
        for other, bundle in enumerate(seen):
            theirs, best_good = sum(bundle), max([0, *bundle])
            excess = min(
                (theirs - best_good) * weights[agent] - own * weights[other],
                theirs * weights[agent] - (own - worst_chore) * weights[other],
            )
            if excess > 0:
                yield Envy(agent, other, Fraction(excess, weights[other]))


def is_ef1(
    values: Values, owners: Sequence[int], agents: int, weights: Sequence[int] | None = None
) -> bool:
    """Whether the allocation is envy-free up to one item."""
    return not any(ef1_violations(values, owners, agents, weights))


def envy_with_rules(
    shares: Sequence[Share[Item]],
    value: Callable[[Item, int], int],
    may_hold: Callable[[Item, int], bool],
    agent: int,
    other: int,
    *,
    dropping: bool = True,
) -> Fraction:
    """What `agent` lacks of `other`'s bundle after the better drop. EF1 needs it to be 0 or less.

    Only what the two could trade places with counts: no good that `agent` may not hold or has no
    room for, and no chore of its own that `other` may not hold or has no room for. Without
    `dropping` it is the whole envy.
    """
    mine, theirs = shares[agent], shares[other]
    if mine.paused or theirs.paused:
        return Fraction(0)
    own = [(value(item, agent), item) for item in mine.items]
    seen = [(value(item, agent), item) for item in theirs.items]
    own_goods = sum(worth for worth, _ in own if worth > 0)
    their_chores = sum(worth for worth, _ in seen if worth < 0)
    chores = sorted(worth for worth, item in own if worth < 0 and may_hold(item, other))
    goods = sorted(worth for worth, item in seen if worth > 0 and may_hold(item, agent))[::-1]

    def lack(goods: list[int], chores: list[int]) -> Fraction:
        envied = sum(goods[: mine.reach(theirs)]) + their_chores
        held = own_goods + sum(chores[: theirs.reach(mine)])
        return Fraction(envied * mine.weight, theirs.weight) - held

    if not dropping:
        return lack(goods, chores)
    return min(lack(goods[1:], chores), lack(goods, chores[1:]))


def ef1_violations_with_rules(
    shares: Sequence[Share[Item]],
    value: Callable[[Item, int], int],
    may_hold: Callable[[Item, int], bool] = lambda item, agent: True,
) -> Iterator[Envy]:
    """Yield the envy that is left under the rules. Both functions take an item, then an agent."""
    for agent, other in permutations(range(len(shares)), 2):
        if (amount := envy_with_rules(shares, value, may_hold, agent, other)) > 0:
            yield Envy(agent, other, amount)


def is_ef1_with_rules(
    shares: Sequence[Share[Item]],
    value: Callable[[Item, int], int],
    may_hold: Callable[[Item, int], bool] = lambda item, agent: True,
) -> bool:
    """Whether the allocation is envy-free up to one item, given what the rules allow."""
    return not any(ef1_violations_with_rules(shares, value, may_hold))


def is_ef1_under(worth: Callable[[list[Item]], int], bundles: Sequence[list[Item]]) -> bool:
    """Whether the bundles are EF1 when all agents share one monotone valuation, `worth`."""
    return all(
        any(worth(own) >= worth(theirs[:at] + theirs[at + 1 :]) for at in range(len(theirs)))
        for own, theirs in permutations(bundles, 2)
        if theirs
    )


def propa_violations(values: Values, owners: Sequence[int], agents: int) -> Iterator[Shortfall]:
    """Yield the agents with less than 1/n of the whole, less (n-1)/n of the largest value."""
    largest = max((max(row) for row in values), default=0)
    for agent in range(agents):
        whole = sum(row[agent] for row in values)
        own = sum(row[agent] for row, owner in zip(values, owners, strict=True) if owner == agent)
        lack = Fraction(whole - (agents - 1) * largest, agents) - own
        if lack > 0:
            yield Shortfall(agent, lack)


def is_propa(values: Values, owners: Sequence[int], agents: int) -> bool:
    """Whether the allocation is proportional up to the additive margin of the largest value."""
    return not any(propa_violations(values, owners, agents))


def is_contiguous(owners: Sequence[int]) -> bool:
    """Whether each agent's items form one block in the order of arrival."""
    blocks = [owner for owner, _ in groupby(owners)]
    return len(blocks) == len(set(blocks))
