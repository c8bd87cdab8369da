"""The allocator for scores of how well a pair fits. docs/match.md says what it promises."""

from streamfair.allocators.match.allocator import Match, best_total

__all__ = ["Match", "best_total"]
