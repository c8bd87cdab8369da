"""The file of agents: a row for each, with its weight, capacity and skills."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

from streamfair.errors import BadInput
from streamfair.events.rejections import quoted
from streamfair.files import headings, side_files
from streamfair.files.grid import Row
from streamfair.files.names import folded, split
from streamfair.files.numbers import Numbers
from streamfair.files.options import ReadOptions
from streamfair.files.rule_columns import whole
from streamfair.files.sheet import Sheet

_NAMES = (headings.BIDDER, headings.HOLDER, headings.PERSON, re.compile("name|id|agents"))
_COLUMNS = {
    "weight": re.compile("weights?"),
    "capacity": re.compile("(rules )?capacity|quota|max( (items|papers|load|reviews))?"),
    "skills": re.compile("(rules )?skills?"),
    "paused": re.compile("(rules )?paused"),
}
_WEIGHT = re.compile(r"\d+(\.\d+)?([eE][-+]?\d{1,2})?", re.ASCII)
_NO_LIMIT = ("none", "unlimited")
_EXAMPLE = "start it with a header, such as agent,weight,capacity,skills"


@dataclass
class Roster:
    rules: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Of every agent, in the file's order."""
    weights: dict[str, str] = field(default_factory=dict)


def read(path: str, options: ReadOptions, on_note: Callable[[str], None]) -> Roster:
    sheet = side_files.read(path, options.encoding, _is_header, on_note)
    roster = Roster()
    if sheet:
        columns = _columns(sheet)
        sheet.drop_totals(columns["agent"])
        numbers = Numbers(options.decimal, sheet.separator, sheet.remarks)
        lines: dict[str, int] = {}
        for row in numbers.plain(sheet.rows, [columns["weight"]] if "weight" in columns else []):
            line, name = row[0], row[1][columns["agent"]]
            if not name:
                raise sheet.remarks.error(line, "the agent is blank; fill it in on every row")
            if (first := lines.setdefault(folded(name), line)) != line:
                raise sheet.remarks.error(line, f"{quoted(name)} is on line {first} too; keep one")
            _add(roster, row, columns, sheet)
    if not roster.rules:
        raise BadInput(f"{path} lists no agents")
    return roster


def _is_header(cells: list[str]) -> bool:
    """Names alone under their heading, or a heading for the names and one for what is said."""
    filled = [cell for cell in cells if cell]
    named = any(headings.is_a(kind, cell) for kind in _NAMES for cell in filled)
    described = any(headings.is_a(kind, cell) for kind in _COLUMNS.values() for cell in filled)
    return named and (described or not any(headings.is_a(headings.ITEM, c) for c in filled))


def _columns(sheet: Sheet) -> dict[str, int]:
    if not any(sheet.header):
        if len(sheet.header) > 1:
            raise sheet.error(f"the columns of a file of agents need names; {_EXAMPLE}")
        return {"agent": 0}
    columns = {"agent": next(filter(None, map(sheet.headed, _NAMES)))[0]}
    for role, kind in _COLUMNS.items():
        if found := sheet.headed(kind):
            if len(found) > 1:
                raise sheet.error(f"two columns give the {role}; keep one")
            columns[role] = found[0]
    others = [at for at in range(len(sheet.header)) if at not in columns.values()]
    for at in others:
        unused = [role for role in _COLUMNS if role not in columns]
        for role in get_close_matches(headings.plain(sheet.header[at]), unused, 1, 0.8):
            raise sheet.error(f"is {quoted(sheet.header[at])} meant to be {role!r}? Rename it")
    sheet.leave_out(others, "as not agent, weight, capacity, skills or paused")
    return columns


def _add(roster: Roster, row: Row, columns: dict[str, int], sheet: Sheet) -> None:
    line, cells = row
    given = {role: cells[at] for role, at in columns.items() if cells[at]}
    rules = roster.rules[given["agent"]] = {}
    if weight := given.get("weight"):
        if not _WEIGHT.fullmatch(weight) or not Decimal(weight):
            cause = f"a weight is a number above 0, not {quoted(weight)}"
            raise sheet.remarks.error(line, f"{cause}; to give someone nothing, use capacity 0")
        roster.weights[given["agent"]] = str(weight)
    if capacity := given.get("capacity"):
        rules["capacity"] = most = whole(capacity)
        if folded(capacity) not in _NO_LIMIT and (most is None or most < 0):
            cause = f"a capacity is a whole number from 0 up, or none; not {quoted(capacity)}"
            raise sheet.remarks.error(line, cause)
    if skills := split(given.get("skills", "")):
        rules["skills"] = skills
    if headings.is_ticked(given.get("paused", "")):
        rules["paused"] = True
