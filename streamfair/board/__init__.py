"""A pool as the engine and its own allocators share it: values, rules, holders and the queue."""

from streamfair.board.board import Board, Holders
from streamfair.board.listeners import Books, Watcher
from streamfair.board.rows import Details, Row
from streamfair.events.rules import NO_RULES, AgentRules, ItemRules, Obstacle, PoolRules

__all__ = [
    "NO_RULES",
    "AgentRules",
    "Board",
    "Books",
    "Details",
    "Holders",
    "ItemRules",
    "Obstacle",
    "PoolRules",
    "Row",
    "Watcher",
]
