"""A pool as the engine and its own allocators share it: values, rules, holders and the line."""

from streamfair.board.board import Board, Watcher
from streamfair.board.rows import Details, Row
from streamfair.board.rules import NO_RULES, AgentRules, ItemRules, PoolRules

__all__ = ["NO_RULES", "AgentRules", "Board", "Details", "ItemRules", "PoolRules", "Row", "Watcher"]
