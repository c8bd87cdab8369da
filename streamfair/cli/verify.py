"""`streamfair verify`"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from streamfair.cli.inputs import check_no_file_options, events_of, takes_reading
from streamfair.cli.kafka import takes_cluster
from streamfair.cli.options import AllocatorName, option
from streamfair.cli.terminal import counted, shown, write_lines
from streamfair.errors import BadInput, StreamfairError
from streamfair.files import ReadOptions, source
from streamfair.logs.kafka.cluster import Cluster

if TYPE_CHECKING:
    from streamfair.analysis.verify import Report
    from streamfair.logs.protocol import Record


@takes_cluster
@takes_reading
def verify(
    reading: ReadOptions,
    events: Annotated[
        str | None, typer.Argument(metavar="EVENTS", help="The events, or a table.")
    ] = None,
    changes: Annotated[
        str | None, typer.Argument(metavar="CHANGES", help="The log to audit.")
    ] = None,
    allow_missing: Annotated[
        bool, option("allow-missing", "Accept that valid events were refused, as at a limit.")
    ] = False,
    allocator: AllocatorName = None,
    cluster: Cluster | None = None,
) -> None:
    """Audit a log of changes against its events, without running any allocator.

    Checks that each accepted event has its change and the next seq, that every 'from' is true, that
    each item has one owner, and that the pool's guarantee holds after every event. Names the first
    violation and exits 1. Give two files, or --kafka.

    Example: streamfair verify events.jsonl changes.jsonl
    """
    from streamfair.analysis import verify as audit

    if events is None and cluster is not None:
        check_no_file_options(reading)
        if reading.pool or reading.agents or allocator:
            raise BadInput("--kafka audits every pool as it is; drop --pool, --agents, --allocator")
        report = _of_cluster(cluster, allow_missing)
    elif events is None or changes is None:
        raise BadInput("verify takes two files, EVENTS and CHANGES, or --kafka")
    elif events == changes == "-":
        raise BadInput("only one of EVENTS and CHANGES can be standard input")
    else:
        asked = events_of(events, replace(reading, allocator=allocator, opened_elsewhere=True))
        recorded = events_of(changes, ReadOptions(opened_elsewhere=True), progress=False)
        events_name, changes_name = source.name_of(events), source.name_of(changes)
        report = audit.verify(
            (audit.Entry(f"{events_name}, line {line}", data) for line, data in asked),
            ((f"{changes_name}, line {line}", data) for line, data in recorded),
            allow_missing=allow_missing,
        )
    if not report.changes:
        raise StreamfairError("nothing was verified: the log holds no change")
    write_lines([shown(line).encode() for line in _summary(report)])


def _of_cluster(cluster: Cluster, allow_missing: bool) -> "Report":
    from streamfair.analysis import verify as audit
    from streamfair.logs.kafka.history import History

    def located(topic: str, records: Iterator[tuple[int, "Record"]]) -> Iterator[audit.Entry]:
        for partition, record in records:
            where = f"{topic}, partition {partition}, offset {record.offset}"
            yield audit.Entry(where, record.value, record.key)

    history = History(cluster)
    if history.truncated:
        raise StreamfairError(
            f"retention has removed the start of {cluster.topics.events}; an audit needs it all"
        )
    changes = (entry[:2] for entry in located(cluster.topics.changes, history.changes()))
    events = located(cluster.topics.events, history.events())
    return audit.verify(events, changes, allow_missing=allow_missing, still_running=True)


def _summary(report: "Report") -> list[str]:
    kept = ", ".join(f"{promise} ({counted(n, 'pool')})" for promise, n in report.pools.items())
    lines = [f"OK: {counted(report.changes, 'change')}, {counted(report.moves, 'move')}; {kept}"]
    others = {
        "repeat": report.repeats,
        "rejected event": report.rejected,
        "valid event": report.unrecorded,
    }
    if rest := [counted(count, noun) for noun, count in others.items() if count]:
        why = " (refused, or not yet applied)" if report.unrecorded else ""
        lines.append(f"Without a change: {', '.join(rest)}{why}")
    return lines
