"""`streamfair replay`: the engine with no service around it."""

import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Annotated, TypeVar

import typer

from streamfair.cli.connection import takes_cluster
from streamfair.cli.inputs import check_no_file_options, events_of, takes_reading
from streamfair.cli.options import AllocatorName, MaxItems, MaxPools
from streamfair.cli.results import EventNotes
from streamfair.cli.terminal import shown, tell, write_lines
from streamfair.engine import Engine, Pool, Rejected, Settings
from streamfair.errors import BadInput
from streamfair.files import ReadOptions
from streamfair.logs.kafka.cluster import Cluster

_LINES_PER_WRITE = 512
Event = TypeVar("Event")


@takes_cluster
@takes_reading
def replay(
    cluster: Cluster | None,
    reading: ReadOptions,
    file: Annotated[str | None, typer.Argument(help="Events or a table; - reads a pipe.")] = None,
    allocator: AllocatorName = None,
    max_items: MaxItems = Settings.items_max,
    max_pools: MaxPools = Settings.pools_max,
) -> None:
    """Turn events or a table into changes, with no service.

    Changes go to standard output and rejections to standard error, both as JSON Lines. With
    --kafka in place of FILE it reads the events topic, and writes nothing to the cluster.

    Example: streamfair replay bids.csv --allocator layers > changes.jsonl
    """
    if file is not None:
        rejections = _of_file(file, replace(reading, allocator=allocator), max_items, max_pools)
    elif cluster is not None:
        check_no_file_options(reading)
        rejections = _of_topic(cluster, Settings(max_items, max_pools, reading.agents, allocator))
    else:
        raise BadInput("name a file to replay, or - for standard input, or pass --kafka")
    if rejections:
        raise typer.Exit(1)


def _of_file(file: str, reading: ReadOptions, items_max: int, pools_max: int) -> int:
    name = shown(file)
    return _play(
        events_of(file, reading, progress=not sys.stdout.isatty()),
        Engine(Settings(items_max, pools_max)).apply,
        lambda line, data: ({"file": name, "line": line}, data),
        1 if file == "-" else _LINES_PER_WRITE,
    )


def _of_topic(cluster: Cluster, settings: Settings) -> int:
    from streamfair.logs.kafka.history import History
    from streamfair.logs.protocol import event_of

    history, engine, topic = History(cluster), Engine(settings), cluster.topics.events
    if history.truncated:
        tell(f"retention has removed the first events of {topic}; replaying the rest")
    return _play(
        history.events(),
        lambda record: engine.apply(event_of(record), record.key),
        lambda partition, record: (
            {"topic": topic, "partition": partition, "offset": record.offset},
            record.value,
        ),
        _LINES_PER_WRITE,
    )


def _play(
    events: Iterable[tuple[int, Event]],
    apply: Callable[[Event], tuple[Pool, list[bytes]]],
    origin: Callable[[int, Event], tuple[Mapping[str, object], bytes | None]],
    lines_per_write: int,
) -> int:
    """Return the count of rejections. `origin` gives an event's source and its bytes."""
    lines: list[bytes] = []
    notes, rejections = EventNotes(), 0
    try:
        for place, event in events:
            try:
                pool, records = apply(event)
            except Rejected as rejected:
                rejections += 1
                source, data = origin(place, event)
                print(rejected.record(data, source).decode(), file=sys.stderr)
                continue
            if records:
                lines += records
                if len(lines) >= lines_per_write:
                    write_lines(lines)
                    lines.clear()
            if pool.note and notes.is_news(pool.note):
                source = origin(place, event)[0]
                where = ", ".join(f"{part} {source[part]}" for part in list(source)[1:])
                tell(f"note: {where}: {pool.note}")
    finally:
        write_lines(lines)
        notes.finish()
    return rejections
