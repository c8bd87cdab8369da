"""One set of agents and its items: each accepted event becomes one change with the next `seq`.

An event is checked as its entry in `event_types` says, written to the board with what the rules
force, and given to the allocator. If the result keeps the rules (`outcome`), it is committed
and published. If anything fails the board is rolled back, so a rejected event leaves no trace.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from streamfair.allocators import NOBODY
from streamfair.allocators.base import BoardAllocator
from streamfair.allocators.plugin_adapter import PluginAdapter
from streamfair.allocators.registry import ALLOCATORS, Allocators
from streamfair.board import Board, PoolRules
from streamfair.board.view import PoolView
from streamfair.engine import footprint, outcome
from streamfair.engine.event_types import TYPES
from streamfair.engine.inventory import Inventory, Member
from streamfair.engine.keys import Keys
from streamfair.engine.outcome import Handover
from streamfair.engine.reading import Arrival, Typed
from streamfair.engine.replay_adapter import ReplayAdapter
from streamfair.engine.steps import Context, Repeat, Step
from streamfair.engine.terms import Terms
from streamfair.engine.timing import Timers
from streamfair.engine.value_reader import ValueReader
from streamfair.events import changes
from streamfair.events.changes import Change, Transfer
from streamfair.events.rejections import Code, Rejected, quoted
from streamfair.events.scale import WEIGHT_SCALE, Scale

Room = Callable[["Pool | None", int], None]
"""Asked before a pool, or None for a new one, grows by so many bytes at most. It may raise."""

_RESERVED_AHEAD_MAX = 16_000


class Pool:
    def __init__(
        self,
        name: str,
        terms: Terms,
        inventory: Inventory | None = None,
        allocators: Allocators = ALLOCATORS,
    ) -> None:
        self.name = name
        self.terms = terms
        self.scale = Scale(terms.precision)
        self.valuation = terms.build_valuation()
        self.seq = 0
        self.moves = 0
        self.closed = False
        self.unfair: dict[str, str] | None = None
        """What the latest change said of it."""
        self.note: str | None = None
        """What the sender of the latest event ought to know, if anything."""
        self.keys: Keys | None = None
        """None until an event has an `idempotency_key`."""
        self.revision = 0
        """Rises whenever values, who may hold what, or the numbers of items or agents change."""
        self.on_transfer: Callable[[int, int, int], None] | None = None
        """Called with item, giver and taker, either of which may be `NOBODY`, for each copy of an
        earlier item that changes hands."""
        self.allocator: BoardAllocator | None = None
        """None until it is needed. A rollback or a renumbering drops it, and it is built anew."""
        self._allocators = allocators
        self._reserved = 0
        """Bytes that `room` has granted, and that no event has used yet."""
        self._room: Room | None = None
        self.inventory = inventory = inventory or _first_inventory(terms)
        self.board = inventory.board
        self._context = Context(
            terms, inventory, ValueReader(terms, self.scale, inventory), lambda: self.seq
        )

    def opening(self) -> list[bytes]:
        """The change of `seq` 0."""
        weights = dict(self.terms.weights)
        change: Change = {"v": 1, "pool": self.name, "seq": 0, "cause": "open"}
        change |= {"agents": list(weights), "allocator": self.terms.allocator}
        if set(weights.values()) != {WEIGHT_SCALE.one}:
            change["weights"] = {agent: WEIGHT_SCALE.text(weights[agent]) for agent in weights}
        if self.timers:
            change |= self.timers.publish()
        return _in_one_record(changes.encode(change | {"changes": []}))

    def open_again(self, terms: Terms) -> None:
        """Take an `open` as a repeat, or reject it."""
        self.note = None
        if self.inventory.inherited and self.terms == terms.without_rules() != terms:
            self.note = "the pool was opened when rules were ignored; set them by 'update'"
        elif terms != self.terms:
            reason = f"pool {quoted(self.name)} is open on other terms; close it first"
            raise Rejected(Code.CONFLICT, reason)

    def apply(self, event: Typed, replay: ReplayAdapter | None = None) -> list[bytes]:
        """Return the records of the event's change: none for a repeat."""
        self.note, declared = None, TYPES[event.cause]
        if declared.check is None:
            return self._close()
        step = declared.check(self._context, event)
        if type(step) is Repeat:
            self.note = step.note
            return []
        records = self._take(step, event, replay)
        self.note, inventory = step.note, self.inventory
        if (version := (event.rules or declared).format) > inventory.format:
            inventory.format = version
        if step.remember:
            step.remember()
        if type(event) is not Arrival:  # it may have left a gap, or changed the agents
            if inventory.compact():
                self.forget()
                self._adopt(inventory)
            elif step.reseats:
                self._adopt(inventory)
            self.revision += step.revises
        return records

    def set_limits(self, items_max: int, room: Room | None) -> None:
        self._room, self._context.counts_memory = room, room is not None
        self._context.items_max = items_max

    def follow(self, event: Typed, change: Callable[[], Change]) -> list[bytes]:
        """Like `apply`, but as a published change decided, whether or not that kept the rules.

        `change` is called only if the event is accepted and is not a `close`. Raises `Mismatch`.
        """
        self.forget()
        return self.apply(event, ReplayAdapter(self.inventory, change))

    def redo(self, event: Typed, change: Change) -> None:
        """`follow` an event of the pool's own journal, without the time-zone database."""
        self._context.recorded = change
        try:
            self.follow(event, lambda: change)
        finally:
            self._context.recorded = None

    def ready(self, saved: list[Any] | None = None) -> BoardAllocator:
        """The allocator, built now if need be, from a plug-in's `saved` state if there is one."""
        if self.allocator is None:
            terms = self.terms
            try:
                kind = self._allocators.load(terms.allocator)
                if kind.traits.rules and not terms.traits.rules:
                    kind = self._allocators.load_plug_in(terms.allocator)
                self.allocator = (
                    kind(self.board)
                    if terms.traits.rules
                    else PluginAdapter(self.board, kind, terms.build_valuation, saved or [])
                )
            except Exception as error:
                raise self._failure(error) from error
        return self.allocator

    def forget(self) -> None:
        """Drop the allocator."""
        self.allocator = self.board.watcher = None

    def reorder(self, holders: Mapping[str, Sequence[str]]) -> None:
        """Put the holders of these items in another order, which can change their leaders.

        Nothing is published, so this is only for a pool that nobody follows, as in `assign`.
        """
        for name, agents in holders.items():
            item, seats = self.inventory.numbers[name], [self.board.seats[one] for one in agents]
            assert sorted(seats) == sorted(self.board.holders[item] or ())
            self.board.holders[item] = tuple(seats)
        self.forget()

    def restore_keys(self, stored: dict[str, int] | None) -> None:
        if stored:
            self.keys = self.keys or Keys()
            self.keys.restore(stored)

    def reserve(self, size: int) -> None:
        """Ask for room to grow. A large pool asks for several events at once, which is quicker."""
        if self._room and size > self._reserved:
            ahead = min(size, _RESERVED_AHEAD_MAX) * min(len(self.inventory.ids) // 256, 31)
            self._room(self, size + ahead)
            self._reserved = ahead
        else:
            self._reserved -= size

    def owners(self) -> dict[str, str]:
        """Item to its first holder, in order of arrival."""
        agents, holders = self.board.agents, self.board.holders
        return {
            name: agents[held[0]] or ""
            for name, item in self.inventory.numbers.items()
            if (held := holders[item])
        }

    def owner(self, name: str) -> str | None:
        item = self.inventory.numbers.get(name)
        holders = None if item is None else self.board.holders[item]
        return self.board.agents[holders[0]] if holders else None

    def holders(self) -> dict[str, list[str]]:
        """Every item to all its holders, in order of arrival."""
        agents, holders = self.board.agents, self.board.holders
        return {
            name: [agents[seat] or "" for seat in holders[item] or ()]
            for name, item in self.inventory.numbers.items()
        }

    def waiting(self) -> list[str]:
        """The items that lack a copy, in order of service."""
        return [self.inventory.ids[item] for item in self.board.queue.in_order()]

    @property
    def view(self) -> PoolView:
        """For code outside the core, which reads neither `board` nor `inventory`."""
        return PoolView(self.board, self.inventory, self.scale)

    @property
    def timers(self) -> Timers | None:
        """None for a pool without rules of time. Code outside the engine only reads them."""
        return self.inventory.timers

    @property
    def footprint(self) -> int:
        """The memory to allow for it, in bytes. This looks at the whole pool."""
        size = footprint.of_pool(self.terms, self.inventory, self.allocator)
        return size + (footprint.of_keys(self.keys.checksums) if self.keys else 0)

    def _adopt(self, inventory: Inventory) -> None:
        self.inventory, self.board = inventory, inventory.board
        self.revision += 1
        self._context.inventory = inventory
        self._context.values = ValueReader(self.terms, self.scale, inventory)

    def _take(self, step: Step, event: Typed, replay: ReplayAdapter | None) -> list[bytes]:
        """Write the step, give the allocator its turn, and publish the result or take all back."""
        board, item, rules, arrived = self.board, step.item, event.rules, None
        if step.growth:
            self.reserve(step.growth)
        change: Change = {"v": 1, "pool": self.name, "seq": self.seq + 1, **step.about}
        if item is None and ("weights" in change or "agents" in change):
            _in_one_record(changes.encode({**change, "changes": []}))
        allocator = replay or self.allocator or self.ready()
        try:
            if rules and rules.timed:
                self.inventory.keep_time()
            step.write()
            if type(event) is Arrival and item is not None:
                allocator.arrive(arrived := item, rules is not None and bool(rules.held_by))
            elif step.allowance:
                allocator.improve(step.allowance)
            else:
                for touched in board.before if item is None else [item]:
                    board.requeue(touched)
                board.before.clear()  # what the event forces is no part of the allocator's turn
                allocator.settle("update" if event.cause == "decline" else event.cause, item)
            handovers = outcome.end_turn(board, self.terms.traits, allocator, step, arrived)
            if self.terms.traits.has_leaders:
                self._lead(change, allocator)
        except Exception as error:
            raise self._rolled_back(error, replay) from error
        return self._publish(change, handovers, arrived, allocator)

    def _lead(self, change: Change, allocator: BoardAllocator) -> None:
        if leaders := outcome.new_leaders(self.board, allocator):
            ids, agents = self.inventory.ids, self.board.agents
            change["leaders"] = {ids[item]: agents[agent] for item, agent in leaders.items()}

    def _rolled_back(self, error: Exception, replay: ReplayAdapter | None) -> Exception:
        self.inventory.rollback()
        self.forget()
        self._adopt(self.inventory)
        return error if replay else self._failure(error)

    def _failure(self, error: Exception) -> Exception:
        if isinstance(error, Rejected | MemoryError):
            return error
        return Rejected(Code.ALLOCATOR_FAILED, f"{self.terms.allocator} failed: {error!r}")

    def _publish(
        self,
        change: Change,
        handovers: list[Handover],
        arrived: int | None,
        allocator: BoardAllocator,
    ) -> list[bytes]:
        """Commit the board, complete the change, and return its records."""
        board, ids, explained = self.board, self.inventory.ids, False
        transfers: list[Transfer] = []
        for item, giver, taker in handovers:
            source, target = None, None if taker is None else board.agents[taker]
            if giver is not None:
                # Only the agent that this event is about can have left its seat.
                source = board.agents[giver] or change["agent"]
                self.moves += taker is not None
                explained = explained or taker is not None or change["cause"] == "improve"
                if board.books and giver not in (board.holders[item] or ()):
                    board.books.released(item, giver)
            elif taker is not None:
                board.count_turn(taker)
                explained = explained or self.terms.traits.explains_hand_outs
            transfers.append({"item": ids[item], "from": source, "to": target})
            if self.on_transfer and item != arrived:
                self.on_transfer(item, *(NOBODY if one is None else one for one in (giver, taker)))
        self.seq += 1
        if explained:
            change["why"] = allocator.why or "the item is pinned to the agent that it went to"
        self.unfair = self._unfair(allocator) if allocator.envy or allocator.replays else None
        if self.unfair:
            change["unfair"] = self.unfair
        if board.queue.changed and (waiting := board.queue.newcomers()):
            change["waiting"] = [ids[item] for item in waiting]
        if self.inventory.timers:
            change |= self.inventory.timers.publish()
        board.commit()
        change["changes"] = transfers
        return changes.encode(change)

    def _unfair(self, allocator: BoardAllocator) -> dict[str, str] | None:
        if isinstance(allocator, ReplayAdapter):
            return allocator.change.get("unfair")
        assert allocator.envy is not None
        agent, envied = (self.board.agents[seat] or "" for seat in allocator.envy[:2])
        return {"agent": agent, "envies": envied, "by": self.scale.text(allocator.envy.amount)}

    def _close(self) -> list[bytes]:
        self.closed, self.unfair = True, None
        self.forget()
        emptied = empty_inventory(self.terms)
        emptied.format = self.inventory.format
        self._adopt(emptied)
        self.seq += 1
        return changes.encode(
            {"v": 1, "pool": self.name, "seq": self.seq, "cause": "close", "changes": []}
        )


def empty_inventory(terms: Terms) -> Inventory:
    board = Board(terms.rules or PoolRules(), Scale(terms.precision).one)
    board.books = terms.kind.new_books(board)
    return Inventory(board, {})


def _first_inventory(terms: Terms) -> Inventory:
    inventory = empty_inventory(terms)
    own_rules, usual, founder = dict(terms.agent_rules), terms.newcomer, Member()
    for agent, weight in terms.weights:
        inventory.board.seat(agent, weight, own_rules.get(agent, usual))
        inventory.admit(agent, founder)
    inventory.board.reindex()
    if terms.timed:
        inventory.keep_time()
        inventory.board.commit()
    inventory.format = terms.format
    return inventory


def _in_one_record(records: list[bytes]) -> list[bytes]:
    """A change can be split only between its entries, so its other fields must fit one record."""
    if len(records[0]) > changes.RECORD_BYTES_MAX - 20_000:
        raise Rejected(
            Code.LIMIT_EXCEEDED, "the agents' ids are too long to publish together; name fewer"
        )
    return records
