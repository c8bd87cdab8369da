"""Making room for a copy that no agent is able to take: a full agent passes another item on.

Placing copies is a flow from each item through (item, zone) and (agent, group) to an agent and its
zone, with the hard rules as its capacities. A chain of moves is an augmenting path of that flow,
found breadth first. When none is left for any waiting copy, as many are placed as any assignment
could place.
Any allocator that moves items can use this.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from streamfair.allocators.base import Move
from streamfair.board import Board, Obstacle

WHY = "items were passed along to make room for one that had no taker"
Link = tuple[int, str | None]
"""An agent that makes room by passing an item on: one of this group, or with None any."""
DeadEnds = set[Link]
"""Links from which no chain leads to room. They stay so for as long as only chains move items."""
Worth = Callable[[int, int], float]
"""`worth(item, agent)` is how good that pair is. It decides among chains of one length."""

_EXITS_WEIGHED = 16
_NO_ROOM = (Obstacle.FULL, Obstacle.ZONE_AT_CAPACITY)


def serve_queue(board: Board, hand_out: Callable[[int, DeadEnds], None]) -> bool:
    """Hand out all that can be of what waits, and say whether any could.

    `hand_out` places as many of one item's copies as it can, with `make_room` where need be.
    """
    start = len(board.undo_log)
    while board.free and not _go_through_queue(board, hand_out):
        pass
    return len(board.undo_log) > start


def _go_through_queue(board: Board, hand_out: Callable[[int, DeadEnds], None]) -> bool:
    """False if it must begin again, because moves may have changed who can take what."""
    start, dead_ends = len(board.undo_log), DeadEnds()
    for item in board.before:
        board.requeue(item)
    for item in board.waiting_for(board.seats.values(), chains=True):
        mark = len(board.undo_log)
        hand_out(item, dead_ends)
        if any(one != item and one in board.queue.places for one, _, _ in board.undo_log[mark:]):
            return False
    return not any(agent in before for _, agent, before in board.undo_log[start:])


def make_room(board: Board, item: int, dead_ends: DeadEnds, worth: Worth | None = None) -> bool:
    """Place one copy, which nobody is able to take, at the start of a shortest chain.

    A failed search adds to `dead_ends`. `worth` is the agents' values unless it is given.
    """
    worth, search = worth or board.value, _Search(board, dead_ends)
    if search.mates and not any(board.zone_places(agent) > 0 for agent in board.free):
        return False
    # An agent that is over a limit would still be so after passing one item on.
    unseen = [agent for agent in sorted(board.seats.values()) if room_of(board, agent) >= 0]
    if not board.group_bundles:
        unseen = [
            agent for agent in unseen if room_of(board, agent) == 0 or agent not in board.free
        ]
    for link in sorted(_links(board, item, None, unseen), key=lambda link: -worth(item, link[0])):
        search.reach(link, item, None)
    kinds = set()
    for link in search.links:  # it grows as the search goes
        agent, group = link
        held = board.bundles[agent] if group is None else board.group_bundles[group][agent]
        movable = [one for one in held if board.may_move(one, agent)]
        if move := best_exit(board, agent, movable, worth):
            board.move(*move)
            search.make_moves_to(link)
            return True
        for one in movable:
            kind = board.rules_of(one), board.holders[one], board.agent_rules[agent].zone
            if kind not in kinds:
                kinds.add(kind)
                unseen = [other for other in unseen if (other, None) not in search.seen]
                for onward in _links(board, one, agent, unseen):
                    search.reach(onward, one, link)
    dead_ends.update(search.links)
    return False


class _Search:
    """The links that `make_room` has reached, in order, and the move that led to each."""

    def __init__(self, board: Board, dead_ends: DeadEnds) -> None:
        self._board, self.mates = board, zone_mates(board)
        self.links: list[Link] = []
        self.seen = set(dead_ends)
        self._reached_by: dict[Link, tuple[int, int, Link | None]] = {}
        """The item, its taker, and the link that passes it on; None for the copy that waits."""

    def reach(self, link: Link, item: int, before: Link | None) -> None:
        """Note that the link's agent could take the item, given room.

        If only its zone lacks room, then any agent of that zone can make it.
        """
        taker, group = link
        # An agent that may pass any item on has been tried for each of its groups too.
        if link in self.seen or (taker, None) in self.seen:
            return
        mates = self.mates.get(taker, ()) if group is None and taker in self._board.free else ()
        for one in (link, *((mate, None) for mate in mates)):
            if one not in self.seen:
                self.seen.add(one)
                self.links.append(one)
                self._reached_by[one] = item, taker, before

    def make_moves_to(self, link: Link) -> None:
        """The link has made room. Fill that, and so on back to the copy that waits."""
        item, taker, before = self._reached_by[link]
        while before:
            self._board.move(item, before[0], taker)
            item, taker, before = self._reached_by[before]
        self._board.give(item, taker)


def _links(board: Board, item: int, giver: int | None, agents: list[int]) -> Iterator[Link]:
    """Those of the agents that could take a copy by passing an item on."""
    group = board.rules_of(item).group
    holders = board.group_bundles.get(group or "", ())
    for agent in agents:
        obstacle = Obstacle.HOLDS if agent == giver else board.obstacle(item, agent, giver)
        if obstacle in _NO_ROOM or (obstacle is None and board.zone_places(agent) <= 0):
            yield agent, None
        elif (
            obstacle is Obstacle.GROUP_FULL
            and agent in holders
            and not board.group_room(group, agent)
        ):
            yield agent, group


def best_exit(
    board: Board, agent: int, items: Sequence[int], worth: Worth | None = None
) -> Move | None:
    """The move of one of these items to an able agent that loses least."""
    value = worth or board.value
    takers = ((item, board.able(item, giver=agent)) for item in reversed(items))
    if board.rules.zone_capacity is not None:  # a move within a full zone makes no room in it
        takers = ((item, [a for a in able if board.zone_places(a) > 0]) for item, able in takers)
    exits = (
        Move(item, agent, max(able, key=lambda taker: value(item, taker)))
        for item, able in takers
        if able
    )
    return max(
        islice(exits, _EXITS_WEIGHED),
        key=lambda move: value(move.item, move.taker) - value(move.item, agent),
        default=None,
    )


def room_of(board: Board, agent: int) -> float:
    """How many more items `capacity` and `zone_capacity` allow. Negative if either is exceeded."""
    room = board.room(agent)
    return room if board.rules.zone_capacity is None else min(room, board.zone_places(agent))


def zone_mates(board: Board) -> dict[int, list[int]]:
    """For each agent whose zone has a `zone_capacity`, all the agents of that zone."""
    if board.rules.zone_capacity is None:
        return {}
    zones: dict[str | int, list[int]] = {}
    for agent in sorted(board.seats.values()):
        zone = board.agent_rules[agent].zone
        if board.rules.capacity_of(zone) is not None:
            zones.setdefault(agent if zone is None else zone, []).append(agent)
    return {agent: mates for mates in zones.values() for agent in mates}


def over_limits(board: Board) -> Iterator[tuple[int, int]]:
    """Each movable copy, as item and holder, that is beyond `per_zone` or `per_group`.

    Pins, `held_by` and updates can leave such copies. Each is judged when it is yielded, so the
    caller may move it and go on.
    """
    if board.zone_sizes or board.group_bundles:
        for item in sorted(board.item_rules):
            group = board.item_rules[item].group
            for agent in reversed(board.holders[item] or ()):
                over = board.zone_room(item, agent) < 0 or board.group_room(group, agent) < 0
                if over and agent in (board.holders[item] or ()) and board.may_move(item, agent):
                    yield item, agent
