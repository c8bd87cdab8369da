"""A `level` pool as people read it: each node's copies, size and leaders against its share."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from streamfair.allocators.level.loads import Loads, Share
from streamfair.allocators.reporting import (
    AgentRow,
    Bar,
    Description,
    Entry,
    Explained,
    Fields,
    Listing,
    Page,
    Report,
)
from streamfair.words import counted, listed, rounded, span

ZONES_SHOWN_MAX = 50


class Node(NamedTuple):
    copies: int
    size: int
    leaders: int
    share: Share | None
    """None for a paused node."""

    @property
    def excess(self) -> Fraction:
        """By what part of its share its size is above that share."""
        return self.size / self.share.size - 1 if self.share and self.share.size else Fraction(0)


class Zone(NamedTuple):
    name: str
    size: int
    contents: str
    """As in "3 nodes, 400 copies"."""


class LevelReport(Report):
    move_limit: str | None = None
    """What limited the moves, for a caller that has set `moves_max` for ends of its own."""
    _drawn: dict[int, Node]
    """The nodes as `page` found them, for `rows`."""

    def value(self, seat: int) -> int:
        return sum(map(self.view.size, self.view.bundles[seat]))

    def explain_agent(self, seat: int) -> Explained:
        nodes = self._nodes()
        node, total = nodes[seat], sum(one.size for one in nodes.values())
        by_weight = self.view.weights[seat] / sum(self.view.weights)
        fields = {
            "share": node.size / total if total else None,
            "fair_share": float(node.share.size / total) if node.share and total else by_weight,
            **self._figures(node),
        }
        return Explained(fields, list(self._about_node(node, _has_leaders(nodes))))

    def explain_item(self, item: int) -> Explained:
        view, holders = self.view, self.view.holders(item)
        leader = view.name(holders[0]) if holders and view.rules_of(item).copies > 1 else None
        led = f", and its leader is {leader}" if leader else ""
        sentences = [f"Its size is {self.rounded(view.size(item))}{led}."]
        return Explained({"size": view.scale.text(view.size(item)), "leader": leader}, sentences)

    @staticmethod
    def about_unfairness(unfair: Mapping[str, str]) -> str:
        most, least, gap = unfair["agent"], unfair["envies"], rounded(unfair["by"])
        ends = f"{most} is the most loaded node and {least} the least"
        return f"for their shares {ends}, {gap} apart in size"

    def why_unfair(self, unfair: Mapping[str, str]) -> str:
        most, least = (self.view.seats[unfair[role]] for role in ("agent", "envies"))
        items = self.view.bundles[most]
        if self.move_limit is None:
            return self.in_the_way((items, most, least))
        reasons = filter(None, [*self._obstacles(items, most, least), self.move_limit])
        return "; ".join(reasons) or "no move was found that lessens it"

    def size_to_level(self) -> int:
        """The least size that must move to bring every node within `tolerance` of its share."""
        tolerance, above, below = Fraction(self.view.rules.tolerance, 10**9), Fraction(), Fraction()
        for node in self._nodes().values():
            if node.share:
                above += max(node.size - node.share.size * (1 + tolerance), Fraction())
                below += max(node.share.size * (1 - tolerance) - node.size, Fraction())
        return round(max(above, below))

    def page(self, seats: Sequence[int]) -> Page:
        self._drawn = nodes = self._nodes()
        zones = [
            Entry(zone.name, self.brief(zone.size), zone.contents)
            for zone in self._zones(nodes)[:ZONES_SHOWN_MAX]
        ]
        return Page(
            "Nodes",
            "What each node holds. The mark is its share, and a percentage says how far off it is.",
            columns=["Copies", "Size", "Leaders"][: 3 if _has_leaders(nodes) else 2],
            facts=[f"total size {self.brief(sum(node.size for node in nodes.values()))}"],
            listings=[Listing("Zones", "The size that each holds.", None, zones)] if zones else [],
        )

    def rows(self, seats: Sequence[int]) -> list[AgentRow]:
        """The worst off is the node whose size is furthest above its share."""
        rows, with_leaders = [], _has_leaders(self._drawn)
        for seat in seats:
            node, capacity = self._drawn[seat], self.view.agent_rules[seat].capacity
            bars = self._bars(node)[: 3 if with_leaders else 2]
            caption = "" if capacity is None else f"room for {max(capacity - node.copies, 0):,}"
            rows.append(AgentRow(seat, -float(node.excess), self._figures(node), bars, caption))
        return rows

    def describe(self) -> Description:
        view, nodes = self.view, self._nodes()
        bars = [self._bars(node) for node in nodes.values()]
        columns = {
            "share": [_number(node.share.copies) if node.share else "" for node in nodes.values()],
            "size": [size.text for _, size, _ in bars],
        }
        if _has_leaders(nodes):
            columns["leaders"] = [leaders.text for _, _, leaders in bars]
        loads = {view.name(seat): self._figures(node) for seat, node in nodes.items()}
        return Description({"loads": loads}, columns, list(self._about_zones(nodes)))

    def amounts(self) -> dict[str, list[int]]:
        nodes, one = self._nodes(), self.view.scale.one
        share = {"share": [round(node.share.size) if node.share else 0 for node in nodes.values()]}
        leads = {"leads": [node.leaders * one for node in nodes.values()]}
        return share | leads if _has_leaders(nodes) else share

    def summary(self) -> Iterator[str]:
        nodes = self._nodes()
        yield self.total("total size", [node.size for node in nodes.values()])
        if _has_leaders(nodes):
            led = [node.leaders for node in nodes.values()]
            yield f"{counted(sum(led), 'leader')}, {span(f'{min(led):,}', f'{max(led):,}')} each"
        yield from self._about_zones(nodes)

    def verdict(self) -> str | None:
        nodes = self._nodes().values()
        gaps = [abs(node.copies - node.share.copies) for node in nodes if node.share]
        if not gaps:
            return None
        count, size = _number(max(gaps)), float(max(abs(node.excess) for node in nodes))
        if not any(gaps) and not size:
            return "every node has exactly its share, by count and by size"
        return f"no node is further from its share than {count} by count, or {size:.1%} by size"

    def _nodes(self) -> dict[int, Node]:
        """By seat, in order of joining.

        The page asks every second, so this reads the allocator's running totals if it has any.
        """
        view, board, led = self.view, self.board, [0] * len(self.view.bundles)
        loads = board.watcher if isinstance(board.watcher, Loads) else Loads(board)
        for item, rules in view.item_rules.items():
            if rules.copies > 1 and (holders := view.holders(item)):
                led[holders[0]] += 1
        due = loads.shares(led)
        return {
            seat: Node(loads.counts[seat], loads.sizes[seat], led[seat], due.get(seat))
            for seat in view.seats.values()
        }

    def _figures(self, node: Node) -> Fields:
        text, share = self.view.scale.text, node.share
        return {
            "copies": node.copies,
            "size": text(node.size),
            "leaders": node.leaders,
            "shares": share
            and {
                "copies": float(share.copies),
                "size": text(round(share.size)),
                "leaders": float(share.leaders),
            },
        }

    def _bars(self, node: Node) -> list[Bar]:
        """Of its copies, its size and its leaders."""
        one, share = self.view.scale.one, node.share
        copies, size, leaders = f"{node.copies:,}", self.brief(node.size), f"{node.leaders:,}"
        if share is None:
            return [
                Bar(node.copies, None, copies),
                Bar(node.size / one, None, size),
                Bar(node.leaders, None, leaders),
            ]
        return [
            Bar(node.copies, float(share.copies), f"{copies} (share {_number(share.copies)})"),
            Bar(node.size / one, float(share.size / one), f"{size} ({float(node.excess):+z.1%})"),
            Bar(node.leaders, float(share.leaders), f"{leaders} (share {_number(share.leaders)})"),
        ]

    def _about_node(self, node: Node, with_leaders: bool) -> Iterator[str]:
        size = f"Its size is {self.rounded(node.size)}"
        leads = f"It leads {counted(node.leaders, 'item')}"
        if share := node.share:
            yield f"Its share of the copies is {_number(share.copies)}."
            off = f"{float(abs(node.excess)):.1%} {'above' if node.excess > 0 else 'below'}"
            due = self.rounded(round(share.size))
            size += f", {off} its share of {due}" if node.excess else ", which is its share"
            leads += f"; its share is {_number(share.leaders)}"
        yield f"{size}."
        if with_leaders:
            yield f"{leads}."

    def _zones(self, nodes: Mapping[int, Node]) -> list[Zone]:
        """Those that have a name, in its order."""
        members, zones = defaultdict(list), []
        for seat, node in nodes.items():
            if (name := self.view.agent_rules[seat].zone) is not None:
                members[name].append(node)
        for name, some in sorted(members.items()):
            copies = counted(sum(node.copies for node in some), "copy", "copies")
            size = sum(node.size for node in some)
            zones.append(Zone(name, size, f"{counted(len(some), 'node')}, {copies}"))
        return zones

    def _about_zones(self, nodes: Mapping[int, Node]) -> Iterator[str]:
        if zones := self._zones(nodes):
            each = [f"{one.name} ({one.contents}, size {self.brief(one.size)})" for one in zones]
            yield f"zones: {listed(each)}"


def _has_leaders(nodes: Mapping[int, Node]) -> bool:
    return any(node.leaders for node in nodes.values())


def _number(share: Fraction) -> str:
    return f"{float(share):,.1f}".removesuffix(".0")
