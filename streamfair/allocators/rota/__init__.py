"""`rota`: work that passes through, shared fairly over time and never moved. See docs/rota.md."""

from streamfair.allocators.rota.allocator import Rota

__all__ = ["Rota"]
