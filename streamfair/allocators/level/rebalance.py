"""The moves of one event, in their order: first for the rules' limits, then for the pool's aim.

With the aim "counts" that is each group's count, the total count (`counts`) and then the sizes
(`sizes`). With the aim "size" it is only the sizes (`size_aim`). Levelling never leaves a node
fuller, for its weight, than the fullest was before: that is the plan's *ceiling*.
"""

from math import inf
from typing import NamedTuple, TypeVar

from streamfair.allocators.base import Move
from streamfair.allocators.level import counts, size_aim
from streamfair.allocators.level.bounds import Bounds, Mover
from streamfair.allocators.level.loads import Loads
from streamfair.allocators.level.placement import Placer
from streamfair.allocators.level.plan import Plan
from streamfair.allocators.level.sizes import Sizes
from streamfair.allocators.pseudorandom import scramble

Key = TypeVar("Key", int, str)

_ROUNDS_MAX = 20
_LOOKS_WHEN_STUCK = 64


class Faults(NamedTuple):
    """What is beyond a limit, or not near its share."""

    size_max: bool = False
    zones: bool = False
    groups: bool = False
    counts: bool = False
    sizes: bool = False

    @classmethod
    def of(cls, loads: Loads) -> "Faults":
        sizes = loads.unfairness() is not None
        if loads.board.rules.moves_max == 0:  # only a thorough plan moves, and it looks at all
            return cls(sizes=sizes)
        counts = not (loads.by_size or loads.counts_are_near())
        limits = bool(loads.overfull()), bool(loads.crowded()), bool(loads.far_groups())
        return cls(*limits, counts, sizes)


_ALL = Faults(True, True, True, True, True)


def spare_fullest(plan: Plan) -> None:
    """Call after copies have gone where they had to, which can raise the ceiling.

    If the fullest node was beyond `tolerance`, they are first put where they pass no ceiling.
    If it was not, it may have to grow like the others, and may do so as far as `tolerance`.
    """
    loads, tolerated = plan.loads, plan.loads.tolerated_peak()
    if tolerated < plan.ceiling < loads.peak(loads.sizes):
        plan.include_all_nodes()
        bounds = {node: Bounds(0, plan.size_at_ceiling(node)) for node in plan.cluster.nodes}
        plan.keeps_ceiling, plan.looks_left = False, inf
        Mover(plan, bounds, why=None).move_new_copies()
        plan.keeps_ceiling = True
    plan.ceiling = max(plan.ceiling, tolerated, loads.peak(loads.sizes))


class Rebalance:
    def __init__(self, plan: Plan, placer: Placer, old: Faults, item: int | None) -> None:
        """`old` are the faults from before the event, and `item` is the one that it is about."""
        self._plan, self._placer, self._old, self._item = plan, placer, old, item
        self._board, self._loads = plan.board, plan.loads

    def run(self) -> None:
        plan, undo_log, item = self._plan, self._board.undo_log, self._item
        may_pass_ceiling = not self._loads.by_size and (item is None or not any(self._old))
        for _ in range(_ROUNDS_MAX):
            mark, faults = len(undo_log), _ALL if plan.thorough else Faults.of(self._loads)
            self._keep_limits()
            may_pass_ceiling = may_pass_ceiling and self._level_past_ceiling(faults)
            if not may_pass_ceiling:
                self._level(faults)
            if not plan.reasons and item is not None and (focus := self._focus()):
                plan.focus = focus
                self._level(faults)
            if len(undo_log) == mark or not plan.reasons:
                return
            if self._placer.serve_queue():  # a move can make room for a copy that waits
                plan.read_board()
                spare_fullest(plan)

    def _limit_search(self, is_old: bool) -> bool:
        """Say whether the next search is to be brief, and make it so.

        A fault that was there before an item's event may be one that the rules keep for good. So
        it gets a brief search, which starts at another place each time, and goes on in full only
        if that finds a move.
        """
        brief = is_old and self._item is not None and not self._plan.reasons
        self._plan.looks_left = _LOOKS_WHEN_STUCK if brief else inf
        return brief

    def _to_mend(self, faulty: set[Key], own: Key | None, is_old: bool) -> list[Key]:
        """All of them; or for a brief search, the event's own if it is at fault, and one other."""
        if not (self._limit_search(is_old) and faulty):
            return sorted(faulty)
        other = sorted(faulty)[self._turn() % len(faulty)]
        return [own, other] if own is not None and own in faulty and own != other else [other]

    def _far_groups(self) -> list[str]:
        own = None if self._item is None else self._board.rules_of(self._item).group
        return self._to_mend(self._loads.far_groups(), own, self._old.groups)

    def _keep_limits(self) -> None:
        """Move the copies that are beyond a limit. These moves may pass the ceiling."""
        plan, board, loads, mark = self._plan, self._board, self._loads, len(self._board.undo_log)
        plan.include_all_nodes()
        if overfull := loads.overfull():
            self._relieve(overfull)
        plan.keeps_ceiling = False
        items = self._to_mend(loads.crowded(), self._item, self._old.zones)
        for group in self._far_groups():
            over = set(counts.over_group_limit(board, group))
            items += self._to_mend(over, self._item, self._old.groups)
        counts.move_apart(plan, self._placer, items)
        if loads.by_size and plan.thorough:  # with the other aim, levelling the counts does this
            for item, giver in counts.over_capacity(board, plan.cluster.nodes):
                if (taker := self._placer.taker(item, giver, board.free)) is not None:
                    plan.make([Move(item, giver, taker)], "a node past its capacity was relieved")
        plan.keeps_ceiling = True
        if len(board.undo_log) > mark:
            spare_fullest(plan)

    def _relieve(self, overfull: list[int]) -> None:
        """Bring these nodes under their `size_max`, and pass the ceiling only if that needs it."""
        plan, board = self._plan, self._board
        limits = {node: board.size_limit(node) for node in plan.cluster.nodes}
        bounds = {node: Bounds(0, inf if most is None else most) for node, most in limits.items()}
        holders = () if self._item is None else board.holders[self._item] or ()
        for keeps_ceiling in True, False:
            plan.keeps_ceiling = keeps_ceiling
            self._limit_search(self._old.size_max and {*holders}.isdisjoint(overfull))
            Mover(plan, bounds, "a node past its 'size_max' was relieved", forced=True).move()

    def _level_past_ceiling(self, faults: Faults) -> bool:
        """Level with moves that may pass the ceiling, and keep them if the result does not.

        A full node often has to take a copy of one group before it can give up one of another.
        """
        plan, loads, start = self._plan, self._loads, self._plan.checkpoint()
        plan.keeps_ceiling = False
        self._level(faults)
        plan.keeps_ceiling = True
        if loads.peak(loads.sizes) > plan.ceiling:
            Sizes(plan).lower_to_ceiling()
        if not (is_below := loads.peak(loads.sizes) <= plan.ceiling):
            plan.restore(start)
        return is_below

    def _level(self, faults: Faults) -> None:
        """One round of the pool's aim."""
        plan = self._plan
        if not self._loads.by_size:
            self._level_counts(faults)
        if faults.sizes:
            self._limit_search(self._old.sizes)
            if self._loads.by_size:
                size_aim.level(plan)
            else:
                plan.leave_out_full_nodes()
                Sizes(plan).level()

    def _level_counts(self, faults: Faults) -> None:
        plan, groups = self._plan, self._far_groups()
        plan.leave_out_full_nodes()
        if plan.thorough:
            counts.fill_zones(plan, self._placer)
            groups = counts.largest_first(self._board)
        leveller = counts.Counts(plan)
        for group in groups:
            self._limit_search(self._old.groups)
            leveller.level_group(group)
        if faults.counts:
            self._limit_search(self._old.counts)
            leveller.level_total()

    def _turn(self) -> int:
        """A number that looks random, and changes with nearly every event."""
        loads = self._loads
        return scramble(len(self._board.holders) + sum(loads.counts) + sum(loads.sizes))

    def _focus(self) -> set[int]:
        """At one event in eight, about half of the nodes that may hold some item.

        A brief search among all nodes is used up on those that the rules keep furthest from their
        shares. This one finds what can be mended among the others, such as the nodes of one tier.
        """
        board, nodes, turn = self._board, self._loads.cluster.nodes, self._turn()
        if turn % 8 or not nodes or not (held := board.bundles[nodes[turn // 8 % len(nodes)]]):
            return set()
        item = held[turn % len(held)]
        half = (node for place, node in enumerate(nodes) if scramble(turn + place) % 2)
        return {node for node in half if board.may_hold(item, node)}
