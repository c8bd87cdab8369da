"""A pool as its events and published changes describe it, kept apart from the engine's.

`verify` and `compare` judge the engine and the allocators with it, so it reads the rules for itself
and shares none of their logic. `EventReader` takes in what an event says, and `Model.transfer` what
a change says. `Timers` has the rules of time. `EnvyTracker`, `Dues` and `Loads` follow a model
and measure how fair it is.
"""

from streamfair.analysis.model.dues import Dues
from streamfair.analysis.model.envy_tracker import EnvyTracker
from streamfair.analysis.model.event_reader import EventReader
from streamfair.analysis.model.holdings import Agent, Item, Model
from streamfair.analysis.model.node_shares import HolderOrder, Loads
from streamfair.analysis.model.timers import Timers

__all__ = [
    "Agent",
    "Dues",
    "EnvyTracker",
    "EventReader",
    "HolderOrder",
    "Item",
    "Loads",
    "Model",
    "Timers",
]
