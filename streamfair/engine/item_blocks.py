"""A pool's items as the lines of a snapshot, each a block of many items.

A *dense* block, of format version 1, has one owner for each item and a value for every agent. A
*sparse* block has all holders, the rules, and only the values that were named. There a row's
`width` is the count of its values, or for a sparse row -1 less that count; the seats of the sparse
rows follow each other in `seats`.

A column of integers is base64 of little-endian 64-bit words, which is about as short as decimal
text and many times quicker. A column with a larger number is a list of decimal strings.
"""

import sys
from array import array
from base64 import b64decode, b64encode
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import islice
from typing import Any

import orjson

from streamfair.allocators.table import GONE
from streamfair.board import NO_RULES, Board, Details, ItemRules, Row, rows
from streamfair.board.compaction import seats_without_vacancies
from streamfair.board.rows import CELLS_PER_BLOCK, DENSE_FROM, NO_DETAILS, UNNAMED, Dense
from streamfair.engine import compatibility
from streamfair.engine.inventory import Inventory
from streamfair.events.changes import to_json

Block = dict[str, Any]


def blocks(inventory: Inventory) -> Iterator[Block]:
    dense = compatibility.stores_every_value(inventory.format)
    return _dense_blocks(inventory) if dense else _sparse_blocks(inventory)


def load(inventory: Inventory, block: Block) -> None:
    (_load_dense if "owners" in block else _load_sparse)(inventory, block)


def _dense_blocks(inventory: Inventory) -> Iterator[Block]:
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


def _load_dense(inventory: Inventory, block: Block) -> None:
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
        as_stored = (
            "plain" not in block and width <= compatibility.WIDE and not isinstance(cells, list)
        )
        board.rows += dense if as_stored else map(_row, dense, default)
    board.default_values += default
    board.holders += [None if owner == GONE else board.alone[owner] for owner in block["owners"]]
    inventory.ids += block["items"]


def _row(values: Dense, default: int) -> Row:
    named = len(values) - values.count(default)
    if not default and named * DENSE_FROM >= len(values):
        return rows.packed(values) if isinstance(values, list) else values
    return {seat: one for seat, one in enumerate(values) if one != default} if named else UNNAMED


def _sparse_blocks(inventory: Inventory) -> Iterator[Block]:
    board = inventory.board
    seats = seats_without_vacancies(board)
    start = cells = 0
    for item, row in enumerate(board.rows, start=1):
        cells += len(row) + 4
        if cells >= CELLS_PER_BLOCK or item == len(board.rows):
            yield _sparse_block(inventory, range(start, item), seats)
            start, cells = item, 0


def _load_sparse(inventory: Inventory, block: Block) -> None:
    board = inventory.board
    first = len(inventory.ids)
    inventory.ids += block["items"]
    board.holders += [None if held is None else tuple(held) for held in block["holders"]]
    board.rows += _sparse_rows(block, board)
    board.default_values += unpack(block["plain"])
    alike: dict[bytes, ItemRules] = {}
    for at, *stored in block["rules"]:
        if (text := orjson.dumps(stored)) not in alike:
            alike[to_json(stored)] = compatibility.restored_rules(stored, NO_RULES)
        board.item_rules[first + at] = alike[text]
    for at, size, tags, wanted_by in block["details"]:
        size = None if size is None else int(size)
        board.details[first + at] = Details(size, tuple(tags), _shared(wanted_by))


def _sparse_block(inventory: Inventory, span: range, seats: dict[int, int]) -> Block:
    board, start, end = inventory.board, span.start, span.stop
    held = board.rows[start:end]
    if len(seats) < len(board.agents):
        held = [rows.reseated(row, seats) for row in held]
    written = cache(lambda rules: compatibility.stored_rules(rules, NO_RULES, inventory.format))
    ruled = ((item - start, board.item_rules[item]) for item in span if item in board.item_rules)
    detailed = ((item - start, board.details[item]) for item in span if item in board.details)
    return {
        "items": inventory.ids[start:end],
        "holders": [one and [seats[seat] for seat in one] for one in board.holders[start:end]],
        "widths": [~len(row) if isinstance(row, dict) else len(row) for row in held],
        "seats": [seat for row in held if isinstance(row, dict) for seat in row],
        "values": pack(row.values() if isinstance(row, dict) else row for row in held),
        "plain": pack([board.default_values[start:end]]),
        "rules": [[at, *written(rules)] for at, rules in ruled],
        "details": [
            [at, None if one.size is None else str(one.size), one.tags, sorted(one.wanted_by)]
            for at, one in detailed
        ],
    }


def _shared(names: list[str]) -> frozenset[str]:
    """Most of these sets are empty, and a new empty one takes 216 bytes."""
    return frozenset(names) if names else NO_DETAILS.wanted_by


def _sparse_rows(block: Block, board: Board) -> Iterator[Row]:
    cells, start = unpack(block["values"]), 0
    seats = (board.alone[seat][0] for seat in block["seats"])  # one object for each number
    for width in block["widths"]:
        count = width if width >= 0 else ~width
        values = cells[start : start + count]
        start += count
        if width < 0:
            yield dict(zip(islice(seats, count), values, strict=True)) or UNNAMED
        else:
            yield rows.packed(values) if isinstance(values, list) else values


def pack(rows: Iterable[Iterable[int]]) -> str | list[str]:
    """Several rows as one column. Each must bear being read twice."""
    rows, cells = list(rows), array("q")
    try:
        for row in rows:
            cells.extend(row)
    except OverflowError:
        return [str(value) for row in rows for value in row]
    return b64encode(_little_endian(cells)).decode()


def unpack(packed: str | list[str]) -> Dense:
    if isinstance(packed, list):
        return list(map(int, packed))
    return _little_endian(array("q", b64decode(packed)))


def _little_endian(cells: "array[int]") -> "array[int]":
    if sys.byteorder == "big":
        cells.byteswap()
    return cells
