"""The moves of one event: which are allowed, what each costs, and how many are left.

Only the net effect is published. So a copy that this event has moved or placed can go elsewhere
for nothing, and one that goes back to where it was gives its cost back.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, takewhile
from math import inf
from typing import NamedTuple

from streamfair.allocators.base import Move
from streamfair.allocators.level.loads import Loads
from streamfair.allocators.level.peers import Cluster
from streamfair.allocators.level.quota import Quota
from streamfair.allocators.pseudorandom import rotated, scramble
from streamfair.board import Holders, Obstacle

_ABLE_GIVEN_ROOM = None, Obstacle.FULL, Obstacle.GROUP_FULL
_PASSABLE = *_ABLE_GIVEN_ROOM, Obstacle.NO_SPACE
"""No obstacle, or one that a move the other way can lift."""


class Budget(NamedTuple):
    """The most that one event may move. None is no limit."""

    moves: int | None
    size: int | None = None


class Checkpoint(NamedTuple):
    undo_mark: int
    moves_left: float
    size_left: float
    reasons: dict[str, None]


class Plan:
    def __init__(self, loads: Loads, budget: Budget, thorough: bool, one_way: bool) -> None:
        self.board, self.loads = loads.board, loads
        self.thorough = thorough
        """Whether to level as far as possible, or only until every node is near its share."""
        self._one_way = one_way
        """Whether a copy may only go to a node that comes later in its item's own fixed order of
        the nodes. However many such events follow each other, none can then undo another's move."""
        self.moves_left = inf if budget.moves is None else budget.moves
        self.size_left = inf if budget.size is None else budget.size
        self.looks_left = inf
        """How many more copies or nodes a search may look at. Any move lifts the limit."""
        self.focus: set[int] | None = None
        """The nodes that a brief search keeps to, if not all."""
        self.reasons: dict[str, None] = {}
        self._origins: dict[int, Holders] = {}
        self._fresh: dict[int, dict[int, None]] = {}
        """By node, the items that it has got in this event."""
        self.cluster = loads.cluster
        self._groups: dict[str, Quota] = {}
        self._reach: dict[int, set[int]] = {}
        self.read_board()
        standing = loads.sizes.copy()
        for node, items in self._fresh.items():
            standing[node] -= sum(map(self.board.size, items))
        self.ceiling = loads.peak(standing)
        """The size for each unit of weight that no node should pass. It starts at that of the
        fullest node, without what this event has given it."""
        self.keeps_ceiling = True
        """Whether each single move is held to the `ceiling`."""

    def read_board(self) -> None:
        """Take account of every copy that has changed hands, whoever made that happen."""
        self._origins, self._fresh, self._groups = {}, {}, {}
        for item, node, holders in self.board.undo_log:
            origin = self._origins.setdefault(item, holders)
            if node not in origin and node in (self.board.holders[item] or ()):
                self._fresh.setdefault(node, {})[item] = None

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(
            len(self.board.undo_log), self.moves_left, self.size_left, {**self.reasons}
        )

    def restore(self, checkpoint: Checkpoint) -> None:
        """Take back the moves that were made since."""
        self.board.undo(checkpoint.undo_mark)
        _, self.moves_left, self.size_left, self.reasons = checkpoint
        self._reach = {}
        self.read_board()

    @property
    def can_move(self) -> bool:
        """Whether moves are left, or some copy can go elsewhere without using one up."""
        return self.looks_left > 0 and (self.moves_left > 0 or self.has_new_copies)

    @property
    def has_new_copies(self) -> bool:
        return any(self._fresh.values())

    def look(self) -> bool:
        """Use up one look, if any is left."""
        self.looks_left -= 1
        return self.looks_left >= 0

    def include_all_nodes(self) -> None:
        self.cluster, self._groups, self._reach = self.loads.cluster, {}, {}

    def leave_out_full_nodes(self) -> None:
        """Leave out, from now on, each node that its capacity keeps below its share."""
        board, loads, cluster = self.board, self.loads, self.loads.cluster
        while len(board.free) < len(loads.cluster.nodes):
            nodes = [
                node
                for equals, top, bottom in loads.count_shares(cluster)
                for node in equals
                if node in board.free or loads.counts[node] >= top // bottom
            ]
            if len(nodes) == len(cluster.nodes):
                break
            cluster = Cluster(board, sorted(nodes), loads.cluster)
        self.cluster, self._groups, self._reach = cluster, {}, {}

    def nodes(self) -> list[int]:
        """Those that may give and take."""
        return [node for node in self.cluster.nodes if self.focus is None or node in self.focus]

    def size_shares(self) -> dict[int, float]:
        """The shares to aim for. What `size_max` keeps from a node is shared among the others."""
        board, shares = self.board, self.loads.size_shares(self.cluster).rounded()
        limits = {node: board.size_limit(node) or 0 for node in board.held_sizes if node in shares}
        uncapped = set(shares)
        while capped := [one for one in limits if one in uncapped and limits[one] < shares[one]]:
            uncapped.difference_update(capped)
            surplus = sum(shares[node] - limits[node] for node in capped)
            total = sum(shares[node] for node in sorted(uncapped)) or 1
            shares |= {node: shares[node] * (1 + surplus / total) for node in uncapped}
            shares |= {node: limits[node] for node in capped}
        return shares

    def size_at_ceiling(self, node: int) -> int:
        return self.ceiling.numerator * self.board.weights[node] // self.ceiling.denominator

    def space(self, node: int) -> float:
        """How much size the node may gain, under its `size_max` and the ceiling."""
        below = self.size_at_ceiling(node) - self.loads.sizes[node] if self.keeps_ceiling else inf
        return min(self.board.space(node), max(below, 0))

    def group_quota(self, group: str) -> Quota:
        if group not in self._groups:
            counts = self.loads.group_counts(group)
            shares = self.cluster.shares(counts, self.loads.group_copies(group))
            self._groups[group] = Quota(shares, counts)
        return self._groups[group]

    # Which copies can go.

    def price(self, item: int, giver: int, taker: int) -> int:
        """What a move adds to the number that the event publishes: 1, 0 or -1."""
        origin = self._origins.get(item)
        return 1 if origin is None else (giver in origin) - (taker in origin)

    def affords(self, item: int, giver: int, taker: int) -> bool:
        price = self.price(item, giver, taker)
        return price <= self.moves_left and price * self.board.size(item) <= self.size_left

    def new_on(self, node: int) -> list[int]:
        """The items that the node has got in this event."""
        return list(self._fresh.get(node, ()))

    def former_holders(self, item: int) -> list[int]:
        """The nodes that have lost their copy in this event."""
        holders = self.board.holders[item] or ()
        return [node for node in self._origins.get(item, ()) if node not in holders]

    def copies_on(self, node: int, group: str | None = None) -> Iterator[int]:
        """What the node holds, from a scattered start, after what it has got in this event."""
        board, fresh = self.board, self._fresh.get(node, {})
        held = board.bundles[node] if group is None else board.group_bundles[group].get(node, [])
        start = scramble(len(board.holders) + len(held) + self.loads.sizes[node])
        rest = (item for item in rotated(held, start) if item not in fresh)
        for item in chain(self._fresh_among(node, held, group), rest):
            if not self.look():
                return
            yield item

    def sample_on(self, node: int, most: int) -> Iterator[int]:
        """So many of the node's copies at most, and as many again of those that it has just got."""
        return islice(self.copies_on(node), most + min(len(self._fresh.get(node, ())), most))

    def _fresh_among(self, node: int, held: Sequence[int], group: str | None) -> Iterator[int]:
        board, fresh = self.board, self._fresh.get(node, {})
        if group is not None and len(held) < len(fresh):
            return (item for item in held if item in fresh)
        return (
            item
            for item in reversed(fresh)
            if node in (board.holders[item] or ()) and group in (None, board.rules_of(item).group)
        )

    def may_go(self, item: int, giver: int, taker: int) -> bool:
        """Whether the copy could move if the taker had room: by count, by size and in the group."""
        board = self.board
        if self._one_way and self.loads.place(item, taker) <= self.loads.place(item, giver):
            return False
        if not board.may_move(item, giver) or board.obstacle(item, taker, giver) not in _PASSABLE:
            return False
        if board.queue.places and self._would_jump_queue(item, giver, taker):
            return False
        peers = self.cluster.split(board.rules_of(item).copies).of
        return not peers[giver].full or peers[giver] is peers[taker]

    def _would_jump_queue(self, item: int, giver: int, taker: int) -> bool:
        """Whether this event has placed the copy, and one ahead of it waits for this taker."""
        board, origin = self.board, self._origins.get(item)
        if origin is None or giver in origin or len(origin) >= len(board.holders[item] or ()):
            return False
        place, queue = (-board.rules_of(item).priority, item), board.queue
        waiting = queue.in_turn(board.agent_rules[taker].skills.issuperset)
        ahead = takewhile(lambda one: queue.places[one][0] < place, waiting)
        return any(board.obstacle(one, taker) in _ABLE_GIVEN_ROOM for one in ahead)

    def keeps_group(self, item: int, giver: int, taker: int) -> bool:
        """Whether the item's group would be as level after the move as it is now."""
        board = self.board
        if (group := board.rules_of(item).group) is None:
            return True
        peers = self.cluster.split(self.loads.group_copies(group)).of
        if peers[giver] is peers[taker] and board.weights[giver] == board.weights[taker]:
            held = board.group_bundles[group]  # their shares are equal, so the counts decide
            return len(held[giver]) > len(held.get(taker, ()))
        return self.group_quota(group).allows(giver, taker)

    def may_reach(self, giver: int, taker: int) -> bool:
        """False if `learn_reach` has found that none of the giver's copies can go there."""
        return giver not in self._reach or taker in self._reach[giver]

    def learn_reach(self, giver: int) -> None:
        """After a search in vain, rule out at once all the nodes of another tier or zone."""
        if giver in self._reach or self.looks_left < inf:
            return
        board, zone = self.board, self.board.agent_rules[giver].zone
        kinds = {}
        for item in board.bundles[giver]:
            if board.may_move(item, giver):
                rules = board.rules_of(item)
                stays = len(board.holders[item] or ()) >= board.zone_limit(item) * board.zone_count
                kinds[rules.only, rules.barred, rules.needs, stays] = item
        self._reach[giver] = {
            node
            for node in self.cluster.nodes
            if any(
                board.may_hold(item, node) and (not kind[3] or board.agent_rules[node].zone == zone)
                for kind, item in kinds.items()
            )
        }

    # Moving.

    def make(self, moves: Iterable[Move], why: str | None) -> bool:
        """Make all of these moves at once, or none if they break a rule or cost too much."""
        board, mark, moves = self.board, len(self.board.undo_log), list(moves)
        price = sum(self.price(*move) for move in moves)
        size = sum(self.price(*move) * board.size(move.item) for move in moves)
        if price > self.moves_left or size > self.size_left or not self._fit(moves):
            return False
        origins = {item: board.holders[item] or () for item, _, _ in moves}
        for item, giver, _ in moves:
            board.take(item, giver)
        for item, _, taker in moves:
            if not board.is_able(item, taker):
                board.undo(mark)
                return False
            board.give(item, taker)
        for item, giver, taker in moves:
            self._fresh.get(giver, {}).pop(item, None)
            if taker not in self._origins.setdefault(item, origins[item]):
                self._fresh.setdefault(taker, {})[item] = None
            if quota := self._groups.get(board.rules_of(item).group or ""):
                quota.counts[giver] -= 1
                quota.counts[taker] += 1
        self.moves_left -= price
        self.size_left -= size
        self.looks_left, self.focus = inf, None
        if why:
            self.reasons[why] = None
        return True

    def _fit(self, moves: list[Move]) -> bool:
        """Whether each item moves once, and each node has space for what it gains on balance."""
        gains = Counter[int]()
        for item, giver, taker in moves:
            gains[giver] -= self.board.size(item)
            gains[taker] += self.board.size(item)
        once = len({move.item for move in moves}) == len(moves)
        return once and all(gain <= self.space(node) for node, gain in gains.items() if gain > 0)
