"""Keeps a stream of items fairly shared among agents, moving as few as it can.

`Pool` runs in your own process. `Client` talks to the service, and keeps a `Mirror` of a pool.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from streamfair.client.local import Pool
from streamfair.client.messages import Change, Offer, Outcome, Transfer, Unfair
from streamfair.client.remote_pool import RemotePool
from streamfair.client.rules import AgentRules, ItemRules, PoolRules
from streamfair.engine import Rejected
from streamfair.errors import Gone, NotFound, StreamfairError, Unavailable, Undecided

# These need asyncio or ssl, which would slow the start of every program that only has a `Pool`.
_IMPORTED_ON_USE = {
    "Client": "streamfair.client.remote",
    "Cluster": "streamfair.logs.kafka.cluster",
    "Mirror": "streamfair.client.mirror",
    "Tls": "streamfair.tls",
    "Topics": "streamfair.logs.kafka.cluster",
}

if TYPE_CHECKING:
    from streamfair.client.mirror import Mirror
    from streamfair.client.remote import Client
    from streamfair.logs.kafka.cluster import Cluster, Topics
    from streamfair.tls import Tls
else:

    def __getattr__(name: str) -> object:
        if name not in _IMPORTED_ON_USE:
            raise AttributeError(f"module 'streamfair' has no attribute {name!r}")
        return getattr(import_module(_IMPORTED_ON_USE[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "AgentRules",
    "Change",
    "Client",
    "Cluster",
    "Gone",
    "ItemRules",
    "Mirror",
    "NotFound",
    "Offer",
    "Outcome",
    "Pool",
    "PoolRules",
    "Rejected",
    "RemotePool",
    "StreamfairError",
    "Tls",
    "Topics",
    "Transfer",
    "Unavailable",
    "Undecided",
    "Unfair",
]
