"""What a model leaves unexplained: white noise, plus a wander that forgets itself in a time `memory`.

Real residuals are coloured, and a fit that takes them as white claims a precision that it does not have. The wander
is a first-order Gauss-Markov process, v[k] = a[k]·v[k−1] + innovation with a[k] = e^(−Δt/memory), which covers
filtered noise at one end and a random walk at the other. The differences y[k] − a[k]·y[k−1] then have a tridiagonal
covariance, so whitening is exact at any sampling and takes a time in proportion to the record.

The two parameters maximise the restricted likelihood (Patterson and Thompson), which allows for the part of the
wander that the model itself has absorbed.
"""

import math

import numpy as np
from scipy.fft import dct
from scipy.linalg import lapack

from crossloop.design.identification.samples import FitSamples
from crossloop.design.model import Array

_WORTH_A_WANDER = 6.0
"""The gain in deviance that two idle parameters exceed one time in twenty."""


class Noise:
    """The covariance of the residuals, but for a common factor. `wander` is a variance, with the white part's as 1."""

    def __init__(self, samples: FitSamples, wander: float = 0.0, memory: float = 1.0) -> None:
        self.wander = wander
        white = 1 / samples.count
        self._carry = np.exp(-np.minimum(np.diff(samples.time) / memory, 40)) * (wander > 0)
        self._diagonal = white + wander
        self._diagonal[1:] += self._carry**2 * (white[:-1] - wander)
        self._beside = -self._carry * white[:-1]
        pivots, below, _ = lapack.dpttrf(self._diagonal, self._beside)
        self._factor = _unit_bidiagonal(below)
        self._scale = pivots**-0.5
        self.log_determinant = float(np.log(pivots).sum())

    def whiten(self, rows: Array) -> Array:
        """Each row as it would be if the noise were white."""
        if not self.wander:
            return np.asarray(rows * self._scale)
        differences = np.array(rows, ndmin=2)
        differences[:, 1:] -= self._carry * differences[:, :-1]
        solved, _ = lapack.dtbtrs(self._factor, differences.T, uplo="L", diag="U", overwrite_b=True)
        return np.asarray((solved.T * self._scale).reshape(rows.shape))

    def covariance(self, rows: Array) -> Array:
        """The covariance of the products of the noise with each row."""
        sums, _ = lapack.dtbtrs(_unit_bidiagonal(-self._carry), rows.T, uplo="L", trans="T", diag="U")
        across = sums[1:].T @ (self._beside[:, None] * sums[:-1])
        return np.asarray(sums.T @ (self._diagonal[:, None] * sums) + across + across.T)


def _unit_bidiagonal(below: Array) -> Array:
    band = np.ones((2, len(below) + 1), order="F")
    band[1, :-1] = below
    return band


def orthonormal(rows: Array) -> Array:
    """Orthonormal rows that span the same space. Directions that are lost in rounding are left out."""
    scaled = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    sizes, directions = np.linalg.eigh(scaled @ scaled.T)
    kept = sizes > 1e-11
    return np.asarray((directions[:, kept] / np.sqrt(sizes[kept])).T @ scaled)


def estimate_noise(samples: FitSamples, residual: Array, jacobian: Array) -> Noise:
    """The likeliest noise, given a fit's residual and the directions in which the fit could move."""
    basis = orthonormal(jacobian)
    residual = residual - (basis @ residual) @ basis
    freedom = len(residual) - len(basis)
    if freedom < 8 or not residual.any():
        return Noise(samples)
    rows = np.vstack([basis, residual / np.linalg.norm(residual)])

    def deviance(noise: Noise) -> float:
        white = noise.whiten(rows)
        gram = white @ white.T
        pivots = np.diag(np.linalg.cholesky(gram + 1e-12 * np.diag(np.diag(gram)))) ** 2
        return float(freedom * np.log(pivots[-1]) + np.log(pivots[:-1]).sum() + noise.log_determinant)

    def noise_at(point: tuple[float, float]) -> Noise:
        """The second coordinate is the wander's growth per sample, which the data fixes whatever the memory."""
        memory = math.exp(point[0])
        return Noise(samples, math.exp(point[1]) * memory / samples.interval, memory)

    shortest = math.log(samples.interval)
    scores = {
        (memory, growth): deviance(noise_at((memory, growth)))
        for memory in (shortest + 1, shortest / 2, 0.0)
        for growth in (-9.0, -4.0, 1.0)
    }
    for stride in (2.0, 2.0, 1.0, 1.0, 0.5):  # a compass search: a factor of 1.6 is near enough
        memory, growth = min(scores, key=scores.__getitem__)
        for across, up in ((stride, 0), (-stride, 0), (0, stride), (0, -stride)):
            point = min(max(memory + across, shortest), 1.0), min(growth + up, 5.0)
            if point not in scores:
                scores[point] = deviance(noise_at(point))
    best = min(scores, key=scores.__getitem__)
    white = Noise(samples)
    return noise_at(best) if scores[best] < deviance(white) - _WORTH_A_WANDER else white


def redundancy(residual: Array) -> float:
    """How many samples of a residual are worth one independent sample: its power at low frequency over its mean power.

    It catches the colour that the weights have left. Each band is discounted by its own scatter, so that white noise
    gives about 1.
    """
    power = dct(residual, norm="ortho") ** 2
    if not power.any():
        return 1.0
    bands = [power[1 : 1 + size].mean() / (1 + math.sqrt(2 / size)) for size in (12, 48, 192)]
    return max(1.0, float(max(bands) / power.mean()))
