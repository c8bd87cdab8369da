"""`streamfair snapshot export` and `import`: backups, and moving a pool between logs."""

import asyncio
import sys
from pathlib import Path
from typing import Annotated

import typer

from streamfair.cli.connection import takes_client, takes_cluster
from streamfair.cli.options import option
from streamfair.cli.results import write_result
from streamfair.cli.serve import DEFAULT_DATA, Data, Partitions
from streamfair.cli.terminal import tell
from streamfair.client.remote import Client
from streamfair.errors import BadInput
from streamfair.logs.kafka.cluster import Cluster
from streamfair.words import counted


@takes_client
def export(
    client: Client,
    pool: str,
    data: Annotated[Path | None, option("data", "Read a stopped service's directory.")] = None,
    to: Annotated[
        Path | None, option("to", "Write to this file, which a failure leaves as it was.")
    ] = None,
) -> None:
    """Write a pool to a file or standard output, from the service, from Kafka or from a directory.

    Example: streamfair snapshot export leads --to leads.snapshot
    """
    from streamfair.logs.sqlite import FILE_NAME, SqliteLog
    from streamfair.service import backups

    async def copy() -> bytes:
        if data is None:
            async with client:
                return await client.export(pool)
        if not (data / FILE_NAME).exists():
            raise BadInput(f"{data} holds no embedded log")
        return await backups.export(SqliteLog(data), pool)

    write_result(to, asyncio.run(copy()))


@takes_cluster
def import_(
    cluster: Cluster | None,
    file: Annotated[str, typer.Argument(help="From 'snapshot export'; - reads a pipe.")],
    data: Data = None,
    replace: Annotated[bool, option("replace", "Overwrite an open pool of that name.")] = False,
    partitions: Partitions = 6,
) -> None:
    """Put an exported pool into a stopped service's directory, or into Kafka.

    Example: streamfair snapshot import leads.snapshot --kafka localhost:9092
    """
    from streamfair.logs.kafka.log import KafkaLog
    from streamfair.logs.sqlite import SqliteLog
    from streamfair.service import backups
    from streamfair.state import archive

    if cluster and data:
        raise BadInput("pass --data or --kafka, not both")
    try:
        pool = archive.read(sys.stdin.buffer.read() if file == "-" else Path(file).read_bytes())
    except OSError as error:
        raise BadInput(f"cannot read {file}: {error.strerror}") from None
    log = KafkaLog(cluster, partitions) if cluster else SqliteLog(data or DEFAULT_DATA)
    asyncio.run(backups.put(log, pool, replace=replace))
    items = counted(len(pool.view.numbers), "item")
    tell(f"imported pool {pool.name!r} with {items}, at seq {pool.seq}")
