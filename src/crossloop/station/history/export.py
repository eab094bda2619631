"""The history as CSV: `time`, in UTC, and a column for each path. A bad value is an empty cell."""

import csv
from collections.abc import Iterator, Sequence
from typing import TextIO

import numpy as np

from crossloop.blocks.core.declaration import SWITCH, Array
from crossloop.station.history.reader import Reader


def write_csv(reader: Reader, paths: Sequence[str], start: float, end: float, file: TextIO) -> int:
    """Gives the number of rows. Only one block of the history is in memory at a time."""
    choices, rows = [tuple(reader.choices(path)) for path in paths], 0
    sheet = csv.writer(file, lineterminator="\n")
    sheet.writerow(["time", *map(_as_text, paths)])
    for times, values, _ in reader.samples(paths, start, end):
        stamps = np.datetime_as_string(np.rint(times * 1e6).astype("datetime64[us]"), timezone="UTC")
        sheet.writerows(zip(stamps, *map(_cells, values.T, choices), strict=True))
        rows += len(times)
    return rows


def _cells(values: Array, choices: tuple[str, ...]) -> Iterator[str]:
    """A switch stays 0 or 1, which can be plotted."""
    words = {} if choices == SWITCH else dict(enumerate(map(_as_text, choices)))
    return ("" if value != value else words.get(value) or f"{value:.10g}" for value in values.tolist())


def _as_text(text: str) -> str:
    """A spreadsheet must not take a name for a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
