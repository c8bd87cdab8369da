"""Which holder leads each item that has several copies.

The leaders in all are kept within 1 of their shares at every event. Those of each group come
second: they decide between equal choices, and with the aim "counts" are levelled when the whole
pool is. Last, when the whole pool is levelled, nodes exchange large items for small ones until the
size that each leads is within `tolerance`.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from math import inf

from streamfair.allocators.base import Move
from streamfair.allocators.level.loads import Loads
from streamfair.allocators.level.quota import Quota, Steps, chains_from, improvements, rise
from streamfair.allocators.pseudorandom import rotated, scramble
from streamfair.board import Holders

_UNLED = None, None
_ITEMS_WEIGHED = 24
_LOOKS_WHEN_STUCK = 100
_LOOKS_FOR_A_GROUP = 2000
_LOOKS_IN_VAIN_MAX = 150
"""A search for a change that makes up for another goes on from the next node after so many. Some
takers, such as those in the giver's own zone, may share no item with it at all."""
_PARTNERS_WEIGHED, _PARTNERS_MAX = 4, 24
_GAIN_MIN = 0.1
"""Leaders are not exchanged for less than this part of what `tolerance` allows a node."""


class Leaders:
    def __init__(self, loads: Loads) -> None:
        self._board, self._loads = loads.board, loads
        self._counts = [0] * len(loads.counts)
        self._of: dict[int, tuple[int, str | None]] = {}
        """Each item's leader, and the group in which it was counted."""
        self._in_group: dict[str, dict[int, int]] = {}
        self._chosen: dict[int, int] = {}
        self._earlier: dict[int, Holders] = {}
        """The holders before this event, of each item that it has touched."""
        self._group_totals: dict[str, int] = {}
        self._looks_left = inf
        self._cluster = loads.cluster
        """As it was at the last event. It is replaced when any node's rules change."""
        for item, rules in self._board.item_rules.items():
            if rules.copies > 1 and (holders := self._board.holders[item]):
                self._set(item, holders[0])
        self._level = self._is_level()

    def short(self) -> Callable[[int], bool]:
        """Tells whether a node could lead one more item, and not be above its share."""
        counts, weights, leading = self._tally(), self._board.weights, self._loads.cluster.leading
        total = leading.total(counts) + 1
        rules = self._board.agent_rules
        return lambda node: (
            rules[node].leads and counts[node] * leading.weight < total * weights[node]
        )

    def choose(
        self, earlier: Mapping[int, Holders], keep: bool, thorough: bool
    ) -> Mapping[int, int]:
        """If `keep`, every leader that may lead stays as the board has it."""
        board, self._chosen, self._earlier = self._board, {}, dict(earlier)
        self._tally()
        leaderless = []
        for item, before in earlier.items():
            holders = board.holders[item] if board.rules_of(item).copies > 1 else None
            stays = bool(before and holders and before[0] in holders)
            self._set(item, None)
            if holders and (keep or stays or (before and board.rules.keep_leaders)):
                self._set(item, before[0] if stays else holders[0])
                if self._of[item][0] != holders[0]:
                    self._chosen[item] = before[0]
            elif holders:
                leaderless.append(item)
        for item in leaderless:
            self._lead(item, self._best_leader(item))
        for item in self._led_against_the_rule(earlier):
            self._lead(item, self._best_leader(item))
        stuck, self._level = not self._level, self._is_level()
        if not (keep or board.rules.keep_leaders) and (thorough or not self._level):
            self._looks_left = _LOOKS_WHEN_STUCK if stuck and not thorough else inf
            self._level_all(thorough)
            self._level = self._is_level()
        return self._chosen

    def _led_against_the_rule(self, touched: Iterable[int]) -> list[int]:
        """The items whose leader has `leads` false, while another of their holders has not."""
        board, rules, items = self._board, self._board.agent_rules, list(touched)
        if self._cluster is not self._loads.cluster:
            self._cluster = self._loads.cluster
            for node in (node for node in board.seats.values() if not rules[node].leads):
                items += board.bundles[node]
        return [
            item
            for item in dict.fromkeys(items)
            if item in self._of and not rules[self._of[item][0]].leads
            if any(rules[node].leads for node in board.holders[item] or ())
        ]

    def _tally(self) -> list[int]:
        self._counts += [0] * (len(self._board.agents) - len(self._counts))
        return self._counts

    def _is_level(self) -> bool:
        return self._loads.cluster.leader_shares(self._counts).are_whole(self._counts)

    def _set(self, item: int, node: int | None) -> None:
        if item in self._of:
            self._count(*self._of.pop(item), -1)
        if node is not None:
            self._of[item] = node, self._board.rules_of(item).group
            self._count(*self._of[item], 1)

    def _count(self, node: int, group: str | None, sign: int) -> None:
        self._counts[node] += sign
        if group is not None:
            led = self._in_group.setdefault(group, {})
            led[node] = led.get(node, 0) + sign
            if not led[node]:
                del led[node]
            if not led:
                del self._in_group[group]

    def _lead(self, item: int, node: int) -> None:
        self._earlier.setdefault(item, self._board.holders[item] or ())
        self._set(item, node)
        self._chosen[item] = node

    def _best_leader(self, item: int) -> int:
        board, counts, leading = self._board, self._counts, self._loads.cluster.leading
        total, led = leading.total(counts) + 1, self._led_in_group_of(item)
        # The node that took the leader's copy stands first, and leads unless another should.
        successor = (board.holders[item] or ())[0] if self._earlier.get(item) else None

        def harm(node: int) -> tuple[float, ...]:
            weight = board.weights[node]
            fault = rise(counts[node], total * weight, leading.weight or 1)
            rules = board.agent_rules[node]
            in_group, in_all = led.get(node, 0) / weight, counts[node] / weight
            return not rules.leads, rules.paused, fault, node != successor, in_group, in_all

        return min(board.holders[item] or (), key=harm)

    def _led_in_group_of(self, item: int) -> Mapping[int, int]:
        return self._in_group.get(self._board.rules_of(item).group or "", {})

    def _level_all(self, thorough: bool) -> None:
        self._group_totals = {}
        quota = Quota(self._loads.cluster.leader_shares(self._counts), self._counts)
        while not self._is_level():
            if not (steps := next(self._improvements(quota, quota, self._steps), None)):
                break
            self._change(steps)
            self._looks_left = inf
        by_group = thorough and not self._loads.by_size
        while by_group and sum(self._level_group(one, quota) for one in sorted(self._in_group)):
            pass
        while thorough and self._level_sizes(quota):
            pass

    def _level_sizes(self, quota: Quota) -> bool:
        """Level the size that each node leads, and leave every count of leaders as level.

        Says whether anything changed, which may help a node that found no exchange.
        """
        board, sizes = self._board, [0] * len(self._counts)
        for item, (node, _) in self._of.items():
            sizes[node] += board.size(item)
        shares = self._loads.cluster.leader_shares(sizes).rounded()
        tolerance = board.rules.tolerance / 10**9

        def off(node: int) -> float:
            return sizes[node] / (shares[node] or 1) - 1

        def exchanges(node: int) -> Iterator[tuple[float, list[Move]]]:
            shared = defaultdict(list)
            for item in board.bundles[node]:
                for holder in board.holders[item] or ():
                    shared[holder].append(item)
            in_order = sorted(sorted(shared.keys() & shares), key=off, reverse=off(node) < 0)
            for other in in_order[:_PARTNERS_MAX]:
                heavy, light = sorted([node, other], key=off, reverse=True)
                if (gap := off(heavy) - off(light)) <= tolerance:
                    return
                even = gap / (1 / shares[heavy] + 1 / shares[light])
                gain, steps = self._best_exchange(heavy, light, shared[other], even, quota)
                if gain > max(_GAIN_MIN * tolerance, 1e-9) * shares[node]:
                    yield gain, steps

        stuck, changed = set[int](), False
        while far := [one for one in shares if one not in stuck and abs(off(one)) > tolerance]:
            node = max(far, key=lambda node: abs(off(node)))
            _, steps = max(islice(exchanges(node), _PARTNERS_WEIGHED), default=(0, []))
            for item, giver, taker in steps:
                sizes[giver] -= board.size(item)
                sizes[taker] += board.size(item)
            self._change(steps)
            if steps:
                changed = True
            else:
                stuck.add(node)
        return changed

    def _best_exchange(
        self, heavy: int, light: int, shared: list[int], even: float, quota: Quota
    ) -> tuple[float, list[Move]]:
        """One change of leader, or one each way, that shifts about `even`; and what it gains."""
        given, returned = self._offers(heavy, light, shared), self._offers(light, heavy, shared)
        if quota.allows(heavy, light):
            returned.setdefault(None, []).insert(0, (0, -1))
        best: tuple[float, list[Move]] = 0, []
        for group, offers in given.items():
            others = returned.get(group, [])
            for size, item in offers:
                at = bisect_left(others, (size - even,))
                for back, other in others[max(at - 1, 0) : at + 1]:
                    if (gain := even - abs(size - back - even)) > best[0]:
                        steps = [Move(item, heavy, light), Move(other, light, heavy)]
                        best = gain, steps[: 1 if other < 0 else 2]
        return best

    def _offers(
        self, giver: int, taker: int, shared: list[int]
    ) -> dict[str | None, list[tuple[int, int]]]:
        """Of the items that both hold, those that the giver leads, by size and the smallest first.

        They are listed by group, and under None if a change leaves their group's leaders as level.
        """
        board, offers = self._board, dict[str | None, list[tuple[int, int]]]()
        for item in shared:
            leader, group = self._of.get(item, _UNLED)
            if leader == giver:
                if group is not None:
                    offers.setdefault(group, []).append((board.size(item), item))
                if self._harm(item, giver, taker)[0] <= 0:
                    offers.setdefault(None, []).append((board.size(item), item))
        return {group: sorted(offers[group]) for group in sorted(offers, key=str)}

    def _level_group(self, group: str, quota: Quota) -> bool:
        """Change leaders of the group, where the totals allow it or others make up for it."""
        changed = False
        while True:
            counts = [0] * len(self._counts)
            for node, count in self._in_group[group].items():
                counts[node] = count
            shares = self._loads.cluster.leader_shares(counts)
            if shares.are_whole(counts):
                return changed
            self._looks_left = _LOOKS_FOR_A_GROUP
            steps = partial(self._steps, group=group)
            ways = self._improvements(Quota(shares, counts), quota, steps)
            if not any(self._change_evenly(way, quota) for way in ways):
                return changed
            changed = True

    def _improvements(self, quota: Quota, total: Quota, steps: Steps) -> Iterator[list[Move]]:
        nodes = self._loads.cluster.leading.nodes
        return improvements(quota, nodes, steps, lambda node: (total.excess(node),))

    def _change_evenly(self, steps: list[Move], quota: Quota) -> bool:
        """Make these changes, if the totals can be kept level at no other group's expense."""
        giver, taker = steps[-1].giver, steps[0].taker
        if not quota.allows(giver, taker):
            group = self._board.rules_of(steps[0].item).group
            harmless = partial(self._steps, sparing=group)
            unseen = list(dict.fromkeys([giver, *self._loads.cluster.leading.nodes]))
            if not (back := next(chains_from(taker, unseen, harmless, {giver}), None)):
                return False
            steps = steps + back
        self._change(steps)
        return True

    def _change(self, steps: Iterable[Move]) -> None:
        for item, _, taker in steps:
            self._lead(item, taker)

    def _steps(
        self,
        giver: int,
        takers: Sequence[int],
        group: str | None = None,
        sparing: str | None = None,
    ) -> Iterator[Move]:
        """For each taker, the best item that the giver leads and the taker holds.

        With `sparing`, only those of other groups, whose leaders the change leaves as level.
        """
        if self._looks_left <= 0:
            return
        board, places = self._board, dict(zip(takers, range(len(takers)), strict=True))
        held = board.bundles[giver] if group is None else board.group_bundles[group].get(giver, [])
        found: list[tuple[int, tuple[int, bool], int]] = []
        in_vain, in_vain_max = 0, inf if sparing is None else _LOOKS_IN_VAIN_MAX
        for item in rotated(held, scramble(len(board.holders))):
            if self._looks_left <= 0 or not places or in_vain >= in_vain_max:
                break
            self._looks_left -= 1
            in_vain += 1
            leader, own = self._of.get(item, _UNLED)
            if leader != giver or (sparing is not None and own == sparing):
                continue
            for node in board.holders[item] or ():
                if node != giver and node in places:
                    harm = self._harm(item, giver, node)
                    if sparing is None or harm[0] <= 0:
                        found.append((places[node], harm, item))
                        in_vain = 0
            if len(found) >= _ITEMS_WEIGHED:
                yield from _best_of_each(found, giver, takers, places)
        yield from _best_of_each(found, giver, takers, places)

    def _harm(self, item: int, giver: int, taker: int) -> tuple[int, bool]:
        """What a change does to the item's group, and whether it is one more to publish."""
        harm, group = 0, self._of[item][1]
        if group is not None:
            led, weights, rules = (
                self._in_group[group],
                self._board.weights,
                self._board.agent_rules,
            )
            if group not in self._group_totals:
                self._group_totals[group] = sum(
                    led[one] for one in led if rules[one].leads and not rules[one].paused
                )
            total, weight = self._group_totals[group], self._loads.cluster.leading.weight
            harm = rise(led.get(taker, 0), total * weights[taker], weight)
            harm -= rise(led[giver] - 1, total * weights[giver], weight)
        return harm, self._earlier.get(item, (giver,))[:1] == (giver,)


def _best_of_each(
    found: list[tuple[int, tuple[int, bool], int]],
    giver: int,
    takers: Sequence[int],
    places: dict[int, int],
) -> Iterator[Move]:
    """Empties `found`, and drops from `places` each taker that it yields."""
    for place, _, item in sorted(found):
        if places.pop(takers[place], None) is not None:
            yield Move(item, giver, takers[place])
    found.clear()
