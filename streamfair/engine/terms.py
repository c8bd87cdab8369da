"""What an `open` event fixes for the life of a pool."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from streamfair.allocators import Traits, Valuation
from streamfair.allocators.registry import (
    ALLOCATORS,
    DEFAULT_ALLOCATOR,
    VALUATIONS,
    Allocators,
    NotRegistered,
)
from streamfair.board import AgentRules, PoolRules
from streamfair.engine import fit, rulebook
from streamfair.events.parsing import AGENTS_MAX, Event, identifier, identifiers, mapping
from streamfair.events.rejections import Code, Rejected, near_miss, quoted
from streamfair.events.scale import PRECISION_MAX, WEIGHT_SCALE, Scale, read_weight

__all__ = ["AGENTS_MAX", "WEIGHT_SCALE", "Terms", "check_agent_count", "read_weight"]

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
    rules: PoolRules | None = None
    """None for a pool that was opened without any."""
    agent_rules: tuple[tuple[str, AgentRules], ...] = ()
    """Of the founders whose rules are not the pool's default."""

    @classmethod
    def read(cls, event: Event, allocators: Allocators = ALLOCATORS) -> "Terms":
        """Check an `open` event, which must have been parsed exactly."""
        weights = dict.fromkeys(_agents(event), WEIGHT_SCALE.one)
        for agent, weight in mapping(event.get("weights"), "weights").items():
            if agent not in weights:
                raise _no_founder(agent, "a weight", weights)
            weights[agent] = read_weight(weight)
        allocator = identifier(_given(event, "allocator", DEFAULT_ALLOCATOR), "allocator")
        try:
            traits = allocators.load(allocator).traits
        except (NotRegistered, AttributeError) as error:
            raise Rejected(Code.UNKNOWN_ALLOCATOR, str(error)) from None
        valuation = _valuation(event)
        fit.check_opening(
            allocator, traits, len(weights), len(set(weights.values())) > 1, str(valuation["name"])
        )
        options = json.dumps(valuation, sort_keys=True, default=str)
        terms = cls(tuple(weights.items()), allocator, _precision(event), options, traits)
        return terms._ruled(event["rules"]) if rulebook.is_ours(event.get("rules")) else terms

    def without_rules(self) -> "Terms":
        return replace(self, rules=None, agent_rules=())

    @property
    def newcomer(self) -> AgentRules:
        """The rules of an agent that brings none."""
        return AgentRules(self.rules.capacity if self.rules else None)

    @property
    def keeps_accounts(self) -> bool:
        return self.traits.guarantee == "share"

    @property
    def may_be_deserted(self) -> bool:
        """Whether the last agent may leave its items waiting."""
        return self.rules is not None or self.keeps_accounts

    @property
    def additive(self) -> bool:
        return bool(json.loads(self.valuation)["name"] == "additive")

    def build_valuation(self) -> Valuation:
        options = json.loads(self.valuation)
        try:
            return VALUATIONS.load(options["name"])(options, Scale(self.precision).units)
        except NotRegistered as error:
            raise Rejected(Code.UNKNOWN_VALUATION, str(error)) from None
        except Exception as error:
            raise Rejected(Code.INVALID_EVENT, f"valuation {options['name']}: {error}") from None

    def _ruled(self, given: object) -> "Terms":
        listed, founders = rulebook.of_pool(given), dict(self.weights)
        by_agent = listed.pop("agents", {})
        fit.check_pool_rules(self.allocator, self.traits, listed)
        for agent in by_agent:
            if agent not in founders:
                raise _no_founder(agent, "rules", founders)
        terms = replace(self, rules=PoolRules(**listed))
        usual = terms.newcomer
        own = ((name, replace(usual, **by_agent[name])) for name in founders if name in by_agent)
        return replace(terms, agent_rules=tuple(pair for pair in own if pair[1] != usual))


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
