"""A pool as a file, for backups and for moving it: its snapshot, then a line with a checksum."""

from collections.abc import Iterator
from hashlib import sha256

from streamfair.engine import Pool, Rejected, snapshot
from streamfair.errors import BadInput


def export(pool: Pool) -> Iterator[bytes]:
    checksum = sha256()
    for line in snapshot.dump(pool):
        checksum.update(line)
        yield line + b"\n"
    yield _last_line(checksum.hexdigest()) + b"\n"


def read(data: bytes) -> Pool:
    *lines, last = data.splitlines() or [b""]
    if last != _last_line(sha256(b"".join(lines)).hexdigest()):
        raise BadInput("this is not a whole file from 'snapshot export': its checksum fails")
    try:
        pool = snapshot.load(lines)
        pool.ready()
    except (snapshot.UnknownFormat, Rejected) as error:
        raise BadInput(f"cannot read the snapshot: {error}") from None
    return pool


def _last_line(checksum: str) -> bytes:
    return b'{"sha256":"%b"}' % checksum.encode()
