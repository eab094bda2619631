"""Trends: a span of the history, thinned to what a screen can show.

The span is cut into buckets, and each is drawn by its lowest and its highest value, so no spike is lost and no
oscillation is aliased into a slower one. A block whose outline is as fine as the buckets need not even be unpacked.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from crossloop.blocks.core.declaration import Array
from crossloop.errors import InputError
from crossloop.station.history.database import OUTLINE_SLICES, Gap, extremes
from crossloop.station.history.reader import Reader

MAX_PATHS, MAX_POINTS = 16, 5000


class Trend(NamedTuple):
    times: Array
    values: dict[str, Array]
    """NaN where a signal was bad, and once in each gap."""
    gaps: list[Gap]


def trend(reader: Reader, paths: Sequence[str], start: float, end: float, points: int) -> Trend:
    if not 0 < len(paths) <= MAX_PATHS:
        raise InputError(f"a trend shows from 1 to {MAX_PATHS} signals")
    if not (0 < end - start < math.inf and 0 < points <= MAX_POINTS):
        raise InputError(f"a trend ends after it starts, and has from 1 to {MAX_POINTS} points")
    times, values = _gather(reader, reader.ids(paths), start, end, points)
    gaps = reader.gaps(start, end)
    breaks = np.array([(max(gap.start, start) + min(gap.end, end)) / 2 for gap in gaps])
    places, first = np.unique(np.searchsorted(times, breaks), return_index=True)
    times, values = np.insert(times, places, breaks[first]), np.insert(values, places, math.nan, axis=0)
    return Trend(times, dict(zip(paths, values.T, strict=True)), gaps)


def _gather(reader: Reader, signals: Sequence[int], start: float, end: float, points: int) -> tuple[Array, Array]:
    """Each piece is thinned as it comes, so a year takes no more memory than a day."""
    width = (end - start) / points

    def thinned(times: Array, values: Array) -> tuple[Array, Array]:
        times, first = np.unique(times, return_index=True)
        if len(times) <= 2 * points:
            return times, values[first]
        buckets = np.minimum((times - start) // width, points - 1)
        return thinned(*extremes(times, values[first], np.flatnonzero(np.diff(buckets, prepend=-1))))

    longest = OUTLINE_SLICES * width
    pieces = [(np.empty(0), np.empty((0, len(signals))))]
    pieces += [thinned(*piece) for piece in reader.outlines(signals, start, end, longest)]
    pieces += [reader.read(block, signals, start, end)[:2] for block in reader.blocks(start, end, longest)]
    return thinned(*map(np.concatenate, zip(*pieces, strict=True)))
