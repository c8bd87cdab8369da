"""Who could take a copy of an item, and what stops each of the rest."""

from streamfair.board import Board
from streamfair.words import counted, joined

STANDINGS = ("able", "full", "paused", "unskilled", "excepted", "unlisted")
NAMED_MAX = 3


def standings(board: Board, item: int) -> dict[str, list[str]]:
    """The agents that do not hold the item, each under the most lasting thing that stops it."""
    rules, holders = board.rules_of(item), set(board.holders[item] or ())
    groups: dict[str, list[str]] = {standing: [] for standing in STANDINGS}
    for name, seat in board.seats.items():
        own = board.agent_rules[seat]
        if seat in holders:
            continue
        if name in rules.barred:
            standing = "excepted"
        elif rules.only is not None and name not in rules.only:
            standing = "unlisted"
        elif not rules.needs <= own.skills:
            standing = "unskilled"
        elif own.paused:
            standing = "paused"
        else:
            standing = "able" if seat in board.free else "full"
        groups[standing].append(name)
    return {standing: names for standing, names in groups.items() if names}


def obstacles(board: Board, item: int, groups: dict[str, list[str]]) -> str:
    """As in "ana is full; 12 agents lack the skill es". Empty if nothing stops anyone."""
    needs = sorted(board.rules_of(item).needs)
    skills = f"{'the skill' if len(needs) == 1 else 'one of the skills'} {joined(needs)}"
    predicates = {
        "full": ("is full", "are full"),
        "paused": ("is paused", "are paused"),
        "unskilled": (f"lacks {skills}", f"lack {skills}"),
        "excepted": ("is in its 'except'", "are in its 'except'"),
        "unlisted": ("is not in its 'only'", "are not in its 'only'"),
    }
    return "; ".join(
        f"{_who(names)} {predicates[standing][len(names) > 1]}"
        for standing, names in groups.items()
        if standing != "able"
    )


def why_waiting(board: Board, item: int, groups: dict[str, list[str]]) -> str:
    if not groups:
        return "every agent holds a copy already" if board.seats else "the pool has no agents"
    return obstacles(board, item, groups)


def _who(names: list[str]) -> str:
    return joined(names) if len(names) <= NAMED_MAX else counted(len(names), "agent")
