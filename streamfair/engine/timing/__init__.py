"""What a pool knows of time: offers, waiting items, duty, wrap-ups and counts by period.

The core reads no clock. Time is a `tick` in the log, so a timer that any other event sets has no
start until the next tick gives it one. docs/time.md says what each rule means, and `time_events`
has the order in which a tick does what is due.

Everything here goes by the names of items and agents, so renumbering the board does not touch it.
Every write can be undone by the board's rollback.
"""

from streamfair.engine.timing.timers import Timers

__all__ = ["Timers"]
