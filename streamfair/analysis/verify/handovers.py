"""The hard rules, which hold whatever the allocator: a change is carried out under them."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from streamfair.analysis.model import Agent, Item, Model
from streamfair.analysis.verify.log import Fault, shown
from streamfair.events.changes import Transfer
from streamfair.events.rejections import quoted


class Handover(NamedTuple):
    """One entry of a change."""

    item: Item
    giver: Agent | None
    taker: Agent | None
    forced: bool
    """Whether the giver had to lose the copy, whatever the allocator would like."""
    sent: bool
    """Whether the event itself names the taker, in `pinned` or `held_by`."""

    @property
    def chosen(self) -> bool:
        """Whether it is a move that the allocator could have left unmade."""
        return self.giver is not None and not self.forced


def carry_out(model: Model, handovers: list[Handover], before: Callable[[Handover], None]) -> None:
    """Apply what `handovers_of` has read.

    Entries are net, so all copies are given up first, and then taken in their order. `before` is
    called as each is about to be taken.
    """
    for item, giver, *_ in handovers:
        if giver and giver in item.holders:
            model.transfer(item, giver, None)
    for handover in sorted(handovers, key=lambda handover: not handover.sent):
        if handover.taker:
            _check_taker(handover, handover.taker)
            before(handover)
            model.transfer(handover.item, None, handover.taker)
    _check_subject(model)
    if waiting := model.first_servable():
        lack = "lacks a copy" if waiting.holders else "is left without an owner"
        agent = quoted(next(model.able(waiting)).name)
        raise _fault(waiting, f"{lack}, though {agent} is able to take it")


def handovers_of(model: Model, entries: list[Transfer]) -> list[Handover]:
    """The entries of a change, for a model that has read its event."""
    turn, handovers = model.turn, []
    released, parties = dict(turn.released), set[tuple[Item, str]]()
    for entry in entries:
        item = _item(model, entry, parties)
        giver, taker = released.pop((item, entry["from"] or ""), None), _taker(model, item, entry)
        forced = giver is not None
        if entry["from"] is not None and not forced:
            giver = model.agents.get(entry["from"])
            if giver is None or giver not in item.holders:
                raise _untrue(model, item, entry["from"])
        handovers.append(
            Handover(item, giver, taker, forced, item is turn.item and taker in turn.sent_to)
        )
    for item, holder in released:
        if model.items.get(item.name) is not item:
            raise _fault(item, f"is removed, yet keeps its owner {quoted(holder)}")
        why = "may no longer hold it" if holder in model.agents else "has left"
        raise _fault(item, f"stays with {quoted(holder)}, who {why}")
    return _with_surplus(model, handovers)


def _item(model: Model, entry: Transfer, parties: set[tuple[Item, str]]) -> Item:
    name, subject = str(entry["item"]), model.turn.item
    item = subject if subject and subject.name == name else model.items.get(name)
    if item is None:
        raise Fault(f"the pool has no item {quoted(name)}")
    if entry["from"] == entry["to"]:
        raise _fault(item, f"has 'from' equal to 'to', {shown(entry['to'])}")
    for party in filter(None, (entry["from"], entry["to"])):
        if (item, party) in parties:
            raise _fault(item, f"is in the change twice with {quoted(party)}")
        parties.add((item, party))
    return item


def _taker(model: Model, item: Item, entry: Transfer) -> Agent | None:
    if (name := entry["to"]) is None:
        return None
    if name not in model.agents:
        raise Fault(f"the pool has no agent {quoted(name)}")
    if item.name not in model.items:
        raise _fault(item, f"is removed, yet goes to {quoted(name)}")
    return model.agents[name]


def _with_surplus(model: Model, handovers: list[Handover]) -> list[Handover]:
    """Mark the losses that fewer copies or new pins make unavoidable, and check all the others."""
    subject, surplus = model.turn.item, 0
    if subject:
        surplus = len({*subject.holders, *model.turn.sent_to}) - subject.copies
    lost = Counter[Item]()
    for at, handover in sorted(enumerate(handovers), key=lambda pair: _excuse(pair[1])):
        item, giver, taker, forced, sent = handover
        lost[item] -= taker is not None and not sent
        if giver is None or forced:
            continue
        if item is subject and surplus > 0 and giver not in item.pins:
            surplus -= 1
            handovers[at] = handover._replace(forced=True)
        elif not item.movable_from(giver):
            why = "is paused" if giver.paused else "has it pinned"
            raise _fault(item, f"is taken from {quoted(giver.name)}, who {why}")
        else:
            lost[item] += 1
    for item in +lost:
        raise _fault(item, "is put back to wait")
    return handovers


def _excuse(handover: Handover) -> tuple[bool, bool]:
    """Sorts first the losses that most need the surplus to explain them."""
    item, giver, taker, _, sent = handover
    return giver is None or item.movable_from(giver), taker is not None and not sent


def _check_taker(handover: Handover, taker: Agent) -> None:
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
    if taker.paused and not handover.sent:
        raise _fault(item, f"{goes}, who is paused")
    if taker.full and not handover.sent:
        raise _fault(item, f"{goes}, who is past its capacity of {taker.capacity} with it")


def _check_subject(model: Model) -> None:
    if item := model.turn.item:
        for agent in model.turn.sent_to:
            if agent not in item.holders:
                rule = "pinned" if agent in item.pins else "held_by"
                raise _fault(item, f"is not with {quoted(agent.name)}, as its {rule!r} demands")
        if len(item.holders) > item.copies:
            raise _fault(item, f"has {len(item.holders)} holders, but 'copies' is {item.copies}")


def check_waiting(model: Model, said: list[str]) -> None:
    began = [item for item, waited in model.turn.waited.items() if item.waits and not waited]
    due = [item.name for item in sorted(began, key=lambda item: item.place)]
    if said == due:
        return
    for name in sorted({*due} - {*said}):
        raise Fault(f"item {quoted(name)} begins to wait, but 'waiting' does not list it")
    for name in sorted({*said} - {*due}):
        raise Fault(f"'waiting' lists item {quoted(name)}, which does not begin to wait")
    raise Fault("'waiting' does not list its items once each, in the order of service")


def _untrue(model: Model, item: Item, giver: str) -> Fault:
    released = [holder for other, holder in model.turn.released if other is item]
    owners = ", ".join(map(quoted, [holder.name for holder in item.holders] + released))
    return _fault(item, f"is taken from {quoted(giver)}, but its owner is {owners or 'null'}")


def _fault(item: Item, what: str) -> Fault:
    return Fault(f"item {quoted(item.name)} {what}")
