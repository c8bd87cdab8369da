"""The last resort: walk towards a fresh deal that is known to be EF1, and stop on reaching EF1.

If one agent holds all that the deal gives it, and another holds nothing else than the deal gives
it, the first cannot envy the second beyond one item. So while there is such envy, there is an item
whose move to its dealt owner eases it. Every move brings the pool one item closer to the deal.
"""

from collections.abc import Iterator
from heapq import heapreplace
from itertools import chain

from streamfair.allocators.paper.picking import pick, two_pile
from streamfair.allocators.steady.draft import Draft
from streamfair.allocators.steady.search import search
from streamfair.allocators.table import Table


def fall_back(draft: Draft) -> None:
    ledger, table = draft.ledger, draft.ledger.table
    items = sorted(chain.from_iterable(bundle.items for bundle in ledger.bundles))
    deal = (weighted_picking if ledger.weighted else two_pile)(table, items)
    owed: list[list[int]] = [[] for _ in table.agents]
    surplus: list[list[int]] = [[] for _ in table.agents]
    for item in reversed(deal):
        if draft.holder(item) != deal[item]:
            owed[deal[item]].append(item)
            surplus[draft.holder(item)].append(item)
    walked = 0
    while envy := draft.worst_envy():
        item = (owed[envy[0]] or surplus[envy[1]]).pop()
        if draft.holder(item) != deal[item]:
            draft.move(item, deal[item])
            walked += 1
            if walked.bit_count() == 1:  # after 1, 2, 4, 8... moves
                search(draft)


def weighted_picking(table: Table, items: list[int]) -> dict[int, int]:
    """Item to agent, when the agent with the fewest picks for its weight always picks next.

    This is weighted EF1: Chakraborty, Igarashi, Suksompong and Zick, arXiv 1909.10502.
    """
    return pick(table, items, _weighted_turns(table.weights))


def _weighted_turns(weights: list[int]) -> Iterator[int]:
    scale = max(weights) ** 2  # fine enough that rounding never merges two ratios
    turns = [(0, agent, 0) for agent in range(len(weights))]
    while True:
        _, agent, picks = turns[0]
        yield agent
        heapreplace(turns, ((picks + 1) * scale // weights[agent], agent, picks + 1))
