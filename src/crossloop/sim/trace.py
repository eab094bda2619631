"""The record of a run: one row per sample, one column per path."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crossloop.blocks.core.declaration import SWITCH
from crossloop.blocks.core.quality import BAD, GOOD
from crossloop.errors import InputError, suggest

Array = NDArray[np.float64]
Qualities = NDArray[np.int8]

SAME_TIME = 1e-7
"""Times that are closer than this, in seconds, differ by rounding alone."""
_ROWS_AT_ONCE = 10_000


class Column(NamedTuple):
    """What a path's numbers mean."""

    unit: str = ""
    choices: Sequence[str] = ()
    """For a mode or the like: the word for each number."""
    measurement: bool = False
    """While its quality is bad, its value says nothing about the plant."""


@dataclass(frozen=True)
class Trace:
    times: Array
    values: Mapping[str, Array]
    qualities: Mapping[str, Qualities]
    columns: Mapping[str, Column]
    before: Mapping[str, float] = field(default_factory=dict)
    """Each value before the first sample, so that a change at time 0 shows as a step."""
    ramps: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)
    """From when to when the scenario ramped each path."""

    def __getitem__(self, path: str) -> Array:
        if path not in self.values:
            raise InputError(f"'{path}' was not recorded; {suggest(path, self.values)}")
        return self.values[path]

    def window(self, start: float, end: float) -> "Trace":
        """The samples from `start` to `end`, both included."""
        first, last = np.searchsorted(self.times, [start - SAME_TIME, end + SAME_TIME])
        return Trace(
            self.times[first:last],
            {path: values[first:last] for path, values in self.values.items()},
            {path: qualities[first:last] for path, qualities in self.qualities.items()},
            self.columns,
            {path: float(values[first - 1]) for path, values in self.values.items()} if first else self.before,
            self.ramps,
        )

    def format(self, path: str, value: float) -> str:
        """A value of this path, for a person."""
        choices = self.columns[path].choices
        return choices[int(value)] if 0 <= value < len(choices) else f"{value:.6g}"

    def to_csv(self) -> str:
        """`time` and a column per path. A mode is its word, and a value that is not a number is left empty."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerow(map(_no_formula, ["time", *self.values]))
        for first in range(0, len(self.times), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            cells = [_cells(values[rows], self._words(path)) for path, values in self.values.items()]
            text.writelines(",".join(row) + "\n" for row in zip(_cells(self.times[rows], ()), *cells, strict=True))
        return text.getvalue()

    def _words(self, path: str) -> Sequence[str]:
        """A switch stays 0 or 1, which can be plotted."""
        return () if self.columns[path].choices == SWITCH else self.columns[path].choices


def graded(values: Mapping[str, Array], qualities: Mapping[str, Array]) -> dict[str, Qualities]:
    """The quality of each path. A value that is not a number is bad, and one that has no quality of its own is good."""
    return {path: np.where(np.isnan(values[path]), BAD, qualities.get(path, GOOD)).astype(np.int8) for path in values}


def _cells(values: Array, choices: Sequence[str]) -> list[str]:
    """Each distinct value is formatted once, since most columns are set points and modes."""
    distinct, places = np.unique(values, return_inverse=True)
    words = [
        _no_formula(choices[int(value)]) if 0 <= value < len(choices) else f"{value:.10g}" if value == value else ""
        for value in distinct.tolist()
    ]
    return np.array(words, dtype=object)[places].tolist()  # type: ignore[no-any-return]


def _no_formula(text: str) -> str:
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
