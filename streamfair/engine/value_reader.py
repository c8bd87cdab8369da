"""What an event says that its item is worth, in the units and the seats of one pool."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache
from itertools import repeat
from operator import itemgetter
from typing import Any

from streamfair.board import Details, Row, rows
from streamfair.board.rows import DENSE_FROM, NO_DETAILS, UNNAMED, Dense
from streamfair.engine import trait_checks
from streamfair.engine.inventory import Inventory
from streamfair.engine.reading import ItemEvent
from streamfair.engine.terms import Terms
from streamfair.events.parsing import Imprecise, identifiers, parse_exactly, written_number
from streamfair.events.rejections import Code, Rejected
from streamfair.events.scale import Scale

Worth = tuple[Row, int, Details]
"""A row, its default value, and the rest."""

_MINUS, _BACKSLASH = b"-\\"
_LONG_ROW = 64
_LOOK_UPS_MAX = 4
_of_size = lru_cache(4096)(Details)


class ValueReader:
    """Reads the values of events. It must be made anew whenever agents join or leave."""

    def __init__(self, terms: Terms, scale: Scale, inventory: Inventory) -> None:
        self._terms, self._scale, self._inventory = terms, scale, inventory
        self._board = board = inventory.board
        self._additive, self._sized = terms.additive, terms.traits.takes_sizes
        self._chores = board.rules.chores or terms.traits.values == "mixed"
        self._narrow = terms.traits.values in ("identical", "restricted")
        self._default_of_one = terms.waits_without_agents
        self._in_seat_order: Callable[[Any], Sequence[Any]] = itemgetter(*board.agents or [None])
        no_vacancies = len(board.seats) == len(board.agents) > 1
        self._full_width = len(board.agents) if no_vacancies and terms.traits.takes_values else -1

    def worth(self, event: ItemEvent) -> Worth:
        """Raises `Rejected` for values that the pool does not take."""
        values = event.values
        if values is None or event.value is not None or event.wanted_by is not None:
            worth = self._other_forms(event)
        else:
            row = self._row(values, event)
            worth = row, 0, NO_DETAILS if self._additive else Details(tags=self._tags(event))
        # A negative number has a minus in the event, unless that is escaped inside a string.
        signed = _MINUS in event.source or _BACKSLASH in event.source
        if signed and rows.has_negative(worth[0]):
            self.check_chore()
        if self._narrow and self._board.seats:
            spread = rows.spread(worth[0], worth[1], len(self._board.agents))
            present = [spread[seat] for seat in self._board.seats.values()]
            trait_checks.check_values(self._terms.allocator, self._terms.traits, present)
        return worth

    def check_takes_values(self) -> None:
        if not self._terms.traits.takes_values:
            raise Rejected(
                Code.UNSUPPORTED,
                f"{self._terms.allocator} takes one size for an item, as its 'value', and no "
                "'values'; a pool opened with steady takes this",
            )

    def check_chore(self) -> None:
        if not self._chores:
            raise trait_checks.negative(self._terms.allocator, self._terms.traits, self._sized)

    def by_name(self, event: ItemEvent) -> tuple[Mapping[str, int], int, Details]:
        """Like `worth`, but with agents that have left, as the test for a repeat needs."""
        if event.values is not None:
            self._check_form(event)
            self._inventory.check_named(event.values)
            named = dict(zip(event.values, self._units(event.values, event), strict=True))
            return named, 0, self._details(event, self._value(event))
        _, default, details = self._other_forms(event)
        wanted_by = () if self._sized else event.wanted_by or ()
        return dict.fromkeys(wanted_by, self._value(event) or 0), default, details

    def revised(self, event: ItemEvent, item: int, merge: bool) -> Worth:
        """The worth of an item after an update. A size and the row change independently."""
        board = self._board
        row, default = board.rows[item], board.default_values[item]
        details = board.details.get(item, NO_DETAILS)
        if event.values is None and event.value is None:
            if event.wanted_by is not None and not self._sized:
                raise Rejected(Code.INVALID_EVENT, "'wanted_by' needs the 'value' beside it")
            return row, default, details
        new_row, new_default, new_details = self.worth(event)
        if merge:
            row = row.copy() if isinstance(row, dict) else row[:]
            for seat in map(board.seats.get, event.values or ()):
                if seat is not None:
                    row = rows.with_value(row, seat, rows.value_in(new_row, 0, seat))
            return row, default, details
        if not self._sized:
            return new_row, new_default, new_details
        size = details.size if event.value is None else new_details.size
        return row if event.values is None else new_row, 0, replace(details, size=size)

    def _other_forms(self, event: ItemEvent) -> Worth:
        self._check_form(event)
        value = self._value(event)
        if value is not None and value < 0:
            self.check_chore()
        details = self._details(event, value)
        if event.wanted_by is not None:
            self._inventory.check_named(event.wanted_by)
        if self._sized:
            return UNNAMED if event.values is None else self._row(event.values, event), 0, details
        if value is None:
            raise Rejected(Code.INVALID_EVENT, "an item needs 'values' or a 'value'")
        if event.wanted_by is None:
            return UNNAMED, value, details
        seats = self._board.seats
        return {seats[agent]: value for agent in event.wanted_by if agent in seats}, 0, details

    def _check_form(self, event: ItemEvent) -> None:
        mixed = event.value is not None or event.wanted_by is not None
        if event.values is not None and mixed and not self._sized:
            raise Rejected(
                Code.INVALID_EVENT, "give 'values' alone, or 'value' with or without 'wanted_by'"
            )

    def _value(self, event: ItemEvent) -> int | None:
        if event.value is not None:
            try:
                return self._scale.units(event.value)
            except Imprecise:
                return self._scale.units(parse_exactly(event.source)["value"])
        if self._sized or event.values is not None:
            return None
        if event.tags is not None and not self._additive:
            return 0
        return self._scale.one if self._default_of_one or event.rules is not None else None

    def _details(self, event: ItemEvent, value: int | None) -> Details:
        if self._sized:
            return NO_DETAILS if value is None or value == self._scale.one else _of_size(value)
        if not self._additive:
            return Details(tags=self._tags(event))
        if value == 0 and event.wanted_by:
            return Details(wanted_by=frozenset(event.wanted_by))
        return NO_DETAILS

    @staticmethod
    def _tags(event: ItemEvent) -> tuple[str, ...]:
        if event.tags is None:
            return ()
        try:
            return tuple(sorted(set(identifiers(event.tags, "tags"))))
        except Imprecise:
            return tuple(sorted(set(identifiers(parse_exactly(event.source)["tags"], "tags"))))

    def _row(self, values: dict[str, Any], event: ItemEvent) -> Row:
        agents = self._board.agents
        if len(values) == self._full_width:
            try:
                numbers = self._in_seat_order(values)
            except KeyError:  # it names an agent that is not in the pool
                pass
            else:
                short = self._full_width < _LONG_ROW
                return (short and self._scale.row(numbers)) or self._rounded(numbers, agents, event)
        self.check_takes_values()
        seats = self._board.seats
        if not values.keys() <= seats.keys():
            self._inventory.check_named(values)
            self._units(values, event)  # the values of agents that have left must be numbers too
            values = {agent: value for agent, value in values.items() if agent in seats}
        if values and len(values) * DENSE_FROM >= len(agents):
            return self._rounded(list(map(values.get, agents, repeat(0))), agents, event)  # type: ignore[arg-type]
        return dict(zip(map(seats.__getitem__, values), self._units(values, event), strict=True))

    def _units(self, values: Mapping[str, Any], event: ItemEvent) -> Dense:
        return self._rounded(list(values.values()), list(values), event)

    def _rounded(self, numbers: Sequence[Any], names: Sequence[Any], event: ItemEvent) -> Dense:
        scale = self._scale
        if len(numbers) >= _LONG_ROW and (found := scale.long_row(numbers)):
            long_row, doubtful = found
            return (
                self._with_exact_digits(long_row, doubtful, names, event) if doubtful else long_row
            )
        if row := scale.row(numbers):
            return row
        units, doubtful = [], []
        for at, number in enumerate(numbers):
            try:
                units.append(scale.units(number))
            except Imprecise:
                units.append(0)
                doubtful.append(at)
        return rows.packed(list(self._with_exact_digits(units, doubtful, names, event)))

    def _with_exact_digits(
        self, row: Dense, doubtful: list[int], names: Sequence[Any], event: ItemEvent
    ) -> Dense:
        """Round the doubtful values from their digits. If they are many, parse the event again."""
        written: list[Decimal | None] = [None]
        if len(doubtful) <= _LOOK_UPS_MAX:
            written = [written_number(event.source, names[at]) for at in doubtful]
        if None in written:
            exact = parse_exactly(event.source)["values"]
            written = [exact[names[at]] for at in doubtful]
        for at, number in zip(doubtful, written, strict=True):
            row[at] = self._scale.units(number)
        return row
