"""`streamfair assign`: from a file to who holds what, with no service."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import orjson
import typer

from streamfair.cli.inputs import Notes, Stages, events_of, takes_reading
from streamfair.cli.options import AllocatorName, option
from streamfair.cli.report import AssignReport
from streamfair.cli.report_output import Format, Output
from streamfair.cli.terminal import tell
from streamfair.engine import Engine, Pool, Rejected
from streamfair.errors import BadInput, StreamfairError
from streamfair.events.parsing import WHOLE_MAX
from streamfair.files import ReadOptions, editing, source
from streamfair.files.options import Numbered
from streamfair.words import counted

_REJECTIONS_TOLD_MAX = 20


@takes_reading
def assign(
    reading: ReadOptions,
    file: Annotated[str, typer.Argument(help="A table, a workbook or events; - reads a pipe.")],
    form: Annotated[
        Format | None, option("format", "The default is a table on a terminal, else CSV.")
    ] = None,
    output: Annotated[
        Path | None, option("output", "Write to this file: .xlsx, .csv, .json or .txt.")
    ] = None,
    no_improve: Annotated[bool, option("no-improve", "Leave items as they are placed.")] = False,
    moves: Annotated[
        int | None,
        option("moves", "The most moves to raise the value (default: any; 0 with --from).", min=0),
    ] = None,
    allocator: AllocatorName = None,
) -> None:
    """Share out the items of a file, and print who holds what.

    A summary goes to standard error: the loads, the total value, what waits and why, and whether
    the result is fair. With --from it starts from an assignment, and moves as little as it can.

    Example: streamfair assign bids.csv --copies 3 --capacity 10 --output reviewers.xlsx
    """
    if no_improve and moves:
        raise BadInput("pass --moves or --no-improve, not both")
    if moves is None:
        moves = 0 if no_improve or reading.from_file else WHOLE_MAX
    negative = reading.negative or "stop"
    reading = replace(reading, allocator=allocator, negative=negative, mend=not no_improve)
    target = Output(output, form, [file, reading.agents_file, reading.except_file])
    events = list(events_of(file, reading))  # a file in doubt is refused before any work is done
    run = _Run(source.name_of(file))
    with Stages() as stages:
        run.play(events, stages)
        for pool in run.pools:
            run.improve(pool, min(moves, WHOLE_MAX), stages)
    if run.rejections and not any(pool.view.numbers for pool in run.pools):
        raise StreamfairError(f"nothing is assigned: {counted(run.rejections, 'event')} rejected")
    if run.rejections and target.replaces(reading.from_file):
        raise StreamfairError(f"{output} is left as it was, as the result lacks what was rejected")
    if not run.items_seen:
        raise BadInput(f"{source.name_of(file)} holds no items to assign")
    earlier = _seeded(events) if reading.from_file else None
    reports = [AssignReport(pool, earlier) for pool in run.pools]
    target.write(reports)
    for report in reports:
        for line in report.summary():
            tell(f"{report.pool.name}: {line}" if len(reports) > 1 else line)
    if not reports:
        tell("every pool has been closed, so nobody holds anything")
    if run.rejections:
        raise StreamfairError(f"this is without {counted(run.rejections, 'rejected event')}")


class _Run:
    def __init__(self, file: str) -> None:
        self._file, self._engine = file, Engine()
        self.rejections = 0
        self.items_seen = False

    @property
    def pools(self) -> list[Pool]:
        return list(self._engine.pools.values())

    def play(self, events: Sequence[Numbered], stages: Stages) -> None:
        note = Notes()
        for line, data in stages.through("placing", events):
            try:
                pool, _ = self._engine.apply(data)
            except Rejected as rejected:
                self.rejections += 1
                if self.rejections <= _REJECTIONS_TOLD_MAX:
                    tell(f"{self._file}, line {line}: {rejected}")
                continue
            self.items_seen = self.items_seen or bool(pool.view.numbers)
            if pool.note:
                note(f"{self._file}, line {line}: {pool.note}")

    def improve(self, pool: Pool, moves: int, stages: Stages) -> None:
        if moves and pool.terms.traits.rules and pool.terms.kind.moves_items:
            stages.begin("improving")
            self._engine.apply(orjson.dumps({"type": "improve", "pool": pool.name, "moves": moves}))


def _seeded(events: Sequence[Numbered]) -> dict[tuple[str, str], list[str]]:
    """By pool and item, the holders that it started with."""
    marked = (event for event in events if b'"held_by"' in event[1])
    return {
        (editing.pool_of(event), str(event.get("item"))): editing.names(rules, "held_by")
        for _, event in editing.decoded(marked)
        if isinstance(event, dict) and (rules := editing.part(event, "rules"))
    }
