"""Estimates of the memory that a pool takes, in bytes. Each is cheap, and deterministic."""

from streamfair.board import Board
from streamfair.engine.inventory import Inventory

_POOL = 8000
_AGENT = 1200
_ITEM = 350
_REMEMBERED = 250
_RULES = 900
_CELL = 8
_ENTRY = 200
"""A value in a sparse row, and what the allocator keeps of it."""
_PAIR = 16


def of_pool(inventory: Inventory) -> int:
    board = inventory.board
    agents = len(board.agents)
    return (
        of_opening(agents)
        + _ITEM * len(board.holders)
        + _REMEMBERED * (len(inventory.removed) + len(inventory.departed))
        + _RULES * len(board.item_rules)
        + _CELL * board.cells
        + _ENTRY * board.entries
        + min(_PAIR * agents**2, _ENTRY * board.cells)
    )


def of_opening(agents: int) -> int:
    return _POOL + _AGENT * agents


def of_item(event_bytes: int, values: int, copies: int) -> int:
    """At the most."""
    return _ITEM + 4 * event_bytes + _ENTRY * values * copies


def of_joiner(board: Board, values: int) -> int:
    """At the most."""
    return _AGENT + _ENTRY * values + 2 * _PAIR * len(board.agents)
