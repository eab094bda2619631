"""Grandi's tuning of a PID or a fractional PID, by approximating a desired closed-loop response T0.

The objective is Σ|(T − T0)/s|² over a logarithmic grid (eq. 3.11). The sequential iterative optimisation method, SIOM,
writes the controller as a PI and a filter on the pv, and fits them in turn with the denominator of T frozen (3.2.3).
That stops short of the minimum, so a joint least-squares fit of all settings follows.
The objective does not guard robustness, nor even stability: the caller checks both.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from crossloop.design import scaling
from crossloop.design.controller import DERIVATIVE_GAIN, ORDERS, Loop
from crossloop.design.frequency import step_response
from crossloop.design.model import Array, ComplexArray, Transfer

ITAE = {
    1: (2.9960, (1, 1)),
    2: (2.9004, (1, 1.4, 1)),
    3: (3.5877, (1, 1.75, 2.15, 1)),
    4: (4.2788, (1, 2.1, 3.4, 2.7, 1)),
    5: (5.1738, (1, 2.8, 5.0, 5.5, 3.4, 1)),
    6: (5.6092, (1, 3.25, 6.6, 8.6, 7.45, 3.95, 1)),
    7: (9.4092, (1, 4.475, 10.42, 15.08, 15.54, 10.64, 4.58, 1)),
    8: (9.9624, (1, 5.2, 12.8, 21.6, 25.75, 22.2, 13.3, 5.15, 1)),
}
"""By order: the time in which the polynomial of least ITAE settles to 5%, and that polynomial (Graham and Lathrop)."""

_CONVERGED = 0.01
"""The paper's stopping rule, eq. 3.13."""
_MAX_ITERATIONS = 30
_LONGEST_TI = 20.0
"""In settling times. On an integrating plant the objective alone would switch the integral action off."""

# The settings are ln|gain|, ln ti, ln td, and the orders; ti and td as times, whatever their orders.
_PI, _FRACTIONAL_PI, _DERIVATIVE, _FRACTIONAL_DERIVATIVE = [0, 1], [0, 1, 3], [2], [2, 4]


def desired(plant: Transfer, settling: float, order: int, s: ComplexArray) -> ComplexArray:
    """T0, with what no controller can take away: dead time, T = 0 at unstable zeros, and T = 1 at unstable poles."""
    normal_time, polynomial = ITAE[order]
    wanted = np.exp(-plant.delay * s) / np.polyval(polynomial, s * settling / normal_time)
    for zero in (-1 / lead for lead in plant.leads if lead.real < 0):
        wanted = wanted * (zero - s) / (s + zero.conjugate())
    for pole in (-1 / lag for lag in plant.lags if lag.real < 0):
        wanted = 1 - (1 - wanted) * (s - pole) / (s + pole.conjugate())
    return np.asarray(wanted)


def usual_order(plant: Transfer) -> int:
    return min(max(plant.relative_degree - 1, 1), max(ITAE))


def usual_settling(plant: Transfer) -> float:
    """Half the time in which the plant's lags settle to 5%, as in the paper's cases, but no less than the dead time."""
    lags = Transfer(1, [-lag.conjugate() if lag.real < 0 else lag for lag in plant.lags])
    if not lags.lags:
        return 3 * plant.delay or 1 / abs(plant.gain)
    time, response = step_response(lags.at, 6 * sum(abs(lag) ** 2 / lag.real for lag in lags.lags), 2001)
    return max(float(time[np.flatnonzero(np.abs(response - 1) > 0.05)[-1]]) / 2, plant.delay)


class Siom:
    def __init__(self, plant: Transfer, settling: float, order: int, omega: Array | None = None) -> None:
        self._s = 1j * (np.geomspace(0.025, 250, 400) / settling if omega is None else omega)
        self._plant, self._wanted = plant.at(self._s), desired(plant, settling, order, self._s)
        self._settling = settling
        self._sign = math.copysign(1, plant.gain) * (-1) ** sum(lag.real < 0 for lag in plant.lags)
        gain, time = -math.log(abs(plant.at(1j / settling))), math.log(settling)
        self._start = np.array([gain, time, time - math.log(20), 1, 1])
        longest = math.log(_LONGEST_TI * max(settling, scaling.residence([plant])))
        self._bounds = np.array([(gain - 20, gain + 20), (time - 20, longest), (time - 12, longest), *ORDERS])

    def objective(self, loop: Loop) -> float:
        return float((np.abs(self._error(loop) / self._s) ** 2).sum())

    def tune(self, controller: str, polish: bool = True) -> Loop:
        """`controller` is pi, pid or fopid. The loop's pv and mv are left blank."""
        integral, derivative = {"pi": (_PI, []), "pid": (_PI, _DERIVATIVE)}.get(
            controller, (_FRACTIONAL_PI, _FRACTIONAL_DERIVATIVE)
        )
        x = self._iterate(integral, derivative)
        if polish:
            x = self._fit(x, integral + derivative, lambda x: self._error(self._loop(x, bool(derivative))))
        return self._loop(x, bool(derivative))

    def _iterate(self, integral: list[int], derivative: list[int]) -> Array:
        """Steps 1 to 7 of section 3.2.3."""
        plant, wanted = self._plant, self._wanted
        x = self._fit(
            self._start, integral, lambda x: (plant * self._parts(x)[0] * (1 - wanted) - wanted) * (1 - wanted)
        )
        pv_filter = np.ones_like(plant)
        for iteration in range(_MAX_ITERATIONS):
            before = x
            if iteration:
                x = self._fit_part(x, integral, self._parts(x)[0], pv_filter)
            if derivative:
                x = self._fit_part(x, derivative, self._parts(x)[0], pv_filter)
                pv_filter = self._parts(x)[1]
            if iteration and np.abs(x - before).max() < _CONVERGED:
                break
        return x

    def _fit_part(self, x: Array, free: list[int], pi: ComplexArray, pv_filter: ComplexArray) -> Array:
        """Eq. 3.12, with its denominator and the other part of the controller held."""
        denominator = 1 + self._plant * pi * pv_filter

        def error(x: Array) -> ComplexArray:
            parts = (self._parts(x)[0], pv_filter) if 0 in free else (pi, self._parts(x)[1])
            return np.asarray((self._plant * parts[0] * (1 - self._wanted * parts[1]) - self._wanted) / denominator)

        return self._fit(x, free, error)

    def _fit(self, x: Array, free: Sequence[int], error: Callable[[Array], ComplexArray]) -> Array:
        def moved(values: Array) -> Array:
            changed = x.copy()
            changed[free] = values
            return changed

        def residuals(values: Array) -> Array:
            return (error(moved(values)) / (self._s * self._settling)).view(float)

        return moved(least_squares(residuals, x[free], bounds=self._bounds[free].T, max_nfev=100).x)

    def _parts(self, x: Array) -> tuple[ComplexArray, ComplexArray]:
        """The PI, and the filter on the pv (eqs. 3.5 and 3.10)."""
        setpoint, feedback = self._loop(x).paths(self._s)
        return setpoint, feedback / setpoint

    def _error(self, loop: Loop) -> ComplexArray:
        setpoint, feedback = loop.paths(self._s)
        return np.asarray(self._plant * setpoint / (1 + self._plant * feedback) - self._wanted)

    def _loop(self, x: Array, derivative: bool = True) -> Loop:
        gain, ti, td = np.exp(x[:3] * [1, x[3], x[4]])
        loop = Loop("", "", self._sign * gain, ti, integral_order=x[3], derivative_order=x[4])
        return replace(loop, td=td, td_filter=td / DERIVATIVE_GAIN) if derivative else loop
