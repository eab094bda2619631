"""Whether a PLC's PID acted in a test as its parameters say.

It does not if the project has the wrong unit for a parameter, if an FB41 scales its output by LMN_FAC, or if its CYCLE
is not the time between two calls. New parameters would then be wrong by the same factor.

The changes of the output are fitted by those of the proportional and the integral action, each with a factor of its
own. The derivative action is fitted freely, since makes differ in how they filter it.
"""

import math

import numpy as np
import scipy  # scipy.signal takes half a second to import, and this way only its first use does so.

from crossloop.design.model import Array
from crossloop.tuning.run import Run

_MAX_FACTOR = 1.3
_MIN_EVIDENCE = 1.25
"""By this factor the fit has to leave less unexplained than the parameters do."""
_CYCLES_AVERAGED, _MAX_CYCLES_LATE = 10, 3
_MIN_WINDOWS = 10
_CAUSES = {
    "fb41": "check that LMN_FAC is 1, and that CYCLE is the time between two calls",
    "external": "check the loop's `gain_unit`, `time_unit`, `form` and `sp_weight`",
}


def law_mismatch(run: Run) -> str | None:
    """What to tell the user if the output clearly did not follow the loop's law."""
    loop = run.group.in_plc
    if not loop or loop.values.get("dead_band") or (factors := _factors(run)) is None:
        return None
    if all(1 / _MAX_FACTOR < factor < _MAX_FACTOR for factor in factors):
        return None
    return (
        f"the PLC's proportional action was {factors[0]:.2g} times, and its integral action {factors[1]:.2g} times, "
        f"what its parameters say, so new ones would be wrong too; {_CAUSES[loop.kind.law_name]}"
    )


def _factors(run: Run) -> tuple[float, float] | None:
    """Those of the proportional and the integral action. None if the test does not tell them from 1."""
    assert run.group.in_plc
    time, offsets, pvs, mvs = run.since(run.held_from)
    pv, mv, error = pvs[:, 0], mvs[:, 0], run.errors(run.held_from)[:, 0] + offsets
    values, step = run.group.in_plc.values, float(np.median(np.diff(time)))
    cycle = max(round(run.group.law_period / step), 1)
    window, latest = _CYCLES_AVERAGED * cycle, _MAX_CYCLES_LATE * cycle
    if len(time) < _MIN_WINDOWS * window:
        return None
    sp = pv + error
    # These stand for the derivative action, and for signals that are not read at the instant at which the PID acts.
    rates = [_rate(signal, step, lag) for signal in (sp, pv) for lag in {0.0, values["td_filter"]}]
    actions = (
        values["sp_weight"] * sp - pv,
        np.cumsum(error * np.diff(time, prepend=time[0])) / values["ti"],
        *rates,
        *(_rate(rate, step, 0.0) for rate in rates),
    )
    causes = np.column_stack([_changes(values["gain"] * action, window) for action in actions])[:-latest]
    effects = _changes(np.where((values["mv_min"] < mv) & (mv < values["mv_max"]), mv, np.nan), window)
    fits = []
    for late in range(0, latest + 1, max(cycle // 2, 1)):
        effect = effects[late : late + len(causes)]
        usable = np.isfinite(effect) & np.isfinite(causes).all(axis=1)
        if usable.sum() < _MIN_WINDOWS * window / 2:
            return None
        given, found = causes[usable], effect[usable]
        factors, unexplained = _fit(given, found)
        fits.append((unexplained, _fit(given[:, 2:], found - given[:, :2].sum(axis=1))[1], *factors[:2]))
    unexplained, _, proportional, integral = min(fits)
    is_clear = min(fit[1] for fit in fits) > _MIN_EVIDENCE * unexplained
    return (float(proportional), float(integral)) if is_clear else None


def _rate(signal: Array, step: float, lag: float) -> Array:
    kept = math.exp(-step / lag) if lag else 0.0
    return np.asarray(scipy.signal.lfilter([1 - kept], [1, -kept], np.diff(signal, prepend=signal[0]) / step))


def _changes(signal: Array, window: int) -> Array:
    """The mean over each window, less that over the window before."""
    return np.convolve(signal, np.repeat([1.0, -1.0], window) / window, "valid")


def _fit(causes: Array, effect: Array) -> tuple[Array, float]:
    factors = np.linalg.lstsq(causes, effect)[0]
    return np.asarray(factors, dtype=float), float(np.std(effect - causes @ factors))
