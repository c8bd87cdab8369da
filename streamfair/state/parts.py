"""Keys, and the framing that cuts an entry into checksummed parts.

A part is one line of JSON, `{"format":1,"crc32":…,"more":…}`, and then a slice of the entry. Each
checksum continues the one before, so a part that is missing, moved or left over is caught too.
The format is that of the entry's pool; a position or a layout has always been of format 1.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar
from zlib import crc32

import orjson

from streamfair.engine.snapshot import check_format
from streamfair.errors import Damaged

PART_BYTES = 512 * 1024

Value = TypeVar("Value")
State = Mapping[str, bytes]
Writes = dict[str, bytes | None]
"""Keys to set, or with None to delete, all in one commit."""


def position_key(partition: int) -> str:
    return f"{partition}/position"


def part_key(partition: int, pool: str, number: int) -> str:
    return f"{partition}/pool/{pool}/{number}"


def parts_by_pool(partition: int, state: State) -> dict[str, list[bytes]]:
    prefix = f"{partition}/pool/"
    numbered: dict[str, dict[int, bytes]] = {}
    for key, value in state.items():
        if key.startswith(prefix):
            pool, _, number = key.removeprefix(prefix).rpartition("/")
            numbered.setdefault(pool, {})[int(number)] = value
    return {pool: [parts[at] for at in sorted(parts)] for pool, parts in numbered.items()}


def cut(lines: Iterable[bytes], checksum: int = 0, version: int = 1) -> tuple[list[bytes], int]:
    """One entry's parts, and the checksum for the next entry to continue."""
    parts: list[bytes] = []
    pending = bytearray()

    def emit(size: int, more: bool) -> None:
        nonlocal checksum
        checksum = crc32(piece := pending[:size], checksum)
        head = orjson.dumps({"format": version, "crc32": checksum, "more": more})
        parts.append(b"".join([head, b"\n", piece]))
        del pending[:size]

    for line in lines:
        pending += line
        pending += b"\n"
        while len(pending) > PART_BYTES:
            emit(PART_BYTES, more=True)
    emit(len(pending), more=False)
    return parts, checksum


def join(parts: Iterable[bytes]) -> tuple[list[list[bytes]], int]:
    """Check the parts and group them into entries. Raises `ValueError` or `UnknownFormat`."""
    entries: list[list[bytes]] = []
    checksum, more = 0, False
    for number, part in enumerate(parts):
        line, _, piece = part.partition(b"\n")
        head = _head(line, number)
        checksum = crc32(piece, checksum)
        if head.get("crc32") != checksum:
            raise ValueError(f"part {number} fails its checksum")
        if not more:
            entries.append([])
        entries[-1].append(part)
        more = bool(head.get("more"))
    if more:
        raise ValueError("its last part is missing")
    return entries, checksum


def lines(entry: Iterable[bytes]) -> Iterator[bytes]:
    """The lines that `cut` was given."""
    rest = b""
    for part in entry:
        *whole, rest = (rest + part.partition(b"\n")[2]).split(b"\n")
        yield from whole


def version_of(entry: list[bytes]) -> int:
    return check_format(_head(entry[0][: entry[0].index(b"\n")], 0)["format"])


def seal(document: object) -> bytes:
    """A small document as one checksummed value."""
    return cut([orjson.dumps(document)])[0][0]


def unseal(value: bytes) -> dict[str, int]:
    document: dict[str, int] = orjson.loads(next(lines(join([value])[0][0])))
    return document


def read_sealed(key: str, state: State, read: Callable[[dict[str, Any]], Value]) -> Value | None:
    """What `read` makes of the fields under this key, if there are any. Raises `Damaged`."""
    try:
        return read(unseal(state[key])) if key in state else None
    except (ValueError, LookupError, TypeError) as error:
        raise Damaged(f"the stored state under {key} is damaged: {error}") from error


def _head(line: bytes, number: int) -> dict[str, object]:
    try:
        head: dict[str, object] = orjson.loads(line)
        version = head["format"]
    except (ValueError, TypeError, KeyError):
        raise ValueError(f"part {number} has no readable header") from None
    check_format(version)
    return head
