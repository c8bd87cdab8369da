"""Several command-line options that together make one argument of a command."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

Command = Callable[..., Any]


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
