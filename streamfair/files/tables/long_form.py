"""Gathers the rows of an `item,agent,value` table by item.

An item's last row, or a new agent, may be the file's last line, so no event can go out before the
end. The rows wait in a temporary database, which spills to disk and deletes itself.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from operator import itemgetter
from typing import Any, Self

import orjson

from streamfair.errors import StreamfairError
from streamfair.events.rejections import quoted
from streamfair.files.names import folded
from streamfair.files.tables import agent_columns
from streamfair.files.tables.cells import BARRED
from streamfair.files.tables.sheet import Sheet
from streamfair.words import listed

_BATCH_ROWS = 200_000
_BY_ITEM = """
    SELECT min(rowid) OVER (PARTITION BY pool, item) AS first, pool, item, bids
    FROM runs ORDER BY first, rowid
"""

Bid = tuple[int, str | None, str, str, str]
"""A line, and its pool, item, agent and value."""
Gathered = tuple[int, str | None, tuple[str, ...], str, dict[str, str]]
"""An item's first line, its pool, that pool's agents, its id, and its cells by agent."""


class Bids:
    def __init__(self, sheet: Sheet, asked: Sequence[str], asker: str) -> None:
        """`asker` is the option that has asked for these agents."""
        self._sheet, self._asked, self._asker = sheet, asked, asker
        self._agents: dict[str | None, dict[str, int]] = defaultdict(dict)
        """Each pool's agents as the file spells them, with the line of each one's first row."""
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.execute("CREATE TABLE runs (pool, item, bids)")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self._database.close()
        if isinstance(error, sqlite3.OperationalError):
            raise StreamfairError(f"cannot sort the table in the temporary folder: {error}")

    def add(self, bids: Iterator[Bid]) -> None:
        self._database.executemany("INSERT INTO runs VALUES (?, ?, ?)", self._runs(bids))

    def by_item(self) -> Iterator[Gathered]:
        """Items, like agents, come in the order of their first rows."""
        chosen = {pool: self._choose(present) for pool, present in self._agents.items()}
        for (_, pool, item), runs in groupby(self._database.execute(_BY_ITEM), itemgetter(0, 1, 2)):
            names, spelling = chosen[pool]
            flat = [field for run in runs for field in orjson.loads(run[3])]
            bids = zip(flat[::3], flat[1::3], flat[2::3], strict=True)
            yield flat[0], pool, names, item, self._values(item, bids, spelling)

    def _runs(self, bids: Iterator[Bid]) -> Iterator[tuple[str | None, str, bytes]]:
        """Rows are gathered a batch at a time in memory, which leaves the database far fewer."""
        while True:
            runs: defaultdict[tuple[str | None, str], list[object]] = defaultdict(list)
            for line, pool, item, agent, value in islice(bids, _BATCH_ROWS):
                if not item or not agent:
                    raise self._sheet.blank(line, "agent" if item else "item")
                self._agents[pool].setdefault(agent, line)
                runs[pool, item] += line, agent, value
            if not runs:
                return
            yield from ((pool, item, orjson.dumps(run)) for (pool, item), run in runs.items())

    def _values(self, item: str, bids: Iterable[Any], spelling: dict[str, str]) -> dict[str, str]:
        values: dict[str, str] = {}
        for line, agent, value in bids:
            name = spelling.get(agent)
            if name is None or (earlier := values.setdefault(name, value)) == value:
                continue
            if BARRED in (value, earlier):
                values[name] = BARRED
            else:
                raise self._sheet.remarks.error(
                    line,
                    f"{quoted(agent)} values {quoted(item)} at {quoted(value)} here, and at "
                    f"{quoted(earlier)} on an earlier line; keep one",
                )
        return values

    def _choose(self, present: dict[str, int]) -> tuple[tuple[str, ...], dict[str, str]]:
        """The pool's agents, and which of them each of the file's names is."""
        sheet, asked, names = self._sheet, self._asked, list(present)
        if not asked or agent_columns.is_count(asked, names):
            self._check_spelling(present)
            asked = agent_columns.first(len(asked), names, sheet) if asked else names
        found = agent_columns.spelt_as(asked, names)
        if not found:
            raise sheet.error(f"{self._asker} names none of {listed(names)}")
        if lacking := agent_columns.missing(asked, found):
            sheet.remarks.note(sheet.line, f"no row names {lacking}, so all is worth 0 to them")
        agent_columns.note_unlisted(sheet, names, found, self._asker)
        return tuple(asked), found

    def _check_spelling(self, present: dict[str, int]) -> None:
        earlier: dict[str, str] = {}
        for name, line in present.items():
            if (other := earlier.setdefault(folded(name).rstrip(".,;:"), name)) != name:
                raise self._sheet.remarks.error(
                    line,
                    f"is {quoted(name)} the agent {quoted(other)} of line {present[other]}? "
                    "List the agents with --agents",
                )
