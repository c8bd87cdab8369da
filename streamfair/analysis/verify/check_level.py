"""What `level` promises: true leaders, a true `unfair`, no needless move, and level loads.

That no chain of trades could level the pool further is not proved here. But an event that levels
the pool may leave no single move, or change of leader, that plainly serves the pool's aim. And no
event may leave the fullest node fuller, unless it had to place a copy or to keep a limit.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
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
        rules = opening.get("rules") or {}
        self._keeps_leaders = bool(rules.get("keep_leaders"))
        self._spares_fullest = any(rules.get(key) for key in ("aim", "size_max", "keep_leaders"))
        """Version 1.2 let the fullest node grow, so only a pool that it cannot have run is held
        to that."""
        self._keeps_limit = False
        """Whether the change moves a copy that is beyond a limit, which comes before any aim."""
        self._peak: Fraction | None = None
        """The fullest node's size for its weight, before a change that only levels."""

    def before_change(self, handovers: Sequence[Handover]) -> None:
        givers = {handover.giver for handover in handovers if handover.giver and handover.chosen}
        relieves = any(node.size_max is not None and node.size > node.size_max for node in givers)
        if self.reader.aim == "size":
            relieves = relieves or any(node.over_capacity for node in givers)
        self._keeps_limit = relieves or moves_apart(self.model, handovers)
        places = any(handover.taker and not handover.chosen for handover in handovers)
        self._peak = self._loads.peak() if givers and not (places or self._keeps_limit) else None

    def after_change(self, event: Event, change: Change, handovers: Sequence[Handover]) -> None:
        model, kind = self.model, self.model.effects.kind
        self._check_leaders(change)
        self._check_who_may_lead(change)
        if all(node.size_max is None for node in model.agents.values()):
            self._chains.check()  # with sizes to fit, the best packing is not promised
            check_queue_order(model, handovers)
        else:
            self._chains = Chains(model)
        moves_max = event.get("moves") if kind == "improve" else self.reader.moves_max
        check_move_limit(model, {**event, "moves": moves_max}, handovers, self.reader.moves_max)
        size = event.get("size") if kind == "improve" else None
        if size is not None:
            self._spares_fullest = True
            self._check_size_moved(Fraction(str(size)), handovers)
        self._check_unfair(change.get("unfair"))
        self._check_fullest(handovers)
        if kind in _LEVELLING_EVENTS:
            moves = sum(handover.chosen for handover in handovers)
            if size is None and (moves_max is None or moves_max > moves):
                self._check_size_max_is_kept()
                if self.reader.aim == "size":
                    self._check_sizes_are_level()
                else:
                    self._check_counts_are_level(moves_max is None or moves_max - moves > 1)
            if not self._keeps_leaders:
                self._check_leaders_are_level()
        elif not self._keeps_limit:
            self._check_moves_were_needed(handovers)

    def _check_size_moved(self, most: Fraction, handovers: Sequence[Handover]) -> None:
        """Moves that make room for a waiting copy are free, so a change that places one passes."""
        moved = sum(handover.item.size for handover in handovers if handover.chosen)
        if moved > most * self.scale.one and all(handover.chosen for handover in handovers):
            raise Fault(f"it moves a size of {self.scale.text(moved)}, which is past its 'size'")

    def _check_fullest(self, handovers: Sequence[Handover]) -> None:
        if self._spares_fullest and self._peak is not None:
            for node in (handover.taker for handover in handovers):
                if node and node.size > self._peak * node.weight:
                    raise Fault(f"{quoted(node.name)} ends up fuller than the fullest node was")

    def _check_size_max_is_kept(self) -> None:
        model = self.model
        for giver in model.agents.values():
            if giver.size_max is not None and giver.size > giver.size_max:
                for item in (one for one in giver.items if one.size and one.movable_from(giver)):
                    for taker in (node for node in model.free if model.fits(item, giver, node)):
                        move = f"{quoted(item.name)} could go to {quoted(taker.name)}"
                        raise Fault(f"{quoted(giver.name)} stays past its 'size_max': {move}")

    def _check_who_may_lead(self, change: Change) -> None:
        """Only an item that the event or the change touches can have come to break the rule."""
        model, effects = self.model, self.model.effects
        names = [*change.get("leaders", ()), *(entry["item"] for entry in change["changes"])]
        names += (item.name for node in effects.altered if not node.leads for item in node.items)
        for item in filter(None, map(model.items.get, names)):
            leader = model.agents.get(self._order.leader(item.name) or "")
            if leader and not leader.leads and any(node.leads for node in item.holders):
                raise Fault(
                    f"{quoted(leader.name)} leads {quoted(item.name)}, but has 'leads' false"
                )

    def _check_leaders(self, change: Change) -> None:
        """`leaders` names exactly the items of several copies whose first holder is new."""
        model, order, said = self.model, self._order, change.get("leaders", {})
        for name, leader in said.items():
            item = model.items.get(name)
            if item is None or model.agents.get(leader) not in item.holders:
                raise Fault(f"{quoted(leader)} is to lead item {quoted(name)}, but holds no copy")
            if self._keeps_leaders:
                self._check_leader_had_to_change(item)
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
        seeded = item and model.effects.seeded and held_by and held_by[0].leads and not item.pins
        if item and seeded and order.leader(item.name) != held_by[0].name:
            raise Fault(f"item {quoted(item.name)} is not led by the first in its 'held_by'")

    def _check_leader_had_to_change(self, item: Item) -> None:
        former = self.model.agents.get(self._order.leader(item.name) or "")
        if former and former.leads and former in item.holders:
            raise Fault(f"item {quoted(item.name)} has a new leader, in spite of 'keep_leaders'")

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
        counts = (peers for _, peers in self._counts() if self.reader.aim != "size")
        if self._sizes_are_near() and all(peers.are_near(_COUNT_MARGIN) for peers in counts):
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

    def _check_sizes_are_level(self) -> None:
        """No copy could go from a node above `tolerance` to one below its share, and fit there.

        A `size_max` shifts the sizes that the other nodes aim for, so it rules this check out.
        """
        if any(node.size_max is not None for node in self.model.agents.values()):
            return
        tolerance, peak = self.reader.tolerance, self._loads.peak()
        for peers in self._loads.by_size():
            excess = peers.excess()
            giver = max(excess, key=lambda node: excess[node] / node.weight)
            if excess[giver] <= tolerance * peers.share(giver) + 1:
                continue
            for taker in (node for node in excess if not node.full):
                most = min(excess[giver], -excess[taker], peak * taker.weight - taker.size)
                for item in (item for item in giver.items if 0 < item.size < most):
                    if self._could_move(item, giver, taker):
                        move = f"{quoted(item.name)} could go to {quoted(taker.name)}"
                        raise Fault(f"the sizes are not level: {move} from {quoted(giver.name)}")

    def _check_counts_are_level(self, may_swap: bool) -> None:
        """A full node shifts the others' shares, so then only nodes that are alike compare."""
        some_full = any(node.full for node in self.model.agents.values())
        peak = self._loads.peak()
        for group, peers in self._counts():
            for giver, taker in _far_apart(peers):
                alike = (giver.zone, giver.weight) == (taker.zone, taker.weight)
                if taker.full or (some_full and not alike):
                    continue
                swaps = may_swap and group is not None
                for item in (item for item in giver.items if group in (None, item.group)):
                    below_peak = taker.size + item.size <= peak * taker.weight
                    spares_peak = below_peak or (swaps and self._could_swap(item, giver, taker))
                    if spares_peak and self._could_level(item, giver, taker, group):
                        count = "counts" if group is None else f"counts of {quoted(group)}"
                        move = f"{quoted(item.name)} could go to {quoted(taker.name)}"
                        raise Fault(f"the {count} are not level: {move} from {quoted(giver.name)}")

    def _could_move(self, item: Item, giver: Agent, taker: Agent) -> bool:
        """Whether the move keeps the rules, and the full zones."""
        if not (item.movable_from(giver) and self.model.fits(item, giver, taker)):
            return False
        return all((giver in one) == (taker in one) for one in self._loads.full_zones(item.copies))

    def _could_swap(self, item: Item, giver: Agent, taker: Agent) -> bool:
        """Whether an item of the same size and of no group could come back for it."""
        alike = (one for one in taker.items if one.size == item.size and one.group is None)
        return not giver.full and any(self._could_move(one, taker, giver) for one in alike)

    def _could_level(self, item: Item, giver: Agent, taker: Agent, group: str | None) -> bool:
        """Whether the move is possible, and keeps the group level if that comes first."""
        if not self._could_move(item, giver, taker):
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
