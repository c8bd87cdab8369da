"""How a pool ends: what the bundles are worth to their holders, and how much they are envied."""

from collections import Counter
from collections.abc import Iterable
from fractions import Fraction
from math import floor

from streamfair.board import Board, rows
from streamfair.engine import Pool
from streamfair.fairness import Share, envy_with_rules


def value_and_envy(pool: Pool) -> tuple[Fraction, Fraction]:
    """The total value, and the worst envy under the rules with no item dropped."""
    value, envy = _Additive(pool.board).measure() if pool.terms.additive else _tallied(pool)
    return Fraction(value, pool.scale.one), Fraction(envy, pool.scale.one)


class _Additive:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._shares = [
            Share(bundle, weight, rules.capacity, rules.paused)
            for bundle, weight, rules in zip(
                board.bundles, board.weights, board.agent_rules, strict=True
            )
        ]

    def measure(self) -> tuple[int, int]:
        """Rules only lessen envy, so they are applied only where a pair could be the worst."""
        board, weights, worst = self._board, self._board.weights, 0
        own = [
            sum(self._value(item, agent) for item in bundle)
            for agent, bundle in enumerate(board.bundles)
        ]
        in_debt = {agent: 0 for agent, worth in enumerate(own) if worth < 0}
        for other in board.active():
            for agent, goods in (in_debt | self._goods_of(other)).items():
                if agent != other and goods * weights[agent] // weights[other] - own[agent] > worst:
                    envy = envy_with_rules(
                        self._shares, self._value, board.may_hold, agent, other, dropping=False
                    )
                    worst = max(worst, floor(envy))
        return sum(own), worst

    def _goods_of(self, holder: int) -> Counter[int]:
        goods = Counter[int]()
        for item in self._board.bundles[holder]:
            for agent, value in self._opinions(item):
                if value > 0:
                    goods[agent] += value
        return goods

    def _opinions(self, item: int) -> Iterable[tuple[int, int]]:
        board = self._board
        if board.default_values[item] or self._sized(item):
            return ((agent, self._value(item, agent)) for agent in range(len(board.agents)))
        return rows.named(board.rows[item])

    def _value(self, item: int, agent: int) -> int:
        return self._board.size(item) if self._sized(item) else self._board.value(item, agent)

    def _sized(self, item: int) -> bool:
        """On `rota` an item without preferences is worth its size, as it would be elsewhere."""
        return self._board.books is not None and not self._board.rows[item]


def _tallied(pool: Pool) -> tuple[int, int]:
    """Under a valuation there are no rules."""
    board, total, worst = pool.board, 0, 0
    agents = board.active()
    for agent in agents:
        worths = {}
        for other in agents:
            tally = pool.valuation.tally()
            for item in board.bundles[other]:
                tally.add(board.value(item, agent), board.details.get(item, rows.NO_DETAILS).tags)
            worths[other] = tally.worth * board.weights[agent] // board.weights[other]
        total, worst = total + worths[agent], max(worst, max(worths.values()) - worths[agent])
    return total, worst
