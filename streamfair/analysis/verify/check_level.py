"""What `level` promises: true leaders, a true `unfair`, no needless move, and level counts.

That no chain of trades could level the pool further is not proved here. But an event that levels
the pool may leave no single move, or change of leader, that would bring two counts closer.
"""

from collections.abc import Iterator, Sequence
from math import ceil

from streamfair.analysis.model import Agent, HolderOrder, Item, Loads
from streamfair.analysis.model.node_shares import Peers
from streamfair.analysis.verify.change_log import Fault, shown
from streamfair.analysis.verify.check_placement import (
    Chains,
    check_move_limit,
    check_queue_order,
    moves_apart,
)
from streamfair.analysis.verify.check_rules import Check, Handover
from streamfair.engine.terms import Terms
from streamfair.events.changes import Change
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted

_COUNT_MARGIN = 2
_LEVELLING_EVENTS = ("join", "leave", "weights", "improve")


class LevelCheck(Check):
    sized = has_leaders = True

    def __init__(self, opening: Event, terms: Terms) -> None:
        super().__init__(opening, terms)
        self._loads, self._chains, self._order = (
            Loads(self.model),
            Chains(self.model),
            HolderOrder(),
        )
        self._moves_apart = False

    def before_change(self, handovers: Sequence[Handover]) -> None:
        self._moves_apart = moves_apart(self.model, handovers)

    def after_change(self, event: Event, change: Change, handovers: Sequence[Handover]) -> None:
        kind = self.model.effects.kind
        self._check_leaders(change)
        self._chains.check()
        check_queue_order(self.model, handovers)
        check_move_limit(self.model, event, handovers, self.reader.moves_max)
        self._check_unfair(change.get("unfair"))
        if kind in _LEVELLING_EVENTS:
            moves_max = event["moves"] if kind == "improve" else self.reader.moves_max
            if moves_max is None or moves_max > sum(handover.chosen for handover in handovers):
                self._check_counts_are_level()
            self._check_leaders_are_level()
        elif not self._moves_apart:
            self._check_moves_were_needed(handovers)

    def _check_leaders(self, change: Change) -> None:
        """`leaders` names exactly the items of several copies whose first holder is new."""
        model, order, said = self.model, self._order, change.get("leaders", {})
        for name, leader in said.items():
            item = model.items.get(name)
            if item is None or model.agents.get(leader) not in item.holders:
                raise Fault(f"{quoted(leader)} is to lead item {quoted(name)}, but holds no copy")
            if item.copies == 1 or order.leader(name) == leader:
                raise Fault(f"'leaders' names item {quoted(name)}, which has no new leader")
        before = {entry["item"]: order.leader(entry["item"]) for entry in change["changes"]}
        order.follow(change["changes"], said)
        for name, earlier in before.items():
            several = name in model.items and model.items[name].copies > 1
            if several and name not in said and order.leader(name) not in (earlier, None):
                now = quoted(order.leader(name))
                raise Fault(f"{now} now leads item {quoted(name)}, but 'leaders' does not say so")
        item, held_by = model.effects.item, model.effects.sent_to
        seeded = item and model.effects.seeded and held_by and not item.pins
        if item and seeded and order.leader(item.name) != held_by[0].name:
            raise Fault(f"item {quoted(item.name)} is not led by the first in its 'held_by'")

    def _check_unfair(self, said: object) -> None:
        if self._sizes_are_near():
            if said is not None:
                raise Fault("it says 'unfair', but every node's size is near its share")
            return
        excess = {n: by for peers in self._loads.by_size() for n, by in peers.excess().items()}
        most, least = max(excess, key=excess.__getitem__), min(excess, key=excess.__getitem__)
        by = self.scale.text(ceil(excess[most] - excess[least]))
        truth = f"{quoted(most.name)} and {quoted(least.name)} are {by} apart, for their shares"
        if said is None:
            raise Fault(f"not level, and it does not say 'unfair': {truth}")
        fields = said if isinstance(said, dict) else {}
        by_name = {node.name: amount for node, amount in excess.items()}
        ends = [by_name.get(str(fields.get(key))) for key in ("agent", "envies")]
        if ends != [excess[most], excess[least]] or fields.get("by") != by:
            raise Fault(f"'unfair' is {shown(said)}, but {truth}")

    def _check_moves_were_needed(self, handovers: Sequence[Handover]) -> None:
        """Without its moves, the change must have left some node far from its share.

        Changes are net. So if a node or an item has both a placement and a move, there is no
        telling where the copy was first placed, and the moves pass.
        """
        moves = [(h.item, h.giver, h.taker) for h in handovers if h.giver and h.chosen]
        placed = {end for h in handovers if h.sent or not h.chosen for end in (h.item, h.taker)}
        if not moves or any(item in placed or giver in placed for item, giver, _ in moves):
            return
        for item, giver, taker in moves:
            self.model.transfer(item, taker, giver)
        if self._sizes_are_near() and all(p.are_near(_COUNT_MARGIN) for _, p in self._counts()):
            moved = quoted(moves[0][0].name)
            raise Fault(f"item {moved} moves, though every node was near its share")
        for item, giver, taker in moves:
            self.model.transfer(item, giver, taker)

    def _sizes_are_near(self) -> bool:
        margin, tolerance = self._loads.largest, self.reader.tolerance
        return all(peers.are_near(margin, tolerance) for peers in self._loads.by_size())

    def _counts(self) -> Iterator[tuple[str | None, Peers]]:
        """The count of each group, and then the total count, which has no group."""
        for group in self._loads.groups:
            yield from ((group, peers) for peers in self._loads.in_group(group))
        yield from ((None, peers) for peers in self._loads.by_count())

    def _check_counts_are_level(self) -> None:
        """A full node shifts the others' shares, so then only nodes that are alike compare."""
        some_full = any(node.full for node in self.model.agents.values())
        for group, peers in self._counts():
            for giver, taker in _far_apart(peers):
                alike = (giver.zone, giver.weight) == (taker.zone, taker.weight)
                if taker.full or (some_full and not alike):
                    continue
                for item in (item for item in giver.items if group in (None, item.group)):
                    if self._could_level(item, giver, taker, group):
                        count = "counts" if group is None else f"counts of {quoted(group)}"
                        move = f"{quoted(item.name)} could go to {quoted(taker.name)}"
                        raise Fault(f"the {count} are not level: {move} from {quoted(giver.name)}")

    def _could_level(self, item: Item, giver: Agent, taker: Agent, group: str | None) -> bool:
        """Whether the move keeps the rules, the full zones, and the group if that comes first."""
        if not (item.movable_from(giver) and self.model.fits(item, giver, taker)):
            return False
        if any((giver in zone) != (taker in zone) for zone in self._loads.full_zones(item.copies)):
            return False
        if group is not None or item.group is None:
            return True
        excess = {n: by for p in self._loads.in_group(item.group) for n, by in p.excess().items()}
        return excess[giver] > 0 > excess[taker] and excess[giver] - excess[taker] >= 1

    def _check_leaders_are_level(self) -> None:
        for peers in self._loads.by_weight_alone(self._order.led(self.model)):
            for giver, taker in _far_apart(peers):
                for item in giver.items:
                    if taker in item.holders and self._order.leader(item.name) == giver.name:
                        lead = f"{quoted(taker.name)} could lead {quoted(item.name)}"
                        raise Fault(f"the leaders are not level: {lead} for {quoted(giver.name)}")


def _far_apart(peers: Peers) -> Iterator[tuple[Agent, Agent]]:
    """The node furthest above its share, with each one below whose count is 2 or more away."""
    excess = peers.excess()
    giver = max(excess, key=excess.__getitem__)
    for taker, amount in excess.items():
        if amount < 0 < excess[giver] and excess[giver] - amount >= 2:
            yield giver, taker
