"""`level`: load that stays, such as shards, kept level by count, size and leader.

All nodes agree on a shard's size, so this is the paper's identical case, and needs no ledger of
envy. docs/level.md is the manual. These definitions are exact, and nothing in them is rounded.

**Counted.** Paused nodes and the copies on them are left out of everything below, except that an
item that any node holds, paused or not, is a *held* item.

**Share.** A node's share of the count or the size is the total, divided by weight. Capacities,
`size_max`, pins and who may hold what do not change it. Only a zone that is *full* does:

1. Take each value of `copies` among the held items. A zone's limit is `per_zone` or its default,
   or the zone's number of nodes if that is less. Divide the copies of one item, but no more than
   the sum of the limits, among the zones by weight. A zone that would get more than its limit is
   full for that value, and so is one that would get just its limit and has a paused node. Give
   each its limit, and divide again among the others until no more are full.
2. Each zone that is full for any value is a set of *peers*, and all other nodes together are one.
3. The share of a set of peers is the median of three amounts: what it holds; its part by weight of
   the total; and the sum, over the values of `copies`, of what it holds of such items if it is
   full for that value, and else its part by weight of what the zones that are not full hold of
   them. When all items have the same `copies`, this is just what it holds.
4. Peers divide their share by weight.

A group's count is shared in the same way, as if all its items had the largest `copies` of its held
items. The leaders of items with `copies` above 1 are shared by weight alone, among the nodes that
have `leads`.

**Near.** A count, in all or in a group, is near if it is at most 2 from its share. A size is near
if it is at most `tolerance` times the share from it, or at most the size of the largest held item.

**Fullest.** The fullest node is the one with the most size for its weight.

**Unfair.** A change says `unfair` if it leaves any node's size not near. `agent` is the node whose
size less its share is greatest, and `envies` the one for which it is least; of equals, the one that
joined first. `by` is the difference of those two amounts, rounded up to the pool's precision.
"""

from streamfair.allocators.level.allocator import Level

__all__ = ["Level"]
