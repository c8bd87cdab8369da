"""The flights of a month as work for a simulated team, with books kept from the changes alone.

A flight's size is its miles. Each agent has a weight of 1 to 3, knows some of the carriers, works
two thirds of each day, and is away for a few days in a row. With preferences it also has a fixed
liking of 1 to 100 for each destination.
"""

import csv
from dataclasses import dataclass
from itertools import groupby
from random import Random

import orjson

from streamfair.analysis.baselines import CONTENDERS
from streamfair.engine import Engine
from tests.support.datasets import dataset

_PARTS_OF_A_DAY = 3


@dataclass
class Figures:
    furthest: float
    """From due, of any agent at any time, in the largest sizes so far."""
    liking: float
    """What the takers felt for their flights, over what the keenest able agents would have."""
    longest_run: int
    """Of flights in a row to one agent, of those that another was able to take."""


def flights():
    with (
        dataset("flights_jan2013.csv").open() as sizes,
        dataset("flights_jan2013_categories.csv").open() as kinds,
    ):
        return [a | b for a, b in zip(csv.DictReader(sizes), csv.DictReader(kinds), strict=True)]


class Trial:
    def __init__(self, rows, agents, preferences, allocator="rota", seed=0):
        random = Random(seed)
        self._rows, self._preferences = rows, preferences
        self._apply = Engine(allocators=CONTENDERS).apply
        self._agents = names = [f"a{number}" for number in range(agents)]
        carriers, places = (sorted({row[key] for row in rows}) for key in ("carrier", "dest"))
        self._weights = {agent: random.randint(1, 3) for agent in names}
        self._skills = {agent: [c for c in carriers if random.random() < 0.7] for agent in names}
        self._away = {agent: range(day := random.randint(1, 28), day + 4) for agent in names}
        self._likings = {place: {a: random.randint(1, 100) for a in names} for place in places}
        self._paused, self._able_now = set(), {}
        self._behind = dict.fromkeys(names, 0.0)
        rules = {"agents": {agent: {"skills": self._skills[agent]} for agent in names}}
        terms = {"allocator": allocator, "weights": self._weights, "rules": rules}
        self._send({"type": "open", "agents": names, **terms})

    def run(self):
        largest = furthest = got = best = run = longest = 0
        runner = None
        for row in self._in_shifts():
            size, likings = int(row["value"]), self._likings[row["dest"]]
            able = self._able(row["carrier"])
            event = {"item": row["item"], "value": size, "rules": {"needs": [row["carrier"]]}}
            entries = self._send(event | {"values": likings} if self._preferences else event)
            if not able:
                assert not entries
                self._send({"type": "cancel", "item": row["item"]})
                continue
            (entry,) = entries
            assert entry["to"] in able
            largest = max(largest, size)
            furthest = max(furthest, self._book(size, able, entry["to"]) / largest)
            got, best = got + likings[entry["to"]], best + max(map(likings.get, able))
            if len(able) > 1:
                run, runner = run + 1 if entry["to"] == runner else 1, entry["to"]
                longest = max(longest, run)
        return Figures(furthest, got / best, longest)

    def _able(self, carrier):
        if carrier not in self._able_now:
            at_work = (agent for agent in self._agents if agent not in self._paused)
            self._able_now[carrier] = [one for one in at_work if carrier in self._skills[one]]
        return self._able_now[carrier]

    def _book(self, size, able, taker):
        behind, weights = self._behind, self._weights
        part = size / sum(map(weights.get, able))
        for agent in able:
            behind[agent] += part * weights[agent]
        behind[taker] -= size
        return max(map(abs, behind.values()))

    def _in_shifts(self):
        for day, of_day in groupby(self._rows, key=lambda row: int(row["day"])):
            rows = list(of_day)
            for part in range(_PARTS_OF_A_DAY):
                for number, agent in enumerate(self._agents):
                    off = number % _PARTS_OF_A_DAY == part or day in self._away[agent]
                    (self._paused.add if off else self._paused.discard)(agent)
                    self._send({"type": "update", "agent": agent, "rules": {"paused": off}})
                self._able_now.clear()
                start, end = (len(rows) * edge // _PARTS_OF_A_DAY for edge in (part, part + 1))
                yield from rows[start:end]

    def _send(self, event):
        records = self._apply(orjson.dumps(event))[1]
        return [entry for record in records for entry in orjson.loads(record)["changes"]]
