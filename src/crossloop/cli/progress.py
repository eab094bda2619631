"""Long work says what it is doing, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from crossloop.cli.output import console, note

_REPORT_INTERVAL = 3.0
"""Seconds between two lines in a log. Work that is done sooner prints none."""


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Gives a function to call with each step: a spinner on a terminal, and now and then a line elsewhere."""
    if sys.stderr.isatty():
        from rich.text import Text

        with console(stderr=True).status("") as status:
            yield lambda step: status.update(Text(step))
        return
    last = time.monotonic()

    def log(step: str) -> None:
        nonlocal last
        if time.monotonic() - last > _REPORT_INTERVAL:
            last = time.monotonic()
            note(f"working: {step}")

    yield log
