"""A whole pool as JSON Lines, and back.

Line 1 describes the pool, and line 2 is a plug-in allocator's own state. Then come blocks of items,
of the allocator's books, of timers, and of fingerprints. Every version ignores keys of line 1 that
it does not know, but not such keys of the objects inside it.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby, islice
from typing import Any

import orjson

from streamfair.allocators import Traits
from streamfair.allocators.plugin_adapter import PluginAdapter
from streamfair.allocators.registry import ALLOCATORS
from streamfair.board import AgentRules, PoolRules
from streamfair.board.rows import CELLS_PER_BLOCK
from streamfair.engine import item_blocks
from streamfair.engine.compatibility import (
    FORMAT,
    UnknownFormat,
    check_format,
    completed_head,
    restored_rules,
    stored_rules,
    stores_every_value,
)
from streamfair.engine.inventory import Fingerprint, Inventory, Member
from streamfair.engine.pool import Pool, empty_inventory
from streamfair.engine.terms import Terms
from streamfair.engine.timing import Timers

__all__ = ["FORMAT", "UnknownFormat", "check_format", "dump", "load"]

_STORED_TRAITS = ("guarantee", "contiguous", "values", "agents", "any_valuation", "living")
"""With these, a pool can be read where its plug-in is not installed."""


def dump(pool: Pool) -> Iterator[bytes]:
    """Yield the snapshot's lines, without line ends. The pool must not change meanwhile."""
    inventory = pool.inventory
    # The standard library writes these two lines, because orjson stops at 64 bits.
    head = json.dumps(_head(pool), separators=(",", ":")).encode()
    # Keys are in line 1 so that an earlier version, which has no use for them, can read the pool.
    yield b'%b,"keys":%b}' % (head[:-1], orjson.dumps(pool.keys.stored())) if pool.keys else head
    try:
        saved = pool.allocator.saved() if isinstance(pool.allocator, PluginAdapter) else []
        yield json.dumps(saved, separators=(",", ":")).encode()
    except (TypeError, ValueError):  # a plug-in's state that is not JSON: it will be rebuilt
        yield b"[]"
    yield from map(orjson.dumps, item_blocks.blocks(inventory))
    yield from map(orjson.dumps, pool.board.books.blocks() if pool.board.books else ())
    yield from map(orjson.dumps, inventory.timers.blocks() if inventory.timers else ())
    yield from (orjson.dumps({"decliners": block}) for block in inventory.decliners.blocks())
    yield from _fingerprint_blocks("removed", inventory.removed)
    yield from _fingerprint_blocks("originals", inventory.originals)


def load(lines: Iterable[bytes], *, with_allocator: bool = True) -> Pool:
    """The pool that `dump` saw. One loaded without its allocator is for reading and `follow`."""
    rest = iter(lines)
    described = json.loads(next(rest))
    check_format(described.get("format"))
    described = completed_head(described)
    saved = json.loads(next(rest))
    terms, inventory = _read_head(described)
    for line in rest:
        block = orjson.loads(line)
        if "witnesses" in block:
            _load_fingerprints(inventory, block)
        elif "timers" in block and inventory.timers:
            inventory.timers.load_block(block)
        elif "decliners" in block:
            inventory.decliners.load(block["decliners"])
        elif "items" in block or inventory.board.books is None:
            item_blocks.load(inventory, block)
        else:
            inventory.board.books.load_block(block)
    inventory.numbers = dict(zip(inventory.ids, range(len(inventory.ids)), strict=True))
    inventory.numbers.pop("", None)
    inventory.board.reindex()
    pool = Pool(described["pool"], terms, inventory)
    pool.seq, pool.moves, pool.closed = described["seq"], described["moves"], described["closed"]
    pool.unfair = described["unfair"]
    pool.restore_keys(described["keys"])
    if with_allocator and saved:
        pool.ready(saved)
    return pool


def _head(pool: Pool) -> dict[str, Any]:
    inventory, board, terms = pool.inventory, pool.board, pool.terms
    seats, traits = board.seats, {name: getattr(terms.traits, name) for name in _STORED_TRAITS}
    head = {
        "format": inventory.format,
        "pool": pool.name,
        "seq": pool.seq,
        "moves": pool.moves,
        "closed": pool.closed,
        "terms": {
            "weights": terms.weights,
            "allocator": terms.allocator,
            "precision": terms.precision,
            "valuation": terms.valuation,
            "traits": traits,
        },
        "members": {
            agent: (board.raw_weights[seats[agent]], member.since, member.joined_with)
            for agent, member in inventory.members.items()
        },
        "departed": list(inventory.departed),
        "inherited": inventory.inherited,
        "turns": [board.present_turn, *map(board.turns.__getitem__, seats.values())],
    }
    if not stores_every_value(inventory.format):
        version, usual = inventory.format, terms.newcomer

        def unusual(agents: Iterable[tuple[str, AgentRules]]) -> dict[str, object]:
            return {name: stored_rules(own, usual, version) for name, own in agents if own != usual}

        head["takes_rules"] = terms.traits.rules
        head["rules"] = terms.rules and stored_rules(terms.rules, PoolRules(), version)
        head["founders"] = unusual(terms.agent_rules)
        head["agents"] = unusual((name, board.agent_rules[seat]) for name, seat in seats.items())
        head["unfair"] = pool.unfair
    if inventory.timers:
        head["time"] = {"now": inventory.timers.now}
    return head | (board.books.head() if board.books else {})


def _read_head(head: dict[str, Any]) -> tuple[Terms, Inventory]:
    """The terms, and an inventory that has the agents but no items yet."""
    terms = _terms(head)
    inventory = empty_inventory(terms)
    board, usual, own = inventory.board, terms.newcomer, head["agents"]
    for agent, (weight, since, joined_with) in head["members"].items():
        board.seat(agent, weight, restored_rules(own[agent], usual) if agent in own else usual)
        inventory.admit(agent, Member(since, joined_with))
    inventory.departed = dict.fromkeys(head["departed"])
    inventory.format, inventory.inherited = head["format"], head["inherited"]
    board.present_turn, *board.turns = head["turns"]
    if head["time"]:
        inventory.set_timers(timers := Timers(board, inventory))
        timers.now = head["time"]["now"]
    if board.books:
        board.books.load_head(head)
    return terms, inventory


def _terms(head: dict[str, Any]) -> Terms:
    fields = head["terms"]
    ruled = head["takes_rules"]
    kind = ALLOCATORS.load(fields["allocator"]) if ruled else PluginAdapter
    traits = kind.traits if ruled else Traits(**fields["traits"])
    weights = tuple(map(tuple, fields["weights"]))
    terms = Terms(**{**fields, "weights": weights, "traits": traits, "kind": kind})
    if head["rules"] is None:
        return terms
    rules = restored_rules(head["rules"], PoolRules())
    usual, founders = rules.for_agents(), head["founders"].items()
    own = tuple((agent, restored_rules(stored, usual)) for agent, stored in founders)
    return replace(terms, rules=rules, agent_rules=own)


def _fingerprint_blocks(kind: str, prints: dict[str, Fingerprint]) -> Iterator[bytes]:
    for witnesses, group in groupby(prints.items(), key=lambda entry: entry[1][0]):
        while block := {name: entry[1] for name, entry in islice(group, CELLS_PER_BLOCK)}:
            yield orjson.dumps({"witnesses": witnesses, kind: block})


def _load_fingerprints(inventory: Inventory, block: dict[str, Any]) -> None:
    # The seated agents' own strings, so that each name is in memory once.
    agents, seats = inventory.board.agents, inventory.board.seats
    witnesses = tuple(agents[seats[one]] if one in seats else one for one in block["witnesses"])
    for kind, prints in (("removed", inventory.removed), ("originals", inventory.originals)):
        for name, digest in block.get(kind, {}).items():
            prints[name] = (witnesses, digest)  # type: ignore[assignment]
