"""A pool as its events and published changes describe it, kept apart from the engine's.

`verify` and `compare` judge the engine and the allocators with it, so it reads the rules for itself
and shares none of their logic. `reading` takes in what an event says, and `Model.transfer` what a
change says. `Envies` and `Accounts` follow a model and measure how fair it is.
"""

from streamfair.analysis.model.accounts import Accounts
from streamfair.analysis.model.envies import Envies
from streamfair.analysis.model.parties import Agent, Item
from streamfair.analysis.model.reading import Reader
from streamfair.analysis.model.state import Model

__all__ = ["Accounts", "Agent", "Envies", "Item", "Model", "Reader"]
