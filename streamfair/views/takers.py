"""Who could take a copy of an item, and what stops each of the rest."""

from streamfair.board import Board, Obstacle
from streamfair.words import counted, joined

NAMED_MAX = 3


def standings(board: Board, item: int) -> dict[str, list[str]]:
    """The agents that do not hold the item, each under the most lasting thing that stops it."""
    groups: dict[str, list[str]] = {standing: [] for standing in ("able", *Obstacle)}
    for name, seat in board.seats.items():
        groups[board.obstacle(item, seat) or "able"].append(name)
    del groups[Obstacle.HOLDS]
    return {str(standing): names for standing, names in groups.items() if names}


def obstacles(board: Board, item: int, groups: dict[str, list[str]]) -> str:
    """As in "ana is full; 12 agents lack the skill es". Empty if nothing stops anyone."""
    return "; ".join(
        f"{_who(names)} {Obstacle(standing).clause(board.rules_of(item), len(names) > 1)}"
        for standing, names in groups.items()
        if standing != "able"
    )


def why_waiting(board: Board, item: int, groups: dict[str, list[str]]) -> str:
    if not groups:
        return "every agent holds a copy already" if board.seats else "the pool has no agents"
    return obstacles(board, item, groups)


def _who(names: list[str]) -> str:
    return joined(names) if len(names) <= NAMED_MAX else counted(len(names), "agent")
