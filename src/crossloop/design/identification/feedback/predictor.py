"""The model of the disturbance: a filter that takes out of a residual all that its own past predicts.

    A(q) = 1 − q⁻¹·Σ a[m]·(1 − p[m])/(1 − p[m]·q⁻¹)

The fixed poles p[m] reach from one sample to a fifteenth of the record, so a few weights describe any smooth spectrum.
Under feedback that matters: whatever colour is left in the residual, the inputs carry too, and the fit would be biased
by it.
"""

import math
from copy import copy

import numpy as np
import scipy  # scipy.signal takes half a second to import, and this way only its first use does so.

from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.noise import Noise, orthonormal
from crossloop.design.identification.samples import FitSamples
from crossloop.design.model import Array

_FAST_POLES, _SLOW_POLES = (-0.4, 0.0, 0.35), 6
_SETTLED = 0.1
"""A fall in deviance that is not worth another step."""


class Predictor(Noise):
    def __init__(self, samples: FitSamples, poles: Array, weights: Array) -> None:
        super().__init__(samples)
        self.wander, self.poles, self.weights = 1.0, poles, weights
        self._denominator = np.poly(poles)
        parts = np.array([np.poly(np.delete(poles, m)) * (1 - poles[m]) for m in range(len(poles))])
        self._numerator = self._denominator - np.concatenate([[0.0], weights @ parts])

    def whiten(self, rows: Array) -> Array:
        return np.asarray(scipy.signal.lfilter(self._numerator, self._denominator, rows) * self._scale)

    def on(self, samples: FitSamples) -> "Predictor":
        return Predictor(samples, self.poles, self.weights)


class _Adjustable(Predictor):
    """Its weights may adjust to first order, so what a change of them would explain of `residual` does not count."""

    def __init__(self, fit: Fit, predictor: Predictor) -> None:
        super().__init__(fit.samples, predictor.poles, predictor.weights)
        self._directions = orthonormal(_past(self.poles, fit.residual) * self._scale)

    def whiten(self, rows: Array) -> Array:
        white = super().whiten(rows)
        return np.asarray(white - white @ self._directions.T @ self._directions)


def with_adjustable_predictor(fit: Fit) -> Fit:
    """A slow lag and a slow disturbance can stand in for each other, so a search has to move both at once."""
    assert isinstance(fit.noise, Predictor)
    return Fit(fit.samples, _Adjustable(fit, fit.noise), fit.terms)


def differencing(samples: FitSamples, share: float) -> Predictor:
    """The predictor that takes this share of the last sample for the next."""
    memories = np.geomspace(2, max(len(samples.time) / 15, 20), _SLOW_POLES)
    poles = np.concatenate([_FAST_POLES, np.exp(-1 / memories)])
    return Predictor(samples, poles, share * (poles == 0))


def jointly_refined(fit: Fit, iterations: int = 12) -> Fit:
    """The nearest optimum of the terms and the predictor together.

    The predictor is solved for exactly at each trial of the gains and the other parameters. They move by damped
    Gauss-Newton steps.
    """
    assert isinstance(fit.noise, Predictor)
    samples, poles = fit.samples, fit.noise.poles
    low, high = np.array([pair for term in fit.terms for pair in term.bounds(samples.interval)]).reshape(-1, 2).T
    point, damping = _Point(fit, fit.coefficients, poles), 1e-4
    for _ in range(iterations):
        rows = point.predictor.whiten(np.vstack([point.fit.rows[:-1], *point.fit.slopes]))
        past = orthonormal(point.past)
        rows -= rows @ past.T @ past
        for _ in range(5):
            step = _solve(rows, point.innovations, damping)
            linear, other = np.split(step, [len(point.fit.coefficients)])
            share = 1 / max(np.abs(other).max(initial=0), 1.0)  # A lag may change by a factor of e.
            moved = point.fit.at(np.clip(point.fit.parameters + share * other, low, high))
            trial = _Point(moved, point.fit.coefficients + share * linear, poles)
            if trial.squares < point.squares:
                break
            damping *= 20
        else:
            break
        fall, point, damping = math.log(point.squares / trial.squares), trial, damping / 10
        if fall * len(samples.time) < _SETTLED:
            break
    return Fit(samples, point.predictor, point.fit.terms)


class _Point:
    """A fit with these coefficients in place of its own, and the best predictor of what that leaves."""

    def __init__(self, fit: Fit, coefficients: Array, poles: Array) -> None:
        self.fit = copy(fit)
        self.fit.coefficients = coefficients
        vars(self.fit).pop("slopes", None)
        root, residual = np.sqrt(fit.samples.count), fit.samples.value - coefficients @ fit.rows[:-1]
        self.past = _past(poles, residual) * root
        weights = _solve(self.past, residual * root)
        self.predictor, self.innovations = Predictor(fit.samples, poles, weights), residual * root - weights @ self.past
        self.squares = float(self.innovations @ self.innovations) + 1e-300


def _past(poles: Array, signal: Array) -> Array:
    return np.array([scipy.signal.lfilter([0, 1 - pole], [1, -pole], signal) for pole in poles])


def _solve(rows: Array, target: Array, damping: float = 0.0) -> Array:
    sizes = np.maximum(np.linalg.norm(rows, axis=1), 1e-150)
    gram = rows @ rows.T / np.outer(sizes, sizes) + (damping + 1e-12) * np.eye(len(rows))
    return np.asarray(np.linalg.solve(gram, rows @ target / sizes) / sizes)
