"""Options that several commands share. Each is also the variable `STREAMFAIR_<OPTION>`."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from streamfair.allocators.registry import ALLOCATORS, NotRegistered
from streamfair.errors import BadInput
from streamfair.events.parsing import AGENTS_MAX

Command = Callable[..., Any]


def option(name: str, description: str, **settings: Any) -> Any:
    variable = "STREAMFAIR_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", help=description, envvar=variable, **settings)


def option_group(name: str, build: Callable[..., object]) -> Callable[[Command], Command]:
    """A decorator: the command gets `build`'s options, and their result as its argument `name`.

    An option that the command or another group also declares is shared with them.
    """
    options = inspect.signature(build).parameters

    def decorate(command: Command) -> Command:
        own = dict(inspect.signature(command).parameters)
        del own[name]

        @wraps(command)
        def with_group(**given: Any) -> Any:
            value = build(**{option: given[option] for option in options})
            return command(**{argument: given[argument] for argument in own}, **{name: value})

        parameters = [one.replace(kind=one.KEYWORD_ONLY) for one in {**own, **options}.values()]
        with_group.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_group.__annotations__ = {p.name: p.annotation for p in parameters}
        return with_group

    return decorate


def agent_names(text: str | None) -> tuple[str, ...]:
    """The agents of `--agents`: names between commas, or a count, which gives a1, a2 and so on."""
    if text is None:
        return ()
    if text.isascii() and text.isdigit():
        if len(text) > 6 or not 1 <= int(text) <= AGENTS_MAX:
            raise BadInput(f"--agents takes a count from 1 to {AGENTS_MAX:,}, or names")
        return tuple(f"a{number}" for number in range(1, int(text) + 1))
    names = tuple(name.strip() for name in text.split(","))
    if "" in names or len(set(names)) < len(names):
        raise BadInput("--agents takes distinct names, as in --agents ana,bo,cy")
    return names


def _registered(name: str | None) -> str | None:
    try:
        if name is not None:
            ALLOCATORS.load(name)
    except NotRegistered as error:
        raise BadInput(str(error)) from None
    return name


Agents = Annotated[
    str | None,
    option("agents", "Open a pool that has no 'open' event with these agents: a,b,c or a count."),
]
AllocatorName = Annotated[
    str | None,
    option("allocator", "For a pool that names none (default: steady).", callback=_registered),
]
PoolName = Annotated[str | None, option("pool", "The pool of events that name none.")]
MaxItems = Annotated[int, option("max-items", "The most items that a pool may hold.", min=1)]
MaxPools = Annotated[int, option("max-pools", "The most pools that may be open.", min=1)]
