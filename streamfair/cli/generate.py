"""`streamfair generate`"""

import sys
from typing import Annotated

import orjson
import typer

from streamfair.analysis import generate as streams
from streamfair.cli.options import AllocatorName, agent_names, option
from streamfair.errors import BadInput
from streamfair.events.parsing import EVENT_BYTES_MAX


def generate(
    kind: Annotated[
        str, typer.Argument(help=f"One of {', '.join(streams.SIMULATIONS + streams.KINDS)}.")
    ],
    items: Annotated[int, option("items", "How many items arrive.", min=0)] = 1000,
    agents: Annotated[
        str | None, option("agents", "A count or a,b,c (default: 10; conference 500, cluster 12).")
    ] = None,
    seed: Annotated[int, option("seed", "The same seed gives the same stream.", min=0)] = 0,
    live: Annotated[
        int | None, option("live", "Remove random items to keep this many in the pool.", min=1)
    ] = None,
    joins: Annotated[
        int, option("joins", "How many agents join, spread over the stream.", min=0)
    ] = 0,
    leaves: Annotated[int, option("leaves", "How many agents leave on the way.", min=0)] = 0,
    weights: Annotated[str | None, option("weights", "The first agents' weights: 1,2,1.5")] = None,
    reweighs: Annotated[
        int, option("reweighs", "How often all get a new weight of 1 to 4.", min=0)
    ] = 0,
    capacity: Annotated[
        int | None, option("capacity", "The most items that an agent holds.", min=1)
    ] = None,
    copies: Annotated[
        int | None, option("copies", "Reviewers a paper, or replicas a shard (default: 3).", min=1)
    ] = None,
    scores: Annotated[int | None, option("scores", "Scores a paper (default: 100).", min=1)] = None,
    minimum: Annotated[
        int | None, option("minimum", "The fewest papers a reviewer; implies match.", min=0)
    ] = None,
    zones: Annotated[
        int | None, option("zones", "A cluster's zones (default: 3).", min=1, max=1000)
    ] = None,
    allocator: AllocatorName = None,
    pool: Annotated[str | None, option("pool", "The pool's name.")] = None,
) -> None:
    """Write a simulated stream of events as JSON Lines.

    Example: streamfair generate correlated --items 1000 --agents 10 | streamfair compare -
    """
    stream = streams.events(
        kind,
        items,
        agent_names(agents) or streams.usual_agents(kind, allocator),
        seed,
        churn=streams.Churn(live, joins, leaves, reweighs),
        shape=streams.Shape(capacity, copies, scores, minimum, zones),
        weights=[weight.strip() for weight in weights.split(",")] if weights else (),
        allocator=allocator,
        pool=pool,
    )
    for event in stream:
        line = orjson.dumps(event)
        if len(line) > EVENT_BYTES_MAX:
            advice = "--items or --live" if event["type"] == "join" else "--agents"
            raise BadInput(f"an event of type {event['type']} outgrows 1 MiB; lower {advice}")
        sys.stdout.buffer.write(line + b"\n")
    sys.stdout.buffer.flush()
