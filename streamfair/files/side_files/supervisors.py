"""Supervisors in `--agents-file`. Each is a zone of projects, with one capacity for them all.

    project,supervisor,supervisor capacity      supervisor,capacity,projects
    P1,ana,3                                    ana,3,P1;P2

The second form is PrefLib's, which lists the projects by their numbers, between spaces.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from streamfair.events.rejections import quoted
from streamfair.events.rules import AgentRules
from streamfair.files import rule_text
from streamfair.files.grid import Hidden
from streamfair.files.names import Names, split
from streamfair.files.tables import headings
from streamfair.files.tables.sheet import Sheet

_SUPERVISORS = "supervisor|advis[eo]r|lecturer|tutor|mentor|teacher"
_LIMITS = "capacity|cap|quota|limit|places|max( (items|students|load|projects))?"
SUPERVISOR = re.compile(rf"({_SUPERVISORS})( (id|name))?")
CAPACITY = re.compile(
    rf"(rules )?(zone|{_SUPERVISORS})( ?s)? ({_LIMITS})|({_LIMITS}) (per|of) (zone|{_SUPERVISORS})"
)
_SHORT_CAPACITY = re.compile("cap")
"""Beside a column of supervisors, it is theirs."""
_OWN_CAPACITY = re.compile(_LIMITS)
_PROJECTS = re.compile("projects|topics|courses|seminars|workshops")
_NUMBERS = re.compile(r"\d+(\s+\d+)*", re.ASCII)
_NUMBERED_NAME = re.compile(r"\D+(\d+)", re.ASCII)


def is_header(cells: Sequence[str]) -> bool:
    """Of the form with a row for each supervisor."""
    return all(any(headings.is_a(kind, cell) for cell in cells) for kind in (SUPERVISOR, _PROJECTS))


def by_project(sheet: Sheet) -> Sheet:
    """The form with a row for each supervisor, rewritten with a row for each project."""
    supervisor, projects = sheet.headed(SUPERVISOR)[0], sheet.headed(_PROJECTS)[0]
    limits = sheet.headed(CAPACITY) + sheet.headed(_OWN_CAPACITY)
    if len(limits) > 1:
        raise sheet.error("two columns give the supervisor's capacity; keep one")
    used = [supervisor, projects, *limits]
    others = [at for at in range(len(sheet.header)) if at not in used]
    sheet.leave_out(others, "as none of supervisor, capacity, projects")
    sheet.drop_totals(supervisor)
    sheet.use([supervisor, projects], counts=limits)
    rows = []
    for line, cells in sheet.rows:
        if not cells[supervisor]:
            raise sheet.blank(line, "supervisor")
        limit = cells[limits[0]] if limits else ""
        rows += [
            (line, [project, cells[supervisor], limit]) for project in _listed(cells[projects])
        ]
    header = ["project", "zone", "zone_capacity"]
    return Sheet(sheet.line, header, iter(rows), ",", sheet.remarks, Hidden())


def _listed(cell: str) -> list[str]:
    parts = (part.split() if _NUMBERS.fullmatch(part) else [part] for part in split(cell))
    return list(dict.fromkeys(name for names in parts for name in names))


def columns(sheet: Sheet, has_zones: bool, has_option: bool) -> dict[str, int]:
    """The column of the zones' capacities, and that of supervisors if they are to be the zones.

    They are only where some capacity is given for them, in a column or by `--zone-capacity`.
    """
    named, found = sheet.headed(SUPERVISOR), {}
    if limits := sheet.headed(CAPACITY) or sheet.headed(_SHORT_CAPACITY, None if named else ()):
        found["zone_capacity"] = sheet.visible(limits)[0]
    if named and not has_zones and (limits or has_option):
        found["zone"] = sheet.visible(named)[0]
    return found


def add_capacity(capacities: dict[str, int | None], zone: str | None, cell: str) -> str | None:
    """Any of a zone's rows may give it. Returns what is wrong, if anything."""
    capacity = rule_text.value_of(AgentRules, "capacity", cell)
    if capacity is not None and not (isinstance(capacity, int) and capacity >= 0):
        return f"a zone's capacity is a whole number from 0 up, or none; not {quoted(cell)}"
    if zone is None:
        return "this row has a capacity for its supervisor or zone, but names none"
    if capacities.setdefault(zone, capacity) != capacity:
        return f"an earlier line gives {quoted(zone)} another capacity; keep one"
    return None


def by_number(listed: Names, agents: Iterable[str]) -> dict[str, str]:
    """Each agent that is listed by its number alone, as `Project 7` is by 7, with that number."""
    found = defaultdict(list)
    for agent in agents:
        if (numbered := _NUMBERED_NAME.fullmatch(agent)) and not listed.meant(agent):
            found[numbered[1]].append(agent)
    return {
        same[0]: number for number, same in found.items() if len(same) == 1 and number in listed
    }
