"""From a cluster's listing and a new placement to the plan that the cluster's own tools carry out.

A plan has only what changes, and only what the cluster can safely be asked to do. The summary
counts the cluster as the plan would leave it, which may differ from the placement that was chosen.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import orjson

from streamfair.errors import BadInput
from streamfair.files.clusters import waves
from streamfair.files.clusters.listings import ClusterListing, Shard, brokers
from streamfair.files.clusters.waves import Cause, Placement, Step, Target, Traffic
from streamfair.words import counted, listed, span

_UNITS = ("b", "kb", "mb", "gb", "tb", "pb")
_USUAL_RECOVERIES = 2
"""How many copies Elasticsearch lets into or out of a node at once, unless it is set otherwise."""
_MANY_REPLICAS = 10
"""Kafka has no such limit. With more than this at once, the summary suggests waves."""

Entry = dict[str, object]
"""A partition of Kafka's plan, or a command of `_cluster/reroute`."""


class PlanOptions(NamedTuple):
    wave_limit: int | None = None
    """The most copies that go into or out of a node in one wave. With None there is one wave."""
    copies_stated: bool = False
    """Whether the user has said how many copies there should be, so the listing need not."""


class ClusterPlan:
    def __init__(
        self,
        listing: ClusterListing,
        holders: Mapping[str, Sequence[str]],
        target: Target,
        options: PlanOptions,
        lacking: Collection[str] = (),
    ) -> None:
        """`holders` is the new placement, in which the `lacking` items have a copy that waits."""
        self.listing, self._target, self._options = listing, target, options
        self._is_kafka, self._lacking = listing.system == "Kafka", set(lacking)
        self._doubt = (
            None if options.copies_stated else listing.sign_of_unlisted_replicas(target.nodes)
        )
        self._left_out: dict[str, list[str]] = defaultdict(list)
        """By reason, the shards for which the plan does less than the placement asks."""
        self._leaders: dict[str, str] = {}
        """The broker that is to lead each partition, where the plan says so."""
        steps_of = self._reassigned if self._is_kafka else self._rerouted
        shards = {name: shard for name, shard in listing.shards.items() if name in holders}
        steps = [step for name in shards for step in steps_of(name, shards[name], holders[name])]
        self._end = Placement(listing.shards, target)
        self._ceiling = self._end.peak()
        self._steps = waves.by_urgency(steps, self._end, listing.down)
        self._ceiling = max(self._ceiling, self._end.peak())
        self._after = {name: self._led(name, nodes) for name, nodes in self._end.holders.items()}
        """Each shard's nodes once the plan has run, the leader first."""
        self._changed = {
            name: one for name, one in shards.items() if self._after[name] != one.nodes
        }
        self._most_at_once, self._swapped = 0, set[str]()
        self._waves = list(self._in_waves())

    @property
    def size_moved(self) -> tuple[int, int]:
        """What the rules force, and what is for levelling."""
        return sizes_moved(self._steps, self._end)

    def documents(self, one_line: bool = False) -> list[bytes]:
        """For each wave, what `kafka-reassign-partitions` or `_cluster/reroute` takes."""
        if self._doubt and not self.listing.has_leaders:
            raise BadInput(
                f"no plan is written, as it could change a replication factor: {self._doubt}. "
                "A broker may be down, or a reassignment under way. Add --from with the output of "
                "kafka-topics --describe; or, if all topics have one factor, state it with --copies"
            )
        for node in {step.taker for step in self._steps if step.taker and self._is_kafka}:
            if not _is_id(node):
                raise BadInput(f"Kafka knows a broker by its id, so {node!r} must be a number")
        opening = '{"version":1,"partitions":[' if self._is_kafka else '{"commands":['
        return [_document(opening, entries, one_line) for entries in self._waves]

    # What to do for each shard.

    def _reassigned(self, name: str, shard: Shard, nodes: Sequence[str]) -> list[Step]:
        givers, takers = waves.difference(shard.nodes, nodes)
        reason = shard.held_back
        if self._doubt and not shard.has_leader and self.listing.has_leaders:
            reason = f"the assignment lacks it, and it may have unlisted replicas: {self._doubt}"
        elif not reason and name in self._lacking and len(nodes) < len(shard.nodes):
            reason = "a replica would be lost for want of a broker to take it"
        elif not reason and not {*takers}.isdisjoint(self.listing.down):
            reason = "a broker that should take it seems to be down"
        if reason:
            self._left_out[reason].append(name)
            return []
        if shard.has_leader:
            self._leaders[name] = nodes[0]
        return waves.paired(name, givers, takers, self._target)

    def _rerouted(self, name: str, shard: Shard, nodes: Sequence[str]) -> list[Step]:
        """No command makes a replica the primary, so the primary is wherever its copy goes."""
        if not shard.has_leader:
            self._left_out["the primary is unassigned, which the cluster must mend"].append(name)
            return []
        givers, takers = waves.difference(shard.nodes, nodes)
        free = [node for node in givers if node not in shard.busy]
        able = [node for node in takers if node not in shard.leaving]
        possible = waves.paired(name, free, able, self._target)
        steps = [step for step in possible if step.giver and step.taker]
        if shard.nodes[0] not in shard.busy:
            steps[:0] = [step for step in possible if step.giver is None][: shard.unassigned]
        moved = sum(step.giver is not None for step in steps)
        if moved < len(givers) or len(steps) < len(takers):
            if shard.busy:
                reason = "a copy is still arriving; plan again when it has"
            elif name in self._lacking:
                reason = "no node can take a copy"
            else:
                reason = "reroute cannot change the number of replicas"
            self._left_out[reason].append(name)
        return steps

    def _led(self, name: str, nodes: list[str]) -> list[str]:
        """These replicas, with the leader in front if it is among them yet."""
        return self._target.led(nodes, self._leaders[name]) if name in self._leaders else [*nodes]

    # Waves.

    def _in_waves(self) -> Iterator[list[Entry]]:
        """Changes of leader alone copy nothing, so all of them are in the first wave."""
        now, pending = Placement(self.listing.shards, self._target), self._steps
        moving, limit = {step.item for step in pending}, self._options.wave_limit
        only_led = [name for name in self._changed if name not in moving]
        first, places = True, {name: at for at, name in enumerate(self._changed)}
        while pending or first:
            traffic = Traffic(now, self.listing.down)
            if limit and pending:
                wave = waves.next_wave(pending, now, traffic, limit, self._ceiling)
            else:
                wave = pending
                for step in wave:
                    traffic.add(step)
            self._most_at_once, taken = max(self._most_at_once, traffic.most), set(wave)
            pending = [step for step in pending if step not in taken]
            for step in wave:
                now.take(step)
            if self._is_kafka:
                names = sorted(
                    {*(step.item for step in wave), *only_led * first}, key=places.__getitem__
                )
                yield [self._partition(name, now.holders[name]) for name in names]
            else:
                ordered, swapped = waves.departures_first(wave, now)
                self._swapped |= swapped
                yield list(map(self._command, ordered))
            first = False

    def _partition(self, name: str, nodes: list[str]) -> Entry:
        shard = self.listing.shards[name]
        replicas = [int(node) if _is_id(node) else node for node in self._led(name, nodes)]
        return {"topic": shard.group, "partition": shard.number, "replicas": replicas}

    def _command(self, step: Step) -> Entry:
        shard = self.listing.shards[step.item]
        where = {"index": shard.group, "shard": shard.number}
        if step.giver is None:
            return {"allocate_replica": {**where, "node": step.taker}}
        return {"move": {**where, "from_node": step.giver, "to_node": step.taker}}

    # The summary.

    def written(self, size: int) -> str:
        return f"{size:,}" if self.listing.lacks_unit else in_units(size)

    def summary(self) -> Iterator[str]:
        yield from self._before_and_after()
        yield from self._work()
        for reason, names in self._left_out.items():
            yield f"not in the plan, as {reason}: {listed(names)}"
        yield from self._warnings()
        yield from self._assumptions()

    def _before_and_after(self) -> Iterator[str]:
        listing, shards = self.listing, self.listing.shards
        before = {name: shard.nodes for name, shard in shards.items()}
        sizes = {name: shard.size or 0 for name, shard in shards.items()}
        led = {name: int(shard.has_leader) for name, shard in shards.items()}

        def line(what: str, amounts: dict[str, int], first: int | None, in_size: bool) -> str:
            written: Callable[[int], str] = self.written if in_size else "{:,}".format
            ranges = []
            for placement, nodes in (before, listing.nodes), (self._after, []):
                totals = _by_node(placement, amounts, first, [*nodes, *self._target.nodes])
                ranges.append(span(written(min(totals)), written(max(totals))))
            return f"{what}: {ranges[0]} before, {ranges[1]} after"

        yield line("copies on a node", dict.fromkeys(shards, 1), None, False)
        if listing.has_sizes:
            yield line("size on a node", sizes, None, True)
        if listing.has_leaders:
            yield line(f"{'leaders' if self._is_kafka else 'primaries'} on a node", led, 1, False)
        if listing.has_leaders and listing.has_sizes and self._is_kafka:
            led_sizes = {name: sizes[name] * led[name] for name in shards}
            yield line("size that a node leads", led_sizes, 1, True)

    def _work(self) -> Iterator[str]:
        if not self._changed:
            yield "the plan is empty: it changes nothing"
            return
        steps, (forced, levelling) = self._steps, self.size_moved
        copies = [step for step in steps if step.taker]
        work = f"to move: {counted(len(copies), 'copy', 'copies')}"
        if whole := self._end.sizes.total():
            moved = forced + levelling
            work += f", {self.written(moved)} of {self.written(whole)} ({moved / whole:.1%})"
        if self._is_kafka:
            if added := sum(step.giver is None for step in steps):
                work += f"; {counted(added, 'replica')} more, as more copies were asked for"
            if deleted := len(steps) - len(copies):
                work += (
                    f"; to delete: {counted(deleted, 'replica')}, as fewer copies were asked for"
                )
            changed = self._changed.items()
            if led := sum(
                one.has_leader and one.nodes[0] != self._after[at][0] for at, one in changed
            ):
                work += f"; a new preferred leader for {counted(led, 'partition')}"
        yield work
        if copies and whole:
            yield f"forced: {self.written(forced)}; for levelling: {self.written(levelling)}"
        elif copies:
            free = sum(step.cause is Cause.LEVELLING for step in copies)
            yield f"forced: {len(copies) - free:,}; for levelling: {free:,}"
        yield from self._about_waves()

    def _about_waves(self) -> Iterator[str]:
        limit, most = self._options.wave_limit, self._most_at_once
        at_once = f"up to {counted(most, 'copy', 'copies')} into or out of a node at once"
        usual = _MANY_REPLICAS if self._is_kafka else _USUAL_RECOVERIES
        if limit:
            past = "; that is past --wave-limit, as full nodes must exchange copies" * (
                most > limit
            )
            yield f"in {counted(len(self._waves), 'wave')}, with {at_once}{past}"
        elif most > usual:
            unthrottled = "" if self._is_kafka else ", whatever the cluster's own throttle allows"
            yield f"it sends {at_once}{unthrottled}; --wave-limit {usual} writes it in waves"

    def _warnings(self) -> Iterator[str]:
        listing, nodes, end = self.listing, self._target.nodes, self._end
        for node in listing.nodes:
            if node not in nodes and end.counts[node]:
                left = counted(end.counts[node], "copy", "copies")
                yield f"{node} is to go, but still holds {left} after this plan; do not stop it yet"
        for node, (_, _, size_max) in nodes.items():
            if size_max is not None and end.sizes[node] > size_max:
                yield f"{node} stays past its 'size_max', with {self.written(end.sizes[node])}"
        if down := [node for node in listing.down if node in nodes]:
            yield (
                f"nothing moves to or from {brokers(down)}, which seems to be down; "
                "to move its replicas off, list the other brokers in --agents-file"
            )
        if not (self._is_kafka and listing.has_leaders) and not all(
            one.rules.leads for one in nodes.values()
        ):
            yield "'leads' is left out, as only a plan from Kafka's assignment can set the leaders"
        if self._swapped:
            yield (
                f"nodes swap shards of {listed(sorted(self._swapped))}, which the index's "
                "total_shards_per_node may forbid; try the plan with ?dry_run=true"
            )
        if blind := [name for name, shard in self._changed.items() if not shard.has_leader]:
            yield (
                f"the leaders of {counted(len(blind), 'partition')} in the plan are not known, and "
                "it may change them; add --from with the output of kafka-topics --describe"
            )

    def _assumptions(self) -> Iterator[str]:
        listing = self.listing
        if listing.lacks_unit:
            yield "the sizes have no unit: they are shown as listed, and 1kb in a limit is 1,024"
        if not (self._is_kafka and self._changed):
            return
        if listing.log_dirs:
            takers = {step.taker for step in self._steps}.difference(listing.log_dirs.answered)
            if unseen := [node for node in self._target.nodes if node in takers]:
                yield f"{listing.log_dirs.file} lacks {brokers(unseen)}; is it running?"
        if not self._options.copies_stated:
            if not all(shard.has_leader for shard in self._changed.values()):
                yield "assumed: no broker is down or left out, and no reassignment is under way"
            elif not listing.shows_motion:
                yield "assumed: no partition in the plan is being reassigned already"


def sizes_moved(steps: Iterable[Step], placement: Placement) -> tuple[int, int]:
    """What the rules force, and what is for levelling."""
    sizes = [0, 0]
    for step in steps:
        sizes[step.cause is Cause.LEVELLING] += placement.size(step.item) if step.taker else 0
    return sizes[0], sizes[1]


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


def _is_id(node: str) -> bool:
    return node.isascii() and node.isdecimal() and len(node) <= 10


def _document(opening: str, entries: Sequence[Entry], one_line: bool) -> bytes:
    """Unless `one_line`, an entry to a line, for whoever reviews the plan."""
    if one_line or not entries:
        return opening.encode() + b",".join(map(orjson.dumps, entries)) + b"]}\n"
    lines = b",\n".join(b"  " + orjson.dumps(entry) for entry in entries)
    return b"%b\n%b\n]}\n" % (opening.encode(), lines)
