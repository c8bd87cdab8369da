"""What the cells of an item's row mean: its values, and its rules."""

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from typing import Any

import orjson

from streamfair.errors import BadInput
from streamfair.events.rejections import quoted
from streamfair.events.rules import ItemRules
from streamfair.files import rule_text
from streamfair.files.names import folded
from streamfair.files.numbers import has_unit, readings, whole
from streamfair.files.options import ReadOptions, Remarks
from streamfair.files.tables import headings
from streamfair.files.tables.sheet import Sheet
from streamfair.words import listed

BARRED = "\0"
"""In place of a value: the agent may not hold the item. No cell can hold this character."""

_UNSIGNED = r"(?:0|[1-9]\d{0,17}+)(?:\.\d{1,100}+)?+|\d(?:\.\d{1,100}+)?+[eE](?:-\d{1,2}|\+?0?\d)"
_BARE = re.compile(f"-?(?:{_UNSIGNED})", re.ASCII)
"""What may stand in an event as a number, without quotes."""
_UNSIGNED_ROW = re.compile(f"(?:(?:{_UNSIGNED})\0)*+(?:{_UNSIGNED})", re.ASCII)
"""Cells that are all such numbers, as most rows' are. One match is quicker than one for each."""
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?", re.ASCII)
_NEGATIVE = re.compile(r"-[0.]*[1-9]")
_CHOICES = (
    "Say what that means with --negative: zero (it is worth 0), except (the agent may not hold "
    "the item) or chore (a burden, which ranks below 0)"
)


class Scores:
    """Takes cells as `Numbers` leaves them. What it cannot read goes on for the engine to judge."""

    def __init__(self, options: ReadOptions, remarks: Remarks) -> None:
        self._options, self._remarks = options, remarks
        self._words = {_key(word): _meaning(word, to) for word, to in options.words.items()}
        self._blank = self._words.get("blank")
        self._as_written = not (self._words or options.chores)
        self._takes_negatives = rule_text.takes_negatives(options.allocator)
        self._told: set[str] = set()

    def is_value(self, cell: str) -> bool:
        return bool(cell) and (bool(readings(cell)) or folded(cell) in self._words)

    def translated(self, cell: str) -> str:
        return self._words.get(_key(cell), cell) if self._words else cell

    def shared(self, line: int, cell: str) -> Any:
        """The value for all agents. It cannot bar them all."""
        value = self._read(line, cell or "blank") if cell or self._blank else ""
        return _number(cell if value == BARRED else value)

    def of_agents(
        self, line: int, named: tuple[str, ...], written: tuple[str, ...], agents: Sequence[str]
    ) -> tuple[object, dict[str, list[str]]]:
        """An item's `values` and rules, from the cells that are written for some of the agents."""
        if self._as_written and _UNSIGNED_ROW.fullmatch("\0".join(written)):
            return orjson.Fragment(_object_of(named) % written), {}
        cells = {agent: cell for agent, cell in zip(named, written, strict=True) if cell}
        values, barred, as_written = {}, [], self._as_written
        for agent, cell in cells.items():
            if as_written and cell[0] != "-" and _BARE.fullmatch(cell):
                values[agent] = orjson.Fragment(str(cell))
            elif (value := self._read(line, cell, agent)) == BARRED:
                barred.append(agent)
            else:
                values[agent] = _number(value)
        if self._blank == BARRED:
            return values, {"only": list(values)}
        if self._blank:
            blank = _number(self._read(line, "blank"))
            values.update((agent, blank) for agent in agents if agent not in cells)
        return values, {"except": barred} if barred else {}

    def check_some_are_values(self, line: int, cells: Iterable[str]) -> None:
        words = list(dict.fromkeys(filter(None, cells)))
        if len(words) > 1 and not any(self.is_value(w) or has_unit(w) for w in words):
            raise self._remarks.error(
                line,
                f"the values are words: {listed(list(map(quoted, words)))}. Say what each means, "
                "as in --words yes=3,maybe=2,no=0,conflict=except",
            )

    def _read(self, line: int, cell: str, agent: str | None = None) -> str:
        value = self.translated(cell)
        if value == BARRED:
            return value
        if not _PLAIN.fullmatch(value):
            if value.isalpha():
                advice = f"give it one with --words, as in {cell}=1 or {cell}=except"
                self._tell(line, folded(cell), f"{quoted(cell)} has no value; {advice}")
            return value
        if self._options.chores:
            return value[1:] if value[0] == "-" else f"-{value}"
        return self._negative(line, value, agent) if _NEGATIVE.match(value) else value

    def _negative(self, line: int, value: str, agent: str | None) -> str:
        choice = self._options.negative
        if choice in ("zero", "except"):
            return "0" if choice == "zero" else BARRED
        if choice != "chore" and "-" not in self._told and not self._takes_negatives:
            whom = "" if agent is None else f" to {quoted(agent)}"
            text = f"this item is worth {value}{whom}. {_CHOICES}"
            if choice == "stop":
                raise self._remarks.error(line, text)
            self._tell(line, "-", text)
        return value

    def _tell(self, line: int, about: str, text: str) -> None:
        if about not in self._told:
            self._told.add(about)
            self._remarks.note(line, text)


@lru_cache(1)
def _object_of(names: tuple[str, ...]) -> str:
    """JSON with a `%s` for each name's value."""
    keys = (orjson.dumps(str(name)).decode().replace("%", "%%") for name in names)
    return "{" + ",".join(f"{key}:%s" for key in keys) + "}"


def _key(word: str) -> str | Decimal:
    """Numbers can be words too, and then 0 is 0.0."""
    try:
        return Decimal(word) if _PLAIN.fullmatch(word) else folded(word)
    except InvalidOperation:
        return word


def _meaning(word: str, meaning: str) -> str:
    if folded(meaning) == "except":
        return BARRED
    if (number := readings(meaning).get(".")) is None:
        raise BadInput(f"--words takes a number or except for {quoted(word)}, not {meaning!r}")
    return number


def _number(cell: str) -> Any:
    """A JSON number with the cell's own digits. Anything else is text for the engine to judge."""
    return orjson.Fragment(str(cell)) if _BARE.fullmatch(cell) else cell or None


def rules_of(cells: Sequence[str], columns: Mapping[str, int], scores: Scores) -> dict[str, Any]:
    """A blank cell sets no rule. One that makes no sense goes on for the engine to reject."""
    rules: dict[str, Any] = {}
    for key, at in columns.items():
        if cell := cells[at]:
            if rule_text.is_numeric(ItemRules, key):
                number = whole(cell)
                number = whole(scores.translated(cell)) if number is None else number
                rules[key] = cell if number is None else number
            else:
                rules[key] = rule_text.value_of(ItemRules, key, cell)
    return rules


def joined_rules(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Rules that allow an agent only if both do."""
    rules = {**first, **second}
    if "except" in first and "except" in second:
        rules["except"] = list(dict.fromkeys([*first["except"], *second["except"]]))
    if "only" in first and "only" in second:
        rules["only"] = [agent for agent in first["only"] if agent in second["only"]]
    return rules


def note_unread_rules(sheet: Sheet, columns: Sequence[int]) -> None:
    """A column called `priority` may be anyone's, so it is a rule only when that is said."""
    for at in columns:
        if (rule := headings.plain(sheet.header[at])) in headings.RULES:
            advice = f"pass --columns {rule}, or call it rules.{rule}"
            sheet.remarks.note(sheet.line, f"to read {sheet.header[at]!r} as a rule, {advice}")
