"""Blocks of items in format version 2: their holders and rules, and only the values named.

A row's `width` is the count of its values, or for a sparse row -1 less that count; the seats of
the sparse rows follow each other in `seats`. Blocks of `rota`'s receipts come after the items.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from streamfair.board import Board, Details, ItemRules, Row, rows
from streamfair.board.accounts import Group
from streamfair.board.compaction import seats_without_vacancies
from streamfair.board.rows import UNNAMED
from streamfair.engine.inventory import Inventory
from streamfair.engine.snapshot.packing import CELLS_PER_BLOCK, pack, unpack

Block = dict[str, Any]


def blocks(inventory: Inventory) -> Iterator[Block]:
    board = inventory.board
    seats = seats_without_vacancies(board)
    start = cells = 0
    for item, row in enumerate(board.rows, start=1):
        cells += len(row) + 4
        if cells >= CELLS_PER_BLOCK or item == len(board.rows):
            yield _items(inventory, range(start, item), seats)
            start, cells = item, 0
    yield from _receipts(board)


def load(inventory: Inventory, block: Block) -> None:
    board = inventory.board
    if "receipts" in block:
        _load_receipts(board, block)
        return
    first = len(inventory.ids)
    inventory.ids += block["items"]
    board.holders += [None if held is None else tuple(held) for held in block["holders"]]
    board.rows += _rows(block, board)
    board.default_values += unpack(block["plain"])
    for at, only, barred, needs, copies, priority, pinned in block["rules"]:
        board.item_rules[first + at] = ItemRules(
            None if only is None else frozenset(only),
            _shared(barred),
            _shared(needs),
            copies,
            priority,
            pinned if isinstance(pinned, bool) else tuple(pinned),
        )
    for at, size, tags, wanted_by in block["details"]:
        size = None if size is None else int(size)
        board.details[first + at] = Details(size, tuple(tags), _shared(wanted_by))


def _items(inventory: Inventory, span: range, seats: dict[int, int]) -> Block:
    board, start, end = inventory.board, span.start, span.stop
    held = board.rows[start:end]
    if len(seats) < len(board.agents):
        held = [rows.reseated(row, seats) for row in held]
    ruled = ((item - start, board.item_rules[item]) for item in span if item in board.item_rules)
    detailed = ((item - start, board.details[item]) for item in span if item in board.details)
    return {
        "items": inventory.ids[start:end],
        "holders": [one and [seats[seat] for seat in one] for one in board.holders[start:end]],
        "widths": [~len(row) if isinstance(row, dict) else len(row) for row in held],
        "seats": [seat for row in held if isinstance(row, dict) for seat in row],
        "values": pack(row.values() if isinstance(row, dict) else row for row in held),
        "plain": pack([board.default_values[start:end]]),
        "rules": [[at, *_written(rules)] for at, rules in ruled],
        "details": [
            [at, None if one.size is None else str(one.size), one.tags, sorted(one.wanted_by)]
            for at, one in detailed
        ],
    }


def _written(rules: ItemRules) -> list[object]:
    only = None if rules.only is None else sorted(rules.only)
    barred, needs = sorted(rules.barred), sorted(rules.needs)
    return [only, barred, needs, rules.copies, rules.priority, rules.pinned]


def _shared(names: list[str]) -> frozenset[str]:
    """Most of these sets are empty, and a new empty one takes 216 bytes."""
    return frozenset(names) if names else ItemRules().barred


def _rows(block: Block, board: Board) -> Iterator[Row]:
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


def _receipts(board: Board) -> Iterator[Block]:
    """Each block has its groups once. An agent that has left is dropped from them."""
    accounts = [board.accounts.by_seat[at] for at in board.seats.values()] if board.accounts else []
    seats = {account: seat for seat, account in enumerate(accounts)}
    groups: dict[tuple[object, ...], int] = {}
    receipts: list[object] = []
    cells = 0
    for seat, account in enumerate(accounts):
        for item, (size, group) in sorted(account.receipts.items()):
            pairs = zip(group.accounts, group.weights, strict=True)
            parts = tuple((seats[one], str(weight)) for one, weight in pairs if one in seats)
            written = (parts, str(group.total))
            cells += 4 if written in groups else 4 + len(parts)
            receipts.append([seat, item, str(size), groups.setdefault(written, len(groups))])
            if cells >= CELLS_PER_BLOCK:
                yield {"groups": list(groups), "receipts": receipts}
                groups, receipts, cells = {}, [], 0
    if receipts:
        yield {"groups": list(groups), "receipts": receipts}


def _load_receipts(board: Board, block: Block) -> None:
    assert board.accounts is not None
    accounts, groups = board.accounts.by_seat, []
    for parts, total in block["groups"]:
        weights = tuple(int(weight) for _, weight in parts)
        members = tuple(accounts[seat] for seat, _ in parts)
        groups.append(Group(members, weights, int(total), len(set(weights)) == 1))
    for seat, item, size, group in block["receipts"]:
        accounts[seat].receipts[item] = int(size), groups[group]
