"""The hard rules, which hold whatever the allocator, and the base of each allocator's own check."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from streamfair.analysis.model import Agent, EventReader, Item, Model
from streamfair.analysis.verify import check_time
from streamfair.analysis.verify.change_log import Fault, shown
from streamfair.engine.terms import Terms
from streamfair.events.changes import Change, Transfer
from streamfair.events.parsing import Event
from streamfair.events.rejections import quoted


class Handover(NamedTuple):
    """One entry of a change."""

    item: Item
    giver: Agent | None
    taker: Agent | None
    forced: bool
    """Whether the giver had to lose the copy, whatever the allocator would like."""
    sent: bool
    """Whether the event or a step of `escalate` names the taker, in `pinned` or `held_by`."""

    @property
    def chosen(self) -> bool:
        """Whether it is a move that the allocator could have left unmade."""
        return self.giver is not None and not self.forced


class Check:
    """Follows one pool, and holds each change to the hard rules.

    A subclass adds what one allocator promises, by overriding the three steps at the end. Events
    must have been accepted by the engine, and parsed exactly. After a `Fault` the model is half
    changed, so the check is of no further use.
    """

    sized = False
    """Whether the allocator reads an item's `value` as its size, and `wanted_by` as `only`."""
    displaces = False
    """Whether `improve` may put a placed copy back to wait."""
    has_leaders = False

    def __init__(self, opening: Event, terms: Terms) -> None:
        self.reader = EventReader(opening, self.sized, terms.additive)
        self.model, self.scale = self.reader.model, self.reader.scale
        self.moves = self.unfair = 0

    def check_opening(self, change: Change) -> None:
        check_time.check_what_was_due(self.reader, {}, change)
        check_time.check_offers(self.reader, change)

    def check_repeat(self, event: Event) -> None:
        """The engine takes this event for a repeat, so it has no change."""
        check_time.check_repeat(self.reader, event)

    @property
    def furthest_from_due(self) -> Fraction | None:
        """For the summary, if the allocator promises anything about dues."""
        return None

    def follow(self, event: Event, change: Change) -> None:
        """Entries are net, so all copies are given up first, and then taken in their order."""
        model = self.model
        check_time.check_no_repeat(self.reader, event)
        self.reader.read(event)
        check_time.check_what_was_due(self.reader, event, change)
        _check_published_rules(model, event, change)
        if change.get("leaders") and not self.has_leaders:
            raise Fault("it names 'leaders', which its allocator does not have")
        handovers = _read_entries(model, change["changes"])
        _mark_surplus(model, handovers)
        if not (self.displaces and model.effects.kind == "improve"):
            _check_none_put_back(handovers)
        self.before_change(handovers)
        for item, giver, *_ in handovers:
            if giver and giver in item.holders:
                self.reader.take_away(item, giver)
        for handover in sorted(handovers, key=lambda handover: not handover.sent):
            if handover.taker:
                _check_taker(model, handover, handover.taker)
                self.before_taking(handover, handover.taker)
                self.reader.hand_out(handover.item, handover.taker)
        self.reader.finish()
        _check_subject(model)
        _check_queue_is_served(model)
        _check_waiting(model, change.get("waiting", []))
        check_time.check_offers(self.reader, change)
        self.after_change(event, change, handovers)
        self.moves += sum(1 for handover in handovers if handover.giver and handover.taker)
        self.unfair += "unfair" in change

    def before_change(self, handovers: Sequence[Handover]) -> None:
        """The model has read the event, and has lost only the copies that the event forces out."""

    def before_taking(self, handover: Handover, taker: Agent) -> None:
        """The hard rules allow this taker, which is about to get its copy."""

    def after_change(self, event: Event, change: Change, handovers: Sequence[Handover]) -> None:
        """The whole change has been carried out, and has kept the hard rules."""


def _check_published_rules(model: Model, event: Event, change: Change) -> None:
    """A change repeats the rules that a subscriber needs to order the queue and see who is away."""
    effects = model.effects
    usual: dict[str, object] = {"copies": 1, "priority": 0, "paused": False, "paused_agents": []}
    due = dict(usual)
    if effects.item and effects.kind in ("item", "reopen", "update"):
        due.update(copies=effects.item.copies, priority=effects.item.priority)
    elif effects.kind == "update" and event.get("agent") is None:
        due.update(paused_agents=[agent.name for agent in effects.altered if agent.paused])
    elif effects.kind in ("join", "update"):
        due.update(paused=effects.altered[0].paused)
    for field, value in due.items():
        if (said := change.get(field, usual[field])) != value:
            raise Fault(f"{field!r} is {shown(said)}, but its event makes it {shown(value)}")


def _check_queue_is_served(model: Model) -> None:
    if waiting := model.first_servable():
        lack = "lacks a copy" if waiting.holders else "is left without an owner"
        agent = quoted(next(model.able(waiting)).name)
        raise _fault(waiting, f"{lack}, though {agent} is able to take it")


def _read_entries(model: Model, entries: list[Transfer]) -> list[Handover]:
    """Look up the items and agents of each entry, and check that every `from` is true."""
    effects, handovers = model.effects, []
    released, named = dict(effects.released), set[tuple[Item, str, str]]()
    touched = {item.name: item for item in effects.waited}  # some may have left the pool
    for entry in entries:
        if (item := touched.get(name := str(entry["item"])) or model.items.get(name)) is None:
            raise Fault(f"the pool has no item {quoted(name)}")
        _check_named_once(model, item, entry, named)
        giver, taker = released.pop((item, entry["from"] or ""), None), _taker(model, item, entry)
        forced = giver is not None
        if entry["from"] is not None and not forced:
            giver = model.agents.get(entry["from"])
            if giver is None or giver not in item.holders:
                raise _wrong_giver(model, item, entry["from"])
        handovers.append(Handover(item, giver, taker, forced, effects.sends(item, taker)))
    for item, holder in released:
        if model.items.get(item.name) is not item:
            raise _fault(item, f"is removed, yet keeps its owner {quoted(holder)}")
        why = "may no longer hold it" if holder in model.agents else "has left"
        why = "has missed it" if effects.kind == "tick" else why
        raise _fault(item, f"stays with {quoted(holder)}, who {why}")
    return handovers


def _check_named_once(
    model: Model, item: Item, entry: Transfer, named: set[tuple[Item, str, str]]
) -> None:
    """Entries are net. Only an agent that loses a copy and gets it anew is named on both sides."""
    if entry["from"] == entry["to"]:
        raise _fault(item, f"has 'from' equal to 'to', {shown(entry['to'])}")
    for side in ("from", "to"):
        if (party := entry[side]) is not None:
            if (item, party, side) in named:
                raise _fault(item, f"is in the change twice with {quoted(party)}")
            named.add((item, party, side))
            if side == "to" or (item, party) not in model.effects.taken_back:
                named.add((item, party, "to" if side == "from" else "from"))


def _taker(model: Model, item: Item, entry: Transfer) -> Agent | None:
    if (name := entry["to"]) is None:
        return None
    if name not in model.agents:
        raise Fault(f"the pool has no agent {quoted(name)}")
    if item.name not in model.items:
        raise _fault(item, f"is removed, yet goes to {quoted(name)}")
    return model.agents[name]


def _mark_surplus(model: Model, handovers: list[Handover]) -> None:
    """Mark the losses that fewer copies or new pins force, and check that the rest may move."""
    subject, surplus = model.effects.item, 0
    if subject:
        surplus = len({*subject.holders, *model.effects.sent_to}) - subject.copies
    for at, handover in sorted(enumerate(handovers), key=lambda pair: _need_of_surplus(pair[1])):
        item, giver, _, forced, _ = handover
        if giver is None or forced:
            continue
        if item is subject and surplus > 0 and giver not in item.pins:
            surplus -= 1
            handovers[at] = handover._replace(forced=True)
        elif not item.movable_from(giver):
            why = "is paused" if giver.paused else "has it pinned"
            raise _fault(item, f"is taken from {quoted(giver.name)}, who {why}")


def _check_none_put_back(handovers: Sequence[Handover]) -> None:
    lost = Counter[Item]()
    for handover in handovers:
        lost[handover.item] += handover.chosen - (handover.taker is not None and not handover.sent)
    for item in +lost:
        raise _fault(item, "is put back to wait")


def _need_of_surplus(handover: Handover) -> tuple[bool, bool]:
    """Sorts first the losses that most need the surplus to explain them."""
    item, giver, taker, _, sent = handover
    return giver is None or item.movable_from(giver), taker is not None and not sent


def _check_taker(model: Model, handover: Handover, taker: Agent) -> None:
    item, goes = handover.item, f"goes to {quoted(taker.name)}"
    only, barred, needs = item.limits
    if taker in item.holders:
        raise _fault(item, f"{goes}, who holds it already")
    if not item.waits:
        owners = ", ".join(quoted(holder.name) for holder in item.holders)
        raise _fault(item, f"{goes}, but has no copy free: it is with {owners}")
    if taker.name in barred:
        raise _fault(item, f"{goes}, who is in its 'except'")
    if only is not None and taker.name not in only:
        raise _fault(item, f"{goes}, who is not in its 'only'")
    if lacking := needs - taker.skills:
        raise _fault(item, f"{goes}, who lacks the skill {quoted(min(lacking))}")
    if not handover.sent:
        _check_taker_is_able(model, item, taker)


def _check_taker_is_able(model: Model, item: Item, taker: Agent) -> None:
    goes = f"goes to {quoted(taker.name)}"
    if taker.paused:
        raise _fault(item, f"{goes}, who is paused")
    if taker.unavailable:
        raise _fault(item, f"{goes}, who {min(taker.unavailable)}")
    if item.overdue:
        raise _fault(item, f"{goes}, though it is overdue and on offer")
    if taker.full:
        raise _fault(item, f"{goes}, who is past its capacity of {taker.capacity} with it")
    if taker.room_in(item.group) <= 0:
        limit = f"'per_group' of {taker.group_limit(item.group)} for {quoted(item.group)}"
        raise _fault(item, f"{goes}, who is past its {limit} with it")
    if not taker.has_space_for(item):
        raise _fault(item, f"{goes}, who is past its 'size_max' with it")
    if model.zone_room(taker) <= 0:
        raise _fault(item, f"{goes}, whose zone is past its 'zone_capacity' with it")
    if taker.zone in model.full_zones(item):
        limit = f"'per_zone' of {model.zone_limit(item.copies)}"
        raise _fault(item, f"{goes}, whose zone {quoted(taker.zone)} is past the {limit} with it")


def _check_subject(model: Model) -> None:
    """Items are where the event sent them, and the one that it is about has no copy too many."""
    for pinned, agent in model.effects.pinned_by_steps:
        if agent not in pinned.holders:
            raise _fault(pinned, f"is not with {quoted(agent.name)}, as its 'escalate' demands")
    if item := model.effects.item:
        for agent in model.effects.sent_to:
            if agent not in item.holders:
                rule = "pinned" if agent in item.pins else "held_by"
                raise _fault(item, f"is not with {quoted(agent.name)}, as its {rule!r} demands")
        if len(item.holders) > item.copies:
            raise _fault(item, f"has {len(item.holders)} holders, but 'copies' is {item.copies}")


def _check_waiting(model: Model, said: list[str]) -> None:
    began = [item for item, waited in model.effects.waited.items() if item.waits and not waited]
    due = [item.name for item in sorted(began, key=lambda item: item.place)]
    if said == due:
        return
    for name in sorted({*due} - {*said}):
        raise Fault(f"item {quoted(name)} begins to wait, but 'waiting' does not list it")
    for name in sorted({*said} - {*due}):
        raise Fault(f"'waiting' lists item {quoted(name)}, which does not begin to wait")
    raise Fault("'waiting' does not list its items once each, in the order of service")


def _wrong_giver(model: Model, item: Item, giver: str) -> Fault:
    released = [holder for other, holder in model.effects.released if other is item]
    owners = ", ".join(map(quoted, [holder.name for holder in item.holders] + released))
    return _fault(item, f"is taken from {quoted(giver)}, but its owner is {owners or 'null'}")


def _fault(item: Item, what: str) -> Fault:
    return Fault(f"item {quoted(item.name)} {what}")
