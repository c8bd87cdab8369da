"""An item's rules, from its row."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from streamfair.files import headings, names
from streamfair.files.scores import Scores
from streamfair.files.sheet import Sheet

_WHOLE = re.compile(r"([-+]?\d{1,18})(?:[.,]0{1,2})?", re.ASCII)
_PINS = {"true": True, "yes": True, "false": False, "no": False}


def whole(cell: str) -> int | None:
    match = _WHOLE.fullmatch(cell)
    return int(match[1]) if match else None


def rules_of(cells: Sequence[str], columns: Mapping[str, int], scores: Scores) -> dict[str, Any]:
    """A blank cell sets no rule. One that makes no sense goes on for the engine to reject."""
    rules: dict[str, Any] = {}
    for rule, at in columns.items():
        if not (cell := cells[at]):
            continue
        if rule in ("copies", "priority"):
            number = whole(cell)
            number = whole(scores.translated(cell)) if number is None else number
            rules[rule] = cell if number is None else number
        elif rule == "pinned" and cell.lower() in _PINS:
            rules[rule] = _PINS[cell.lower()]
        else:
            rules[rule] = names.split(cell)
    return rules


def joined(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    """Rules that allow an agent only if both do."""
    rules = {**first, **second}
    if "except" in first and "except" in second:
        rules["except"] = list(dict.fromkeys([*first["except"], *second["except"]]))
    if "only" in first and "only" in second:
        rules["only"] = [agent for agent in first["only"] if agent in second["only"]]
    return rules


def note_unread(sheet: Sheet, columns: Sequence[int]) -> None:
    """A column called `priority` may be anyone's, so it is a rule only when that is said."""
    for at in columns:
        if (rule := headings.plain(sheet.header[at])) in headings.RULES:
            advice = f"pass --columns {rule}, or call it rules.{rule}"
            sheet.remarks.note(sheet.line, f"to read {sheet.header[at]!r} as a rule, {advice}")
