"""Which form a table has, and which of its columns is what.

`--columns` has the first word, then our own headings, then those of other tools, then the rows.
Where that leaves two readings, the error gives the `--columns` that picks one.
"""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from streamfair.errors import BadInput
from streamfair.events.rejections import quoted
from streamfair.files.grid import Grid
from streamfair.files.names import folded
from streamfair.files.numbers import has_unit, size_in_bytes
from streamfair.files.options import ReadOptions
from streamfair.files.rule_text import takes_only_sizes
from streamfair.files.tables import agent_columns, headings
from streamfair.files.tables import sheet as sheets
from streamfair.files.tables.cells import Scores
from streamfair.files.tables.sheet import Sheet
from streamfair.words import listed

_SAMPLE_ROWS = 1000
_CHOOSERS = (
    re.compile(r"(student|pupil|applicant|participant|person|member|team)( ?(id|number|no))?"),
    headings.PERSON,
    re.compile(r"(.* )?name"),
    headings.ITEM,
)
"""The headings of a form's column of choosers, likeliest first."""


class Form(StrEnum):
    WIDE = "a wide table, with a column for each agent"
    TURNED = "a table turned round, with a row for each agent"
    LONG = "a long table, with a row for each item and agent"
    SHARED = "a shared table, with one value for all agents"
    LIST = "a list of items, each of size 1"
    CHOICES = "ranked choices, with each chooser as an item"


@dataclass(frozen=True)
class TableLayout:
    form: Form
    columns: dict[str, int]
    """By role, as in `headings.ROLES`."""
    others: list[int]
    """The columns that have no role. In a wide table they may be agents."""
    choices: list[int]
    """The columns of ranked choices, best first."""


def read(grid: Grid, options: ReadOptions, scores: Scores, live: bool) -> tuple[Sheet, TableLayout]:
    start = sheets.start_of(grid.opening, options.columns.get("item"))
    if start is None:
        raise grid.remarks.error(1, "there is no table here")
    recurs = sheets.recurs(grid.opening, start)
    sheet = sheets.read(grid, start, lambda cells: _is_header(cells, recurs, options, scores))
    finder = _Finder(sheet, options, scores, 1 if live else _SAMPLE_ROWS)
    form = finder.by_header() if any(sheet.header) else finder.by_position()
    if takes_only_sizes(options.allocator) and form not in (Form.SHARED, Form.LIST):
        raise sheet.error(
            f"{options.allocator} takes one size for each item, but this is {form}. "
            "Name the sizes with --columns value=HEADING, or pass value=none"
        )
    return sheet, finder.layout(form)


def _is_header(cells: list[str], recurs: bool, options: ReadOptions, scores: Scores) -> bool:
    """A header has no value where the rows have theirs."""
    if not all(map(str.isdecimal, options.columns.values())) or sheets.is_our_header(cells):
        return True
    if value := options.columns.get("value"):
        cell = "".join(cells[int(value) - 1 : int(value)])
        return not recurs and not scores.is_value(cell) and not any(map(has_unit, cells))
    if options.columns or any(map(headings.is_known, cells)):
        return True
    last = next(filter(None, reversed(cells)), "")
    return not recurs and not scores.is_value(last) and not has_unit(last)


class _Finder:
    def __init__(self, sheet: Sheet, options: ReadOptions, scores: Scores, sample: int) -> None:
        self._sheet, self._options, self._scores = sheet, options, scores
        self._sample = sample
        self._no_value = folded(options.columns.get("value", "")) == "none"
        self._found = {
            role: self._named(role, heading)
            for role, heading in options.columns.items()
            if not (role == "value" and self._no_value)
        }
        if len(set(self._found.values())) < len(self._found):
            raise sheet.error("--columns names one column twice")
        self._choices: list[int] = []
        self._asked_for = agent_columns.spelt_as(options.agents, sheet.header)
        self._ignored = set(filter(self._is_ignored, sheet.hidden.columns))

    def layout(self, form: Form) -> TableLayout:
        if form is Form.LONG:
            self._choose("conflict", self._sheet.headed(headings.CONFLICT, self._others())[:1])
        elif "conflict" in self._found:
            raise self._sheet.error("a conflict column needs a row for each item and agent")
        if form in (Form.SHARED, Form.LIST):
            self._take("wanted_by", "wanted_by", "wanted by")
        header, hidden = self._sheet.header, self._sheet.hidden.columns
        others = [at for at in self._others() if at not in hidden or header[at] in self._asked_for]
        return TableLayout(form, self._found, others, self._choices)

    def _is_ignored(self, hidden: int) -> bool:
        """A hidden column counts only if it was asked for, or its heading gives it a role."""
        heading = "".join(self._sheet.header[hidden : hidden + 1])
        has_role = any(headings.is_a(kind, heading) for kind in (headings.SIZE, headings.CONFLICT))
        return not (has_role or headings.is_known(heading) or heading in self._asked_for)

    def by_position(self) -> Form:
        """With no header, the columns are item, agent and value, or item and value."""
        if "item" not in self._found:
            rows = self._sheet.peek(self._sample)
            used = [at for at in self._others() if any(cells[at] for cells in rows)]
            if self._found or len(used) not in (2, 3):
                raise self._unknown()
            self._found = {"item": used[0], "value": used[-1]}
            if len(used) == 3:
                if not (self._holds_text(used[1]) or self._pairs_items_with(used[1])):
                    raise self._unknown()
                self._found["agent"] = used[1]
        return Form.LONG if "agent" in self._found else Form.SHARED

    def by_header(self) -> Form:
        sheet, found, named = self._sheet, self._found, self._options.columns
        if "item" not in found:
            ours = [at for at in self._others() if folded(sheet.header[at]) in headings.OUR_ITEM]
            if len(ours) > 1:
                raise sheet.error("the header must have exactly one column called 'item'")
            self._choose("item", ours)
        for role in ("pool", "agent") if self._no_value else ("pool", "agent", "value"):
            self._take(role, role)
        for rule in headings.RULES:
            self._take(rule, f"rules.{rule}")
        if self._take_choices():
            return self._ranked()
        scored = "value" in found or sheet.headed(headings.SCORE, self._others())
        if scored or "agent" not in named:
            self._choose("item", sheet.headed(headings.ITEM, self._others()))
        if "item" not in found:
            return self._turned(bool(scored))
        if self._no_value:
            return Form.LIST
        if "agent" not in found and takes_only_sizes(self._options.allocator):
            self._choose("value", self._size_columns())
        elif "agent" not in found:
            if "value" not in named and self._asked_for:
                found.pop("value", None)
                return Form.WIDE
            self._choose("agent", self._agent_columns())
        return self._long() if "agent" in found else self._without_agents()

    def _take_choices(self) -> bool:
        """Find the columns of ranked choices, and tell whether the table has any."""
        sheet, found = self._sheet, self._found
        named = {role: found.pop(role) for role in list(found) if headings.rank_of(role)}
        ranks = {at: headings.rank_of(role) or 0 for role, at in named.items()}
        if not ranks and not found.keys() & {"agent", "value"} and not self._no_value:
            columns = self._others()
            ranks = {at: rank for at in columns if (rank := headings.rank_of(sheet.header[at]))}
            is_lone = len(ranks) == 1 and any(map(self._holds_values, set(columns) - {0, *ranks}))
            if is_lone or 1 not in ranks.values() or self._asked_for:
                return False
        self._choices = sorted(ranks, key=ranks.__getitem__)
        if len(set(ranks.values())) < len(ranks):
            raise sheet.error(
                f"two of {listed(sheet.names(self._choices))} have the same rank. Name those to "
                "read, as in --columns 'choice 1=HEADING,choice 2=HEADING'"
            )
        return bool(ranks)

    def _ranked(self) -> Form:
        sheet, others = self._sheet, self._others()
        if self._options.words or self._options.chores:
            raise sheet.error("choices are worth their rank; drop --words and --chores")
        for kind in _CHOOSERS:
            self._choose("item", sheet.headed(kind, others))
        self._choose("item", others)
        if "item" not in self._found:
            raise sheet.error("no column says who made these choices; add one called student")
        return Form.CHOICES

    def _turned(self, scored: bool) -> Form:
        for kind in (headings.BIDDER, headings.PERSON, headings.HOLDER):
            self._choose("agent", self._sheet.headed(kind, self._others()))
        if self._found.keys() - {"pool"} != {"agent"} or not self._others():
            raise self._unknown()
        if scored and "agent" not in self._options.columns:
            raise self._unknown()
        for cells in self._sheet.peek(1):
            name = cells[self._found["agent"]]
            if headings.is_a(headings.ITEM, name) and not any(map(self._scores.is_value, cells)):
                raise self._sheet.error(
                    f"{quoted(name)} stands where the first agent should. "
                    "If it is a heading, join it with the header in one row"
                )
        return Form.TURNED

    def _long(self) -> Form:
        rest = self._without_conflicts(self._others())
        self._choose("value", self._sheet.headed(headings.SCORE, rest) or rest)
        if "value" not in self._found:
            raise self._sheet.error(
                "a table with an 'agent' column needs a 'value' one. "
                "For an existing assignment use --from, and for conflicts --except"
            )
        return Form.LONG

    def _without_agents(self) -> Form:
        if "value" in self._found:
            return Form.SHARED
        sheet, options, others = self._sheet, self._options, self._others()
        by_name = bool(options.agents) and not agent_columns.is_count(options.agents, sheet.header)
        sizes, others = self._size_columns(), sheet.visible(others)
        if len(sizes) == 1 and (
            by_name or all(self._holds_text(at) for at in others if at not in sizes)
        ):
            self._choose("value", sizes)
            return Form.SHARED
        if len(others) > 1 and all(map(self._holds_sizes, others)):
            return Form.WIDE
        if by_name:
            return Form.WIDE if any(map(self._holds_values, others)) else Form.LIST
        numberless = self._sample > 1 and not any(map(self._holds_values, others))
        if options.agents and numberless and any(map(self._holds_text, others)):
            return Form.LIST
        only_items = not others or any(rule in self._found for rule in headings.RULES)
        return Form.LIST if only_items and all(map(self._holds_text, others)) else Form.WIDE

    def _size_columns(self) -> list[int]:
        sheet, others = self._sheet, self._others()
        stored = filter(self._holds_sizes, sheet.headed(headings.STORAGE, others))
        return sheet.visible(sheet.headed(headings.SIZE, others) or stored)

    def _agent_columns(self) -> list[int]:
        """The columns that may be the agent's, if this is a long table under other headings."""
        sheet, others = self._sheet, self._without_conflicts(self._others())
        bidders = sheet.headed(headings.BIDDER, others)
        likely = bidders or sheet.headed(headings.PERSON, others)
        value, scores = self._found.get("value"), sheet.headed(headings.SCORE, others)
        if (value is not None or scores) and sheet.headed(headings.CONFLICT, self._others()):
            return likely
        if value is not None:  # a shared table, unless something shows that it is not
            by_heading = bool(bidders) and bidders[0] < value and not self._options.agents
            return likely if by_heading or (likely and self._pairs_items_with(likely[0])) else []
        if likely and scores:
            numbers = sum(self._holds_values(at) for at in others if at not in likely + scores)
            by_heading = numbers < 2 and (bool(bidders) or self._comes_again(likely[0]))
        elif len(others) == 2 and len(likely := list(filter(self._holds_text, others))) == 1:
            by_heading = likely == bidders
        else:
            return []
        names = [cells[likely[0]] for cells in sheet.peek(self._sample)]
        by_rows = self._pairs_items_with(likely[0]) or agent_columns.spelt_as(
            self._options.agents, names
        )
        return likely if by_heading or by_rows else []

    def _comes_again(self, at: int) -> bool:
        """Whether this column's cells recur as an agent's name does, and a customer's does not."""
        names = [cells[at] for cells in self._sheet.peek(self._sample)]
        return not self._options.agents and 0 < len(set(names)) <= len(names) / 2

    def _pairs_items_with(self, at: int) -> bool:
        """Whether an item comes again with something else in this column."""
        rows, item = self._sheet.peek(self._sample), self._found["item"]
        return len({(cells[item], cells[at]) for cells in rows}) > len({c[item] for c in rows})

    def _holds_values(self, at: int) -> bool:
        return any(self._scores.is_value(cells[at]) for cells in self._sheet.peek(self._sample))

    def _holds_sizes(self, at: int) -> bool:
        return any(size_in_bytes(cells[at]) for cells in self._sheet.peek(self._sample))

    def _holds_text(self, at: int) -> bool:
        rows = self._sheet.peek(self._sample)
        return not self._holds_values(at) and any(
            agent_columns.is_text(cells[at]) for cells in rows
        )

    def _others(self) -> list[int]:
        taken = {*self._found.values(), *self._choices, *self._ignored}
        return [at for at in range(len(self._sheet.header)) if at not in taken]

    def _without_conflicts(self, columns: Sequence[int]) -> list[int]:
        conflicts = self._sheet.headed(headings.CONFLICT, columns)
        return [at for at in columns if at not in conflicts and self._sheet.header[at]]

    def _take(self, role: str, *spellings: str) -> None:
        for heading in spellings:
            at = self._sheet.column(heading)
            if at is not None and at not in self._found.values():
                self._found.setdefault(role, at)

    def _choose(self, role: str, columns: Sequence[int]) -> None:
        if role in self._found or not columns:
            return
        columns = self._sheet.visible(columns)
        if len(columns) > 1:
            sheet, found = self._sheet, {**self._found, role: columns[0]}
            example = ",".join(f"{role}={self._label(at)}" for role, at in found.items())
            raise sheet.error(
                f"which column is the {role}: {listed(sheet.names(columns))}? "
                f"Name it, as in --columns {shlex.quote(example)}"
            )
        self._found[role] = columns[0]

    def _label(self, at: int) -> str:
        """How `--columns` can name this column."""
        heading = self._sheet.header[at]
        return heading if heading and self._sheet.header.count(heading) == 1 else str(at + 1)

    def _named(self, role: str, heading: str) -> int:
        sheet = self._sheet
        if role not in headings.ROLES and not headings.rank_of(role):
            roles = ", ".join([*headings.ROLES, "choice 1", "choice 2 and so on"])
            raise BadInput(f"--columns takes {roles}; not {quoted(role)}")
        if (at := sheet.column(folded(heading))) is not None:
            return at
        if heading.isdecimal() and 1 <= int(heading) <= len(sheet.header):
            return int(heading) - 1
        columns = listed(sheet.names(range(len(sheet.header))))
        raise sheet.error(f"--columns names {quoted(heading)}, but the columns are {columns}")

    def _unknown(self) -> BadInput:
        sheet = self._sheet
        first = sheet.header if any(sheet.header) else sheet.peek(1)[0]
        if len(first) == 1:
            return sheet.error(
                f"{quoted(first[0])} is neither a JSON event nor a header. "
                "If this is a list of items, put the heading item above it"
            )
        return sheet.error(
            f"{quoted((sheet.separator or ',').join(first))} is neither a JSON event nor a header "
            "that says which column is the item. Start with item,ana,bo or item,value or "
            "item,agent,value. Or pass --columns, by heading or number: item=1 if each row is an "
            "item, agent=1 if each is an agent, item=1,agent=2,value=3 if each is a pair"
        )
