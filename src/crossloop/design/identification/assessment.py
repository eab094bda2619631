"""How far a fitted path can be trusted.

The covariance of the parameters is that of a linear estimator under the likeliest noise, whichever weights the fit
had. The paths that were taken as zero are put back for it: an input that moved together with another leaves both in
doubt, even if only one has a term. Gains, lags and leads are not linear in the parameters, so their standard
deviations come from moving one standard deviation along each axis of that covariance.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crossloop.design.identification.drives import Drive
from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.noise import orthonormal, redundancy
from crossloop.design.identification.terms import LAG, FitTerm, Role
from crossloop.design.identification.verdict import confounded
from crossloop.design.model import ZERO, Array, Transfer, Uncertainty

_LOOSE = 0.1
"""A standard deviation of this share is ±20% at 95%, the model error that a design is checked against."""
_SEEN_TO_SETTLE = 2.5
"""Lags after which a response is within a tenth of its end."""


def assess(fit: Fit, drives: Sequence[Drive], rounding: float) -> list[tuple[Transfer, Uncertainty]]:
    """The path from each drive, in the units of the fit. `rounding` is an error of level that no residual shows."""
    paths = {term.drive: index for index, term in enumerate(fit.terms) if term.role is Role.PATH}
    strongest = fit.terms[max(paths.values(), key=lambda index: np.ptp(fit.part(index)))]
    like = FitTerm(Role.PATH, strongest.drive, LAG, strongest.delay, (math.log(min(strongest.total_lag or 0.3, 0.3)),))
    absent = {drive: replace(like, drive=drive).columns(fit.samples.time)[0] for drive in drives if drive not in paths}
    covariance = _covariance(fit, list(absent.values()))
    ends = np.cumsum([1, *(1 + term.form.lead + len(term.parameters) for term in fit.terms)])
    found = {}
    for drive, index in paths.items():
        own = slice(ends[index], ends[index + 1])
        covariance[own.start, own.start] += (rounding / max(np.ptp(fit.rows[fit.slices[index].start]), 1e-12)) ** 2
        found[drive] = _assess_path(fit, index, covariance[own, own])
    for (drive, response), variance in zip(absent.items(), np.diag(covariance)[ends[-1] :], strict=True):
        hidden = math.sqrt(variance) * np.ptp(response) > _LOOSE / 2 * np.ptp(fit.response) or not response.any()
        doubt = "no response stands out, so it is taken as zero, but a sizeable one could be hidden"
        found[drive] = ZERO, Uncertainty(math.sqrt(variance), doubts=[doubt] if hidden else [])
    return [found[drive] for drive in drives]


def _covariance(fit: Fit, extra: Sequence[Array]) -> Array:
    jacobian = np.vstack([fit.jacobian(), *extra])
    noise = fit.likeliest_noise()
    white, residual = noise.whiten(jacobian), noise.whiten(fit.residual)
    basis = orthonormal(white)
    residual = residual - (basis @ residual) @ basis
    variance = residual @ residual / max(len(residual) - len(basis), 1) * redundancy(residual) + 1e-30
    weighted = white if fit.noise.wander else jacobian * np.sqrt(fit.samples.count)
    sizes = np.maximum(np.linalg.norm(weighted, axis=1), 1e-12)
    both = np.outer(sizes, sizes)
    inverse = np.linalg.inv(weighted @ weighted.T / both + 1e-12 * np.eye(len(both))) / both
    if fit.noise.wander or not noise.wander:
        return np.asarray(variance * inverse)
    sandwich = noise.covariance(inverse @ (jacobian * fit.samples.count))
    return np.asarray(variance * sandwich)


def _assess_path(fit: Fit, index: int, covariance: Array) -> tuple[Transfer, Uncertainty]:
    term, coefficients = fit.terms[index], fit.coefficients[fit.slices[index]]
    interval, linear = fit.samples.interval, len(coefficients)
    transfer = term.transfer(coefficients)
    deviations = np.sqrt(np.abs(np.diag(covariance)))
    lags = _lag_deviations(term, covariance[linear:-1, linear:-1], interval)
    leads = []
    if transfer.leads:
        slope = np.array([-transfer.leads[0].real, 1]) / transfer.gain
        leads = [math.sqrt(abs(slope @ covariance[:2, :2] @ slope))]
    delay, total = float(min(deviations[-1], 1.0)), term.total_lag * min(float(deviations[linear]), 10.0)
    doubts = []
    if deviations[0] > _LOOSE * abs(transfer.gain):
        doubts.append(f"the gain is only known to {_share(deviations[0], transfer.gain)}")
    if not term.form.integrating and term.total_lag < interval / 2 and term.form.order == 1:
        lags, delay = [interval / 4], interval / 2
        doubts.append("it responds within one sample, so its lag and dead time need faster sampling")
    else:
        time_scale = max(term.delay + term.total_lag, interval)
        if term.shape and total > _LOOSE * (
            time_scale if term.form.integrating else max(term.total_lag, term.delay / 2)
        ):
            doubts.append(f"the lag is only known to {_share(total, term.total_lag)}")
        # A dead time that is short against the lag is judged by the lag, and any by the sampling.
        if delay > max(2 * _LOOSE * term.delay, _LOOSE / 2 * time_scale, interval / 2):
            doubts.append("the dead time is poorly known")
    settled = term.settling_time if term.form.chain else term.delay + _SEEN_TO_SETTLE * term.total_lag
    if not term.form.integrating and settled > 1 - term.drive.moves[0]:
        doubts.append("the record ends before it settles, so the gain is extrapolated")
    if term in confounded(fit):
        doubts.append("a load upset begins during its response, and the two are hard to tell apart")
    if fit.samples.spread(fit.part(index)) < 2 * fit.samples.spread(fit.residual) and not fit.leaves_only_noise:
        doubts.append("its effect is hardly larger than what the model leaves unexplained")
    return transfer, Uncertainty(float(deviations[0]), lags, leads, delay, doubts)


def _lag_deviations(term: FitTerm, covariance: Array, interval: float) -> list[float]:
    if not term.shape:
        return []
    variances, axes = np.linalg.eigh(covariance)
    low, high = np.array(term.bounds(interval)[: len(term.shape)]).T
    squares = np.zeros(len(term.lags))
    for step in (axes * np.sqrt(np.clip(variances, 0, 9))).T:
        moved = [replace(term, shape=tuple(np.clip(term.shape + sign * step, low, high))).lags for sign in (-1, 1)]
        squares += np.abs(np.array(moved) - term.lags).max(axis=0) ** 2
    return [math.sqrt(square) for square in squares]


def _share(deviation: float, value: float) -> str:
    """The 95% interval, for people."""
    share = 2 * deviation / abs(value)
    return f"±{share:.0%}" if share < 1 else "its order of magnitude at best"
