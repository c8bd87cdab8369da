"""What an `open` event fixes for the life of a pool."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from streamfair.allocators import Traits, Valuation
from streamfair.allocators.base import BoardAllocator
from streamfair.allocators.plugin_adapter import PluginAdapter
from streamfair.allocators.registry import (
    ALLOCATORS,
    DEFAULT_ALLOCATOR,
    VALUATIONS,
    Allocators,
    NotRegistered,
)
from streamfair.board import AgentRules, PoolRules
from streamfair.engine import compatibility, trait_checks
from streamfair.engine.compatibility import FORMAT
from streamfair.events.parsing import AGENTS_MAX, Event, identifier, identifiers, mapping
from streamfair.events.rejections import Code, Rejected, near_miss, quoted
from streamfair.events.rules import Listed, of_pool
from streamfair.events.scale import PRECISION_MAX, WEIGHT_SCALE, Scale, read_weight
from streamfair.events.schedules import check_zone

DEFAULT_PRECISION = 9


@dataclass(frozen=True)
class Terms:
    """Two `open` events are the same event when their terms are equal."""

    weights: tuple[tuple[str, int], ...]
    """The founding agents in their order, each with its weight."""
    allocator: str
    precision: int
    valuation: str
    """The valuation's name and options, as canonical JSON."""
    traits: Traits = field(compare=False)
    kind: type[BoardAllocator] = field(compare=False)
    """The class that works on the board: the allocator's own, or the adapter for plug-ins."""
    rules: PoolRules | None = None
    """None for a pool that was opened without any."""
    agent_rules: tuple[tuple[str, AgentRules], ...] = ()
    """Of the founders whose rules are not the pool's default."""
    rules_format: int = field(default=1, compare=False)
    """The lowest format version that knows the rules that the event listed."""
    timed: bool = field(default=False, compare=False)
    """Whether the event listed a rule of time."""

    @classmethod
    def read(
        cls, event: Event, allocators: Allocators = ALLOCATORS, version: int = FORMAT
    ) -> "Terms":
        """Check an `open` event, which must have been parsed exactly."""
        weights = dict.fromkeys(_agents(event), WEIGHT_SCALE.one)
        for agent, weight in mapping(event.get("weights"), "weights").items():
            if agent not in weights:
                raise _no_founder(agent, "a weight", weights)
            weights[agent] = read_weight(weight)
        allocator = identifier(_given(event, "allocator", DEFAULT_ALLOCATOR), "allocator")
        try:
            loaded = allocators.load(allocator)
            traits = loaded.traits
        except (NotRegistered, AttributeError) as error:
            raise Rejected(Code.UNKNOWN_ALLOCATOR, str(error)) from None
        valuation = _valuation(event)
        trait_checks.check_opening(
            allocator, traits, len(weights), len(set(weights.values())) > 1, str(valuation["name"])
        )
        options = json.dumps(valuation, sort_keys=True, default=str)
        kind = loaded if traits.rules else PluginAdapter
        terms = cls(tuple(weights.items()), allocator, _precision(event), options, traits, kind)
        if not compatibility.counts(event.get("rules"), version):
            return terms
        return terms._with_rules(compatibility.known_in(version, of_pool(event["rules"])))

    def without_rules(self) -> "Terms":
        return replace(self, rules=None, agent_rules=())

    @cached_property
    def newcomer(self) -> AgentRules:
        """The rules of an agent that brings none."""
        return (self.rules or PoolRules()).for_agents()

    @cached_property
    def additive(self) -> bool:
        return bool(json.loads(self.valuation)["name"] == "additive")

    @property
    def waits_without_agents(self) -> bool:
        return compatibility.waits_without_agents(self.rules, self.kind.format)

    @property
    def format(self) -> int:
        """The lowest format version that can store a pool that has just opened."""
        by_size = compatibility.format_for_size(len(self.weights))
        return max(self.kind.format, self.rules_format, by_size)

    def check_listed(self, rules: Listed) -> None:
        """Reject rules that the pool's allocator does not take."""
        if rules.limited or not self.traits.rules:
            trait_checks.check_listed(self.allocator, self.traits, self.kind, rules)

    def build_valuation(self) -> Valuation:
        options = json.loads(self.valuation)
        try:
            return VALUATIONS.load(options["name"])(options, Scale(self.precision).units)
        except NotRegistered as error:
            raise Rejected(Code.UNKNOWN_VALUATION, str(error)) from None
        except Exception as error:
            raise Rejected(Code.INVALID_EVENT, f"valuation {options['name']}: {error}") from None

    def _with_rules(self, listed: Listed) -> "Terms":
        founders, values = dict(self.weights), dict(listed.values)
        by_agent: dict[str, Listed] = values.pop("agents", {})
        for one in (listed, *by_agent.values()):
            self.check_listed(one)
            if "timezone" in one.values:
                check_zone(one.values["timezone"])
        for agent in by_agent:
            if agent not in founders:
                raise _no_founder(agent, "rules", founders)
        for agent in listed.agents:
            if agent not in founders:
                raise _no_founder(agent, "a place in 'escalate'", founders)
        rules = PoolRules(**values)
        usual = rules.for_agents()
        own = {name: replace(usual, **one.values) for name, one in by_agent.items()}
        unusual = tuple((name, own[name]) for name in founders if own.get(name, usual) != usual)
        version = max(one.format for one in (listed, *by_agent.values()))
        timed = any(one.timed for one in (listed, *by_agent.values()))
        return replace(self, rules=rules, agent_rules=unusual, rules_format=version, timed=timed)


def check_agent_count(count: int) -> None:
    if count > AGENTS_MAX:
        raise Rejected(Code.LIMIT_EXCEEDED, f"a pool has at most {AGENTS_MAX:,} agents; split it")


def _no_founder(agent: str, what: str, founders: Mapping[str, int]) -> Rejected:
    advice = near_miss(agent, founders) or "; list it in 'agents'"
    return Rejected(Code.UNKNOWN_AGENT, f"{quoted(agent)} has {what} but is no agent{advice}")


def _given(event: Event, name: str, default: object) -> object:
    return default if event.get(name) is None else event[name]


def _agents(event: Event) -> list[str]:
    agents = identifiers(_given(event, "agents", []), "agents")
    if not agents:
        raise Rejected(Code.INVALID_EVENT, 'open needs its agents, as in "agents":["ana","bo"]')
    check_agent_count(len(agents))
    if len(set(agents)) < len(agents):
        twice = Counter(agents).most_common(1)[0][0]
        raise Rejected(Code.INVALID_EVENT, f"agent {quoted(twice)} is listed twice")
    return agents


def _precision(event: Event) -> int:
    precision = _given(event, "precision", DEFAULT_PRECISION)
    if type(precision) is not int or not 0 <= precision <= PRECISION_MAX:
        raise Rejected(
            Code.INVALID_EVENT, f"'precision' is a number of decimal places, 0 to {PRECISION_MAX}"
        )
    return precision


def _valuation(event: Event) -> Mapping[str, object]:
    given = _given(event, "valuation", "additive")
    options = given if isinstance(given, dict) else {"name": given}
    if not isinstance(options.get("name"), str):
        raise Rejected(
            Code.INVALID_EVENT,
            """'valuation' is a name, or an object like {"name":"top-k","k":3}""",
        )
    return options
