"""What `level` does at each event.

Free copies are placed first (`placement`). A join, a leave, new weights or `improve` then levels
the pool thoroughly: the zones' rules, each group's count and the total count (`counts`), and the
sizes (`sizes`). Any other event does the same only for what is not near its share, and only until
it is. Last come the `leaders`. No choice depends on anything but the board, so a `Level` that is
built anew decides as this one would.
"""

from collections.abc import Mapping
from math import inf
from typing import ClassVar, NamedTuple, TypeVar

from streamfair.allocators import chains
from streamfair.allocators.base import Allowance, BoardAllocator
from streamfair.allocators.level import counts
from streamfair.allocators.level.leaders import Leaders
from streamfair.allocators.level.loads import Loads, scramble
from streamfair.allocators.level.placement import Placer
from streamfair.allocators.level.plan import Plan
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

    zones: bool
    groups: bool
    counts: bool
    sizes: bool


_ALL = Faults(True, True, True, True)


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
        self._finish(0 if seeded else board.rules.moves_max, item)

    def settle(self, cause: str, item: int | None) -> None:
        board = self._board
        pausing = cause == "update" and len(self._loads.cluster.nodes) < self._active
        self._keep_leaders, self._placer.made_room = pausing, False
        self._thorough = cause in ("join", "leave", "weights")
        if cause == "update" and item is not None and board.trail:
            former = board.trail[0][2]
            if len(former) > board.rules_of(item).copies:
                self._placer.shed(item, former)
        self._serve()
        one_way = cause == "update" and item is not None
        self._finish(0 if pausing else board.rules.moves_max, item, one_way)
        if cause == "leave":
            handed_on = "the copies of the node that left were handed on"
            self.why = f"{handed_on}; {self.why}" if self.why else handed_on
        elif cause == "update" and not self.why:
            self.why = "the update took a copy from its holder"

    def improve(self, allowance: Allowance) -> None:
        moves_max = allowance.moves
        self._keep_leaders, self._thorough, self._placer.made_room = False, True, False
        self._finish(moves_max, None)

    def choose_leaders(self, earlier: Mapping[int, Holders]) -> Mapping[int, int]:
        return self._leaders.choose(earlier, self._keep_leaders, self._thorough)

    def _serve(self) -> bool:
        board = self._board
        return bool(board.queue.places) and chains.serve_queue(board, self._placer.hand_out)

    def _find_faults(self) -> Faults:
        loads = self._loads
        far = not loads.counts_are_near(), not loads.sizes_are_near()
        return Faults(bool(loads.crowded()), bool(loads.far_groups()), *far)

    def _take_stock(self, faults: Faults) -> None:
        self._faults, self._active = faults, len(self._loads.cluster.nodes)
        self.envy = self._loads.envy() if faults.sizes else None

    def _finish(self, moves_max: int | None, item: int | None, one_way: bool = False) -> None:
        board, reasons = self._board, [chains.WHY] * self._placer.made_room
        faults = _ALL if self._thorough else self._find_faults()
        if self._thorough or (any(faults) and moves_max != 0):
            plan = Plan(self._loads, moves_max, self._thorough, one_way)
            for _ in range(_ROUNDS_MAX):
                mark = len(board.trail)
                self._level(plan, faults, item)
                if not plan.reasons and item is not None and (focus := self._focus()):
                    plan.focus = focus
                    self._level(plan, faults, item)
                if len(board.trail) == mark or not plan.reasons:
                    break
                self._serve()  # a move can make room for a copy that waits
                faults = _ALL if self._thorough else self._find_faults()
            reasons += plan.reasons
            faults = self._find_faults()
        self.why = "; ".join(reasons)
        self._take_stock(faults)

    def _level(self, plan: Plan, faults: Faults, item: int | None) -> None:
        """One round of all the aims, in their order.

        A fault that was there before an item's event may be one that the rules keep for good. So
        it gets a brief search, which starts at another place each time, and goes on in full only
        if that finds a move.
        """
        board, loads, old = self._board, self._loads, self._faults

        def limit_search(is_old: bool) -> bool:
            brief = is_old and item is not None and not plan.reasons
            plan.looks_left = _LOOKS_WHEN_STUCK if brief else inf
            return brief

        crowded, far, turn = loads.crowded(), loads.far_groups(), self._turn()
        own_group = None if item is None else board.rules_of(item).group
        items = _few(crowded, item, turn) if limit_search(old.zones) else sorted(crowded)
        groups = _few(far, own_group, turn) if limit_search(old.groups) else sorted(far)
        for group in groups:
            over = counts.over_group_limit(board, group)
            items += _few(set(over), item, turn) if limit_search(old.groups) else over
        counts.move_apart(plan, self._placer, items)
        plan.take_shares()
        if plan.thorough:
            counts.fill_zones(plan, self._placer)
            groups = counts.largest_first(board)
        leveller = counts.Counts(plan)
        for group in groups:
            limit_search(old.groups)
            leveller.level_group(group)
        if faults.counts:
            limit_search(old.counts)
            leveller.level_total()
        if faults.sizes:
            limit_search(old.sizes)
            plan.take_shares()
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
