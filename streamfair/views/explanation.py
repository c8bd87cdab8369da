"""Why things are as they are, for one agent or one item. `text` has the same in sentences."""

from typing import Any

from streamfair.allocators.rota.accounts import Accounts
from streamfair.allocators.rota.allocator import accounts_of
from streamfair.engine import Pool
from streamfair.events.scale import WEIGHT_SCALE
from streamfair.views import takers
from streamfair.views.envy import Comparison, SharedViewer, Viewer, is_full
from streamfair.views.names import number_of, seat_of
from streamfair.views.sentences import about_agent, about_item

OTHERS_NAMED_MAX = 100


def explain(pool: Pool, agent: str) -> dict[str, Any]:
    """An agent's bundle, share and envy, with the item that ends each; on `rota`, its account."""
    board, seat = pool.board, seat_of(pool, agent)
    rules = board.agent_rules[seat]
    told = {
        "pool": pool.name,
        "seq": pool.seq,
        "agent": agent,
        "guarantee": pool.terms.traits.guarantee,
        "takes_rules": pool.terms.traits.rules,
        "weight": WEIGHT_SCALE.text(board.raw_weights[seat]),
        "capacity": rules.capacity,
        "skills": sorted(rules.skills),
        "paused": rules.paused,
        "full": is_full(board, seat),
        "bundle": [pool.inventory.ids[item] for item in board.bundles[seat]],
        **(_account(pool, accounts_of(board), seat) if board.books else _share(pool, seat)),
    }
    return {**told, "text": list(about_agent(told))}


def explain_item(pool: Pool, item: str) -> dict[str, Any]:
    """Who holds an item, who else could, and what stops the rest; so also why it waits."""
    board, number = pool.board, number_of(pool, item)
    rules, missing = board.rules_of(number), board.lacking(number)
    groups = takers.standings(board, number)
    groups.get("able", []).sort(key=lambda agent: -board.value(number, board.seats[agent]))
    told = {
        "pool": pool.name,
        "seq": pool.seq,
        "item": item,
        "holders": [board.agents[seat] for seat in board.holders[number] or ()],
        "copies": rules.copies,
        "priority": rules.priority,
        "pinned": list(rules.pinned_to) or rules.pinned,
        "missing": missing,
        "place": board.queue.in_order().index(number) + 1 if missing else None,
        "why": takers.why_waiting(board, number, groups) if missing else None,
        "obstacles": takers.obstacles(board, number, groups),
        "others": {
            standing: {"count": len(agents), "agents": agents[:OTHERS_NAMED_MAX]}
            for standing, agents in groups.items()
        },
    }
    return {**told, "text": list(about_item(told))}


def _account(pool: Pool, accounts: Accounts, seat: int) -> dict[str, Any]:
    board, own, text = pool.board, accounts.by_seat[seat], pool.scale.text
    present = [accounts.by_seat[other] for other in board.seats.values()]
    received, due = sum(one.received for one in present), sum(one.due for one in present)
    return {
        "value": text(sum(map(board.size, board.bundles[seat]))),
        "share": own.received / received if received else None,
        "fair_share": own.due / due if due else board.raw_weights[seat] / sum(board.raw_weights),
        "envies": [],
        "open": len(board.bundles[seat]),
        "given": own.count,
        "received": text(own.received),
        "due": text(own.due),
        "behind": text(own.due - own.received),
    }


def _share(pool: Pool, seat: int) -> dict[str, Any]:
    board, additive = pool.board, pool.terms.additive
    viewer = Viewer(board, seat) if additive else SharedViewer(board, seat, pool.valuation)
    whole, others = viewer.whole(), [] if board.agent_rules[seat].paused else board.active()
    comparisons = ((other, viewer.compare(other)) for other in others if other != seat)
    values = (board.value(item, seat) for item in board.items())
    return {
        "value": pool.scale.text(viewer.worth),
        "share": viewer.worth / whole if whole else None,
        "fair_share": board.raw_weights[seat] / sum(board.raw_weights),
        "restricted": whole > 0 and not all(board.may_hold(one, seat) for one in board.item_rules),
        "values_nothing": additive and bool(pool.inventory.numbers) and not any(values),
        "envies": [_envy(pool, seat, other, one) for other, one in comparisons if one.envy > 0],
    }


def _envy(pool: Pool, seat: int, other: int, comparison: Comparison) -> dict[str, Any]:
    """`without` is the item whose removal ends the envy, if there is one."""
    board, text = pool.board, pool.scale.text
    left, item = min(comparison.drops())
    value = board.value(item, seat)
    without = {
        "item": pool.inventory.ids[item],
        "owner": board.agents[seat if value < 0 else other],
        "value": text(value),
    }
    return {
        "agent": board.agents[other],
        "value": text(comparison.theirs),
        "by": text(-(-comparison.envy // 1)),
        "without": without if left <= 0 else None,
    }
