import math
from typing import Annotated

import typer

from crossloop.cli.options import Json, StateFolder
from crossloop.cli.output import note, print_json
from crossloop.errors import Refused


def command(
    path: Annotated[str, typer.Argument(metavar="PATH", help="A tag, or a path such as loops.flow.sp.")],
    state: StateFolder = None,
    as_json: Json = False,
) -> None:
    """Print one value of the running controller."""
    from crossloop.runtime.control.client import Client
    from crossloop.runtime.state.audit import format_for_log

    with Client(state, timeout=10) as client:
        reading = client.get(path)[path]
    if as_json:
        print_json({"path": path, **reading})
        return
    if isinstance(reading["value"], float) and math.isnan(reading["value"]):
        raise Refused(f"{path} has no value yet; `crossloop status` shows why")
    print(format_for_log(reading["value"]))
    if reading["quality"] != "good":
        note(f"warning: its quality is {reading['quality']}")
