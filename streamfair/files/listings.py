"""What a cluster's own tools list, read as both the items and where they are now.

Elasticsearch and OpenSearch have `_cat/shards`, as text or JSON. Kafka has two halves: the JSON of
`kafka-reassign-partitions` gives the order of the replicas and so the leaders, and `kafka-log-dirs`
gives the sizes. `combined` joins them. `plans` writes what these clusters take back.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from streamfair.errors import BadInput
from streamfair.events.changes import to_json
from streamfair.events.rejections import quoted
from streamfair.files.numbers import size_in_bytes
from streamfair.files.options import Numbered, ReadOptions, Remarks
from streamfair.files.side_files import Pair, Pairs
from streamfair.words import counted, listed

System = Literal["Kafka", "Elasticsearch or OpenSearch"]


@dataclass
class Shard:
    line: int
    group: str
    """Its index or topic."""
    number: int
    nodes: list[str] = field(default_factory=list)
    """Of each copy that has one. A copy on the move counts where it is going."""
    unassigned: int = 0
    """How many copies have no node."""
    size: int | None = None
    """Of one copy, in bytes."""
    has_leader: bool = False
    """Whether the first of `nodes` is known to be the primary, or Kafka's preferred leader."""
    busy: list[str] = field(default_factory=list)
    """The nodes whose copy is still arriving, and so cannot be told to move."""


@dataclass
class Listing:
    system: System
    form: str
    """The file and what it was read as, for the summary."""
    remarks: Remarks
    shards: dict[str, Shard] = field(default_factory=dict)
    """By the id of the item: `topic-0` as Kafka writes it, or `index/0`."""
    idle_nodes: list[str] = field(default_factory=list)
    """Nodes that the file names, whether or not they hold anything."""
    doubt: str | None = None
    """Why copies may be missing from it, in which case a plan would drop them."""

    @property
    def nodes(self) -> list[str]:
        named = {node for shard in self.shards.values() for node in shard.nodes}
        return sorted(named.union(self.idle_nodes), key=_in_natural_order)

    @property
    def has_sizes(self) -> bool:
        return any(shard.size is not None for shard in self.shards.values())

    @property
    def has_leaders(self) -> bool:
        return any(shard.has_leader for shard in self.shards.values())

    def shard(self, line: int, group: str, number: int) -> Shard:
        name = f"{group}{'-' if self.system == 'Kafka' else '/'}{number}"
        return self.shards.setdefault(name, Shard(line, group, number))

    def pairs(self) -> Pairs:
        pairs = [
            Pair(shard.line, None, name, node)
            for name, shard in self.shards.items()
            for node in shard.nodes or [""]
        ]
        return Pairs(pairs, self.remarks)

    def events(self, options: ReadOptions, planning: bool) -> Iterator[Numbered]:
        """An `open` and the items. If `planning`, copies that no plan should move are pinned."""
        if not (agents := options.agents or self.nodes):
            raise BadInput(f"{self.remarks.file} names no node; list them in --agents-file")
        allocator = options.allocator or "level"
        pool = {"pool": options.pool} if options.pool else {}
        opening = {"type": "open", **pool, "agents": agents, "allocator": allocator, "precision": 0}
        yield 1, to_json(opening)
        sign, has_leaders, present = -1 if options.chores else 1, self.has_leaders, set(agents)
        for name, shard in self.shards.items():
            copies = options.copies or len(shard.nodes) + shard.unassigned
            rules: dict[str, object] = {"copies": copies, "group": shard.group}
            fixed = shard.nodes if has_leaders and not shard.has_leader else shard.busy
            if planning and (pins := [node for node in fixed if node in present][:copies]):
                rules["pinned"] = pins
            size = 1 if shard.size is None else shard.size
            yield shard.line, to_json({**pool, "item": name, "value": sign * size, "rules": rules})

    def summary(self) -> str:
        is_kafka = self.system == "Kafka"
        noun, groups = ("partition", ["topic"]) if is_kafka else ("shard", ["index", "indices"])
        shards, nodes = self.shards.values(), self.nodes
        count = counted(len({shard.group for shard in shards}), *groups)
        return (
            f"read {self.form}: {counted(len(shards), noun)} of {count}, "
            f"on {counted(len(nodes), 'node')} ({listed(nodes)})"
        )

    def estimate_missing_sizes(self) -> None:
        """A shard without a size is taken to be like the others of its group, or else empty."""
        known = defaultdict(list)
        for shard in self.shards.values():
            if shard.size is not None:
                known[shard.group].append(shard.size)
        if not known:
            self.remarks.on_note(f"{self.remarks.file} has no sizes, so only counts are levelled")
        elif missing := [name for name, shard in self.shards.items() if shard.size is None]:
            means = {group: sum(sizes) // len(sizes) for group, sizes in known.items()}
            for shard in map(self.shards.__getitem__, missing):
                shard.size = means.get(shard.group, 0)
            text = f"no size is given for {listed(missing)}; each counts as the mean of its"
            self.remarks.note(self.shards[missing[0]].line, f"{text} index or topic, or else as 0")


def combined(file: Listing, earlier: Listing) -> Listing:
    """The placement of `--from`, unless only the file knows leaders; and sizes from either."""
    if file.system != earlier.system:
        raise BadInput(f"the file is from {file.system}, but --from is from {earlier.system}")
    placed, other = (file, earlier) if file.has_leaders > earlier.has_leaders else (earlier, file)
    if file.shards.keys().isdisjoint(earlier.shards):
        raise BadInput(f"{file.remarks.file} and {earlier.remarks.file} have no shard in common")
    shards = {}
    for name in placed.shards | other.shards:
        shard = placed.shards.get(name) or other.shards[name]
        sizes = (one.shards[name].size for one in (file, earlier) if name in one.shards)
        shards[name] = replace(shard, size=next((size for size in sizes if size is not None), None))
    unled = [name for name, shard in shards.items() if name not in placed.shards]
    if unled and placed.has_leaders > other.has_leaders:
        placed.remarks.on_note(
            f"{placed.remarks.file} lacks {counted(len(unled), 'partition')}, which count as load "
            f"but are not planned for: {listed(unled)}"
        )
    nodes, doubt = [*file.nodes, *earlier.nodes], other.doubt if unled else None
    form = f"{file.form}, and {earlier.form}"
    return replace(placed, form=form, shards=shards, idle_nodes=nodes, doubt=placed.doubt or doubt)


def _in_natural_order(name: str) -> list[object]:
    parts = re.split("([0-9]+)", name)
    return [*(part.zfill(20) if at % 2 else part for at, part in enumerate(parts)), name]


def _json_at(text: str, start: int, remarks: Remarks) -> Any:
    try:
        return json.JSONDecoder().raw_decode(text, start)[0]
    except json.JSONDecodeError as error:
        raise remarks.error(error.lineno, f"broken JSON: {error.msg}; is it cut off?") from None
    except (RecursionError, ValueError):
        raise remarks.error(text.count("\n", 0, start) + 1, "this JSON cannot be read") from None


def _not_empty(listing: Listing) -> Listing:
    if not listing.shards:
        raise BadInput(f"{listing.remarks.file} lists no shard or partition")
    return listing


# Kafka.

_JSON_START = re.compile(r"^[ \t]*(?=\{)", re.MULTILINE)
_METADATA = "__cluster_metadata-"
_PROPOSED = "Proposed partition reassignment"


def of_kafka(text: str, remarks: Remarks) -> Listing:
    """The first JSON object, which for `--generate` is the current assignment."""
    if not (found := _JSON_START.search(text)):
        raise BadInput(f"{remarks.file} has the words of Kafka's tools, but not their JSON")
    line = text.count("\n", 0, found.end()) + 1
    if _PROPOSED in text[: found.start()]:
        raise remarks.error(line, "this is the proposed assignment; give the current one")
    document = _json_at(text, found.end(), remarks)
    read = _log_dirs if "brokers" in document else _assignment
    try:
        return _not_empty(read(document, line, remarks))
    except KeyError as error:
        raise remarks.error(line, f"Kafka's tools write {error}, which this JSON lacks") from None
    except (TypeError, ValueError, AttributeError):
        raise remarks.error(line, "this JSON is not as Kafka's tools write it") from None


def _assignment(document: Any, line: int, remarks: Remarks) -> Listing:
    listing = Listing("Kafka", f"{remarks.file} as Kafka's assignment of replicas", remarks)
    for entry in document["partitions"]:
        shard = listing.shard(line, str(entry["topic"]), _whole(entry["partition"]))
        nodes = [str(_whole(broker)) for broker in entry["replicas"]]
        if shard.nodes or not nodes or len(set(nodes)) < len(nodes):
            cause = "must come once, with one or more replicas on different brokers"
            raise remarks.error(line, f"partition {shard.number} of {quoted(shard.group)} {cause}")
        shard.nodes, shard.has_leader = nodes, True
    return listing


def _log_dirs(document: Any, line: int, remarks: Remarks) -> Listing:
    listing = Listing("Kafka", f"{remarks.file} as the output of kafka-log-dirs", remarks)
    for broker in sorted(document["brokers"], key=lambda broker: _whole(broker["broker"])):
        listing.idle_nodes.append(node := str(broker["broker"]))
        for folder in broker["logDirs"]:
            if folder.get("error"):
                listing.doubt = f"a log directory of broker {node} has failed"
            for entry in folder["partitions"]:
                # A future replica is a second one on its way to another disk of the same broker.
                if not entry.get("isFuture") and not entry["partition"].startswith(_METADATA):
                    topic, _, number = entry["partition"].rpartition("-")
                    shard = listing.shard(line, topic, int(number))
                    shard.nodes = list(dict.fromkeys([*shard.nodes, node]))
                    shard.size = max(shard.size or 0, _whole(entry["size"]))
    copies: dict[str, int] = {}
    for shard in listing.shards.values():
        if copies.setdefault(shard.group, len(shard.nodes)) != len(shard.nodes):
            uneven = f"the partitions of {quoted(shard.group)} have unequal numbers of replicas"
            listing.doubt = listing.doubt or f"{uneven}, as when a broker is down or left out"
    return listing


def _whole(value: object) -> int:
    if type(value) is not int or value < 0:
        raise TypeError
    return value


# Elasticsearch and OpenSearch.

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
_RELOCATION = re.compile(r".* -> \S+ \S+ (.+)")
"""The node that it leaves, and then the address, id and name of the node that it goes to."""

Row = tuple[int, dict[str, Any]]


def of_cat_json(text: str, remarks: Remarks) -> Listing:
    start = found.start() if (found := _ARRAY_START.search(text)) else 0
    entries = _json_at(text, start, remarks)
    lines, line = [], text.count("\n", 0, start) + 1
    for between in text[start:].split("{")[:-1]:  # no cell has a brace, as a rule
        lines.append(line := line + between.count("\n"))
    if not all(isinstance(entry, dict) for entry in entries):
        raise remarks.error(lines[0], "each entry of _cat/shards is an object")
    rows = ({_NAMES.get(key, key): cell for key, cell in entry.items()} for entry in entries)
    return _of_rows(zip(lines, rows, strict=False), remarks)


def of_cat_text(text: str, remarks: Remarks) -> Listing:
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


def _of_rows(rows: Iterable[Row], remarks: Remarks) -> Listing:
    listing = Listing("Elasticsearch or OpenSearch", f"{remarks.file} as _cat/shards", remarks)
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
    if search_replicas:
        count = counted(search_replicas, "search replica")
        remarks.on_note(f"{remarks.file}: left out {count}, since those have nodes of their own")
    return _not_empty(listing)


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
    node, is_primary = moving[1] if moving else str(row["node"]), row["prirep"] in ("p", "primary")
    if "->" in node.split() or (row.get("state") == "RELOCATING" and not moving):
        raise remarks.error(line, "this copy is moving, but the row does not say where to")
    if node in shard.nodes or (is_primary and shard.has_leader):
        twice = f"two copies on {quoted(node)}" if node in shard.nodes else "two primaries"
        raise remarks.error(line, f"shard {shard.number} of {quoted(shard.group)} has {twice}")
    shard.nodes.insert(0 if is_primary else len(shard.nodes), node)
    shard.has_leader |= is_primary
    if moving or row.get("state") == "INITIALIZING":
        shard.busy.append(node)
