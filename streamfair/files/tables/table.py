"""Events from each form of table."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from streamfair.events.changes import to_json
from streamfair.events.rejections import quoted
from streamfair.events.rules import ItemRules
from streamfair.files.grid import Grid, Row
from streamfair.files.names import Names, folded, split
from streamfair.files.numbers import Numbers
from streamfair.files.options import Numbered, ReadOptions
from streamfair.files.rule_text import is_numeric
from streamfair.files.tables import agent_columns, headings, layout
from streamfair.files.tables.cells import BARRED, Scores, joined_rules, note_unread_rules, rules_of
from streamfair.files.tables.layout import Form
from streamfair.files.tables.long_form import Bid, Bids
from streamfair.files.tables.rankings import Choices, Ranking, tier_of
from streamfair.words import counted, listed

_SAMPLE_ROWS = 1000


class Table:
    """`asker` is the option that gave `options.agents`. A `live` source is not read ahead."""

    def __init__(self, grid: Grid, options: ReadOptions, asker: str, live: bool) -> None:
        self._options, self._asker, self._live = options, asker, live
        self._scores = Scores(options, grid.remarks)
        self._sheet, found = layout.read(grid, options, self._scores, live)
        self._form, self._columns, self._others = found.form, found.columns, found.others
        self._choice_columns = found.choices
        self._key = self._columns["agent" if self._form is Form.TURNED else "item"]
        self._pool = self._columns.get("pool")
        self._rule_columns = {r: self._columns[r] for r in headings.RULES if r in self._columns}
        self._numbers = Numbers(options, grid.separator, grid.remarks)
        self._opened: dict[str | None, tuple[str, ...]] = {}
        self._pool_names = Names()
        self._gathered_rules: dict[tuple[str | None, str], dict[str, Any]] = {}
        self._items = 0

    def events(self) -> Iterator[Numbered]:
        sheet = self._sheet
        sheet.drop_totals(self._key)
        if self._form is Form.LONG and self._columns["agent"] < self._key:
            sheet.drop_totals(self._columns["agent"])
        if self._form is Form.WIDE:
            yield from self._wide()
        elif self._form in (Form.SHARED, Form.LIST):
            yield from self._shared()
        elif self._form is Form.CHOICES:
            yield from self._ranked()
        else:
            yield from self._gathered(self._long() if self._form is Form.LONG else self._turned())
        if not self._items:
            sheet.remarks.note(sheet.line, "the table has a header and no rows")

    def summary(self) -> str:
        """What was read, so that a wrong reading is seen at once."""
        names = list(dict.fromkeys(name for names in self._opened.values() for name in names))
        parts = [counted(self._items, "item")]
        if names:
            parts.append(f"{counted(len(names), 'agent')} ({listed(names)})")
        if len(self._opened) > 1:
            parts.append(f"{len(self._opened):,} pools")
        sheet = self._sheet
        guessed = [
            f"{role} from {quoted(sheet.header[at]) if sheet.header[at] else f'column {at + 1}'}"
            for role, at in sorted(self._columns.items(), key=lambda column: column[1])
            if not headings.plain(sheet.header[at]).endswith(headings.plain(role))
        ]
        text = f"read {sheet.remarks.file} as {self._form}: {', '.join(parts)}"
        return f"{text}; {', '.join(guessed)}" if guessed else text

    def _wide(self) -> Iterator[Numbered]:
        columns = self._agent_columns()
        names = tuple(columns)
        self._use(columns.values())
        yield from self._opening_at_header(names)
        places = list(columns.values())
        for line, cells in self._numbers.plain(self._sheet.rows, places):
            item, written = cells[self._key], tuple(map(cells.__getitem__, places))
            values, rules = self._scores.of_agents(line, names, written, names)
            if item and not values and not rules:
                self._sheet.remarks.note(
                    line, f"{quoted(item)} has no values: it is worth 0 to all"
                )
            if self._rule_columns:
                rules = joined_rules(self._rules_of(cells), rules)
            fields = {"item": item, "values": values}
            yield from self._item(line, self._pool_of(cells), names, fields, rules)

    def _shared(self) -> Iterator[Numbered]:
        sheet, names = self._sheet, self._options.agents
        if not names and not self._options.opened_elsewhere:
            pairs = ". If a column names them, pass --columns agent=HEADING" if self._others else ""
            raise sheet.error(
                "an item,value table names no agents; "
                f"pass --agents ana,bo or a count, or an --agents-file that lists them{pairs}"
            )
        value, wanted_by = self._columns.get("value"), self._columns.get("wanted_by")
        self._leave_out_others("item,value")
        self._use([] if value is None else [value])
        yield from self._opening_at_header(names)
        for line, cells in self._numbers.plain(sheet.rows, [] if value is None else [value]):
            size = self._scores.shared(line, "1" if value is None else cells[value])
            fields = {"item": cells[self._key], "value": size}
            if wanted_by is not None and cells[wanted_by]:
                fields["wanted_by"] = split(cells[wanted_by])
            yield from self._item(line, self._pool_of(cells), names, fields, self._rules_of(cells))

    def _long(self) -> Iterator[Bid]:
        sheet, item = self._sheet, self._key
        agent, value = self._columns["agent"], self._columns["value"]
        conflict = self._columns.get("conflict")
        self._use([value])
        self._scores.check_some_are_values(sheet.line, (c[value] for c in sheet.peek(_SAMPLE_ROWS)))
        self._leave_out_others("item,agent,value")
        for row in self._numbers.plain(sheet.rows, [value]):
            line, cells = row
            if conflict is not None and headings.is_ticked(cells[conflict]):
                cells[value] = BARRED
            if self._rule_columns:
                self._gather_rules(row)
            yield line, self._pool_of(cells), cells[item], cells[agent], cells[value]

    def _turned(self) -> Iterator[Bid]:
        columns = self._number_columns()
        items = [self._sheet.header[at] for at in columns]
        self._check_distinct(items, columns, "item")
        self._use(columns)
        for line, cells in self._numbers.plain(self._sheet.rows, columns):
            pool, agent = self._pool_of(cells), cells[self._key]
            for item, at in zip(items, columns, strict=True):
                yield line, pool, item, agent, cells[at]

    def _ranked(self) -> Iterator[Numbered]:
        self._leave_out_others("the choices")
        self._use([])
        for pool, rankings in self._rankings().items():
            choices = Choices(rankings, self._options.agents, self._sheet.remarks)
            for ranking in rankings:
                fields, only = choices.item(ranking, len(self._choice_columns))
                rules = joined_rules(self._gathered_rules.pop((pool, ranking.chooser), {}), only)
                yield from self._item(ranking.line, pool, choices.agents, fields, rules)

    def _rankings(self) -> dict[str | None, list[Ranking]]:
        """By pool. All are read before any event goes out, as the last may name a new agent."""
        by_pool: dict[str | None, dict[str, Ranking]] = defaultdict(dict)
        for line, cells in self._sheet.rows:
            chooser = cells[self._key]
            tiers = [tier_of(cells[at], self._options.agents) for at in self._choice_columns]
            if not chooser:
                raise self._sheet.blank(line, "chooser")
            ranking = Ranking(line, chooser, tiers)
            first = by_pool[self._pool_of(cells)].setdefault(folded(chooser), ranking)
            if first is not ranking and (first.chooser, first.tiers) != (chooser, tiers):
                cause = f"{quoted(chooser)} has chosen on line {first.line} too; keep one"
                raise self._sheet.remarks.error(line, cause)
            self._gather_rules((line, cells))
        return {pool: list(rankings.values()) for pool, rankings in by_pool.items()}

    def _use(self, values: Collection[int]) -> None:
        """Tell the sheet that these columns are read as values, and those with a role as such."""
        counts = [at for key, at in self._rule_columns.items() if is_numeric(ItemRules, key)]
        texts = {*self._columns.values(), *self._choice_columns}.difference(values, counts)
        self._sheet.use(sorted(texts), values, counts, pairs=self._form is Form.LONG)

    def _gathered(self, rows: Iterator[Bid]) -> Iterator[Numbered]:
        with Bids(self._sheet, self._options.agents, self._asker) as bids:
            bids.add(rows)
            for line, pool, names, item, given in bids.by_item():
                values, rules = self._scores.of_agents(line, (*given,), (*given.values(),), names)
                rules = joined_rules(self._gathered_rules.pop((pool, item), {}), rules)
                yield from self._item(line, pool, names, {"item": item, "values": values}, rules)

    def _gather_rules(self, row: Row) -> None:
        """Any of an item's rows may give its rules."""
        line, cells = row
        item = cells[self._key]
        known = self._gathered_rules.setdefault((self._pool_of(cells), item), {})
        for rule, given in self._rules_of(cells).items():
            if known.setdefault(rule, given) != given:
                raise self._sheet.remarks.error(
                    line, f"an earlier line gives {quoted(item)} another {rule!r}; keep one"
                )

    def _rules_of(self, cells: list[str]) -> dict[str, Any]:
        return rules_of(cells, self._rule_columns, self._scores)

    def _leave_out_others(self, shape: str) -> None:
        self._sheet.leave_out(self._others, f"as not part of {shape}")
        note_unread_rules(self._sheet, self._others)

    def _number_columns(self) -> list[int]:
        is_value = self._scores.is_value
        return agent_columns.number_columns(
            self._sheet, self._key, self._others, is_value, self._live
        )

    def _agent_columns(self) -> dict[str, int]:
        """Each agent's column, in the agents' order."""
        sheet, asked = self._sheet, self._options.agents
        note_unread_rules(sheet, self._others)
        if asked and not agent_columns.is_count(asked, sheet.header):
            return self._named_columns()
        columns = self._number_columns()
        names = [sheet.header[at] for at in columns]
        if asked:
            names, columns = (
                list(agent_columns.first(len(asked), names, sheet)),
                columns[: len(asked)],
            )
        self._check_distinct(names, columns, "agent")
        return dict(zip(names, columns, strict=True))

    def _named_columns(self) -> dict[str, int]:
        sheet, asked = self._sheet, self._options.agents
        present = [sheet.header[at] for at in self._others]
        found = agent_columns.spelt_as(asked, present)
        if lacking := agent_columns.missing(asked, found):
            advice = (
                "" if found else ". For one value for all, pass --columns value=HEADING or none"
            )
            raise sheet.error(
                f"{self._asker} names {lacking}, but the columns are {listed(present)}{advice}"
            )
        agent_columns.note_unlisted(sheet, present, found, self._asker)
        columns = [at for at in self._others if sheet.header[at] in found]
        names = [found[sheet.header[at]] for at in columns]
        self._check_distinct(names, columns, "agent")
        places = dict(zip(names, columns, strict=True))
        return {name: places[name] for name in asked}

    def _check_distinct(self, names: Sequence[str], columns: Sequence[int], what: str) -> None:
        counts = Counter(names)
        for name, at in zip(names, columns, strict=True):
            if not name or counts[name] > 1:
                cause = f"shares its name, {quoted(name)}," if name else "has numbers but no name,"
                raise self._sheet.error(f"column {at + 1} {cause} so its {what} is not known")

    def _pool_of(self, cells: list[str]) -> str | None:
        return (self._pool is not None and cells[self._pool]) or self._options.pool

    def _opening_at_header(self, names: tuple[str, ...]) -> Iterable[Numbered]:
        one_pool = self._pool is None
        return self._opening(self._sheet.line, self._options.pool, names) if one_pool else ()

    def _opening(self, line: int, pool: str | None, names: tuple[str, ...]) -> Iterable[Numbered]:
        if pool in self._opened or not names:
            return ()
        self._opened[pool] = names
        if pool:
            for other in self._pool_names.meant(pool):
                text = f"{quoted(pool)} is a pool of its own; did you mean {quoted(other)}?"
                self._sheet.remarks.note(line, text)
            self._pool_names.add(pool)
        return [(line, self._options.opening(pool, names))]

    def _item(
        self,
        line: int,
        pool: str | None,
        names: tuple[str, ...],
        fields: dict[str, Any],
        rules: dict[str, Any],
    ) -> Iterator[Numbered]:
        yield from self._opening(line, pool, names)
        self._items += 1
        if rules:
            fields["rules"] = rules
        yield line, to_json({"pool": pool, **fields} if pool else fields)
