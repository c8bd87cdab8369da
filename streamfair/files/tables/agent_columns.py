"""Which columns of a wide table are agents, and which agents `--agents` picks."""

import re
from collections.abc import Callable, Sequence
from itertools import chain

from streamfair.events.rejections import quoted
from streamfair.files.grid import Row
from streamfair.files.names import Names, folded
from streamfair.files.numbers import has_unit
from streamfair.files.tables.headings import MARGIN, TOTAL
from streamfair.files.tables.sheet import Sheet
from streamfair.words import listed

_LOOK_AHEAD_ROWS_MAX = 1000
_ANNOTATION = re.compile(r"(note|comment|remark|description|title|name|label)s?")
_SPOILT_NUMBER = re.compile(r"n/?a|nan|null|none|#.*|\W*|\W*\d[\d.,\s]*\W*", re.IGNORECASE)
"""A missing number, or one with a unit sign: to be rejected, not taken for a column of text."""


def number_columns(
    sheet: Sheet, key: int, columns: Sequence[int], is_value: Callable[[str], bool], live: bool
) -> list[int]:
    """Leave out row numbers, totals and text. `key` is the column that names the rows.

    A `live` source is kept waiting only by a column that has shown text, not by blank cells.
    """
    index = [at for at in columns if not sheet.header[at] and at < key]
    sheet.leave_out(index, "as row numbers")
    totals = [at for at in columns if TOTAL.fullmatch(sheet.header[at])]
    totals += [at for at in columns[-1:] if sheet.header[at] == MARGIN]
    sheet.leave_out(totals, "as totals")
    columns = [at for at in columns if at not in index + totals]
    texts, with_units = _sample(sheet, columns, is_value, live)
    if len(with_units) < len(columns) - len(texts) - len(with_units):
        sheet.leave_out(with_units, "for having a unit that most columns lack")
        columns = [at for at in columns if at not in with_units]
    wordy = [
        at
        for at, count in texts.items()
        if count > 1 or not sheet.header[at] or _ANNOTATION.fullmatch(folded(sheet.header[at]))
    ]
    kept = [at for at in columns if at not in wordy]
    only_text = wordy and not live and all(at in texts for at in kept) and any(map(texts.get, kept))
    if not kept or only_text:
        raise sheet.error(
            f"no column besides {sheet.names([key])[0]} holds numbers. Give words their values, "
            "as in --words yes=2,no=0; or, if all items count alike, pass --agents ana,bo"
        )
    sheet.leave_out(wordy, "for holding no numbers")
    return kept


def is_text(cell: str) -> bool:
    """Of a cell that is no number: whether it was never meant as one."""
    return not _SPOILT_NUMBER.fullmatch(cell)


def is_count(asked: Sequence[str], present: Sequence[str]) -> bool:
    """Whether these are the names that `--agents 3` gives, rather than the file's own."""
    counted = all(name == f"a{number}" for number, name in enumerate(asked, start=1))
    return counted and not set(map(folded, present)).issuperset(asked)


def first(count: int, present: Sequence[str], sheet: Sheet) -> Sequence[str]:
    if count > len(present):
        raise sheet.remarks.error(
            sheet.line, f"--agents asks for {count:,} agents, but the table has {len(present):,}"
        )
    return present[:count]


def spelt_as(asked: Sequence[str], present: Sequence[str]) -> dict[str, str]:
    """The file's names that were asked for, each with the spelling in which it was."""
    names = Names(asked)
    return {name: meant[-1] for name in present if (meant := names.meant(name))}


def missing(asked: Sequence[str], found: dict[str, str]) -> str:
    spellings = set(found.values())
    return listed([quoted(name) for name in asked if name not in spellings])


def note_unlisted(sheet: Sheet, present: Sequence[str], found: dict[str, str], asker: str) -> None:
    """Whoever types `--agents` means to pick. A file of agents may just have missed someone."""
    unlisted = [quoted(name) for name in present if name and name not in found]
    if unlisted and asker != "--agents":
        sheet.remarks.note(sheet.line, f"left out, as not in {asker}: {listed(unlisted)}")


def _sample(
    sheet: Sheet, columns: Sequence[int], is_value: Callable[[str], bool], live: bool
) -> tuple[dict[int, int], list[int]]:
    """From the first rows: how many cells of text each column without a number has, and the
    columns whose first number has a unit.
    """
    with_units: list[int] = []
    seen: list[Row] = []
    texts = dict.fromkeys(columns, 0)
    for row in sheet.rows:
        seen.append(row)
        cells = row[1]
        texts = {at: count for at, count in texts.items() if not is_value(cells[at])}
        with_units += [at for at in texts if has_unit(cells[at])]
        texts = {at: n + is_text(cells[at]) for at, n in texts.items() if not has_unit(cells[at])}
        waiting = 1 in texts.values() if live else bool(texts)
        if not waiting or len(seen) == _LOOK_AHEAD_ROWS_MAX:
            break
    sheet.rows = chain(seen, sheet.rows)
    return texts, with_units
