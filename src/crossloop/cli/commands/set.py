from typing import Annotated

import typer

from crossloop.cli.options import Json, StateFolder
from crossloop.cli.output import print_changes
from crossloop.errors import InputError

CONTEXT = {"ignore_unknown_options": True}  # so that -0.5 is a value


def command(
    words: Annotated[
        list[str], typer.Argument(metavar="PATH VALUE...", help="Such as: loops.flow.mode manual loops.flow.mv 40")
    ],
    state: StateFolder = None,
    as_json: Json = False,
) -> None:
    """Change values in the running controller.

    Several are applied together, between two scans, or not at all.
    """
    from crossloop.runtime.control.client import Client

    if options := [word for word in words if word.startswith("--")]:
        raise InputError(f"there is no option {options[0]}")
    if len(words) % 2:
        raise InputError(f"'{words[-1]}' has no value; write `crossloop set PATH VALUE`")
    values = dict(zip(words[::2], words[1::2], strict=True))
    if 2 * len(values) < len(words):
        raise InputError("a path is given twice")
    with Client(state) as client:
        print_changes(client.set(values), as_json)
