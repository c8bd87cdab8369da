"""A command's input file: the options that say how to read it, and progress while it is read."""

import csv
import inspect
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, Self, TypeVar

from streamfair.cli.options import Agents, PoolName, agent_names, option, option_group
from streamfair.cli.terminal import shown, tell
from streamfair.errors import BadInput
from streamfair.events.rules import PoolRules, declared
from streamfair.files import ReadOptions, read_events, source
from streamfair.files.options import Mark, Negative, Numbered, option_of

if TYPE_CHECKING:
    from rich.progress import Progress

Text = str | None
Count = int | None
Step = TypeVar("Step")

_MARKS: dict[Text, Mark | None] = {None: None, ".": ".", "point": ".", ",": ",", "comma": ","}
_NEGATIVES: dict[Text, Negative | None] = {
    None: None,
    "zero": "zero",
    "0": "zero",
    "except": "except",
    "chore": "chore",
}
_POOL_RULE_HELP = {
    "per_zone": ("N", "The most copies of an item in one zone."),
    "per_group": ("N|GROUP=N", "The most items of one group that an agent holds."),
    "minimum": ("N", "The fewest items that an agent should hold."),
    "aim": ("AIM", "What comes first: weakest or total on match, counts or size on level."),
    "size_max": ("SIZE", "The most total size that a node holds, such as 2tb."),
    "keep_leaders": ("true|false", "Whether a leader changes only when it must."),
    "zone_capacity": ("N|ZONE=N", "The most items that the agents of one zone hold together."),
    "lottery": ("SEED", "Any text. Ties are then decided by lot, and not by the order of rows."),
    "tolerance": ("FRACTION", "How far from its share a node's size counts as level."),
    "moves_max": ("N", "The most moves that one event may make for fairness."),
    "accept_within": ("DURATION", "A hand-out is an offer, which lapses after so long, as in 30s."),
    "misses_max": ("N", "Pause an agent that misses so many offers in a row."),
    "wrap_up": ("DURATION", "How long an agent gets nothing after closing an item."),
    "hours": ("HOURS", "When agents are on duty, as in 'Mon-Fri 09:00-17:00'."),
    "away": ("DATES", "Days off for all, as in 2027-05-17,2027-12-24/2027-12-31."),
    "timezone": ("NAME", "For hours, days off and periods, as in Europe/Oslo (default: UTC)."),
    "per_period": ("PERIOD=N", "The most hand-outs to an agent, as in day=5,week=20."),
    "escalate": ("JSON", "Steps that change the rules of an item that nobody takes on."),
    "expire_after": ("DURATION", "Drop an item that nobody has taken on after so long."),
    "clock": ("service|events", "Whether the service tells the time, or only ticks that you send."),
    "slack": ("NUMBER", "How far preferences may go before a turn."),
}
_NOTES_MAX = 20
_QUIET_SECONDS = 0.5


def _reading(
    pool: PoolName = None,
    agents: Agents = None,
    agents_file: Annotated[
        Text, option("agents-file", "A table of agent,weight,capacity,skills,zone.", metavar="FILE")
    ] = None,
    copies: Annotated[Count, option("copies", "How many agents hold each item.", min=1)] = None,
    capacity: Annotated[Count, option("capacity", "The most items an agent holds.", min=0)] = None,
    except_file: Annotated[
        Text, option("except", "Conflicts: rows of item,agent that must not meet.", metavar="FILE")
    ] = None,
    from_file: Annotated[
        Text, option("from", "Start from this assignment: rows of item,agent.", metavar="FILE")
    ] = None,
    keep: Annotated[
        bool, option("keep", "Hold every pair of --from that the rules allow, and fill the gaps.")
    ] = False,
    columns: Annotated[
        Text, option("columns", "Which column is what, as in item=paper,agent=email,value=bid.")
    ] = None,
    words: Annotated[
        Text, option("words", "What cells mean, as in yes=3,maybe=2,blank=1,conflict=except.")
    ] = None,
    negative: Annotated[
        Text, option("negative", "What a negative value means.", metavar="zero|except|chore")
    ] = None,
    chores: Annotated[bool, option("chores", "A table's values are burdens, not goods.")] = False,
    encoding: Annotated[
        Text, option("encoding", "The file's code page, such as cp1252, if it is not Unicode.")
    ] = None,
    decimal: Annotated[
        Text,
        option(
            "decimal", "A table's decimal mark, where 1.234 leaves doubt.", metavar="point|comma"
        ),
    ] = None,
    **pool_rules: Text,
) -> ReadOptions:
    if decimal not in _MARKS:
        raise BadInput("--decimal takes point or comma")
    if negative not in _NEGATIVES:
        raise BadInput("--negative takes zero, except or chore")
    if negative and chores:
        raise BadInput("with --chores every value is a burden; drop --negative")
    if re.search("[\ud800-\udfff]", f"{pool}{agents}{pool_rules.get('per_group')}"):
        raise BadInput("--pool, --agents and --per-group take UTF-8; check the terminal's locale")
    return ReadOptions(
        pool=pool,
        agents=agent_names(agents),
        encoding=encoding,
        decimal=_MARKS[decimal],
        columns=_settings("--columns", columns),
        words=_settings("--words", words),
        negative=_NEGATIVES[negative],
        chores=chores,
        copies=copies,
        capacity=capacity,
        agents_file=agents_file,
        except_file=except_file,
        from_file=from_file,
        keep=keep,
        pool_rules={key: text for key, text in pool_rules.items() if text is not None},
    )


def _with_pool_rules(build: Callable[..., ReadOptions]) -> Callable[..., ReadOptions]:
    """Declare, in place of `**pool_rules`, an option for each rule that `build` has none for."""
    signature = inspect.signature(build)
    *parameters, _ = signature.parameters.values()
    for key, rule in declared(PoolRules).items():
        if key not in signature.parameters:
            metavar, text = _POOL_RULE_HELP.get(key, ("VALUE", f"The pool's rule {key}."))
            text += f" For {' and '.join(rule.allocators)}." if rule.allocators else ""
            typed = Annotated[Text, option(option_of(key).lstrip("-"), text, metavar=metavar)]
            kind = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(key, kind, default=None, annotation=typed))
    build.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return build


takes_reading = option_group("reading", _with_pool_rules(_reading))
"""The command declares `reading: ReadOptions`, and adds its own `--allocator` if it has one."""


def _settings(flag: str, text: Text) -> dict[str, str]:
    """`a=1,b=2`, with double quotes round an entry that holds a comma. `a` alone is `a=a`."""
    settings: dict[str, str] = {}
    for entry in next(csv.reader([" ".join((text or "").split())], skipinitialspace=True)):
        name, equals, value = (part.strip() for part in entry.partition("="))
        if not name or (equals and not value) or name in settings:
            raise BadInput(f"{flag} takes NAME=VALUE between commas, each name once; not {entry!r}")
        settings[name] = value or name
    return settings


def check_no_file_options(reading: ReadOptions) -> None:
    if reading.adds_rules or reading.columns or reading.words or reading.negative:
        raise BadInput(
            "--kafka takes the events as they are; drop the options for tables and rules"
        )


def events_of(path: str, reading: ReadOptions, *, progress: bool = True) -> Iterator[Numbered]:
    """`read_events`, with its notes and progress on standard error."""
    if progress and sys.stderr.isatty() and (size := source.size_of(path)):
        return _with_progress(path, reading, size)
    return read_events(path, reading, on_note=Notes(), on_summary=tell)


def _progress_bar() -> "Progress":
    """On standard error. What else is printed there goes above it."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )


def _with_progress(path: str, reading: ReadOptions, size: int) -> Iterator[Numbered]:
    """The bar appears once reading has taken a while, and leaves no trace."""
    bar, started = _progress_bar(), time.monotonic()
    task = bar.add_task(shown(path), total=size)

    def advance(done: int) -> None:
        bar.update(task, completed=done)
        if time.monotonic() - started > _QUIET_SECONDS:
            bar.start()

    try:
        yield from read_events(path, reading, on_note=Notes(), on_progress=advance, on_summary=tell)
    finally:
        if bar.live.is_started:
            bar.stop()


class Stages:
    """One line of progress for each stage of the work in turn, if standard error is a terminal."""

    def __enter__(self) -> Self:
        self._bar = _progress_bar() if sys.stderr.isatty() else None
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar:
            self._bar.stop()

    def begin(self, stage: str, steps: int | None = None) -> None:
        if self._bar:
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._bar.add_task(stage, total=steps)

    def reach(self, stage: str, done: int, steps: int) -> None:
        """Change the present stage's name and progress."""
        if self._bar:
            self._bar.update(self._bar.task_ids[0], description=stage, completed=done, total=steps)

    def through(self, stage: str, steps: Sequence[Step]) -> Iterable[Step]:
        self.begin(stage, len(steps))
        return self._bar.track(steps, task_id=self._bar.task_ids[0]) if self._bar else steps


class Notes:
    """Tells the first few."""

    def __init__(self) -> None:
        self._count = 0

    def __call__(self, note: str) -> None:
        self._count += 1
        if self._count <= _NOTES_MAX:
            more = " (later notes are not shown)" if self._count == _NOTES_MAX else ""
            tell(f"note: {note}{more}")
