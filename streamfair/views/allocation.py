"""Who holds what: a pool in brief, a pool in full, and totals over many pools."""

from collections.abc import Iterable

from streamfair.allocators.reporting import Fields
from streamfair.board.view import PoolView
from streamfair.engine import Pool
from streamfair.events.scale import WEIGHT_SCALE
from streamfair.views import timing
from streamfair.views.envy_report import report_of


def summary(pool: Pool) -> Fields:
    view = pool.view
    return {
        "pool": pool.name,
        "seq": pool.seq,
        "allocator": pool.terms.allocator,
        "agents": len(view.seats),
        "items": len(view.numbers),
        "moves": pool.moves,
        "waiting": view.count_waiting(),
        "unfair": pool.unfair,
    }


def allocation(pool: Pool) -> Fields:
    """With all that a `Mirror` needs in order to go on from the changes, and that `show` prints."""
    view, own = pool.view, report_of(pool).describe()
    agents = {agent: view.agent_rules[seat] for agent, seat in view.seats.items()}
    ruled = {view.ids[item]: view.item_rules[item] for item in sorted(view.item_rules)}
    optional = {
        "zones": {agent: rules.zone for agent, rules in agents.items() if rules.zone is not None},
        "columns": own.columns,
        "notes": list(own.notes),
    }
    return {
        "pool": pool.name,
        "seq": pool.seq,
        "allocator": pool.terms.allocator,
        "agents": list(agents),
        "weights": {agent: WEIGHT_SCALE.text(view.weights[at]) for agent, at in view.seats.items()},
        "capacities": {
            name: one.capacity for name, one in agents.items() if one.capacity is not None
        },
        "paused": [agent for agent, rules in agents.items() if rules.paused],
        "moves": pool.moves,
        "unfair": pool.unfair,
        "owners": pool.owners(),
        "holders": holders(pool),
        "waiting": pool.waiting(),
        "copies": {item: rules.copies for item, rules in ruled.items() if rules.copies > 1},
        "priorities": {item: rules.priority for item, rules in ruled.items() if rules.priority},
        "unheld": _unheld(view),
        **{name: part for name, part in optional.items() if part},
        **timing.of_pool(pool),
        **own.fields,
    }


def holders(pool: Pool) -> dict[str, list[str]]:
    """Of the items with several copies, in order of arrival."""
    view = pool.view
    return {
        view.ids[item]: list(map(view.name, view.holders(item)))
        for item in sorted(view.item_rules)
        if view.item_rules[item].copies > 1
    }


def _unheld(view: PoolView) -> dict[str, int]:
    """Each item that `owners` leaves out, to its place in the order of arrival."""
    numbers = view.numbers if view.count_waiting() else {}
    return {name: at for at, (name, item) in enumerate(numbers.items()) if not view.holders(item)}


class PoolTotals:
    """How many items wait, and which pools are unfair, without a look at every pool.

    `count` must be called for each pool that has changed, closed ones too.
    """

    def __init__(self, pools: Iterable[Pool]) -> None:
        self.waiting_items = 0
        self.unfair_pools: set[str] = set()
        self._waiting: dict[str, int] = {}
        for pool in pools:
            self.count(pool)

    def count(self, pool: Pool) -> None:
        waiting = pool.view.count_waiting()
        self.waiting_items += waiting - self._waiting.pop(pool.name, 0)
        if waiting:
            self._waiting[pool.name] = waiting
        (self.unfair_pools.add if pool.unfair else self.unfair_pools.discard)(pool.name)
