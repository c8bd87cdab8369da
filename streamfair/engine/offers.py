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
from streamfair.engine import fit
from streamfair.engine.inventory import Inventory
from streamfair.engine.terms import Terms
from streamfair.engine.typed import Offer, Scored
from streamfair.events.parsing import Imprecise, identifiers, parse_exactly, written_number
from streamfair.events.rejections import Code, Rejected
from streamfair.events.scale import Scale

Worth = tuple[Row, int, Details]
"""A row, its default value, and the rest."""

_MINUS = ord("-")
_LONG_ROW = 64
_LOOK_UPS_MAX = 4
_of_size = lru_cache(4096)(Details)


class Pricer:
    """Holds only while the pool's agents stay as they are."""

    def __init__(self, terms: Terms, scale: Scale, inventory: Inventory) -> None:
        self._terms, self._scale, self._inventory = terms, scale, inventory
        self._board = board = inventory.board
        self._additive, self._sized = terms.additive, terms.keeps_accounts
        self._chores = board.rules.chores or terms.traits.values == "mixed"
        self._narrow = terms.traits.values in ("identical", "restricted")
        self._everyone: Callable[[Any], Sequence[Any]] = itemgetter(*board.agents or [None])
        usual = len(board.seats) == len(board.agents) > 1 and self._additive and not self._narrow
        self._usual_width = len(board.agents) if usual else -1
        self._short_row = scale.row if len(board.agents) < _LONG_ROW else lambda numbers: None

    def usual_row(self, event: Scored) -> "Row | None":
        """The short way, for a number of 0 or more from every agent. Else None."""
        if len(event.values) != self._usual_width:
            return None
        try:
            numbers = self._everyone(event.values)
        except KeyError:
            return None
        row: Dense | None = self._short_row(numbers)
        if row and _MINUS not in event.source:  # these are bare numbers, so no sign is escaped
            return row
        row = row or self._rounded(numbers, self._board.agents, event)
        return None if rows.has_negative(row) else row

    def worth(self, offer: Offer) -> Worth:
        """Raises `Rejected` for an offer that the pool does not take."""
        if offer.values is None or offer.value is not None or offer.wanted_by is not None:
            worth = self._other_forms(offer)
        else:
            row = self._row(offer.values, offer)
            worth = row, 0, NO_DETAILS if self._additive else Details(tags=self._tags(offer))
        if rows.has_negative(worth[0]):
            self.check_chore()
        if self._narrow and self._board.seats:
            row, default, _ = worth
            values = rows.spread(row, default, len(self._board.agents))
            present = [values[seat] for seat in self._board.seats.values()]
            fit.check_values(self._terms.allocator, self._terms.traits, present)
        return worth

    def check_chore(self) -> None:
        if not self._chores:
            raise fit.negative(self._terms.allocator, self._terms.traits)

    def by_name(self, offer: Offer) -> tuple[Mapping[str, int], int, Details]:
        """Like `worth`, but with agents that have left, as the test for a repeat needs."""
        if offer.values is not None:
            self._check_form(offer)
            self._inventory.check_named(offer.values)
            named = dict(zip(offer.values, self._units(offer.values, offer), strict=True))
            return named, 0, self._details(offer, self._value(offer))
        _, default, details = self._other_forms(offer)
        wanted_by = () if self._sized else offer.wanted_by or ()
        return dict.fromkeys(wanted_by, self._value(offer) or 0), default, details

    def revised(self, offer: Offer, item: int, merge: bool) -> Worth:
        """The worth of an item after an update. On `rota`, sizes and preferences change apart."""
        board = self._board
        row, default = board.rows[item], board.default_values[item]
        details = board.details.get(item, NO_DETAILS)
        if offer.values is None and offer.value is None:
            if offer.wanted_by is not None and not self._sized:
                raise Rejected(Code.INVALID_EVENT, "'wanted_by' needs the 'value' beside it")
            return row, default, details
        new_row, new_default, new_details = self.worth(offer)
        if merge:
            row = row.copy() if isinstance(row, dict) else row[:]
            for seat in map(board.seats.get, offer.values or ()):
                if seat is not None:
                    row = rows.with_value(row, seat, rows.value_in(new_row, 0, seat))
            return row, default, details
        if not self._sized:
            return new_row, new_default, new_details
        size = details.size if offer.value is None else new_details.size
        return row if offer.values is None else new_row, 0, replace(details, size=size)

    def _other_forms(self, offer: Offer) -> Worth:
        self._check_form(offer)
        value = self._value(offer)
        if value is not None and value < 0:
            self.check_chore()
        details = self._details(offer, value)
        if offer.wanted_by is not None:
            self._inventory.check_named(offer.wanted_by)
        if self._sized:
            return UNNAMED if offer.values is None else self._row(offer.values, offer), 0, details
        if value is None:
            raise Rejected(Code.INVALID_EVENT, "an item needs 'values' or a 'value'")
        if offer.wanted_by is None:
            return UNNAMED, value, details
        seats = self._board.seats
        return {seats[agent]: value for agent in offer.wanted_by if agent in seats}, 0, details

    def _check_form(self, offer: Offer) -> None:
        mixed = offer.value is not None or offer.wanted_by is not None
        if offer.values is not None and mixed and not self._sized:
            raise Rejected(
                Code.INVALID_EVENT, "give 'values' alone, or 'value' with or without 'wanted_by'"
            )

    def _value(self, offer: Offer) -> int | None:
        if offer.value is not None:
            try:
                return self._scale.units(offer.value)
            except Imprecise:
                return self._scale.units(parse_exactly(offer.source)["value"])
        if self._sized or offer.values is not None:
            return None
        if offer.tags is not None and not self._additive:
            return 0
        return self._scale.one if self._terms.rules or offer.rules is not None else None

    def _details(self, offer: Offer, value: int | None) -> Details:
        if self._sized:
            return NO_DETAILS if value is None or value == self._scale.one else _of_size(value)
        if not self._additive:
            return Details(tags=self._tags(offer))
        if value == 0 and offer.wanted_by:
            return Details(wanted_by=frozenset(offer.wanted_by))
        return NO_DETAILS

    @staticmethod
    def _tags(offer: Offer) -> tuple[str, ...]:
        if offer.tags is None:
            return ()
        try:
            return tuple(sorted(set(identifiers(offer.tags, "tags"))))
        except Imprecise:
            return tuple(sorted(set(identifiers(parse_exactly(offer.source)["tags"], "tags"))))

    def _row(self, values: dict[str, Any], offer: Offer) -> Row:
        agents, seats = self._board.agents, self._board.seats
        if not values.keys() <= seats.keys():
            self._inventory.check_named(values)
            self._units(values, offer)  # the values of agents that have left must be numbers too
            values = {agent: value for agent, value in values.items() if agent in seats}
        if values and len(values) * DENSE_FROM >= len(agents):
            return self._rounded(list(map(values.get, agents, repeat(0))), agents, offer)  # type: ignore[arg-type]
        return dict(zip(map(seats.__getitem__, values), self._units(values, offer), strict=True))

    def _units(self, values: Mapping[str, Any], offer: Offer) -> Dense:
        return self._rounded(list(values.values()), list(values), offer)

    def _rounded(
        self, numbers: Sequence[Any], names: Sequence[Any], offer: Offer | Scored
    ) -> Dense:
        scale = self._scale
        if len(numbers) >= _LONG_ROW and (found := scale.long_row(numbers)):
            long_row, doubtful = found
            return self._mended(long_row, doubtful, names, offer) if doubtful else long_row
        if row := scale.row(numbers):
            return row
        units, doubtful = [], []
        for at, number in enumerate(numbers):
            try:
                units.append(scale.units(number))
            except Imprecise:
                units.append(0)
                doubtful.append(at)
        return rows.packed(list(self._mended(units, doubtful, names, offer)))

    def _mended(
        self, row: Dense, doubtful: list[int], names: Sequence[Any], offer: Offer | Scored
    ) -> Dense:
        """Round these few from their digits. The event is parsed again only if they are many."""
        written: list[Decimal | None] = [None]
        if len(doubtful) <= _LOOK_UPS_MAX:
            written = [written_number(offer.source, names[at]) for at in doubtful]
        if None in written:
            exact = parse_exactly(offer.source)["values"]
            written = [exact[names[at]] for at in doubtful]
        for at, number in zip(doubtful, written, strict=True):
            row[at] = self._scale.units(number)
        return row
