"""The best paths of one output, always weighted by the likeliest noise.

One path is chosen at a time, while the rest of the model may adjust to first order. That costs the same for eight
inputs as for two. A drift is always allowed for, since an integrating process is seldom in balance at the start.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from crossloop.design.identification.drives import Drive
from crossloop.design.identification.feedback.predictor import differencing, jointly_refined, with_adjustable_predictor
from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.noise import Noise
from crossloop.design.identification.samples import FitSamples
from crossloop.design.identification.scan import GridSearch
from crossloop.design.identification.terms import FORMS, INTEGRATOR, LAG, LAGGED_INTEGRATOR, FitTerm, Role
from crossloop.design.identification.verdict import USUAL_DELAY, price
from crossloop.design.model import Array

_STEP = Drive.step(0.0)
DRIFT = FitTerm(Role.DRIFT, _STEP, INTEGRATOR)
_MAX_INDEPENDENT = 400
"""However many samples there are, they count as this many at most. A richer form then has to matter, too."""
_SLOW = 0.05
"""A lag of this share of the record may be an integrator."""
_TRIAL_ITERATIONS = 6


@dataclass(frozen=True, eq=False)
class Given(FitTerm):
    """Columns that are already worked out, at the times of the samples."""

    rows: Array = field(default_factory=lambda: np.empty(0))

    def columns(self, time: Array) -> list[Array]:
        return list(self.rows)


def given(rows: Array) -> Given:
    return Given(Role.DRIFT, _STEP, INTEGRATOR, rows=rows)


def best_paths(
    samples: FitSamples, drives: Sequence[Drive], others: Sequence[FitTerm] = (), rough: bool = False
) -> Fit:
    """`others` are further terms of the disturbance. A `rough` search knows only lags and integrators."""
    scans = {drive: GridSearch(samples, Role.PATH, drive) for drive in drives}
    starts = [_first_fit(samples, scans, differencing(samples, share), others) for share in (0.0, 1.0)]
    fit = min(starts, key=likelihood_deviance)
    for _ in range(1 if rough else 3):
        before = [(term.drive, term.form) for term in fit.terms]
        fit = _integrating(with_adjustable_predictor(fit))
        for drive, scan in scans.items():
            fit = _with_best_path(fit, drive, scan, rough)
        fit = jointly_refined(fit)
        if before == [(term.drive, term.form) for term in fit.terms]:
            break
    return fit


def _first_fit(samples: FitSamples, scans: Mapping[Drive, GridSearch], noise: Noise, others: Sequence[FitTerm]) -> Fit:
    """A lag for each input, found while a bank of lags stands in for each of the others."""
    guesses = []
    for scan in scans.values():
        rest = [np.ones(len(samples.time)), samples.time, *(one.undelayed for one in scans.values() if one is not scan)]
        guesses += scan.peaks(noise, np.vstack(rest), 1, USUAL_DELAY)
    return jointly_refined(Fit(samples, noise, [*guesses, DRIFT, *others]).refined(4))


def path_of(fit: Fit, drive: Drive) -> int | None:
    return next((i for i, term in enumerate(fit.terms) if term.role is Role.PATH and term.drive is drive), None)


def independent_samples(fit: Fit) -> float:
    return min(len(fit.samples.time) / fit.redundancy, _MAX_INDEPENDENT)


def likelihood_deviance(fit: Fit) -> float:
    """Comparable between fits of the same samples under different predictors, whose determinants are all 1."""
    return len(fit.samples.time) * math.log(fit.squares)


def _cost(fit: Fit, holder: Fit, paths: Iterable[FitTerm]) -> float:
    return fit.deviance(len(fit.samples.time) / independent_samples(holder)) + price(list(paths))


def _better(challenger: Fit, holder: Fit) -> Fit:
    return min(holder, challenger, key=lambda fit: _cost(fit, holder, fit.having(Role.PATH)))


def _with_best_path(fit: Fit, drive: Drive, scan: GridSearch, rough: bool) -> Fit:
    index = path_of(fit, drive)
    jacobian = fit.jacobian(without=index)
    rest, others = given(jacobian[1:]), [path for path in fit.having(Role.PATH) if path.drive is not drive]

    def best_of(terms: Iterable[FitTerm], *fits: Fit) -> Fit:
        trials = [Fit(fit.samples, fit.noise, [rest, term]).refined(_TRIAL_ITERATIONS) for term in terms]
        return min([*fits, *filter(_plausible, trials)], key=lambda one: _cost(one, fit, [*others, *one.terms[1:]]))

    starts = scan.peaks(fit.noise, jacobian, 2, USUAL_DELAY) + ([] if index is None else [fit.terms[index]])
    starts += [] if rough else scan.pairs(fit.noise, jacobian, 1, USUAL_DELAY)
    best = best_of(starts, Fit(fit.samples, fit.noise, [rest]))
    for found in best.terms[1:]:
        forms = [form for form in ((LAG, INTEGRATOR) if rough else FORMS) if form != found.form]
        forms = [form for form in forms if is_slow(found) or not form.integrating or not rough]
        best = best_of((term for form in forms for term in found.recast(form, fit.samples.interval)), best)
    if index is None and len(best.terms) == 1:
        return fit
    terms = list(fit.terms)
    terms[slice(0, 0) if index is None else slice(index, index + 1)] = best.terms[1:]
    return _better(Fit(fit.samples, fit.noise, terms).refined(_TRIAL_ITERATIONS), fit)


def _plausible(trial: Fit) -> bool:
    """A resonance has to be seen to swing several times, and a dead time to pass several times."""
    path = trial.terms[-1]
    return path.delay < 1.5 * USUAL_DELAY and not (path.form.resonant and 8 * math.pi * abs(path.lags[0]) > 1)


def is_slow(path: FitTerm) -> bool:
    return path.form.integrating or path.total_lag > _SLOW


def _integrating(fit: Fit) -> Fit:
    """Let all slow paths integrate at once, as those of a level do."""
    slow = [path for path in fit.having(Role.PATH) if is_slow(path) and not path.form.integrating]
    rest = [term for term in fit.terms if not any(term is path for path in slow)]
    for form in (INTEGRATOR, LAGGED_INTEGRATOR) if slow else ():
        terms = [*(path.recast(form, fit.samples.interval)[0] for path in slow), *rest]
        fit = _better(Fit(fit.samples, fit.noise, terms).refined(_TRIAL_ITERATIONS), fit)
    return fit
