"""`streamfair replay`: the engine with no service around it."""

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from itertools import repeat
from typing import Annotated, TypeVar

import typer

from streamfair.cli.inputs import check_no_file_options, events_of, takes_reading
from streamfair.cli.kafka import takes_cluster
from streamfair.cli.options import AllocatorName, MaxItems, MaxPools
from streamfair.cli.terminal import shown, tell, write_lines
from streamfair.engine import Engine, Rejected, Settings
from streamfair.errors import BadInput
from streamfair.files import ReadOptions
from streamfair.logs.kafka.cluster import Cluster

_LINES_PER_WRITE = 512
Place = TypeVar("Place")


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
        run = _Run(Settings(max_items, max_pools), 1 if file == "-" else _LINES_PER_WRITE)
        name = shown(file)
        lines = events_of(
            file, replace(reading, allocator=allocator), progress=not sys.stdout.isatty()
        )
        run.play(zip(lines, repeat(None)), lambda line: {"file": name, "line": line})
    elif cluster is not None:
        check_no_file_options(reading)
        run = _Run(Settings(max_items, max_pools, reading.agents, allocator), _LINES_PER_WRITE)
        run.play(_topic(cluster), lambda place: {"topic": cluster.topics.events, **place})
    else:
        raise BadInput("name a file to replay, or - for standard input, or pass --kafka")
    if run.rejections:
        raise typer.Exit(1)


def _topic(cluster: Cluster) -> Iterator[tuple[tuple[dict[str, int], bytes | None], bytes | None]]:
    from streamfair.logs.kafka.history import History

    history = History(cluster)
    if history.truncated:
        tell(
            f"retention has removed the first events of {cluster.topics.events}; replaying the rest"
        )
    for partition, record in history.events():
        yield ({"partition": partition, "offset": record.offset}, record.value), record.key


class _Run:
    def __init__(self, settings: Settings, lines_per_write: int) -> None:
        self.rejections = 0
        self._engine = Engine(settings)
        self._lines_per_write = lines_per_write

    def play(
        self,
        events: Iterator[tuple[tuple[Place, bytes | None], bytes | None]],
        source: Callable[[Place], Mapping[str, object]],
    ) -> None:
        apply, lines_per_write = self._engine.apply, self._lines_per_write
        lines: list[bytes] = []
        try:
            for (place, data), key in events:
                try:
                    lines += apply(data, key)[1]
                except Rejected as rejected:
                    self.rejections += 1
                    print(rejected.record(data, source(place)).decode(), file=sys.stderr)
                if len(lines) >= lines_per_write:
                    write_lines(lines)
                    lines.clear()
        finally:
            write_lines(lines)
