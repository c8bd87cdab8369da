"""Moving a pool out of a log, or into one, without a service."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from streamfair.engine import Pool, Settings
from streamfair.errors import NotFound, StreamfairError
from streamfair.logs.protocol import Claim, Commit, Log
from streamfair.service.processor import Processor
from streamfair.state import archive
from streamfair.state.recovery import recover


async def export(log: Log, name: str) -> bytes:
    """This works even if other pools in the log are damaged."""
    async with _claimed(log, name) as claim:
        _, pools = recover(log.home(name), await claim.load(), only=name)
    if not pools or pools[0].closed:
        raise NotFound(f"there is no open pool {name!r}")
    return b"".join(archive.export(pools[0]))


async def put(log: Log, pool: Pool, *, replace: bool) -> None:
    """On Kafka this fences the partition's owner, which then restores and finds the pool."""
    async with _claimed(log, pool.name) as claim:
        processor = Processor(log, log.home(pool.name), await claim.load(), Settings())
        if pool.name in processor.engine.pools and not replace:
            raise StreamfairError(f"pool {pool.name!r} is open there; --replace overwrites it")
        processor.store.restart(pool, claim.cursor)
        offset = processor.position.offset
        if offset is None:
            offset = (await claim.offsets()).start
        await claim.commit(processor.seal(Commit(offset), claim.cursor))


@asynccontextmanager
async def _claimed(log: Log, pool: str) -> AsyncIterator[Claim]:
    try:
        await log.open()
        async with log.claim(log.home(pool)) as claim:
            yield claim
    finally:
        await log.close()
