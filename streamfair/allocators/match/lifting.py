"""Raising the scores of the weakest items, at little cost to the total.

A *lift* gives the weakest item a better holder. If that agent is full it passes another item on,
and so on, until the chain reaches an agent with room or the holder that the weakest item gave up.
If only the agent's zone is full, any agent of that zone may pass an item on.
Every item that loses by it must stay above the score that the weakest had, so each lift makes the
sorted list of scores greater, and lifting ends. An item that no lift can help is set aside, and we
go on to the next weakest until a tenth of the items have been set aside.

Chains are found best first, guided by the agents' prices in the flow with the best total. Of those
found, the one that costs least for what it lifts is made. Work is counted and not timed.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from heapq import heapify, heappop, heappush
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from streamfair.allocators import chains
from streamfair.allocators.match.flow import Numbers
from streamfair.allocators.match.problem import Problem, Scope
from streamfair.board import Board, Obstacle

_PARTS_FOR_WEAKEST = 12
"""Raising the lowest score may cost the total one part in so many. A *poor* item, which has less
than half of the median score, does not count as the lowest once it is set aside. And it gets any
lift that costs no more than it raises the item, even when this allowance is spent."""
_PARTS_FOR_OTHERS = 200
"""The other items are lifted while all lifts together have cost less than one part in so many."""
_FEW_ITEMS = 40
"""Up to so many items, one lift is a large part of the total, so the weakest has no such limit."""
_WORK_MAX = 600_000
"""In steps of a search, which take about ten microseconds each."""
_STEPS_A_SEARCH = range(20, 1000)
_STEPS_AFTER_A_FIND = 60
_ITEMS_PASSED_ON_MAX = 32
_SPARE_AGENTS = 12
_ABLE_GIVEN_ROOM = (None, Obstacle.FULL, Obstacle.ZONE_AT_CAPACITY)

Options = tuple[list[int], list[int]]
"""The agents that may hold some item, and their values."""


def protected(items: int) -> int:
    """How many of so many items count as the weakest."""
    return min(items, -(-items // 10) + 1)


def scores_of(board: Board, items: Sequence[int]) -> dict[int, int]:
    value = board.value
    return {item: sum(value(item, agent) for agent in board.holders[item] or ()) for item in items}


def floors_of(scores: Mapping[int, int]) -> dict[int, int]:
    """What each item must keep, if the weakest are to lose nothing and no other is to join them."""
    level = sorted(scores.values())[protected(len(scores)) - 1]
    return {item: min(score, level + 1) for item, score in scores.items()}


class Guide:
    """What a flow with the best total tells the search: prices, and each item's best options."""

    def __init__(self, scope: Scope, problem: Problem, flow: Numbers) -> None:
        self._board = board = scope.pairs.board
        self.prices, self._lots = problem.prices(flow), scope.pairs.agent_lots.tolist()
        self.by_price = sorted(problem.agents, key=lambda one: (self.prices[one], self._lots[one]))
        pairs = np.flatnonzero(problem.is_open & (problem.option_agents >= 0))
        self._agents, self._values = problem.option_agents[pairs], problem.values[pairs]
        self._starts = np.searchsorted(problem.option_items[pairs], range(len(board.holders) + 1))

    def options(self, item: int) -> Options:
        """The most value for the price first. A few cheap agents stand for those not listed."""
        own, prices = slice(*self._starts[item : item + 2]), self.prices
        values = dict(zip(self._agents[own].tolist(), self._values[own].tolist(), strict=True))
        for agent in self.by_price[:_SPARE_AGENTS]:
            if agent not in values and self._board.may_hold(item, agent):
                values[agent] = self._board.value(item, agent)
        agents = sorted(values, key=self._lots.__getitem__)
        agents.sort(key=lambda agent: prices[agent] - values[agent])
        return agents, [values[agent] for agent in agents]


class _Step(NamedTuple):
    """One move of a chain. None as giver or taker is the queue."""

    item: int
    giver: int | None
    taker: int | None
    loss: int
    """Of the total, by the chain so far."""
    lowest: int
    """The lowest new score of the lifted item and of those that lose."""
    before: "_Step | None"

    def chain(self) -> Iterator["_Step"]:
        step: _Step | None = self
        while step:
            yield step
            step = step.before


def lift(scope: Scope, guide: Guide, best_total: int, moves_max: int) -> None:
    """Lift the weakest of the scope's items, so that at most `moves_max` copies are not at home."""
    lifter = _Lifter(scope, guide, best_total, moves_max)
    while lifter.make_pass() and len(scope.pairs.items) <= 1000:
        pass


class _Lifter:
    def __init__(self, scope: Scope, guide: Guide, best_total: int, moves_max: int) -> None:
        self.scope, self.guide, self.board = scope, guide, scope.pairs.board
        self.options = cache(guide.options)
        self.scores = scores_of(self.board, scope.pairs.items)
        ranked = sorted(self.scores.values())
        self.median = ranked[len(ranked) // 2] if ranked else 0
        self.poor_below = self.median - abs(self.median) // 2
        self.lots: list[int] = scope.pairs.item_lots.tolist()
        self.mates = chains.zone_mates(self.board)
        self.spent = best_total - sum(ranked)
        self.size = sum(map(abs, ranked)) + max(self.spent, 0)
        self.moves_left = moves_max - moves_from(self.board, scope.home)
        self._givers: list[int] | None = None
        self.work_left = _WORK_MAX
        steps = _WORK_MAX // 3 // max(len(ranked), 1)
        self.steps_max = min(max(steps, _STEPS_A_SEARCH.start), _STEPS_A_SEARCH.stop)

    def make_pass(self) -> bool:
        """Whether anything was lifted."""
        scores, lots, lifted = self.scores, self.lots, False
        queue = [(score, lots[item], item) for item, score in scores.items()]
        heapify(queue)
        stuck: set[int] = set()
        highest: int | None = None
        limit: int | None = None  # of the first item that was set aside though it was not poor
        while queue and self.work_left > 0 and (self.moves_left > 0 or not self.scope.may_displace):
            score, _, item = heappop(queue)
            if score != scores[item] or item in stuck:
                continue
            if len(stuck) >= protected(len(scores)) and score != highest:
                break
            if last := self._lift(item, is_weakest=limit is None or score <= limit):
                lifted = True
                for step in last.chain():
                    heappush(queue, (scores[step.item], lots[step.item], step.item))
            else:
                stuck.add(item)
                highest = score
                if limit is None and score >= self.poor_below:
                    limit = score
        return lifted

    def _lift(self, item: int, is_weakest: bool) -> _Step | None:
        board, scope, lots = self.board, self.scope, self.scope.pairs.agent_lots
        parts = _PARTS_FOR_WEAKEST if is_weakest else _PARTS_FOR_OTHERS
        allowance = max(self.size // parts - self.spent, 0)
        unlimited = is_weakest and len(self.scores) <= _FEW_ITEMS
        search = _Search(self, item, None if unlimited else allowance)
        self.work_left -= 5
        givers = [agent for agent in board.holders[item] or () if scope.may_move(item, agent)]
        if board.lacking(item):
            search.run(None)
        for giver in sorted(givers, key=lambda agent: (board.value(item, agent), lots[agent])):
            search.run(giver)
        return next((last for last in reversed(search.found) if self._make(last)), None)

    def _make(self, last: _Step) -> bool:
        """The search judges each move alone, so the chain as a whole may yet break a rule."""
        board, steps, mark = self.board, list(last.chain()), len(self.board.undo_log)
        for step in steps:
            if step.giver is not None:
                board.take(step.item, step.giver)
        for step in steps:
            if step.taker is not None:
                if board.obstacle(step.item, step.taker):
                    board.undo(mark)
                    return False
                board.give(step.item, step.taker)
        self.scores.update(scores_of(board, [step.item for step in steps]))
        if {step.giver for step in steps} != {step.taker for step in steps}:
            self._givers = None
        self.spent += last.loss
        self.moves_left -= self.moves_of(last)
        return True

    def givers(self) -> list[int]:
        """The cheapest few of the agents that have more than their minimum."""
        if self._givers is None:
            givers = (agent for agent in self.guide.by_price if _surplus(self.board, agent) > 0)
            self._givers = list(islice(givers, _SPARE_AGENTS))
        return self._givers

    def moves_of(self, last: _Step) -> int:
        home = self.scope.home
        return sum(
            (step.giver in home[step.item]) - (step.taker in home[step.item])
            for step in last.chain()
        )


class _Search:
    """For the chains that lift one item. Each in `found` is better than the one before it."""

    def __init__(self, lifter: _Lifter, item: int, allowance: int | None) -> None:
        self._is_poor = lifter.scores[item] < lifter.poor_below
        self._lifter, self._board, self._item = lifter, lifter.board, item
        self._score, self._allowance = lifter.scores[item], allowance
        self._enough = lifter.median if lifter.median > self._score else None
        """A lift beyond this score counts for no more."""
        self.found: list[_Step] = []

    def run(self, released: int | None) -> None:
        """Look for chains in which the item gives this holder up, or with None gets one more."""
        board, lifter, item = self._board, self._lifter, self._item
        given_up = 0 if released is None else board.value(item, released)
        holders = board.holders[item] or ()
        options = zip(*lifter.options(item), strict=True)
        values = (value for agent, value in options if agent not in holders)
        rise_max = self._rise(self._score + max(values, default=given_up) - given_up)
        if rise_max <= 0:
            return
        self._released, self._seen = released, set[int]()
        self._heap: list[tuple[int, int, _Step, int]] = []
        self._order, self._refilling = count(), False
        refund = 0 if released is None else lifter.guide.prices[released]
        self._offer(item, released, None, 0)
        work_end = lifter.work_left - lifter.steps_max
        while self._heap and lifter.work_left > work_end:
            if self.found:
                work_end = max(work_end, lifter.work_left - _STEPS_AFTER_A_FIND)
            bound, _, step, place = heappop(self._heap)
            if not self._is_better(bound - refund, rise_max):
                break
            self._offer(step.item, step.giver, step.before, place + 1)
            self._follow(step)

    def _offer(self, item: int, giver: int | None, before: _Step | None, start: int) -> None:
        """Queue the item's move to the next of its options that leaves it strong enough."""
        guide, seen = self._lifter.guide, self._seen
        self._lifter.work_left -= 1
        given_up = 0 if giver is None else self._board.value(item, giver)
        least = given_up + self._score - self._lifter.scores[item] + 1
        least = min(least, given_up) if before else least
        (takers, values), holders = self._lifter.options(item), self._board.holders[item] or ()
        for place in range(start, len(values)):
            if values[place] < least:
                continue
            if (taker := takers[place]) not in seen and taker not in holders:
                step = self._step(item, giver, taker, values[place] - given_up, before)
                bound = step.loss + guide.prices[taker]
                heappush(self._heap, (bound, next(self._order), step, place))
                return

    def _step(
        self, item: int, giver: int | None, taker: int | None, gain: int, before: _Step | None
    ) -> _Step:
        score = self._lifter.scores[item] + gain
        if before is None:
            return _Step(item, giver, taker, -gain, score, None)
        lowest = score if gain < 0 and score < before.lowest else before.lowest
        return _Step(item, giver, taker, before.loss - gain, lowest, before)

    def _follow(self, step: _Step) -> None:
        """The step's taker has a copy more. End the chain there, or have it pass an item on."""
        board, agent, released = self._board, step.taker, self._released
        assert agent is not None
        if agent in self._seen or agent == released or chains.room_of(board, agent) < 0:
            return
        obstacle = board.obstacle(step.item, agent, step.giver)
        if obstacle is Obstacle.GROUP_FULL:
            group = board.rules_of(step.item).group or ""
            self._pass_on(agent, board.group_bundles.get(group, {}).get(agent, ()), step)
        elif obstacle in _ABLE_GIVEN_ROOM:
            self._seen.add(agent)
            if agent in board.free:
                self._leave_with(agent, step)
            self._pass_on(agent, board.bundles[agent], step)

    def _leave_with(self, agent: int, step: _Step) -> None:
        """The agent has room to keep the item. Its zone, or a minimum, may need one more move."""
        board, lifter, released = self._board, self._lifter, self._released
        is_under = _surplus(board, agent) < 0
        if agent in lifter.mates and board.zone_places(agent, released) <= 0:
            mates = (one for one in lifter.mates[agent] if is_under or _surplus(board, one) > 0)
            self._pass_on_from(sorted(mates, key=lifter.scope.pairs.agent_lots.__getitem__), step)
        elif released is None or is_under or _surplus(board, released) > 0:
            self._end(step)
        elif not self._refilling:
            # The released agent needs another item, from one that has more than its minimum.
            self._refilling = True
            self._pass_on_from(lifter.givers(), step)

    def _pass_on_from(self, agents: Sequence[int], step: _Step) -> None:
        for agent in agents:
            if agent not in self._seen:
                self._seen.add(agent)
                self._pass_on(agent, self._board.bundles[agent], step)

    def _pass_on(self, agent: int, held: Sequence[int], before: _Step) -> None:
        board, lifter, released = self._board, self._lifter, self._released
        touched = {step.item for step in before.chain()}
        held = sorted(held, key=lifter.lots.__getitem__)
        if len(held) > _ITEMS_PASSED_ON_MAX:
            start = lifter.work_left % (len(held) - _ITEMS_PASSED_ON_MAX + 1)
            held = held[start : start + _ITEMS_PASSED_ON_MAX]
        for item in held:
            if item in touched or item not in lifter.scores:
                continue
            if lifter.scope.may_move(item, agent):
                gain = 0 if released is None else board.value(item, released)
                last = self._step(item, agent, released, gain - board.value(item, agent), before)
                self._end(last, self._may_close)
                if len(touched) < lifter.moves_left or not lifter.scope.may_displace:
                    self._offer(item, agent, before, 0)

    def _may_close(self, step: _Step) -> bool:
        """Whether the item may go to the released agent, or wait in place of the lifted one."""
        board = self._board
        if step.taker is None:
            is_extra = len(board.holders[step.item] or ()) > len(board.before.get(step.item, ()))
            is_equal = board.rules_of(step.item).priority == board.rules_of(self._item).priority
            return is_equal and (is_extra or self._lifter.scope.may_displace)
        obstacle = board.obstacle(step.item, step.taker, step.giver)
        if obstacle is Obstacle.GROUP_FULL:
            return board.rules_of(step.item).group == board.rules_of(self._item).group
        return obstacle in _ABLE_GIVEN_ROOM and chains.room_of(board, step.taker) >= 0

    def _end(self, last: _Step, is_allowed: Callable[[_Step], bool] | None = None) -> None:
        rise, lifter = self._rise(last.lowest), self._lifter
        if (
            rise > 0
            and self._is_better(last.loss, rise)
            and (is_allowed is None or is_allowed(last))
            and lifter.moves_of(last) <= lifter.moves_left
        ):
            self.found.append(last)

    def _is_better(self, loss: int, rise: int) -> bool:
        if self.found:
            best = self.found[-1]
            if loss * self._rise(best.lowest) >= best.loss * rise:
                return False
        return self._allowance is None or loss <= max(self._allowance, self._is_poor * rise)

    def _rise(self, score: int) -> int:
        return (score if self._enough is None else min(score, self._enough)) - self._score


def _surplus(board: Board, agent: int) -> int:
    """How many items the agent has beyond its minimum."""
    return len(board.bundles[agent]) - board.agent_rules[agent].minimum


def moves_from(board: Board, home: Mapping[int, Sequence[int]]) -> int:
    """How many of these holders have lost their copy, to another agent or to the queue."""
    holders = board.holders
    return sum(agent not in (holders[item] or ()) for item in home for agent in home[item])
