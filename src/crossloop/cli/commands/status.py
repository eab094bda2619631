import typer

from crossloop.cli.options import Json, StateFolder
from crossloop.cli.output import console, print_json


def command(state: StateFolder = None, as_json: Json = False) -> None:
    """Show how the running controller is doing.

    Exits with status 1 if none is running, if it is still starting, or if its scan has stalled.
    """
    from crossloop.runtime.control.client import Client

    with Client(state, timeout=10) as client:
        status = client.status()
    if as_json:
        print_json(status)
    else:
        from crossloop.cli.status_view import status_view

        console().print(*status_view(status), sep="\n")
    raise typer.Exit(1 if status["scan"]["stalled"] else 0)
