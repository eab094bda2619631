"""What the user can say about a file, and what the reader says back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossloop.errors import InputError

MAX_ROWS = 5_000_000

Cells = NDArray[Any]
"""Text, in numpy's strings of variable width."""
Lines = NDArray[np.intp]
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Hints:
    """Each settles something that is otherwise found from the file."""

    time: Sequence[str] = ()
    """The column of the time, or those of the date and the time of day."""
    time_unit: float | None = None
    """In seconds: the unit of a time that is a bare number, or of the first field of one like 12:30."""
    period: float | None = None
    """The seconds between two rows, in place of a time column."""
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass
class Remarks:
    """The notes on one sheet, and its errors."""

    place: str
    notes: list[str] = field(default_factory=list)

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def error(self, message: str, line: int | np.integer | None = None) -> InputError:
        return InputError(f"{self.place}{'' if line is None else f':{line}'}: {message}")


def quoted(cell: object) -> str:
    """A cell for a message: short, and without control characters."""
    text = str(cell)
    return repr(text if len(text) <= 40 else text[:40] + "…")
