"""An output with a pole at s = +1/T, which feedback kept from running away.

Its paths cannot be simulated in open loop. But the all-pass filter (T·s − 1)/(T·s + 1) mirrors that pole into the left
half plane and leaves white noise white, so the filtered output is fitted like any other.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from crossloop.design.identification.drives import Drive, SampledDrive
from crossloop.design.identification.feedback.search import DRIFT, best_paths, given, likelihood_deviance, reweighted
from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.samples import FitSamples
from crossloop.design.identification.terms import LAG, FitTerm, Role
from crossloop.design.model import Transfer

_CONVINCING = 60.0
"""In deviance. To call a stable plant unstable would be a costly mistake."""
_SLOWEST = 0.15
"""As a share of the record. A slower pole cannot be told from an integrator."""
_CLOSE_FIT = 0.05


def mirror(lag: float) -> Transfer:
    """What turns a path of the filtered output back into one of the output."""
    return Transfer(-1.0, [-lag], [lag])


def unstable_fit(stable: Fit, drives: Sequence[Drive]) -> tuple[Fit, float] | None:
    """The fit of the filtered output and T, if that is far likelier than the `stable` fit."""
    samples = stable.samples
    if samples.spread(stable.residual) < _CLOSE_FIT * samples.spread(samples.value):
        return None
    lags = np.geomspace(4 * samples.interval, _SLOWEST, 7).tolist()
    paths = [FitTerm(Role.PATH, drive, LAG, shape=(float(np.log(lag)),)) for drive in drives for lag in lags]
    bank = [DRIFT, given(np.array([*(path.columns(samples.time)[0] for path in paths), *stable.rows[2:-1]]))]

    def roughly(lag: float) -> float:
        fit = Fit(_filtered(samples, lag), stable.noise, bank)
        return _deviance(Fit(fit.samples, fit.likeliest_noise(), bank), lag)

    deviance, lag = min((roughly(lag), lag) for lag in lags)
    if deviance > roughly(np.inf) - _CONVINCING / 2:
        return None
    first = best_paths(_filtered(samples, lag), drives)

    def at(log_lag: float) -> Fit:
        return Fit(_filtered(samples, float(np.exp(log_lag))), first.noise, first.terms).refined(8)

    bounds = np.log(lag) - 0.8, np.log(lag) + 0.8
    best = minimize_scalar(lambda x: _deviance(at(x), np.exp(x)), bounds=bounds, options={"xatol": 0.01}).x
    lag = float(np.exp(best))
    again = best_paths(_filtered(samples, lag), drives)
    fit = min(reweighted(at(best)), again, key=likelihood_deviance)
    convinces = _deviance(fit, lag) < likelihood_deviance(stable) - _CONVINCING * fit.redundancy
    return (fit, lag) if convinces and fit.having(Role.PATH) else None


def _deviance(fit: Fit, lag: float) -> float:
    """The filter is a change of variables, whose determinant is e^(−1/T) over a record of length 1."""
    return likelihood_deviance(fit) + 2 / lag


def _filtered(samples: FitSamples, lag: float) -> FitSamples:
    if np.isinf(lag):
        return samples
    change = samples.value - samples.value[:10].mean()
    held = SampledDrive(Drive(samples.time - np.gradient(samples.time) / 2, change), samples.time)
    return replace(samples, value=change - 2 * (held.level - held.remaining(lag)))
