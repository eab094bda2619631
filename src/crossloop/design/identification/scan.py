"""The global search for one term: every lag against every dead time, on a grid.

The error has many local minima in the dead time, above all with relay data. Each first-order response on the grid is
scored by what it would explain after the other terms have adjusted, to first order, to its presence. That is one
projection for the whole grid. The few best peaks are then worth a real fit.
"""

import math

import numpy as np
from scipy import fft

from crossloop.design.identification.drives import Drive, SampledDrive
from crossloop.design.identification.noise import Noise, orthonormal
from crossloop.design.identification.samples import FitSamples
from crossloop.design.identification.terms import LAG, LEAD, FitTerm, Role
from crossloop.design.model import Array

_LAG_RATIO = 2.8
_DELAY_RATIO = 1.3
_FINE_DELAYS = 60
"""How many dead times are spaced by the time between the input's moves, before the grid widens again."""


class GridSearch:
    def __init__(self, samples: FitSamples, role: Role, drive: Drive) -> None:
        self._samples, self._role, self._drive = samples, role, drive
        self._lags = np.geomspace(samples.interval, 1, 2 + int(-math.log(samples.interval) / math.log(_LAG_RATIO)))
        if role is Role.UPSET:
            self._lags, self._delays = self._lags[-6:-1], np.linspace(0.02, 0.97, 50) * samples.time[-1]
        else:
            self._delays = np.union1d(_delays(drive, samples.interval), _correlated_delays(drive, samples))
        reading = SampledDrive(drive, samples.time - self._delays[:, None])
        self._responses = np.stack([reading.level - reading.remaining(float(lag)) for lag in self._lags], axis=1)
        self._whitened: tuple[Noise, Array] | None = None

    @property
    def undelayed(self) -> Array:
        """A response for each lag. Between them, they can imitate most paths roughly."""
        return np.asarray(self._responses[0])

    def peaks(self, noise: Noise, others: Array, count: int, longest_delay: float = 1.0) -> list[FitTerm]:
        """The most promising lags, where the rest of the model can move along the rows of `others`."""
        gram, products = self._projected(noise, others)
        explained = (products**2 / np.einsum("dll->dl", gram))[self._delays <= longest_delay]
        lags = np.log(self._lags[explained.argmax(axis=1)]).tolist()
        tops = _tops(explained.max(axis=1))[:count]
        return [FitTerm(self._role, self._drive, LAG, float(self._delays[top]), (lags[top],)) for top in tops]

    def pairs(self, noise: Noise, others: Array, count: int, longest_delay: float = 1.0) -> list[FitTerm]:
        """The most promising terms with two lags and a lead. Each is the sum of two lags with one dead time."""
        gram, products = self._projected(noise, others)
        short, long = np.triu_indices(len(self._lags), 1)
        slope = gram[:, short, long] / gram[:, short, short]
        beyond = np.maximum(gram[:, long, long] - slope * gram[:, short, long], 1e-9 * gram[:, long, long])
        explained = products[:, short] ** 2 / gram[:, short, short]
        explained += (products[:, long] - slope * products[:, short]) ** 2 / beyond
        terms = []
        for top in _tops(explained[self._delays <= longest_delay].max(axis=1))[:count]:
            first, second = (self._lags[side[explained[top].argmax()]] for side in (short, long))
            shape = math.log(first + second), math.log(first * second / (first + second) ** 2)
            terms.append(FitTerm(self._role, self._drive, LEAD, float(self._delays[top]), shape))
        return terms

    def _projected(self, noise: Noise, others: Array) -> tuple[Array, Array]:
        """By dead time, the products of the responses with each other and with the output, outside `others`."""
        if self._whitened is None or self._whitened[0] is not noise:
            rows = self._responses.reshape(-1, len(self._samples.time))
            self._whitened = noise, noise.whiten(rows).reshape(self._responses.shape)
        responses = self._whitened[1]
        basis, target = orthonormal(noise.whiten(others)), noise.whiten(self._samples.value)
        target = target - (basis @ target) @ basis
        shared = responses @ basis.T
        gram = responses @ responses.mT
        gram += (1e-9 * gram + 1e-100) * np.eye(len(self._lags)) - shared @ shared.mT
        return gram, responses @ target


def _tops(profile: Array) -> list[int]:
    """The highest peak, then the first, then the rest: a periodic input repeats the true peak every half period."""
    padded = np.pad(profile, 1, constant_values=-np.inf)
    tops = np.flatnonzero((profile > padded[:-2]) & (profile >= padded[2:]) & (profile >= 0.6 * profile.max()))
    by_height = tops[np.argsort(-profile[tops])].tolist()
    return list(dict.fromkeys([*by_height[:1], *tops[:1].tolist(), *by_height]))


def _delays(drive: Drive, interval: float) -> Array:
    """Geometric, but no coarser than half the time between moves. The response must have time to show itself."""
    longest = 0.7 * (1 - drive.moves[0])
    delays = [0.0]
    while delays[-1] < longest:
        stride = (_DELAY_RATIO - 1) * delays[-1]
        if len(delays) < _FINE_DELAYS:
            stride = min(stride, drive.usual_hold / 2)
        delays.append(delays[-1] + max(stride, interval))
    return np.array(delays[:-1] or [0.0])


def _correlated_delays(drive: Drive, samples: FitSamples) -> Array:
    """Around the peak of the cross-correlation. For an input that moves this often, the grid would step over it."""
    if drive.usual_hold * _FINE_DELAYS > 1:
        return np.empty(0)
    time = samples.time[0] + samples.interval * np.arange(min(1 / samples.interval, 2**16))
    changes = np.diff([np.interp(time, samples.time, samples.value), SampledDrive(drive, time).level])
    output, held = fft.rfft(changes, 2 * len(time))
    peak = np.abs(fft.irfft(output * held.conj())[: len(time) // 2 + 1]).argmax()
    return np.asarray(np.maximum(peak + np.array([-2, -1, 0]), 0) * samples.interval)
