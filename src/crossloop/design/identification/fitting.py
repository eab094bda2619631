"""Weighted least squares for one given set of terms.

Gains and the offset are solved for at every trial of the other parameters (variable projection, with Kaufman's
Jacobian), and those move by Levenberg-Marquardt steps within their bounds. The iteration stops when a step is small
against the statistical uncertainty, which is far sooner than a general solver would.

One prior keeps a short record from giving absurd answers. A response that is only seen to begin fixes gain/lag and
neither by itself, so a lag beyond half the record has to be earned by the data.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from crossloop.design.identification.noise import Noise, estimate_noise, orthonormal, redundancy
from crossloop.design.identification.samples import FitSamples
from crossloop.design.identification.terms import FitTerm, Role
from crossloop.design.model import Array

_PLAUSIBLE_LAG = math.log(0.5)
_PRIOR = 4.0
"""The deviance that a lag of e times the plausible one has to earn."""
_EXACT = 1e-8
"""A residual with this share of the output's power is rounding, and nothing is gained by explaining it."""
_SETTLED = 0.02
"""A gain in deviance so small that the parameters moved by a seventh of their standard deviation."""
_SMALL_MISFIT = 0.08
"""Up to this share of the response, a residual is mostly the error of a simple model and not a disturbance."""
_NO_MISFIT = 0.002
_NEARLY_WHITE = 2.5


class Fit:
    """The best gains and offset for given terms and weights. Where `gains` are given, only the offset is fitted."""

    def __init__(self, samples: FitSamples, noise: Noise, terms: Sequence[FitTerm], gains: Array | None = None) -> None:
        self.samples, self.noise, self.terms = samples, noise, tuple(terms)
        blocks = [term.columns(samples.time) for term in terms]
        level = np.full(len(samples.time), float(not samples.from_zero))
        self.rows = np.array([level, *(row for block in blocks for row in block), samples.value])
        ends = np.cumsum([1, *map(len, blocks)])
        self.slices = [slice(start, end) for start, end in pairwise(ends)]
        white = noise.whiten(self.rows)
        self._columns, target = white[:-1], white[-1]
        self._inverse = _inverse(self._columns @ self._columns.T)
        self.coefficients: Array = self._inverse @ (self._columns @ target)
        if gains is not None:
            offset = np.average(samples.value - gains @ self.rows[1:-1], weights=samples.count)
            self.coefficients = np.append(offset, gains)
        self.white_residual: Array = target - self.coefficients @ self._columns
        self.squares = float(self.white_residual @ self.white_residual + _EXACT * (target @ target)) + 1e-300
        self.parameters = np.array([value for term in terms for value in term.parameters])
        self.excess = np.array([value for term in terms for value in _excess(term)])

    @cached_property
    def residual(self) -> Array:
        return np.asarray(self.samples.value - self.coefficients @ self.rows[:-1])

    @cached_property
    def redundancy(self) -> float:
        return redundancy(self.white_residual)

    def having(self, role: Role) -> list[FitTerm]:
        return [term for term in self.terms if term.role is role]

    @property
    def disturbances(self) -> list[FitTerm]:
        return [term for term in self.terms if term.role is not Role.PATH]

    @property
    def upsets(self) -> list[FitTerm]:
        """The load upsets. One that comes within the dead time is what an input did just before the record."""
        dead = max((path.delay for path in self.having(Role.PATH)), default=0.0) + 2 * self.samples.interval
        return [term for term in self.having(Role.UPSET) if term.delay > dead]

    def predict(self, time: Array) -> tuple[Array, Array]:
        """The response to the inputs, and the baseline."""
        response, baseline = np.zeros(len(time)), np.full(len(time), self.coefficients[0])
        for term, own in zip(self.terms, self.slices, strict=True):
            total = response if term.role is Role.PATH else baseline
            total += self.coefficients[own] @ term.columns(time)
        return response, baseline

    def part(self, index: int) -> Array:
        """What one term adds to the output."""
        return np.asarray(self.coefficients[self.slices[index]] @ self.rows[self.slices[index]])

    @cached_property
    def response(self) -> Array:
        """What the inputs add to the output."""
        paths = (self.part(index) for index, term in enumerate(self.terms) if term.role is Role.PATH)
        return sum(paths, np.zeros(len(self.samples.time)))

    def deviance(self, redundancy: float) -> float:
        """−2·ln(likelihood·prior), but for a constant."""
        return self._size / redundancy * math.log(self.squares) + _PRIOR * float(self.excess @ self.excess)

    @property
    def _size(self) -> float:
        """Less the parameters of a typical model, which keeps a very short record from being overfitted."""
        return max(len(self.samples.time) - 8, len(self.samples.time) / 2)

    @cached_property
    def slopes(self) -> list[Array]:
        """For each term, the derivative of the output by each of its parameters."""
        return [self._slopes(index) for index in range(len(self.terms))]

    def _slopes(self, index: int) -> Array:
        term, base = self.terms[index], self.part(index)
        rows = np.empty((len(term.parameters), len(base)))
        for which in range(len(rows)):
            step = 1e-6 if which < len(term.shape) else 1e-3 * self.samples.interval
            moved = np.array(term.parameters)
            moved[which] += step
            rows[which] = (
                self.coefficients[self.slices[index]] @ term.at(moved).columns(self.samples.time) - base
            ) / step
        return rows

    def jacobian(self, without: int | None = None) -> Array:
        """The derivatives by the offset, then term by term: by its coefficients and by its parameters."""
        kept = (index for index in range(len(self.terms)) if index != without)
        return np.vstack([self.rows[:1], *(rows for i in kept for rows in (self.rows[self.slices[i]], self.slopes[i]))])

    def at(self, parameters: Array) -> "Fit":
        values = iter(parameters)
        return Fit(self.samples, self.noise, [term.at([next(values) for _ in term.parameters]) for term in self.terms])

    def refined(self, iterations: int = 25) -> "Fit":
        """The nearest optimum."""
        if not len(self.parameters):
            return self
        low, high = np.array([pair for term in self.terms for pair in term.bounds(self.samples.interval)]).T
        inside = np.clip(self.parameters, low, high)
        fit, damping = self if (inside == self.parameters).all() else self.at(inside), 1e-3
        for _ in range(iterations):
            better, damping = fit._step(low, high, damping)
            gain = fit.deviance(fit.redundancy) - better.deviance(fit.redundancy)
            fit = better
            if gain < _SETTLED:
                break
        return fit

    def _step(self, low: Array, high: Array, damping: float) -> tuple["Fit", float]:
        slopes = self.noise.whiten(np.vstack(self.slopes))
        slopes = slopes - (slopes @ self._columns.T) @ self._inverse @ self._columns
        precision = self._size / self.redundancy / self.squares
        curvature = precision * slopes @ slopes.T + _PRIOR * np.diag(self.excess > 0)
        downhill = precision * slopes @ self.white_residual - _PRIOR * self.excess
        free = ~((self.parameters <= low) & (downhill < 0) | (self.parameters >= high) & (downhill > 0))
        curvature = curvature * np.outer(free, free)
        # A parameter that the data hardly feels would leap: a lag may change by a factor of about e in one step.
        max_steps = np.array([value for term in self.terms for value in _max_steps(term, self.samples.interval)])
        for _ in range(6):
            damped = curvature + np.diag(damping * (np.diag(curvature) + max_steps**-2))
            step = np.clip(_inverse(damped) @ (downhill * free), -1.5 * max_steps, 1.5 * max_steps)
            trial = self.at(np.clip(self.parameters + step, low, high))
            if trial.deviance(self.redundancy) <= self.deviance(self.redundancy):
                return trial, damping / 8
            damping = max(damping * 10, 1e-3)
        return self, damping

    @cached_property
    def _plain_residual(self) -> Array:
        """What a fit without weights for the wander would leave, to first order."""
        root = np.sqrt(self.samples.count)
        if not self.noise.wander:
            return self.residual * root
        basis, residual = orthonormal(self.jacobian() * root), self.residual * root
        return np.asarray(residual - (basis @ residual) @ basis)

    @property
    def _misfit(self) -> float:
        rms = np.linalg.norm(self._plain_residual) / math.sqrt(self.samples.count.sum())
        return float(rms / max(self.samples.spread(self.response), 1e-300))

    @property
    def fits_closely(self) -> bool:
        return self._misfit < _SMALL_MISFIT

    @property
    def leaves_only_noise(self) -> bool:
        return self._misfit < _NO_MISFIT or redundancy(self._plain_residual) < _NEARLY_WHITE

    def likeliest_noise(self) -> Noise:
        return estimate_noise(self.samples, self.residual, self.jacobian())

    def reweighted(self) -> "Fit":
        """Fitted again, with weights that suit the residual.

        A large residual is a disturbance, and its slow part must not pull the model. A small one is mostly the
        distance of the plant from any simple model. Weighting that would give up the gain to match fine detail.
        """
        noise = Noise(self.samples) if self.fits_closely else self.likeliest_noise()
        return Fit(self.samples, noise, self.terms).refined() if noise.wander or self.noise.wander else self


def _inverse(matrix: Array) -> Array:
    """Of a positive semidefinite matrix in mixed units. A trace of ridge lets two columns coincide."""
    scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-200))
    both = np.outer(scale, scale)
    return np.asarray(np.linalg.inv(matrix * both + 1e-12 * np.eye(len(matrix))) * both)


def _excess(term: FitTerm) -> list[float]:
    """For each parameter, by how much it exceeds what is plausible."""
    excess = [0.0] * len(term.parameters)
    if term.shape:
        excess[0] = max(term.shape[0] - _PLAUSIBLE_LAG, 0.0)
    return excess


def _max_steps(term: FitTerm, interval: float) -> list[float]:
    return [1.0] * len(term.shape) + ([max(term.total_lag, term.delay / 4, 2 * interval)] if term.delayed else [])
