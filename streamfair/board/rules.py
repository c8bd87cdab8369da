"""The rules of an item, of an agent and of a pool. See docs/rules.md."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class ItemRules:
    """Agents go by name here, so a rule outlasts an agent's leaving and joining again."""

    only: frozenset[str] | None = None
    barred: frozenset[str] = frozenset()
    """What events call `except`."""
    needs: frozenset[str] = frozenset()
    copies: int = 1
    priority: int = 0
    pinned: bool | tuple[str, ...] = False

    @property
    def restricted(self) -> bool:
        """Whether there can be an agent that may not hold the item."""
        return self.only is not None or bool(self.barred or self.needs)

    @property
    def pinned_to(self) -> tuple[str, ...]:
        return () if isinstance(self.pinned, bool) else self.pinned

    def allows(self, agent: str | None, skills: frozenset[str]) -> bool:
        return (
            agent not in self.barred
            and (self.only is None or agent in self.only)
            and self.needs <= skills
        )


@dataclass(frozen=True, slots=True)
class AgentRules:
    capacity: int | None = None
    skills: frozenset[str] = frozenset()
    paused: bool = False


@dataclass(frozen=True, slots=True)
class PoolRules:
    capacity: int | None = None
    """What an agent has unless its own rules say otherwise."""
    chores: bool = False
    moves_max: int | None = None
    slack: int = 2 * 10**9
    """In billionths of the largest size."""


NO_RULES = ItemRules()
