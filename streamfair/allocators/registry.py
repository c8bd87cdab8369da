"""Allocators and valuations by name: the built-in ones, then those of installed plug-ins."""

from collections.abc import Callable, Mapping
from copy import copy
from difflib import get_close_matches
from functools import cached_property, partial
from pkgutil import resolve_name
from typing import Any, Generic, TypeVar

from streamfair.allocators.valuations import Options, ToUnits, Valuation

DEFAULT_ALLOCATOR = "steady"

Entry = TypeVar("Entry")


class NotRegistered(ValueError):
    """A name that is not registered, or whose plug-in does not load."""


class Registry(Generic[Entry]):
    """One entry-point group. A plug-in cannot take the name of a built-in."""

    def __init__(self, kind: str, built_in: Mapping[str, str]) -> None:
        self._kind = kind
        self._group = f"streamfair.{kind}s"
        self._built_in = {
            name: partial(resolve_name, f"streamfair.allocators.{target}")
            for name, target in built_in.items()
        }
        self._loaded: dict[str, Entry] = {}

    @cached_property
    def _plug_ins(self) -> dict[str, Callable[[], Entry]]:
        from importlib.metadata import entry_points  # slow to import, and seldom needed

        return {point.name: point.load for point in entry_points(group=self._group)}

    def names(self) -> list[str]:
        return [*self._built_in, *sorted(self._plug_ins.keys() - self._built_in.keys())]

    def load(self, name: str) -> Entry:
        if name not in self._loaded:
            load = self._built_in.get(name) or self._plug_ins.get(name)
            if load is None:
                raise NotRegistered(self._unknown(name))
            try:
                self._loaded[name] = load()
            except Exception as error:
                raise NotRegistered(f"{self._kind} {name!r} does not load: {error!r}") from error
        return self._loaded[name]

    def load_plug_in(self, name: str) -> Entry:
        """A plug-in even if a later release has given its name to a built-in, for its old pools."""
        if name not in self._plug_ins:
            raise NotRegistered(f"the plug-in {self._kind} {name!r} is not installed")
        return self._plug_ins[name]()

    def extended(self, entries: Mapping[str, Entry]) -> "Registry[Entry]":
        """A registry that knows these too, and takes no plug-in under their names."""
        wider = copy(self)
        wider._loaded = {**self._loaded, **entries}
        return wider

    def _unknown(self, name: str) -> str:
        close = get_close_matches(name, self.names(), n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"choose {', '.join(self.names())}"
        return f"unknown {self._kind} {name!r}; {advice}"


Allocators = Registry[type[Any]]
"""Each entry is an `Allocator`, or if its traits say `rules`, a `BoardAllocator`."""

ALLOCATORS: Allocators = Registry(
    "allocator",
    {
        "steady": "steady:Steady",
        "rota": "rota:Rota",
        "level": "level:Level",
        "match": "match:Match",
        "greedy-restricted": "paper.greedy:GreedyRestricted",
        "greedy-identical": "paper.greedy:GreedyIdentical",
        "layers": "paper.layers:Layers",
        "contiguous-propa": "paper.contiguous:ContiguousPropa",
        "contiguous-pair": "paper.contiguous:ContiguousPair",
        "contiguous-ef1": "paper.contiguous_ef1:ContiguousEf1",
        "envy-balancing": "paper.envy_balancing:EnvyBalancing",
        "round-robin": "paper.round_robin:RoundRobin",
        "two-pile": "paper.round_robin:TwoPile",
        "contiguous-sweep": "paper.contiguous:ContiguousSweep",
        "contiguous-choose": "paper.contiguous:ContiguousChoose",
    },
)

VALUATIONS: Registry[Callable[[Options, ToUnits], Valuation]] = Registry(
    "valuation",
    {
        "additive": "valuations:Additive",
        "capped": "valuations:Capped",
        "top-k": "valuations:TopK",
        "coverage": "valuations:Coverage",
    },
)
