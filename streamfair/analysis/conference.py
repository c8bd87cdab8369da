"""A simulated conference: a matching model's scores of each paper for a few of the reviewers.

Fields differ in size, and some draw more papers than they have reviewers for. Some papers appeal to
everyone and some reviewers score well on everything, so the best choices collide.
"""

from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, islice
from random import Random

from streamfair.analysis.families import between
from streamfair.events.parsing import Event

COPIES = 3
SCORES = 100

_REVIEWERS_A_FIELD = 150
_CONFLICTS_MAX = 5
_MAIN, _SIDE, _NEITHER = 1.0, 0.6, 0.25
"""How much a field means to a paper or a reviewer: each has a main one and a side one."""


def usual_capacity(papers: int, reviewers: int, copies: int) -> int:
    """Room for a quarter more reviews than are needed."""
    return max(1, -(-5 * papers * copies // (4 * reviewers)))


class Conference:
    def __init__(self, reviewers: Sequence[str], seed: int, scores: int, copies: int) -> None:
        self._draw = draw = Random(f"conference {seed}").random
        self._names, self._scores, self._copies = reviewers, min(scores, len(reviewers)), copies
        sizes = [1 / (rank + 5) for rank in range(max(4, len(reviewers) // _REVIEWERS_A_FIELD))]
        supply = list(accumulate(sizes))
        self._demand = list(accumulate(size * (0.6 + 0.8 * draw()) for size in sizes))
        self._fields = [self._two_fields(supply) for _ in reviewers]
        self._standing = [0.6 + 0.4 * draw() for _ in reviewers]
        self._panels: list[list[int]] = [[] for _ in sizes]
        for reviewer, fields in enumerate(self._fields):
            for field in fields:
                self._panels[field].append(reviewer)

    def paper(self, number: int) -> Event:
        """Its conflicts are among those who would suit it, as its authors' colleagues are."""
        draw, fields = self._draw, self._two_fields(self._demand)
        appeal = 0.4 + 0.6 * draw() * draw()
        scored = list(islice(self._candidates(fields), self._scores))
        values = {
            self._names[reviewer]: appeal * self._fit(fields, reviewer) * (0.5 + 0.5 * draw())
            for reviewer in sorted(scored)
        }
        spare = max(0, len(self._names) - 2 * self._copies)
        conflicts = scored[: min(between(draw, 1, _CONFLICTS_MAX), spare, len(scored) // 4)]
        rules: Event = {"copies": self._copies}
        if conflicts:
            rules["except"] = [self._names[reviewer] for reviewer in sorted(conflicts)]
        return {"type": "item", "item": f"p{number}", "values": values, "rules": rules}

    def _two_fields(self, running_sizes: list[float]) -> dict[int, float]:
        main, side = (bisect(running_sizes, self._draw() * running_sizes[-1]) for _ in range(2))
        return {side: _SIDE, main: _MAIN}

    def _fit(self, fields: dict[int, float], reviewer: int) -> float:
        theirs = self._fields[reviewer]
        shared = (part * theirs[field] for field, part in fields.items() if field in theirs)
        return max(shared, default=_NEITHER) * self._standing[reviewer]

    def _candidates(self, fields: dict[int, float]) -> Iterator[int]:
        """Every reviewer once: first some drawn from the paper's fields, then the rest."""
        draw, everyone = self._draw, range(len(self._names))
        *_, main = panels = [self._panels[field] or everyone for field in fields]
        sources = [main] * 6 + [panels[0]] * 3 + [everyone]
        picked = (sources[between(draw, 0, 9)] for _ in range(3 * self._scores))
        drawn = (source[between(draw, 0, len(source) - 1)] for source in picked)
        start, seen = between(draw, 0, len(everyone) - 1), set()
        for reviewer in chain(drawn, everyone[start:], everyone[:start]):
            if reviewer not in seen:
                seen.add(reviewer)
                yield reviewer
