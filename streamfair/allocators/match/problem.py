"""An assignment as a flow, in which each unit is a copy and the hard rules are capacities.

    item -> (item, zone) -> (agent, group) -> agent -> its zone, if that has a capacity -> sink
    item -> the queue of its priority -> sink

The arc in the middle is a pair. Copies that must stay are not in the flow, and use up capacity.
An agent, zone or group that is over its limit gets no new copy, which the engine would refuse, and
keeps its present ones by way of an *excess* arc.

Any agent may hold an item at its default value, and a large pool has too many such pairs to list.
Their copies pass through a *hub* instead, which says how many each item sends and each agent gets.
That forgets rules, such as that an agent holds an item only once, so a flow can only gain by it. If
`assignment` then finds pairs for all these copies, they are therefore a best assignment. It nearly
always does, and otherwise `best_assignment` lists the pairs in question and solves again.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from heapq import heapify, heappop, heappush
from math import lcm
from zlib import crc32

import numpy as np

from streamfair.allocators import chains
from streamfair.allocators.match.flow import Flows, Network, Numbers, numbers, scrambled, times
from streamfair.allocators.match.footprint import UNNAMED_PAIRS_MAX
from streamfair.allocators.match.pairs import Pairs, among, union
from streamfair.board import Board

Assignment = dict[int, list[int]]
"""All the holders of some items."""

SMALL_POOL_PAIRS = 40_000
"""If no more pairs than this have a default value, all are listed from the start."""
_HUB_ZONES_MAX = 8
_ATTEMPTS_MAX = 6
_WAITS, _HUB = -1, -2
"""In place of an agent, for an arc that leads to the queue or to a hub."""


@dataclass(frozen=True)
class Scope:
    """What a flow may change."""

    pairs: Pairs
    home: Mapping[int, Sequence[int]]
    """The holders from which moves are counted."""
    may_move: Callable[[int, int], bool]
    may_displace: bool
    floors: Mapping[int, int] = field(default_factory=dict)
    """Scores that items have reached, and must keep."""
    counts_moves: bool = True
    """If not, a pair is not listed just because it is held, and so has no say in ties."""


@dataclass
class _Listed:
    """Items and agents whose pairs are all listed, so that they use no hub."""

    items: set[int] = field(default_factory=set)
    agents: set[int] = field(default_factory=set)


def best_assignment(scope: Scope, choose: Callable[["Problem"], Numbers]) -> Assignment:
    """The assignment of the flow that `choose` picks. A very large pool's may lack some copies."""
    listed, assignment = _Listed(), Assignment()
    for _ in range(_ATTEMPTS_MAX):
        problem = Problem(scope, listed)
        assignment, unpaired = problem.assignment(choose(problem))
        if not unpaired.items:
            break
        items, agents = len(problem.items), len(problem.agents)
        if problem.unnamed <= UNNAMED_PAIRS_MAX:
            listed.items.update(problem.items)
        elif len(unpaired.items) * agents < len(unpaired.agents) * items:
            listed.items |= unpaired.items
        else:
            listed.agents |= unpaired.agents
        if len(listed.items) * agents + len(listed.agents) * items > UNNAMED_PAIRS_MAX:
            break
        del problem
    return assignment


class Problem:
    """The network, and what each aim costs on each of its arcs."""

    def __init__(self, scope: Scope, listed: _Listed | None = None) -> None:
        self._scope, self._pairs = scope, scope.pairs
        self._board = scope.pairs.board
        self._network = Network()
        self._excess_arcs: list[Numbers] = []
        self._hub_lots: dict[int, int] = {}
        self._find_open_copies()
        self._add_agents()
        self._add_options(listed or _Listed())
        self.flows = self._network.flows()
        del self._network

    # The aims, as costs by arc.

    def waiting(self) -> Numbers:
        """A waiting copy costs the more, the higher its priority is."""
        return self._costs(self._queue_arcs, np.arange(len(self._queue_arcs)) + 1)

    def excess(self, of_capacity: bool) -> Numbers:
        """Copies beyond `per_zone` or `per_group`, and if asked beyond either capacity."""
        costs = self._costs(np.concatenate([self._overload_arcs, *self._excess_arcs]), 1)
        costs[self._overload_arcs] = of_capacity
        return costs

    def shortfall(self) -> Numbers:
        """Each copy that counts towards a minimum is a gain."""
        return self._costs(self._load_arcs[0], -1)

    def loss(self) -> Numbers:
        """How far each option's value is below its item's best, which is never negative."""
        best = np.zeros(len(self._board.holders), self.values.dtype)
        np.maximum.at(best, self.option_items, self.values)
        return self._costs(self._option_arcs, best[self.option_items] - self.values)

    def favouring(self) -> Numbers:
        """Each option's value, times a weight that is drawn for its item."""
        weights = scrambled(self.option_items) >> 16
        return self._costs(self._option_arcs, times(self.values, weights))

    def moves(self) -> Numbers:
        """A copy that is not with a holder from `Scope.home`. The count is off by `moves_base`."""
        return self._costs(self._option_arcs, (~self._at_home).astype(np.int64))

    def moves_base(self) -> int:
        """How many moves there are, less what `moves` costs."""
        home, kept = self._scope.home, self._kept
        gone = sum(agent not in kept[item] for item in kept for agent in home.get(item, ()))
        return gone - sum(self._copies.values())

    def single_gains(self) -> Numbers:
        """What each item would gain by its best move, if no agent were full. The largest first."""
        loss, others = self.loss()[self._option_arcs], np.flatnonzero(~self._held & self.is_open)
        given_up = np.zeros(len(self._board.holders), loss.dtype)
        np.maximum.at(given_up, self.option_items[self._held], loss[self._held])
        least = given_up.copy()
        np.minimum.at(least, self.option_items[others], loss[others])
        return np.sort((given_up - least)[given_up > least])[::-1]

    def moved(self, flow: Numbers) -> set[int]:
        """The items to which this flow gives other holders than they have, or had at home."""
        differs = (flow[self._option_arcs] > 0) != (self._held & self._at_home)
        return set(self.option_items[differs].tolist())

    def evenest(self, flows: Flows) -> Flows:
        """Those with the least sum of squared loads, each divided by its agent's weight."""
        weights = [self._board.weights[agent] for agent in self.agents]
        scale = 1
        for weight in set(weights):
            scale = min(lcm(scale, weight), 1 << 96)
        scale = scale if scale < 1 << 96 else max(weights) << 32
        rates = np.tile(numbers([scale // weight for weight in weights]), 3)
        return flows.evenest(self._load_arcs.ravel(), self._load_starts.ravel(), rates)

    def chosen(self, flows: Flows) -> Numbers:
        """One of the flows. Only the options and the hubs' exits have a say in which."""
        # The two further lots are for `_HUB` and `_WAITS`, which count from the end.
        lots, keys = np.append(self._pairs.agent_lots, [0, 1]), 0 * flows.tails
        item_lots = self._pairs.item_lots[self.option_items]
        keys[self._option_arcs] = (item_lots << 32) + lots[self.option_agents]
        for hub, (agents, arcs) in self._hub_exits.items():
            keys[arcs] = lots[agents] - (self._hub_lots[hub] << 31)
        if self._hub_lots:
            entries = np.flatnonzero(self.option_agents == _HUB)
            hubs = self._option_hubs[entries].tolist()
            keys[self._option_arcs[entries]] += [self._hub_lots[hub] for hub in hubs]
        return flows.chosen(keys)

    def present(self) -> Numbers:
        """The flow of the assignment that the board has."""
        low, high = self.flows.low.copy(), self.flows.high.copy()
        unheld = (self.option_agents != _WAITS) & ~self._held
        high[self._option_arcs[unheld]] = 0
        low[self._option_arcs[self._held]] = 1
        flows = replace(self.flows, low=low, high=high)
        return self.chosen(flows.cheapest(self.excess(True) + self.shortfall()))

    def prices(self, flow: Numbers) -> list[int]:
        """By seat, about what the total of this best flow would lose if the agent had less room."""
        low, high = self.flows.low.copy(), self.flows.high.copy()
        decided = [self._queue_arcs, self._load_arcs[0], self._overload_arcs, *self._excess_arcs]
        for arcs in decided:
            low[arcs] = high[arcs] = flow[arcs]
        potentials = replace(self.flows, low=low, high=high).potentials(flow, self.loss())
        prices = np.zeros(self._pairs.seats, potentials.dtype)
        prices[self.agents] = potentials[self._sink] - potentials[self._agent_nodes[self.agents]]
        return list(prices.tolist())

    def scores(self, flow: Numbers) -> dict[int, int]:
        """Of every item that the scope has."""
        value, kept = self._board.value, self._kept
        scores = {item: sum(value(item, agent) for agent in kept[item]) for item in kept}
        used = np.flatnonzero(counts := flow[self._option_arcs])
        columns = (one[used].tolist() for one in (self.option_items, self.values, counts))
        for item, worth, count in zip(*columns, strict=True):
            scores[item] += worth * count
        return scores

    def assignment(self, flow: Numbers) -> tuple[Assignment, _Listed]:
        """Also the items and agents of any copies that passed a hub and found no pair."""
        holders = {item: list(kept) for item, kept in self._kept.items()}
        used = np.flatnonzero(flow[self._option_arcs])
        sent: dict[int, Counter[int]] = {}
        columns = self.option_items, self.option_agents, self._option_hubs, flow[self._option_arcs]
        for item, agent, hub, count in zip(*(one[used].tolist() for one in columns), strict=True):
            if agent >= 0:
                holders[item].append(agent)
            elif agent == _HUB:
                sent.setdefault(hub, Counter())[item] = count
        unpaired = _Listed()
        if sent:
            pairing = _Pairing(self._pairs, holders)
            for hub in sorted(sent, key=self._hub_lots.__getitem__):
                agents, arcs = self._hub_exits[hub]
                takers = Counter(dict(zip(agents.tolist(), flow[arcs].tolist(), strict=True)))
                pairing.pair(sent[hub], +takers, unpaired)
        return holders, unpaired

    def _costs(self, arcs: Numbers, costs: Numbers | int) -> Numbers:
        by_arc = np.zeros(len(self.flows.tails), np.asarray(costs).dtype)
        by_arc[arcs] = costs
        return by_arc

    # Building the network.

    def _find_open_copies(self) -> None:
        board, scope = self._board, self._scope
        self._kept: Assignment = {}
        """For each item in the flow, the holders that stay."""
        self._movable: Assignment = {}
        self._copies: dict[int, int] = {}
        self._levels: dict[int, list[int]] = {}
        """For an item with a floor: the least value that each copy may have, in rising order."""
        for item in self._pairs.items:
            holders, lacking = board.holders[item] or (), board.lacking(item)
            movable = [agent for agent in holders if scope.may_move(item, agent)]
            if item in scope.floors and (movable or lacking):
                movable, lacking = self._keep_floor(item, movable, lacking)
            self._kept[item] = [agent for agent in holders if agent not in movable]
            if movable or lacking:
                self._movable[item], self._copies[item] = movable, len(movable) + lacking
        self.items = list(self._copies)

    def _keep_floor(self, item: int, movable: list[int], lacking: int) -> tuple[list[int], int]:
        """Set the item's levels, and return the copies that are still open.

        A limit on a sum is no rule of a flow. So each copy gets a level of its own, no higher than
        its present value, and the levels add up to the floor. A network cannot count copies by
        level and by zone at once, so an item with zones may change only its poorest copies.
        """
        board = self._board
        value = {agent: board.value(item, agent) for agent in board.holders[item] or ()}
        spare = sum(value.values()) - self._scope.floors[item]
        values = sorted([value[agent] for agent in movable] + [0] * lacking)
        if self._has_zones(item) and values[0] * len(values) < sum(values) - spare:
            movable = [agent for agent in movable if value[agent] == values[0]]
            lacking = 0 if values[0] else lacking
            values = values[: len(movable) + lacking]
        levels, needed = list[int](), sum(values) - spare
        for left, present in zip(range(len(values), 0, -1), values, strict=True):
            if (level := -(-needed // left)) <= present:
                levels += [level] * left
                break
            levels.append(present)
            needed -= present
        self._levels[item] = levels
        return movable, lacking

    def _has_zones(self, item: int) -> bool:
        return bool(self._board.zone_sizes) and self._board.rules_of(item).copies > 1

    def _add_agents(self) -> None:
        """Each has three arcs for its load: up to its minimum, up to its capacity, and excess."""
        board, network, copies = self._board, self._network, sum(self._copies.values())
        movable = Counter(agent for agents in self._movable.values() for agent in agents)
        self.agents = sorted(board.free.union(movable))
        sizes = []
        for agent in self.agents:
            kept, room = len(board.bundles[agent]) - movable[agent], board.room(agent)
            within = int(min(max(room + movable[agent], 0), copies))
            due = min(max(board.agent_rules[agent].minimum - kept, 0), within)
            sizes.append((kept, due, within - due, max(movable[agent] - within, 0)))
        table = np.array(sizes, np.int64).reshape(-1, 4).T
        (self._sink,) = network.add_nodes([-copies])
        nodes = network.add_nodes(0 * table[0])
        self._agent_nodes = np.full(self._pairs.seats, -1)
        self._agent_nodes[self.agents] = nodes
        heads, zone_excess_arcs = self._add_zones(movable, copies)
        self._load_arcs = np.array([network.add_arcs(nodes, heads, row) for row in table[1:]])
        self._overload_arcs = np.concatenate([self._load_arcs[2], zone_excess_arcs])
        self._load_starts = np.cumsum(table[:3], axis=0)
        self._takes_more = np.zeros(self._pairs.seats, bool)
        self._takes_more[[agent for agent in self.agents if chains.room_of(board, agent) >= 0]] = (
            True
        )

    def _add_zones(self, movable: Counter[int], copies: int) -> tuple[Numbers, Numbers]:
        """Add a node for each zone with a capacity. Return the node that each agent's load goes
        to, and the zones' excess arcs."""
        board, mates = self._board, chains.zone_mates(self._board)
        zones = {zone[0]: zone for zone in mates.values()}
        held = np.array([sum(movable[one] for one in zone) for zone in zones.values()], np.int64)
        places = np.array([min(board.zone_places(first), copies) for first in zones], np.int64)
        nodes = self._network.add_nodes(0 * held)
        arcs = _add_limits(self._network, nodes, 0 * nodes + self._sink, places + held, held)
        node_of = dict(zip(zones, nodes.tolist(), strict=True))
        heads = [node_of[mates[one][0]] if one in mates else self._sink for one in self.agents]
        return np.array(heads, np.int64), arcs

    def _add_options(self, listed: _Listed) -> None:
        """An *option* is an arc by which a copy leaves its item: to an agent, a hub or a queue."""
        board, pairs, network = self._board, self._pairs, self._network
        is_open = np.zeros(len(board.holders), bool)
        is_open[self.items] = True
        items, agents = np.divmod(pairs.named, pairs.seats)
        named = np.count_nonzero(is_open[items] & (self._agent_nodes[agents] >= 0))
        self.unnamed = len(self.items) * len(self.agents) - int(named)
        small = self.unnamed <= SMALL_POOL_PAIRS
        unlimited = [item for item in self.items if board.rules_of(item).only is None]
        whole = {item for item in unlimited if small or item in listed.items}
        by_hub = [item for item in unlimited if item not in whole]
        held, home = (
            union(pairs.keys((item, holders.get(item, ())) for item in self.items))
            for holders in (self._movable, self._scope.home)
        )
        keys = union(
            pairs.named,
            *((held, home) if self._scope.counts_moves or _is_over_a_limit(board) else ()),
            pairs.listed(self.items, "only"),
            pairs.product(whole, self.agents),
            pairs.product(by_hub, listed.agents),
        )
        items, agents = np.divmod(keys, pairs.seats)
        keys = keys[is_open[items] & (self._takes_more[agents] | among(keys, held))]
        keys = keys[pairs.allowed(keys, self.items)]
        keys = keys[~among(keys, union(pairs.keys(self._kept.items())))]

        items, agents = np.divmod(keys, pairs.seats)
        zones = self._zone_numbers()
        self._group_nodes = _GroupNodes(board, self._movable, self._agent_nodes)
        paired = {
            "item": items,
            "agent": agents,
            "value": pairs.values(keys),
            "zone": zones[agents],
            "held": among(keys, held),
            "home": among(keys, home),
        }
        exits, hubbed = self._hubs(by_hub, zones, listed)
        heads = self._group_nodes.add(
            network,
            np.concatenate([items, *(np.full(len(takers), one) for one, takers, _, _ in exits)]),
            np.concatenate([agents, *(takers for _, takers, _, _ in exits)]),
            self._excess_arcs,
        )
        paired["head"] = heads[: len(keys)]
        paired["size"] = (paired["held"] | ~self._group_nodes.is_over(paired["head"])).astype(int)
        self._hub_exits: dict[int, tuple[Numbers, Numbers]] = {}
        start = len(keys)
        for _, takers, hub, size in exits:
            ends, start = heads[start : start + len(takers)], start + len(takers)
            sizes = np.where(self._group_nodes.is_over(ends), 0, size)
            self._hub_exits[hub] = takers, network.add_arcs(hub, ends, sizes)
        parts = [paired, *hubbed, self._queues()]
        options = {
            column: np.concatenate(
                [np.broadcast_to(one[column], len(one["item"])) for one in parts]
            )
            for column in paired
        }
        del parts, paired

        self.option_items, self.option_agents = options["item"], options["agent"]
        self.values, self._option_hubs = options["value"], options["head"]
        self._held, self._at_home, sizes = options["held"], options["home"], options["size"]
        item_nodes = np.zeros(len(board.holders), np.int64)
        item_nodes[self.items] = network.add_nodes(list(self._copies.values()))
        tails = item_nodes[self.option_items]
        self._limit_levels(item_nodes, tails, sizes)
        self._limit_zones(zones, options["zone"], tails, sizes)
        self._option_arcs = network.add_arcs(tails, options["head"], sizes)
        self.is_open = sizes > 0

    def _zone_numbers(self) -> Numbers:
        """By seat, or -1 for an agent that is alone in its zone, which no limit can hinder."""
        sizes = self._board.zone_sizes
        shared = {zone: at for at, zone in enumerate(sorted(z for z in sizes if sizes[z] > 1))}
        zones = [shared.get(rules.zone or "", -1) for rules in self._board.agent_rules]
        return np.array(zones or [-1], np.int64)

    def _hubs(
        self, items: list[int], zones: Numbers, listed: _Listed
    ) -> tuple[list[tuple[int, Numbers, int, int]], list[dict[str, Numbers]]]:
        """Add the hubs. Return for each a typical item, its agents, its node and how many items it
        serves; and the options that lead to them.

        Each zone, and each kind of item, gets a hub of its own unless there are too many.
        """
        board, pairs = self._board, self._pairs
        agents = np.flatnonzero(self._takes_more)
        agents = agents[~np.isin(agents, list(listed.agents))]
        agent_zones = zones[agents] if zones.max() < _HUB_ZONES_MAX else np.full(len(agents), -1)
        kinds: dict[tuple[frozenset[str], str | None], list[int]] = {}
        for item in items:
            rules = board.rules_of(item)
            kinds.setdefault((rules.needs, rules.group), []).append(item)
        mixed = len(kinds) * len(agents) > UNNAMED_PAIRS_MAX // 2
        if mixed:
            kinds = {(frozenset(), None): items}
        exits, options = [], []
        for (needs, group), members in kinds.items():
            senders, copies = np.array(members), np.array([self._copies[one] for one in members])
            for zone in np.unique(agent_zones).tolist():
                takers = agents[(agent_zones == zone) & pairs.skilled(needs)[agents]]
                (hub,) = self._network.add_nodes([0]).tolist()
                self._hub_lots[hub] = crc32(repr((sorted(needs), group, zone)).encode())
                exits.append((-1 if mixed else members[0], takers, hub, len(members)))
                sizes = np.minimum(copies, len(takers))
                options.append(_options(senders, _HUB, pairs.defaults(senders), zone, hub, sizes))
        return exits, options

    def _queues(self) -> dict[str, Numbers]:
        """Add a queue for each priority, which may not grow, and return the options to wait."""
        board, network = self._board, self._network
        lacking = {item: self._copies[item] - len(self._movable[item]) for item in self.items}
        lengths: Counter[int] = Counter()
        for item, count in lacking.items():
            lengths[board.rules_of(item).priority] += count
        priorities = sorted(+lengths)
        nodes = network.add_nodes([0] * len(priorities))
        self._queue_arcs = network.add_arcs(nodes, self._sink, [lengths[p] for p in priorities])
        queues = dict(zip(priorities, nodes.tolist(), strict=True))
        items = [item for item in self.items if board.rules_of(item).priority in queues]
        most = self._copies if self._scope.may_displace else lacking
        heads, sizes = [queues[board.rules_of(i).priority] for i in items], [most[i] for i in items]
        return _options(np.array(items, np.int64), _WAITS, 0, -1, heads, sizes)

    def _limit_levels(self, item_nodes: Numbers, tails: Numbers, sizes: Numbers) -> None:
        """Close the options below an item's lowest level, and lead the rest through a chain of
        nodes that lets only as many copies stay below each level as `_levels` allows."""
        if not self._levels:
            return
        order = np.argsort(self.option_items, kind="stable")
        bounds = np.searchsorted(self.option_items[order], np.arange(len(item_nodes) + 1)).tolist()
        for item, levels in self._levels.items():
            own, node = order[bounds[item] : bounds[item + 1]], item_nodes[item]
            values = self.values[own]
            sizes[own[values < levels[0]]] = 0
            for below in range(len(levels) - 1, 0, -1):
                if levels[below - 1] < levels[below]:
                    (lower,) = self._network.add_nodes([0])
                    self._network.add_arcs(node, lower, below)
                    tails[own[values < levels[below]]] = node = lower

    def _limit_zones(
        self, by_seat: Numbers, zones: Numbers, tails: Numbers, sizes: Numbers
    ) -> None:
        """Lead an item's options in one zone through a node that has the zone's limit."""
        board, count = self._board, int(by_seat.max()) + 1
        items = [item for item in self.items if self._has_zones(item)]
        limits = np.zeros(len(board.holders), np.int64)
        limits[items] = [board.zone_limit(item) for item in items]
        zoned = np.flatnonzero((zones >= 0) & (limits[self.option_items] > 0))
        if not len(zoned):
            return
        keys, firsts, places = np.unique(
            self.option_items[zoned] * count + zones[zoned], return_index=True, return_inverse=True
        )
        seat_zones = by_seat.tolist()

        def copies_in_zone(holders: Assignment) -> Numbers:
            held = ((item, seat_zones[agent]) for item in items for agent in holders[item])
            return _counts(keys, (item * count + zone for item, zone in held if zone >= 0))

        rooms, movable = (
            limits[keys // count] - copies_in_zone(self._kept),
            copies_in_zone(self._movable),
        )
        nodes, sources = self._network.add_nodes(0 * keys), tails[zoned[firsts]]
        self._excess_arcs.append(_add_limits(self._network, sources, nodes, rooms, movable))
        tails[zoned] = nodes[places]
        sizes[zoned[(movable > rooms)[places] & ~self._held[zoned]]] = 0


class _GroupNodes:
    """The nodes through which an agent gets the items of a group in which it has a limit."""

    def __init__(self, board: Board, movable: Assignment, agent_nodes: Numbers) -> None:
        self._board, self._movable, self._agent_nodes = board, movable, agent_nodes
        self._over = np.zeros(0, np.int64)

    def add(
        self, network: Network, items: Numbers, agents: Numbers, excess_arcs: list[Numbers]
    ) -> Numbers:
        """Return the node at which each of these pairs reaches its agent. Item -1 has no group."""
        board, heads, seats = self._board, self._agent_nodes[agents], len(self._agent_nodes)
        named = {item: group for item in self._movable if (group := board.rules_of(item).group)}
        if not named:
            return heads
        names = sorted(set(named.values()))
        number = {name: at for at, name in enumerate(names)}
        groups = np.full(len(board.holders) + 1, -1)
        groups[list(named)] = [number[name] for name in named.values()]
        limited = np.array([rules.per_group is not None for rules in board.agent_rules], bool)
        grouped = np.flatnonzero((groups[items] >= 0) & limited[agents])
        keys, places = np.unique(
            groups[items[grouped]] * seats + agents[grouped], return_inverse=True
        )
        held = (number[named[one]] * seats + a for one in named for a in self._movable[one])
        movable = _counts(keys, held)
        rooms = [board.group_room(names[key // seats], key % seats) for key in keys.tolist()]
        rooms_left = np.array([min(room, len(named)) for room in rooms], np.int64)
        nodes, ends = network.add_nodes(0 * keys), self._agent_nodes[keys % seats]
        excess_arcs.append(_add_limits(network, nodes, ends, rooms_left + movable, movable))
        self._over = nodes[rooms_left < 0]
        heads[grouped] = nodes[places]
        return heads

    def is_over(self, nodes: Numbers) -> Numbers:
        return among(nodes, self._over)


class _Pairing:
    """Finds an agent for each copy that passed through a hub, and adds it to `holders`."""

    def __init__(self, pairs: Pairs, holders: Assignment) -> None:
        self._board = board = pairs.board
        self._holders = holders
        self._item_lots, self._agent_lots = pairs.item_lots.tolist(), pairs.agent_lots.tolist()
        self._group_gains: Counter[tuple[str | None, int]] = Counter()
        for item, agents in holders.items():
            if (group := board.rules_of(item).group) is not None:
                self._group_gains.update((group, agent) for agent in agents)
                self._group_gains.subtract((group, agent) for agent in board.holders[item] or ())

    def pair(self, items: Counter[int], takers: Counter[int], unpaired: _Listed) -> None:
        """The agent with the most copies still to get goes first, as in the Gale-Ryser theorem."""
        due = [(-count, self._agent_lots[agent], agent) for agent, count in takers.items()]
        heapify(due)
        made: list[tuple[int, int]] = []
        for item in sorted(items, key=lambda one: (-items[one], self._item_lots[one])):
            count, passed = items[item], list[tuple[int, int, int]]()
            while count and due:
                left, lot, agent = heappop(due)
                if self._fits(item, agent):
                    self._add(item, agent, made)
                    count, left = count - 1, left + 1
                if left:
                    passed.append((left, lot, agent))
            for at, (left, lot, agent) in enumerate(passed[:4] if count else ()):
                while count and left and self._swap_in(item, agent, made):
                    count, left = count - 1, left + 1
                passed[at] = left, lot, agent
            for entry in passed:
                if entry[0]:
                    heappush(due, entry)
            if count:
                unpaired.items.add(item)
        unpaired.agents.update(agent for _, _, agent in due)

    def _swap_in(self, item: int, spare: int, made: list[tuple[int, int]]) -> bool:
        """Give the item the agent of a recent pair, whose item takes the spare agent."""
        for at in range(len(made) - 1, max(len(made) - 200, 0) - 1, -1):
            other, agent = made[at]
            if other != item and agent != spare:
                self._holders[other].remove(agent)
                self._group_gains[self._board.rules_of(other).group, agent] -= 1
                if self._fits(item, agent) and self._fits(other, spare):
                    del made[at]
                    self._add(item, agent, made)
                    self._add(other, spare, made)
                    return True
                self._add(other, agent, [])
        return False

    def _fits(self, item: int, agent: int) -> bool:
        board, holders = self._board, self._holders[item]
        group, zone = board.rules_of(item).group, board.agent_rules[agent].zone
        in_zone = sum(board.agent_rules[one].zone == zone for one in holders) if zone else 0
        return (
            agent not in holders
            and board.value(item, agent) >= board.default_values[item]
            and board.may_hold(item, agent)
            and board.group_room(group, agent) > self._group_gains[group, agent]
            and in_zone < board.zone_limit(item)
        )

    def _add(self, item: int, agent: int, made: list[tuple[int, int]]) -> None:
        self._holders[item].append(agent)
        self._group_gains[self._board.rules_of(item).group, agent] += 1
        made.append((item, agent))


def _is_over_a_limit(board: Board) -> bool:
    overfull = any(chains.room_of(board, agent) < 0 for agent in board.active())
    return overfull or any(chains.over_limits(board))


def _options(
    items: Numbers, agent: int, values: object, zone: int, heads: object, sizes: object
) -> dict[str, Numbers]:
    """The columns for options that are no pairs."""
    return {
        "item": items,
        "agent": np.array(agent),
        "value": np.asarray(values),
        "zone": np.array(zone),
        "held": np.array(False),
        "home": np.array(False),
        "head": np.array(heads, np.int64),
        "size": np.array(sizes, np.int64),
    }


def _add_limits(
    network: Network, tails: Numbers, heads: Numbers, rooms: Numbers, present: Numbers
) -> Numbers:
    """Add arcs with this much room, and return the excess arcs for those that carry more now."""
    rooms = np.maximum(rooms, 0)
    network.add_arcs(tails, heads, rooms)
    over = present > rooms
    return network.add_arcs(tails[over], heads[over], (present - rooms)[over])


def _counts(sorted_keys: Numbers, keys: Iterable[int]) -> Numbers:
    """How often each of the sorted keys occurs among the others."""
    found = np.fromiter(keys, np.int64)
    places = np.searchsorted(sorted_keys, found[among(found, sorted_keys)])
    return np.bincount(places, minlength=len(sorted_keys))
