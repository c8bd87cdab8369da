"""`--agents-file`: who takes part, with their weights and rules."""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from difflib import get_close_matches
from typing import Any

from streamfair.errors import BadInput
from streamfair.events.rejections import Rejected, quoted
from streamfair.events.rules import AgentRules, declared
from streamfair.events.schedules import check_zone
from streamfair.files import rule_text
from streamfair.files.grid import Row
from streamfair.files.names import Names, folded
from streamfair.files.numbers import Numbers, whole
from streamfair.files.options import ReadOptions
from streamfair.files.side_files import supervisors
from streamfair.files.side_files.small_table import read_sheet
from streamfair.files.tables import headings
from streamfair.files.tables.sheet import Sheet, shown

_CHOSEN = re.compile("(project|topic|course|seminar|workshop)( ?(id|number|no|name))?")
"""The agents of ranked choices."""
_AGENT_NAMES = (
    headings.BIDDER,
    headings.HOLDER,
    headings.PERSON,
    re.compile("name|id|agents|brokers?( id)?"),
    _CHOSEN,
)
_OTHER_HEADINGS = {
    "weight": "weights",
    "capacity": "quota|places|seats|max( (items|papers|students|load|reviews))?",
    "skills": "skill",
    "zone": "rack",
    "minimum": "min( (items|papers|students|load|reviews))?",
}
_AGENT_SETTINGS = {
    key: re.compile(f"(rules )?({headings.plain(key)}|{_OTHER_HEADINGS.get(key, key)})")
    for key in ("weight", *declared(AgentRules), "replaces")
}
LATER_RULES = [key for key, rule in declared(AgentRules).items() if rule.format > 2] + ["replaces"]
"""An older file may have such a column for its own ends, so a doubtful one must not stop it."""
_WEIGHT = re.compile(r"\d+(\.\d+)?([eE][-+]?\d{1,2})?", re.ASCII)
_EXAMPLE = "start it with a header, such as agent,weight,capacity,skills"


@dataclass
class AgentsFile:
    rules: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Of every agent, in the file's order."""
    weights: dict[str, str] = field(default_factory=dict)
    faults: dict[str, BadInput] = field(default_factory=dict)
    """By rule, its first invalid cell, which matters only to a pool that takes the rule."""
    replaces: dict[str, str] = field(default_factory=dict)
    """For each new node that has one, the node whose replicas it takes, as typed."""
    is_roster: bool = True
    """Whether it says who takes part. If not, it only describes some of those who do."""
    zone_capacities: dict[str, int | None] = field(default_factory=dict)
    has_supervisors: bool = False
    """Whether the zones are supervisors, who matter only to a pool that takes `zone_capacity`."""


def read_agents(path: str, options: ReadOptions, on_note: Callable[[str], None]) -> AgentsFile:
    def is_header(cells: list[str]) -> bool:
        return _is_agents_header(cells) or supervisors.is_header(cells)

    sheet, agents = read_sheet(path, options.encoding, is_header, on_note), AgentsFile()
    if sheet:
        if by_supervisor := any(sheet.header) and not _is_agents_header(sheet.header):
            sheet = supervisors.by_project(sheet)
        columns = _agents_file_columns(sheet, options)
        _leave_out_own_columns(columns, sheet)
        agents.is_roster = not by_supervisor and (any(sheet.header) or len(columns) == 1)
        named = sheet.headed(supervisors.SUPERVISOR)
        agents.has_supervisors = by_supervisor or columns.get("zone") in named
        if (
            named
            and "zone_capacity" in columns
            and "zone" in columns
            and not agents.has_supervisors
        ):
            cause = "an agent has one zone, but there are columns for zones and for supervisors"
            agents.faults["zone_capacity"] = sheet.error(f"{cause}; keep the one that has the caps")
        _add_agents(agents, columns, sheet, options)
    if not agents.rules:
        raise BadInput(f"{path} lists no agents")
    return agents


def _add_agents(
    agents: AgentsFile, columns: dict[str, int], sheet: Sheet, options: ReadOptions
) -> None:
    sheet.drop_totals(columns["agent"])
    counts = [at for role, at in columns.items() if _is_numeric(role)]
    sheet.use([at for at in columns.values() if at not in counts], counts=counts)
    numbers = Numbers(options, sheet.separator, sheet.remarks)
    lines: dict[str, int] = {}
    zones, limit = Names(), columns.get("zone_capacity")
    for row in numbers.plain(sheet.rows, [columns["weight"]] if "weight" in columns else []):
        (line, cells), name = row, row[1][columns["agent"]]
        if not name:
            raise sheet.blank(line, "agent")
        if (first := lines.setdefault(folded(name), line)) != line or name in agents.rules:
            raise sheet.remarks.error(line, f"{quoted(name)} is on line {first} too; keep one")
        _add_agent(agents, row, columns, sheet)
        if zone := agents.rules[name].get("zone"):
            zone = agents.rules[name]["zone"] = zones.first_spelling(zone, line, sheet.remarks)
        cell = "" if limit is None else cells[limit]
        if cell and (fault := supervisors.add_capacity(agents.zone_capacities, zone, cell)):
            agents.faults.setdefault("zone_capacity", sheet.remarks.error(line, fault))


def _is_agents_header(cells: list[str]) -> bool:
    """Names alone under their heading, or a heading for the names and one for what is said."""
    filled = [cell for cell in cells if cell]
    named = any(headings.is_a(kind, cell) for kind in _AGENT_NAMES for cell in filled)
    kinds = [kind for role, kind in _AGENT_SETTINGS.items() if role not in LATER_RULES]
    described = any(headings.is_a(kind, cell) for kind in kinds for cell in filled)
    return named and (described or not any(headings.is_a(headings.ITEM, c) for c in filled))


def _columns_without_header(sheet: Sheet) -> dict[str, int]:
    """Names alone, or each with a quota, as OpenReview's matcher takes them."""
    if len(sheet.header) == 1:
        return {"agent": 0}
    if len(sheet.header) > 2 or any(whole(cells[1]) is None for cells in sheet.peek(1)):
        raise sheet.error(f"the columns of a file of agents need names; {_EXAMPLE}")
    sheet.remarks.note(sheet.line, "there is no header, so each row is read as agent,capacity")
    return {"agent": 0, "capacity": 1}


def _agents_file_columns(sheet: Sheet, options: ReadOptions) -> dict[str, int]:
    if not any(sheet.header):
        return _columns_without_header(sheet)
    names = [at for kind in _AGENT_NAMES for at in sheet.headed(kind)]
    columns = {"agent": sheet.visible(names)[0]}
    for role, kind in _AGENT_SETTINGS.items():
        if found := sheet.visible(sheet.headed(kind)):
            if len(found) > 1 and role not in LATER_RULES:
                raise sheet.error(f"two columns give the {role}; keep one")
            columns[role] = min(found, key=lambda at: role not in folded(sheet.header[at]))
    columns |= supervisors.columns(sheet, "zone" in columns, "zone_capacity" in options.pool_rules)
    others = [at for at in range(len(sheet.header)) if at not in columns.values()]
    others = [at for at in others if at not in sheet.hidden.columns]
    for at in others:
        unused = [role for role in _AGENT_SETTINGS if role not in (*columns, *LATER_RULES)]
        for role in get_close_matches(headings.plain(sheet.header[at]), unused, 1, 0.8):
            raise sheet.error(f"is {quoted(sheet.header[at])} meant to be {role!r}? Rename it")
    sheet.leave_out(others, f"as none of agent, {', '.join(_AGENT_SETTINGS)}")
    if "zone" not in columns and (named := sheet.headed(supervisors.SUPERVISOR, others)):
        advice = "add a column 'supervisor capacity', or pass --zone-capacity"
        sheet.remarks.note(sheet.line, f"to limit each {sheet.names(named)[0]} on match, {advice}")
    return columns


def _leave_out_own_columns(columns: dict[str, int], sheet: Sheet) -> None:
    """A file from before format 4 may have a column such as `leads` that means something else.

    Such a column shows itself by having no cell that the rule would take.
    """
    rows = sheet.peek(sys.maxsize)
    for key, rule in declared(AgentRules).items():
        at = columns.get(key)
        if at is None or rule.format < 4 or headings.plain(sheet.header[at]).startswith("rules "):
            continue
        cells = [row[at] if _is_numeric(key) else shown(row[at]) for row in rows if row[at]]
        if cells and all(_rule_in(cell, key)[1] for cell in cells):
            sheet.leave_out([columns.pop(key)], f"as {_rule_in(cells[0], key)[1]}")


def _rule_in(cell: str, key: str) -> tuple[object, str | None]:
    """The rule's value as an event would say it, and what is wrong with it, if anything."""
    rule = declared(AgentRules)[key]
    if rule.default is False:
        return headings.is_ticked(cell), None
    if rule.default is True:
        answer = headings.yes_or_no(cell)
        cause = f"{key!r} is yes or no, not {quoted(cell)}"
        return (cell, cause) if answer is None else (answer, None)
    value = rule_text.value_of(AgentRules, key, cell)
    try:
        if value is not None:
            rule.form.read(value, key)
            if key == "timezone":
                check_zone(value)
    except Rejected as rejected:
        cause = f"a capacity is a whole number from 0 up, or none; not {quoted(cell)}"
        return value, cause if key == "capacity" else rejected.reason
    return value, None


def _add_agent(agents: AgentsFile, row: Row, columns: dict[str, int], sheet: Sheet) -> None:
    line, cells = row
    given = {role: cells[at] for role, at in columns.items() if cells[at]}
    rules = agents.rules[given["agent"]] = {}
    if weight := given.get("weight"):
        if not _WEIGHT.fullmatch(weight) or not Decimal(weight):
            cause = f"a weight is a number above 0, not {quoted(weight)}"
            raise sheet.remarks.error(line, f"{cause}; to give someone nothing, use capacity 0")
        agents.weights[given["agent"]] = str(weight)
    if "replaces" in given:
        agents.replaces[given["agent"]] = str(given["replaces"])
    for key, rule in declared(AgentRules).items():
        if key not in given:
            continue
        value, fault = _rule_in(given[key], key)
        if fault:
            if key not in LATER_RULES:
                raise sheet.remarks.error(line, fault)
            agents.faults.setdefault(key, sheet.remarks.error(line, fault))
        if value != [] and not (isinstance(value, bool) and value is rule.default):
            rules[key] = value


def _is_numeric(role: str) -> bool:
    """Whether a workbook's cell counts as it is stored, and not as it is shown."""
    if role not in declared(AgentRules):
        return role in ("weight", "zone_capacity")
    return rule_text.is_numeric(AgentRules, role) or rule_text.is_duration(AgentRules, role)
