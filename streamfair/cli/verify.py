"""`streamfair verify`"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from streamfair.cli.connection import takes_cluster
from streamfair.cli.inputs import check_no_file_options, events_of, takes_reading
from streamfair.cli.options import AllocatorName, option
from streamfair.cli.terminal import shown, write_lines
from streamfair.errors import BadInput, StreamfairError
from streamfair.files import ReadOptions, source
from streamfair.logs.kafka.cluster import Cluster
from streamfair.words import counted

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
    ignore_rules: Annotated[
        bool, option("ignore-rules", "Version 1.0 wrote the log, so no 'rules' counted.")
    ] = False,
    rules_from: Annotated[
        list[str] | None,
        option("rules-from", "POOL=SEQ: version 1.0 wrote that pool's changes before SEQ."),
    ] = None,
    release_2: Annotated[
        bool, option("release-2", "Version 1.1 wrote the log: no zones, groups, keys or envelopes.")
    ] = False,
    release_3_from: Annotated[
        list[str] | None,
        option("release-3-from", "POOL=SEQ: version 1.1 wrote that pool's changes before SEQ."),
    ] = None,
    release_3: Annotated[
        bool, option("release-3", "Version 1.2 wrote the log: no time, decline or ce_ headers.")
    ] = False,
    release_4_from: Annotated[
        list[str] | None,
        option("release-4-from", "POOL=SEQ: version 1.2 wrote that pool's changes before SEQ."),
    ] = None,
    allocator: AllocatorName = None,
    cluster: Cluster | None = None,
) -> None:
    """Audit a log of changes against its events, without running any allocator.

    Checks that each accepted event has its change and the next seq, that every 'from' is true, that
    no rule is broken and no item waits needlessly, and that the pool's guarantee holds after every
    event. Names the first violation and exits 1. Give two files, or --kafka.

    Example: streamfair verify events.jsonl changes.jsonl
    """
    from streamfair.analysis import verify as audit

    check = partial(
        audit.verify,
        allow_missing=allow_missing,
        ignore_rules=ignore_rules,
        rules_from=dict(_upgrade("--rules-from", text) for text in rules_from or ()),
        release_2=release_2,
        release_3_from=dict(_upgrade("--release-3-from", text) for text in release_3_from or ()),
        release_3=release_3,
        release_4_from=dict(_upgrade("--release-4-from", text) for text in release_4_from or ()),
    )
    if events is None and cluster is not None:
        check_no_file_options(reading)
        if reading.pool or reading.agents or allocator:
            raise BadInput("--kafka audits every pool as it is; drop --pool, --agents, --allocator")
        report = _of_cluster(cluster, check)
    elif events is None or changes is None:
        raise BadInput("verify takes two files, EVENTS and CHANGES, or --kafka")
    elif events == changes == "-":
        raise BadInput("only one of EVENTS and CHANGES can be standard input")
    else:
        asked = events_of(events, replace(reading, allocator=allocator, opened_elsewhere=True))
        recorded = events_of(changes, ReadOptions(opened_elsewhere=True), progress=False)
        events_name, changes_name = source.name_of(events), source.name_of(changes)
        report = check(
            (audit.Entry(f"{events_name}, line {line}", data) for line, data in asked),
            ((f"{changes_name}, line {line}", data) for line, data in recorded),
        )
    if not report.changes:
        raise StreamfairError("nothing was verified: the log holds no change")
    write_lines([shown(line).encode() for line in _summary(report)])


def _upgrade(flag: str, text: str) -> tuple[str, int]:
    if not (parts := re.fullmatch(r"(.+)=([0-9]{1,18})", text)):
        raise BadInput(f"{flag} takes a pool and a seq, as in {flag} papers=1200")
    return parts[1], int(parts[2])


def _of_cluster(cluster: Cluster, check: Callable[..., "Report"]) -> "Report":
    from streamfair.analysis import verify as audit
    from streamfair.logs.kafka.history import History
    from streamfair.logs.protocol import event_of

    def located(topic: str, records: Iterator[tuple[int, "Record"]]) -> Iterator[audit.Entry]:
        for partition, record in records:
            where = f"{topic}, partition {partition}, offset {record.offset}"
            yield audit.Entry(where, event_of(record), record.key, record.value)

    history = History(cluster)
    if history.truncated:
        raise StreamfairError(
            f"retention has removed the start of {cluster.topics.events}; an audit needs it all"
        )
    changes = (entry[:2] for entry in located(cluster.topics.changes, history.changes()))
    events = located(cluster.topics.events, history.events())
    return check(events, changes, still_running=True)


def _summary(report: "Report") -> list[str]:
    kept = ", ".join(f"{promise} ({counted(n, 'pool')})" for promise, n in report.pools.items())
    lines = [f"OK: {counted(report.changes, 'change')}, {counted(report.moves, 'move')}; {kept}"]
    if report.unfair:
        levelled = any(promise.endswith(" by level") for promise in report.pools)
        what = "Not level or not EF1" if levelled else "Not EF1 under the rules"
        lines.append(f"{what}, and saying so: {counted(report.unfair, 'change')}")
    if report.furthest_from_due is not None:
        lines.append(f"Furthest from due: {float(report.furthest_from_due):.2f} largest items")
    others = {
        "repeat": report.repeats,
        "rejected event": report.rejected,
        "valid event": report.unrecorded,
    }
    if rest := [counted(count, noun) for noun, count in others.items() if count]:
        why = " (refused, or not yet applied)" if report.unrecorded else ""
        lines.append(f"Without a change: {', '.join(rest)}{why}")
    return lines
