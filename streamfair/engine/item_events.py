"""The events that are about items, checked against the pool."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

from streamfair.allocators.base import Allowance
from streamfair.board import NO_RULES, Board, ItemRules, rows
from streamfair.board.rows import NO_DETAILS
from streamfair.engine import compatibility, footprint, trait_checks
from streamfair.engine.inventory import Inventory
from streamfair.engine.reading import Arrival, Improve, ItemEvent, ItemUpdate, Removal
from streamfair.engine.steps import Context, Repeat, Step
from streamfair.engine.terms import Terms
from streamfair.engine.value_reader import Worth
from streamfair.events.parsing import WHOLE_MAX
from streamfair.events.rejections import Code, Rejected, quoted
from streamfair.events.rule_forms import SIZE
from streamfair.events.scale import WEIGHT_SCALE

_SIZE_IGNORED = "'size' was ignored, since only level's 'improve' takes one"


def arrive(pool: Context, event: Arrival) -> Step | Repeat:
    """This is the commonest event, so its step is made without closures, which are slow."""
    inventory, name = pool.inventory, event.item
    known = name in inventory.numbers or name in inventory.removed
    if known and (repeat := _repeat(pool, event)):
        return repeat
    worth = pool.values.worth(event)
    if not inventory.members or len(inventory.numbers) >= pool.items_max:
        _check_limits(pool)
    listed = rules = NO_RULES
    holders: Sequence[str] = ()
    about: dict[str, object] = {"cause": event.cause, "item": name}
    if event.rules is not None or event.wanted_by is not None:
        listed, rules, holders = _rules_on_arrival(pool.terms, inventory, event)
        about |= queue_fields(rules)
    step = Step(
        about, partial(inventory.add, name, worth, rules, holders), None, len(inventory.ids)
    )
    if known or rules is not listed or (inventory.format == 1 and type(worth[0]) is dict):
        step.remember = partial(_remember_arrival, inventory, name, listed)
    if pool.counts_memory:
        step.growth = footprint.of_item(
            pool.terms, inventory.board, len(event.source), len(worth[0]), rules
        )
    return step


def _remember_arrival(inventory: Inventory, name: str, listed: ItemRules) -> None:
    board, item = inventory.board, inventory.numbers[name]
    if inventory.format == 1 and type(board.rows[item]) is dict and not inventory.inherited:
        items = len(inventory.ids) + len(inventory.removed)
        inventory.require_format(compatibility.format_for_size(len(inventory.members), items))
    inventory.removed.pop(name, None)
    if listed is not board.rules_of(item):
        inventory.originals[name] = inventory.fingerprint(item, listed)


def _check_limits(pool: Context) -> None:
    if not pool.inventory.members and not pool.terms.waits_without_agents:
        raise Rejected(Code.LAST_AGENT, "every agent has left; one must join first")
    if len(pool.inventory.numbers) >= pool.items_max:
        raise Rejected(
            Code.LIMIT_EXCEEDED, f"the pool holds {pool.items_max:,} items; raise --max-items"
        )


def _repeat(pool: Context, event: Arrival) -> Repeat | None:
    """Check an arrival whose id the pool knows. None if the event reopens the item."""
    terms, inventory = pool.terms, pool.inventory
    name, present = quoted(event.item), event.item in inventory.numbers
    if event.cause == "reopen":
        return Repeat() if present else None
    ignored = inventory.has_ignored_rules
    rules = NO_RULES if ignored else _listed(terms, inventory, event, NO_RULES)
    to_reopen = f'item {name} was removed; to bring it back, send it with "type":"reopen"'
    if inventory.repeats(event.item, *pool.values.by_name(event), rules):
        return Repeat(None if present else to_reopen)
    advice = ", or change it with 'update'" if present and terms.traits.rules else ""
    reason = f"item {name} has come before with other values or rules; use a new id{advice}"
    raise Rejected(Code.CONFLICT, reason if present else f"{reason}. The {to_reopen}")


def _rules_on_arrival(
    terms: Terms, inventory: Inventory, event: Arrival
) -> tuple[ItemRules, ItemRules, Sequence[str]]:
    """The rules as listed, the same without pins to leavers, and who gets a copy at once."""
    board, listed = inventory.board, _listed(terms, inventory, event, NO_RULES)
    held_by = event.rules.held_by if event.rules else ()
    if not (listed.pinned or held_by):
        return listed, listed, ()
    rules = _without_leavers(board, listed)
    present = (agent for agent in held_by if agent in board.seats)
    order = (
        [*present, *rules.pinned_to] if terms.traits.has_leaders else [*rules.pinned_to, *present]
    )
    holders = list(dict.fromkeys(order))
    _check_holders(board, rules, holders, "held_by" if held_by else "pinned")
    return listed, rules, holders


def update(pool: Context, event: ItemUpdate) -> Step | Repeat:
    terms, inventory = pool.terms, pool.inventory
    trait_checks.check_rules(terms.allocator, terms.traits, "update")
    board, item = inventory.board, inventory.number(event.item)
    if item is None:
        return Repeat(f"item {quoted(event.item)} was removed, so there is nothing to update")
    rules = _without_leavers(board, _listed(terms, inventory, event, board.rules_of(item)))
    if "pinned" not in (event.rules.values if event.rules else ()):
        rules = _keeping_pins(rules, (name for name in rules.pinned_to if _may(board, rules, name)))
    _check_holders(board, rules, rules.pinned_to, "pinned")
    row, default, details = worth = pool.values.revised(event, item, event.merge)
    revalued = _differs(board, item, worth)
    if (rules, details, revalued) == (board.rules_of(item), board.details.get(item, NO_DETAILS), 0):
        return Repeat()
    original = inventory.original(event.item)

    def write() -> None:
        rewrite(inventory, item, rules, revalue)

    def revalue() -> None:
        board.set_details(item, details)
        if revalued:
            board.revalue(item, row, default)

    def remember() -> None:
        inventory.originals[event.item] = original
        inventory.ids += [""] * revalued

    old = board.rules_of(item)
    growth = footprint.of_update(old, rules)
    if revalued or rules.copies > old.copies:
        growth = footprint.of_item(terms, board, len(event.source), len(row), rules)
    about = {"cause": event.cause, "item": event.item, **queue_fields(rules)}
    return Step(about, write, remember, item, growth, revises=True)


def remove(pool: Context, event: Removal) -> Step | Repeat:
    terms, inventory = pool.terms, pool.inventory
    trait_checks.check_living(terms.allocator, terms.traits, event.cause)
    board, item = inventory.board, inventory.number(event.item)
    cancelled = event.cause == "cancel"
    if item is None:
        too_late = f"item {quoted(event.item)} is gone; if it went by 'remove', it goes on counting"
        return Repeat(too_late if cancelled and board.books else None)
    write = partial(_take_away, inventory, item, cancelled)
    remember = partial(inventory.remove, event.item, inventory.original(event.item))
    return Step({"cause": event.cause, "item": event.item}, write, remember, item)


def _take_away(inventory: Inventory, item: int, cancelled: bool) -> None:
    board = inventory.board
    holders = board.holders[item] or ()
    for agent in holders:
        if cancelled and board.books:
            board.books.cancelled(item, agent)
        board.take(item, agent)
    if inventory.timers:
        inventory.timers.removed(item, holders, done=not cancelled)
    board.discard(item)


def improve(pool: Context, event: Improve) -> Step:
    terms, size = pool.terms, None
    trait_checks.check_improve(terms.allocator, terms.traits)
    if event.size is not None and terms.traits.takes_sizes:
        size = SIZE.read(event.size, "size") * 10**terms.precision // WEIGHT_SCALE.one
    elif event.moves is None:
        raise trait_checks.no_budget_in_size(terms.allocator)
    moves = WHOLE_MAX if event.moves is None else event.moves
    return Step(
        {"cause": "improve"},
        write=lambda: None,
        remember=None if size is None else lambda: pool.inventory.require_format(4),
        allowance=Allowance(moves, size, event.envy_only, pool.seq(), pool.inventory.ids),
        note=None if event.size is None or size is not None else _SIZE_IGNORED,
    )


def with_possible_pins(board: Board, rules: ItemRules) -> ItemRules:
    """Without pins to agents that have left or may not hold the item, or beyond its copies."""
    possible = [one for one in rules.pinned_to if one in board.seats and _may(board, rules, one)]
    return _keeping_pins(rules, possible[: rules.copies])


def unpinned(rules: ItemRules, agent: str) -> ItemRules:
    return _keeping_pins(rules, (name for name in rules.pinned_to if name != agent))


def _listed(terms: Terms, inventory: Inventory, event: ItemEvent, rules: ItemRules) -> ItemRules:
    """These rules, with those that the event lists in their place."""
    if (listed := event.rules) is not None:
        terms.check_listed(listed)
        if listed.agents:
            inventory.check_named(listed.agents)
        rules = listed.of_new_item if rules is NO_RULES else replace(rules, **listed.values)
    if event.wanted_by is not None and terms.traits.takes_sizes:
        inventory.check_named(event.wanted_by)
        only, also = frozenset(event.wanted_by), listed and listed.of_new_item.only
        rules = replace(rules, only=only if also is None else only & also)
    return rules


def _without_leavers(board: Board, rules: ItemRules) -> ItemRules:
    return _keeping_pins(rules, (name for name in rules.pinned_to if name in board.seats))


def _keeping_pins(rules: ItemRules, agents: Iterable[str]) -> ItemRules:
    kept = tuple(agents)
    if kept == rules.pinned_to:
        return rules
    return NO_RULES if (rest := replace(rules, pinned=kept or False)) == NO_RULES else rest


def _may(board: Board, rules: ItemRules, agent: str) -> bool:
    return rules.allows(agent, board.agent_rules[board.seats[agent]].skills)


def _check_holders(board: Board, rules: ItemRules, agents: Sequence[str], key: str) -> None:
    if len(agents) > rules.copies:
        raise Rejected(
            Code.INVALID_EVENT,
            f"{key!r} gives the item to {len(agents)} agents, but 'copies' is {rules.copies}; "
            "raise 'copies', or name fewer",
        )
    for agent in agents:
        if not _may(board, rules, agent):
            raise Rejected(
                Code.INVALID_EVENT,
                f"{key!r} names {quoted(agent)}, who may not hold the item; name another, "
                "or change its 'only', 'except' or 'needs'",
            )


def _differs(board: Board, item: int, worth: Worth) -> bool:
    row, default, _ = worth
    old = board.rows[item]
    if default != board.default_values[item]:
        return True
    return row is not old and any(
        rows.value_in(row, default, seat) != rows.value_in(old, default, seat)
        for either in (row, old)
        for seat, _ in rows.named(either)
        if board.agents[seat] is not None
    )


def rewrite(
    inventory: Inventory, item: int, rules: ItemRules, revalue: Callable[[], None] = lambda: None
) -> None:
    """Give an item new rules, and then to those of its holders that keep it and to any new pins.

    `revalue` is called while nobody holds it.
    """
    board, timers = inventory.board, inventory.timers
    holders, old = board.holders[item] or (), board.rules_of(item)
    for agent in holders:
        board.take(item, agent)
    board.set_item_rules(item, rules)
    revalue()
    pins = [board.seats[agent] for agent in rules.pinned_to]
    others = [agent for agent in holders if agent not in pins and board.may_hold(item, agent)]
    # If there are too many, the paused keep theirs first, and then those who value it most.
    others.sort(key=lambda one: (not board.agent_rules[one].paused, -board.value(item, one)))
    if timers:  # and before all of those, the agents that have accepted it
        others.sort(key=lambda one: timers.is_offer(item, one))
    kept = {*pins, *others[: rules.copies - len(pins)]}
    for agent in holders:
        if agent in kept:
            board.give(item, agent)
    if timers:
        timers.item_changed(item, old, [agent for agent in holders if agent not in kept])
    for agent in pins:
        if agent not in holders:
            board.hand_out(item, agent, forced=True)


def queue_fields(rules: ItemRules) -> dict[str, object]:
    """For the change: the two rules that a subscriber needs to keep the queue."""
    fields: dict[str, object] = {}
    if rules.copies > 1:
        fields["copies"] = rules.copies
    if rules.priority:
        fields["priority"] = rules.priority
    return fields
