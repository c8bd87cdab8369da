"""The steps from one placement to another, the most urgent first, and in waves.

A step copies one shard to one node. Whatever order the steps of a shard are taken in, no zone gets
more of its copies than it had at the start or has at the end, since a copy stays in its zone where
it can. The limits of the nodes do depend on the order, and so decide what a wave may hold.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from math import inf
from typing import NamedTuple

from streamfair.events.rules import AgentRules
from streamfair.files.clusters.listings import Shard


class Node(NamedTuple):
    rules: AgentRules = AgentRules()
    weight: int = 1
    size_max: int | None = None
    """In the unit of the shards' sizes."""


@dataclass(frozen=True)
class Target:
    """The cluster as it should be."""

    nodes: Mapping[str, Node]
    successors: Mapping[str, str] = field(default_factory=dict)
    """By node that is replaced, the node that replaces it."""
    unlevelled: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Each shard's nodes after the moves that the rules force, and no others."""

    def zone(self, node: str) -> str | None:
        return self.nodes[node].rules.zone if node in self.nodes else None

    def led(self, holders: Sequence[str], leader: str | None = None) -> list[str]:
        """The holders, with this leader in front if it is one, or else the first that may lead."""
        able = (one for one in holders if one not in self.nodes or self.nodes[one].rules.leads)
        first = leader if leader in holders else next(able, None)
        return sorted(holders, key=lambda node: node != first)


class Cause(IntEnum):
    """Why a step is taken, the most urgent first."""

    LOST_COPY = 0
    RULE = 1
    LEVELLING = 2


class Step(NamedTuple):
    item: str
    giver: str | None
    """None for a copy that is added."""
    taker: str | None
    """None for a copy that is deleted."""
    cause: Cause = Cause.LEVELLING

    def apply_to(self, holders: list[str]) -> None:
        """A new copy stands where the one that it replaces stood, or else last."""
        at = len(holders) if self.giver is None else holders.index(self.giver)
        holders[at : at + 1] = [] if self.taker is None else [self.taker]


class Placement:
    """Who holds what as the steps are taken."""

    def __init__(self, shards: Mapping[str, Shard], target: Target) -> None:
        self.shards, self.target = shards, target
        self.holders = {name: list(shard.nodes) for name, shard in shards.items()}
        self.counts, self.sizes = Counter[str](), Counter[str]()
        self.in_group = Counter[tuple[str, str]]()
        """By node and group."""
        for name, shard in shards.items():
            for node in shard.nodes:
                self.count(name, node, 1)

    def count(self, item: str, node: str | None, sign: int) -> None:
        if node is not None:
            self.counts[node] += sign
            self.sizes[node] += sign * self.size(item)
            self.in_group[node, self.shards[item].group] += sign

    def size(self, item: str) -> int:
        return self.shards[item].size or 0

    def take(self, step: Step) -> None:
        step.apply_to(self.holders[step.item])
        self.count(step.item, step.giver, -1)
        self.count(step.item, step.taker, 1)

    def fullness(self, node: str | None) -> float:
        nodes = self.target.nodes
        return self.sizes[node] / nodes[node].weight if node is not None and node in nodes else 0

    def peak(self) -> float:
        return max(map(self.fullness, self.target.nodes), default=0)

    def is_past_group_limit(self, node: str, item: str) -> bool:
        group = self.shards[item].group
        limit = self.target.nodes[node].rules.group_limit(group)
        return limit is not None and self.in_group[node, group] > limit

    def is_past_a_limit(self, node: str, item: str) -> bool:
        """Whether the node holds too much: in all, or of the item's group."""
        rules, _, size_max = self.target.nodes[node]
        return (
            (rules.capacity is not None and self.counts[node] > rules.capacity)
            or (size_max is not None and self.sizes[node] > size_max)
            or self.is_past_group_limit(node, item)
        )

    def cause(self, item: str, giver: str | None, down: Sequence[str]) -> Cause:
        if giver is None:
            return Cause.LOST_COPY
        could_stay = giver in self.target.nodes and giver in self.target.unlevelled.get(
            item, [giver]
        )
        if could_stay and not self.is_past_a_limit(giver, item):
            return Cause.LEVELLING
        return Cause.LOST_COPY if giver in (*down, *self.shards[item].behind) else Cause.RULE


def difference(before: Sequence[str], after: Sequence[str]) -> tuple[list[str], list[str]]:
    """The nodes that lose a copy, and those that gain one."""
    return [one for one in before if one not in after], [one for one in after if one not in before]


def paired(item: str, givers: Sequence[str], takers: Sequence[str], target: Target) -> list[Step]:
    """Each node with its successor, then within a zone, and then as they come."""
    steps, givers, takers = [], list(givers), list(takers)
    for belong_together in (
        lambda giver, taker: target.successors.get(giver) == taker,
        lambda giver, taker: target.zone(giver) == target.zone(taker),
        lambda giver, taker: True,
    ):
        for giver in list(givers):
            if taker := next((one for one in takers if belong_together(giver, one)), None):
                steps.append(Step(item, giver, taker))
                givers.remove(giver)
                takers.remove(taker)
    added, deleted = (
        (Step(item, None, one) for one in takers),
        (Step(item, one, None) for one in givers),
    )
    return [*steps, *added, *deleted]


def by_urgency(steps: Iterable[Step], start: Placement, down: Sequence[str] = ()) -> list[Step]:
    """Give each step its cause, and take it. Of equal causes, the fullest giver's come first."""
    judged = []
    for step in sorted(steps, key=lambda one: (-start.fullness(one.giver), -start.size(one.item))):
        judged.append(step._replace(cause=start.cause(step.item, step.giver, down)))
        start.take(step)
    return sorted(judged, key=lambda step: step.cause)


class Traffic:
    """How many copies go into and out of each node in one wave.

    A new copy is read from the leader or primary. So it counts as going out of that node, and also
    out of the node that gives the copy up.
    """

    def __init__(self, placement: Placement, down: Sequence[str]) -> None:
        self._holders, self._down = placement.holders, down
        self._counts = Counter[tuple[str, str | None]]()

    def allows(self, step: Step, limit: float) -> bool:
        return all(self._counts[way] < limit for way in self._ways(step))

    def add(self, step: Step) -> None:
        self._counts.update(self._ways(step))

    @property
    def most(self) -> int:
        return max(self._counts.values(), default=0)

    def _ways(self, step: Step) -> set[tuple[str, str | None]]:
        if step.taker is None:
            return set()
        source = next((node for node in self._holders[step.item] if node not in self._down), None)
        return {("into", step.taker), *(("out of", one) for one in (source, step.giver) if one)}


def next_wave(
    pending: Sequence[Step], placement: Placement, traffic: Traffic, limit: int, ceiling: float
) -> list[Step]:
    """The steps to take next, of which there is at least one. `placement` is left as it is.

    A shard's steps are taken one at a time, in their order. While a copy moves, both nodes hold it.
    So a node takes only what it has room for before anything has left it, and for levelling only
    what keeps its fullness under the ceiling. If no step can be taken so, the ceiling is given up;
    and after that, full nodes exchange copies.
    """
    firsts = {step.item: step for step in reversed(pending)}
    for fullness_max in ceiling, inf:
        wave = []
        for step in (step for step in pending if step is firsts[step.item]):
            if not traffic.allows(step, limit):
                continue
            placement.count(step.item, step.taker, 1)
            most = fullness_max if step.cause is Cause.LEVELLING else inf
            is_past_limit = step.taker and placement.is_past_a_limit(step.taker, step.item)
            if is_past_limit or placement.fullness(step.taker) > most:
                placement.count(step.item, step.taker, -1)
            else:
                wave.append(step)
                traffic.add(step)
        for step in wave:
            placement.count(step.item, step.taker, -1)
        if wave:
            return wave
    exchange = _exchange(pending, placement)
    for step in exchange:
        traffic.add(step)
    return exchange


def _exchange(pending: Sequence[Step], placement: Placement) -> list[Step]:
    """The first step, and those that must go with it for every node to end within its limits."""
    wave, rest = [], list(pending)

    def add(step: Step) -> None:
        wave.append(step)
        rest.remove(step)
        placement.count(step.item, step.giver, -1)
        placement.count(step.item, step.taker, 1)

    def reliefs(node: str, item: str) -> Iterator[Step]:
        group, any_group = (
            placement.shards[item].group,
            not placement.is_past_group_limit(node, item),
        )
        leaving = (step for step in rest if step.giver == node)
        return (one for one in leaving if any_group or placement.shards[one.item].group == group)

    add(rest[0])
    for item, _, taker, _ in wave:  # it grows as the search goes
        while taker and placement.is_past_a_limit(taker, item):
            if (relief := next(reliefs(taker, item), None)) is None:
                break
            add(relief)
    for step in wave:
        placement.count(step.item, step.giver, 1)
        placement.count(step.item, step.taker, -1)
    return wave


def departures_first(wave: Sequence[Step], placement: Placement) -> tuple[list[Step], set[str]]:
    """Order the steps so that no node has more copies on the way than any node has in the end.

    That goes for the copies in all, and for those of each group. Elasticsearch judges each command
    by the state that the ones before it leave, and may have a limit on either number. Also returns
    the groups for which no such order was found. `placement` is as the wave leaves it.
    """
    shards, most = placement.shards, Counter[str | None]()
    counts = Counter[tuple[str | None, str | None]]()  # by node and group, or None for all
    for (node, own), held in placement.in_group.items():
        for group in None, own:
            counts[node, group] += held
            most[group] = max(most[group], counts[node, group])

    def count(step: Step, sign: int) -> None:
        for group in None, shards[step.item].group:
            counts[step.giver, group] -= sign
            counts[step.taker, group] += sign

    def fits(step: Step, group: str | None) -> bool:
        return counts[step.taker, group] < most[group]

    for step in wave:
        count(step, -1)
    ordered, swapped, pending = [], set(), list(wave)
    while pending:
        later = []
        for step in pending:
            if fits(step, None) and fits(step, shards[step.item].group):
                ordered.append(step)
                count(step, 1)
            else:
                later.append(step)
        if len(later) == len(pending):
            step = next((one for one in later if fits(one, shards[one.item].group)), later[0])
            if not fits(step, shards[step.item].group):
                swapped.add(shards[step.item].group)
            ordered.append(step)
            count(step, 1)
            later.remove(step)
        pending = later
    return ordered, swapped
