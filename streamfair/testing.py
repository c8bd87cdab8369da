"""Conformance checks for the authors of allocators and valuations.

They are seeded, drive the real engine, and need no test framework: each returns quietly or raises
`NonConforming`, which is an `AssertionError`.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from random import Random
from typing import Any

from streamfair import fairness
from streamfair.allocators import Traits, Valuation
from streamfair.allocators.registry import ALLOCATORS
from streamfair.engine import Engine, Pool, Rejected, snapshot
from streamfair.events.parsing import Event

__all__ = ["NonConforming", "check_allocator", "check_valuation"]

_Item = tuple[int, Sequence[str]]
"""A value and its tags."""

_EVENTS_MAX = 40
_PALETTES = [[0, 1], [1], [0, 0, 0, 1, 2, 3], range(1, 6), range(1000), [1, 1, 2, 50, 10**30]]
"""Each stream draws its values from one of these: ties, zeros, outliers and more than 64 bits."""
_TAGS = ["red", "green", "blue", "black", "white", "grey"]
_VALUATIONS: list[Event] = [
    {"name": "additive"},
    {"name": "capped", "cap": 7},
    {"name": "top-k", "k": 2},
    {"name": "coverage"},
]


class NonConforming(AssertionError):
    """`problem` shows at the last of `events`, which `streamfair replay` can run."""

    def __init__(self, problem: str, events: Sequence[Event] = ()) -> None:
        super().__init__("\n".join([problem, *map(json.dumps, events)]))
        self.problem = problem
        self.events = list(events)


def check_allocator(name: str, *, streams: int = 50, seed: int = 0) -> None:
    """Hold a registered allocator to its traits, on random streams of all that they allow."""
    traits, random = ALLOCATORS.load(name).traits, Random(seed)
    scripts = [list(_Script(traits, random).events(name)) for _ in range(streams)]
    published = [_judged(events, traits) for events in scripts]
    for events, changes in zip(scripts, published, strict=True):
        _expect(changes, _changes(events), events, "a second run")
    for events, changes, others in zip(scripts, published, _elsewhere(scripts), strict=True):
        _expect(changes, others, events, "a process with another hash seed")
    for events, changes in zip(scripts, published, strict=True):
        for period in (1, random.randint(2, 10)):
            restored = _changes(events, restore_every=period)
            _expect(changes, restored, events, f"a pool restored after every {period} events")


def check_valuation(options: Mapping[str, object], *, streams: int = 50, seed: int = 0) -> None:
    """Check a registered valuation, given as in an `open` event: `{"name": "top-k", "k": 3}`."""
    opening = {"type": "open", "agents": ["a"], "allocator": "greedy-identical", "precision": 0}
    pool, _ = _apply(Engine(), [opening | {"valuation": dict(options)}])
    valuation, random = pool.terms.build_valuation(), Random(seed)
    if valuation.tally().worth != 0:
        raise NonConforming("the empty bundle is not worth 0")
    for _ in range(streams):
        palette, tally = random.choice(_PALETTES), valuation.tally()
        bundle: list[_Item] = []
        for _ in range(_EVENTS_MAX):
            if bundle and random.random() < 0.4:
                tally.remove(*bundle.pop(random.randrange(len(bundle))))
            else:
                before = tally.worth
                bundle.append((random.choice(palette), tuple(_some_tags(random))))
                tally.add(*bundle[-1])
                if tally.worth < before:
                    raise NonConforming(f"the last item lowers the worth of {bundle}")
            if type(tally.worth) is not int:
                raise NonConforming(f"the worth of {bundle} is {tally.worth!r}, not an integer")
            if tally.worth != _worth(valuation, sorted(bundle)):
                raise NonConforming(f"the worth of {bundle} depends on how it came about")


class _Script:
    """One random stream within an allocator's traits."""

    def __init__(self, traits: Traits, random: Random) -> None:
        self._traits, self._random = traits, random
        self._palette = random.choice(_PALETTES)
        self._valuation = random.choice(_VALUATIONS if traits.any_valuation else _VALUATIONS[:1])
        additive = self._valuation["name"] == "additive"
        self._kind = traits.values if additive else "identical"
        self._weighted = (
            traits.living and traits.guarantee == "EF1" and additive and random.random() < 0.5
        )
        self._names = (f"a{number}" for number in random.sample(range(1000), 100))
        self._agents = [next(self._names) for _ in range(traits.agents or random.randint(1, 6))]
        self._items: dict[str, int] = {}
        """Each item's value to those who want it, where that is one number."""

    def events(self, allocator: str) -> Iterator[Event]:
        yield {
            "type": "open",
            "agents": list(self._agents),
            "allocator": allocator,
            "precision": 0,
            "valuation": self._valuation,
            "weights": {agent: self._weight() for agent in self._agents},
        }
        for number in range(1, self._random.randint(2, _EVENTS_MAX)):
            living = self._traits.living and self._random.random() < 0.35
            yield (living and self._upheaval()) or self._arrival(f"g{number}")

    def _arrival(self, item: str) -> Event:
        self._items[item] = self._random.choice(self._palette)
        if self._traits.guarantee == "level":  # it takes one size for an item, and no `values`
            return {"type": "item", "item": item, "value": str(self._items[item]), "tags": []}
        values = {agent: self._value(item) for agent in self._agents}
        return {"type": "item", "item": item, "values": values, "tags": _some_tags(self._random)}

    def _upheaval(self) -> Event | None:
        """A living event, or None if the one drawn is not possible now."""
        random, agents = self._random, self._agents
        kind = random.choice(["remove", "remove", "join", "leave", "weights"])
        if kind == "remove" and self._items:
            item = random.choice(list(self._items))
            del self._items[item]
            return {"type": kind, "item": item}
        if kind == "join" and not self._traits.agents:
            agents.append(next(self._names))
            valued = () if self._traits.guarantee == "level" else self._items
            values = {item: self._value(item) for item in valued}
            return {"type": kind, "agent": agents[-1], "values": values, "weight": self._weight()}
        if kind == "leave" and not self._traits.agents and len(agents) > 1:
            return {"type": kind, "agent": agents.pop(random.randrange(len(agents)))}
        if kind == "weights" and self._weighted:
            return {"type": kind, "weights": {agent: self._weight() for agent in agents}}
        return None

    def _value(self, item: str) -> str:
        common, own = self._items[item], self._random.choice(self._palette)
        choices = {
            "identical": [common],
            "restricted": [common, 0],
            "additive": [own],
            "mixed": [own, -own],
        }
        return str(self._random.choice(choices[self._kind]))

    def _weight(self) -> int:
        return self._random.randint(1, 4) if self._weighted else 1


class _Onlooker:
    """Knows a pool only from its events and changes, and judges it by `fairness`."""

    def __init__(self, traits: Traits) -> None:
        self._traits = traits
        self._weights: dict[str, int] = {}
        self._values: dict[str, dict[str, str]] = {}
        self._tags: dict[str, list[str]] = {}
        self.owners: dict[str, str] = {}

    def see(self, event: Event, records: Sequence[str]) -> None:
        self._weights |= event.get("weights", {})
        if event["type"] == "item":
            self._values[event["item"]] = dict(event.get("values", {}))
            self._tags[event["item"]] = event["tags"]
        elif event["type"] == "join":
            self._weights[event["agent"]] = event["weight"]
            for item, value in event["values"].items():
                self._values[item][event["agent"]] = value
        elif event["type"] == "leave":
            del self._weights[event["agent"]]
        for record in records:
            for transfer in json.loads(record)["changes"]:
                self.owners[transfer["item"]] = transfer["to"]
                if transfer["to"] is None:
                    del self.owners[transfer["item"]]

    def complaints(self, pool: Pool) -> Iterator[str]:
        if self._traits.guarantee == "level":
            return
        agents = list(self._weights)
        rows = [[int(self._values[item][agent]) for agent in agents] for item in self.owners]
        seats = [agents.index(agent) for agent in self.owners.values()]
        if self._traits.contiguous and not fairness.is_contiguous(seats):
            yield f"not contiguous: the owners are {', '.join(self.owners.values())}"
        if not pool.terms.additive:
            if not self._is_ef1_under(pool.terms.build_valuation()):
                yield f"not EF1 under the pool's valuation: the owners are {self.owners}"
        elif self._traits.guarantee == "PROPa":
            for lack in fairness.propa_violations(rows, seats, len(agents)):
                yield f"not PROPa: {agents[lack.agent]} is short by {lack.amount}"
        elif self._traits.guarantee == "EF1":
            weights = list(self._weights.values())
            for envy in fairness.ef1_violations(rows, seats, len(agents), weights):
                yield f"not EF1: {agents[envy.agent]} envies {agents[envy.envied]} by {envy.amount}"

    def _is_ef1_under(self, valuation: Valuation) -> bool:
        bundles: dict[str, list[_Item]] = {agent: [] for agent in self._weights}
        for item, agent in self.owners.items():
            bundles[agent].append((int(self._values[item][agent]), self._tags[item]))
        return fairness.is_ef1_under(lambda items: _worth(valuation, items), [*bundles.values()])


def _some_tags(random: Random) -> list[str]:
    return sorted(random.sample(_TAGS, random.randint(0, 2)))


def _worth(valuation: Valuation, bundle: Sequence[_Item]) -> int:
    tally = valuation.tally()
    for value, tags in bundle:
        tally.add(value, tags)
    return tally.worth


def _apply(engine: Engine, so_far: Sequence[Event]) -> tuple[Pool, list[str]]:
    """Apply the last of these events."""
    try:
        pool, records = engine.apply(json.dumps(so_far[-1]).encode())
    except Rejected as rejected:
        raise NonConforming(f"an event was rejected: {rejected}", so_far) from rejected
    return pool, [record.decode() for record in records]


def _judged(events: Sequence[Event], traits: Traits) -> list[list[str]]:
    """The records of each event, with the allocator's promises checked after every one."""
    engine, onlooker, changes = Engine(), _Onlooker(traits), []
    for count, event in enumerate(events, start=1):
        pool, records = _apply(engine, events[:count])
        onlooker.see(event, records)
        if complaint := next(onlooker.complaints(pool), None):
            raise NonConforming(complaint, events[:count])
        changes.append(records)
    return changes


def _changes(events: Sequence[Event], restore_every: int | None = None) -> list[list[str]]:
    engine, changes = Engine(), []
    for count in range(1, len(events) + 1):
        pool, records = _apply(engine, events[:count])
        changes.append(records)
        if restore_every and count % restore_every == 0:
            engine.adopt(_restored(pool, events[:count]))
    return changes


def _restored(pool: Pool, so_far: Sequence[Event]) -> Pool:
    lines = list(snapshot.dump(pool))
    if not pool.terms.traits.living and not json.loads(lines[1]):
        raise NonConforming("snapshot() failed, or did not return JSON data", so_far)
    try:
        pool = snapshot.load(lines)
    except Rejected as rejected:
        raise NonConforming(f"it does not start from its snapshot: {rejected}", so_far) from None
    if pool.terms.traits.living and not pool.terms.traits.rules:
        pool.inventory.close_gaps()  # the engine may renumber the items at any time
    return pool


def _expect(first: list[Any], second: list[Any], events: Sequence[Event], who: str) -> None:
    for count, (expected, found) in enumerate(zip(first, second, strict=True), start=1):
        if expected != found:
            problem = f"{who} decided otherwise:\n  {''.join(expected)}\n  {''.join(found)}"
            raise NonConforming(problem, events[:count])


def _elsewhere(scripts: Sequence[Sequence[Event]]) -> Any:
    """The `_changes` of each script, from a process in which strings hash differently."""
    hash_seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    child = subprocess.run(
        [sys.executable, "-c", f"import {__name__} as suite; suite._answer_parent()"],
        input=json.dumps(scripts).encode(),
        env=os.environ | {"PYTHONHASHSEED": hash_seed, "PYTHONPATH": os.pathsep.join(sys.path)},
        capture_output=True,
    )
    if child.returncode:
        raise NonConforming(f"it fails in a new process:\n{child.stderr.decode(errors='replace')}")
    return json.loads(child.stdout)


def _answer_parent() -> None:
    with redirect_stdout(sys.stderr):  # an allocator that is being debugged may print
        changes = list(map(_changes, json.load(sys.stdin)))
    json.dump(changes, sys.stdout)
