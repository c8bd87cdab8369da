"""The decisions that look at many items together: `improve`, and placing copies that came free.

Both try assignments on the board itself, and keep one only if its `Merit` is higher. With the aim
"total", one flow is the answer. With "weakest" there are three steps: the flow with the best total,
`lifting`, and a second flow that wins back what it can while the weakest keep their scores.

A lottery is the same search with two differences. No holder counts as an item's present one, so
saving a move never decides. And an assignment that is only as good as the present one is adopted.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from streamfair.allocators import chains
from streamfair.allocators.base import Allowance
from streamfair.allocators.match import budget, lifting, lottery
from streamfair.allocators.match.flow import Flows, Numbers
from streamfair.allocators.match.lifting import Guide, moves_from, scores_of
from streamfair.allocators.match.pairs import Pairs
from streamfair.allocators.match.problem import Assignment, Problem, Scope, best_assignment
from streamfair.board import Board
from streamfair.events.parsing import WHOLE_MAX

_ROUNDS_MAX = 12
_LARGE_POOL_ITEMS = 500
_SMALL_BUDGET_PARTS = 10
"""A budget is small in a large pool if it has a move for fewer than one item in so many."""
_TIED_VALUES_MAX = 1000
"""Among more distinct values than this a tie is a coincidence, and not worth solving for."""


class Merit(NamedTuple):
    """How well an assignment meets each aim, in the order of the aims. More is better."""

    placed: list[int]
    """For each priority from the highest down, the waiting copies, negated."""
    within_limits: int
    minimums: int
    weakest: list[int]
    total: int
    evenness: Fraction


_REASONS = (
    chains.WHY,
    "copies that were over a limit were moved",
    "agents were brought nearer to their minimum",
    "the weakest items got holders that fit better",
    "the total score rose",
    "the loads became more even",
)
_BY_LOT = "the lottery decided among equally good assignments"


def improve(board: Board, allowance: Allowance, serve: Callable[[], None]) -> str:
    """Move at most so many copies, and return why. `serve` serves the queue."""
    may_move, repairs_only = partial(_may_move, board), allowance.envy_only
    if not (items := _open_items(board)):
        return ""
    home = _holders(board, items)
    is_full = allowance.moves >= sum(may_move(item, a) for item in items for a in home[item])
    if by_lot := board.rules.lottery is not None and is_full and not repairs_only:
        home = dict.fromkeys(items, ())
    pairs = Pairs(board, items, allowance.item_names if by_lot else ())
    planner = _Planner(
        Scope(pairs, home, may_move, not repairs_only), allowance.moves, serve, by_lot
    )
    start = planner.merit()
    # A flow gives nothing to an agent that is over a limit, and cannot move what it has pinned
    # itself. So when either has changed, there is a new problem to solve.
    conditions = None
    while conditions != (conditions := planner.conditions()):
        if repairs_only:
            planner.repair(of_capacity=False)
        elif board.rules.aim == "total":
            planner.raise_total()
        else:
            planner.raise_weakest()
    changes = zip(_REASONS, start, planner.merit(), strict=True)
    gains = [reason for reason, old, new in changes if new > old]  # type: ignore[operator]
    return ", and ".join(gains[:2]) or (_BY_LOT if by_lot else "")


def place_together(board: Board, serve: Callable[[], None]) -> bool:
    """Place the waiting copies as well as can be, and return whether others moved to make room."""
    items = sorted(board.queue.places)
    home = _holders(board, items)
    scope = Scope(Pairs(board, items), home, lambda item, agent: agent not in home[item], False)
    planner, mark = _Planner(scope, 0, lambda: None), len(board.undo_log)
    planner.fill()
    if not any(map(board.lacking, items)):
        return False
    placed, direct = planner.merit().placed, _holders(board, items)
    _undo(board, mark)
    serve()
    chains_help = planner.merit().placed > placed
    _undo(board, mark)
    if not chains_help:
        _adopt(board, direct)
        return False
    everything = list(board.items())
    whole = Scope(Pairs(board, everything), _holders(board, everything), board.may_move, False)
    best = best_assignment(whole, _making_room)
    if any(len(agents) < len(whole.home[item]) for item, agents in best.items()):
        serve()  # a hub's copy found no pair, and what is placed must not go back to the queue
        return True
    _adopt(board, best)
    if board.rules.aim == "weakest":
        home.update(
            {item: tuple(set(home[item]) & set(board.holders[item] or ())) for item in items}
        )
        planner.fill()
    return True


def best_total(board: Board) -> int:
    items = list(board.items())
    if not items or not board.seats:
        return 0

    def choose(problem: Problem) -> Numbers:
        return problem.chosen(problem.flows.cheapest(problem.waiting()).cheapest(problem.loss()))

    best = best_assignment(Scope(Pairs(board, items), {}, board.may_move, True), choose)
    return sum(board.value(item, agent) for item, agents in best.items() for agent in agents)


def tie(board: Board) -> tuple[int, int] | None:
    """Two items, of which an equally good assignment would serve the first worse and the second
    better. None if there are none, or if the present assignment is not the best. Nothing changes.
    """
    if not (items := _open_items(board)):
        return None
    pairs, scores = Pairs(board, items), scores_of(board, items)
    for alike in pairs.alike():
        fates = {one: (-board.lacking(one), scores[one]) for one in _all_movable(board, alike)}
        if len(set(fates.values())) > 1:
            return max(fates, key=fates.__getitem__), min(fates, key=fates.__getitem__)
    if pairs.count_distinct_values() > _TIED_VALUES_MAX:
        return None
    choices: list[dict[int, int]] = [{}]
    if board.rules.aim == "weakest":
        choices = [dict.fromkeys(items, min(scores.values())), lifting.floors_of(scores)]
    for floors in choices:
        problem = Problem(Scope(pairs, {}, partial(_may_move, board), True, floors))
        best = problem.evenest(_needs_met(problem)[0].cheapest(problem.loss()))
        for costs in (problem.favouring(), -problem.favouring()):
            other = problem.scores(best.cheapest(costs).any())
            if other != scores and _weakest_and_total(board, other) == _weakest_and_total(
                board, scores
            ):
                by_gain = sorted(items, key=lambda item: other[item] - scores[item])
                return by_gain[0], by_gain[-1]
    return None


class _Planner:
    def __init__(
        self, scope: Scope, moves_max: int, serve: Callable[[], None], by_lot: bool = False
    ) -> None:
        self._scope, self._moves_max, self._serve = scope, moves_max, serve
        self._by_lot = by_lot
        self._board, self._items = scope.pairs.board, scope.pairs.items

    def fill(self) -> None:
        """The best assignment, where the scope lets no copy leave its home."""
        if self._board.rules.aim == "total":
            self._solve(self._scope, _best)
        else:
            self._lift_and_regain(*self._start_afresh(), moves_max=0)

    def repair(self, of_capacity: bool) -> None:
        """Meet the limits and the minimums, with as few moves as that takes."""

        def choose(problem: Problem) -> Numbers:
            flows, needs = _needs_met(problem, of_capacity)
            nearest = problem.chosen(flows.cheapest(problem.moves()).cheapest(problem.loss()))
            return budget.within(problem, flows, needs, nearest, self._moves_max)

        merit = self.merit()
        if merit.within_limits or merit.minimums:
            with self._if_better():
                self._solve(replace(self._scope, may_displace=False), choose)

    def raise_total(self) -> None:
        with self._if_better(or_equal=self._by_lot):
            self._solve_within(replace(self._scope, counts_moves=not self._by_lot), self._moves_max)

    def raise_weakest(self) -> None:
        """Start from the best total. If that ends too far away, or worse, start from here.

        The first way does not depend on who holds what now, except to spare moves at the very end.
        So a second `improve` comes to the same assignment, and moves nothing.
        """
        board, present, mark = self._board, self.merit(), len(self._board.undo_log)
        guide, total = self._start_afresh()
        merit = None
        if not self._is_small(self._moves_max):  # or else the first way could only end too far
            self._lift_and_regain(guide, total, WHOLE_MAX)
            merit = self.merit()
            is_better = merit > present or (merit == present and self._by_lot)
            if is_better and moves_from(board, self._scope.home) <= self._moves_max:
                return
        _undo(board, mark)
        if merit == present:
            return
        self.repair(of_capacity=True)
        for _ in range(_ROUNDS_MAX):
            mark = len(board.undo_log)
            with self._if_better():
                self._lift_and_regain(guide, total, self._moves_max)
            if (
                len(board.undo_log) == mark
                or moves_from(board, self._scope.home) >= self._moves_max
            ):
                break
        if self._by_lot and not self._excess():
            # The search is not exact, and the present assignment has beaten it. Even so, the order
            # of arrival must not decide between items that are alike.
            for alike in self._scope.pairs.alike():
                _adopt(board, lottery.deal(board, _all_movable(board, alike)))

    def merit(self) -> Merit:
        board, rules = self._board, self._board.agent_rules
        loads = {agent: len(board.bundles[agent]) for agent in board.active()}
        squares: Counter[int] = Counter()
        for agent, load in loads.items():
            squares[board.weights[agent]] += load * load
        return Merit(
            self._placed(),
            -self._excess(),
            sum(min(load - rules[agent].minimum, 0) for agent, load in loads.items()),
            *_weakest_and_total(board, scores_of(board, self._items)),
            -sum((Fraction(square, weight) for weight, square in squares.items()), Fraction()),
        )

    def conditions(self) -> object:
        """All about the present assignment that decides which others a flow can reach."""
        board = self._board
        pinned = (item for item in self._items if board.rules_of(item).pinned is True)
        overfull = [
            list(board.bundles[agent])
            for agent in board.active()
            if chains.room_of(board, agent) < 0
        ]
        over = sorted(chains.over_limits(board))
        return self._placed(), over, overfull, list(map(board.lacking, pinned))

    def _placed(self) -> list[int]:
        waiting: Counter[int] = Counter()
        for item in self._items:
            waiting[self._board.rules_of(item).priority] -= self._board.lacking(item)
        return [waiting[priority] for priority in sorted(waiting, reverse=True)]

    def _excess(self) -> int:
        """How many copies are beyond `capacity`, `zone_capacity`, `per_group` or `per_zone`."""
        board, rules = self._board, self._board.agent_rules
        rooms = list(map(board.room, board.seats.values()))
        rooms += map(board.zone_places, {zone[0] for zone in chains.zone_mates(board).values()})
        for group, held in board.group_bundles.items():
            rooms += (board.group_room(group, agent) for agent in held)
        for item in self._items if board.zone_sizes else ():
            zones = Counter(rules[agent].zone for agent in board.holders[item] or ())
            rooms += (board.zone_limit(item) - zones[zone] for zone in zones if zone is not None)
        return -int(sum(room for room in rooms if room < 0))

    def _start_afresh(self) -> tuple[Guide, int]:
        """Adopt the assignment with the best total, whatever it moves, and return that total."""
        guides: list[Guide] = []

        def choose(problem: Problem) -> Numbers:
            flow = problem.chosen(problem.evenest(_needs_met(problem)[0].cheapest(problem.loss())))
            guides[:] = [Guide(self._scope, problem, flow)]
            return flow

        self._solve(replace(self._scope, counts_moves=False), choose)
        return guides[0], sum(scores_of(self._board, self._items).values())

    def _lift_and_regain(self, guide: Guide, best_total: int, moves_max: int) -> None:
        lifting.lift(self._scope, guide, best_total, moves_max)
        floors = lifting.floors_of(scores_of(self._board, self._items))
        with self._if_better(or_equal=True):
            self._solve_within(replace(self._scope, floors=floors), moves_max)

    def _is_small(self, moves_max: int) -> bool:
        items = 0 if self._by_lot else len(self._items)
        return items >= _LARGE_POOL_ITEMS and 0 < moves_max * _SMALL_BUDGET_PARTS < items

    def _solve_within(self, scope: Scope, moves_max: int) -> None:
        def choose(problem: Problem) -> Numbers:
            flows, needs = _needs_met(problem)
            return budget.within(problem, flows, needs, _best(problem, flows), moves_max)

        if self._is_small(moves_max):
            scope = _shortlisted(scope, moves_max)
        if scope.pairs.items:
            self._solve(scope, choose)

    def _solve(self, scope: Scope, choose: Callable[[Problem], Numbers]) -> None:
        _adopt(self._board, best_assignment(scope, choose))
        self._serve()

    @contextmanager
    def _if_better(self, or_equal: bool = False) -> Iterator[None]:
        """Take back what is done meanwhile, unless it raises the merit."""
        old, mark = self.merit(), len(self._board.undo_log)
        yield
        if len(self._board.undo_log) > mark:
            new = self.merit()
            if new < old or (new == old and not or_equal):
                _undo(self._board, mark)


def _may_move(board: Board, item: int, agent: int) -> bool:
    return board.may_move(item, agent) and board.rules_of(item).pinned is not True


def _open_items(board: Board) -> list[int]:
    """Those of which `improve` may place or move a copy."""
    return [
        item
        for item in (board.items() if board.seats else ())
        if board.lacking(item) or any(_may_move(board, item, a) for a in board.holders[item] or ())
    ]


def _all_movable(board: Board, items: list[int]) -> list[int]:
    """Those of which no copy is bound to its holder."""
    return [one for one in items if all(_may_move(board, one, a) for a in board.holders[one] or ())]


def _weakest_and_total(board: Board, scores: Mapping[int, int]) -> tuple[list[int], int]:
    ranked, weakest = sorted(scores.values()), []
    if board.rules.aim == "weakest":
        weakest = ranked[: lifting.protected(len(ranked))]
        weakest.append(-ranked.count(weakest[-1]))
    return weakest, sum(ranked)


def _needs_met(problem: Problem, of_capacity: bool = True) -> tuple[Flows, list[Numbers]]:
    """The flows that are best by the aims that come before any score, and those aims' costs."""
    flows, needs = problem.flows, [problem.waiting(), problem.excess(of_capacity)]
    needs.append(problem.shortfall())
    for costs in needs:
        flows = flows.cheapest(costs)
    return flows, needs


def _shortlisted(scope: Scope, moves_max: int) -> Scope:
    problem, board = Problem(scope), scope.pairs.board
    flows = _needs_met(problem)[0]
    items = budget.shortlist(problem, flows, moves_max) or problem.moved(_best(problem, flows))
    # The moves that have been made already count against the budget too.
    items.update(item for item, home in scope.home.items() if home != board.holders[item])
    return replace(scope, pairs=Pairs(board, sorted(items)))


def _best(problem: Problem, flows: Flows | None = None) -> Numbers:
    flows = (flows or _needs_met(problem)[0]).cheapest(problem.loss())
    return problem.chosen(problem.evenest(flows).cheapest(problem.moves()))


def _making_room(problem: Problem) -> Numbers:
    flows = problem.flows
    for costs in (problem.waiting(), problem.moves(), problem.shortfall(), problem.loss()):
        flows = flows.cheapest(costs)
    return problem.chosen(problem.evenest(flows))


def _holders(board: Board, items: list[int]) -> dict[int, tuple[int, ...]]:
    return {item: board.holders[item] or () for item in items}


def _adopt(board: Board, assignment: Assignment | dict[int, tuple[int, ...]]) -> None:
    for item, agents in assignment.items():
        held = board.holders[item] or ()
        for agent in held:
            if agent not in agents:
                board.take(item, agent)
        for agent in agents:
            if agent not in held:
                board.give(item, agent)
        board.requeue(item)


def _undo(board: Board, mark: int) -> None:
    items = dict.fromkeys(item for item, _, _ in board.undo_log[mark:])
    board.undo(mark)
    for item in items:
        board.requeue(item)
