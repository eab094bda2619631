"""PID settings with the least IAE under bounds on Ms and on noise gain.

All loops are tuned together, on the whole plant behind a given decoupler, by sequential quadratic programming.
With Q = S·P, a change of the PIDs changes the responses by

    dS = −Q·dCy·S        d(sp − pv) = Q·dCy·Q·Cr − Q·dCr        d(S·G) = −Q·dCy·S·G

so one pass over the frequency grid gives every gradient. A grid suits only controllers near the one that it was made
for. The search therefore goes in rounds, each within a trust region, and each result is checked afresh on its own grid.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize

from crossloop.design import scaling
from crossloop.design.closed_loop import ClosedLoop
from crossloop.design.controller import DERIVATIVE_GAIN, ORDERS, Decoupler, Loop
from crossloop.design.frequency import largest_gain
from crossloop.design.goal import Goal
from crossloop.design.model import Array, ComplexArray, Model, NoAnswer
from crossloop.design.starts import notched, stable_start, with_derivative

_SETTINGS = {"pi": 3, "pid": 5, "fopid": 7}
_TRUST = math.log(5)
_MAX_ROUNDS = 10
_PROGRESS = 0.99
"""A round that gains less than 1% is the last."""
_BANDS = 16
"""The peak of S is bounded band by band, so that the search sees each of several equal peaks."""
_SLACK = 1.5e-3
"""The search stays this far inside each bound, to allow for the grid and for rounding to four digits."""
_UNSTABLE_COST = 10.0
_NUDGE = 1e-6
_MIN_SP_WEIGHT = 0.01
_GIVING_WAY = 6.0
"""How much slower than its rival a loop starts, when it is the one to give way."""


def best_pids(plant: Model, decoupler: Decoupler, goal: Goal) -> ClosedLoop:
    """The best PI grows into the best PID, and that into the best fractional PID, so each is no worse than the last."""
    found = [optimise(start, replace(goal, controller="pi")) for start in _starts(plant, decoupler, goal)]
    best = min(found, key=lambda closed: _merit(closed, goal), default=None)
    if goal.controller != "pi":
        grown = with_derivative(best) if best and best.stable else None
        starts = [grown, grown and notched(grown), stable_start(plant, decoupler, goal, derivative=True)]
        found += [optimise(start, replace(goal, controller="pid")) for start in starts if start and start.stable]
    if goal.controller == "fopid":
        pids = [closed for closed in found if all(loop.td for loop in closed.controller.loops)]
        found += [optimise(start, goal) for start in sorted(pids, key=lambda closed: _merit(closed, goal))[:1]]
    best = min(found, key=lambda closed: _merit(closed, goal), default=None)
    hint = "; try --controller pid" if goal.controller == "pi" else ""
    if best is None or not best.stable:
        raise NoAnswer(f"no stable {goal.controller.upper()} was found{hint}")
    if not goal.met_by(best):
        reached = f"the nearest has Ms {best.ms:.3g} and a noise gain of {best.noise_gain:.3g}"
        raise NoAnswer(f"no {goal.controller.upper()} meets the bounds; {reached}. Raise --ms or --noise-gain{hint}")
    return best.with_loops(replace(loop, sp_weight=round(loop.sp_weight, 2)) for loop in best.controller.loops)


def _starts(plant: Model, decoupler: Decoupler, goal: Goal) -> list[ClosedLoop]:
    """Loops that interact have several optima, in each of which one loop gives way. Decoupled loops have one."""
    loops = len(plant.outputs)
    rivals = range(loops) if loops == 2 and not decoupler.inverted else ()
    handicaps = [None, *([_GIVING_WAY if i == slow else 1.0 for i in range(loops)] for slow in rivals)]
    return [start for each in handicaps if (start := stable_start(plant, decoupler, goal, handicaps=each))]


def optimise(start: ClosedLoop, goal: Goal) -> ClosedLoop:
    """The best controller found from a stable one. It is stable, but misses the bounds if nothing met them."""
    best = present = start.with_loops(loop.rounded() for loop in start.controller.loops)
    trust, ms = _TRUST, goal.ms * (1 - _SLACK)
    for _ in range(_MAX_ROUNDS):
        search = _Search(present, goal, ms)
        found, hemmed_in = search.run(trust)
        if not found.stable:
            trust /= 3
            continue
        excess, score = _merit(best, goal)
        gained = goal.excess(found) < _PROGRESS * excess if excess > 1 else goal.score(found) < _PROGRESS * score
        best, present = min(best, found, key=lambda closed: _merit(closed, goal)), found
        if search.feasible and found.ms > goal.ms:  # a peak fell between the points of the grid
            ms *= 1 - _SLACK
        elif not (hemmed_in and gained):
            break
    return best


def _merit(closed: ClosedLoop, goal: Goal) -> tuple[float, float]:
    return goal.excess(closed), goal.score(closed)


@dataclass(frozen=True)
class _Coordinates:
    """One loop's settings as numbers that each change the response in their own way, whatever the time unit.

    The integral gain stands for `ti`, so that a loop can turn into a pure integrator along one axis. `sp_weight` adds
    (1 − sp_weight)·ti to the integrated error, so that stands for it, as a share of the loop's present IAE.
    """

    loop: Loop
    iae: float

    def origin(self) -> list[float]:
        loop = self.loop
        ti = loop.ti ** (1 / loop.integral_order)
        plain = [math.log(abs(loop.gain)), math.log(abs(loop.gain) / ti), -math.log(loop.sp_weight) * ti / self.iae]
        if not loop.td:
            return plain
        derivative = [math.log(loop.td) / loop.derivative_order, math.log(loop.td / loop.td_filter)]
        return [*plain, *derivative, loop.integral_order, loop.derivative_order]

    def at(self, x: Array) -> Loop:
        integral_order, derivative_order = x[5:] if len(x) > 5 else (1.0, 1.0)
        gain, ti = math.copysign(math.exp(x[0]), self.loop.gain), math.exp(x[0] - x[1])
        sp_weight = max(math.exp(-x[2] * self.iae / ti), _MIN_SP_WEIGHT)
        td = math.exp(x[3] * derivative_order) if len(x) > 3 else 0.0
        td_filter = td / math.exp(x[4]) if td else 0.0
        orders: dict[str, Any] = {"integral_order": integral_order, "derivative_order": derivative_order}
        return replace(
            self.loop, gain=gain, ti=ti**integral_order, td=td, td_filter=td_filter, sp_weight=sp_weight, **orders
        )


@dataclass(frozen=True)
class _Point:
    cost: float
    slope: Array
    margin: Array
    """How far inside each bound it is."""
    margin_slopes: Array


class _Search:
    """One round, on the grid of the controller that it starts from."""

    def __init__(self, start: ClosedLoop, goal: Goal, ms: float) -> None:
        self._start, self._goal, self._ms = start, goal, ms
        self._loops = list(map(_Coordinates, start.controller.loops, start.iae_matrix().sum(axis=0)))
        self._s = 1j * start.omega
        self._seen, self._loaded = start.seen(self._s), start.loaded(self._s)
        self._integral = start.absolute_integral
        self._max_noise_power = (goal.noise_gain * (1 - _SLACK)) ** 2
        self._bands = np.array_split(np.arange(len(self._s)), _BANDS)
        self._identity = np.eye(len(self._loops))
        self._origin = np.array([loop.origin()[: _SETTINGS[goal.controller]] for loop in self._loops])
        self._turn = self._turn_of(self._identity + self._seen * start.controller.paths(self._s)[1][:, None, :])
        # Integral action faster than a tenth of all that a loop's paths do would only chase what the model leaves out.
        self._min_ti = np.array(
            [0.1 * min([*scaling.times(row), start.period or math.inf]) for row in start.plant.terms]
        )
        self._min_ti[np.isinf(self._min_ti)] = np.finfo(float).tiny
        self._last: tuple[bytes, _Point] | None = None
        self._best: tuple[tuple[float, float], Array] = ((math.inf, math.inf), self._origin.ravel())

    @property
    def feasible(self) -> bool:
        return self._best[0][0] == 0

    def run(self, trust: float) -> tuple[ClosedLoop, bool]:
        """The best point, and whether more may be gained in another round."""
        ranges = [(-math.inf, math.inf)] * 2 + [
            (0, math.inf),
            (-math.inf, math.inf),
            (0, math.log(DERIVATIVE_GAIN)),
            *ORDERS,
        ]
        lower, upper = np.tile(np.array(ranges[: self._origin.shape[1]]).T, len(self._loops))
        origin = self._origin.ravel()
        result = minimize(
            lambda x: self._at(x).cost,
            origin,
            jac=lambda x: self._at(x).slope,
            method="SLSQP",
            bounds=np.column_stack([np.maximum(lower, origin - trust), np.minimum(upper, origin + trust)]),
            constraints={
                "type": "ineq",
                "fun": lambda x: self._at(x).margin,
                "jac": lambda x: self._at(x).margin_slopes,
            },
            options={"maxiter": 30, "ftol": 5e-5},
        )
        x = self._best[1]
        loops = [loop.at(row).rounded() for loop, row in zip(self._loops, x.reshape(self._origin.shape), strict=True)]
        return self._start.with_loops(loops), not result.success or bool(np.abs(x - origin).max() > 0.9 * trust)

    def _at(self, x: Array) -> _Point:
        if self._last is None or self._last[0] != x.tobytes():
            point = self._evaluate(x.reshape(self._origin.shape))
            self._last = x.tobytes(), point
            excess = -point.margin.min()
            merit = (excess if excess > _SLACK / 3 else 0.0, point.cost)
            if merit < self._best[0]:
                self._best = merit, x.copy()
        return self._last[1]

    @staticmethod
    def _turn_of(difference: ComplexArray) -> float:
        """The phase that det(I + L) gains along the grid. It jumps by a full turn where the loop becomes unstable."""
        determinant = np.linalg.det(difference)
        return float(np.angle(determinant[1:] / determinant[:-1]).sum())

    def _evaluate(self, x: Array) -> _Point:
        # Each loop as it is, and then with each of its settings nudged.
        nudges = np.vstack([np.zeros(x.shape[1]), _NUDGE * np.eye(x.shape[1])])
        variants = [[loop.at(row + nudge) for nudge in nudges] for loop, row in zip(self._loops, x, strict=True)]
        paths = np.array([[loop.paths(self._s) for loop in row] for row in variants])  # loop, variant, path, frequency
        setpoint, feedback = paths[:, 0, 0].T, paths[:, 0, 1].T
        changes = (paths[:, 1:] - paths[:, :1]) / _NUDGE

        difference = self._identity + self._seen * feedback[:, None, :]
        sensitivity = np.linalg.inv(difference)
        through = sensitivity @ self._seen
        cost, slope = self._cost(sensitivity, through, setpoint, changes)
        margins = [
            self._peak_margin(sensitivity, through, changes[:, :, 1]),
            self._noise_margin(variants),
            self._ti_margin(x),
        ]
        margin, margin_slopes = (np.concatenate(parts) for parts in zip(*margins, strict=True))
        if abs(self._turn_of(difference) - self._turn) > np.pi:
            cost, margin = cost + _UNSTABLE_COST, margin - _UNSTABLE_COST
        return _Point(cost, slope.ravel(), margin, margin_slopes.reshape(len(margin), -1))

    def _cost(
        self, sensitivity: ComplexArray, through: ComplexArray, setpoint: ComplexArray, changes: ComplexArray
    ) -> tuple[float, Array]:
        followed, upset = through * setpoint[:, None, :], sensitivity @ self._loaded
        (sp_iae, sp_pull), (load_iae, load_pull) = self._integral(self._identity - followed), self._integral(upset)
        sp_cost, sp_weights = self._goal.cost("setpoint", sp_iae)
        load_cost, load_weights = self._goal.cost("load", load_iae)
        sp_back, load_back = (
            through.swapaxes(1, 2) @ pull for pull in (sp_pull * sp_weights, load_pull * load_weights)
        )
        by_path = np.array([-np.einsum("wkk->wk", sp_back), (sp_back * followed - load_back * upset).sum(axis=2)])
        return sp_cost + load_cost, np.einsum("cwk,kpcw->kp", by_path, changes).imag

    def _peak_margin(
        self, sensitivity: ComplexArray, through: ComplexArray, changes: ComplexArray
    ) -> tuple[Array, Array]:
        gain = largest_gain(sensitivity)
        peaks = np.array([band[gain[band].argmax()] for band in self._bands])
        left, _, right = np.linalg.svd(sensitivity[peaks])
        before = np.einsum("wi,wik->wk", left[:, :, 0].conj(), through[peaks])
        after = np.einsum("wkj,wj->wk", sensitivity[peaks], right[:, 0].conj())
        slopes = np.einsum("wk,kpw->wkp", before * after, changes[:, :, peaks]).real
        # In terms of 1/S, the distance from the critical point, which stays smooth on the way to instability.
        return self._ms / gain[peaks].clip(0.5) - 1, self._ms * slopes * ((gain[peaks] > 0.5) / gain[peaks] ** 2)[
            :, None, None
        ]

    def _noise_margin(self, variants: list[list[Loop]]) -> tuple[Array, Array]:
        powers = [[self._start.noise.power(index, loop) for loop in row] for index, row in enumerate(variants)]
        shares = np.moveaxis(np.array(powers), -1, 0) / self._max_noise_power  # mv, loop, variant
        power = shares[:, :, 0].sum(axis=1) + np.finfo(float).tiny
        slopes = (shares[:, :, 1:] - shares[:, :, :1]) / _NUDGE
        return -np.log(power) / 2, -slopes / (2 * power[:, None, None])

    def _ti_margin(self, x: Array) -> tuple[Array, Array]:
        direction = np.zeros(x.shape[1])
        direction[:2] = 1, -1
        return x @ direction - np.log(self._min_ti), self._identity[:, :, None] * direction
