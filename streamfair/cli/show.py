"""`streamfair show`: who holds what."""

import asyncio
import sys
from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum, auto
from typing import Annotated

import orjson
import typer

from streamfair.cli.connection import takes_client
from streamfair.cli.options import option
from streamfair.cli.terminal import shown, write_lines
from streamfair.client.mirror import in_order_of_arrival
from streamfair.client.remote import Client
from streamfair.client.transport import Document
from streamfair.files import write_csv
from streamfair.views.explanation import about_unfairness
from streamfair.words import capitalised, counted, listed

_POOL_COLUMNS = ["pool", "allocator", "agents", "items", "seq", "moves"]


class Format(StrEnum):
    TABLE = auto()
    JSON = auto()
    CSV = auto()


@takes_client
def show(
    client: Client,
    pool: Annotated[str | None, typer.Argument(help="Without it, the list of pools.")] = None,
    form: Annotated[
        Format | None, option("format", "The default is a table on a terminal, else JSON.")
    ] = None,
) -> None:
    """Show who holds what in a pool, what waits, and whether it is unfair.

    Example: streamfair show leads --format csv > owners.csv
    """

    async def look() -> Document:
        async with client:
            return await client.allocation(pool) if pool else {"pools": await client.pools()}

    document = asyncio.run(look())
    form = form or (Format.TABLE if sys.stdout.isatty() else Format.JSON)
    if form is Format.JSON:
        write_lines([orjson.dumps(document)])
    elif not pool:
        _write_pools(form, document["pools"])
    elif form is Format.CSV:
        _write_rows(form, ("item", "agent"), _copies(document))
    else:
        moves = counted(document["moves"], "move")
        print(shown(f"{pool}: {document['allocator']}, seq {document['seq']}, {moves} so far"))
        header = ("agent", "weight", "items", *_more_columns(document), "bundle")
        _write_rows(form, header, _bundles(document))
        for remark in _remarks(document):
            print(shown(remark))


def _write_pools(form: Format, pools: list[Document]) -> None:
    """Programs read the CSV, so only the table gains a column when a pool is in trouble."""
    header, rows = _POOL_COLUMNS, [[str(one[name]) for name in _POOL_COLUMNS] for one in pools]
    troubles = list(map(_trouble, pools))
    if form is Format.TABLE and any(troubles):
        header = [*header, "state"]
        rows = [[*row, trouble] for row, trouble in zip(rows, troubles, strict=True)]
    _write_rows(form, header, rows)


def _trouble(summary: Document) -> str:
    waiting = [f"{summary['waiting']:,} waiting"] if summary.get("waiting") else []
    return ", ".join(waiting + (["unfair"] if summary.get("unfair") else []))


def _copies(allocation: Document) -> Iterator[tuple[str, str]]:
    """Each copy's item and holder. One that waits has an empty holder."""
    owners, several = allocation["owners"], allocation.get("holders", {})
    for item in in_order_of_arrival(allocation):
        holders = several.get(item) or [owners.get(item, "")]
        missing = allocation.get("copies", {}).get(item, 1) - len(holders)
        yield from ((item, agent) for agent in [*holders, *[""] * missing])


def _remarks(allocation: Document) -> Iterator[str]:
    if copies := allocation.get("copies"):
        yield f"{counted(len(copies), 'item')} with several copies: {listed(list(copies))}"
    if waiting := allocation.get("waiting"):
        yield f"{counted(len(waiting), 'item')} waiting, in order of service: {listed(waiting)}"
    if offers := allocation.get("offers"):
        each = [f"{offer['item']} to {offer['agent']}" for offer in offers]
        yield f"{counted(len(offers), 'open offer')}: {listed(each)}"
    yield from map(capitalised, allocation.get("notes", ()))
    if unfair := allocation.get("unfair"):
        yield f"Unfair: {about_unfairness(allocation['allocator'], unfair)}."


def _more_columns(allocation: Document) -> dict[str, list[str]]:
    """By heading, a cell for each agent: what the allocator adds, and its zone."""
    zones = allocation.get("zones")
    column = {"zone": [zones.get(agent, "") for agent in allocation["agents"]]} if zones else {}
    return {**allocation.get("columns", {}), **column}


def _bundles(allocation: Document) -> Iterable[Sequence[str]]:
    bundles: dict[str, list[str]] = {agent: [] for agent in allocation["agents"]}
    for item, agent in _copies(allocation):
        if agent:
            bundles[agent].append(item)
    away = {one.replace("_", " "): set(allocation.get(one, ())) for one in ("paused", "off_duty")}
    capacities = allocation.get("capacities", {})
    columns = _more_columns(allocation).values()
    for at, (agent, items) in enumerate(bundles.items()):
        states = [words for words, agents in away.items() if agent in agents]
        name = f"{agent} ({', '.join(states)})" if states else agent
        limit = f" of {capacities[agent]:,}" if agent in capacities else ""
        cells = [column[at] for column in columns]
        yield name, allocation["weights"][agent], f"{len(items):,}{limit}", *cells, listed(items)


def _write_rows(form: Format, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    if form is Format.CSV:
        write_csv([header, *rows], sys.stdout)
        return
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(*(Column(name, overflow="fold") for name in header), box=None, pad_edge=False)
    for row in rows:
        table.add_row(*map(shown, row))
    Console(markup=False, emoji=False, highlight=False).print(table)
