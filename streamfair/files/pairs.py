"""Rows of item and agent, for `--except` and `--from`, and how their names meet the pool's."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal

from streamfair.events.rejections import quoted
from streamfair.files import headings, side_files, source
from streamfair.files.drafts import Team
from streamfair.files.names import Names, loosely
from streamfair.files.numbers import readings
from streamfair.files.options import Remarks
from streamfair.files.sheet import Sheet
from streamfair.words import listed

_NUMBERED = re.compile(r"(agent|reviewer|holder|owner|node|replica) ?\d+")
_AGENTS = (headings.BIDDER, headings.HOLDER, headings.PERSON, _NUMBERED)


@dataclass(frozen=True, slots=True)
class Pair:
    line: int
    pool: str | None
    """None for any pool."""
    item: str
    agent: str
    """Blank for a copy that waits."""


class Pairs:
    """A name that differs from a known one only in case, spacing or Unicode form is that one."""

    def __init__(self, pairs: list[Pair], remarks: Remarks) -> None:
        self.remarks = remarks
        self._by_item: dict[str, list[Pair]] = {}
        for pair in pairs:
            self._by_item.setdefault(loosely(pair.item), []).append(pair)
        self._unmet = dict.fromkeys(pairs)
        self._strangers: dict[str, int] = {}
        self._told: set[str] = set()

    def of(self, pool: str, item: str) -> list[Pair]:
        """The rows for this spelling of the item, and for near misses."""
        found = [
            pair
            for pair in self._by_item.get(loosely(item), ())
            if pair.pool is None or loosely(pair.pool) == loosely(pool)
        ]
        for pair in found:
            self._unmet.pop(pair, None)
        return found

    def agents(self, pairs: list[Pair], item: str, team: Team | None) -> list[str]:
        """Those that the pool has, as it spells them; or all, if it was opened elsewhere."""
        agents = []
        for pair in pairs:
            self._note_spelling(pair.line, pair.item, item)
            meant = [pair.agent] if team is None else team.agents.meant(pair.agent)
            if len(meant) > 1:
                choices = " or ".join(map(quoted, meant))
                raise self.remarks.error(pair.line, f"is {quoted(pair.agent)} {choices}?")
            if pair.agent and meant:
                self._note_spelling(pair.line, pair.agent, meant[0])
                agents.append(meant[0])
            elif pair.agent:
                self._strangers.setdefault(pair.agent, pair.line)
        return list(dict.fromkeys(agents))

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

    def check_met(self) -> None:
        """An assignment of other items altogether is the wrong file, or has other ids."""
        first = next(iter(self._unmet), None)
        if first and len(self._unmet) == len({p for ps in self._by_item.values() for p in ps}):
            raise self.remarks.error(
                first.line,
                f"none of its items, such as {quoted(first.item)}, is among those to assign",
            )

    def note_unknown(self) -> None:
        items = {pair.item: pair.line for pair in reversed(self._unmet)}
        for what, lines in (("items", items), ("agents", self._strangers)):
            if lines:
                names = listed([quoted(name) for name in sorted(lines, key=lines.__getitem__)])
                self.remarks.note(
                    min(lines.values()), f"left out, as not among the {what}: {names}"
                )

    def _note_spelling(self, line: int, written: str, name: str) -> None:
        if written.replace("'", "") != name.replace("'", "") and written not in self._told:
            self._told.add(written)
            self.remarks.note(line, f"{quoted(written)} is taken to be {quoted(name)}")


def read(path: str, encoding: str | None, on_note: Callable[[str], None], barring: bool) -> Pairs:
    """`barring` is for `--except`, where a further column can say that a row does not count."""
    sheet = side_files.read(path, encoding, _is_header, on_note)
    pairs = list(_pairs(sheet, barring)) if sheet else []
    if not pairs:
        on_note(f"{source.name_of(path)} lists no item with an agent")
    return Pairs(pairs, Remarks(source.name_of(path), on_note))


def _is_header(cells: list[str]) -> bool:
    return any(headings.is_a(headings.ITEM, cell) for cell in cells) and any(
        headings.is_a(kind, cell) for kind in _AGENTS for cell in cells
    )


def _pairs(sheet: Sheet, barring: bool) -> Iterator[Pair]:
    item, agents, mark = _by_header(sheet) if any(sheet.header) else _by_position(sheet)
    pool, conflict = sheet.column("pool"), sheet.headed(headings.CONFLICT)
    sheet.drop_totals(item)
    for line, cells in sheet.rows:
        if barring and conflict:
            if not headings.is_ticked(cells[conflict[0]]):
                continue
        elif barring and mark is not None and not _bars(line, cells[mark], sheet):
            continue
        names = [cells[at] for at in agents if cells[at]]
        if not cells[item] or (barring and not names):
            blank = "agent" if cells[item] else "item"
            raise sheet.remarks.error(line, f"the {blank} is blank; fill it in on every row")
        for agent in names or [""]:
            yield Pair(line, None if pool is None else cells[pool] or None, cells[item], agent)


def _by_header(sheet: Sheet) -> tuple[int, list[int], int | None]:
    """The columns of the item, of the agents, and of the mark."""
    items = sheet.headed(headings.ITEM)
    agents = next(filter(None, map(sheet.headed, _AGENTS)))
    for role, columns in (("item", items), ("agent", agents)):
        if len(columns) > 1 and columns != sheet.headed(_NUMBERED):
            ours = sheet.column(role)
            if ours is None:
                names = listed(sheet.names(columns))
                raise sheet.error(f"which column is the {role}: {names}? Call it {role!r}")
            columns[:] = [ours]
    return items[0], agents, next(iter(sheet.headed(headings.SCORE)), None)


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


def _bars(line: int, mark: str, sheet: Sheet) -> bool:
    """-1 is a conflict and 0 is none. Some tools write 1 for a forced match, which is not ours."""
    number = next(iter(readings(mark).values()), None)
    if not mark or (number and len(number) < 20 and Decimal(number) in (-1, 0)):
        return not number or bool(Decimal(number))
    raise sheet.remarks.error(
        line, f"--except takes -1 (may not hold) or 0 (may) beside a pair, not {quoted(mark)}"
    )
