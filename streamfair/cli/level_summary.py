"""`assign` on a `level` pool that starts from a placement: positions, the plan and the summary."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from streamfair.allocators.level.report import LevelReport
from streamfair.cli.report import AssignReport, Earlier
from streamfair.engine import Pool
from streamfair.errors import BadInput
from streamfair.files.clusters import waves
from streamfair.files.clusters.listings import ClusterListing, Shard
from streamfair.files.clusters.plans import ClusterPlan, PlanOptions, sizes_moved
from streamfair.files.clusters.waves import Node, Placement, Target
from streamfair.files.names import Names

_FAR_MORE = 1.5
_NOTICEABLE = 0.01
"""`--aim size` is suggested if the plan moves so many times what sizes need, and the difference is
at least this part of all that the nodes hold."""


class Forced(NamedTuple):
    """A pool once the rules have had their moves, and before it is levelled."""

    holders: Mapping[str, Sequence[str]]
    size_to_level: int
    """The least that must still move to bring the sizes within `tolerance`."""

    @classmethod
    def of(cls, pool: Pool) -> "Forced":
        return cls(pool.holders(), LevelReport(pool.view).size_to_level())


def _nodes(pool: Pool, unit: int = 1) -> dict[str, Node]:
    """`unit` is that of the shards' sizes, in the pool's units."""
    view, nodes = pool.view, {}
    for name, seat in view.seats.items():
        limit = view.size_limit(seat)
        size_max = None if limit is None else limit // unit
        nodes[name] = Node(view.agent_rules[seat], view.weights[seat], size_max)
    return nodes


def restore_positions(pool: Pool, listed: Callable[[str], Sequence[str]]) -> None:
    """Put each new holder where the one that it replaces stood, and the others where they were.

    Call it once the forced moves are made. The pool never knew the nodes that are to go, so it has
    put their copies last. Levelling then starts from the true leaders, and changes few.
    """
    target, names, orders = Target(_nodes(pool)), Names(pool.view.seats), {}
    for name, holders in pool.holders().items():
        order = list(dict.fromkeys((names.meant(one) or [one])[0] for one in listed(name)))
        if order and order != holders:
            for step in waves.paired(name, *waves.difference(order, holders), target):
                step.apply_to(order)
            orders[name] = target.led(order)
    pool.reorder(orders)


def plan_of(
    listing: ClusterListing,
    pool: Pool,
    forced: Forced | None,
    successors: Mapping[str, str],
    options: PlanOptions,
) -> ClusterPlan:
    view, one = pool.view, pool.scale.one
    if not listing.has_sizes and any(view.size(item) != one for item in view.numbers.values()):
        for name, shard in listing.shards.items():  # the sizes came from a table
            shard.size = view.size(view.numbers[name]) // one if name in view.numbers else 0
    target = Target(_nodes(pool, one), successors, forced.holders if forced else {})
    if not listing.has_sizes and any(node.size_max is not None for node in target.nodes.values()):
        raise BadInput(f"'size_max' needs the sizes, which {listing.remarks.file} does not have")
    return ClusterPlan(listing, pool.holders(), target, options, pool.waiting())


class LevelSummary(AssignReport):
    def __init__(
        self, pool: Pool, start: ClusterPlan | Earlier, forced: Forced, budget: str
    ) -> None:
        """`budget` names the options that limited the moves, if any did."""
        super().__init__(pool, None if isinstance(start, ClusterPlan) else start)
        assert isinstance(self._report, LevelReport)
        self._report.move_limit = f"{budget} allows no more" if budget else ""
        self._plan = start if isinstance(start, ClusterPlan) else None
        if isinstance(start, ClusterPlan):
            self.extra_lines += start.summary()
            for_rules, levelling = (size * pool.scale.one for size in start.size_moved)
        else:
            for_rules, levelling = self._size_moved(start, forced)
            if for_rules or levelling:
                self.extra_lines.append(
                    f"size to copy: {self._written(for_rules)} forced or new, "
                    f"and {self._written(levelling)} for levelling"
                )
        needed, is_by_counts = for_rules + forced.size_to_level, pool.view.rules.aim != "size"
        if is_by_counts and for_rules + levelling > _FAR_MORE * needed + _NOTICEABLE * self.total:
            self.extra_lines.append(
                "--aim size would move far less, by leaving the counts uneven: "
                f"the rules and the sizes call for about {self._written(needed)}"
            )

    def summary(self) -> Iterator[str]:
        """A plan's figures replace the allocator's, whose leaders a cluster may not take."""
        replaced = set(self._report.summary() if self._plan else ())
        return (line for line in super().summary() if line not in replaced)

    def _why(self, item: int) -> str:
        shard = self._plan and self._plan.listing.shards.get(self._view.ids[item])
        if shard and shard.leaving:
            return f"another copy is still leaving {shard.leaving[0]}, and no other node is able"
        return super()._why(item)

    def _written(self, size: int) -> str:
        return self._plan.written(size // self.pool.scale.one) if self._plan else self.rounded(size)

    def _size_moved(self, earlier: Earlier, forced: Forced) -> tuple[int, int]:
        pool, view, shards, steps = self.pool, self.pool.view, {}, []
        target = Target(_nodes(pool), unlevelled=forced.holders)
        for name, holders in pool.holders().items():
            item, before = view.numbers[name], list(earlier.get((pool.name, name), ()))
            group = view.rules_of(item).group or ""
            shards[name] = Shard(0, group, 0, before, size=view.size(item))
            steps += waves.paired(name, *waves.difference(before, holders), target)
        start = Placement(shards, target)
        return sizes_moved(waves.by_urgency(steps, start), start)
