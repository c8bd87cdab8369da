"""Who holds what."""

from typing import Any

from streamfair.engine import Pool
from streamfair.events.scale import WEIGHT_SCALE


def summary(pool: Pool) -> dict[str, Any]:
    return {
        "pool": pool.name,
        "seq": pool.seq,
        "allocator": pool.terms.allocator,
        "agents": len(pool.inventory.members),
        "items": len(pool.inventory.numbers),
        "moves": pool.moves,
        "waiting": len(pool.board.queue.places),
        "unfair": pool.unfair,
    }


def allocation(pool: Pool) -> dict[str, Any]:
    """With all that a `Mirror` needs in order to go on from the changes."""
    board, ids = pool.board, pool.inventory.ids
    agents = {agent: board.agent_rules[seat] for agent, seat in board.seats.items()}
    ruled = {ids[item]: board.item_rules[item] for item in sorted(board.item_rules)}
    return {
        "pool": pool.name,
        "seq": pool.seq,
        "allocator": pool.terms.allocator,
        "agents": list(agents),
        "weights": {
            agent: WEIGHT_SCALE.text(board.raw_weights[at]) for agent, at in board.seats.items()
        },
        "capacities": {
            name: one.capacity for name, one in agents.items() if one.capacity is not None
        },
        "paused": [agent for agent, rules in agents.items() if rules.paused],
        "moves": pool.moves,
        "unfair": pool.unfair,
        "owners": pool.owners(),
        "holders": holders(pool),
        "waiting": pool.waiting(),
        "copies": {item: rules.copies for item, rules in ruled.items() if rules.copies > 1},
        "priorities": {item: rules.priority for item, rules in ruled.items() if rules.priority},
        "unheld": _unheld(pool),
    }


def holders(pool: Pool) -> dict[str, list[str]]:
    """Of the items with several copies, in order of arrival."""
    board = pool.board
    return {
        pool.inventory.ids[item]: [board.agents[seat] or "" for seat in board.holders[item] or ()]
        for item in sorted(board.item_rules)
        if board.item_rules[item].copies > 1
    }


def _unheld(pool: Pool) -> dict[str, int]:
    """Each item that `owners` leaves out, to its place in the order of arrival."""
    board = pool.board
    numbers = pool.inventory.numbers if board.queue.places else {}
    return {name: at for at, (name, item) in enumerate(numbers.items()) if not board.holders[item]}
