"""`--except` and `--from`: tables of pairs, each of an item and an agent."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from streamfair.errors import BadInput
from streamfair.events.rejections import quoted
from streamfair.files import source
from streamfair.files.names import Names, loosely
from streamfair.files.numbers import readings, whole
from streamfair.files.options import Remarks
from streamfair.files.side_files.editing import KnownPool
from streamfair.files.side_files.small_table import read_sheet
from streamfair.files.tables import headings
from streamfair.files.tables.sheet import Sheet
from streamfair.words import listed

_NUMBERED = re.compile(r"(agent|reviewer|holder|owner|node|replica) ?\d+")
_PADDED = re.compile(r"(?:0*(?=\d))?+(\d+)(?:\.0+)?")
_CONSTRAINT = re.compile("constraints?")
_BARS, _FORCES = -1, 1
_PAIR_AGENTS = (headings.BIDDER, headings.HOLDER, headings.PERSON, _NUMBERED)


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
    sheet = read_sheet(path, encoding, _is_pairs_header, on_note, content)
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
