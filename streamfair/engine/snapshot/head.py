"""A snapshot's first line: the pool's terms, its counters and its agents.

Release 1 ignores further keys of this line, but not of the objects inside it.
"""

from dataclasses import asdict, astuple, replace
from typing import Any

from streamfair.allocators import Traits
from streamfair.board import AgentRules, PoolRules
from streamfair.engine.founding import empty_inventory
from streamfair.engine.inventory import Inventory, Member
from streamfair.engine.pool import Pool
from streamfair.engine.terms import Terms


def describe(pool: Pool) -> dict[str, Any]:
    inventory, board, terms = pool.inventory, pool.board, pool.terms
    seats, traits = board.seats, asdict(terms.traits)
    del traits["rules"]
    head = {
        "format": inventory.format,
        "pool": pool.name,
        "seq": pool.seq,
        "moves": pool.moves,
        "closed": pool.closed,
        "terms": {
            "weights": terms.weights,
            "allocator": terms.allocator,
            "precision": terms.precision,
            "valuation": terms.valuation,
            "traits": traits,
        },
        "members": {
            agent: (board.raw_weights[seats[agent]], member.since, member.joined_with)
            for agent, member in inventory.members.items()
        },
        "departed": list(inventory.departed),
        "inherited": inventory.inherited,
        "turns": [board.present_turn, *map(board.turns.__getitem__, seats.values())],
    }
    if inventory.format > 1:
        usual, own = terms.newcomer, board.agent_rules
        head["takes_rules"] = terms.traits.rules
        head["rules"] = terms.rules and astuple(terms.rules)
        head["founders"] = {agent: _written(rules) for agent, rules in terms.agent_rules}
        head["agents"] = {one: _written(own[at]) for one, at in seats.items() if own[at] != usual}
        head["unfair"] = pool.unfair
    if books := board.accounts:
        accounts = map(books.by_seat.__getitem__, seats.values())
        head["accounts"] = [(one.last, one.behind, one.received, one.count) for one in accounts]
        head["largest"], head["moment"] = books.largest, books.moment
        head["largest_past"] = books.largest_past
    return head


def read(head: dict[str, Any]) -> tuple[Terms, Inventory]:
    """The terms, and an inventory that has the agents but no items yet."""
    terms = _terms(head)
    inventory = empty_inventory(terms)
    board, usual, own = inventory.board, terms.newcomer, head.get("agents", {})
    for agent, (weight, since, joined_with) in head["members"].items():
        board.seat(agent, weight, _agent_rules(own[agent]) if agent in own else usual)
        inventory.admit(agent, Member(since, joined_with))
    inventory.departed = dict.fromkeys(head["departed"])
    inventory.format, inventory.inherited = head["format"], head.get("inherited", True)
    if "turns" in head:
        board.present_turn, *board.turns = head["turns"]
    if books := board.accounts:
        books.largest, books.moment = head["largest"], head["moment"]
        books.largest_past = head["largest_past"]
        for one, stored in zip(books.by_seat, head["accounts"], strict=True):
            one.last, one.behind, one.received, one.count = stored
    return terms, inventory


def _terms(head: dict[str, Any]) -> Terms:
    fields = head["terms"]
    ruled = head.get("takes_rules", fields["allocator"] == "steady")
    traits = Traits(**fields["traits"], rules=ruled)
    terms = Terms(**{**fields, "weights": tuple(map(tuple, fields["weights"])), "traits": traits})
    if not head.get("rules"):
        return terms
    founders = tuple((agent, _agent_rules(rules)) for agent, rules in head["founders"].items())
    return replace(terms, rules=PoolRules(*head["rules"]), agent_rules=founders)


def _written(rules: AgentRules) -> list[object]:
    return [rules.capacity, sorted(rules.skills), rules.paused]


def _agent_rules(written: list[Any]) -> AgentRules:
    capacity, skills, paused = written
    return AgentRules(capacity, frozenset(skills), paused)
