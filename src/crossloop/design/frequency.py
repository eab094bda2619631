"""Frequency grids, and the way back from them to time. Dead time stays exact, since nothing is ever made rational."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from crossloop.design.model import Array, ComplexArray, Transfer

Response = Callable[[ComplexArray], ComplexArray]
"""A function of s, whose result is indexed by point first."""

_SPLIT = 0.382
"""An interval is probed off its middle, where a dead time that turns whole circles cannot hide."""
_MAX_SPLITS = 30
_WRAP_DAMPING = 10.0
"""What wraps round the end of an FFT's record is damped by e to this power."""
_OVERSAMPLING = 4


def log_grid(low: float, high: float, per_decade: float) -> Array:
    return np.geomspace(low, high, max(2, math.ceil(per_decade * math.log10(high / low))))


def with_resonances(omega: Array, terms: Iterable[Transfer]) -> Array:
    """The grid, with points across each resonance, which may be narrower than its spacing."""
    poles = [-1 / time for term in terms for time in (*term.lags, *term.leads) if time.imag > 0]
    across = np.array([abs(pole.imag) + pole.real * np.sinh(np.linspace(-5, 5, 21)) for pole in poles]).ravel()
    return np.union1d(omega, across[(across > omega[0]) & (across < omega[-1])])


def refine(
    response: Response, omega: Array, tolerance: float, max_points: int, relative: bool = False
) -> tuple[Array, ComplexArray]:
    """Add frequencies, the lowest first, until straight lines follow the response. Returns them with its values."""
    values = response(1j * omega)
    doubtful = np.arange(len(omega) - 1)
    for _ in range(_MAX_SPLITS):
        doubtful = doubtful[: max(0, max_points - len(omega))]
        if not len(doubtful):
            break
        left, right = values[doubtful], values[doubtful + 1]
        probes = omega[doubtful] + _SPLIT * (omega[doubtful + 1] - omega[doubtful])
        found = response(1j * probes)
        error = np.abs(found - left - _SPLIT * (right - left))
        if relative:
            error = np.maximum(error, tolerance * np.abs(right - left)) / np.minimum(np.abs(left), np.abs(right))
        bent = error.reshape(len(probes), -1).max(axis=1) > tolerance
        places = doubtful[bent] + 1
        omega, values = np.insert(omega, places, probes[bent]), np.insert(values, places, found[bent], axis=0)
        added = places + np.arange(len(places))
        doubtful = np.column_stack([added - 1, added]).ravel()
    return omega, values


def largest_gain(matrices: ComplexArray) -> Array:
    """The largest singular value of each matrix."""
    if matrices.shape[-1] > 2:
        return np.asarray(np.sqrt(np.linalg.eigvalsh(matrices.conj().swapaxes(1, 2) @ matrices)[:, -1]))
    power = (matrices.real**2 + matrices.imag**2).sum(axis=(1, 2))
    if matrices.shape[-1] == 1:
        return np.asarray(np.sqrt(power))
    area = np.abs(matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0])
    return np.asarray(np.sqrt((power + np.sqrt(np.maximum(power**2 - 4 * area**2, 0))) / 2))


class AbsoluteIntegral:
    """∫|e(t)|dt of step responses that die away, from their frequency responses H on a grid of any spacing.

    e(t) = (2/π)·∫ Im H(jω)/ω · cos(ωt) dω. With straight lines between the points the integral is exact (Filon's
    rule), and e is a fixed matrix times the data. Times and frequencies are both spaced logarithmically, so a fast loop
    beside a slow one costs a few more decades, and not a million more steps.
    """

    def __init__(self, omega: Array) -> None:
        time = log_grid(0.1 / omega[-1], 0.5 / omega[0], per_decade=45)[:, None]
        middle, half = (omega[1:] + omega[:-1]) / 2, np.diff(omega) / 2
        segments = 2 / np.pi * np.sin(middle * time) * np.sin(half * time) / (half * time**2)
        self._kernel = np.diff(segments, axis=1, prepend=0, append=0) / omega
        self._widths = np.gradient(time[:, 0])[:, None]

    def __call__(self, response: ComplexArray) -> tuple[Array, Array]:
        """The integral for each element, and its derivative with respect to Im H at each frequency."""
        signal = self._kernel @ np.ascontiguousarray(response.imag).reshape(len(response), -1)
        signed = self._widths * np.sign(signal)
        return (signed * signal).sum(axis=0).reshape(response.shape[1:]), (self._kernel.T @ signed).reshape(
            response.shape
        )


def step_response(response: Response, duration: float, points: int) -> tuple[Array, Array]:
    """Even times from 0 to `duration`, and the response to a unit step, by an FFT along a line right of the axis.

    A Hann window keeps jumps from ringing. It rounds each off over half an interval.
    """
    half = _OVERSAMPLING * (points - 1)
    tick, damping = duration / half, _WRAP_DAMPING / (2 * duration)
    s = damping + 1j * np.pi / duration * np.arange(half + 1)
    window = np.cos(np.linspace(0, np.pi / 2, half + 1)) ** 2
    spectrum = np.moveaxis(response(s), 0, -1) * window / (s * tick)
    time = np.linspace(0, duration, points)
    values = np.fft.irfft(spectrum)[..., : half + 1 : _OVERSAMPLING] * np.exp(damping * time)
    return time, np.moveaxis(values, -1, 0)
