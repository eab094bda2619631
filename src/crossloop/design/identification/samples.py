"""The samples of one output: which are outliers, and how a long record is condensed.

The search fits hundreds of trial models, so it works on block means. What tells of dead time and short lags comes
soon after a move of an input, so a block is a single sample there, and grows in proportion to the time since the move.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from crossloop.design.identification.drives import Drive
from crossloop.design.model import Array

Mask = NDArray[np.bool_]
Indexes = NDArray[np.intp]

_GROWTHS = (0.001, 0.002, 0.004, 0.007, 0.012, 0.02, 0.035, 0.06, 0.1)
"""A block's length as a share of the time since the last move. At 0.1, a mean is within 0.1% of a lag's midpoint."""
_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class FitSamples:
    time: Array
    value: Array
    count: Array
    """How many samples each value is the mean of."""
    from_zero: bool = False
    """Whether the level at rest is known to be zero, so that no offset is fitted."""

    @cached_property
    def interval(self) -> float:
        """The sampling interval, where it is short."""
        return float(np.quantile(np.diff(self.time), 0.1))

    def spread(self, signal: Array) -> float:
        """The standard deviation of a signal over the record."""
        mean = np.average(signal, weights=self.count)
        return float(np.sqrt(np.average((signal - mean) ** 2, weights=self.count)))


def condense(time: Array, value: Array, drives: Sequence[Drive], budget: int) -> FitSamples:
    """About `budget` block means at most. Of very many moves, only each input's first ones are kept."""
    if len(time) <= budget:
        return FitSamples(time, value, np.ones(len(time)))
    moves = np.concatenate([drive.moves for drive in drives])
    starts = _block_starts(time, moves, budget)
    count = np.diff(starts, append=len(time)).astype(float)
    times, values = (np.add.reduceat(signal, starts) / count for signal in (time, value))
    # How far a block is into the test of the input that is least far into its own
    progress = np.min([_progress(drive, times) for drive in drives], axis=0)
    kept = np.sort(np.argsort(progress, kind="stable")[: 2 * budget])
    return FitSamples(times[kept], values[kept], count[kept])


def _progress(drive: Drive, times: Array) -> Array:
    made = np.searchsorted(drive.moves, times).astype(float)
    return np.where((made == 0) & (times > 0.02), np.inf, made)


def _block_starts(time: Array, moves: Array, budget: int) -> Indexes:
    marks = np.unique(np.concatenate([[0], np.searchsorted(time, moves), [len(time)]]))
    lengths = np.diff(marks)
    for growth in _GROWTHS:
        ages = np.unique(np.floor(np.expm1(growth * np.arange(np.log1p(growth * len(time)) / growth)) / growth + 1e-9))
        blocks = np.searchsorted(ages, lengths)
        if blocks.sum() <= 0.8 * budget:
            break
    within = np.arange(blocks.sum()) - np.repeat(np.cumsum(blocks) - blocks, blocks)
    graded = np.repeat(marks[:-1], blocks) + ages[within].astype(np.intp)
    # An even grid as well, since an upset can come at any time
    return np.union1d(graded, np.arange(0, len(time), max(5 * len(time) // budget, 1)))


def coarsened(drive: Drive, until: float, budget: int) -> Drive:
    """A drive with about `budget` steps, for one that changes at every sample. Its moves and its integral are kept."""
    steps = int(np.searchsorted(drive.time, until))
    if len(drive.time) <= budget:
        return drive
    moves = np.searchsorted(drive.time, drive.moves[drive.moves < until])
    cuts = np.unique(np.concatenate([np.arange(1, max(steps, 2), steps // budget + 1), moves]))
    ends = np.append(cuts, min(max(steps, cuts[-1] + 1), len(drive.time) - 1))
    ends = np.unique(ends)
    means = np.diff(drive.area[ends]) / np.diff(drive.time[ends])
    return Drive(drive.time[ends], np.append(means, drive.level[ends[-1]]))


def robust_sigma(signal: Array) -> float:
    """The standard deviation of the bulk of a signal, whatever its outliers."""
    return _MAD_TO_SIGMA * float(np.median(np.abs(signal - np.median(signal))))


def resolution(value: Array) -> float:
    """The step of the converter that a signal came through, or 0 if it shows none."""
    levels = np.diff(np.unique(value))
    if len(levels) < 5:
        return 0.0
    step = float(np.median(levels))
    return step if np.mean(np.abs(levels / step - 1) < 0.2) > 0.6 else 0.0


def rounding_error(value: Array) -> float:
    """The standard error that rounding leaves in the difference of two levels. Noise dithers it away."""
    stuck = max(1 - 2 * float(np.mean(np.diff(value) != 0)), 0.0)
    return stuck * resolution(value) / math.sqrt(6)


def repeats(value: Array) -> Mask:
    """Copies of a reading, from a log that is faster than its instrument. The middle one of each run is no copy.

    Read so, the dead time includes half of the instrument's period, which a controller will meet as well.
    """
    starts = np.flatnonzero(np.diff(value, prepend=np.nan))
    lengths = np.diff(starts, append=len(value))
    usual = np.median(lengths)
    # Rounding also repeats values, but in runs of every length.
    if len(starts) < 30 or usual < 2 or np.mean(lengths == 1) > 0.05 or np.mean(np.abs(lengths - usual) <= 1) < 0.8:
        return np.zeros(len(value), dtype=bool)
    age = np.arange(len(value)) - np.repeat(starts, lengths)
    return np.asarray(age % usual != usual // 2)


def suspects(time: Array, value: Array, drives: Sequence[Drive]) -> Mask:
    """The samples that look like outliers before there is a model."""
    return _spikes(value) | _dropouts(time, value, np.concatenate([drive.moves for drive in drives]))


def _spikes(value: Array) -> Mask:
    """Runs of up to three samples that stand far off their neighbours, for the noise and for the slope there."""
    change = np.abs(np.diff(value, prepend=value[0]))
    # In noise alone, the median change is about one standard deviation.
    usual = np.maximum(median_filter(change, 15, mode="mirror"), max(np.median(change), resolution(value) / 3))
    return np.asarray(np.abs(value - median_filter(value, 7, mode="mirror")) > 6 * usual)


def _dropouts(time: Array, value: Array, moves: Array) -> Mask:
    """Runs far outside the bulk of the record that begin with a jump which no input accounts for."""
    low, high = np.quantile(value, [0.08, 0.92])
    off = np.abs(value - (low + high) / 2)
    far = off > 1.5 * (high - low)
    edges = np.flatnonzero(np.diff(far, prepend=False, append=False))
    first, last = edges[::2], edges[1::2] - 1
    inner = np.where(first > 0, first - 1, np.minimum(last + 1, len(value) - 1))
    abrupt = off[inner] < off[np.where(first > 0, first, last)] / 2
    # The answer of a fast plant to a short pulse looks the same, but the input moved twice beforehand.
    moves, length = np.sort(moves), time[last] - time[first]
    pulsed = np.searchsorted(moves, time[last], "right") - np.searchsorted(moves, time[first] - length) == 2
    far[far] = np.repeat(abrupt & ~pulsed, last - first + 1)
    return np.asarray(far)
