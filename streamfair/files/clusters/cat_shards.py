"""The answer of Elasticsearch and OpenSearch to `_cat/shards`, as text or as JSON."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from streamfair.events.rejections import quoted
from streamfair.files.clusters.listings import ClusterListing, Shard, json_at, not_empty
from streamfair.files.numbers import size_in_bytes
from streamfair.files.options import Remarks
from streamfair.words import counted

_SIZE = r"\d+(?:[.,]\d+)?(?:[kmgtp]?b)?"
_COLUMNS = {
    "index": (r"\S+", "i idx"),
    "shard": (r"\d{1,9}", "s sh"),
    "prirep": ("[prs]", "p pr primaryOrReplica"),
    "state": ("STARTED|RELOCATING|INITIALIZING|UNASSIGNED", "st"),
    "docs": (r"\d+", "d dc"),
    "store": (_SIZE, "sto"),
    "dataset": (_SIZE, "dataset.size"),
    "ip": (r"[\dx]+(?:\.[\dx]+){3}|[\da-fA-F]*:[\da-fA-F]*:\S*", ""),
    "id": (r"[\w-]{22}", ""),
    "node": (r"\S.*?", "n"),
    "reason": ("[A-Z]+_[A-Z_]+|REINITIALIZED", "unassigned.reason ur"),
}
"""What a cell of each column looks like, and the column's other names."""
_NAMES = {other: name for name, (_, more) in _COLUMNS.items() for other in [name, *more.split()]}
_NEVER_BLANK = ("index", "shard", "prirep", "state")
_USUAL = [*_NEVER_BLANK, "docs", "store", "dataset", "ip", "node"]
_ARRAY_START = re.compile(r"\[\s*\{")
_RELOCATION = re.compile(r"(.*) -> \S+ \S+ (.+)")
"""The node that it leaves, and then the address, id and name of the node that it goes to."""

Row = tuple[int, dict[str, Any]]


def of_json(text: str, remarks: Remarks) -> ClusterListing:
    start = found.start() if (found := _ARRAY_START.search(text)) else 0
    entries = json_at(text, start, remarks)
    lines, line = [], text.count("\n", 0, start) + 1
    for between in text[start:].split("{")[:-1]:  # no cell has a brace, as a rule
        lines.append(line := line + between.count("\n"))
    if not all(isinstance(entry, dict) for entry in entries):
        raise remarks.error(lines[0], "each entry of _cat/shards is an object")
    rows = ({_NAMES.get(key, key): cell for key, cell in entry.items()} for entry in entries)
    return _of_rows(zip(lines, rows, strict=False), remarks)


def of_text(text: str, remarks: Remarks) -> ClusterListing:
    return _of_rows(_text_rows(text, remarks), remarks)


def _text_rows(text: str, remarks: Remarks) -> Iterator[Row]:
    """Cells may be blank and names may have spaces, so a cell is told by what it looks like."""
    header: list[str] | None = None
    pattern, begun = _row_pattern(_USUAL), False
    for line, row in enumerate(map(str.strip, text.split("\n")), start=1):
        words = [_NAMES.get(word, word) for word in row.split()]
        if {"index", "shard", "prirep"} <= set(words):
            if len(set(words)) < len(words):
                raise remarks.error(line, "the header names a column twice")
            header, pattern, begun = words, _row_pattern(words), True
        elif match := pattern.fullmatch(f" {row}"):
            cells, begun = match.groupdict(), True
            if header is None and cells["node"] and not cells["ip"]:
                raise remarks.error(line, "these are not the usual columns; add ?v for a header")
            if header and {*header} - _COLUMNS.keys() and cells.get("state") != "UNASSIGNED":
                _check_cell_count(line, len(words), len(header) + 4 * ("->" in words), remarks)
            yield line, cells
        elif row and begun and row != "```":
            raise remarks.error(line, f"this is no row of _cat/shards: {quoted(row)}")
        elif row and not begun:
            remarks.note(line, f"left out, as it stands before the listing: {quoted(row)}")


def _row_pattern(columns: list[str]) -> re.Pattern[str]:
    cells = []
    for name in columns:
        cell = f"(?P<{name}>{_COLUMNS[name][0]})" if name in _COLUMNS else r"\S+"
        cells.append(rf"(?:\s+{cell}){'' if name in _NEVER_BLANK else '?'}")
    return re.compile("".join(cells), re.ASCII)


def _check_cell_count(line: int, found: int, expected: int, remarks: Remarks) -> None:
    """With a column of unknown look, only the count of the cells can say which is which."""
    if found != expected:
        raise remarks.error(line, "it is not clear which cell is which; ask for ?format=json")


def _of_rows(rows: Iterable[Row], remarks: Remarks) -> ClusterListing:
    listing = ClusterListing(
        "Elasticsearch or OpenSearch", f"{remarks.file} as _cat/shards", remarks
    )
    search_replicas = 0
    for line, row in rows:
        if missing := [name for name in ("index", "shard", "prirep", "node") if name not in row]:
            raise remarks.error(line, f"the column {missing[0]!r} is missing; add it to ?h=")
        if not re.fullmatch("[0-9]{1,9}", str(row["shard"])):
            raise remarks.error(line, f"a shard has a number, not {quoted(row['shard'])}")
        if row["prirep"] == "s":
            search_replicas += 1
        else:
            _add_copy(listing.shard(line, str(row["index"]), int(row["shard"])), line, row, remarks)
            listing.lacks_unit |= str(row.get("store")).isdecimal() and str(row["store"]) != "0"
    if search_replicas:
        count = counted(search_replicas, "search replica")
        remarks.on_note(f"{remarks.file}: left out {count}, since those have nodes of their own")
    return not_empty(listing)


def _add_copy(shard: Shard, line: int, row: dict[str, Any], remarks: Remarks) -> None:
    if (store := row.get("store")) not in (None, ""):
        size = size_in_bytes(f"{store}b" if str(store).isdecimal() else str(store))
        if size is None:
            raise remarks.error(line, f"a size is like 208b or 1.2gb, not {quoted(store)}")
        shard.size = max(shard.size or 0, size)  # a copy that is being filled is smaller
    if not row["node"] or row.get("state") == "UNASSIGNED":
        if row.get("state") not in (None, "UNASSIGNED"):
            raise remarks.error(line, f"this copy is {row['state']}, but its node is missing")
        shard.unassigned += 1
        return
    moving = _RELOCATION.fullmatch(str(row["node"]))
    node, is_primary = moving[2] if moving else str(row["node"]), row["prirep"] in ("p", "primary")
    if "->" in node.split() or (row.get("state") == "RELOCATING" and not moving):
        raise remarks.error(line, "this copy is moving, but the row does not say where to")
    if node in shard.nodes or (is_primary and shard.has_leader):
        twice = f"two copies on {quoted(node)}" if node in shard.nodes else "two primaries"
        raise remarks.error(line, f"shard {shard.number} of {quoted(shard.group)} has {twice}")
    shard.nodes.insert(0 if is_primary else len(shard.nodes), node)
    shard.has_leader |= is_primary
    if moving or row.get("state") == "INITIALIZING":
        shard.busy.append(node)
    if moving:
        shard.leaving.append(moving[1])
