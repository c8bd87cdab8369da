"""From a cluster's listing and a new placement to the plan that the cluster's own tools carry out.

A plan has only what changes, and only what the cluster can be asked to do. The summary counts the
cluster as the plan would leave it, which may therefore differ from the placement that was chosen.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import orjson

from streamfair.errors import BadInput
from streamfair.files.listings import Listing, Shard
from streamfair.words import counted, listed, span

_UNITS = ("b", "kb", "mb", "gb", "tb", "pb")


class Plan:
    def __init__(
        self,
        listing: Listing,
        holders: Mapping[str, Sequence[str]],
        zones: Mapping[str, str | None],
        lacking: Iterable[str] = (),
    ) -> None:
        """`zones` has every node that there should be. `lacking` items have a copy that waits."""
        self._listing, self._zones, self._lacking = listing, zones, set(lacking)
        self._commands: list[dict[str, object]] = []
        self._left_out: dict[str, list[str]] = defaultdict(list)
        """By reason, the shards for which the plan does less than the placement asks."""
        step = self._reassigned if listing.system == "Kafka" else self._rerouted
        self._after = {
            name: step(name, shard, list(holders[name])) if name in holders else shard.nodes
            for name, shard in listing.shards.items()
        }
        """Each shard's nodes once the plan has run, the leader first."""
        self._changed = {
            name: shard
            for name, shard in listing.shards.items()
            if self._after[name] != shard.nodes
        }

    def reassignment(self) -> bytes:
        """For `kafka-reassign-partitions --reassignment-json-file`."""
        if self._listing.doubt:
            raise BadInput(
                f"no plan is written, as it could drop replicas: {self._listing.doubt}. "
                "Add --from with the current assignment, which kafka-reassign-partitions prints"
            )
        partitions = [
            {"topic": shard.group, "partition": shard.number, "replicas": self._broker_ids(name)}
            for name, shard in self._changed.items()
        ]
        return _document('{"version":1,"partitions":[', partitions)

    def reroute(self) -> bytes:
        """The body of `POST _cluster/reroute`."""
        return _document('{"commands":[', self._commands)

    def summary(self) -> Iterator[str]:
        listing, shards = self._listing, self._listing.shards
        before = {name: shard.nodes for name, shard in shards.items()}
        counts = dict.fromkeys(shards, 1)
        sizes = {name: shard.size or 0 for name, shard in shards.items()}
        leaders = {name: int(shard.has_leader) for name, shard in shards.items()}
        measures: list[tuple[str, dict[str, int], int | None]] = [("copies", counts, None)]
        if listing.has_sizes:
            measures.append(("size", sizes, None))
        if listing.has_leaders:
            measures.append(("leaders" if listing.system == "Kafka" else "primaries", leaders, 1))
        for what, amounts, first in measures:
            written = in_units if amounts is sizes else "{:,}".format
            ranges = []
            for placement, nodes in (before, [*listing.nodes]), (self._after, []):
                totals = _by_node(placement, amounts, first, [*nodes, *self._zones])
                ranges.append(span(written(min(totals)), written(max(totals))))
            yield f"{what} on a node: {ranges[0]} before, {ranges[1]} after"
        yield self._work(sizes)
        if blind := [name for name, shard in self._changed.items() if not shard.has_leader]:
            yield (
                f"the leaders of {counted(len(blind), 'partition')} in the plan are not known, and "
                "it may change them; add --from with the assignment from kafka-reassign-partitions"
            )
        for reason, names in self._left_out.items():
            yield f"not in the plan, as {reason}: {listed(names)}"

    def _work(self, sizes: Mapping[str, int]) -> str:
        if not self._changed:
            return "the plan is empty: it changes nothing"
        changed, after = self._changed, self._after
        new = {name: len({*after[name]} - {*shard.nodes}) for name, shard in changed.items()}
        work = f"to move: {counted(sum(new.values()), 'copy', 'copies')}"
        if whole := sum(sizes[name] * len(nodes) for name, nodes in after.items()):
            moved = sum(sizes[name] * count for name, count in new.items())
            work += f", {in_units(moved)} of {in_units(whole)} ({moved / whole:.1%})"
        if dropped := sum(
            max(len(one.nodes) - len(after[name]), 0) for name, one in changed.items()
        ):
            work += f"; to delete: {counted(dropped, 'replica')}, as fewer copies were asked for"
        led = sum(
            one.has_leader and one.nodes[0] != after[name][0] for name, one in changed.items()
        )
        if led and self._listing.system == "Kafka":
            work += f"; a new preferred leader for {counted(led, 'partition')}"
        return work

    def _reassigned(self, name: str, shard: Shard, nodes: list[str]) -> list[str]:
        if name in self._lacking and len(nodes) < len(shard.nodes):
            self._left_out["a replica would be lost for want of a broker to take it"].append(name)
            return shard.nodes
        has_new_leader = shard.has_leader and nodes[:1] != shard.nodes[:1]
        return nodes if has_new_leader or {*nodes} != {*shard.nodes} else shard.nodes

    def _rerouted(self, name: str, shard: Shard, nodes: list[str]) -> list[str]:
        """No command makes a replica the primary, so the primary is wherever its copy goes."""
        after, where = list(shard.nodes), {"index": shard.group, "shard": shard.number}
        givers = [node for node in shard.nodes if node not in nodes]
        takers = [node for node in nodes if node not in shard.nodes]
        if not shard.has_leader:
            self._left_out["the primary is unassigned, which the cluster must mend"].append(name)
            return after
        moves = self._paired([node for node in givers if node not in shard.busy], takers)
        spare = [node for node in takers if node not in moves.values()]
        is_ready = shard.nodes[0] not in shard.busy
        for node in spare[: shard.unassigned if is_ready else 0]:
            self._commands.append({"allocate_replica": {**where, "node": node}})
            after.append(node)
        for giver, taker in moves.items():
            self._commands.append({"move": {**where, "from_node": giver, "to_node": taker}})
            after[after.index(giver)] = taker
        if {*after} != {*nodes}:
            if shard.busy:
                reason = "a copy is still arriving; plan again when it has"
            elif name in self._lacking:
                reason = "no node can take a copy"
            else:
                reason = "reroute cannot change the number of replicas"
            self._left_out[reason].append(name)
        return after

    def _paired(self, givers: list[str], takers: list[str]) -> dict[str, str]:
        """Within a zone where possible, so that no step on the way crowds a zone."""
        moves: dict[str, str] = {}
        for within_zone in True, False:
            for giver in givers:
                for taker in takers:
                    fits = not within_zone or self._zones.get(giver) == self._zones[taker]
                    if fits and giver not in moves and taker not in moves.values():
                        moves[giver] = taker
        return moves

    def _broker_ids(self, name: str) -> list[int]:
        for node in self._after[name]:
            if not (node.isascii() and node.isdecimal() and len(node) <= 10):
                raise BadInput(f"Kafka knows a broker by its id, so {node!r} must be a number")
        return list(map(int, self._after[name]))


def in_units(size: int) -> str:
    """As `_cat` writes a size, in powers of 1,024."""
    power = min(max(size.bit_length() - 1, 0) // 10, len(_UNITS) - 1)
    number = size / 1024**power
    places = 0 if not power or number >= 100 else 1 if number >= 10 else 2
    return f"{number:.{places}f}{_UNITS[power]}"


def _by_node(
    placement: Mapping[str, list[str]],
    amounts: Mapping[str, int],
    first: int | None,
    nodes: Iterable[str],
) -> list[int]:
    """The sum for each of these nodes and any other that holds a copy, of the `first` holders."""
    totals = Counter(dict.fromkeys(nodes, 0))
    for name, holders in placement.items():
        for node in holders[:first]:
            totals[node] += amounts[name]
    return list(totals.values())


def _document(opening: str, entries: Sequence[object]) -> bytes:
    """An entry to a line, for whoever reviews the plan."""
    lines = b",\n".join(b"  " + orjson.dumps(entry) for entry in entries)
    return opening.encode() + (b"\n%b\n" % lines if entries else b"") + b"]}\n"
