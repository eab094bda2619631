"""Finding loops that oscillate, by the regularity of the error's swings.

Noise crosses zero at random intervals, and an oscillation at regular ones (Thornhill, Huang and Zhang, "Detection of
multiple oscillations in control loops", J. Process Control 13, 2003). They look at the autocorrelation. Here it is the
error itself, scan by scan, and a crossing counts only once it has passed a band on the other side. The band grows
with the swings, so that noise on a slow oscillation adds no crossings.

A loop oscillates if its last ten swings are regular, do not die away, and the next is not overdue.
"""

import math
from typing import NamedTuple

import numpy as np

from crossloop.blocks.core.declaration import Array
from crossloop.station.health.signals import LoopScans

_SWINGS = 10
_MIN_BAND, _BAND_SHARE = 0.001, 0.5
"""Of the span, and of the smaller of the last two peaks."""
_MAX_SCATTER = 0.1
"""Of the periods' standard deviation over their mean."""
_MIN_PERSISTENCE = 0.5
"""Of the last four peaks over the first four."""
_MIN_SAMPLES_PER_PERIOD = 6
_OVERDUE = 1.5


class Oscillation(NamedTuple):
    period: float
    amplitude: float


class Oscillations:
    def __init__(self, spans: Array) -> None:
        loops = len(spans)
        self._min_band = _MIN_BAND * np.nan_to_num(spans)
        self._band = self._min_band.copy()
        self._side, self._peak = np.ones(loops), np.zeros(loops)
        self._crossings: Array = np.full((loops, _SWINGS + 1), math.nan)
        self._peaks = np.zeros((loops, _SWINGS))
        self._now, self._interval = 0.0, 0.0

    def observe(self, scans: LoopScans, interval: float) -> None:
        self._now, self._interval = float(scans.times[-1]), interval
        for now, error in zip(scans.times.tolist(), scans.error, strict=True):
            toward = self._side * error
            np.maximum(self._peak, toward, out=self._peak)
            if len(crossed := np.flatnonzero(toward < -self._band)):
                self._crossings[crossed] = np.column_stack([self._crossings[crossed, 1:], np.full(len(crossed), now)])
                self._peaks[crossed] = np.column_stack([self._peaks[crossed, 1:], self._peak[crossed]])
                # The smaller of two peaks, since a cycle may be lopsided and a set-point step makes one large peak.
                swing = self._peaks[crossed, -2:].min(axis=1)
                self._band[crossed] = np.maximum(self._min_band[crossed], _BAND_SHARE * swing)
                self._side[crossed], self._peak[crossed] = -self._side[crossed], -toward[crossed]
        last_period = self._crossings[:, -1] - self._crossings[:, -3]
        overdue = self._now - self._crossings[:, -1] > _OVERDUE * last_period
        self._band[overdue] = self._min_band[overdue]
        self._crossings[~scans.controlling.all(axis=0)] = math.nan

    def of(self, loop: int) -> Oscillation | None:
        crossings, peaks = self._crossings[loop], self._peaks[loop]
        periods = crossings[2:] - crossings[:-2]
        period = float(periods.mean())
        found = (
            period >= _MIN_SAMPLES_PER_PERIOD * self._interval
            and periods.std() <= _MAX_SCATTER * period
            and peaks[-4:].sum() >= _MIN_PERSISTENCE * peaks[:4].sum()
            and self._now - crossings[-1] <= _OVERDUE * period
        )
        return Oscillation(period, float(peaks[-4:].mean())) if found else None
