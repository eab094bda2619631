"""Inputs that are held between samples, and the exact response of a lag to them.

A held input is a sum of steps Δ[k] at times t[k]. What a lag T has yet to follow of them is

    z(t) = Σ Δ[k]·e^(−(t − t[k])/T)    over the steps before t,

and every model here is a linear combination of the input, its integral and such z. At the steps, z obeys a recursion
with one coefficient per interval, which is a bidiagonal system for LAPACK. Between them it decays. So sampling may be
uneven, and a dead time is only a shift of the times at which the response is read.

Equal lags in series add the sums z_j, in which each step is also weighted by x^j/j!, with x = (t − t[k])/T. The
binomial theorem gives each of them the same recursion, driven by those of lower j.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from crossloop.design.model import Array

_LONG_AGO = -10.0
"""Earlier than any time that is read, since the record lasts 1 and no dead time is longer."""
_DIED_AWAY = 40.0
"""Lags after which a decay is below rounding. Cutting it there avoids subnormal numbers, which are slow."""
_LEVELS = 16
"""A move is a change of this part of the input's range, or more."""


class Drive:
    """An input as a change from its level before the record."""

    def __init__(self, time: Array, level: Array) -> None:
        changes = np.flatnonzero(np.diff(level, prepend=0.0))
        self.time = np.concatenate([[_LONG_AGO], time[changes]])
        self.level = np.concatenate([[0.0], level[changes]])
        self.steps = np.diff(self.level, prepend=0.0)
        self.holds = np.diff(self.time)

    @classmethod
    def step(cls, at: float) -> "Drive":
        return cls(np.array([at]), np.ones(1))

    def with_step_moved(self, at: float, to: float) -> "Drive":
        return Drive(np.where(self.time == at, to, self.time)[1:], self.level[1:])

    @cached_property
    def area(self) -> Array:
        """The integral of the input up to each step."""
        return np.concatenate([[0.0], np.cumsum(self.level[:-1] * self.holds)])

    def remaining(self, lag: complex) -> NDArray[Any]:
        """z just after each step."""
        band = np.zeros((2, len(self.time)), dtype=type(lag), order="F")
        band[1, :-1] = -_decay(self.holds, lag)
        solve = blas.ztbsv if isinstance(lag, complex) else blas.dtbsv
        return np.asarray(solve(1, band, self.steps, lower=1, diag=1))

    def remaining_in_series(self, lag: float, count: int) -> Array:
        """z_j just after each step, for each j below `count`."""
        holds = np.minimum(self.holds / lag, 2 * _DIED_AWAY)
        carried = np.exp(-holds) * np.cumprod([np.ones(len(holds)), *(holds / j for j in range(1, count))], axis=0)
        band = np.zeros((2, len(self.time)), order="F")
        band[1, :-1] = -carried[0]
        sums = np.zeros((count, len(self.time)))
        sums[0] = self.steps
        for j in range(count):
            sums[j, 1:] += np.einsum("ik,ik->k", sums[:j, :-1], carried[j:0:-1])
            sums[j] = blas.dtbsv(1, band, sums[j], lower=1, diag=1)
        return sums

    @cached_property
    def moves(self) -> Array:
        """The times at which the input goes to another level, leaving aside its noise."""
        noise = float(np.median(np.abs(self.steps[1:]))) if len(self.steps) > 1 else 0.0
        # Steps that mostly reverse are noise if they are small, and a relay if they span the range.
        spacing = 8 * noise if 1 / _LEVELS < 8 * noise < 1 else 1 / _LEVELS
        rung = np.round(self.level / spacing)
        # A level counts near a rung, or when it is reached in one jump; the rest is a dead band against chatter.
        counts = (np.abs(self.level / spacing - rung) < 0.25) | (np.abs(self.steps) > spacing)
        moves = self.time[counts][1:][np.diff(rung[counts]) != 0]
        return moves if len(moves) else self.time[1:2]

    @cached_property
    def usual_hold(self) -> float:
        """The median time between two moves."""
        return float(np.median(np.diff(self.moves, append=1.0)))


class SampledDrive:
    """A drive, read at given times. They may have any shape."""

    def __init__(self, drive: Drive, times: Array) -> None:
        self._drive = drive
        self._last = np.searchsorted(drive.time, times) - 1
        self._age = times - drive.time[self._last]
        self.level: Array = drive.level[self._last]

    def area(self) -> Array:
        return np.asarray(self._drive.area[self._last] + self.level * self._age)

    def remaining(self, lag: complex) -> NDArray[Any]:
        return np.asarray(self._drive.remaining(lag)[self._last] * _decay(self._age, lag))

    def remaining_in_series(self, lag: float, weights: Array) -> Array:
        """Σ weights[j]·z_j. Since the last step it is e^(−x) times a polynomial in x."""
        sums = self._drive.remaining_in_series(lag, len(weights))
        age, total = np.minimum(self._age / lag, 2 * _DIED_AWAY), np.zeros(self._age.shape)
        for power in reversed(range(len(weights))):
            total = total * age / (power + 1) + (weights[power:] @ sums[: len(weights) - power])[self._last]
        return np.asarray(total * np.exp(-age))


def _decay(time: Array, lag: complex) -> NDArray[Any]:
    rate = 1 / lag
    return np.asarray(np.exp(np.minimum(time, _DIED_AWAY / rate.real) * -rate))
