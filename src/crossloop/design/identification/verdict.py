"""Whether one model of an output is better than another. A richer model has to pass three tests.

- It is significant: the deviance falls by more than its price, counting coloured residuals as fewer samples.
- It matters. With enough samples any real plant is significantly unlike a simple model, and an engineer is better
  served by the simple one, unless the curves visibly differ or the richer one leaves nothing but noise.
- It is no contortion. Given a drift and a few slow terms, a fit can imitate a slight nonlinearity with large parts
  that all but cancel. The curve gets a little better, and the gains become absurd.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from crossloop.design.identification.drives import Drive
from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.terms import FitTerm, Role
from crossloop.design.model import Array

USUAL_DELAY = 0.12
"""With more dead time than this share of the record, a path may well be passing off another input's step."""

_PRICES = {Role.PATH: 14.0, Role.START: 12.0, Role.DRIFT: 9.0, Role.UPSET: 25.0}
"""In deviance, the square of so many standard deviations. A term that was picked from more trials costs more."""
_PRICE_OF_A_PARAMETER = 7.0
_PRICE_OF_A_LONG_DELAY = 12.0
_PRICE_OF_INTEGRATING = 3.0
"""Where the data cannot tell an integrator from a long lag, the lag is the likelier."""
_PRICE_OF_A_MIXED_ROW = 9.0
"""An output that settles after one input seldom runs away after another."""
_VISIBLE = 0.06
"""A change of the fitted curve, from peak to peak and as a share of the response, that is worth a richer model."""
_NEGLIGIBLE = 0.003
"""A change that is not worth it, whatever it does to the residual."""
_LEVERAGE = 4.0
"""In a contortion, some part changes this many times more than the whole."""


def price(terms: Sequence[FitTerm]) -> float:
    paths = [term for term in terms if term.role is Role.PATH]
    return (
        sum(_PRICES[term.role] for term in terms)
        + _PRICE_OF_A_PARAMETER * sum(path.form.complexity for path in paths)
        + _PRICE_OF_A_LONG_DELAY * sum(path.delay > USUAL_DELAY + path.total_lag / 4 for path in paths)
        + _PRICE_OF_INTEGRATING * any(path.form.integrating for path in paths)
        + _PRICE_OF_A_MIXED_ROW * (len({path.form.integrating for path in paths}) > 1)
    )


def evidence(challenger: Fit, holder: Fit) -> float:
    """The fall in deviance. Both fits have the same weights."""
    redundancy = min(challenger.redundancy, holder.redundancy)
    return holder.deviance(redundancy) - challenger.deviance(redundancy)


def beats(challenger: Fit, holder: Fit) -> bool:
    extra = price(challenger.terms) - price(holder.terms)
    if extra > 0:
        return evidence(challenger, holder) > extra and _matters(challenger, holder)
    if extra < 0:
        return evidence(challenger, holder) >= extra or not _matters(holder, challenger)
    return evidence(challenger, holder) > 1


def _matters(rich: Fit, simple: Fit) -> bool:
    # Weights for a wander reward an upset that follows one sharp turn, even if its lasting part is not in the record.
    if len(rich.upsets) > len(simple.upsets) and rich.samples.spread(rich.residual) > rich.samples.spread(
        simple.residual
    ):
        return False
    if _runaways(rich) != _runaways(simple):
        return True  # the curves may agree in the record, but they part after it
    change = _change(rich, simple)
    if change < _NEGLIGIBLE or change > _VISIBLE or len(rich.having(Role.PATH)) > len(simple.having(Role.PATH)):
        return bool(change > _NEGLIGIBLE)
    if rich.leaves_only_noise and (change > _VISIBLE / 4 or not simple.leaves_only_noise):
        return True
    return rich.samples.spread(rich.residual) < rich.samples.spread(simple.residual) / 2


def differ_visibly(rich: Fit, simple: Fit) -> bool:
    return _change(rich, simple) > _VISIBLE


def _change(rich: Fit, simple: Fit) -> float:
    return float(np.ptp(rich.residual - simple.residual) / max(np.ptp(rich.response), 1e-300))


def _runaways(fit: Fit) -> int:
    """How many paths are seen to ramp. A ramp too slight to see only follows rounding, or a trace of drift."""
    ramps = [
        fit.coefficients[own.start] * fit.rows[own.start]
        for term, own in zip(fit.terms, fit.slices, strict=True)
        if term.role is Role.PATH and term.form.integrating
    ]
    return sum(bool(np.ptp(ramp) > _NEGLIGIBLE * np.ptp(fit.response)) for ramp in ramps)


def contorts(rich: Fit, simple: Fit) -> bool:
    """Whether a richer model tells quite another story of a record that the simple one already fits well."""
    richer = price(rich.terms) > price(simple.terms) or len(rich.parameters) > len(simple.parameters)
    if not richer or not simple.fits_closely:
        return False
    before, after = _paths(simple), _paths(rich)
    spread, nothing = rich.samples.spread, (np.zeros(len(rich.residual)), 0.0)
    changes = [0.0]
    for drive in before | after:
        (old_part, old_gain), (new_part, new_gain) = before.get(drive, nothing), after.get(drive, nothing)
        # A gain can change far more than the record shows. Had it been seen, a quarter would be about its spread.
        changes += [spread(new_part - old_part), float(np.nan_to_num(abs(new_gain - old_gain))) / 4]
    return max(changes) > _LEVERAGE * spread(rich.residual - simple.residual)


def _paths(fit: Fit) -> dict[Drive, tuple[Array, float]]:
    """What each path adds to the output, and its steady gain, which an integrator lacks."""
    return {
        term.drive: (fit.part(index), math.nan if term.form.integrating else fit.coefficients[fit.slices[index]][0])
        for index, term in enumerate(fit.terms)
        if term.role is Role.PATH
    }


def plausible(fit: Fit, drives: Iterable[Drive]) -> bool:
    """Whether no term merely hides that the model is wrong."""
    paths = fit.having(Role.PATH)
    # An upset just as a step takes effect is a gain that differs from step to step.
    for upset, path in product(fit.having(Role.UPSET), paths):
        margin = min(path.total_lag / 3, path.drive.usual_hold / 20) + 2 * fit.samples.interval
        if len(path.drive.moves) < 20 and (np.abs(upset.delay - path.delay - path.drive.moves) < margin).any():
            return False
    for drive, path in product(drives, paths):
        if path.delay > USUAL_DELAY and drive is not path.drive and _shadows(path, drive):
            return False
    # A resonance has to be seen to swing twice.
    return not any(path.form.resonant and 4 * math.pi * abs(path.lags[0]) > 1 - path.drive.moves[0] for path in paths)


def confounded(fit: Fit) -> list[FitTerm]:
    """The paths that no part of the record shows alone, since an upset begins during each of their responses."""
    onsets = np.array([upset.delay for upset in fit.having(Role.UPSET)])

    def never_alone(path: FitTerm) -> bool:
        ages = onsets - path.drive.moves[:, None]
        return bool(((ages > 0) & (ages < path.settling_time)).any(axis=1).all())

    return list(filter(never_alone, fit.having(Role.PATH))) if len(onsets) else []


def _shadows(path: FitTerm, other: Drive) -> bool:
    """Whether every response of a path begins just after a move of another input, which is then the likelier cause."""
    onsets = path.drive.moves + path.delay
    onsets = onsets[onsets < 1]
    since = onsets - other.moves[np.searchsorted(other.moves, onsets + path.total_lag / 4) - 1]
    return bool((np.abs(since) < min(USUAL_DELAY, other.usual_hold / 3)).all())
