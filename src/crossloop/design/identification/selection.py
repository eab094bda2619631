"""Which terms the data supports.

The way to the true model may lead through steps that look like contortions, so the first search takes them. If it then
ends with nothing but noise, it has found the truth. If not, the plant is none of our models, and a second search, which
refuses contortions, finds the honest approximation.

A disturbance is kept only where the data tells it from the plant. It must not stand in for lags that the caller's
`order` forbids. And an upset that begins during the only response must explain what no form of a plant comes near.
"""

from collections.abc import Sequence

from crossloop.design.identification.drives import Drive
from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.samples import FitSamples
from crossloop.design.identification.search import Search, first_guess
from crossloop.design.identification.terms import INTEGRATOR, LAG, LAGGED_INTEGRATOR, MAX_ORDER, TWO_LAGS, Form, Role
from crossloop.design.identification.verdict import beats, differ_visibly


def select(samples: FitSamples, drives: Sequence[Drive], restarts: Sequence[float], order: int) -> Fit:
    """The best model of one output. `restarts` are the times at which the plant's state may be unknown."""
    search = Search(samples, drives, restarts, order)
    start = first_guess(samples, list(search.scans.values())).reweighted()
    bold = search.run(start, cautious=False)
    fit = bold if bold.leaves_only_noise or not search.contorted else search.run(start, cautious=True)
    if order < MAX_ORDER and fit.disturbances:
        free = search.continued(MAX_ORDER)
        fit = free if len(free.disturbances) < len(fit.disturbances) else fit
    if search.met_confounding and (fit.upsets or not fit.leaves_only_noise):
        fit = _with_confounding_upset(search, start) or fit
    return _reduced(fit, order)


def _with_confounding_upset(search: Search, start: Fit) -> Fit | None:
    """A model with an upset at any time, if that leaves only noise where a plant of any order leaves much more."""
    rival = search.fit
    search.order, search.max_upsets = MAX_ORDER, 0
    undisturbed = search.run(start, cautious=False)
    search.confounding, search.max_upsets = True, 1
    fit = search.run(start, cautious=False)
    if not fit.leaves_only_noise or not differ_visibly(fit, undisturbed):
        return None
    return None if beats(Fit(fit.samples, fit.noise, rival.terms), fit) else fit


def _reduced(fit: Fit, order: int) -> Fit:
    """With no path above this order."""
    if all(term.form.order <= order for term in fit.terms):
        return fit
    terms = list(fit.terms)
    for index, term in enumerate(terms):
        if term.form.order > order:
            form = INTEGRATOR if term.form.integrating else Form(order, lead=term.form.lead and order > 1)
            terms[index] = term.recast(form, fit.samples.interval)[0]
    return Fit(fit.samples, fit.noise, terms).refined()


def simplified(fit: Fit) -> Fit:
    """Without the second lags that only looked significant in a part of the record."""
    for index, term in enumerate(fit.terms):
        if term.role is Role.PATH and term.form in (TWO_LAGS, LAGGED_INTEGRATOR):
            (plain,) = term.recast(INTEGRATOR if term.form.integrating else LAG, fit.samples.interval)
            trial = Fit(fit.samples, fit.noise, [*fit.terms[:index], plain, *fit.terms[index + 1 :]]).refined()
            fit = trial if beats(trial, fit) else fit
    return fit
