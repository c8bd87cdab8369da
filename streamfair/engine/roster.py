"""The events that are about agents, checked against the pool."""

from dataclasses import replace

from streamfair.board import AgentRules, Board
from streamfair.engine import fit, footprint
from streamfair.engine.inventory import Inventory, Member, Print, fingerprint
from streamfair.engine.items import unpinned
from streamfair.engine.offers import Pricer
from streamfair.engine.steps import Repeat, Step
from streamfair.engine.terms import Terms, check_agent_count
from streamfair.engine.typed import AgentUpdate, Join, Leave, Reweigh
from streamfair.events.rejections import Code, Rejected, quoted
from streamfair.events.scale import WEIGHT_SCALE, Scale

AGENTS_MAX_IN_FORMAT_1 = 2000


def join(terms: Terms, inventory: Inventory, pricer: Pricer, event: Join) -> Step | Repeat:
    fit.check_living(terms.allocator, terms.traits, "join")
    board, agent, scale = inventory.board, event.agent, Scale(terms.precision)
    values = {name: scale.units(event.values[name]) for name in sorted(event.values)}
    rules = replace(terms.newcomer, **event.rules or {})
    content = [[event.weight], values, values.values()]
    if rules != terms.newcomer and not (agent in inventory.members and inventory.ignored_rules):
        content += [[rules.capacity, rules.paused], sorted(rules.skills)]
    member = Member(len(inventory.ids), fingerprint(*content))
    if agent in inventory.members:
        if inventory.members[agent].joined_with == member.joined_with:
            return Repeat()
        raise Rejected(
            Code.CONFLICT,
            f"agent {quoted(agent)} is in the pool; 'update' it, or let it leave to join anew",
        )
    if event.rules is not None:
        fit.check_rules(terms.allocator, terms.traits)
    check_agent_count(len(inventory.members) + 1)
    numbered = {inventory.number(name): value for name, value in values.items()}
    column = {item: value for item, value in numbered.items() if item is not None}
    if min(column.values(), default=0) < 0:
        pricer.check_chore()
    about = _about("join", agent, rules)
    if event.weight != WEIGHT_SCALE.one:
        about["weight"] = WEIGHT_SCALE.text(event.weight)
    if terms.traits.rules and not terms.keeps_accounts and _values_nothing(inventory, column):
        about["why"] = (
            f"{agent} values none of the pool's items, so it has no claim on any; give it 'values' "
            "in its join or by an update of each item, and use 'paused' for an agent that restarts"
        )
    new = event.rules is not None or len(inventory.members) >= AGENTS_MAX_IN_FORMAT_1
    return Step(
        about,
        lambda: board.joined(board.seat(agent, event.weight, rules), column),
        lambda: inventory.admit(agent, member),
        format=2 if new else 1,
        growth=footprint.of_joiner(board, len(column), rules.skills),
    )


def leave(terms: Terms, inventory: Inventory, event: Leave) -> Step | Repeat:
    fit.check_living(terms.allocator, terms.traits, "leave")
    board, agent = inventory.board, event.agent
    inventory.check_named([agent])
    if agent not in inventory.members:
        return Repeat()
    if len(inventory.members) == 1 and inventory.numbers and not terms.may_be_deserted:
        raise Rejected(
            Code.LAST_AGENT,
            f"{quoted(agent)} is the last agent; remove the items or close the pool instead",
        )
    seat, lost = board.seats[agent], list(board.bundles[board.seats[agent]])
    originals = _of_pinned(inventory, agent, lost)

    def write() -> None:
        _evict(board, agent, lost)
        board.vacate(seat)

    def remember() -> None:
        inventory.originals |= originals
        inventory.release(agent)

    return Step({"cause": "leave", "agent": agent}, write, remember)


def update(terms: Terms, inventory: Inventory, event: AgentUpdate) -> Step | Repeat:
    fit.check_rules(terms.allocator, terms.traits, "update")
    board, agent = inventory.board, event.agent
    inventory.check_named([agent])
    if agent not in inventory.members:
        return Repeat(f"agent {quoted(agent)} has left, so there is nothing to update")
    seat = board.seats[agent]
    old = board.agent_rules[seat]
    rules = replace(old, **event.rules)
    if rules == old:
        return Repeat()
    held = board.bundles[seat] if old.skills - rules.skills else ()
    lost = [item for item in held if not board.rules_of(item).needs <= rules.skills]
    originals = _of_pinned(inventory, agent, lost)

    def write() -> None:
        _evict(board, agent, lost)
        board.set_agent_rules(seat, rules)

    about = _about("update", agent, rules)
    growth = max(0, footprint.of_skills(rules.skills) - footprint.of_skills(old.skills))
    return Step(about, write, lambda: inventory.originals.update(originals), None, 2, growth)


def reweigh(terms: Terms, inventory: Inventory, event: Reweigh) -> Step | Repeat:
    fit.check_living(terms.allocator, terms.traits, "weights")
    board = inventory.board
    inventory.check_named(event.weights)
    seats = sorted(board.seats[agent] for agent in event.weights if agent in board.seats)
    given = {seat: event.weights[board.agents[seat] or ""] for seat in seats}
    changed = {seat: weight for seat, weight in given.items() if weight != board.raw_weights[seat]}
    if not changed:
        return Repeat()
    texts = {board.agents[seat]: WEIGHT_SCALE.text(weight) for seat, weight in changed.items()}
    return Step({"cause": "weights", "weights": texts}, lambda: board.set_stakes(changed))


def _about(cause: str, agent: str, rules: AgentRules) -> dict[str, object]:
    return {"cause": cause, "agent": agent, **({"paused": True} if rules.paused else {})}


def _values_nothing(inventory: Inventory, column: dict[int, int]) -> bool:
    default = inventory.board.default_values
    values = (column.get(item, default[item]) for item in inventory.numbers.values())
    return bool(inventory.numbers) and not any(values)


def _of_pinned(inventory: Inventory, agent: str, items: list[int]) -> dict[str, Print]:
    """The prints of those of these items that are about to change, because a pin lapses."""
    rules_of, ids = inventory.board.rules_of, inventory.ids
    pinned = (ids[item] for item in items if agent in rules_of(item).pinned_to)
    return {name: inventory.original(name) for name in pinned}


def _evict(board: Board, agent: str, items: list[int]) -> None:
    seat = board.seats[agent]
    for item in items:
        board.take(item, seat)
        if agent in board.rules_of(item).pinned_to:
            board.set_item_rules(item, unpinned(board.rules_of(item), agent))
