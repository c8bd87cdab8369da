"""What Kafka's tools print: `kafka-topics`, `kafka-reassign-partitions` and `kafka-log-dirs`.

The first two give the *assignment*: each partition's replicas, in order. The last gives the sizes,
but only of the replicas on brokers that answer.
"""

import re
from collections import Counter
from typing import Any

from streamfair.errors import BadInput
from streamfair.events.rejections import quoted
from streamfair.files.clusters.listings import ClusterListing, LogDirs, Shard, json_at, not_empty
from streamfair.files.options import Remarks

_JSON_START = re.compile(r"^[ \t]*(?=\{)", re.MULTILINE)
_METADATA = "__cluster_metadata-"
_PROPOSED = "Proposed partition reassignment"
_ASKED = re.compile(r"Received log directory information from brokers ([0-9,]+)")
_FIELD = re.compile(r"([A-Z][A-Za-z]*(?: Replicas)?): ?(?!Adding |Removing )([^\s:]*)(?=\s|$)")
"""A name and its value, which may be empty. The tabs between fields may have become spaces."""
_NUMBERS = re.compile(r"(\d{1,10}(,\d{1,10})*)?", re.ASCII)


def of_json(text: str, remarks: Remarks) -> ClusterListing:
    """The first JSON object, which for `--generate` is the current assignment."""
    if not (found := _JSON_START.search(text)):
        raise BadInput(f"{remarks.file} has the words of Kafka's tools, but not their JSON")
    line = text.count("\n", 0, found.end()) + 1
    if _PROPOSED in text[: found.start()]:
        raise remarks.error(line, "this is the proposed assignment; give the current one")
    document = json_at(text, found.end(), remarks)
    read = _log_dirs if "brokers" in document else _assignment
    try:
        listing = not_empty(read(document, line, remarks))
    except KeyError as error:
        raise remarks.error(line, f"Kafka's tools write {error}, which this JSON lacks") from None
    except (TypeError, ValueError, AttributeError):
        raise remarks.error(line, "this JSON is not as Kafka's tools write it") from None
    if listing.log_dirs and (asked := _ASKED.search(text, 0, found.start())):
        listing.log_dirs.asked = list(filter(None, asked[1].split(",")))
    return listing


def _assignment(document: Any, line: int, remarks: Remarks) -> ClusterListing:
    listing = ClusterListing("Kafka", f"{remarks.file} as Kafka's assignment of replicas", remarks)
    for entry in document["partitions"]:
        nodes = [str(_whole(broker)) for broker in entry["replicas"]]
        _assign(listing, line, str(entry["topic"]), _whole(entry["partition"]), nodes)
    return listing


def _assign(listing: ClusterListing, line: int, topic: str, number: int, nodes: list[str]) -> Shard:
    shard = listing.shard(line, topic, number)
    if shard.nodes or not nodes or len(set(nodes)) < len(nodes):
        cause = "must come once, with one or more replicas on different brokers"
        raise listing.remarks.error(line, f"partition {number} of {quoted(topic)} {cause}")
    shard.nodes, shard.has_leader = nodes, True
    return shard


def _log_dirs(document: Any, line: int, remarks: Remarks) -> ClusterListing:
    listing = ClusterListing("Kafka", f"{remarks.file} as the output of kafka-log-dirs", remarks)
    listing.log_dirs = found = LogDirs(remarks.file)
    for broker in sorted(document["brokers"], key=lambda broker: _whole(broker["broker"])):
        listing.idle_nodes.append(node := str(broker["broker"]))
        if broker["logDirs"]:
            found.answered.append(node)
        for folder in broker["logDirs"]:
            if folder.get("error"):
                found.failed.append(node)
            for entry in folder["partitions"]:
                # A future replica is a second one on its way to another disk of the same broker.
                if not entry.get("isFuture") and not entry["partition"].startswith(_METADATA):
                    topic, _, number = entry["partition"].rpartition("-")
                    shard = listing.shard(line, topic, int(number))
                    shard.size_on[node] = _whole(entry["size"])
                    shard.nodes, shard.size = list(shard.size_on), max(shard.size_on.values())
    return listing


def of_description(text: str, remarks: Remarks) -> ClusterListing:
    """`kafka-topics --describe` has a line for each topic, and then one for each partition."""
    listing = ClusterListing("Kafka", f"{remarks.file} as the output of kafka-topics", remarks)
    listing.shows_motion, announced, in_sync = True, {}, set[str]()
    for line, row in enumerate(text.replace("\xa0", " ").split("\n"), start=1):
        fields = dict(_FIELD.findall(row.partition("Configs:")[0]))
        if "Topic" in fields and fields.get("PartitionCount", "").isdecimal():
            announced[fields["Topic"]] = line, fields["PartitionCount"]
        elif {"Topic", "Partition", "Leader", "Replicas", "Isr"} <= fields.keys():
            in_sync.update(_add_described(listing, line, fields))
        elif row.strip() not in ("", "```") and (listing.shards or "Topic" in fields):
            raise remarks.error(
                line, f"this is no whole line of kafka-topics: {quoted(row.strip())}"
            )
    counts = Counter(shard.group for shard in listing.shards.values())
    for topic, (line, count) in announced.items():
        if str(counts[topic]) != count:
            cause = f"{quoted(topic)} has {count} partitions, but the file lists {counts[topic]}"
            raise remarks.error(line, f"{cause}; is it cut off?")
    behind = {node for shard in listing.shards.values() for node in shard.behind}
    listing.down = [node for node in listing.nodes if node in behind and node not in in_sync]
    return not_empty(listing)


def _add_described(listing: ClusterListing, line: int, fields: dict[str, str]) -> list[str]:
    """Return the brokers that are in sync."""

    def numbers(name: str) -> list[str]:
        if not _NUMBERS.fullmatch(cell := fields.get(name, "")):
            raise listing.remarks.error(line, f"{name} holds numbers, not {quoted(cell)}")
        return cell.split(",") if cell else []

    in_sync, adding, removing = map(numbers, ("Isr", "Adding Replicas", "Removing Replicas"))
    if len(number := numbers("Partition")) != 1:
        raise listing.remarks.error(line, "the partition's number is missing")
    nodes = [node for node in numbers("Replicas") if node not in removing]
    shard = _assign(listing, line, fields["Topic"], int(number[0]), nodes)
    shard.behind = [node for node in nodes if node not in (*in_sync, *adding)]
    if adding or removing:
        shard.held_back = "a reassignment is under way; plan again when it has ended"
    elif not fields["Leader"].isdecimal():
        shard.held_back, in_sync = "it has no leader from which a new replica could copy", []
    return in_sync


def _whole(value: object) -> int:
    if type(value) is not int or value < 0:
        raise TypeError
    return value
