"""How commands print. Results go to standard output, and all else to standard error."""

import json
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, NoReturn

from crossloop.config.strict_json import finite
from crossloop.errors import InputError, Refused

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from crossloop.runtime.replies import Confirmation


def console(stderr: bool = False) -> "Console":
    """A console that shows users' text as it is, and does not fold tables when piped."""
    from rich.console import Console

    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=200 if piped else None)


def table(*headings: str) -> "Table":
    """An empty table in the house style. A heading that starts with `>` aligns its column to the right."""
    from rich import box
    from rich.table import Column, Table

    columns = [
        Column(heading.removeprefix(">"), justify="right" if heading.startswith(">") else "left", overflow="fold")
        for heading in headings
    ]
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


def print_rows(content: tuple[Sequence[str], Sequence[Sequence[str]]]) -> None:
    """Headings and rows as a table, and a blank line. Without rows, nothing."""
    headings, rows = content
    if rows:
        filled = table(*headings)
        for row in rows:
            filled.add_row(*row)
        console().print(filled)
        print()


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def print_json(document: object) -> None:
    """Print strict JSON: a number that is not finite becomes null."""
    print(json.dumps(finite(document), indent=2))


def print_changes(result: "Confirmation", as_json: bool) -> None:
    """What a controller says of a change: each path's old and new value, and warnings."""
    from crossloop.runtime.state.audit import format_for_log

    if as_json:
        print_json(result)
        return
    for path, change in result["changes"].items():
        print(f"{path}: {format_for_log(change['old'])} → {format_for_log(change['new'])}")
    for warning in result["warnings"]:
        note(f"warning: {warning}")


def fail(error: InputError | Refused, as_json: bool) -> NoReturn:
    """Say why and exit. With `--json`, standard output still holds one document."""
    note(str(error))
    if as_json:
        print_json({"error": str(error)})
    sys.exit(2 if isinstance(error, InputError) else 1)
