"""`rota`: work that passes through, shared fairly over time and never moved. See docs/rota.md.

That page states the bound on how far an agent can be from its due. This is why it holds. Sizes are
measured in the largest one so far, c is 1 + slack/2, and the steps are those of the page.

Write B(S) for the sum of what the agents of a set S are behind. We show that B(S) is at most
g(k) = ck(n - k) for every set of k of the n agents. It holds at the start, when all balances are 0.

A hand-out adds as much due as it adds received. So it can raise B(S) only if the taker a is outside
S while some member i is able. Let B' be the balances after step 1. Step 3 does not touch S, so
B'(S) is the new B(S). Adding up the set without i and the set with a gives

    2B'(S) = B'(S - i) + B'(S + a) + (B'(i) - B'(a)).

Step 1 added at most 1 to each of those two sets, and step 2 chose a, so B'(i) - B'(a) is at most
the slack. Hence 2B'(S) is at most g(k - 1) + g(k + 1) + 2c, and that is 2g(k). A join adds a
balance of 0 and raises n, and a new largest size only lengthens the unit. Now k = 1 bounds how far
an agent is behind. The balances sum to 0, so k = n - 1 bounds how far it is ahead.

**Leaves.** A leaver is as good as an agent paused for ever, which gives the page's first figure.
For the second, take g(k) = ck(2m - 1 - k), where m is the most agents at one time. The step above
needs only g(k - 1) + g(k + 1) + 2c = 2g(k), which still holds. A leave only removes sets. A join is
harmless because this g never falls up to k = m. The balances no longer sum to 0, so run the same
step on what a set is ahead: that rises only if the taker is inside and an able agent is outside.

**Pins, `prefer` and cancels.** Each changes any B(S) by at most its size, and the step also works
with a constant added to g. So an ordinary hand-out never adds to the excess over the bound.
"""

from streamfair.allocators.rota.allocator import Rota

__all__ = ["Rota"]
