"""An output with a pole at s = +1/T, which feedback kept from running away.

Its paths cannot be simulated in open loop. But the all-pass filter (T·s − 1)/(T·s + 1) mirrors that pole into the left
half plane and leaves white noise white, so the filtered output is fitted like any other.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from crossloop.design.identification.drives import Drive, SampledDrive
from crossloop.design.identification.feedback.predictor import differencing, jointly_refined
from crossloop.design.identification.feedback.search import best_paths, is_slow, likelihood_deviance
from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.samples import FitSamples
from crossloop.design.identification.terms import LAG, FitTerm, Role
from crossloop.design.identification.verdict import price
from crossloop.design.model import Transfer

_CONVINCING = 17.0
"""In deviance: the price of the pole, and some three standard deviations."""
_PROMISING = 0.02
"""In deviance per sample. A first try with plain lags may be this much worse than the stable fit."""
_SLOWEST = 0.15
"""As a share of the record. A slower pole cannot be told from an integrator."""
_CLOSE_FIT, _POOR_FIT = 0.05, 0.7


def mirror(lag: float) -> Transfer:
    """What turns a path of the filtered output back into one of the output."""
    return Transfer(-1.0, [-lag], [lag])


def unstable_fit(stable: Fit, drives: Sequence[Drive]) -> tuple[Fit, float] | None:
    """The fit of the filtered output and T, if that is far likelier than the `stable` fit."""
    samples = stable.samples
    if not _may_be_unstable(stable):
        return None

    def at(lag: float, terms: Sequence[FitTerm]) -> Fit:
        filtered = _filtered(samples, lag)
        return jointly_refined(Fit(filtered, differencing(filtered, 1.0), terms).refined(4), 6)

    def with_lag(lag: float) -> list[FitTerm]:
        """The mirrored pole is a lag of every path."""
        lags = [replace(path, form=LAG, shape=(math.log(lag),)) for path in stable.having(Role.PATH)]
        return [*lags, *(term for term in stable.terms if term.role is not Role.PATH)]

    lags = np.geomspace(6 * samples.interval, _SLOWEST, 5).tolist()
    to_beat = likelihood_deviance(stable) + price(stable.having(Role.PATH)) - _CONVINCING
    cost, lag = min((_cost(at(lag, with_lag(lag)), lag), lag) for lag in lags)
    if cost > to_beat + _PROMISING * len(samples.time):
        return None
    terms: Sequence[FitTerm] = with_lag(lag)
    for factor in (2.5, 1.3):
        bounds, precision = (lag / factor, lag * factor), {"xatol": 0.03 * lag}
        lag = minimize_scalar(lambda one, terms=terms: _cost(at(one, terms), one), bounds=bounds, options=precision).x
        if lag > _SLOWEST:
            return None
        fits = [at(lag, terms), *([best_paths(_filtered(samples, lag), drives)] if factor > 2 else [])]
        fit = min(fits, key=lambda one, lag=lag: _cost(one, lag))  # type: ignore[misc]
        if _cost(fit, lag) > to_beat + 2 * _CONVINCING:
            return None
        terms = fit.terms
    return (fit, float(lag)) if _cost(fit, lag) < to_beat and fit.having(Role.PATH) else None


def _may_be_unstable(stable: Fit) -> bool:
    """A stable fit of an unstable plant has a very slow path, or leaves much unexplained."""
    left = stable.samples.spread(stable.residual) / stable.samples.spread(stable.samples.value)
    return left > _POOR_FIT or (left > _CLOSE_FIT and any(map(is_slow, stable.having(Role.PATH))))


def _cost(fit: Fit, lag: float) -> float:
    """The filter is a change of variables, whose determinant is e^(−1/T) over a record of length 1."""
    return likelihood_deviance(fit) + 2 / lag + price(fit.having(Role.PATH))


def _filtered(samples: FitSamples, lag: float) -> FitSamples:
    change = samples.value - samples.value[:10].mean()
    held = SampledDrive(Drive(samples.time - np.gradient(samples.time) / 2, change), samples.time)
    return replace(samples, value=change - 2 * (held.level - held.remaining(lag)))
