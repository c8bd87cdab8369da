"""Blocks of items in format version 1: one owner each, and a value for every agent."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from streamfair.allocators.table import GONE
from streamfair.board import Details, Row, rows
from streamfair.board.compaction import seats_without_vacancies
from streamfair.board.rows import DENSE_FROM, NO_DETAILS, UNNAMED, Dense
from streamfair.engine.inventory import WIDE, Inventory
from streamfair.engine.snapshot.packing import CELLS_PER_BLOCK, pack, unpack


def blocks(inventory: Inventory) -> Iterator[dict[str, Any]]:
    board = inventory.board
    seats = seats_without_vacancies(board)
    step = CELLS_PER_BLOCK // (len(seats) + 2)
    for start in range(0, len(inventory.ids), step):
        end = min(start + step, len(inventory.ids))
        values: Iterable[Sequence[int]] = map(board.row, range(start, end))
        if len(seats) < len(board.agents):
            values = ([row[seat] for seat in seats] for row in values)
        elif cells := rows.joined(board.rows[start:end], len(seats)):
            values = [cells]
        elif not any(board.rows[start:end]):
            values = [rows.repeated(board.default_values[start:end], len(seats))]
        block = {
            "items": inventory.ids[start:end],
            "owners": [seats[held[0]] if held else GONE for held in board.holders[start:end]],
            "values": pack(values),
        }
        if any(board.default_values[start:end]):
            block["plain"] = pack([board.default_values[start:end]])
        if board.details:
            details = [board.details.get(item, NO_DETAILS) for item in range(start, end)]
            block["tags"] = [one.tags for one in details]
            block["wanted_by"] = [sorted(one.wanted_by) for one in details]
        yield block


def load(inventory: Inventory, block: dict[str, Any]) -> None:
    board, count = inventory.board, len(block["items"])
    width, cells = len(board.agents), unpack(block["values"])
    nothing = [()] * count
    extras = zip(block.get("tags", nothing), block.get("wanted_by", nothing), strict=True)
    for item, (tags, wanted_by) in enumerate(extras, start=len(inventory.ids)):
        if tags or wanted_by:
            board.details[item] = Details(None, tuple(tags), frozenset(wanted_by))
    default = list(unpack(block["plain"])) if "plain" in block else [0] * count
    if "plain" in block and cells == rows.repeated(default, width):
        board.rows += [UNNAMED] * count
    else:
        dense = [cells[at * width : (at + 1) * width] for at in range(count)]
        as_stored = "plain" not in block and width <= WIDE and not isinstance(cells, list)
        board.rows += dense if as_stored else map(_row, dense, default)
    board.default_values += default
    board.holders += [None if owner == GONE else board.alone[owner] for owner in block["owners"]]
    inventory.ids += block["items"]


def _row(values: Dense, default: int) -> Row:
    named = len(values) - values.count(default)
    if not default and named * DENSE_FROM >= len(values):
        return rows.packed(values) if isinstance(values, list) else values
    return {seat: one for seat, one in enumerate(values) if one != default} if named else UNNAMED
