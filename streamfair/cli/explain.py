"""`streamfair explain`: an agent's share, or an item's holders, in words."""

import asyncio
from typing import Annotated

import orjson
import typer

from streamfair.cli.connection import takes_client
from streamfair.cli.options import option
from streamfair.cli.terminal import shown, write_lines
from streamfair.client.remote import Client
from streamfair.client.transport import Document
from streamfair.errors import NotFound
from streamfair.views.explanation import sentences_of


@takes_client
def explain(
    client: Client,
    pool: str,
    name: Annotated[str, typer.Argument(help="An agent, or else an item.")],
    item: Annotated[bool, option("item", "NAME is an item, though an agent has it too.")] = False,
    as_json: Annotated[bool, option("json", "Print JSON, with the whole bundle.")] = False,
) -> None:
    """Explain an agent's share, or why an item waits and who else could hold it.

    For an agent: its bundle, its rules, and how it fares by what the pool's allocator calls fair,
    such as whom it envies, or what it has received and is due.

    Example: streamfair explain leads ana
    """

    async def look() -> Document:
        async with client:
            return await (client.explain_item(pool, name) if item else _either(client, pool, name))

    explanation = asyncio.run(look())
    if as_json:
        write_lines([orjson.dumps(explanation)])
    else:
        print("\n".join(map(shown, sentences_of(explanation))))


async def _either(client: Client, pool: str, name: str) -> Document:
    try:
        return await client.explain(pool, name)
    except NotFound as no_agent:
        try:
            return await client.explain_item(pool, name)
        except NotFound as no_item:
            for error in (no_agent, no_item):
                if not str(error).endswith((f"no agent {name!r}", f"no item {name!r}")):
                    raise error from None  # it has more to say, such as what was meant
            raise NotFound(f"{no_agent}, and no such item") from None
