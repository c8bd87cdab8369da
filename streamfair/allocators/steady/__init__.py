"""`steady`: EF1 under the rules after every event, with almost no moves. See docs/steady.md."""

from streamfair.allocators.steady.allocator import Steady

__all__ = ["Steady"]
