"""Who holds what."""

from typing import Any

from streamfair.engine import Pool
from streamfair.engine.terms import WEIGHT_SCALE


def summary(pool: Pool) -> dict[str, Any]:
    return {
        "pool": pool.name,
        "seq": pool.seq,
        "allocator": pool.terms.allocator,
        "agents": len(pool.inventory.members),
        "items": len(pool.inventory.numbers),
        "moves": pool.moves,
    }


def allocation(pool: Pool) -> dict[str, Any]:
    members = pool.board.seats
    return {
        "pool": pool.name,
        "seq": pool.seq,
        "allocator": pool.terms.allocator,
        "agents": list(members),
        "weights": {
            agent: WEIGHT_SCALE.text(pool.board.stakes[at]) for agent, at in members.items()
        },
        "moves": pool.moves,
        "owners": pool.owners(),
    }
