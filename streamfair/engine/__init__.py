"""Events in, changes out. Deterministic, and free of I/O.

`Engine` parses an event, reads it into a typed value (`reading`) and finds its `Pool`.
The pool checks it, has its allocator decide, holds the result to the rules, and writes the change.
"""

from streamfair.engine.engine import Engine, Settings
from streamfair.engine.pool import Pool
from streamfair.events.rejections import Code, Rejected

__all__ = ["Code", "Engine", "Pool", "Rejected", "Settings"]
