"""The memory that a pool needs, in bytes: to run, to be snapshotted and to be restored.

Each figure is about one and a half times what the thing takes, for the heap's gaps and for tables
that double, and twice what it takes in a snapshot, which a restore holds beside its journal.
`make bench ONLY=memory` checks them against a real service.

`of_pool` looks at the whole pool. The others are quick, and bound what one event adds to that.
"""

from collections import Counter
from collections.abc import Collection, Iterable
from functools import lru_cache
from itertools import chain, groupby
from operator import attrgetter, itemgetter

from streamfair.allocators.plugin_adapter import PluginAdapter
from streamfair.board import NO_RULES, AgentRules, Board, ItemRules, PoolRules
from streamfair.engine import compatibility
from streamfair.engine.inventory import REMEMBERED_MAX, Inventory
from streamfair.engine.terms import Terms
from streamfair.events.rules import Rules, names_in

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
"""What an allocator may keep of one agent's view of one bundle."""
_RULES = 300
_GROUP_BUNDLE = 250
_COPY = 50
_KEY = 200
_WAITING = 500
_FINGERPRINT = 480
_TIMER = 600
"""An entry in one of the tables of `Timers`, with its place in the heap."""
_TIMERS = 8000
_HANDOVER = 900
"""While an event is under way, for each copy that it moves."""


def of_pool(terms: Terms, inventory: Inventory, allocator: object) -> int:
    board = inventory.board
    size = _POOL + _terms(terms)
    size += _AGENT * len(board.agents) + _names(inventory.members) + 2 * _names(inventory.departed)
    size += _strings_of(board.agent_rules) + _timers(inventory)
    size += _sets(inventory.decliners.entries.values())
    if not (inventory.ids or inventory.removed):
        return size
    size += _items(inventory) + _values(inventory) + _rules(board) + _fingerprints(inventory)
    if isinstance(allocator, PluginAdapter):
        size += 3 * allocator.state_bytes()
    return size + terms.kind.footprint(board)


def of_opening(terms: Terms) -> int:
    each = _AGENT - _FOUNDER + _strings_of([terms.newcomer]) + 6 * _TIMER * terms.timed
    return _POOL + _TIMERS * terms.timed + 2 * _terms(terms) + each * len(terms.weights)


def of_item(terms: Terms, board: Board, event_bytes: int, values: int, rules: ItemRules) -> int:
    size = _ITEM + _FINGERPRINT + _HANDOVER + _LETTER * event_bytes + _ENTRY * values
    if rules is not NO_RULES:
        size += _of_item_rules(rules) + rules.copies * _HANDOVER
    if board.availability:
        size += _TIMER * (2 + 2 * rules.copies) + _RULES + _FINGERPRINT
    return size + terms.kind.growth(board, values, rules)


def of_rules(rules: Rules) -> int:
    return _RULES + _strings_of([rules])


_of_item_rules = lru_cache(256)(of_rules)
"""Many items come with the same rules."""


def of_update(old: Rules, new: Rules) -> int:
    return max(0, of_rules(new) - of_rules(old))


def of_decline(rules: ItemRules) -> int:
    return 2 * of_rules(rules) + _FINGERPRINT


def of_keys(keys: Collection[str]) -> int:
    return _KEY * len(keys) + _names(keys)


def of_key(key: str) -> int:
    return _KEY + _NAME + _LETTER * (len(key) if key.isascii() else 4 * len(key) + 32)


def of_joiner(board: Board, values: int, rules: AgentRules) -> int:
    views = _PAIR * min(2 * len(board.agents), board.cells + board.entries + values)
    column = (_CELL + _STORED_CELL) * len(board.rows) + (_SPARSE_ROW + _ENTRY) * values
    timers = 6 * _TIMER if board.availability else 0
    return 2 * _AGENT + of_rules(rules) + views + column + timers


def _terms(terms: Terms) -> int:
    """A closed pool keeps these."""
    founders = _FOUNDER * len(terms.weights) + _names([name for name, _ in terms.weights])
    own = _strings_of(rules for _, rules in terms.agent_rules)
    return (
        founders + own + _strings_of([terms.rules or PoolRules()]) + _LETTER * len(terms.valuation)
    )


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


def _timers(inventory: Inventory) -> int:
    """With room to offer and to escalate all that waits, since a tick is never refused."""
    if (timers := inventory.timers) is None:
        return 0
    waiting = len(timers.waits.entries)
    coming = _TIMER * (2 * waiting + 4 * len(inventory.members)) + (_RULES + _FINGERPRINT) * waiting
    return _TIMERS + _TIMER * timers.count_entries() + coming


def _values(inventory: Inventory) -> int:
    board, kinds = inventory.board, Counter(map(type, inventory.board.rows))
    cells = stored = board.cells
    if compatibility.stores_every_value(inventory.format):
        # In a pool of few agents, such a format restores every row as a dense one.
        agents = len(board.agents)
        sparse = (
            0 if agents <= compatibility.WIDE and (board.cells or board.entries) else kinds[dict]
        )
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
    lists = chain.from_iterable(map(attrgetter("tags", "wanted_by"), details))
    groups = _GROUP_BUNDLE * sum(map(len, board.group_bundles.values()))
    return _RULES * (len(rules) + len(details)) + _strings_of(rules) + _sets(lists) + groups


def _fingerprints(inventory: Inventory) -> int:
    """With room for more, since a `remove` is never refused, and frees its row only later."""
    board, members, items = inventory.board, inventory.members, len(inventory.numbers)
    prints = chain(inventory.removed.values(), inventory.originals.values())
    runs = [len(witnesses) for witnesses, _ in groupby(map(itemgetter(0), prints))]
    coming = min(items // 2, REMEMBERED_MAX - len(inventory.removed))
    witnesses = sum(runs)
    if inventory.remembers_only_named:
        witnesses += (board.cells + board.entries) * coming // max(len(board.rows), 1)
    letters = sum(map(len, members)) // max(len(members), 1)
    return (
        _FINGERPRINT * (len(inventory.removed) + len(inventory.originals) + coming)
        + _names(inventory.removed)
        + _ROW * len(runs)
        + (_CELL + 2 * (letters + 3)) * witnesses
    )


def _strings_of(many: Iterable[Rules]) -> int:
    """Rules that many items share are counted for each, since a restore may not share them."""
    listed = list(many)
    distinct, uses = dict(zip(map(id, listed), listed, strict=True)), Counter(map(id, listed))
    return sum(count * _sets(names_in(distinct[one])) for one, count in uses.items())


def _names(names: Collection[str]) -> int:
    letters = sum(map(str.__sizeof__, names)) - "".__sizeof__() * len(names)
    return _NAME * len(names) + _LETTER * letters


def _sets(sets: Iterable[Collection[str] | None]) -> int:
    filled = list(filter(None, sets))
    names = list(chain.from_iterable(filled))
    return _SET * len(filled) + _MEMBER * len(names) + _names(names)
