"""`tick`, `accept` and `decline`, checked against the pool."""

from dataclasses import replace

from streamfair.board import ItemRules
from streamfair.engine import footprint, item_events, trait_checks
from streamfair.engine.inventory import Fingerprint, Inventory
from streamfair.engine.reading import Answer, Tick
from streamfair.engine.steps import Context, Repeat, Step
from streamfair.engine.timing import Timers
from streamfair.engine.timing.timers import FRESH, Progress
from streamfair.events.changes import Change
from streamfair.events.rejections import Code, Rejected, quoted
from streamfair.events.times import DAY, instant_text

SETS_CLOCK_BACK_FROM = DAY
"""A tick that is earlier than the pool's clock by more than this shows that the clock was wrong.
One that is less early was only delivered late, or twice."""


def tick(pool: Context, event: Tick) -> Step | Repeat:
    trait_checks.check_rules(pool.terms.allocator, pool.terms.traits, "tick")
    timers = pool.inventory.timers
    if timers is None:
        return Repeat("the pool has no rule of time, so a tick does nothing")
    behind = 0 if timers.now is None else timers.now - event.at
    rewinds = behind > (0 if event.rewind else SETS_CLOCK_BACK_FROM)
    if pool.recorded is None and not rewinds:
        due = timers.next_tick(event.grace)
        extends = event.lost and timers.offers.entries
        if behind > 0 or not (extends or (due is not None and due <= event.at)):
            return Repeat()
    work = _DueWork(pool.inventory, timers, {})
    return Step(
        {"cause": "tick", "at": instant_text(event.at)},
        lambda: work.tick(event, rewinds, pool.recorded),
        work.remember,
        revises=True,
        taken_back=work.taken_back,
    )


def accept(pool: Context, event: Answer) -> Step | Repeat:
    item, seat = _held_copy(pool, event)
    timers = pool.inventory.timers
    if timers is None or (offer := timers.offers.entries.get((event.item, event.agent))) is None:
        return Repeat()

    def write() -> None:
        timers.take_on(item, seat)
        timers.misses.put(event.agent, None)
        timers.news.accepted_since.append(offer.since)

    return Step({"cause": "accept", "item": event.item, "agent": event.agent}, write, item=item)


def decline(pool: Context, event: Answer) -> Step | Repeat:
    inventory, board, name = pool.inventory, pool.inventory.board, event.item
    decliners = inventory.decliners.entries.get(name, ())
    holders = board.holders[inventory.numbers[name]] if decliners else ()
    if event.agent in decliners and board.seats.get(event.agent) not in (holders or ()):
        return Repeat()
    item, seat = _held_copy(pool, event)
    old, original, timers = board.rules_of(item), inventory.original(name), inventory.timers
    rules = item_events.unpinned(replace(old, barred=old.barred | {event.agent}), event.agent)
    work = _DueWork(inventory, timers, {name: original}) if timers else None

    def write() -> None:
        inventory.decliners.put(name, tuple(dict.fromkeys([*decliners, event.agent])))
        item_events.rewrite(inventory, item, rules)
        if timers and work:
            timers.misses.put(event.agent, None)
            work.note_taken_back(item, seat)
            work.escalate_or_expire(item)

    def remember() -> None:
        inventory.originals[name] = original
        if work:
            work.remember()

    about = {"cause": "decline", "item": name, "agent": event.agent}
    taken_back = work.taken_back if work else ()
    growth = footprint.of_decline(rules)
    return Step(about, write, remember, item, growth, revises=True, taken_back=taken_back)


def _held_copy(pool: Context, event: Answer) -> tuple[int, int]:
    trait_checks.check_rules(pool.terms.allocator, pool.terms.traits, event.cause)
    inventory, board = pool.inventory, pool.inventory.board
    item, seat = inventory.number(event.item), board.seats.get(event.agent)
    if item is not None and seat is not None and seat in (board.holders[item] or ()):
        return item, seat
    inventory.check_named([event.agent])
    if item is None:
        where = "it was removed, or has expired"
    else:
        holders = [quoted(board.agents[holder]) for holder in board.holders[item] or ()]
        where = f"it is with {', '.join(holders[:5])}" if holders else "it waits"
    reason = f"agent {quoted(event.agent)} does not hold item {quoted(event.item)}; {where}"
    raise Rejected(Code.NOT_OFFERED, reason)


class _DueWork:
    """Does what has become due, in one event."""

    def __init__(
        self, inventory: Inventory, timers: Timers, originals: dict[str, Fingerprint]
    ) -> None:
        self._inventory, self._board, self._timers = inventory, inventory.board, timers
        self.taken_back: list[tuple[int, int]] = []
        self._originals = originals
        """Of the items that escalate or expire, as they first came."""
        self._expired: list[str] = []

    def tick(self, event: Tick, rewinds: bool, recorded: Change | None) -> None:
        timers, numbers, due_by = self._timers, self._inventory.numbers, event.at - event.grace
        self._follow_calendar(event.at, recorded)
        timers.set_clock(event.at)
        self._start_timers(event, rewinds)
        for agent in sorted(timers.wrap_ups.take_due(due_by), key=self._board.seats.__getitem__):
            timers.set_wrap_up(agent, None)
        for name, agent in timers.in_order(timers.offers.take_due(due_by)):
            self._lapse(numbers[name], self._board.seats[agent])
        overdue = timers.waits.take_due(due_by)
        for name in overdue:
            waited = due_by - (timers.waits.entries[name].since or 0)
            timers.progress.put(
                name, timers.progress.entries.get(name, FRESH)._replace(reached=waited)
            )
        for item in sorted({*map(numbers.__getitem__, overdue), *dict(self.taken_back)}):
            if timers.is_on_offer(item) and self._inventory.ids[item] in overdue:
                timers.news.add("overdue", self._inventory.ids[item])
                self._board.requeue(item)
            self.escalate_or_expire(item)

    def note_taken_back(self, item: int, seat: int) -> None:
        """The agent may get the item again in this event, and that is then a new hand-out."""
        self.taken_back.append((item, seat))
        if self._board.books:
            self._board.books.released(item, seat)

    def escalate_or_expire(self, item: int) -> None:
        """Do what the item has waited long enough for, unless it is on offer."""
        timers, name = self._timers, self._inventory.ids[item]
        progress = timers.progress.entries.get(name)
        if progress and not progress.stopped and not timers.is_on_offer(item):
            self._escalate(item, progress)
            expiry = timers.expiry_of(item)
            if name in timers.waits.entries and expiry and expiry <= progress.reached:
                self._expire(item)
        timers.arm(item, anew=True)

    def remember(self) -> None:
        self._inventory.originals |= self._originals
        for name in self._expired:
            self._inventory.remove(name, self._originals[name])

    def _follow_calendar(self, at: int, recorded: Change | None) -> None:
        timers, board = self._timers, self._board
        if recorded is None:
            coming, going = timers.roster.changes(timers.now, at)
            hours = timers.quotas.new_hours(at)
        else:
            coming, going = recorded.get("on_duty", []), recorded.get("off_duty", [])
            hours = recorded.get("local_hours", {})
            timers.roster.forget_ends()
        timers.roster.take_changes(coming, going)
        for agent in [*coming, *going, *timers.quotas.take_hours(hours)]:
            board.check_room(board.seats[agent])
        timers.quotas.date()
        said = {"on_duty": coming, "off_duty": going, "local_hours": hours}
        timers.news.fields |= {name: value for name, value in said.items() if value}

    def _start_timers(self, event: Tick, rewinds: bool) -> None:
        """If the clock goes back, no timer can have begun after `at`."""
        timers, at = self._timers, event.at
        offers = timers.offers.delay(event.lost, at) if event.lost or rewinds else []
        wrap_ups = timers.wrap_ups.delay(0, at) if rewinds else []
        if rewinds:
            timers.waits.delay(0, at)
        timers.news.offers = dict.fromkeys([*offers, *timers.offers.start(at)])
        timers.waits.start(at)
        for agent in sorted(
            wrap_ups + timers.wrap_ups.start(at), key=self._board.seats.__getitem__
        ):
            timers.set_wrap_up(agent, timers.wrap_ups.entries[agent])

    def _lapse(self, item: int, seat: int) -> None:
        timers, board = self._timers, self._board
        name, agent, rules = (
            self._inventory.ids[item],
            board.agents[seat] or "",
            board.agent_rules[seat],
        )
        board.take(item, seat)
        timers.withdrawn(item, seat)
        self.note_taken_back(item, seat)
        timers.news.add("missed", {"item": name, "agent": agent})
        timers.passed_over.put(name, (*timers.passed_over.entries.get(name, ()), agent))
        if agent in timers.roster.off_duty.entries:
            return  # nobody is to find itself paused in the morning for having gone home
        timers.misses.put(agent, misses := timers.misses.entries.get(agent, 0) + 1)
        if rules.misses_max is not None and misses >= rules.misses_max and not rules.paused:
            board.set_agent_rules(seat, replace(rules, paused=True))
            timers.news.add("paused_for_missing", agent)

    def _escalate(self, item: int, progress: Progress) -> None:
        """Apply each step that is due, up to one that pins the item or comes after its expiry."""
        timers, board, name = self._timers, self._board, self._inventory.ids[item]
        escalated = False
        for step in timers.steps_of(item):
            expiry = timers.expiry_of(item)
            if step.after > min(progress.reached, expiry or step.after) or board.holders[item]:
                break
            if step.after > progress.applied:
                self._keep_original(name)
                timers.progress.put(name, progress._replace(applied=step.after))
                self._set_rules(item, replace(board.rules_of(item), **dict(step.rules)))
                escalated = True
        if escalated:
            timers.news.add(
                "escalated", {"item": name, **item_events.queue_fields(board.rules_of(item))}
            )

    def _set_rules(self, item: int, rules: ItemRules) -> None:
        """Declines stay, and a pin to an agent that has left or may not hold the item goes."""
        board, name = self._board, self._inventory.ids[item]
        declined = self._inventory.decliners.entries.get(name, ())
        barred = board.rules_of(item).barred.intersection(declined)
        rules = replace(rules, barred=rules.barred | barred)
        board.set_item_rules(item, rules := item_events.with_possible_pins(board, rules))
        for agent in rules.pinned_to:
            board.hand_out(item, board.seats[agent], forced=True)
        board.requeue(item)

    def _expire(self, item: int) -> None:
        self._keep_original(name := self._inventory.ids[item])
        self._timers.removed(item, (), done=False)
        self._board.discard(item)
        self._timers.news.add("expired", name)
        self._expired.append(name)

    def _keep_original(self, name: str) -> None:
        if name not in self._originals:
            self._originals[name] = self._inventory.original(name)
