"""The small tables that options name: `--agents-file`, and the pairs of `--except` and `--from`.

Each is read whole, and may be saved in any way that the main file may.
"""

import re
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from difflib import get_close_matches
from itertools import islice
from typing import Any

from streamfair.errors import BadInput
from streamfair.events.rejections import Rejected, quoted
from streamfair.events.rules import AgentRules, declared
from streamfair.events.schedules import check_zone
from streamfair.files import grid, headings, rule_text, sheet, source, supervisors
from streamfair.files.editing import KnownPool
from streamfair.files.grid import Row
from streamfair.files.names import Names, folded, loosely
from streamfair.files.numbers import Numbers, readings, whole
from streamfair.files.options import ReadOptions, Remarks
from streamfair.files.sheet import Sheet, shown
from streamfair.words import listed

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

_NUMBERED = re.compile(r"(agent|reviewer|holder|owner|node|replica) ?\d+")
_PADDED = re.compile(r"(?:0*(?=\d))?+(\d+)(?:\.0+)?")
_CONSTRAINT = re.compile("constraints?")
_BARS, _FORCES = -1, 1
_PAIR_AGENTS = (headings.BIDDER, headings.HOLDER, headings.PERSON, _NUMBERED)


def _read_sheet(
    path: str,
    encoding: str | None,
    is_header: Callable[[list[str]], bool],
    on_note: Callable[[str], None],
    content: bytes | None = None,
) -> Sheet | None:
    """None if the file is empty. In a workbook, the sheet is the one with such a header."""
    remarks = Remarks(source.name_of(path), on_note)
    file, title = source.with_sheet(path)
    content = b"".join(source.chunks(file, None)) if content is None else content
    if content.startswith(source.ZIP_START):
        from streamfair.files import workbook

        cells = workbook.read(
            iter([content]), title, lambda rows: any(map(is_header, rows)), remarks
        )
    else:
        if content.lstrip().startswith((b'{"', b"[{")):
            raise BadInput(f"{remarks.file} is JSON; give a table, as CSV or .xlsx")
        utf8 = source.as_utf8(iter([content]), None if _is_utf8(content) else encoding, remarks)
        lines = source.lines(source.with_newlines(utf8))
        opening = list(islice(lines, grid.OPENING_ROWS_MAX))
        cells = grid.of_text(opening, lines, grid.likeliest_separator(opening), remarks)
    headers = (at for at, row in enumerate(cells.opening) if is_header(row))
    first = next(headers, _first_row(cells.opening))
    return None if first is None else sheet.read(cells, first, is_header)


def _first_row(opening: list[list[str]]) -> int | None:
    """A title that is read as a row gets a note, but a conflict that is taken for one is lost."""
    first = sheet.start_of(opening)
    while first and sum(map(bool, opening[first - 1])) > 1:
        first -= 1
    return first


def _is_utf8(content: bytes) -> bool:
    """`--encoding` is for the main file, and streamfair's own output is UTF-8 whatever that is."""
    try:
        return "\0" not in content.decode()
    except UnicodeDecodeError:
        return False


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

    sheet, agents = _read_sheet(path, options.encoding, is_header, on_note), AgentsFile()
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


@dataclass(frozen=True, slots=True)
class Pair:
    line: int
    pool: str | None
    """None for any pool."""
    item: str
    agent: str
    """Blank for a copy that waits."""
    forced: bool = False
    """In `--except`: the pair is not barred but must meet."""


class Pairs:
    """A name that differs from a known one only in case, spacing or Unicode form is that one."""

    def __init__(self, pairs: list[Pair], remarks: Remarks) -> None:
        self.remarks, self.has_forced = remarks, any(pair.forced for pair in pairs)
        self._by_item: dict[str, list[Pair]] = {}
        for pair in pairs:
            self._by_item.setdefault(loosely(pair.item), []).append(pair)
        self._unmatched = dict.fromkeys(pairs)
        self._unknown_agents: dict[str, int] = {}
        self._told: set[str] = set()
        self._unpadded_items = {_unpadded(pair.item) for pair in pairs}
        self._lookalikes: dict[str, str] = {}
        """Items without a row, by the id of a row that differs only in padding zeros."""

    def of(self, pool: str, item: str) -> list[Pair]:
        """The rows for this spelling of the item, and for near misses."""
        found = [
            pair
            for pair in self._by_item.get(loosely(item), ())
            if pair.pool is None or loosely(pair.pool) == loosely(pool)
        ]
        for pair in found:
            self._unmatched.pop(pair, None)
        if not found and _unpadded(item) in self._unpadded_items:
            self._lookalikes[_unpadded(item)] = item
        return found

    def agents(self, pairs: list[Pair], item: str, known: KnownPool | None) -> list[str]:
        """Those that the pool has, as it spells them; or all, if it was opened elsewhere."""
        agents = []
        for pair in pairs:
            self._note_spelling(pair.line, pair.item, item)
            meant = [pair.agent] if known is None else known.agents.meant(pair.agent)
            if len(meant) > 1:
                choices = " or ".join(map(quoted, meant))
                raise self.remarks.error(pair.line, f"is {quoted(pair.agent)} {choices}?")
            if pair.agent and meant:
                self._note_spelling(pair.line, pair.agent, meant[0])
                agents.append(meant[0])
            elif pair.agent and known and pair.agent not in self._unknown_agents:
                self._unknown_agents[pair.agent] = pair.line
                for agent in known.rules if _PADDED.fullmatch(pair.agent) else ():
                    if _unpadded(agent) == _unpadded(pair.agent):
                        raise self._padding_error(pair.line, pair.agent, "agent", agent)
        return list(dict.fromkeys(agents))

    def rename_agents(self, new_by_old: Mapping[str, str]) -> set[str]:
        """Give each old agent's pairs to the new one, and return the old names that have any.

        A pair keeps its position. It stays as it is if the new agent holds that item already.
        """
        olds, met = {loosely(old): old for old in new_by_old}, set()
        for pairs in self._by_item.values():
            for at, pair in enumerate(pairs):
                if (old := olds.get(loosely(pair.agent))) is None:
                    continue
                met.add(old)
                holders = {loosely(other.agent) for other in pairs if other.pool == pair.pool}
                if loosely(new_by_old[old]) not in holders:
                    pairs[at] = replace(pair, agent=new_by_old[old])
        renamed = (pair for pairs in self._by_item.values() for pair in pairs)
        self._unmatched = dict.fromkeys(sorted(renamed, key=lambda pair: pair.line))
        return met

    def check_order(self, agents: Names) -> None:
        """Without a header, a file of `agent,item` would match nothing and so forbid nothing."""
        pairs = [pair for pairs in self._by_item.values() for pair in pairs]
        turned = [pair for pair in pairs if pair.item in agents]
        if turned and not any(agents.meant(pair.agent) for pair in pairs):
            raise self.remarks.error(
                turned[0].line,
                f"{quoted(turned[0].item)} is an agent, but stands where the item should; "
                "start the file with the header agent,item",
            )

    def check_matched(self) -> None:
        """An assignment of other items altogether is the wrong file, or has other ids."""
        first = next(iter(self._unmatched), None)
        if first and len(self._unmatched) == len({p for ps in self._by_item.values() for p in ps}):
            raise self.remarks.error(
                first.line,
                f"none of its items, such as {quoted(first.item)}, is among those to assign",
            )

    def note_unknown(self) -> None:
        for pair in self._unmatched:
            if (item := self._lookalikes.get(_unpadded(pair.item), pair.item)) != pair.item:
                raise self._padding_error(pair.line, pair.item, "item", item)
        items = {pair.item: pair.line for pair in reversed(self._unmatched)}
        for what, lines in (("items", items), ("agents", self._unknown_agents)):
            if lines:
                names = listed([quoted(name) for name in sorted(lines, key=lines.__getitem__)])
                self.remarks.note(
                    min(lines.values()), f"left out, as not among the {what}: {names}"
                )

    def _padding_error(self, line: int, written: str, what: str, name: str) -> BadInput:
        cause = f"is {quoted(written)} the {what} {quoted(name)}? Write it alike in both files"
        return self.remarks.error(line, cause)

    def _note_spelling(self, line: int, written: str, name: str) -> None:
        if written.replace("'", "") != name.replace("'", "") and written not in self._told:
            self._told.add(written)
            self.remarks.note(line, f"{quoted(written)} is taken to be {quoted(name)}")


def _unpadded(name: str) -> str:
    """7 for 007 and for 7.00, since a spreadsheet adds and drops such zeros."""
    match = _PADDED.fullmatch(name)
    return match[1] if match else name


def read_pairs(
    path: str,
    encoding: str | None,
    on_note: Callable[[str], None],
    barring: bool,
    content: bytes | None = None,
) -> Pairs:
    """`barring` is for `--except`, where a further column can say that a row does not count.

    `content` is the file's, if the caller has read it already; a pipe cannot be read twice.
    """
    sheet = _read_sheet(path, encoding, _is_pairs_header, on_note, content)
    pairs = list(_pairs(sheet, barring)) if sheet else []
    if not pairs:
        on_note(f"{source.name_of(path)} lists no item with an agent")
    remarks = Remarks(source.name_of(path), on_note)
    if forced := [pair for pair in pairs if pair.forced]:
        names = listed([f"{pair.item} with {pair.agent}" for pair in forced])
        remarks.note(forced[0].line, f"a 1 forces its pair, and only -1 bars one; pinned: {names}")
    return Pairs(pairs, remarks)


def _is_pairs_header(cells: list[str]) -> bool:
    return any(headings.is_a(headings.ITEM, cell) for cell in cells) and any(
        headings.is_a(kind, cell) for kind in _PAIR_AGENTS for cell in cells
    )


def _pairs(sheet: Sheet, barring: bool) -> Iterator[Pair]:
    item, agents, mark = _by_header(sheet) if any(sheet.header) else _by_position(sheet)
    pool, conflict = sheet.column("pool"), sheet.headed(headings.CONFLICT)
    sheet.drop_totals(item)
    texts = [item, *agents, *([] if pool is None else [pool]), *(conflict[:1] if barring else [])]
    marks = [mark] if barring and not conflict and mark is not None else []
    sheet.use(texts, counts=marks, pairs=True)
    for line, cells in sheet.rows:
        constraint = _BARS
        if barring and conflict:
            constraint = _BARS * headings.is_ticked(cells[conflict[0]])
        elif marks:
            constraint = _constraint(line, cells[marks[0]], sheet)
        if not constraint:
            continue
        names = [cells[at] for at in agents if cells[at]]
        if not cells[item] or (barring and not names):
            raise sheet.blank(line, "agent" if cells[item] else "item")
        for agent in names or [""]:
            its_pool = None if pool is None else cells[pool] or None
            yield Pair(line, its_pool, cells[item], agent, forced=constraint == _FORCES)


def _by_header(sheet: Sheet) -> tuple[int, list[int], int | None]:
    """The columns of the item, of the agents, and of the mark."""
    items = sheet.headed(headings.ITEM)
    agents = next(filter(None, map(sheet.headed, _PAIR_AGENTS)))
    for role, columns in (("item", items), ("agent", agents)):
        if len(columns) > 1 and columns != sheet.headed(_NUMBERED):
            ours = sheet.column(role)
            if ours is None:
                names = listed(sheet.names(columns))
                raise sheet.error(f"which column is the {role}: {names}? Call it {role!r}")
            columns[:] = [ours]
    marks = sheet.headed(_CONSTRAINT) or sheet.headed(headings.SCORE)
    return items[0], agents, next(iter(marks), None)


def _by_position(sheet: Sheet) -> tuple[int, list[int], int | None]:
    rows = sheet.peek(100)
    used = [at for at in range(len(sheet.header)) if any(cells[at] for cells in rows)]
    marked = len(used) == 3 and all(readings(cells[used[2]] or "0") for cells in rows)
    if len(used) != 2 and not marked:
        raise sheet.error(
            "each row should be an item and an agent, and at most a number besides. "
            "For more columns, give a header that has item and agent"
        )
    return used[0], used[1:2], used[2] if marked else None


def _constraint(line: int, mark: str, sheet: Sheet) -> int:
    """As in OpenReview's matcher, -1 bars a pair, 1 forces it, and 0 says nothing. A blank bars."""
    if (number := whole(mark) if mark else _BARS) in (_BARS, 0, _FORCES):
        return number or 0
    choices = "-1 (may not hold), 0 (may) or 1 (must)"
    raise sheet.remarks.error(line, f"--except takes {choices} beside a pair, not {quoted(mark)}")
