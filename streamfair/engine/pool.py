"""One set of agents and its items: each accepted event becomes one change with the next `seq`.

An event is checked (`items`, `roster`), written to the board with what the rules force, and given
to the allocator. If the result keeps the rules (`outcome`), it is committed and published. If
anything fails the board is rolled back, so a rejected event leaves no trace.
"""

import sys
from collections.abc import Callable
from typing import Any

from orjson import dumps

from streamfair.allocators import NOBODY
from streamfair.allocators.boards import BoardAllocator, Envy
from streamfair.allocators.registry import ALLOCATORS, Allocators
from streamfair.board import Details, Row
from streamfair.board.rows import NO_DETAILS
from streamfair.engine import fit, footprint, founding, items, outcome, roster
from streamfair.engine.inventory import Inventory
from streamfair.engine.offers import Pricer
from streamfair.engine.recorded import Recorded
from streamfair.engine.steps import Repeat, Step
from streamfair.engine.tabled import Tabled
from streamfair.engine.terms import Terms
from streamfair.engine.typed import (
    AgentUpdate,
    Arrival,
    Close,
    Improve,
    ItemUpdate,
    Join,
    Leave,
    Removal,
    Reweigh,
    Scored,
    Typed,
)
from streamfair.events import changes
from streamfair.events.changes import Change, Transfer
from streamfair.events.rejections import Code, Rejected
from streamfair.events.scale import Scale

Room = Callable[["Pool | None", int], None]
"""Asked before a pool, or None for a new one, grows by so many bytes at most. It may raise."""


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
        """As in the latest change."""
        self.hint: str | None = None
        """What the sender of the latest repeat ought to know, if anything."""
        self.revision = 0
        """Rises whenever values, who may hold what, or the numbers of items or agents change."""
        self.items_max = sys.maxsize
        self.room: Room | None = None
        self.on_transfer: Callable[[int, int, int], None] | None = None
        """Called with item, giver and taker, either of which may be `NOBODY`, for each copy of an
        earlier item that changes hands."""
        self.allocator: BoardAllocator | None = None
        """None until it is needed, and after anything that it cannot follow."""
        self._allocators, self._prepaid = allocators, 0
        self._placement = changes.placement_form(name)
        self._adopt(inventory or founding.first_inventory(terms))

    def opening(self) -> list[bytes]:
        """The change of `seq` 0."""
        return founding.first_change(self.name, self.terms)

    def apply(self, event: Typed, recorded: Recorded | None = None) -> list[bytes]:
        """Return the records of the event's change: none for a repeat."""
        if type(event) is Scored:
            name, numbers = event.item, self.inventory.numbers
            new = name not in numbers and name not in self.inventory.removed
            if new and len(numbers) < self.items_max and (row := self._pricer.usual_row(event)):
                if self.room:
                    self._prepaid = (self._prepaid or self._prepay(self.room, event)) - 1
                return self._place(name, row, 0, NO_DETAILS, recorded)
            return self._arrive(event.in_full(), recorded)
        if isinstance(event, Arrival):
            return self._arrive(event, recorded)
        if isinstance(event, Close):
            return self._close()
        step = self._check(event)
        return self._repeat(step) if isinstance(step, Repeat) else self._take(step, event, recorded)

    def follow(self, event: Typed, change: Callable[[], Change]) -> list[bytes]:
        """Like `apply`, but as a published change decided, whether or not that kept the rules.

        `change` is called only if the event is accepted and is not a `close`. Raises `Mismatch`.
        """
        self.forget()
        return self.apply(event, Recorded(self.inventory, change))

    def ready(self, saved: list[Any] | None = None) -> BoardAllocator:
        """The allocator, built now if need be, from a plug-in's `saved` state if there is one."""
        if self.allocator is None:
            try:
                kind = self._allocators.load(self.terms.allocator)
                ruled = self.terms.traits.rules
                board = self.board
                self.allocator = (
                    kind(board) if ruled else Tabled(board, self.terms, kind, saved or [])
                )
            except Exception as error:
                raise self._failure(error) from error
        return self.allocator

    def forget(self) -> None:
        self.allocator = self.board.watcher = None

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
    def footprint(self) -> int:
        """The memory to allow for it, in bytes. This looks at the whole pool."""
        return footprint.of_pool(self.terms, self.inventory, self.allocator)

    def _adopt(self, inventory: Inventory) -> None:
        self.inventory, self.board = inventory, inventory.board
        self.revision += 1
        self._pricer = Pricer(self.terms, self.scale, inventory)

    def _check(self, event: Typed) -> Step | Repeat:
        terms, inventory = self.terms, self.inventory
        match event:
            case Removal():
                return items.remove(terms, inventory, event)
            case ItemUpdate():
                return items.update(terms, inventory, self._pricer, event)
            case AgentUpdate():
                return roster.update(terms, inventory, event)
            case Join():
                return roster.join(terms, inventory, self._pricer, event)
            case Leave():
                return roster.leave(terms, inventory, event)
            case Reweigh():
                return roster.reweigh(terms, inventory, event)
        fit.check_moving(terms.allocator, terms.traits, "improve")
        return Step({"cause": "improve"}, lambda: None, format=2)

    def _repeat(self, repeat: Repeat) -> list[bytes]:
        self.hint = repeat.hint
        return []

    def _arrive(self, event: Arrival, recorded: Recorded | None) -> list[bytes]:
        inventory, name = self.inventory, event.item
        known = name in inventory.numbers or name in inventory.removed
        if known and (repeat := items.repeat(self.terms, inventory, self._pricer, event)):
            return self._repeat(repeat)
        worth = self._pricer.worth(event)
        if not inventory.members and not self.terms.may_be_deserted:
            raise Rejected(Code.LAST_AGENT, "every agent has left; one must join first")
        if len(inventory.numbers) >= self.items_max:
            raise Rejected(
                Code.LIMIT_EXCEEDED, f"the pool holds {self.items_max:,} items; raise --max-items"
            )
        if event.rules is None and event.wanted_by is None and event.cause == "item":
            if self.room:
                self.room(self, footprint.of_item(self.board, len(event.source), len(worth[0])))
            records = self._place(name, *worth, recorded)
        else:
            records = self._take(items.arrive(self.terms, inventory, event, worth), event, recorded)
        if type(worth[0]) is dict and inventory.format == 1:
            inventory.note_sparse_item()
        return records

    def _prepay(self, room: Room, event: Scored) -> int:
        """Usual items are alike, so a large pool asks for room for several. Return how many."""
        count = min(1 + len(self.inventory.ids) // 256, 32)
        room(self, count * footprint.of_item(self.board, len(event.source), len(event.values)))
        return count

    def _place(
        self, name: str, row: Row, default: int, details: Details, recorded: Recorded | None
    ) -> list[bytes]:
        """`_take` for an item without rules, which as a rule simply finds a taker."""
        inventory, board = self.inventory, self.board
        allocator = recorded or self.allocator or self.ready()
        inventory.numbers[name] = item = board.append(row, default)
        inventory.ids.append(name)
        try:
            if details is not NO_DETAILS:
                board.set_details(item, details)
            taker = allocator.place(item)
            if taker is None:
                allocator.arrive(item, False)
                self._judge(item, recorded, arrived=True)
            elif taker not in board.free:
                raise outcome.BrokenRule(outcome.NOT_FREE)
        except Exception as error:
            raise self._rolled_back(error, name, recorded) from error
        if taker is None:
            return self._publish({"cause": "item", "item": name}, item, allocator)
        board.place(item, taker)
        self.seq, self.unfair = self.seq + 1, None
        quoted, to = dumps(name), dumps(board.agents[taker])
        about = b'%b,"why":%b' % (quoted, dumps(allocator.why)) if board.accounts else quoted
        return [self._placement % (self.seq, about, quoted, to)]

    def _take(self, step: Step, event: Typed, recorded: Recorded | None) -> list[bytes]:
        inventory, board = self.inventory, self.board
        if step.growth and self.room:
            self.room(self, step.growth)
        if isinstance(event, Reweigh):
            founding.fitting(changes.encode(self.name, self.seq + 1, step.about, []))
        allocator = recorded or self.ready()
        arriving = event.item if isinstance(event, Arrival) else None
        if arriving:
            inventory.numbers[arriving] = len(inventory.ids)
            inventory.ids.append(arriving)
        try:
            step.write()
            if not arriving:
                for item in board.before if step.item is None else [step.item]:
                    board.requeue(item)
            board.before.clear()
            self._give_turn(allocator, event, step.item)
            self._judge(step.item, recorded, arrived=bool(arriving))
        except Exception as error:
            raise self._rolled_back(error, arriving, recorded) from error
        records = self._publish(step.about, step.item if arriving else None, allocator)
        inventory.format = max(inventory.format, step.format)
        step.remember()
        tidied = not arriving and inventory.tidy()
        if tidied:
            self.forget()
        if tidied or isinstance(event, Join | Leave):
            self._adopt(inventory)
        reskilled = isinstance(event, AgentUpdate) and "skills" in event.rules
        self.revision += reskilled or isinstance(event, ItemUpdate)
        return records

    def _give_turn(self, allocator: BoardAllocator, event: Typed, item: int | None) -> None:
        if isinstance(event, Improve):
            allocator.improve(event.moves, event.envy_only, self.seq)
        elif isinstance(event, Arrival):
            assert item is not None
            allocator.arrive(item, bool(event.held_by))
        else:
            allocator.settle(event.cause, item)

    def _judge(self, item: int | None, recorded: Recorded | None, arrived: bool) -> None:
        board = self.board
        for touched in board.before if item is None else [item, *board.before]:
            board.requeue(touched)
        if not recorded:
            outcome.enforce(board, served=not arrived)
            if arrived and item is not None:
                outcome.check_waiting(board, item)

    def _rolled_back(
        self, error: Exception, arriving: str | None, recorded: Recorded | None
    ) -> Exception:
        if arriving:
            del self.inventory.numbers[self.inventory.ids.pop()]
        self.board.rollback()
        self.forget()
        self._adopt(self.inventory)
        return error if recorded else self._failure(error)

    def _failure(self, error: Exception) -> Exception:
        if isinstance(error, Rejected | MemoryError):
            return error
        return Rejected(Code.ALLOCATOR_FAILED, f"{self.terms.allocator} failed: {error!r}")

    def _publish(
        self, about: dict[str, Any], arrived: int | None, allocator: BoardAllocator
    ) -> list[bytes]:
        board, ids = self.board, self.inventory.ids
        handovers = outcome.net(board)
        if arrived is not None and len(handovers) > 1:
            handovers.sort(key=lambda handover: handover[0] != arrived)
        transfers: list[Transfer] = []
        explained = False
        for item, giver, taker in handovers:
            # Only the agent that this event is about can have left its seat.
            source = None if giver is None else board.agents[giver] or about["agent"]
            target = None if taker is None else board.agents[taker]
            transfers.append({"item": ids[item], "from": source, "to": target})
            explained |= taker is not None and (giver is not None or board.accounts is not None)
            self._count(item, giver, taker, item != arrived)
        waiting = [ids[item] for item in board.queue.newcomers()]
        board.commit()
        self.seq += 1
        if explained:
            about["why"] = allocator.why or "the item is pinned to the agent that it went to"
        self.unfair = self._unfair(allocator)
        if self.unfair:
            about["unfair"] = self.unfair
        return changes.encode(self.name, self.seq, about, transfers, waiting)

    def _count(self, item: int, giver: int | None, taker: int | None, earlier: bool) -> None:
        board = self.board
        if giver is None:
            assert taker is not None
            board.count_turn(taker)
        else:
            self.moves += taker is not None
            if board.accounts:
                board.accounts.release(item, giver)
        if earlier and self.on_transfer:
            self.on_transfer(
                item, NOBODY if giver is None else giver, NOBODY if taker is None else taker
            )

    def _unfair(self, allocator: BoardAllocator) -> dict[str, str] | None:
        if isinstance(allocator, Recorded):
            return allocator.change.get("unfair")
        envy: Envy | None = allocator.envy
        if envy is None:
            return None
        agent, envied = (self.board.agents[seat] or "" for seat in envy[:2])
        return {"agent": agent, "envies": envied, "by": self.scale.text(envy.amount)}

    def _close(self) -> list[bytes]:
        self.closed, self.unfair, self.hint = True, None, None
        self.forget()
        emptied = founding.empty_inventory(self.terms)
        emptied.format = self.inventory.format
        self._adopt(emptied)
        self.seq += 1
        return changes.encode(self.name, self.seq, {"cause": "close"}, [])
