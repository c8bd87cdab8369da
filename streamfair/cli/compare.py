"""`streamfair compare`"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streamfair.allocators.registry import NotRegistered
from streamfair.cli.inputs import Stages, events_of, takes_reading
from streamfair.cli.options import option
from streamfair.cli.terminal import shown, write_lines
from streamfair.errors import BadInput, StreamfairError
from streamfair.events.rules import PoolRules, declared
from streamfair.files import ReadOptions, source

if TYPE_CHECKING:
    from streamfair.analysis.compare import Comparison


@takes_reading
def compare(
    reading: ReadOptions,
    file: Annotated[str, typer.Argument(help="Events or a table; - reads a pipe.")],
    allocators: Annotated[
        str | None, option("allocators", "Only these, as in steady,layers (default: all).")
    ] = None,
    budget: Annotated[
        float | None,
        option("budget", "Seconds for each (default: 10, and 1 per 20,000 events).", min=0),
    ] = None,
    as_json: Annotated[bool, option("json", "Print JSON instead of a table.")] = False,
    plot: Annotated[Path | None, option("plot", "Draw cumulative moves: .png, .svg, .pdf.")] = None,
) -> None:
    """Run every allocator that fits a stream, and set the results side by side.

    Shows the moves, the time, and the figures that suit the job: total value and worst envy, the
    weakest item for match, the distance from due for a desk, and counts, sizes and leaders for
    level. An allocator that outlasts its budget is stopped and marked.

    Example: streamfair compare bids.csv --plot moves.png
    """
    from streamfair.analysis import compare as trials
    from streamfair.analysis import results

    names = _chosen(allocators)
    draw = _drawing(plot, f"Moves on {shown(Path(source.name_of(file)).name)}") if plot else None
    events = events_of(file, replace(reading, allocator=_implied(reading)), progress=False)
    with Stages() as stages:
        stages.begin("reading")
        comparison = trials.compare(events, names, budget, stages.reach)
    if not comparison.events:
        raise BadInput(f"{source.name_of(file)} holds no events to compare")
    fitting = results.ranked(comparison)
    if fitting and fitting[0].rejected == comparison.events:
        raise StreamfairError(
            f"every event is rejected; the first, on {fitting[0].first_rejection}"
        )
    if as_json:
        write_lines([results.as_json(comparison)])
    else:
        write_lines([shown(line).encode() for line in results.as_table(comparison)])
    if not fitting:
        raise StreamfairError("no allocator takes the whole stream")
    if draw:
        draw(comparison)
    if fitting[0].rejected:
        raise StreamfairError(
            f"left out {fitting[0].rejected:,} of {comparison.events:,} events as rejected; "
            f"the first, on {fitting[0].first_rejection}"
        )


def _implied(reading: ReadOptions) -> str | None:
    """The allocator that an option such as --minimum belongs to. The others run without it."""
    rules = (declared(PoolRules)[key] for key in reading.pool_rules)
    return next((rule.allocators[0] for rule in rules if len(rule.allocators) == 1), None)


def _chosen(allocators: str | None) -> list[str]:
    from streamfair.analysis.baselines import CONTENDERS

    if allocators is None:
        return []
    names = list(dict.fromkeys(name.strip() for name in allocators.split(",")))
    try:
        for name in names:
            CONTENDERS.load(name)
    except NotRegistered as error:
        raise BadInput(str(error)) from None
    return names


def _drawing(path: Path, title: str) -> Callable[["Comparison"], None]:
    try:
        from streamfair.analysis import plot
    except ImportError:
        raise BadInput("--plot needs the plot extra: pip install matplotlib") from None
    plot.check_target(path)
    return lambda comparison: plot.draw(comparison, title, path)
