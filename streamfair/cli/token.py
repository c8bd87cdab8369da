"""`streamfair token`: a new token, and its entry for `serve --tokens`."""

import json
import secrets
from enum import StrEnum, auto
from typing import Annotated

import typer

from streamfair.cli.options import option
from streamfair.cli.terminal import tell
from streamfair.errors import BadInput


class Right(StrEnum):
    READ = auto()
    WRITE = auto()


def token(
    name: Annotated[str, typer.Argument(help="Who or what will hold it.")],
    pools: Annotated[
        str, option("pools", "Its pools; * stands for any text.", metavar="PATTERN,...")
    ] = "*",
    right: Annotated[Right, option("right", "To write includes to read.")] = Right.READ,
) -> None:
    """Make a token. Its entry goes to standard output, and the token to standard error.

    Example: streamfair token wall-screen --pools 'desk*' >> tokens.toml
    """
    from streamfair.service import settings_file
    from streamfair.service.http.tokens import digest_of

    patterns = [pattern.strip() for pattern in pools.split(",")]
    if not settings_file.is_name(name):
        raise BadInput(f"a token's name {settings_file.NAME_RULE}")
    if not all(pattern and pattern.isprintable() for pattern in patterns):
        raise BadInput("--pools takes names or patterns, as in --pools 'desk*,leads'")
    secret = f"sf_{secrets.token_urlsafe(32)}"
    fields = {"name": name, "sha256": digest_of(secret), "pools": patterns, "right": right}
    print("\n[[token]]")  # the file that this is added to may lack its last line end
    for field, value in fields.items():
        print(f"{field} = {json.dumps(value, ensure_ascii=False)}")
    tell(f"the token of {name}, which is stored nowhere: {secret}")
