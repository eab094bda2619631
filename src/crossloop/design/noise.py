"""How much of the noise on the pvs reaches the mvs.

The noise is white from scan to scan. Without a pv filter nearly all of its power lies above the corners of the PID and
of the decoupler, so their gains at high frequency decide. A filter moves the power down among those corners, so the
response is then averaged over all frequencies up to the Nyquist frequency. That needs a period. Without one, the filter
and the PID count with their largest gain at any frequency.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from crossloop.design import scaling
from crossloop.design.controller import Decoupler, Loop
from crossloop.design.model import Array, Model

_POINTS = 400
_BAND = np.geomspace(1e-8, 1, _POINTS)
"""Frequencies, as shares of the Nyquist frequency."""
_WEIGHTS = np.convolve(np.diff(_BAND), [0.5, 0.5])
"""Those of the trapezoidal rule."""


class Noise:
    """For a plant that is paired along its diagonal. Every signal is in shares of its span."""

    def __init__(self, plant: Model, decoupler: Decoupler, period: float) -> None:
        self._plant, self._decoupler, self._period = plant, decoupler, period

    def powers(self, loops: Sequence[Loop]) -> Array:
        """The variance of each mv for noise of variance 1 on each loop's pv, indexed by mv and loop."""
        return np.column_stack([self.power(index, loop) for index, loop in enumerate(loops)])

    def power(self, index: int, loop: Loop) -> Array:
        """One column of `powers`."""
        if not loop.pv_filter:
            return np.asarray(self.at_high_frequency[:, index] * loop.noise_gain**2)
        if self._period:
            spectrum = np.abs(loop.noise_path(1j * np.pi / self._period * _BAND)) ** 2
            return np.asarray((_WEIGHTS * spectrum) @ self._in_band[:, :, index])
        omega = np.geomspace(1e-3 / max(loop.times), 1e3 / min(loop.times), _POINTS)
        return np.asarray(self.at_high_frequency[:, index] * np.abs(loop.noise_path(1j * omega)).max() ** 2)

    @cached_property
    def at_high_frequency(self) -> Array:
        """The power that the decoupler passes, by mv and loop, averaged over the phases of its dead times."""
        omega = np.geomspace(1e3, 1e4, _POINTS) / min(scaling.times(self._decoupler.terms.values()), default=1.0)
        return np.asarray(self._passed(omega).mean(axis=0))

    @cached_property
    def _in_band(self) -> Array:
        return self._passed(np.pi / self._period * _BAND)

    def _passed(self, omega: Array) -> Array:
        """The power that the decoupler passes, indexed by frequency, mv and loop."""
        spans = scaling.pv_spans(self._plant) / scaling.mv_spans(self._plant)[:, None]
        return np.asarray((np.abs(self._decoupler.at(self._plant.inputs, 1j * omega)) * spans) ** 2)
