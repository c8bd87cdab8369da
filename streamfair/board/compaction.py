"""Closing a board's gaps and vacant seats. The order of items and of agents stays as it is.

The two are separate steps. Item numbers affect some of `steady`'s choices, so snapshots keep the
gaps, and a restored pool closes them at the same event as the original would. Vacant seats affect
no choice, so snapshots leave them out.
"""

from streamfair.board import rows
from streamfair.board.board import Board


def close_gaps(board: Board) -> None:
    numbers = {old: new for new, old in enumerate(board.items())}
    board.rows = [board.rows[item] for item in numbers]
    board.default_values = [board.default_values[item] for item in numbers]
    board.holders = [board.holders[item] for item in numbers]
    board.item_rules = {numbers[item]: rules for item, rules in board.item_rules.items()}
    board.details = {numbers[item]: details for item, details in board.details.items()}
    if board.books:
        board.books.renumber_items(numbers)
    board.watcher = None
    board.reindex()


def seats_without_vacancies(board: Board) -> dict[int, int]:
    """The seat that each agent would have if none were vacant, by its present seat."""
    return {old: new for new, old in enumerate(board.seats.values())}


def close_vacancies(board: Board) -> None:
    seats = seats_without_vacancies(board)
    for item, holders in enumerate(board.holders):
        board.rows[item] = rows.reseated(board.rows[item], seats)
        board.holders[item] = holders and tuple(map(seats.__getitem__, holders))
    board.agents = [board.agents[agent] for agent in seats]
    board.raw_weights = [board.raw_weights[agent] for agent in seats]
    board.agent_rules = [board.agent_rules[agent] for agent in seats]
    board.turns = [board.turns[agent] for agent in seats]
    if board.books:
        board.books.renumber_seats(seats)
    board.watcher = None
    board.reindex()
