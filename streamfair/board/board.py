"""Who holds what, and who may.

Agents have *seats*, numbered in order of joining, and items are numbered in order of arrival. A
leaver's seat stays vacant and a removed item leaves a gap, so neither event touches the rest;
`compaction` closes both later.

Every write is provisional until `commit`, and `rollback` takes back all since the last one. The
board does not police `give` and `take`: an allocator may pass through any state while it
searches, and the engine judges where it ends up.
"""

from array import array
from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from math import gcd, inf
from typing import TypeVar

from streamfair.board import rows
from streamfair.board.listeners import Availability, Books, Watcher
from streamfair.board.queue import Queue, Skills
from streamfair.board.rows import NO_DETAILS, Details, Row
from streamfair.events.rules import NO_RULES, AgentRules, ItemRules, Obstacle, PoolRules

Holders = tuple[int, ...]
Entry = TypeVar("Entry")

_VACANT = AgentRules(capacity=0, paused=True)
_FULL = Obstacle.FULL
_PASSING = frozenset(
    [
        *(_FULL, Obstacle.ZONE_AT_CAPACITY, Obstacle.NO_SPACE),
        *(Obstacle.OFF_DUTY, Obstacle.WRAPPING_UP, Obstacle.PERIOD_FULL, Obstacle.OVERDUE),
    ]
)
"""The obstacles that end with time, or when some other item goes, whatever its group."""
_NOTHING_HELD: dict[int, list[int]] = {}


class Board:
    # Without slots, Python looks up the attributes of an object that has over 30 in a dictionary.
    __slots__ = """
        rules _one _zones_capped watcher books availability agents seats raw_weights weights divisor
        agent_rules zone_sizes zone_count zone_loads held_sizes bundles free turns present_turn rows
        default_values holders item_rules details group_bundles queue features cells entries
        undo_log before undoing _committed alone __weakref__
    """.split()  # noqa: SIM905

    def __init__(self, rules: PoolRules, one: int) -> None:
        """`one` is the number 1 in the pool's units."""
        self.rules, self._one = rules, one
        self._zones_capped = rules.zone_capacity is not None
        self.watcher: Watcher | None = None
        self.books: Books | None = None
        self.availability: Availability | None = None
        """None in a pool without rules of time."""

        self.agents: list[str | None] = []
        """By seat. A vacant one has None, and counts as paused."""
        self.seats: dict[str, int] = {}
        self.raw_weights: list[int] = []
        """The weights as they were given, in billionths."""
        self.weights: list[int] = []
        """The same in lowest terms, so all are 1 in an unweighted pool."""
        self.divisor = 0
        """The greatest common divisor of the raw weights."""
        self.agent_rules: list[AgentRules] = []
        self.zone_sizes: dict[str, int] = {}
        """How many agents each named zone has, paused or not. Empty in a pool without zones."""
        self.zone_count = 0
        """The named zones, and one more for each agent that names none."""
        self.zone_loads: Counter[str] = Counter()
        """How many copies each named zone holds. Kept only if the pool has a `zone_capacity`."""
        self.held_sizes: dict[int, int] = {}
        """The total size of each agent's items. Kept only for agents that have a `size_max`."""
        self.bundles: list[array[int]] = []
        """Each agent's items, in order of arrival."""
        self.free: set[int] = set()
        """The agents that have room, and that neither a pause nor a rule of time holds back."""
        self.turns: list[float] = []
        """How many new copies each agent has been given for its weight, which breaks ties."""
        self.present_turn = 0.0
        """The `turns` of the latest taker. A joiner starts there, so it has nothing to catch up."""

        self.rows: list[Row] = []
        self.default_values: list[int] = []
        """What each item is worth to the agents that its row does not name."""
        self.holders: list[Holders | None] = []
        """None marks a gap, which keeps its row."""
        self.item_rules: dict[int, ItemRules] = {}
        self.details: dict[int, Details] = {}
        self.group_bundles: dict[str, dict[int, list[int]]] = {}
        """By group and then by seat, the items held, in order of arrival. None of it is empty."""
        self.queue = Queue()
        self.features: Counter[str] = Counter()
        """How many items are `restricted`, are `pinned`, and have `copies`."""
        self.cells = self.entries = 0
        """How many values the dense rows hold, and the sparse ones."""

        self.undo_log: list[tuple[int, int, Holders]] = []
        """Each `give` and `take` since the last commit: item, agent, and the holders before it."""
        self.before: dict[int, Holders] = {}
        """The holders that each item in the undo log had when the allocator's turn began."""
        self.undoing: list[Callable[[], object]] = []
        """What `rollback` must call, last first, to undo the writes that the undo log lacks."""
        self._committed = 0
        self.alone: list[Holders] = []
        """For each seat, one shared tuple of it alone, which most items have as their holders."""

    # Reading

    def items(self) -> Iterator[int]:
        return (item for item, holders in enumerate(self.holders) if holders is not None)

    def active(self) -> list[int]:
        return [agent for agent, rules in enumerate(self.agent_rules) if not rules.paused]

    def value(self, item: int, agent: int) -> int:
        row = self.rows[item]
        if type(row) is dict:
            return row.get(agent, self.default_values[item])
        return row[agent] if agent < len(row) else 0

    def values(self, items: Iterable[int], agent: int) -> list[int]:
        """`value` for each, without a call for each."""
        held, default = self.rows, self.default_values
        return [
            row.get(agent, default[item])
            if type(row) is dict
            else row[agent]
            if agent < len(row)
            else 0
            for item in items
            for row in [held[item]]
        ]

    def row(self, item: int) -> Sequence[int]:
        """A value for every seat. It must not be changed."""
        return rows.spread(self.rows[item], self.default_values[item], len(self.agents))

    def size(self, item: int) -> int:
        """For an allocator that takes an item's `value` as its size."""
        size = self.details.get(item, NO_DETAILS).size
        return self._one if size is None else size

    def rules_of(self, item: int) -> ItemRules:
        return self.item_rules.get(item, NO_RULES)

    def lacking(self, item: int) -> int:
        """How many copies have no holder."""
        holders = self.holders[item]
        return 0 if holders is None else self.item_rules.get(item, NO_RULES).copies - len(holders)

    def room(self, agent: int) -> float:
        """Infinite without a capacity, and negative for an agent that is over it."""
        capacity = self.agent_rules[agent].capacity
        return inf if capacity is None else capacity - len(self.bundles[agent])

    def group_room(self, group: str | None, agent: int) -> float:
        """Like `room`, for items of one group."""
        if group is None or (limit := self.agent_rules[agent].group_limit(group)) is None:
            return inf
        return limit - len(self.group_bundles.get(group, _NOTHING_HELD).get(agent, ()))

    def zone_limit(self, item: int) -> int:
        """The most copies of the item that one zone may get."""
        return self.rules.per_zone or -(-self.rules_of(item).copies // max(self.zone_count, 1))

    def zone_room(self, item: int, agent: int, giver: int | None = None) -> int:
        """How many more copies the agent's zone may get, if `giver` lets go of its own."""
        rules, zone = self.agent_rules, self.agent_rules[agent].zone
        room = self.zone_limit(item)
        for holder in self.holders[item] or ():
            if holder != giver and (
                holder == agent if zone is None else rules[holder].zone == zone
            ):
                room -= 1
        return room

    def zone_places(self, agent: int, giver: int | None = None) -> float:
        """Like `room`, for the agent's whole zone, if `giver` lets go of a copy."""
        rules, zone = self.agent_rules, self.agent_rules[agent].zone
        if (capacity := self.rules.capacity_of(zone)) is None:
            return inf
        if zone is None:
            return capacity - len(self.bundles[agent]) + (giver == agent)
        return capacity - self.zone_loads[zone] + (giver is not None and rules[giver].zone == zone)

    def size_limit(self, agent: int) -> int | None:
        """The agent's `size_max`, in the pool's units."""
        size_max = self.agent_rules[agent].size_max
        return None if size_max is None else size_max * self._one // 10**9

    def space(self, agent: int) -> float:
        """Like `room`, for the total size that `size_max` allows."""
        limit = self.size_limit(agent)
        return inf if limit is None else limit - self.held_sizes[agent]

    def reach(self, agent: int, other: int) -> int | None:
        """If the agent is full, how many items its capacity comes to at the other's weight."""
        capacity = self.agent_rules[agent].capacity
        if capacity is None or len(self.bundles[agent]) < capacity:
            return None
        return capacity * self.weights[other] // self.weights[agent]

    def obstacle(self, item: int, agent: int, giver: int | None = None) -> Obstacle | None:
        """The most lasting reason why an agent is not able to take a copy, or None if it is able.

        The copy of `giver` counts as let go, so this also tells whether a move is allowed. If the
        giver is the agent itself, it tells whether the agent could have been given what it holds.
        """
        own, rules, holds = self.agent_rules[agent], self.item_rules.get(item), giver == agent
        if not holds and agent in (self.holders[item] or ()):
            return Obstacle.HOLDS
        if rules is not None and (lasting := rules.obstacle(self.agents[agent], own.skills)):
            return lasting
        if own.paused:
            return Obstacle.PAUSED
        if rules is not None:
            if own.zone is not None and self.zone_room(item, agent, giver) <= 0:
                return Obstacle.ZONE_FULL
            if own.per_group is not None and self.group_room(rules.group, agent) + holds <= 0:
                return Obstacle.GROUP_FULL
            if rules.copies > 1 and not holds and self._is_overdue(item):
                return Obstacle.OVERDUE
        if own.size_max is not None and self.space(agent) < (0 if holds else self.size(item)):
            return Obstacle.NO_SPACE
        if self._zones_capped and self.zone_places(agent, giver) <= 0:
            return Obstacle.ZONE_AT_CAPACITY
        return None if agent in self.free else self._why_not_free(agent, holds)

    def may_hold(self, item: int, agent: int) -> bool:
        """Whether `only`, `except` and `needs` allow it."""
        rules = self.item_rules.get(item)
        skills = self.agent_rules[agent].skills
        return rules is None or rules.obstacle(self.agents[agent], skills) is None

    def may_take(self, item: int, agent: int, giver: int | None = None) -> bool:
        """Whether the agent would be able to take a copy if it had room."""
        return self.obstacle(item, agent, giver) in (None, _FULL)

    def is_able(self, item: int, agent: int, giver: int | None = None) -> bool:
        return agent in self.free and self.obstacle(item, agent, giver) is None

    def able(self, item: int, giver: int | None = None) -> list[int]:
        """The agents that are able to take a copy, by seat."""
        limited = self.held_sizes or self._zones_capped
        if item not in self.item_rules and not self.holders[item] and not limited:
            return sorted(self.free)
        obstacle, others = self.obstacle, sorted(self._candidates(item))
        return [one for one in others if one != giver and obstacle(item, one, giver) is None]

    def next_up(self, item: int) -> list[int]:
        """The able agents, less any that are passed over because they have missed the item."""
        able = self.able(item)
        return self.availability.next_up(item, able) if self.availability else able

    def has_taker(self, item: int) -> bool:
        """Whether any agent is able to take a copy."""
        return any(self.obstacle(item, agent) is None for agent in self._candidates(item))

    def may_move(self, item: int, holder: int) -> bool:
        """Whether an allocator may take this copy. `pinned: true` binds once its turn is over."""
        if self.agent_rules[holder].paused:
            return False
        pinned = self.item_rules.get(item, NO_RULES).pinned
        if pinned is True:
            return holder not in self.before.get(item, (holder,))
        return not pinned or self.agents[holder] not in pinned

    def waiting_for(self, agents: Iterable[int], chains: bool = False) -> Iterator[int]:
        """The waiting items in order of service, for as long as any agent has room.

        It leaves out what all these agents lack the skills for. An item that the caller leaves
        waiting holds back the rest of its kind, which would find no taker either. `chains` says
        whether the pool's allocator makes room by moves.
        """
        rules = self.agent_rules

        def skilled(needs: Skills) -> bool:
            return any(needs <= rules[agent].skills for agent in agents)

        for item in self.queue.in_turn(skilled):
            if not self.free:
                return
            mark = len(self.undo_log)
            yield item
            for touched, _, _ in self.undo_log[mark:]:
                self.requeue(touched)
            if len(self.undo_log) == mark and item in self.queue.places:
                self.block_if_hopeless(item, chains)

    def block_if_hopeless(self, item: int, chains: bool) -> None:
        """Block a waiting item's kind if it would find no taker even if every agent had room.

        With `chains`, an agent whose group is full might pass another item of that group on, so
        the same must hold for those items.
        """
        held = self.group_bundles.get(self.rules_of(item).group or "", _NOTHING_HELD)
        copies: list[tuple[int, int | None]] = [(item, None)]
        unseen: Iterable[int] = self.seats.values()
        for one, giver in copies:  # it grows as the search goes
            rest = []
            for agent in unseen:
                obstacle = self.obstacle(one, agent, giver)
                if obstacle is None or obstacle in _PASSING:
                    return
                if obstacle is not Obstacle.GROUP_FULL:
                    rest.append(agent)
                elif chains:
                    copies += ((other, agent) for other in held.get(agent, ()))
            if not (unseen := rest):
                break
        self.queue.block(item)

    # Holding

    def hold(self, item: int, agent: int) -> None:
        """`give` without telling the watcher, for the watcher's own use."""
        holders = self.holders[item]
        assert holders is not None
        self.undo_log.append((item, agent, holders))
        self.before.setdefault(item, holders)
        self.holders[item] = (*holders, agent) if holders else self.alone[agent]
        self._bundle(item, agent)

    def give(self, item: int, agent: int) -> None:
        self.hold(item, agent)
        if self.watcher:
            self.watcher.gave(item, agent)

    def take(self, item: int, agent: int) -> None:
        holders = self.holders[item] or ()
        at = holders.index(agent)
        self.undo_log.append((item, agent, holders))
        self.before.setdefault(item, holders)
        self.holders[item] = holders[:at] + holders[at + 1 :]
        self._unbundle(item, agent)
        if self.watcher:
            self.watcher.took(item, agent)

    def move(self, item: int, giver: int, taker: int) -> None:
        self.take(item, giver)
        self.give(item, taker)

    def hand_out(self, item: int, agent: int, forced: bool) -> None:
        """`give` a copy whose taker no allocator is choosing, and enter it in the books.

        Either the event has `forced` it, or a recorded choice is being repeated.
        """
        if self.books:
            self.books.handed_out(item, agent)
        self.give(item, agent)
        if self.availability:
            self.availability.handed_out(item, agent, forced)

    def undo(self, mark: int) -> None:
        """Take back every `give` and `take` since the undo log had the length `mark`."""
        while len(self.undo_log) > mark:
            item, agent, self.holders[item] = self.undo_log.pop()
            if agent in (self.holders[item] or ()):
                self._bundle(item, agent)
                if self.watcher:
                    self.watcher.gave(item, agent)
            else:
                self._unbundle(item, agent)
                if self.watcher:
                    self.watcher.took(item, agent)

    def requeue(self, item: int) -> None:
        """Put an item in the queue, or take it out, as its holders and rules now call for."""
        rules, holders = self.item_rules.get(item, NO_RULES), self.holders[item]
        if holders is None or len(holders) >= rules.copies:
            if item in self.queue.places:
                self.queue.leave(item)
            return
        # How many copies a zone may get depends on their number, which matters once some are out.
        placed = (frozenset(holders), rules.copies, self._is_overdue(item)) if holders else None
        size = self.size(item) if self.held_sizes else None
        kind = rules.needs, rules.group, (rules.only, rules.barred, placed, size)
        self.queue.enter(item, rules.priority, kind)

    # Only the engine calls the rest.

    def append(
        self, row: Row, default: int = 0, details: Details = NO_DETAILS, rules: ItemRules = NO_RULES
    ) -> int:
        """Add an item that nobody holds, and return its number."""
        item = len(self.holders)
        if details is not NO_DETAILS:
            self.details[item] = details
        if rules is not NO_RULES:
            self.item_rules[item] = rules
            self._count_features(rules, 1)
        if type(row) is dict:
            self.entries += len(row)
        else:
            self.cells += len(row)
        self.rows.append(row)
        self.default_values.append(default)
        self.holders.append(())
        return item

    def discard(self, item: int) -> None:
        """Remove an item that nobody holds."""
        rules = self.item_rules.pop(item, None)
        self.undoing.append(partial(self._undiscard, item, self.before.get(item, ()), rules))
        self.holders[item] = None
        if rules:
            self._count_features(rules, -1)
        if item in self.queue.places:
            self.queue.leave(item)

    def revalue(self, item: int, row: Row, default: int) -> None:
        """Give new values to an item that nobody holds. The old ones stay behind as a gap."""
        gap = self.append(row, default)
        self.rows[gap], self.default_values[gap], self.holders[gap] = (
            self.rows[item],
            self.default_values[item],
            None,
        )
        self._set(self.rows, item, row, old=self.rows[item])
        self._set(self.default_values, item, default, old=self.default_values[item])
        if self.watcher:
            self.watcher.revalued(item)

    def set_details(self, item: int, details: Details) -> None:
        self.undoing.append(partial(_keep, self.details, item, self.details.get(item)))
        _keep(self.details, item, None if details is NO_DETAILS else details)

    def set_item_rules(self, item: int, rules: ItemRules) -> None:
        """If its group or who may hold it changes, nobody must hold the item meanwhile."""
        old = self.item_rules.get(item)
        if old or rules is not NO_RULES:
            self.undoing.append(partial(_keep, self.item_rules, item, old))
            _keep(self.item_rules, item, None if rules == NO_RULES else rules)
            self._count_features(old or NO_RULES, -1)
            self._count_features(rules, 1)

    def seat(self, name: str, raw_weight: int, rules: AgentRules) -> int:
        """Add an agent. `joined` must follow, once for any number of them."""
        self.seats[name] = agent = len(self.agents)
        self.agents.append(name)
        self.raw_weights.append(raw_weight)
        self.weights.append(1)
        self.agent_rules.append(rules)
        self._count_zone(rules.zone, 1)
        self.bundles.append(array("q"))
        self._track_size(agent)
        self.turns.append(self.present_turn)
        self.alone.append((agent,))
        if self.books:
            self.books.seated()
        self.undoing.append(self._unseat)
        return agent

    def joined(self, agent: int, values: Mapping[int, int]) -> None:
        """Complete a `seat` with the agent's own values, by item."""
        for item, value in values.items():
            if value != self.default_values[item]:
                self.undoing.append(partial(self._unvalue, item, agent, self.rows[item]))
                self.rows[item] = row = rows.with_value(self.rows[item], agent, value)
                self.entries += isinstance(row, dict)
                self.cells += not isinstance(row, dict)
        self._agents_changed([agent], values_too=True)

    def vacate(self, agent: int) -> None:
        """The agent, which holds nothing, leaves."""
        del self.seats[self.agents[agent] or ""]
        self._count_zone(self.agent_rules[agent].zone, -1)
        self._set(self.agents, agent, None, old=self.agents[agent])
        self._set(self.raw_weights, agent, 0, old=self.raw_weights[agent])
        self._set(self.agent_rules, agent, _VACANT, old=self.agent_rules[agent])
        self._track_size(agent)
        self._agents_changed([agent], values_too=self.features["restricted"] > 0)

    def set_agent_rules(self, agent: int, rules: AgentRules) -> None:
        old = self.agent_rules[agent]
        self._set(self.agent_rules, agent, rules, old=old)
        self._count_zone(old.zone, -1)
        self._count_zone(rules.zone, 1)
        if self._zones_capped:
            self._load_zone(old.zone, -len(self.bundles[agent]))
            self._load_zone(rules.zone, len(self.bundles[agent]))
        self._track_size(agent)
        self.queue.unblock_all()
        if old.paused and not rules.paused:
            turn = self.turns[agent]
            self._set(self.turns, agent, max(turn, self.present_turn), old=turn)
        self.check_room(agent)
        if self.watcher:
            self.watcher.agents_changed([agent], values_too=rules.skills != old.skills)

    def set_weights(self, raw_weights: Mapping[int, int]) -> None:
        for agent, weight in raw_weights.items():
            self._set(self.raw_weights, agent, weight, old=self.raw_weights[agent])
        self._agents_changed(list(raw_weights), values_too=False)

    def check_room(self, agent: int) -> None:
        """Bring `free` up to date for one agent."""
        own = self.agent_rules[agent]
        full = own.capacity is not None and len(self.bundles[agent]) >= own.capacity
        if full or own.paused or (self.availability and self.availability.obstacle(agent)):
            self.free.discard(agent)
        else:
            self.free.add(agent)

    def count_turn(self, agent: int) -> None:
        self.present_turn = turn = self.turns[agent]
        self.turns[agent] = turn + 10**9 / self.raw_weights[agent]

    def commit(self) -> None:
        self.undo_log.clear()
        self.before.clear()
        self.undoing.clear()
        self._committed = len(self.holders)

    def rollback(self) -> None:
        """Take back all since the last commit. The watcher is dropped instead of being told."""
        self.watcher = None
        for item, _, holders in reversed(self.undo_log):
            self.holders[item] = holders
        while self.undoing:
            self.undoing.pop()()
        for item in range(self._committed, len(self.holders)):
            self.details.pop(item, None)
            self.item_rules.pop(item, None)
        for by_item in (self.rows, self.default_values, self.holders):
            del by_item[self._committed :]
        self.reindex()

    def reindex(self) -> None:
        """Work out all that follows from the agents, the items and their holders, and commit."""
        self.seats = {name: agent for agent, name in enumerate(self.agents) if name is not None}
        self.alone = [(agent,) for agent in range(len(self.agents))]
        self.bundles = bundles = [array("q") for _ in self.agents]
        self.queue, self.features, self.free = Queue(), Counter(), set()
        self.zone_loads, self.held_sizes = Counter(), {}
        for item, holders in enumerate(self.holders):
            if holders:
                for agent in holders:
                    bundles[agent].append(item)
                if len(holders) == 1:
                    self.holders[item] = self.alone[agent]
            elif holders is not None:
                self.requeue(item)
        self.group_bundles, self.zone_sizes, self.zone_count = {}, {}, 0
        for item, rules in self.item_rules.items():
            self._count_features(rules, 1)
            self.requeue(item)
            for agent in self.holders[item] or ():
                self._enter_group(rules, item, agent)
        for agent in self.seats.values():
            self._count_zone(self.agent_rules[agent].zone, 1)
            self._track_size(agent)
            if self._zones_capped:
                self._load_zone(self.agent_rules[agent].zone, len(bundles[agent]))
        self.queue.newcomers()
        self.entries = sum(len(row) for row in self.rows if isinstance(row, dict))
        self.cells = sum(map(len, self.rows)) - self.entries
        self.weights = [1] * len(self.agents)
        self._agents_changed(range(len(self.agents)), values_too=True)
        self.commit()

    def _candidates(self, item: int) -> set[int]:
        only = self.rules_of(item).only
        if only is not None and len(only) < len(self.free):
            return self.free.intersection(map(self.seats.get, only))
        return self.free

    def _bundle(self, item: int, agent: int) -> None:
        bundle = self.bundles[agent]
        if bundle and item < bundle[-1]:
            insort(bundle, item)
        else:
            bundle.append(item)
        if self.agent_rules[agent].capacity is not None:
            self.check_room(agent)
        if self.held_sizes or self._zones_capped:
            self._count_load(item, agent, 1)
        if item in self.item_rules:
            self._enter_group(self.item_rules[item], item, agent)

    def _unbundle(self, item: int, agent: int) -> None:
        bundle = self.bundles[agent]
        del bundle[bisect_left(bundle, item)]
        if self.agent_rules[agent].capacity is not None:
            self.check_room(agent)
        if self.held_sizes or self._zones_capped:
            self._count_load(item, agent, -1)
        if item in self.item_rules:
            self._leave_group(self.item_rules[item], item, agent)

    def _count_load(self, item: int, agent: int, sign: int) -> None:
        """Count a copy that the agent has gained or lost against `size_max` and `zone_capacity`."""
        own = self.agent_rules[agent]
        if own.size_max is not None:
            self.held_sizes[agent] += sign * self.size(item)
        if self._zones_capped:
            self._load_zone(own.zone, sign)

    def _load_zone(self, zone: str | None, copies: int) -> None:
        if zone is not None:
            self.zone_loads[zone] += copies
            if not self.zone_loads[zone]:
                del self.zone_loads[zone]

    def _track_size(self, agent: int) -> None:
        """Keep the agent in `held_sizes` for as long as it has a `size_max`."""
        if self.agent_rules[agent].size_max is None:
            self.held_sizes.pop(agent, None)
        elif agent not in self.held_sizes:
            self.held_sizes[agent] = sum(map(self.size, self.bundles[agent]))
            if len(self.held_sizes) == 1:  # an item's size now decides who may take it
                for item in list(self.queue.places):
                    self.requeue(item)

    def _enter_group(self, rules: ItemRules, item: int, agent: int) -> None:
        if (group := rules.group) is not None:
            insort(self.group_bundles.setdefault(group, {}).setdefault(agent, []), item)
            if group in self.queue.blocked:
                self.queue.unblock(group)

    def _leave_group(self, rules: ItemRules, item: int, agent: int) -> None:
        if (group := rules.group) is not None:
            by_seat = self.group_bundles[group]
            del by_seat[agent][bisect_left(by_seat[agent], item)]
            if not by_seat[agent]:
                del by_seat[agent]
            if not by_seat:
                del self.group_bundles[group]
            if group in self.queue.blocked:
                self.queue.unblock(group)

    def _count_zone(self, zone: str | None, members: int) -> None:
        if zone is None:
            self.zone_count += members
            return
        size = self.zone_sizes.pop(zone, 0)
        self.zone_count += (size + members > 0) - (size > 0)
        if size + members:
            self.zone_sizes[zone] = size + members

    def _is_overdue(self, item: int) -> bool:
        return self.availability is not None and self.availability.is_overdue(item)

    def _why_not_free(self, agent: int, holds: bool) -> Obstacle | None:
        if self.availability and (obstacle := self.availability.obstacle(agent, holds)):
            return obstacle
        return None if holds and self.room(agent) >= 0 else _FULL

    def _agents_changed(self, agents: Sequence[int], values_too: bool) -> None:
        divisor = gcd(*self.raw_weights) or 1
        for agent in agents if divisor == self.divisor else range(len(self.agents)):
            self.weights[agent] = self.raw_weights[agent] // divisor or 1
        self.divisor = divisor
        for agent in agents:
            self.check_room(agent)
        self.queue.unblock_all()
        if self.books:
            self.books.weights_changed()
        if self.watcher:
            self.watcher.agents_changed(agents, values_too=values_too)

    def _count_features(self, rules: ItemRules, sign: int) -> None:
        if rules.restricted:
            self.features["restricted"] += sign
        if rules.pinned:
            self.features["pinned"] += sign
        if rules.copies > 1:
            self.features["copies"] += sign

    def _set(self, entries: list[Entry], at: int, new: Entry, old: Entry) -> None:
        self.undoing.append(partial(entries.__setitem__, at, old))
        entries[at] = new

    def _undiscard(self, item: int, holders: Holders, rules: ItemRules | None) -> None:
        self.holders[item] = holders
        _keep(self.item_rules, item, rules)

    def _unseat(self) -> None:
        for by_seat in (self.agents, self.raw_weights, self.agent_rules, self.turns):
            by_seat.pop()

    def _unvalue(self, item: int, agent: int, row: Row) -> None:
        if isinstance(row, dict):
            row.pop(agent, None)
        else:
            del row[agent:]
        self.rows[item] = row


def _keep(entries: dict[int, Entry], item: int, entry: Entry | None) -> None:
    if entry is None:
        entries.pop(item, None)
    else:
        entries[item] = entry
