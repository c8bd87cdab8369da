"""A `match` pool as people read it: the total score, the weakest items, and who has too few.

An item's score is the sum over its holders. Envy plays no part, since a score is nobody's wish.
"""

from collections.abc import Sequence
from fractions import Fraction
from heapq import nsmallest
from itertools import islice
from typing import NamedTuple

from streamfair.allocators import chains
from streamfair.allocators.reporting import (
    AgentRow,
    Bar,
    Description,
    Entry,
    Explained,
    Fields,
    Listing,
    Page,
    Report,
)
from streamfair.words import capitalised, counted, joined, listed, span

WEAKEST_LISTED_MAX = 10
WEAKEST_IN_NOTES_MAX = 5
SPARE_LISTED_MAX = 3
UNDER_MINIMUM_SHOWN_MAX = 50
FULL_ZONES_SHOWN_MAX = 50


class _Zone(NamedTuple):
    name: str
    load: int
    capacity: int

    @property
    def figure(self) -> str:
        return f"{self.load:,} of {self.capacity:,}"


class MatchReport(Report):
    def explain_agent(self, seat: int) -> Explained:
        view, own, total = self.view, self.value(seat), sum(self._scores().values())
        bundle, minimum = view.bundles[seat], view.agent_rules[seat].minimum
        fields = {
            "share": own / total if total else None,
            "fair_share": view.weights[seat] / sum(view.weights),
            **self._minimum(seat),
        }
        sentences = []
        if len(bundle) == 1:
            sentences.append(f"Its score for that is {self.rounded(own)}.")
        elif bundle:
            lowest, item = min((view.value(item, seat), item) for item in bundle)
            sentences.append(
                f"Its scores add up to {self.rounded(own)}; "
                f"the lowest is {self.rounded(lowest)}, for {view.ids[item]}."
            )
        if short := self._short(seat):
            sentences.append(f"It is {short:,} under its minimum of {counted(minimum, 'item')}.")
        elif minimum:
            sentences.append(f"It has its minimum of {counted(minimum, 'item')}.")
        if zone := self._zone(seat):
            fields |= {"zone_load": zone.load, "zone_capacity": zone.capacity}
            sentences.append(
                f"Its zone holds {counted(zone.load, 'item')}, "
                f"and has a 'zone_capacity' of {zone.capacity:,}."
            )
        return Explained(fields, sentences)

    def explain_item(self, item: int) -> Explained:
        view, scores, spare = self.view, self._scores(), self._spare(item)
        sentences = []
        if item in scores:
            parts = self._with_scores(item, view.holders(item))
            sentences.append(f"Its score is {self.rounded(scores[item])}, from {parts}.")
            lower = sum(score < scores[item] for score in scores.values())
            sentences.append(_about_rank(lower, len(scores)))
        if spare:
            sentences.append(f"{capitalised(self._about_spare(item, spare))}.")
        return Explained(self._item_fields(item, spare), sentences)

    def page(self, seats: Sequence[int]) -> Page:
        view, scores, under = self.view, self._scores(), self._under_minimum()
        weakest = [
            Entry(
                view.ids[item],
                self.rounded(scores[item]),
                self._about_spare(item, self._spare(item)),
            )
            for item in _weakest(scores)
        ]
        short = [
            Entry(view.name(seat), self._of_minimum(seat))
            for seat in under[:UNDER_MINIMUM_SHOWN_MAX]
        ]
        listings = [
            Listing("Weakest items", "A score is the sum over the holders.", "item", weakest),
            Listing(
                "Under their minimum",
                f"{counted(len(under), 'agent')} in all. The furthest under come first.",
                "agent",
                short,
            ),
            Listing(
                "Full zones",
                "Their agents hold together all that 'zone_capacity' allows.",
                None,
                [
                    Entry(zone.name, zone.figure)
                    for zone in self._full_zones()[:FULL_ZONES_SHOWN_MAX]
                ],
            ),
        ]
        note = "How many items each agent holds, and its average score for them."
        if any(view.agent_rules[seat].minimum for seat in seats):
            note += " The mark is its minimum."
        return Page(
            "Loads",
            note,
            facts=[f"total score {self.rounded(sum(scores.values()))}"],
            listings=[listing for listing in listings if listing.entries],
        )

    def rows(self, seats: Sequence[int]) -> list[AgentRow]:
        return [self._row(seat) for seat in seats]

    def describe(self) -> Description:
        view, scores, under = self.view, self._scores(), self._under_minimum()
        spares = {item: self._spare(item) for item in _weakest(scores)}
        total = sum(scores.values())
        fields = {
            "total_score": view.scale.text(total),
            "weakest": [
                {"item": view.ids[item], **self._item_fields(item, spare)}
                for item, spare in spares.items()
            ],
            "under_minimum": {view.name(seat): self._short(seat) for seat in under},
        }
        notes = []
        if scores:
            each = span(self.rounded(min(scores.values())), self.rounded(max(scores.values())))
            notes += [f"total score {self.rounded(total)}, {each} an item", "the weakest items:"]
        for item, spare in islice(spares.items(), WEAKEST_IN_NOTES_MAX):
            score = self.rounded(scores[item])
            notes.append(f"  {view.ids[item]} scores {score}; {self._about_spare(item, spare)}")
        if under:
            names = [f"{view.name(seat)} ({self._of_minimum(seat)})" for seat in under]
            notes.append(f"{counted(len(under), 'agent')} under the minimum: {listed(names)}")
        elif any(view.agent_rules[seat].minimum for seat in view.seats.values()):
            notes.append("every agent has its minimum")
        if full := self._full_zones():
            names = [f"{zone.name} ({zone.figure})" for zone in full]
            notes.append(f"{counted(len(full), 'zone')} at the 'zone_capacity': {listed(names)}")
        column = [self.rounded(self.value(seat)) for seat in view.seats.values()]
        return Description(fields, {"score": column}, notes)

    def about_tie(self) -> str | None:
        """Finding a tie may take solving the pool again."""
        from streamfair.allocators.match import planning

        if self.view.rules.lottery is not None or not (tie := planning.tie(self.board)):
            return None
        winner, loser = (self.view.ids[item] for item in tie)
        return (
            f"the order of rows and names has decided a tie, as for {winner} against {loser}; "
            "to draw lots instead, pass --lottery with any text as the seed"
        )

    def _zone(self, seat: int) -> _Zone | None:
        """The agent's zone, if that has a capacity. An agent that names none stands for its own."""
        view, zone = self.view, self.view.agent_rules[seat].zone
        if (capacity := view.rules.capacity_of(zone)) is None:
            return None
        return _Zone(zone or view.name(seat), capacity - int(view.zone_places(seat)), capacity)

    def _full_zones(self) -> list[_Zone]:
        """Any that are over their capacity come first. One that may hold nothing is left out."""
        firsts = dict.fromkeys(mates[0] for mates in chains.zone_mates(self.board).values())
        zones = (zone for zone in map(self._zone, firsts) if zone and zone.load)
        full = [zone for zone in zones if zone.load >= zone.capacity]
        return sorted(full, key=lambda zone: zone.capacity - zone.load)

    def _scores(self) -> dict[int, int]:
        """Of the items that have a holder. The others show in the queue."""
        view, scores = self.view, dict[int, int]()
        for seat, bundle in enumerate(view.bundles):
            for item, value in zip(bundle, self.board.values(bundle, seat), strict=True):
                scores[item] = scores.get(item, 0) + value
        return scores

    def _spare(self, item: int) -> list[int]:
        """The best-fitting agents that are able to take a copy: one that waits, or a holder's."""
        view, values = self.view, self.board.row(item)
        givers = [None] if view.lacking(item) else view.holders(item)
        others = set(view.seats.values()).difference(view.holders(item))
        able = (
            seat
            for seat in sorted(sorted(others), key=values.__getitem__, reverse=True)
            if any(view.obstacle(item, seat, giver) is None for giver in givers)
        )
        return list(islice(able, SPARE_LISTED_MAX))

    def _about_spare(self, item: int, spare: list[int]) -> str:
        if not spare:
            return "no spare agent is able to take it"
        return f"best spare agent{'s' * (len(spare) > 1)}: {self._with_scores(item, spare)}"

    def _with_scores(self, item: int, seats: Sequence[int]) -> str:
        view = self.view
        return joined(
            [f"{view.name(one)} ({self.rounded(view.value(item, one))})" for one in seats]
        )

    def _item_fields(self, item: int, spare: list[int]) -> Fields:
        view, text, holders = self.view, self.view.scale.text, self.view.holders(item)
        return {
            "score": text(sum(view.value(item, seat) for seat in holders)),
            "scores": {view.name(seat): text(view.value(item, seat)) for seat in holders},
            "spare": [
                {"agent": view.name(seat), "score": text(view.value(item, seat))} for seat in spare
            ],
        }

    def _short(self, seat: int) -> int:
        """How many items the agent lacks of its minimum."""
        return max(self.view.agent_rules[seat].minimum - len(self.view.bundles[seat]), 0)

    def _under_minimum(self) -> list[int]:
        """The furthest under first."""
        return sorted(filter(self._short, self.view.seats.values()), key=self._short, reverse=True)

    def _minimum(self, seat: int) -> Fields:
        return {"minimum": self.view.agent_rules[seat].minimum, "under_minimum": self._short(seat)}

    def _of_minimum(self, seat: int) -> str:
        return f"{len(self.view.bundles[seat]):,} of {self.view.agent_rules[seat].minimum:,}"

    def _row(self, seat: int) -> AgentRow:
        held, minimum = len(self.view.bundles[seat]), self.view.agent_rules[seat].minimum
        fit = f"average {self.brief(round(Fraction(self.value(seat), held)))}" if held else ""
        warning = "too few" if held < minimum else None
        bar = Bar(held, minimum or None, fit)
        return AgentRow(seat, held - minimum, self._minimum(seat), [bar], self.load(seat), warning)


def _about_rank(lower: int, items: int) -> str:
    if not lower:
        return "No item scores lower."
    return f"{lower:,} of the {items:,} items score{'s' * (lower == 1)} lower."


def _weakest(scores: dict[int, int]) -> list[int]:
    lowest = nsmallest(WEAKEST_LISTED_MAX, zip(scores.values(), scores, strict=True))
    return [item for _, item in lowest]
