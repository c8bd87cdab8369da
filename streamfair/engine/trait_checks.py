"""Whether an event is within an allocator's traits, and which allocator to use if it is not."""

from collections.abc import Sequence

from streamfair.allocators import Traits
from streamfair.allocators.base import BoardAllocator
from streamfair.events.rejections import Code, Rejected
from streamfair.events.rules import Listed


def check_values(allocator: str, traits: Traits, row: Sequence[int]) -> None:
    if traits.values == "mixed":
        return
    if min(row) < 0:
        raise negative(allocator, traits)
    if traits.values == "identical" and min(row) != max(row):
        other = _for_any(traits, len(row))
        raise _unsupported(allocator, "needs one value for all agents", other, _proviso(traits))
    if traits.values == "restricted" and len({*row, 0}) > 2:
        raise _unsupported(allocator, "needs one value for all who want an item", "steady")


def negative(allocator: str, traits: Traits, sizes: bool = False) -> Rejected:
    chores = 'a pool opened with "rules":{"chores":true}'
    if sizes:
        reason = f"{allocator} takes no negative sizes or preferences; send 0 or more"
    elif traits.rules:
        reason = f"this pool takes no negative values; {chores} takes them as work to be shared"
    else:
        reason = (
            f"{allocator} takes no negative values; envy-balancing takes chores, for 2 agents, "
            f"and so does the default allocator in {chores}"
        )
    return Rejected(Code.NEGATIVE_VALUE, reason)


def check_opening(
    allocator: str, traits: Traits, agents: int, weighted: bool, valuation: str
) -> None:
    if weighted:
        check_living(allocator, traits, "weights")
    if valuation != "additive" and not traits.any_valuation:
        pair = traits.contiguous and agents == 2
        other = "contiguous-pair" if pair else "greedy-identical"
        raise _unsupported(allocator, "needs the additive valuation", other)
    if traits.agents not in (None, agents):
        other = _for_any(traits, agents)
        if traits.values == "identical":
            blocks = traits.contiguous and valuation == "additive"
            other = "contiguous-ef1" if blocks else "greedy-identical"
        raise _unsupported(allocator, f"needs exactly {traits.agents} agents", other)


def check_living(allocator: str, traits: Traits, what: str) -> None:
    if not traits.living:
        raise _unsupported(allocator, f"cannot honour {what!r}", "steady", _proviso(traits))


def check_rules(allocator: str, traits: Traits, what: str = "rules") -> None:
    if not traits.rules:
        raise _unsupported(allocator, f"cannot honour {what!r}", "steady")


def check_listed(allocator: str, traits: Traits, kind: type[BoardAllocator], rules: Listed) -> None:
    for rule in rules.limited:
        if not rule.suits(kind.name, value := rules.values[rule.field]):
            what = f"{rule.key!r} {value!r}" if kind.name in rule.allocators else repr(rule.key)
            raise _unsupported(allocator, f"has no {what}", " or ".join(rule.taken_by(value)))
    check_rules(allocator, traits)


def check_improve(allocator: str, traits: Traits) -> None:
    check_rules(allocator, traits, "improve")
    if not traits.moves_items:
        raise _unsupported(allocator, "moves nothing and has no 'improve'", "steady")


def no_budget_in_size(allocator: str) -> Rejected:
    return _unsupported(allocator, "needs 'moves' in an 'improve', and takes no 'size'", "level")


def _for_any(traits: Traits, agents: int) -> str:
    """The closest allocator that takes any additive values for so many agents."""
    if not traits.contiguous:
        return "steady"
    return "contiguous-choose" if agents == 2 else "contiguous-sweep"


def _proviso(traits: Traits) -> str:
    """The pool may have something that the other allocator lacks, and then none takes it all."""
    if traits.any_valuation:
        return ", if its valuation is additive"
    return ", if it has no chores" if traits.values == "mixed" else ""


def _unsupported(allocator: str, limit: str, other: str, proviso: str = "") -> Rejected:
    advice = f"a pool opened with {other} takes this{proviso}"
    return Rejected(Code.UNSUPPORTED, f"{allocator} {limit}; {advice}")
