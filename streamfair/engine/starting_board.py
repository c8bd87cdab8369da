"""An earlier assignment laid on a board, so that the board can say which pairs break a limit.

No allocator has a turn here, and the items have no values but their sizes.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from streamfair.board import Board, Details, Obstacle, PoolRules
from streamfair.board.rows import UNNAMED
from streamfair.engine.terms import Terms
from streamfair.events import rules
from streamfair.events.changes import to_json
from streamfair.events.parsing import Event, parse_exactly
from streamfair.events.rejections import Rejected
from streamfair.events.scale import WEIGHT_SCALE, Scale


class StartingBoard:
    """Agents go by their names, and items by the numbers that `add` returns."""

    def __init__(self, opening: Event, agents: Mapping[str, Event]) -> None:
        """`agents` are those that the pool has now, with their own rules. Raises `Rejected`."""
        terms = Terms.read(parse_exactly(to_json(opening)))
        self._scale, self._sized = Scale(terms.precision), terms.traits.takes_sizes
        self._board = board = Board(terms.rules or PoolRules(), self._scale.one)
        founders = dict(terms.agent_rules)
        for agent, listed in parse_exactly(to_json(agents)).items():
            own = founders.get(agent, terms.newcomer)
            with suppress(Rejected):  # the engine will reject the event that said so
                own = replace(terms.newcomer, **rules.of_agent(listed).values)
            board.seat(agent, WEIGHT_SCALE.one, own)
        board.reindex()

    def add(self, event: Event, holders: Sequence[str]) -> int:
        """Give an item to these holders, whatever the limits say. Raises `Rejected`."""
        board = self._board
        exact = parse_exactly(to_json({key: event.get(key) for key in ("rules", "value")}))
        has_size = self._sized and exact["value"] is not None
        details = Details(self._scale.units(exact["value"]) if has_size else None)
        item = board.append(UNNAMED, 0, details, rules.of_arrival(exact["rules"] or {}).of_new_item)
        for agent in holders:
            board.give(item, board.seats[agent])
        return item

    def release(self, item: int, agent: str) -> None:
        self._board.take(item, self._board.seats[agent])

    def broken_limit(self, item: int, holder: str) -> Obstacle | None:
        """What would have kept the holder from being given this copy."""
        seat = self._board.seats[holder]
        return self._board.obstacle(item, seat, seat)

    def is_paused(self, agent: str) -> bool:
        return self._board.agent_rules[self._board.seats[agent]].paused

    def is_overloaded(self, agent: str) -> bool:
        return self._board.room(self._board.seats[agent]) < 0

    def load_and_capacity(self, agent: str) -> tuple[int, int | None]:
        seat = self._board.seats[agent]
        return len(self._board.bundles[seat]), self._board.agent_rules[seat].capacity

    def size(self, item: int) -> int:
        return self._board.size(item)

    def space(self, agent: str) -> float:
        return self._board.space(self._board.seats[agent])
