"""A record whose inputs move at every sample, averaged over blocks. Time runs from 0 to 1, and each range is 1.

The inputs go through the same moving average as the outputs, which leaves the paths between them as they are. A block
has to be short against the closed loop, or an input would carry a part of the same block's disturbance.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from crossloop.design.identification.drives import Drive, SampledDrive
from crossloop.design.identification.record import scaled_record
from crossloop.design.identification.result import NoExcitation
from crossloop.design.identification.samples import FitSamples, repeats, suspects
from crossloop.design.model import Array, NoAnswer

_MIN_READINGS = 50
_MAX_OUTLIERS = 0.03
"""If a larger share of the readings looks wild, that is what the output does."""


class BlockRecord:
    def __init__(
        self, time: ArrayLike, inputs: Mapping[str, ArrayLike], outputs: Mapping[str, ArrayLike], blocks: int
    ) -> None:
        """A NaN in an output is a reading that was not renewed."""
        plain = scaled_record(time, inputs, outputs, {})
        if still := [name for name in inputs if name not in plain.drives]:
            raise NoExcitation(f"{still[0]} never moves")
        self.time, self.duration, self.ranges = plain.time, plain.duration, plain.ranges
        self._block = 1 / blocks if len(self.time) > 1.5 * blocks else 0.0
        self.levels = {name: _held(drive, self.time) for name, drive in plain.drives.items()}
        """Each input at every sample, as a change from its start."""
        self.drives = {name: self.drive(level) for name, level in self.levels.items()}
        self.readings = {name: _renewed(name, values) for name, values in plain.outputs.items()}
        for readings in self.readings.values():
            known = np.flatnonzero(np.isfinite(readings))
            wild = suspects(self.time[known], readings[known], list(plain.drives.values()))
            if wild.mean() < _MAX_OUTLIERS:
                readings[known[wild]] = np.nan
        self.scales = {name: float(np.nanmax(one) - np.nanmin(one)) for name, one in self.readings.items()}
        if flat := [name for name, scale in self.scales.items() if scale == 0]:
            raise NoAnswer(f"{flat[0]} never moves")

    def drive(self, level: Array) -> Drive:
        exact = Drive(self.time, level)
        if not self._block or len(exact.time) < 2:
            return exact
        starts = np.arange(0, 1, self._block / 2)
        before, after = (SampledDrive(exact, starts + self._block * share).area() for share in (-0.25, 0.75))
        return Drive(starts, (after - before) / self._block)

    def samples(self, name: str) -> FitSamples:
        known = np.isfinite(self.readings[name])
        time, value = self.time[known], (self.readings[name][known] - self.centre(name)) / self.scales[name]
        if not self._block:
            return FitSamples(time, value, np.ones(len(time)))
        starts = np.flatnonzero(np.diff(time // self._block, prepend=-1))
        count = np.diff(starts, append=len(time)).astype(float)
        return FitSamples(np.add.reduceat(time, starts) / count, np.add.reduceat(value, starts) / count, count)

    def centre(self, name: str) -> float:
        return float(np.nanmedian(self.readings[name]))

    def reading_interval(self, name: str) -> float:
        """The usual time between two readings of an output, in the record's own unit."""
        return float(np.median(np.diff(self.time[np.isfinite(self.readings[name])]))) * self.duration

    @property
    def sample_interval(self) -> float:
        return float(np.median(np.diff(self.time))) * self.duration


def _held(drive: Drive, time: Array) -> Array:
    return np.asarray(drive.level[np.searchsorted(drive.time, time, "right") - 1])


def _renewed(name: str, values: Array) -> Array:
    """Without the copies that a sensor gives which is slower than the sampling."""
    values, known = values.copy(), np.flatnonzero(np.isfinite(values))
    is_new = np.diff(values[known], prepend=np.nan) != 0
    runs = np.diff(np.flatnonzero(is_new))[1:]
    # Rounding also repeats values, but in runs of every length.
    is_slow = len(runs) > 2 and runs.min() > 3 and np.mean(np.abs(runs - np.median(runs)) <= 1) > 0.8
    if is_slow or repeats(values[known]).any():
        values[known[~is_new]] = np.nan
    if 1 < (count := np.count_nonzero(is_new)) < _MIN_READINGS:
        raise NoAnswer(f"{name} has had {count} new readings, and a model needs at least {_MIN_READINGS}")
    return values
