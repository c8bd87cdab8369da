"""The events that are about one item, checked against the pool."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from streamfair.board import NO_RULES, Board, ItemRules, rows
from streamfair.board.rows import NO_DETAILS
from streamfair.engine import fit, footprint
from streamfair.engine.inventory import Inventory
from streamfair.engine.offers import Pricer, Worth
from streamfair.engine.steps import Repeat, Step
from streamfair.engine.terms import Terms
from streamfair.engine.typed import Arrival, ItemUpdate, Offer, Removal
from streamfair.events.rejections import Code, Rejected, quoted


def repeat(terms: Terms, inventory: Inventory, pricer: Pricer, event: Arrival) -> Repeat | None:
    """For an id that the pool knows. None if the event reopens it."""
    name, present = quoted(event.item), event.item in inventory.numbers
    if event.cause == "reopen":
        return Repeat() if present else None
    rules = NO_RULES if inventory.ignored_rules else _listed(terms, inventory, event, NO_RULES)
    to_reopen = f'item {name} was removed; to bring it back, send it with "type":"reopen"'
    if inventory.repeats(event.item, *pricer.by_name(event), rules):
        return Repeat(None if present else to_reopen)
    advice = ", or change it with 'update'" if present and terms.traits.rules else ""
    reason = f"item {name} has come before with other values or rules; use a new id{advice}"
    raise Rejected(Code.CONFLICT, reason if present else f"{reason}. The {to_reopen}")


def arrive(terms: Terms, inventory: Inventory, event: Arrival, worth: Worth) -> Step:
    """The general way. `Pool` has a shorter one for an item without rules."""
    board, item = inventory.board, len(inventory.ids)
    listed = _listed(terms, inventory, event, NO_RULES)
    rules = _without_leavers(board, listed)
    starters = [*rules.pinned_to, *(agent for agent in event.held_by if agent in board.seats)]
    starters = list(dict.fromkeys(starters))
    _check_holders(board, rules, starters, "held_by" if event.held_by else "pinned")
    row, default, details = worth

    def write() -> None:
        board.append(row, default)
        board.set_details(item, details)
        board.set_item_rules(item, rules)
        for agent in starters:
            board.hand_out(item, board.seats[agent])

    def remember() -> None:
        inventory.removed.pop(event.item, None)
        if rules != listed:
            inventory.originals[event.item] = inventory.print_of(item, listed)

    new = event.rules is not None or event.cause == "reopen"
    growth = footprint.of_item(board, len(event.source), len(row), rules)
    return Step(_about(event, rules), write, remember, item, 2 if new else 1, growth)


def update(terms: Terms, inventory: Inventory, pricer: Pricer, event: ItemUpdate) -> Step | Repeat:
    fit.check_rules(terms.allocator, terms.traits, "update")
    board, item = inventory.board, inventory.number(event.item)
    if item is None:
        return Repeat(f"item {quoted(event.item)} was removed, so there is nothing to update")
    rules = _without_leavers(board, _listed(terms, inventory, event, board.rules_of(item)))
    if "pinned" not in (event.rules or ()):
        rules = _keeping_pins(rules, (name for name in rules.pinned_to if _may(board, rules, name)))
    _check_holders(board, rules, rules.pinned_to, "pinned")
    row, default, details = worth = pricer.revised(event, item, event.merge)
    revalued = _differs(board, item, worth)
    if (rules, details, revalued) == (board.rules_of(item), board.details.get(item, NO_DETAILS), 0):
        return Repeat()
    original = inventory.original(event.item)

    def write() -> None:
        holders = board.holders[item] or ()
        for agent in holders:
            board.take(item, agent)
        board.set_item_rules(item, rules)
        board.set_details(item, details)
        if revalued:
            board.revalue(item, row, default)
        _reseat(board, item, holders)

    def remember() -> None:
        inventory.originals[event.item] = original
        inventory.ids += [""] * revalued

    old = board.rules_of(item)
    growth = max(0, footprint.of_rules(rules) - footprint.of_rules(old))
    if revalued or rules.copies > old.copies:
        growth = footprint.of_item(board, len(event.source), len(row), rules)
    return Step(_about(event, rules), write, remember, item, 2, growth)


def remove(terms: Terms, inventory: Inventory, event: Removal) -> Step | Repeat:
    fit.check_living(terms.allocator, terms.traits, event.cause)
    board, item = inventory.board, inventory.number(event.item)
    cancelled = event.cause == "cancel"
    if item is None:
        too_late = f"item {quoted(event.item)} is gone; if it went by 'remove', it goes on counting"
        return Repeat(too_late if cancelled and board.accounts else None)
    original = inventory.original(event.item)

    def write() -> None:
        for agent in board.holders[item] or ():
            if cancelled and board.accounts:
                board.accounts.cancel(item, agent)
            board.take(item, agent)
        board.discard(item)

    def remember() -> None:
        board.details.pop(item, None)
        inventory.remove(event.item, original)

    about: dict[str, object] = {"cause": event.cause, "item": event.item}
    return Step(about, write, remember, item, 2 if cancelled else 1)


def unpinned(rules: ItemRules, agent: str) -> ItemRules:
    return _keeping_pins(rules, (name for name in rules.pinned_to if name != agent))


def _listed(terms: Terms, inventory: Inventory, event: Offer, rules: ItemRules) -> ItemRules:
    """These rules, with those that the event lists in their place."""
    if event.rules is not None:
        fit.check_rules(terms.allocator, terms.traits)
        for key in ("only", "barred", "pinned"):
            if isinstance(agents := event.rules.get(key), frozenset | tuple):
                inventory.check_named(sorted(agents))
        inventory.check_named(event.held_by if isinstance(event, Arrival) else ())
        rules = replace(rules, **event.rules)
    if event.wanted_by is not None and terms.keeps_accounts:
        inventory.check_named(event.wanted_by)
        only, also = frozenset(event.wanted_by), (event.rules or {}).get("only")
        rules = replace(rules, only=only if also is None else only & also)
    return rules


def _without_leavers(board: Board, rules: ItemRules) -> ItemRules:
    return _keeping_pins(rules, (name for name in rules.pinned_to if name in board.seats))


def _keeping_pins(rules: ItemRules, agents: Iterable[str]) -> ItemRules:
    kept = tuple(agents)
    return rules if kept == rules.pinned_to else replace(rules, pinned=kept or False)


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


def _reseat(board: Board, item: int, holders: Sequence[int]) -> None:
    """Give an updated item back to those of its holders that keep it, and to any new pins."""
    rules = board.rules_of(item)
    pins = [board.seats[agent] for agent in rules.pinned_to]
    others = [agent for agent in holders if agent not in pins and board.may_hold(item, agent)]
    # If there are too many, the paused keep theirs first, and then those who value it most.
    others.sort(key=lambda one: (not board.agent_rules[one].paused, -board.value(item, one)))
    kept = {*pins, *others[: rules.copies - len(pins)]}
    for agent in holders:
        if agent in kept:
            board.give(item, agent)
    for agent in pins:
        if agent not in holders:
            board.hand_out(item, agent)


def _about(event: Offer, rules: ItemRules) -> dict[str, object]:
    """With the two rules that a subscriber needs in order to keep the waiting line."""
    about: dict[str, object] = {"cause": event.cause, "item": event.item}
    if rules.copies > 1:
        about["copies"] = rules.copies
    if rules.priority:
        about["priority"] = rules.priority
    return about
