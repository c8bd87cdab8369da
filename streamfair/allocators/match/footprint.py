"""The memory that a flow takes, which a pool must have in reserve for `improve`."""

from streamfair.board import Board, ItemRules

UNNAMED_PAIRS_MAX = 400_000
"""How many pairs that no value names a flow may be given, to make it exact; see `problem`."""
_PAIR_BYTES = 330
"""What a flow takes at its peak for each pair of an item and an agent."""
_COPY_BYTES = 1500
_AGENT_BYTES = 2000


def of_pool(board: Board) -> int:
    items, agents = len(board.holders), len(board.agents)
    listed = sum(len(rules.only or ()) for rules in board.item_rules.values())
    copies = items + sum(rules.copies - 1 for rules in board.item_rules.values())
    pairs = min(board.cells + board.entries + UNNAMED_PAIRS_MAX, items * agents) + listed
    return _PAIR_BYTES * pairs + _COPY_BYTES * copies + _AGENT_BYTES * agents


def of_arrival(board: Board, values: int, rules: ItemRules) -> int:
    agents = len(board.agents)
    if len(board.holders) * agents < board.cells + board.entries + UNNAMED_PAIRS_MAX:
        values = max(values, agents)
    return _PAIR_BYTES * (values + len(rules.only or ())) + _COPY_BYTES * rules.copies
