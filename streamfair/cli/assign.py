"""`streamfair assign`: from a file to who holds what, with no service."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streamfair.cli.inputs import Notes, Stages, takes_reading
from streamfair.cli.level_summary import Forced, LevelSummary, plan_of, restore_positions
from streamfair.cli.options import AllocatorName, option
from streamfair.cli.report import AssignReport, Earlier
from streamfair.cli.report_output import Format, Output
from streamfair.cli.results import EventNotes
from streamfair.cli.terminal import tell
from streamfair.engine import Engine, Pool, Rejected
from streamfair.engine.best_total import best_total
from streamfair.errors import BadInput, StreamfairError
from streamfair.events.changes import to_json
from streamfair.events.parsing import WHOLE_MAX
from streamfair.events.rule_forms import SIZE
from streamfair.events.rules import PoolRules
from streamfair.files import ReadOptions, rule_text, source
from streamfair.files.clusters.plans import PlanOptions
from streamfair.files.forms import Reader
from streamfair.files.options import Numbered
from streamfair.words import counted

_REJECTIONS_TOLD_MAX = 20
_NEAR_BEST_PERCENT = 98


@takes_reading
def assign(
    reading: ReadOptions,
    file: Annotated[
        str, typer.Argument(help="A table, a workbook, events or a cluster's listing; - is a pipe.")
    ],
    form: Annotated[
        Format | None,
        option(
            "format",
            "The default is a table on a terminal, else CSV. kafka and reroute write a plan.",
        ),
    ] = None,
    output: Annotated[
        Path | None, option("output", "Write to this file: .xlsx, .csv, .json or .txt.")
    ] = None,
    no_improve: Annotated[bool, option("no-improve", "Leave items as they are placed.")] = False,
    moves: Annotated[
        int | None,
        option("moves", "The most moves to improve by (default: any; see --from).", min=0),
    ] = None,
    move_size: Annotated[
        str | None,
        option(
            "move-size", "The most size that level moves to improve, as in 500gb.", metavar="SIZE"
        ),
    ] = None,
    wave_limit: Annotated[
        int | None,
        option(
            "wave-limit",
            "Write a plan in waves, each with at most N copies into or out of a node.",
            min=1,
            metavar="N",
        ),
    ] = None,
    allocator: AllocatorName = None,
) -> None:
    """Share out the items of a file, and print who holds what.

    A summary goes to standard error: the loads, the total value, what waits and why, and whether
    the result is fair. With --from it starts from an assignment: steady then moves items only for
    fairness, match only to make room, and level until the nodes are level.

    Example: streamfair assign bids.csv --copies 3 --capacity 10 --output reviewers.xlsx
    """
    budget = _Budget(moves, move_size)
    _check_options(moves, move_size, no_improve, reading)
    negative = reading.negative or "stop"
    reading = replace(reading, allocator=allocator, negative=negative, mend=not no_improve)
    inputs = [file, reading.agents_file, reading.except_file]
    target = Output(output, form, inputs, in_waves=wave_limit is not None)
    reader = Reader(file, Notes(), on_summary=tell, planning=True)
    run, forced = _Run(source.name_of(file)), dict[str, Forced]()
    with Stages() as stages:
        stages.begin("reading")
        events = list(reader.events(reading))  # a file in doubt is refused before any work is done
        target.check_fits(reader.listing)
        run.play(events, stages)
        for pool in run.pools:
            if pool.terms.allocator == "level" and (reader.listing or reading.from_file):
                restore_positions(pool, partial(reader.listed_holders, pool.name))
                forced[pool.name] = Forced.of(pool)
            run.improve(pool, budget.improvement(pool, reading), stages)
    _check_outcome(run, target, reading)
    plan = None
    if reader.listing:
        if len(run.pools) != 1:
            raise BadInput("a cluster's listing goes with the items of one pool")
        options = PlanOptions(wave_limit, copies_stated=reading.copies is not None)
        (pool,) = run.pools
        plan = plan_of(reader.listing, pool, forced.get(pool.name), reader.successors, options)
        if move_size and not reader.listing.has_sizes:
            raise BadInput(f"--move-size needs the sizes, which {run.file} does not have")
    earlier = reader.earlier_holders if reading.from_file else None
    reports: list[AssignReport] = []
    for pool in run.pools:
        if pool.name in forced:
            start = plan or reader.earlier_holders
            reports.append(LevelSummary(pool, start, forced[pool.name], budget.in_words(reading)))
        else:
            reports.append(report := AssignReport(pool, None if plan else earlier))
            report.extra_lines += plan.summary() if plan else _advice(report, earlier, reading)
    target.write(reports, plan)
    for report in reports:
        for line in report.summary():
            tell(f"{report.pool.name}: {line}" if len(reports) > 1 else line)
    if not reports:
        tell("every pool has been closed, so nobody holds anything")
    if run.rejections:
        raise StreamfairError(f"this is without {counted(run.rejections, 'rejected event')}")


def _check_options(
    moves: int | None, move_size: str | None, no_improve: bool, reading: ReadOptions
) -> None:
    if (moves or move_size) and (no_improve or reading.keep):
        given = "--moves" if moves else "--move-size"
        raise BadInput(f"pass {given} or {'--no-improve' if no_improve else '--keep'}, not both")
    if "lottery" in reading.pool_rules:
        if no_improve:
            raise BadInput("--lottery is drawn while improving; drop it, or --no-improve")
        if moves is not None:
            tell("note: --lottery is drawn only if --moves is at least the number of copies")


class _Budget:
    """What `--moves` and `--move-size` allow."""

    def __init__(self, moves: int | None, size_text: str | None) -> None:
        self._moves, self._size_text, self._size = moves, size_text, None
        if size_text is not None:
            self._size = rule_text.value_of(PoolRules, "size_max", size_text.strip())
            try:
                SIZE.read(self._size, "size")
            except Rejected:
                raise BadInput(
                    f"--move-size takes a size such as 500gb, not {size_text!r}"
                ) from None

    def improvement(self, pool: Pool, reading: ReadOptions) -> dict[str, object] | None:
        """The fields of the `improve` to send. An earlier assignment is left alone unless it is to
        be levelled, or moves are asked for. With no moves, `level` still levels the leaders."""
        is_level = pool.terms.allocator == "level"
        if self._size is not None and not is_level:
            raise BadInput(f"{pool.terms.allocator} does not take --move-size; level does")
        is_asked = is_level or self._moves is not None
        stays = reading.keep or not reading.mend or (reading.from_file and not is_asked)
        if stays or (self._moves == 0 and not is_level):
            return None
        moves = WHOLE_MAX if self._moves is None else min(self._moves, WHOLE_MAX)
        return {"moves": moves} if self._size is None else {"moves": moves, "size": self._size}

    def in_words(self, reading: ReadOptions) -> str:
        if reading.keep or not reading.mend:
            return "--keep" if reading.keep else "--no-improve"
        given = {"--moves": self._moves, "--move-size": self._size_text}
        return " with ".join(f"{name} {one}" for name, one in given.items() if one is not None)


def _check_outcome(run: "_Run", target: Output, reading: ReadOptions) -> None:
    if run.rejections and not any(pool.view.numbers for pool in run.pools):
        raise StreamfairError(f"nothing is assigned: {counted(run.rejections, 'event')} rejected")
    if run.rejections and target.replaces(reading.from_file):
        cause = "as the result lacks what was rejected"
        raise StreamfairError(f"{reading.from_file} is left as it was, {cause}")
    if not run.items_seen:
        raise BadInput(f"{run.file} holds no items to assign")


def _advice(report: AssignReport, earlier: Earlier | None, reading: ReadOptions) -> Iterator[str]:
    """What `steady` has given up for fairness, and how to have that instead."""
    pool = report.pool
    if pool.terms.allocator != "steady":
        return
    if best := best_total(pool):
        share = report.total * 1000 // best / 10
        line = f"that is {share:g}% of the best total, {report.rounded(best)}"
        if share < _NEAR_BEST_PERCENT and earlier is None:
            line += "; if the values are scores and not wishes, try --allocator match"
        yield line
    if reading.keep and pool.unfair:
        yield "--keep sets 'moves_max' to 0, so that no earlier pair moves for fairness"
    elif earlier and not reading.keep and any(_moved(pool, earlier)):
        yield "to leave the earlier pairs as they are, and only fill the gaps, pass --keep"


def _moved(pool: Pool, earlier: Earlier) -> Iterator[str]:
    for item, holders in pool.holders().items():
        before = earlier.get((pool.name, item), ())
        if len({*before} & {*holders}) < min(len(before), len(holders)):
            yield item


class _Run:
    def __init__(self, file: str) -> None:
        self.file, self._engine = file, Engine()
        self.rejections = 0
        self.items_seen = False

    @property
    def pools(self) -> list[Pool]:
        return list(self._engine.pools.values())

    def play(self, events: Sequence[Numbered], stages: Stages) -> None:
        notes = EventNotes()
        for line, data in stages.through("placing", events):
            try:
                pool, _ = self._engine.apply(data)
            except Rejected as rejected:
                self.rejections += 1
                if self.rejections <= _REJECTIONS_TOLD_MAX:
                    tell(f"{self.file}, line {line}: {rejected}")
                continue
            self.items_seen = self.items_seen or bool(pool.view.numbers)
            if pool.note and notes.is_news(pool.note):
                tell(f"note: {self.file}, line {line}: {pool.note}")
        notes.finish()

    def improve(self, pool: Pool, fields: dict[str, object] | None, stages: Stages) -> None:
        if fields and pool.terms.traits.rules and pool.terms.traits.moves_items:
            stages.begin("improving")
            self._engine.apply(to_json({"type": "improve", "pool": pool.name, **fields}))
