"""The events that are about agents, checked against the pool."""

from collections.abc import Iterable
from dataclasses import replace

from streamfair.board import AgentRules, Board
from streamfair.engine import compatibility, footprint, trait_checks
from streamfair.engine.inventory import Fingerprint, Inventory, Member, digest
from streamfair.engine.item_events import unpinned
from streamfair.engine.reading import AgentUpdate, Join, Leave, Reweigh
from streamfair.engine.steps import Context, Repeat, Step
from streamfair.engine.terms import check_agent_count
from streamfair.events.rejections import Code, Rejected, quoted
from streamfair.events.rules import Listed
from streamfair.events.scale import WEIGHT_SCALE, Scale
from streamfair.events.schedules import check_zone


def join(pool: Context, event: Join) -> Step | Repeat:
    terms, inventory = pool.terms, pool.inventory
    trait_checks.check_living(terms.allocator, terms.traits, "join")
    board, agent, scale = inventory.board, event.agent, Scale(terms.precision)
    values = {name: scale.units(event.values[name]) for name in sorted(event.values)}
    rules = replace(terms.newcomer, **event.rules.values) if event.rules else terms.newcomer
    content: list[Iterable[object]] = [[event.weight], values, values.values()]
    if not (agent in inventory.members and inventory.has_ignored_rules):
        content += compatibility.digested_agent_rules(rules, terms.newcomer)
    member = Member(len(inventory.ids), digest(*content))
    if agent in inventory.members:
        if inventory.members[agent].joined_with == member.joined_with:
            return Repeat()
        raise Rejected(
            Code.CONFLICT,
            f"agent {quoted(agent)} is in the pool; 'update' it, or let it leave to join anew",
        )
    if event.rules is not None:
        _check_listed(pool, event.rules)
    if values:
        pool.values.check_takes_values()
    check_agent_count(len(inventory.members) + 1)
    numbered = {inventory.number(name): value for name, value in values.items()}
    column = {item: value for item, value in numbered.items() if item is not None}
    if min(column.values(), default=0) < 0:
        pool.values.check_chore()
    about = _about("join", agent, rules)
    if event.weight != WEIGHT_SCALE.one:
        about["weight"] = WEIGHT_SCALE.text(event.weight)
    if (
        terms.traits.rules
        and terms.traits.guarantee == "EF1"
        and _values_nothing(inventory, column)
    ):
        about["why"] = (
            f"{agent} values none of the pool's items, so it has no claim on any; give it 'values' "
            "in its join or by an update of each item, and use 'paused' for an agent that restarts"
        )

    def write() -> None:
        board.joined(seat := board.seat(agent, event.weight, rules), column)
        if inventory.timers:
            inventory.timers.agent_changed(seat, None)

    def remember() -> None:
        inventory.admit(agent, member)
        inventory.require_format(compatibility.format_for_size(len(inventory.members)))

    growth = footprint.of_joiner(board, len(column), rules)
    return Step(about, write, remember, growth=growth, reseats=True)


def leave(pool: Context, event: Leave) -> Step | Repeat:
    terms, inventory = pool.terms, pool.inventory
    trait_checks.check_living(terms.allocator, terms.traits, "leave")
    board, agent = inventory.board, event.agent
    inventory.check_named([agent])
    if agent not in inventory.members:
        return Repeat()
    last = len(inventory.members) == 1 and inventory.numbers
    if last and not terms.waits_without_agents:
        raise Rejected(
            Code.LAST_AGENT,
            f"{quoted(agent)} is the last agent; remove the items or close the pool instead",
        )
    seat, lost = board.seats[agent], list(board.bundles[board.seats[agent]])
    originals = _of_pinned(inventory, agent, lost)

    def write() -> None:
        _evict(inventory, agent, lost)
        if inventory.timers:
            inventory.timers.leaving(seat)
        board.vacate(seat)

    def remember() -> None:
        inventory.originals |= originals
        inventory.release(agent)

    return Step({"cause": "leave", "agent": agent}, write, remember, reseats=True)


def update(pool: Context, event: AgentUpdate) -> Step | Repeat:
    inventory, board = pool.inventory, pool.inventory.board
    trait_checks.check_rules(pool.terms.allocator, pool.terms.traits, "update")
    _check_listed(pool, event.rules)
    inventory.check_named(event.agents)
    old = {one: board.agent_rules[board.seats[one]] for one in event.agents if one in board.seats}
    if not old:
        return Repeat(f"agent {quoted(event.agents[0])} has left, so there is nothing to update")
    new = {agent: replace(rules, **event.rules.values) for agent, rules in old.items()}
    if new == old:
        return Repeat()
    lost = {agent: _beyond_skills(board, agent, rules) for agent, rules in new.items()}
    originals = [_of_pinned(inventory, agent, items) for agent, items in lost.items()]

    def write() -> None:
        for agent, rules in new.items():
            _evict(inventory, agent, lost[agent])
            board.set_agent_rules(board.seats[agent], rules)
            if inventory.timers:
                inventory.timers.agent_changed(board.seats[agent], old[agent])

    def remember() -> None:
        for of_one_agent in originals:
            inventory.originals |= of_one_agent
        if event.as_list:
            inventory.require_format(4)

    about = _about_many(new) if event.as_list else _about("update", *next(iter(new.items())))
    growth = sum(footprint.of_update(old[one], new[one]) for one in new if pool.counts_memory)
    return Step(about, write, remember, growth=growth, revises="skills" in event.rules.values)


def reweigh(pool: Context, event: Reweigh) -> Step | Repeat:
    terms, inventory = pool.terms, pool.inventory
    trait_checks.check_living(terms.allocator, terms.traits, "weights")
    board = inventory.board
    inventory.check_named(event.weights)
    seats = sorted(board.seats[agent] for agent in event.weights if agent in board.seats)
    given = {seat: event.weights[board.agents[seat] or ""] for seat in seats}
    changed = {seat: weight for seat, weight in given.items() if weight != board.raw_weights[seat]}
    if not changed:
        return Repeat()
    texts = {board.agents[seat]: WEIGHT_SCALE.text(weight) for seat, weight in changed.items()}
    return Step({"cause": "weights", "weights": texts}, lambda: board.set_weights(changed))


def _check_listed(pool: Context, listed: Listed) -> None:
    pool.terms.check_listed(listed)
    if "timezone" in listed.values and pool.recorded is None:
        check_zone(listed.values["timezone"])


def _about(cause: str, agent: str, rules: AgentRules) -> dict[str, object]:
    return {"cause": cause, "agent": agent, **({"paused": True} if rules.paused else {})}


def _about_many(rules: dict[str, AgentRules]) -> dict[str, object]:
    paused = [agent for agent, own in rules.items() if own.paused]
    return {
        "cause": "update",
        "agents": list(rules),
        **({"paused_agents": paused} if paused else {}),
    }


def _beyond_skills(board: Board, agent: str, rules: AgentRules) -> list[int]:
    """The agent's items that it may not hold with these rules."""
    seat = board.seats[agent]
    held = board.bundles[seat] if board.agent_rules[seat].skills - rules.skills else ()
    return [item for item in held if not board.rules_of(item).allows(agent, rules.skills)]


def _values_nothing(inventory: Inventory, column: dict[int, int]) -> bool:
    default = inventory.board.default_values
    values = (column.get(item, default[item]) for item in inventory.numbers.values())
    return bool(inventory.numbers) and not any(values)


def _of_pinned(inventory: Inventory, agent: str, items: list[int]) -> dict[str, Fingerprint]:
    """The fingerprints of those of these items that are about to change, because a pin lapses."""
    rules_of, ids = inventory.board.rules_of, inventory.ids
    pinned = (ids[item] for item in items if agent in rules_of(item).pinned_to)
    return {name: inventory.original(name) for name in pinned}


def _evict(inventory: Inventory, agent: str, items: list[int]) -> None:
    board, seat = inventory.board, inventory.board.seats[agent]
    for item in items:
        board.take(item, seat)
        if inventory.timers:
            inventory.timers.withdrawn(item, seat)
        if agent in board.rules_of(item).pinned_to:
            board.set_item_rules(item, unpinned(board.rules_of(item), agent))
