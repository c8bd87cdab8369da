"""Rows of values for simulated items: random families, and the paper's lower bounds.

In a family each item has a hidden quality, and each agent an opinion of it.

Only `Random.random` and the four arithmetic operations are used. Python promises the first for
every version and IEEE 754 the rest, so a seed gives the same numbers on every platform.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, cycle, islice, repeat

from streamfair.errors import BadInput

Draw = Callable[[], float]
"""The next number from 0 up to, but not including, 1."""


def between(draw: Draw, low: int, high: int) -> int:
    """An integer from `low` to `high`, both included."""
    return low + int(draw() * (high - low + 1))


def _any_quality(draw: Draw, earlier: int, later: int) -> int:
    return between(draw, 1, 1000)


def _within(percent: int) -> Callable[[Draw, int], int]:
    """Opinions that stray from the quality by up to so much."""
    return lambda draw, quality: round(quality * (1 + (2 * draw() - 1) * percent / 100))


@dataclass(frozen=True)
class Family:
    opinion: Callable[[Draw, int], int]
    """One agent's value for an item of this quality."""
    quality: Callable[[Draw, int, int], int] = _any_quality
    """The quality of an item that has so many items before it and so many after it."""


FAMILIES = {
    "uniform": Family(lambda draw, _: between(draw, 1, 1000)),
    "ratings": Family(lambda draw, _: between(draw, 1, 5)),
    "correlated": Family(_within(20)),
    "near-identical": Family(_within(1), lambda draw, earlier, later: between(draw, 100, 100_000)),
    # Pareto: one item in x has a quality above 100x.
    "heavy-tailed": Family(_within(50), lambda draw, earlier, later: int(100 / (1 - draw()))),
    "sparse": Family(lambda draw, _: between(draw, 1, 1000) if draw() < 0.2 else 0),
    "rising": Family(_within(30), lambda draw, earlier, later: 100 * (earlier + 1)),
    "falling": Family(_within(30), lambda draw, earlier, later: 100 * (later + 1)),
}
"""Additive values of zero or more on which agents differ: what the general allocators take."""

SPECIAL_FAMILIES = {
    "identical": Family(lambda draw, quality: quality),
    "restricted": Family(lambda draw, quality: quality if draw() < 0.5 else 0),
    "mixed": Family(lambda draw, _: between(draw, -1000, 1000)),
}
"""The classes of values that only some allocators need, or take."""


@dataclass(frozen=True)
class LowerBound:
    """One of the paper's four instances that force many moves on any contiguous allocator.

    Over T items and n agents, `identical` forces Ω(nT), `propa` Ω(T²/n), and `ef1` and `binary`
    Ω(T²). docs/allocators.md has a caveat about `propa`.
    """

    rows: Callable[[int, int], Iterator[list[int]]]
    """The values of so many items to so many agents."""
    agents: int | None = None
    """The one number of agents it is defined for, if it has one."""


def _ones(items: int, agents: int) -> Iterator[list[int]]:
    return ([1] * agents for _ in range(items))


def _runs(items: int, agents: int, length: int) -> Iterator[list[int]]:
    """The agents take turns to want a run of items, and each round dwarfs all before it."""
    for item in range(items):
        rounds, keen = divmod(item // length, agents)
        value = agents ** (2 * rounds)
        yield [value if agent == keen else 0 for agent in range(agents)]


def _binary(items: int, agents: int) -> Iterator[list[int]]:
    """Half of the items suit both; then the lead changes hands after every four."""
    if agents != 2:
        raise BadInput("lower-bound-binary is for exactly 2 agents")
    both, first, second = (1, 1), (1, 0), (0, 1)
    half = max(items - 4, 0) // 16 * 8 + 2
    rows = chain(repeat(both, half), repeat(first, 2), cycle([second] * 4 + [first] * 4))
    return map(list, islice(rows, items))


LOWER_BOUNDS = {
    "lower-bound-identical": LowerBound(_ones),
    "lower-bound-propa": LowerBound(lambda items, agents: _runs(items, agents, length=agents)),
    "lower-bound-ef1": LowerBound(lambda items, agents: _runs(items, agents, length=3)),
    "lower-bound-binary": LowerBound(_binary, agents=2),
}
