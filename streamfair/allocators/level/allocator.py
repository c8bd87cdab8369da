"""What `level` does at each event.

Free copies are placed first (`placement`). A join, a leave, new weights or `improve` then levels
the pool thoroughly. First come the moves that the rules call for. With the aim "counts", each
group's count and the total count follow (`counts`), and then the sizes (`sizes`). With the aim
"size" only the sizes do (`size_aim`). Any other event does the same only for what is not near its
share, and only until it is. Last come the `leaders`.

Levelling never leaves a node fuller, for its weight, than the fullest was before: that is the
plan's *ceiling*. No choice depends on anything but the board, so a `Level` that is built anew
decides as this one would.
"""

from collections.abc import Mapping
from math import inf
from typing import ClassVar, NamedTuple, TypeVar

from streamfair.allocators import chains
from streamfair.allocators.base import Allowance, BoardAllocator, Move
from streamfair.allocators.level import counts, size_aim
from streamfair.allocators.level.bounds import Bounds, Mover
from streamfair.allocators.level.leaders import Leaders
from streamfair.allocators.level.loads import Loads, scramble
from streamfair.allocators.level.placement import Placer
from streamfair.allocators.level.plan import Budget, Plan
from streamfair.allocators.level.report import LevelReport
from streamfair.allocators.level.sizes import Sizes
from streamfair.allocators.protocol import Traits
from streamfair.board import Board, Holders, ItemRules

Key = TypeVar("Key", int, str)

_ROUNDS_MAX = 20
_LOOKS_WHEN_STUCK = 64
_NODE_BYTES = 1500
_ITEM_BYTES = 350
_GROUP_BYTES = 900
_TALLY_BYTES = 150
"""For each node and each value of `copies`."""


class Faults(NamedTuple):
    """What is beyond a limit, or not near its share."""

    size_max: bool
    zones: bool
    groups: bool
    counts: bool
    sizes: bool


_ALL = Faults(True, True, True, True, True)


class Level(BoardAllocator):
    name = "level"
    traits: ClassVar[Traits] = Traits(guarantee="level", living=True, rules=True)
    format = 3
    takes_sizes = True
    takes_values = False
    has_leaders = True
    limits_moved_size = True
    report = LevelReport

    def __init__(self, board: Board) -> None:
        self._board = board
        board.watcher = self._loads = Loads(board)
        self._leaders = Leaders(self._loads)
        self._placer = Placer(self._loads, self._leaders)
        self._keep_leaders = self._thorough = False
        self._take_stock(self._find_faults())

    @classmethod
    def footprint(cls, board: Board) -> int:
        kinds = len({rules.copies for rules in board.item_rules.values()} | {1})
        nodes = len(board.agents) * (_NODE_BYTES + _TALLY_BYTES * kinds)
        return nodes + _ITEM_BYTES * len(board.holders) + _GROUP_BYTES * len(board.group_bundles)

    @classmethod
    def growth(cls, board: Board, values: int, rules: ItemRules) -> int:
        return _ITEM_BYTES + _GROUP_BYTES + _TALLY_BYTES * len(board.agents) * (rules.copies > 1)

    def arrive(self, item: int, seeded: bool) -> None:
        board = self._board
        self._keep_leaders, self._thorough, self._placer.made_room = seeded, False, False
        self._placer.hand_out(item, set())
        board.requeue(item)
        if not seeded and self._faults.sizes:  # or else the counts alone say where a new item goes
            self._spare_fullest(Plan(self._loads, Budget(0), thorough=False, one_way=False))
        self._finish(Budget(0 if seeded else board.rules.moves_max), item, placed=False)

    def settle(self, cause: str, item: int | None) -> None:
        board = self._board
        pausing = cause == "update" and len(self._loads.cluster.nodes) < self._active
        self._keep_leaders, self._placer.made_room = pausing, False
        self._thorough = cause in ("join", "leave", "weights")
        if cause == "update" and item is not None and board.trail:
            former = board.trail[0][2]
            if len(former) > board.rules_of(item).copies:
                self._placer.shed(item, former)
        placed, one_way = self._serve(), cause == "update" and item is not None
        self._finish(Budget(0 if pausing else board.rules.moves_max), item, placed, one_way)
        if cause == "leave":
            handed_on = "the copies of the node that left were handed on"
            self.why = f"{handed_on}; {self.why}" if self.why else handed_on
        elif cause == "update" and not self.why:
            self.why = "the update took a copy from its holder"

    def improve(self, allowance: Allowance) -> None:
        self._keep_leaders, self._thorough, self._placer.made_room = False, True, False
        self._finish(Budget(allowance.moves, allowance.size), None, placed=False)

    def choose_leaders(self, earlier: Mapping[int, Holders]) -> Mapping[int, int]:
        return self._leaders.choose(earlier, self._keep_leaders, self._thorough)

    def _serve(self) -> bool:
        board = self._board
        return bool(board.queue.places) and chains.serve_queue(board, self._placer.hand_out)

    def _find_faults(self) -> Faults:
        loads, unfair = self._loads, self._loads.unfairness() is not None
        if self._board.rules.moves_max == 0:  # only `improve` moves, and it looks at everything
            return Faults(False, False, False, False, unfair)
        far = not (loads.by_size or loads.counts_are_near()), unfair
        return Faults(bool(loads.overfull()), bool(loads.crowded()), bool(loads.far_groups()), *far)

    def _take_stock(self, faults: Faults) -> None:
        self._faults, self._active = faults, len(self._loads.cluster.nodes)
        self.envy = self._loads.unfairness()

    def _finish(
        self, budget: Budget, item: int | None, placed: bool, one_way: bool = False
    ) -> None:
        """`placed` says whether copies have been handed on, or have left the queue."""
        reasons = [chains.WHY] * self._placer.made_room
        faults = _ALL if self._thorough else self._find_faults()
        levels = self._thorough or (any(faults) and budget.moves != 0)
        if levels or placed:
            plan = Plan(self._loads, budget, self._thorough, one_way)
            if plan.has_new_copies:
                self._spare_fullest(plan)
            if levels:
                self._rebalance(plan, item)
            reasons += plan.reasons
            faults = self._find_faults()
        self.why = "; ".join(reasons)
        self._take_stock(faults)

    def _rebalance(self, plan: Plan, item: int | None) -> None:
        trail = self._board.trail
        daring = not self._loads.by_size and (item is None or not any(self._faults))
        for _ in range(_ROUNDS_MAX):
            mark, faults = len(trail), _ALL if self._thorough else self._find_faults()
            self._keep_limits(plan, faults, item)
            if not (daring := daring and self._level_past_ceiling(plan, faults, item)):
                self._level(plan, faults, item)
            if not plan.reasons and item is not None and (focus := self._focus()):
                plan.focus = focus
                self._level(plan, faults, item)
            if len(trail) == mark or not plan.reasons:
                return
            if self._serve():  # a move can make room for a copy that waits
                plan.read_board()
                self._spare_fullest(plan)

    def _spare_fullest(self, plan: Plan) -> None:
        """Call after copies have gone where they had to, which can raise the ceiling.

        If the fullest node was beyond `tolerance`, they are first put where they pass no ceiling.
        If it was not, it may have to grow like the others, and may do so as far as `tolerance`.
        """
        loads, tolerated = self._loads, self._loads.tolerated_peak()
        if tolerated < plan.ceiling < loads.peak(loads.sizes):
            plan.include_all_nodes()
            bounds = {node: Bounds(0, plan.size_at_ceiling(node)) for node in plan.cluster.nodes}
            plan.keeps_ceiling, plan.looks_left = False, inf
            Mover(plan, bounds, why=None).move_new_copies()
            plan.keeps_ceiling = True
        plan.ceiling = max(plan.ceiling, tolerated, loads.peak(loads.sizes))

    def _limit_search(self, plan: Plan, is_old: bool, item: int | None) -> bool:
        """Say whether the next search is to be brief, and make it so.

        A fault that was there before an item's event may be one that the rules keep for good. So
        it gets a brief search, which starts at another place each time, and goes on in full only
        if that finds a move.
        """
        brief = is_old and item is not None and not plan.reasons
        plan.looks_left = _LOOKS_WHEN_STUCK if brief else inf
        return brief

    def _keep_limits(self, plan: Plan, faults: Faults, item: int | None) -> None:
        """Move the copies that are beyond `size_max`, `per_zone` or `per_group`."""
        board, loads, old, mark = self._board, self._loads, self._faults, len(self._board.trail)
        plan.include_all_nodes()
        if faults.size_max and loads.overfull():
            limits = {node: board.size_limit(node) for node in plan.cluster.nodes}
            bounds = {node: Bounds(0, inf if one is None else one) for node, one in limits.items()}
            for plan.keeps_ceiling in True, False:
                self._limit_search(plan, old.size_max, item)
                Mover(plan, bounds, "a node past its 'size_max' was relieved", forced=True).move()
        plan.keeps_ceiling, crowded, turn = False, loads.crowded(), self._turn()
        brief = self._limit_search(plan, old.zones, item)
        items = _few(crowded, item, turn) if brief else sorted(crowded)
        for group in self._far_groups(plan, item):
            over = counts.over_group_limit(board, group)
            items += (
                _few(set(over), item, turn) if self._limit_search(plan, old.groups, item) else over
            )
        counts.move_apart(plan, self._placer, items)
        if loads.by_size and plan.thorough:  # with the other aim, levelling the counts does this
            for copy, giver in counts.over_capacity(board, plan.cluster.nodes):
                if (taker := self._placer.taker(copy, giver, board.free)) is not None:
                    plan.make([Move(copy, giver, taker)], "a node past its capacity was relieved")
        plan.keeps_ceiling = True
        if len(board.trail) > mark:
            self._spare_fullest(plan)

    def _far_groups(self, plan: Plan, item: int | None) -> list[str]:
        far, own = (
            self._loads.far_groups(),
            None if item is None else self._board.rules_of(item).group,
        )
        brief = self._limit_search(plan, self._faults.groups, item)
        return _few(far, own, self._turn()) if brief else sorted(far)

    def _level_past_ceiling(self, plan: Plan, faults: Faults, item: int | None) -> bool:
        """Level with moves that may pass the ceiling, and keep them if the result does not.

        A full node often has to take a copy of one group before it can give up one of another.
        """
        loads, start = self._loads, plan.checkpoint()
        plan.keeps_ceiling = False
        self._level(plan, faults, item)
        plan.keeps_ceiling = True
        if loads.peak(loads.sizes) > plan.ceiling:
            Sizes(plan).lower_to_ceiling()
        if not (is_below := loads.peak(loads.sizes) <= plan.ceiling):
            plan.restore(start)
        return is_below

    def _level(self, plan: Plan, faults: Faults, item: int | None) -> None:
        """One round of the pool's aims, in their order."""
        old = self._faults
        if self._loads.by_size:
            if faults.sizes:
                self._limit_search(plan, old.sizes, item)
                size_aim.level(plan)
            return
        groups = self._far_groups(plan, item)
        plan.leave_out_full_nodes()
        if plan.thorough:
            counts.fill_zones(plan, self._placer)
            groups = counts.largest_first(self._board)
        leveller = counts.Counts(plan)
        for group in groups:
            self._limit_search(plan, old.groups, item)
            leveller.level_group(group)
        if faults.counts:
            self._limit_search(plan, old.counts, item)
            leveller.level_total()
        if faults.sizes:
            self._limit_search(plan, old.sizes, item)
            plan.leave_out_full_nodes()
            Sizes(plan).level()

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


def _few(faulty: set[Key], own: Key | None, turn: int) -> list[Key]:
    """The event's own item or group if it is at fault, and one other."""
    if not faulty:
        return []
    other = sorted(faulty)[turn % len(faulty)]
    return [own, other] if own is not None and own in faulty and own != other else [other]
