"""What a cluster's own tools list, read as both the items and where they are now.

`cat_shards` reads Elasticsearch and OpenSearch, and `kafka_listings` reads Kafka. Kafka lists a
cluster in two halves, the assignment and the sizes, which `combined` joins. `plans` writes what
these clusters take back.
"""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Literal

from streamfair.errors import BadInput
from streamfair.events.changes import to_json
from streamfair.events.rejections import quoted
from streamfair.files.options import Numbered, ReadOptions, Remarks
from streamfair.files.side_files.pairs import Pair, Pairs
from streamfair.words import counted, joined, listed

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
    leaving: list[str] = field(default_factory=list)
    """The nodes that a copy is still moving away from, which can take no other yet."""
    behind: list[str] = field(default_factory=list)
    """The nodes whose copy is lost or out of sync."""
    size_on: dict[str, int] = field(default_factory=dict)
    """By broker, the size of each replica that `kafka-log-dirs` lists."""
    held_back: str | None = None
    """Why no plan may change it."""


@dataclass
class LogDirs:
    """Which brokers the output of `kafka-log-dirs` covers."""

    file: str
    asked: list[str] = field(default_factory=list)
    answered: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    """Those with a log directory that cannot be read."""


@dataclass
class ClusterListing:
    system: System
    form: str
    """The file and what it was read as, for the summary."""
    remarks: Remarks
    shards: dict[str, Shard] = field(default_factory=dict)
    """By the id of the item: `topic-0` as Kafka writes it, or `index/0`."""
    idle_nodes: list[str] = field(default_factory=list)
    """Nodes that the file names, whether or not they hold anything."""
    down: list[str] = field(default_factory=list)
    """Brokers that have replicas, but do not seem to be running."""
    log_dirs: LogDirs | None = None
    shows_motion: bool = False
    """Whether it says which partitions are being reassigned."""
    lacks_unit: bool = False
    """Whether the sizes are bare numbers, as `?bytes=gb` gives them."""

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
        opening: dict[str, object] = {
            "type": "open",
            **pool,
            "agents": agents,
            "allocator": allocator,
            "precision": 0,
        }
        sign, has_leaders, present = -1 if options.chores else 1, self.has_leaders, set(agents)
        if planning and allocator == "level":
            paused = {node: {"paused": True} for node in self.down if node in present}
            can_set_leaders = self.system == "Kafka" and has_leaders
            opening["rules"] = {"agents": paused, "keep_leaders": not can_set_leaders}
        yield 1, to_json(opening)
        for name, shard in self.shards.items():
            copies = options.copies or len(shard.nodes) + shard.unassigned
            rules: dict[str, object] = {"copies": copies, "group": shard.group}
            is_fixed = shard.held_back or (has_leaders and not shard.has_leader)
            fixed = shard.nodes if is_fixed else shard.busy
            if planning and (pins := [node for node in fixed if node in present][:copies]):
                rules["pinned"] = pins
            if planning and (barred := [*present.intersection(shard.leaving) - {*shard.nodes}]):
                rules["except"] = sorted(barred)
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

    def hold_back_likely_reassignments(self) -> None:
        """While Kafka moves a partition, it lists both the old replicas and the new.

        A plan that took them all for its replicas would raise the replication factor for good.
        Only `kafka-topics` says which partitions are moving, so without it the signs must do.
        """
        if self.system != "Kafka" or self.shows_motion:
            return
        fewest: dict[str, int] = {}
        for shard in self.shards.values():
            fewest[shard.group] = min(len(shard.nodes), fewest.get(shard.group, len(shard.nodes)))
        for shard in self.shards.values():
            sizes = [shard.size_on[node] for node in shard.nodes if node in shard.size_on]
            if len(shard.nodes) > fewest[shard.group]:
                sign = "more replicas than the rest of the topic"
            elif sizes and 2 * min(sizes) < max(sizes):
                sign = "one replica is under half the size of another"
            else:
                continue
            advice = "to be sure, give the output of kafka-topics --describe as the assignment"
            shard.held_back = f"a reassignment may be under way ({sign}; {advice})"

    def sign_of_unlisted_replicas(self, wanted: Collection[str]) -> str | None:
        """Why the partitions that only `kafka-log-dirs` lists may have more replicas than it shows.

        `wanted` are the brokers that there should be.
        """
        unassigned = [shard for shard in self.shards.values() if not shard.has_leader]
        if not (self.log_dirs and unassigned):
            return None
        file, answered = self.log_dirs.file, self.log_dirs.answered
        named = sorted({*self.nodes, *self.log_dirs.asked, *wanted}, key=_in_natural_order)
        if absent := [node for node in named if node not in answered]:
            return f"{file} lacks {brokers(absent)}"
        if skipped := _gaps(sorted(map(int, answered))):
            return f"the ids in {file} skip {brokers(skipped)}"
        if self.log_dirs.failed:
            return f"a log directory of broker {self.log_dirs.failed[0]} has failed"
        by_topic = defaultdict(list)
        for shard in self.shards.values():
            by_topic[shard.group].append(shard)
        for topic in dict.fromkeys(shard.group for shard in unassigned):
            shards = by_topic[topic]
            if len({len(shard.nodes) for shard in shards}) > 1:
                return f"the partitions of {quoted(topic)} have unequal numbers of replicas"
            if lost := {*range(len(shards))} - {shard.number for shard in shards}:
                return f"{file} lacks partition {min(lost)} of {quoted(topic)}"
        return None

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


def combined(file: ClusterListing, earlier: ClusterListing) -> ClusterListing:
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
        size = next((size for size in sizes if size is not None), None)
        size_on = other.shards.get(name, shard).size_on or shard.size_on
        shards[name] = replace(shard, size=size, size_on=size_on)
    unled = [name for name, shard in shards.items() if name not in placed.shards]
    if unled and placed.has_leaders > other.has_leaders:
        placed.remarks.on_note(
            f"{placed.remarks.file} lacks {counted(len(unled), 'partition')}, which count as load "
            f"but are not planned for: {listed(unled)}"
        )
    log_dirs, down = placed.log_dirs or other.log_dirs, placed.down
    if log_dirs:
        down = [node for node in placed.nodes if node in down or node not in log_dirs.answered]
    return replace(
        placed,
        form=f"{file.form}, and {earlier.form}",
        shards=shards,
        idle_nodes=[*file.nodes, *earlier.nodes],
        down=down,
        log_dirs=log_dirs,
        lacks_unit=file.lacks_unit or earlier.lacks_unit,
    )


def brokers(ids: list[str]) -> str:
    return f"broker{'s' * (len(ids) > 1)} {joined(ids)}"


def _gaps(ids: list[int]) -> list[str]:
    """The ids that are skipped. A jump past more ids than there are brokers, as from 103 to 201,
    is taken for a way of numbering them."""
    jumps = ((low, high) for low, high in pairwise(ids) if high - low - 1 <= len(ids))
    return [str(skipped) for low, high in jumps for skipped in range(low + 1, high)]


def _in_natural_order(name: str) -> list[object]:
    parts = re.split("([0-9]+)", name)
    return [*(part.zfill(20) if at % 2 else part for at, part in enumerate(parts)), name]


def json_at(text: str, start: int, remarks: Remarks) -> Any:
    try:
        return json.JSONDecoder().raw_decode(text, start)[0]
    except json.JSONDecodeError as error:
        raise remarks.error(error.lineno, f"broken JSON: {error.msg}; is it cut off?") from None
    except (RecursionError, ValueError):
        raise remarks.error(text.count("\n", 0, start) + 1, "this JSON cannot be read") from None


def not_empty(listing: ClusterListing) -> ClusterListing:
    if not listing.shards:
        raise BadInput(f"{listing.remarks.file} lists no shard or partition")
    return listing
