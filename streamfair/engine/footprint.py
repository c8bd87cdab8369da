"""The memory that a pool needs, in bytes: to run, to be snapshotted and to be restored.

Each figure is about one and a half times what the thing takes, for the heap's gaps and for tables
that double, and twice what it takes in a snapshot, which a restore holds beside its journal.
`make bench ONLY=memory` checks them against a real service.

`of_pool` looks at the whole pool. The others are quick, and bound what one event adds to that.
"""

import gc
from collections import Counter
from collections.abc import Collection, Iterable
from itertools import chain, groupby
from operator import attrgetter, itemgetter
from sys import getsizeof
from types import FunctionType, ModuleType

from streamfair.board import NO_RULES, Board, ItemRules
from streamfair.board.accounts import Accounts
from streamfair.engine.inventory import REMEMBERED_MAX, WIDE, Inventory
from streamfair.engine.tabled import Tabled
from streamfair.engine.terms import Terms

_POOL = 16_000
_FOUNDER = 200
_AGENT = 1300
_NAME = 90
_LETTER = 4
_SET = 350
_MEMBER = 150
"""A name's place in a set, at the most."""
_ITEM = 330
_ROW = 120
_CELL = 12
_STORED_CELL = 22
_LARGE_CELL = 110
"""More for a value beyond 64 bits, and for the others in its row."""
_SPARSE_ROW = 260
_ENTRY = 190
_PAIR = 300
"""What `steady` keeps of one agent's view of one bundle. Its matrices take far less, but any event
may bring a value that they cannot hold."""
_RULES = 300
_COPY = 50
_WAITING = 500
_RECEIPT = 260
_SHARER = 120
"""An agent in the group that a receipt names."""
_PRINT = 480
_HANDOVER = 900
"""While an event is under way, for each copy that it moves."""

_BLOCK_CELLS = 40_000
_SAMPLE = 16
_DEPTH_MAX = 12


def of_pool(terms: Terms, inventory: Inventory, allocator: object) -> int:
    board = inventory.board
    size = _POOL + _terms(terms)
    size += _AGENT * len(board.agents) + _names(inventory.members) + 2 * _names(inventory.departed)
    size += _sets(map(attrgetter("skills"), board.agent_rules))
    if not (inventory.ids or inventory.removed):
        return size
    size += _items(inventory) + _values(inventory) + _rules(board) + _prints(inventory)
    if not terms.traits.rules:
        return size + _table(board) + 3 * _own_state(allocator, board)
    return size + (_receipts(board.accounts) if board.accounts else _views(board))


def of_opening(terms: Terms) -> int:
    return _POOL + 2 * _terms(terms) + (_AGENT - _FOUNDER) * len(terms.weights)


def of_item(board: Board, event_bytes: int, values: int, rules: ItemRules = NO_RULES) -> int:
    agents = len(board.agents)
    pair = _PAIR if board.cells + board.entries < agents * agents else 0
    size = _ITEM + _PRINT + _HANDOVER + _LETTER * event_bytes + (_ENTRY + pair) * values
    size += (_SHARER * rules.copies if board.accounts else 5 * _CELL) * agents
    if rules is NO_RULES:
        return size
    viewers = values + _singled_out(rules, agents)
    return size + of_rules(rules) + rules.copies * (_HANDOVER + pair * viewers)


def of_rules(rules: ItemRules) -> int:
    return _RULES + _sets([rules.only, rules.barred, rules.needs, rules.pinned_to])


def of_skills(skills: frozenset[str]) -> int:
    return _sets([skills])


def of_joiner(board: Board, values: int, skills: frozenset[str]) -> int:
    views = _PAIR * min(2 * len(board.agents), board.cells + board.entries + values)
    column = (_CELL + _STORED_CELL) * len(board.rows) + (_SPARSE_ROW + _ENTRY) * values
    return 2 * _AGENT + of_skills(skills) + views + column


def _terms(terms: Terms) -> int:
    """A closed pool keeps these."""
    founders = _FOUNDER * len(terms.weights) + _names([name for name, _ in terms.weights])
    skills = _sets(rules.skills for _, rules in terms.agent_rules)
    return founders + skills + _LETTER * len(terms.valuation)


def _items(inventory: Inventory) -> int:
    """With room to hand on the largest bundle, since a `leave` is never refused."""
    board = inventory.board
    held = list(map(len, board.bundles))
    further_copies = max(0, sum(held) - len(inventory.numbers))
    return (
        _ITEM * len(inventory.ids)
        + _names(inventory.ids)
        + _COPY * further_copies
        + _WAITING * len(board.queue.places)
        + _HANDOVER * max(held, default=0)
    )


def _values(inventory: Inventory) -> int:
    board, kinds = inventory.board, Counter(map(type, inventory.board.rows))
    cells = stored = board.cells
    if inventory.format == 1:  # it stores a value for every agent, and few agents' come back dense
        agents = len(board.agents)
        sparse = 0 if agents <= WIDE and (board.cells or board.entries) else kinds[dict]
        cells, stored = (len(board.rows) - sparse) * agents, len(board.rows) * agents
    large = sum(len(row) for row in board.rows if type(row) is list) if kinds[list] else 0
    return (
        _ROW * (len(board.rows) - kinds[dict])
        + _SPARSE_ROW * min(kinds[dict], board.entries)
        + _CELL * cells
        + _STORED_CELL * stored
        + _LARGE_CELL * large
        + _ENTRY * board.entries
    )


def _rules(board: Board) -> int:
    rules, details = board.item_rules.values(), board.details.values()
    lists = chain(
        chain.from_iterable(map(attrgetter("only", "barred", "needs", "pinned_to"), rules)),
        chain.from_iterable(map(attrgetter("tags", "wanted_by"), details)),
    )
    return _RULES * (len(rules) + len(details)) + _sets(lists)


def _prints(inventory: Inventory) -> int:
    """With room for more, since a `remove` is never refused, and frees its row only later."""
    board, members, items = inventory.board, inventory.members, len(inventory.numbers)
    prints = chain(inventory.removed.values(), inventory.originals.values())
    runs = [len(witnesses) for witnesses, _ in groupby(map(itemgetter(0), prints))]
    coming = min(items // 2, REMEMBERED_MAX - len(inventory.removed))
    witnesses = sum(runs)
    if inventory.format > 1 and len(members) > WIDE:
        witnesses += (board.cells + board.entries) * coming // max(len(board.rows), 1)
    letters = sum(map(len, members)) // max(len(members), 1)
    return (
        _PRINT * (len(inventory.removed) + len(inventory.originals) + coming)
        + _names(inventory.removed)
        + _ROW * len(runs)
        + (_CELL + 2 * (letters + 3)) * witnesses
    )


def _views(board: Board) -> int:
    """A bundle has a view for each agent that its items name, or that their rules single out."""
    agents, named = len(board.agents), board.cells + board.entries
    for item, rules in board.item_rules.items():
        viewers = len(board.rows[item])
        named -= viewers
        if board.default_values[item]:
            viewers += _singled_out(rules, agents)
        named += viewers * rules.copies
    return _PAIR * min(agents**2, named)


def _singled_out(rules: ItemRules, agents: int) -> int:
    return agents if rules.needs else len(rules.only or rules.barred)


def _receipts(accounts: Accounts) -> int:
    """Receipts share their groups, but after a restore only within each block of the snapshot."""
    receipts = chain.from_iterable(account.receipts.values() for account in accounts.by_seat)
    groups = list(map(attrgetter("accounts"), map(itemgetter(1), receipts)))
    sharers = sum(map(len, groups))
    distinct = sum(map(len, dict(zip(map(id, groups), groups, strict=True)).values()))
    if distinct < _BLOCK_CELLS:
        sharers = min(sharers, distinct * (1 + 4 * len(groups) // (_BLOCK_CELLS - distinct)))
    return _RECEIPT * len(groups) + _SHARER * sharers


def _table(board: Board) -> int:
    """Twice, because a new one is made before the old is dropped."""
    return 2 * _CELL * len(board.rows) * (len(board.agents) + 1)


def _own_state(allocator: object, board: Board) -> int:
    """What a plug-in, or one of the paper's allocators, holds besides its table."""
    if not isinstance(allocator, Tabled):
        return 0
    return _reach(
        allocator, set(map(id, (board, allocator.table, allocator.table.grid))), _DEPTH_MAX
    )


def _reach(thing: object, seen: set[int], depth: int) -> int:
    """Its size with all that it refers to, judging a long collection by a sample."""
    if id(thing) in seen or isinstance(thing, type | ModuleType | FunctionType):
        return 0
    seen.add(id(thing))
    parts = gc.get_referents(thing) if depth else []
    step = len(parts) // _SAMPLE | 1  # odd, so that it meets both the keys and the values of a dict
    return getsizeof(thing) + step * sum(_reach(part, seen, depth - 1) for part in parts[::step])


def _names(names: Collection[str]) -> int:
    letters = sum(map(str.__sizeof__, names)) - "".__sizeof__() * len(names)
    return _NAME * len(names) + _LETTER * letters


def _sets(sets: Iterable[Collection[str] | None]) -> int:
    filled = list(filter(None, sets))
    names = list(chain.from_iterable(filled))
    return _SET * len(filled) + _MEMBER * len(names) + _names(names)
