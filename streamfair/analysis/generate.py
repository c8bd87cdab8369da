"""Simulated streams, as rows of values or as whole events. A seed fixes each one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import count
from random import Random
from typing import Any, Protocol

from streamfair.allocators.registry import ALLOCATORS
from streamfair.analysis import simulations
from streamfair.analysis.families import (
    FAMILIES,
    LOWER_BOUNDS,
    SPECIAL_FAMILIES,
    Draw,
    Family,
    between,
)
from streamfair.errors import BadInput
from streamfair.events.rejections import Rejected
from streamfair.events.scale import DIGITS_MAX, read_weight

__all__ = [
    "FAMILIES",
    "KINDS",
    "LOWER_BOUNDS",
    "SPECIAL_FAMILIES",
    "Churn",
    "Shape",
    "events",
    "rows",
]

Event = dict[str, Any]

_RANDOM = FAMILIES | SPECIAL_FAMILIES
KINDS = [*_RANDOM, *LOWER_BOUNDS]
"""The kinds that are rows of values."""
SIMULATIONS = ["desk", "conference", "cluster"]
"""The kinds that use rules."""
_USUAL_ALLOCATORS = {"desk": "rota", "cluster": "level"}
_USUAL_AGENTS = {"conference": 500, "cluster": 12}
_BARE_MAX = 2**53
"""Larger values are written as strings, because many JSON readers would round them."""
_WEIGHT_MAX = 4


@dataclass(frozen=True)
class Churn:
    """What happens besides arrivals. Joins, leaves and new weights are each spread evenly."""

    live: int | None = None
    """With this many items in the pool, a random one is removed before each arrival."""
    joins: int = 0
    leaves: int = 0
    reweighs: int = 0


@dataclass(frozen=True)
class Shape:
    """The rules of a desk, a conference or a cluster. None stands for the default."""

    capacity: int | None = None
    copies: int | None = None
    scores: int | None = None
    """How many reviewers each paper has a score for."""
    minimum: int | None = None
    zones: int | None = None


_TAKEN_BY = {
    "capacity": SIMULATIONS,
    "copies": ["conference", "cluster"],
    "scores": ["conference"],
    "minimum": ["conference"],
    "zones": ["cluster"],
}
"""The kinds that take each field of a `Shape`."""


def rows(kind: str, items: int, agents: int, seed: int = 0) -> Iterator[list[int]]:
    """For each item in turn, its value to each agent."""
    if kind in LOWER_BOUNDS:
        return LOWER_BOUNDS[kind].rows(items, agents)
    family, draw = _family(kind), Random(seed).random
    qualities = (family.quality(draw, item, items - item - 1) for item in range(items))
    return ([family.opinion(draw, quality) for _ in range(agents)] for quality in qualities)


def usual_agents(kind: str, allocator: str | None) -> int:
    """Ten, but for a conference, a cluster, or a kind or allocator that takes one number only."""
    if kind in _USUAL_AGENTS:
        return _USUAL_AGENTS[kind]
    of_kind = LOWER_BOUNDS[kind].agents if kind in LOWER_BOUNDS else None
    return of_kind or (allocator and ALLOCATORS.load(allocator).traits.agents) or 10


def events(
    kind: str,
    items: int,
    agents: int | Sequence[str],
    seed: int = 0,
    *,
    churn: Churn | None = None,
    shape: Shape | None = None,
    weights: Sequence[int | str] = (),
    allocator: str | None = None,
    pool: str | None = None,
) -> Iterator[Event]:
    """An `open`, then the items. Until an agent comes or goes, their values are those of `rows`."""
    names = [f"a{at + 1}" for at in range(agents)] if isinstance(agents, int) else list(agents)
    churn, shape = churn or Churn(), shape or Shape()
    _check_options(kind, churn, shape)
    opening: Event = {"type": "open", "agents": names}
    if allocator := allocator or ("match" if shape.minimum else _USUAL_ALLOCATORS.get(kind)):
        opening["allocator"] = allocator
    if shape.minimum and allocator != "match":
        raise BadInput("only match takes a --minimum; drop that or --allocator")
    if weights:
        _check_weights(weights, len(names))
        opening["weights"] = dict(zip(names, weights, strict=True))
    if kind in LOWER_BOUNDS:
        _check_lower_bound(kind, items, len(names))
        numbered = enumerate(rows(kind, items, len(names)), start=1)
        rest = (_item(f"g{number}", names, row) for number, row in numbered)
        return _stream(opening, rest, pool)
    if kind == "conference":
        copies = shape.copies or simulations.COPIES
        capacity = shape.capacity or simulations.usual_capacity(items, len(names), copies)
        opening["rules"] = {"capacity": capacity}
        if shape.minimum:
            opening["rules"] = {"capacity": max(capacity, shape.minimum), "minimum": shape.minimum}
        papers = simulations.Conference(names, seed, shape.scores or simulations.SCORES, copies)
        return _stream(opening, map(papers.paper, range(1, items + 1)), pool)
    if churn.leaves >= len(names) + churn.joins:
        raise BadInput(f"at most {len(names) + churn.joins - 1} agents can leave: one must stay")
    churn_draw = Random(f"churn {seed}").random
    source: _Source
    if kind == "desk":
        source = tickets = simulations.Desk(names, seed)
        opening["rules"] = {
            "capacity": shape.capacity or simulations.DESK_CAPACITY,
            "agents": tickets.rules(),
        }
    elif kind == "cluster":
        zones, copies = shape.zones or simulations.ZONES, shape.copies or simulations.COPIES
        source = nodes = simulations.Cluster(names, seed, zones, copies)
        opening["rules"] = {"agents": nodes.rules()}
        if shape.capacity:
            opening["rules"]["capacity"] = shape.capacity
    else:
        source = _Valued(_family(kind), names, items, churn, Random(seed).random, churn_draw)
    return _stream(opening, _with_churn(source, names, items, churn, churn_draw), pool)


class _Source(Protocol):
    """Makes the events of one kind of stream, as `_with_churn` asks for them."""

    def arrive(self, number: int) -> Iterator[Event]: ...

    def join(self, agent: str) -> Event: ...

    def leave(self, agent: str) -> Event: ...


def _with_churn(
    source: _Source, founders: Sequence[str], items: int, churn: Churn, churn_draw: Draw
) -> Iterator[Event]:
    agents = list(founders)
    new_names = (f"a{at}" for at in count(len(founders) + 1) if f"a{at}" not in founders)
    joins = leaves = reweighs = 0
    for number in range(1, items + 1):
        yield from source.arrive(number)
        while joins < _due(churn.joins, number, items):
            joins += 1
            agents.append(next(new_names))
            yield source.join(agents[-1])
        while leaves < _due(churn.leaves, number, items) and len(agents) > 1:
            leaves += 1
            yield source.leave(agents.pop(between(churn_draw, 0, len(agents) - 1)))
        while reweighs < _due(churn.reweighs, number, items):
            reweighs += 1
            weights = {agent: between(churn_draw, 1, _WEIGHT_MAX) for agent in agents}
            yield {"type": "weights", "weights": weights}


class _Valued:
    """Items g1, g2 and so on, which every agent values as the family has it."""

    def __init__(
        self,
        family: Family,
        agents: list[str],
        items: int,
        churn: Churn,
        draw: Draw,
        churn_draw: Draw,
    ) -> None:
        self._family, self._items, self._churn = family, items, churn
        self._agents = list(agents)
        self._live: list[tuple[int, int]] = []
        """The number and the quality of each item in the pool."""
        self._draw, self._churn_draw = draw, churn_draw

    def arrive(self, number: int) -> Iterator[Event]:
        if len(self._live) == self._churn.live:
            yield self._remove()
        quality = self._family.quality(self._draw, number - 1, self._items - number)
        if self._churn.live or self._churn.joins:
            self._live.append((number, quality))
        row = [self._family.opinion(self._draw, quality) for _ in self._agents]
        if self._family is SPECIAL_FAMILIES["identical"]:
            yield {"type": "item", "item": f"g{number}", "value": quality}
        else:
            yield _item(f"g{number}", self._agents, row)

    def join(self, agent: str) -> Event:
        self._agents.append(agent)
        values = {
            f"g{number}": _written(self._family.opinion(self._churn_draw, quality))
            for number, quality in sorted(self._live)
        }
        return {"type": "join", "agent": agent, "values": values}

    def leave(self, agent: str) -> Event:
        self._agents.remove(agent)
        return {"type": "leave", "agent": agent}

    def _remove(self) -> Event:
        live, at = self._live, between(self._churn_draw, 0, len(self._live) - 1)
        live[at], live[-1] = live[-1], live[at]
        return {"type": "remove", "item": f"g{live.pop()[0]}"}


def _due(total: int, arrived: int, items: int) -> int:
    """How many of `total` evenly spread events come before the next arrival."""
    return min(total, arrived * (total + 1) // items)


def _family(kind: str) -> Family:
    if kind not in _RANDOM:
        close = get_close_matches(kind, SIMULATIONS + KINDS, n=1)
        advice = (
            f"did you mean {close[0]!r}?" if close else f"choose {', '.join(SIMULATIONS + KINDS)}"
        )
        raise BadInput(f"unknown kind {kind!r}; {advice}")
    return _RANDOM[kind]


def _check_weights(weights: Sequence[int | str], agents: int) -> None:
    if len(weights) != agents:
        raise BadInput(f"{agents} agents need {agents} weights, not {len(weights)}")
    try:
        for weight in weights:
            read_weight(weight)
    except Rejected as rejected:
        raise BadInput(f"--weights: {rejected.reason}") from None


def _check_options(kind: str, churn: Churn, shape: Shape) -> None:
    if (kind in LOWER_BOUNDS or kind == "conference") and churn != Churn():
        raise BadInput(f"{kind} is a fixed run of arrivals: nothing in it leaves or joins")
    if kind == "desk" and churn.live:
        raise BadInput("a desk closes its own tickets; drop --live")
    if kind == "cluster" and churn.live:
        raise BadInput("a cluster keeps its shards; drop --live")
    for option, kinds in _TAKEN_BY.items():
        if getattr(shape, option) and kind not in kinds:
            raise BadInput(f"--{option} is for a {' or a '.join(kinds)}")
    if shape.minimum and shape.capacity and shape.minimum > shape.capacity:
        raise BadInput("--minimum is above --capacity; lower it")


def _check_lower_bound(kind: str, items: int, agents: int) -> None:
    too_large = 10**DIGITS_MAX
    for fitting, row in enumerate(rows(kind, items, agents)):
        if max(row) >= too_large:
            raise BadInput(
                f"the values of {kind} outgrow {DIGITS_MAX} digits; "
                f"with {agents} agents ask for at most {fitting} items"
            )


def _stream(opening: Event, rest: Iterator[Event], pool: str | None) -> Iterator[Event]:
    address = {"pool": pool} if pool else {}
    yield {"type": "open"} | address | opening
    for event in rest:
        yield {"type": event["type"]} | address | event


def _item(name: str, agents: Sequence[str], row: Sequence[int]) -> Event:
    values = dict(zip(agents, map(_written, row), strict=True))
    return {"type": "item", "item": name, "values": values}


def _written(value: int) -> int | str:
    return value if value <= _BARE_MAX else str(value)
