"""`assign` on a `level` pool that starts from a placement: positions, the plan and the summary."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from streamfair.allocators.level.report import LevelReport
from streamfair.cli.report import AssignReport, Earlier
from streamfair.engine import Pool
from streamfair.errors import BadInput
from streamfair.files import waves
from streamfair.files.listings import ClusterListing, Shard
from streamfair.files.names import Names
from streamfair.files.plans import ClusterPlan, PlanOptions, sizes_moved
from streamfair.files.waves import Node, Placement, Target

_FAR_MORE = 1.5
_NOTICEABLE = 0.01
"""`--aim size` is suggested if the plan moves so many times what sizes need, and the difference is
at least this part of all that the nodes hold."""


def _target(pool: Pool, successors: Mapping[str, str], unit: int) -> Target:
    """`unit` is that of the shards' sizes, in the pool's units."""
    view, nodes = pool.view, {}
    for name, seat in view.seats.items():
        limit = view.size_limit(seat)
        size_max = None if limit is None else limit // unit
        nodes[name] = Node(view.agent_rules[seat], view.weights[seat], size_max)
    return Target(nodes, view.rules.per_zone, successors)


def restore_positions(pool: Pool, listed: Callable[[str], Sequence[str]]) -> None:
    """Put each new holder where the one that it replaces stood, and the others where they were.

    Call it once the forced moves are made. The pool never knew the nodes that are to go, so it has
    put their copies last. Levelling then starts from the true leaders, and changes few.
    """
    target, names, orders = _target(pool, {}, 1), Names(pool.view.seats), {}
    for name, holders in pool.holders().items():
        order = list(dict.fromkeys((names.meant(one) or [one])[0] for one in listed(name)))
        if order and order != holders:
            for step in waves.paired(name, *waves.difference(order, holders), target):
                step.apply_to(order)
            orders[name] = target.led(order)
    pool.reorder(orders)


def plan_of(
    listing: ClusterListing, pool: Pool, successors: Mapping[str, str], options: PlanOptions
) -> ClusterPlan:
    view, target = pool.view, _target(pool, successors, pool.scale.one)
    if not listing.has_sizes and any(view.size(i) != view.scale.one for i in view.numbers.values()):
        for name, shard in listing.shards.items():  # the sizes came from a table
            number = view.numbers.get(name)
            shard.size = 0 if number is None else view.size(number) // view.scale.one
    if not listing.has_sizes and any(node.size_max is not None for node in target.nodes.values()):
        raise BadInput(f"'size_max' needs the sizes, which {listing.remarks.file} does not have")
    return ClusterPlan(listing, pool.holders(), target, options, pool.waiting())


class LevelSummary(AssignReport):
    def __init__(
        self,
        pool: Pool,
        start: ClusterPlan | Earlier,
        size_needed: int,
        budget: str | None,
    ) -> None:
        """`size_needed` is what levelling the sizes alone had to move at least.

        `budget` names the options that limited the moves, if any did.
        """
        super().__init__(pool, None if isinstance(start, ClusterPlan) else start)
        assert isinstance(self._report, LevelReport)
        self._report.move_limit = f"{budget} allows no more" if budget else ""
        self._plan = start if isinstance(start, ClusterPlan) else None
        if isinstance(start, ClusterPlan):
            self.extra_lines += start.summary()
            forced, levelling = (size * pool.scale.one for size in start.size_moved)
        else:
            forced, levelling = self._size_moved(start)
            if forced or levelling:
                self.extra_lines.append(
                    f"size to copy: {self._written(forced)} forced or new, "
                    f"and {self._written(levelling)} for levelling"
                )
        needed, is_by_counts = forced + size_needed, pool.view.rules.aim != "size"
        if is_by_counts and forced + levelling > _FAR_MORE * needed + _NOTICEABLE * self.total:
            self.extra_lines.append(
                "--aim size would move far less, by leaving the counts uneven: "
                f"the rules and the sizes call for about {self._written(needed)}"
            )

    def summary(self) -> Iterator[str]:
        """A plan's figures replace the allocator's, whose leaders a cluster may not take."""
        replaced = set(self._report.summary() if self._plan else ())
        return (line for line in super().summary() if line not in replaced)

    def _written(self, size: int) -> str:
        return self._plan.written(size // self.pool.scale.one) if self._plan else self.rounded(size)

    def _size_moved(self, earlier: Earlier) -> tuple[int, int]:
        pool, view, shards, steps = self.pool, self.pool.view, {}, []
        target = _target(pool, {}, 1)
        for name, holders in pool.holders().items():
            item, before = view.numbers[name], list(earlier.get((pool.name, name), ()))
            shards[name] = Shard(
                0, view.rules_of(item).group or "", 0, before, size=view.size(item)
            )
            steps += waves.paired(name, *waves.difference(before, holders), target)
        start = Placement(shards, target)
        return sizes_moved(waves.by_urgency(steps, start), start)
