"""What a stretch of samples shows without a model. Signals are by time, and then by loop."""

import numpy as np

from crossloop.design.model import Array

_FROM_SHARE, _FASTER = 0.2, 1.6
"""From a fifth of its distance on, an exponential rises 2.2 times as much in the second half of the time as in the
first. The beginning of the answer of two lags rises 1.5 times as much."""
_MIN_SAMPLES = 6
_UNEXPLAINED = 0.3
_SWINGS = 2
_STRETCHES, _BEYOND_NOISE, _OF_RESPONSE = 50, 1.5, 0.005


def creep(signals: Array) -> Array:
    """From the first half to the second."""
    half = max(len(signals) // 2, 1)
    return np.asarray(signals[-half:].mean(axis=0) - signals[:half].mean(axis=0))


def scatter(time: Array, signals: Array) -> Array:
    """The standard deviation about a straight line."""
    line = np.column_stack([np.ones(len(time)), time - time.mean()])
    return np.asarray((signals - line @ np.linalg.lstsq(line, signals)[0]).std(axis=0))


def jitter(signals: Array) -> Array:
    """The standard deviation of the noise, were it white."""
    return np.asarray(np.diff(signals, axis=0).std(axis=0) / np.sqrt(2))


def accelerates(deviation: Array, noise: float, faster: float = _FASTER) -> bool:
    """Whether one signal has moved away from zero ever faster, up to its last sample."""
    away = deviation * np.sign(deviation[-1])
    away = away[np.flatnonzero(away < _FROM_SHARE * away[-1]).max(initial=0) :]
    if len(away) < _MIN_SAMPLES:
        return False
    quarters = np.diff(np.interp(np.linspace(0, len(away) - 1, 5), np.arange(len(away)), away))
    first, second = quarters[:2].sum(), quarters[2:].sum()
    return bool(quarters.min() > noise and second > faster * first and quarters[3] > quarters[2])


def swings(error: Array, size: float) -> bool:
    """Whether one signal has gone from beyond this size on one side to beyond it on the other, and back."""
    return bool(np.count_nonzero(np.diff(np.sign(error[np.abs(error) > size]))) >= _SWINGS)


def slopes(time: Array, inputs: Array, pv: Array) -> Array | None:
    """By input, the pv's slope per unit; or None, unless the pv is well explained as their integral and a drift."""
    integrals = np.cumsum(inputs * np.gradient(time)[:, None], axis=0)
    terms = np.column_stack([integrals, time - time.mean(), np.ones(len(time))])
    factors = np.linalg.lstsq(terms, pv)[0]
    return np.asarray(factors[:-2]) if np.std(pv - terms @ factors) < _UNEXPLAINED * np.std(pv) else None


def has_structure(residual: Array, response: float) -> bool:
    """Whether the means of a residual over stretches vary more than noise explains, and matter beside the response."""
    residual = residual[np.isfinite(residual)]
    if (length := len(residual) // _STRETCHES) < 2:
        return False
    means = residual[: length * _STRETCHES].reshape(_STRETCHES, length).mean(axis=1)
    return bool(means.std() > max(_BEYOND_NOISE * jitter(residual) / np.sqrt(length), _OF_RESPONSE * response))
