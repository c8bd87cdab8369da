"""The report on envy, for `steady`, the paper's allocators and plug-ins."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from math import ceil
from typing import Any

from streamfair.allocators.reporting import AgentRow, Bar, Explained, Fields, Page, Report
from streamfair.engine import Pool
from streamfair.views.bundle_values import BundleValues, SharedValues
from streamfair.views.envy import Comparison, SharedViewer, Viewer
from streamfair.words import listed, percent

ENVIES_NAMED_MAX = 10
ITEMS_COMPARED_MAX = 100_000
"""The work allowed on the page for those pairs of agents whose envy sums alone cannot tell."""


def report_of(pool: Pool) -> Report:
    """The allocator's own report, or else this one."""
    own = pool.terms.kind.report
    return own(pool.view) if own else EnvyReport(pool)


class EnvyReport(Report):
    def __init__(self, pool: Pool) -> None:
        super().__init__(pool.view)
        self._pool, self._traits = pool, pool.terms.traits
        self._valuation = None if pool.terms.additive else pool.valuation
        self._shared = SharedValues(self.view, self._valuation) if self._valuation else None
        self._values: BundleValues | None = self._shared

    def value(self, seat: int) -> int:
        if self._shared:
            self._shared.count_new_items()
            return self._shared.own(seat)
        return super().value(seat)

    def explain_agent(self, seat: int) -> Explained:
        view, valuation = self.view, self._valuation
        viewer = SharedViewer(view, seat, self._shared) if self._shared else Viewer(view, seat)
        whole, paused = viewer.value_of_all(), view.agent_rules[seat].paused
        others = [] if paused else [other for other in view.active() if other != seat]
        comparisons = ((other, viewer.compare(other)) for other in others)
        values = (view.value(item, seat) for item in view.numbers.values())
        fields = {
            "share": viewer.value / whole if whole else None,
            "fair_share": view.weights[seat] / sum(view.weights),
            "restricted": whole > 0 and not all(view.may_hold(i, seat) for i in view.item_rules),
            "values_nothing": not valuation and bool(view.numbers) and not any(values),
            "envies": [self._envy(seat, other, one) for other, one in comparisons if one.envy > 0],
        }
        context = {
            "agent": view.name(seat),
            "value": view.scale.text(viewer.value),
            "paused": paused,
            "guarantee": self._traits.guarantee,
            "takes_rules": self._traits.rules,
        }
        return Explained(fields, list(about_envy(context | fields)))

    def why_unfair(self, unfair: Mapping[str, str]) -> str:
        """Each rule that keeps the items at stake from simply changing hands."""
        view = self.view
        seat, other = view.seats[unfair["agent"]], view.seats[unfair["envies"]]
        goods = [item for item in view.bundles[other] if view.value(item, seat) > 0]
        chores = [item for item in view.bundles[seat] if view.value(item, seat) < 0]
        return self.in_the_way((goods, other, seat), (chores, seat, other))

    def page(self, seats: Sequence[int]) -> Page:
        self._values = self._values or BundleValues(self.view, seats)
        self._values.count_new_items()
        return Page(
            "Shares",
            "Of all that each agent may hold, as it values it. The mark is an even share.",
            facts=[] if self._pool.unfair else [self._traits.guarantee],
            fields={"envy": self._envy_matrix(seats, self._values)},
        )

    def rows(self, seats: Sequence[int]) -> list[AgentRow]:
        """An agent is as well off as its share is above an even one; with chores, below."""
        assert self._values
        view, rows = self.view, []
        weights, anything_held = sum(view.weights), len(view.numbers) > view.count_waiting()
        for seat, whole in zip(seats, self._values.of_all(seats), strict=True):
            share, even = None, view.weights[seat] / weights
            rank, bar = 0.0, Bar(0, even, "values nothing" if anything_held else "")
            if whole:
                share = self._values.own(seat) / whole
                rank = (share / even - 1) * (1 if whole > 0 else -1)
                bar = Bar(share, even, percent(share))
            fields = {"share": share, "fair_share": even}
            rows.append(AgentRow(seat, rank, fields, [bar], self.load(seat)))
        return rows

    def transferred(self, item: int, giver: int, taker: int) -> None:
        if self._values:
            self._values.transfer(item, giver, taker)

    def summary(self) -> Iterator[str]:
        view = self.view
        values = list(map(self.value, view.seats.values()))
        yield self.total("total value", values)
        if view.rules.chores or self._valuation or not sum(values):
            return
        unwanted = [
            name
            for name, item in view.numbers.items()
            if any(not view.value(item, seat) for seat in view.holders(item))
        ]
        if unwanted:
            yield f"held by an agent to whom it is worth 0: {listed(unwanted)}"

    def verdict(self) -> str:
        if self._traits.guarantee != "EF1":
            return f"fair: {self._traits.guarantee}"
        return "fair: nobody envies another by more than one item (EF1)"

    def _envy(self, seat: int, other: int, comparison: Comparison) -> Fields:
        """`without` is the item whose removal ends the envy, if there is one."""
        view, text = self.view, self.view.scale.text
        left, item = min(comparison.drops())
        value = view.value(item, seat)
        owner = view.name(seat if value < 0 else other)
        without = {"item": view.ids[item], "owner": owner, "value": text(value)}
        return {
            "agent": view.name(other),
            "value": text(comparison.theirs),
            "by": text(ceil(comparison.envy)),
            "without": without if left <= 0 else None,
        }

    def _envy_matrix(self, seats: Sequence[int], values: BundleValues) -> list[list[float | None]]:
        """From -1 to 1, by how much each agent prefers each bundle to its own, weight for weight.

        None where one of the two is paused, or the work allowed has run out.
        """
        view, weights, matrix, work = self.view, self.view.weights, [], 0
        paused = {seat for seat in seats if view.agent_rules[seat].paused}
        restricted = view.rules.chores and any(one.restricted for one in view.item_rules.values())
        opinions = zip(*(values.of_bundle(holder, seats) for holder in seats), strict=True)
        for seat, opinion in zip(seats, opinions, strict=True):
            cells: list[float | None] = []
            viewer, own = None, values.own(seat)
            unlimited = not view.is_full(seat) and not view.rules.chores
            for other, theirs in zip(seats, opinion, strict=True):
                if seat in paused or other in paused:
                    cells.append(None)
                elif unlimited or seat == other or (not restricted and self._fits(seat, other)):
                    cells.append(_margin(own * weights[other], theirs * weights[seat]))
                elif work < ITEMS_COMPARED_MAX:
                    work += len(view.bundles[seat]) + len(view.bundles[other])
                    viewer = viewer or Viewer(view, seat)
                    one = viewer.compare(other)
                    cells.append(_margin(one.own * weights[other], one.theirs * weights[seat]))
                else:
                    cells.append(None)
            matrix.append(cells)
        return matrix

    def _fits(self, seat: int, other: int) -> bool:
        """Whether it is certain that no capacity cuts either bundle short in their comparison."""
        view = self.view
        if view.rules.chores and view.is_full(other):
            return False
        capacity, held = view.agent_rules[seat].capacity, len(view.bundles[other])
        if capacity is None or len(view.bundles[seat]) < capacity:
            return True
        return held * view.weights[seat] <= capacity * view.weights[other]


def _margin(own: int, theirs: int) -> float:
    """Rounded up, so that the slightest envy still shows."""
    return -((own - theirs) * 10_000 // (max(abs(own), abs(theirs)) or 1)) / 10_000


def about_envy(fields: Mapping[str, Any]) -> Iterator[str]:
    """An agent's share and its envies in sentences, from the fields of its explanation."""
    if fields.get("values_nothing"):
        yield from _how_to_give_values(fields)
    else:
        yield _share(fields)
        yield from _envies(fields)


def _how_to_give_values(fields: Mapping[str, Any]) -> Iterator[str]:
    yield f"{fields['agent']} values nothing in the pool: to it, every item is worth 0."
    if fields["takes_rules"]:
        yield (
            "Give it values in its 'join', or for each item in an 'update' with 'values' and "
            "'merge'. An agent that leaves loses its values; for a restart, set 'paused' instead."
        )
    else:
        yield "Name it in the 'values' of the items that it wants."


def _share(fields: Mapping[str, Any]) -> str:
    worth, share = f"To {fields['agent']} that is worth {fields['value']}", fields["share"]
    if share is None or not 0 <= share <= 1:  # goods and chores offset each other
        return f"{worth}."
    whole = "all that it may hold" if fields.get("restricted") else "all"
    return (
        f"{worth}: {percent(share)} of {whole}; an even share is {percent(fields['fair_share'])}."
    )


def _envies(fields: Mapping[str, Any]) -> Iterator[str]:
    agent, envies = fields["agent"], fields["envies"]
    if not envies and not fields.get("paused"):
        yield f"{agent} envies nobody."
    if len(envies) > ENVIES_NAMED_MAX:
        envies = sorted(envies, key=lambda envy: (bool(envy["without"]), -Decimal(envy["by"])))
    for envy in envies[:ENVIES_NAMED_MAX]:
        start, item = f"{agent} envies {envy['agent']} by {envy['by']}", envy["without"]
        if item:
            yield f"{start}, but not without {item['owner']}'s {item['item']} ({item['value']})."
        elif fields.get("takes_rules"):
            yield f"{start}. No one item ends that, so the pool is unfair for now."
        else:
            yield f"{start}. No one item ends that: this pool keeps {fields['guarantee']}, not EF1."
    if len(envies) > ENVIES_NAMED_MAX:
        yield f"It envies {len(envies) - ENVIES_NAMED_MAX:,} more, each by less."
