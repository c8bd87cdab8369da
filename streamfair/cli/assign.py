"""`streamfair assign`: from a file to who holds what, with no service."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import orjson
import typer

from streamfair.cli.inputs import Notes, Stages, takes_reading
from streamfair.cli.options import AllocatorName, option
from streamfair.cli.report import AssignReport, Earlier
from streamfair.cli.report_output import Format, Output
from streamfair.cli.results import EventNotes
from streamfair.cli.terminal import tell
from streamfair.engine import Engine, Pool, Rejected
from streamfair.engine.best_total import best_total
from streamfair.errors import BadInput, StreamfairError
from streamfair.events.parsing import WHOLE_MAX
from streamfair.files import ReadOptions, source
from streamfair.files.forms import Reader
from streamfair.files.listings import Listing
from streamfair.files.options import Numbered
from streamfair.files.plans import Plan
from streamfair.views.envy_report import report_of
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
    allocator: AllocatorName = None,
) -> None:
    """Share out the items of a file, and print who holds what.

    A summary goes to standard error: the loads, the total value, what waits and why, and whether
    the result is fair. With --from it starts from an assignment: steady then moves items only for
    fairness, match only to make room, and level until the nodes are level.

    Example: streamfair assign bids.csv --copies 3 --capacity 10 --output reviewers.xlsx
    """
    if moves and (no_improve or reading.keep):
        raise BadInput(f"pass --moves or {'--no-improve' if no_improve else '--keep'}, not both")
    negative = reading.negative or "stop"
    reading = replace(reading, allocator=allocator, negative=negative, mend=not no_improve)
    target = Output(output, form, [file, reading.agents_file, reading.except_file])
    reader = Reader(file, Notes(), on_summary=tell, planning=True)
    run = _Run(source.name_of(file))
    with Stages() as stages:
        stages.begin("reading")
        events = list(reader.events(reading))  # a file in doubt is refused before any work is done
        target.check_fits(reader.listing)
        run.play(events, stages)
        for pool in run.pools:
            run.improve(pool, _usual_moves(pool, reading) if moves is None else moves, stages)
    _check_outcome(run, target, reading)
    plan = _plan(reader.listing, run.pools) if reader.listing else None
    if plan:
        reports: list[AssignReport] = [_ClusterReport(run.pools[0], plan)]
    else:
        earlier = reader.earlier_holders if reading.from_file else None
        reports = [AssignReport(pool, earlier) for pool in run.pools]
        for report in reports:
            report.extra_lines += _advice(report, earlier, reading)
    target.write(reports, plan)
    for report in reports:
        for line in report.summary():
            tell(f"{report.pool.name}: {line}" if len(reports) > 1 else line)
    if not reports:
        tell("every pool has been closed, so nobody holds anything")
    if run.rejections:
        raise StreamfairError(f"this is without {counted(run.rejections, 'rejected event')}")


def _usual_moves(pool: Pool, reading: ReadOptions) -> int:
    """Any number, except that an earlier assignment is left alone unless it is to be levelled."""
    stays = reading.keep or (reading.from_file and pool.terms.allocator != "level")
    return WHOLE_MAX if reading.mend and not stays else 0


def _check_outcome(run: "_Run", target: Output, reading: ReadOptions) -> None:
    if run.rejections and not any(pool.view.numbers for pool in run.pools):
        raise StreamfairError(f"nothing is assigned: {counted(run.rejections, 'event')} rejected")
    if run.rejections and target.replaces(reading.from_file):
        cause = "as the result lacks what was rejected"
        raise StreamfairError(f"{reading.from_file} is left as it was, {cause}")
    if not run.items_seen:
        raise BadInput(f"{run.file} holds no items to assign")


def _plan(listing: Listing, pools: Sequence[Pool]) -> Plan:
    if len(pools) != 1:
        raise BadInput("a cluster's listing goes with the items of one pool")
    pool, view = pools[0], pools[0].view
    zones = {node: view.agent_rules[seat].zone for node, seat in view.seats.items()}
    if not listing.has_sizes and any(view.size(i) != view.scale.one for i in view.numbers.values()):
        for name, shard in listing.shards.items():  # the sizes came from a table
            shard.size = (
                view.size(view.numbers[name]) // view.scale.one if name in view.numbers else 0
            )
    return Plan(listing, pool.holders(), zones, pool.waiting())


class _ClusterReport(AssignReport):
    """The plan's figures replace the allocator's, whose leaders a cluster may be unable to take."""

    def __init__(self, pool: Pool, plan: Plan) -> None:
        super().__init__(pool)
        self.extra_lines += plan.summary()

    def summary(self) -> Iterator[str]:
        replaced = set(report_of(self.pool).summary())
        return (line for line in super().summary() if line not in replaced)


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

    def improve(self, pool: Pool, moves: int, stages: Stages) -> None:
        if moves and pool.terms.traits.rules and pool.terms.kind.moves_items:
            stages.begin("improving")
            event = {"type": "improve", "pool": pool.name, "moves": min(moves, WHOLE_MAX)}
            self._engine.apply(orjson.dumps(event))
