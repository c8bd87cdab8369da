"""The ledger of a pool: what each agent thinks of each bundle, and who envies whom.

For each pair, it holds what one agent thinks of the other's *best* good and of the *rest* of
that bundle. That settles EF1 between the two in constant time, unless a capacity or a chore calls
for a closer look. There are three layouts: `lists` for a few agents, and `sparse` and `dense` for
many. They only store and screen, and give the same answers; the `Ledger` above them has the one
definition of envy.

Envy is exact. Floats appear only in preferences, as correctly rounded results of + - * / and roots,
which every platform computes alike.
"""

from streamfair.allocators.steady.ledger.ledger import Envies, Ledger

__all__ = ["Envies", "Ledger"]
