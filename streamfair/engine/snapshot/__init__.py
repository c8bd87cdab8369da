"""A whole pool as JSON Lines, and back.

Line 1 describes the pool and line 2 is a plug-in allocator's own state. Then come blocks of items
and blocks of what is remembered. A pool is written in the lowest format that can hold it, so that
during an upgrade an instance of release 1 can still take over any pool that uses nothing newer.
"""

import json
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import Any

import orjson

from streamfair.engine.inventory import Inventory, Print
from streamfair.engine.pool import Pool
from streamfair.engine.snapshot import format1, format2, head
from streamfair.engine.snapshot.packing import CELLS_PER_BLOCK
from streamfair.engine.tabled import Tabled

FORMAT = 2
"""The highest version. Every lower one is read too."""


class UnknownFormat(Exception):
    def __init__(self, found: object) -> None:
        super().__init__(
            f"format version {found!r} is unknown: this streamfair reads versions up to {FORMAT}. "
            "Run the release that wrote it, or a later one"
        )


def check_format(version: object) -> int:
    if type(version) is not int or not 1 <= version <= FORMAT:
        raise UnknownFormat(version)
    return version


def dump(pool: Pool) -> Iterator[bytes]:
    """Yield the snapshot's lines, without line ends. The pool must not change meanwhile."""
    inventory = pool.inventory
    # The standard library writes these two lines, because orjson stops at 64 bits.
    yield json.dumps(head.describe(pool), separators=(",", ":")).encode()
    try:
        saved = pool.allocator.saved() if isinstance(pool.allocator, Tabled) else []
        yield json.dumps(saved, separators=(",", ":")).encode()
    except (TypeError, ValueError):  # a plug-in's state that is not JSON: it will be rebuilt
        yield b"[]"
    yield from map(orjson.dumps, (format1 if inventory.format == 1 else format2).blocks(inventory))
    yield from _print_blocks("removed", inventory.removed)
    yield from _print_blocks("originals", inventory.originals)


def load(lines: Iterable[bytes], *, with_allocator: bool = True) -> Pool:
    """The pool that `dump` saw. One loaded without its allocator is for reading and `follow`."""
    rest = iter(lines)
    described = json.loads(next(rest))
    version = check_format(described.get("format"))
    saved = json.loads(next(rest))
    terms, inventory = head.read(described)
    for line in rest:
        block = orjson.loads(line)
        if "witnesses" in block:
            _load_prints(inventory, block)
        else:
            (format1 if version == 1 else format2).load(inventory, block)
    inventory.numbers = dict(zip(inventory.ids, range(len(inventory.ids)), strict=True))
    inventory.numbers.pop("", None)
    inventory.board.reindex()
    pool = Pool(described["pool"], terms, inventory)
    pool.seq, pool.moves, pool.closed = described["seq"], described["moves"], described["closed"]
    pool.unfair = described.get("unfair")
    if with_allocator and saved:
        pool.ready(saved)
    return pool


def _print_blocks(kind: str, prints: dict[str, Print]) -> Iterator[bytes]:
    for witnesses, group in groupby(prints.items(), key=lambda entry: entry[1][0]):
        while block := {name: entry[1] for name, entry in islice(group, CELLS_PER_BLOCK)}:
            yield orjson.dumps({"witnesses": witnesses, kind: block})


def _load_prints(inventory: Inventory, block: dict[str, Any]) -> None:
    # The seated agents' own strings, so that each name is in memory once.
    agents, seats = inventory.board.agents, inventory.board.seats
    witnesses = tuple(agents[seats[one]] if one in seats else one for one in block["witnesses"])
    for kind, prints in (("removed", inventory.removed), ("originals", inventory.originals)):
        for name, digest in block.get(kind, {}).items():
            prints[name] = (witnesses, digest)  # type: ignore[assignment]
