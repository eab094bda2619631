"""Stable PIDs from which the optimiser can set out.

Each loop is given a crossover where the path that it sees lags by about a quarter turn, and the integral time that
leaves a sound phase margin there. All crossovers are then lowered together until the loops live with each other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crossloop.design import scaling
from crossloop.design.closed_loop import ClosedLoop
from crossloop.design.controller import Controller, Decoupler, Loop
from crossloop.design.frequency import log_grid, with_resonances
from crossloop.design.goal import Goal
from crossloop.design.model import Array, Model
from crossloop.design.stability import unstable_poles

_PHASE_MARGIN = np.radians(68)
_MIN_ANGLE = np.radians(6)
"""At the crossover a PI keeps at least this much of each of its two actions."""
_DERIVATIVE_LEAD = np.radians(45)
_DERIVATIVE_GAIN = 6.0
_SLOWDOWNS = 2.0 ** np.array([*range(1, 8), 9, 11, 14, 0, -1, -2])
"""An unstable plant may need more speed, not less."""


@dataclass(frozen=True)
class _Path:
    """What one loop sees, with its sign taken out."""

    blank: Loop
    """The loop without its settings."""
    sign: float
    omega: Array
    gain: Array
    lag: Array

    def loop(self, fastest: float, slowdown: float, derivative: bool) -> Loop:
        """The slower it is, the nearer it may come to a pure integrator, which is safe on any stable plant."""
        crossover, lead = fastest / slowdown, _DERIVATIVE_LEAD * derivative
        wanted = np.pi - _PHASE_MARGIN + lead - np.interp(crossover, self.omega, self.lag)
        lag = np.clip(wanted, _MIN_ANGLE, np.pi / 2 - _MIN_ANGLE * min(4 / slowdown, 1.5))
        gain = np.exp(np.interp(np.log(crossover), np.log(self.omega), np.log(self.gain)))
        td = np.tan(lead) / crossover
        size = np.hypot(1, np.tan(lag) - np.tan(lead))
        ti = 1 / (crossover * np.tan(lag))
        return replace(self.blank, gain=self.sign / (gain * size), ti=ti, td=td, td_filter=td / _DERIVATIVE_GAIN)

    def crossover(self, derivative: bool, highest_gain: float) -> float:
        """As high as the phase and the limit on noise gain allow."""
        easiest = int(self.lag.argmin()) if self.lag[0] > 0.9 * np.pi else 0
        allowed = max(np.pi - _PHASE_MARGIN + _DERIVATIVE_LEAD * derivative, self.lag[easiest] + _MIN_ANGLE)
        beyond = (self.lag > allowed) | (self.gain * highest_gain < 1 + _DERIVATIVE_GAIN * derivative)
        beyond[: easiest + 1] = False
        return float(self.omega[beyond.argmax() if beyond.any() else -1])


def without_pids(
    plant: Model, decoupler: Decoupler, period: float, pv_filters: Mapping[str, float] | None = None
) -> ClosedLoop:
    """For asking what the PIDs will see."""
    loops = [
        Loop(pv, mv, 1.0, pv_filter=(pv_filters or {}).get(pv, 0.0))
        for pv, mv in zip(plant.outputs, plant.inputs, strict=True)
    ]
    return ClosedLoop(plant, Controller(loops, decoupler), period)


def stable_start(
    plant: Model, decoupler: Decoupler, goal: Goal, derivative: bool = False, handicaps: Sequence[float] | None = None
) -> ClosedLoop | None:
    """The first that meets the goal's bound on Ms, or else the most robust. A handicap slows one loop down further."""
    bare = without_pids(plant, decoupler, goal.period, goal.pv_filters)
    paths = _paths(bare)
    highest_gains = goal.noise_gain / np.sqrt(bare.noise.powers(bare.controller.loops).max(axis=0))
    crossovers = np.array([path.crossover(derivative, gain) for path, gain in zip(paths, highest_gains, strict=True)])
    crossovers /= handicaps or 1.0
    tried: list[ClosedLoop] = []
    for slowdown in _SLOWDOWNS:
        loops = [path.loop(speed, slowdown, derivative) for path, speed in zip(paths, crossovers, strict=True)]
        closed = ClosedLoop(plant, Controller(loops, decoupler), goal.period)
        if closed.ms <= goal.ms:
            return closed
        if closed.stable:
            if tried and closed.ms > 0.97 * tried[-1].ms and not unstable_poles(plant.terms):
                break  # slowing down no longer helps
            tried.append(closed)
    return min(tried, key=lambda closed: closed.ms, default=None)


def with_derivative(closed: ClosedLoop) -> ClosedLoop:
    """A PI with a trace of derivative action, for the search to grow."""
    loops = []
    for loop, margins in zip(closed.controller.loops, closed.margins(), strict=True):
        td = 0.1 * min(loop.ti, margins.delay)
        loops.append(replace(loop, gain=0.8 * loop.gain, td=td, td_filter=td / 2))
    return closed.with_loops(loops)


def notched(closed: ClosedLoop) -> ClosedLoop | None:
    """PIDs with the same integral gains and their zeros on the resonances, if any: an optimum far from any PI."""
    loops = list(closed.controller.loops)
    for i, loop in enumerate(loops):
        if pairs := [lag for lag in closed.plant.terms[i][i].lags if lag.imag and lag.real > 0]:
            lag = max(pairs, key=abs)
            ti, td = 2 * lag.real, abs(lag) ** 2 / (2 * lag.real)
            loops[i] = replace(loop, gain=loop.gain * ti / loop.ti, ti=ti, td=td, td_filter=td / _DERIVATIVE_GAIN)
    return closed.with_loops(loops) if loops != list(closed.controller.loops) else None


def _paths(bare: ClosedLoop) -> list[_Path]:
    plant = bare.plant
    terms = scaling.all_terms(plant)
    known = [*scaling.times(terms), *filter(None, [bare.period]), *bare.controller.pv_filters.values()] or [1.0]
    omega = with_resonances(log_grid(1e-6 / max(known), 1e3 / min(known), per_decade=40), terms)
    seen = bare.measured(1j * omega)
    # Integral action is stable if each gain has the sign of its path with the loops before it closed.
    steady = bare.seen(omega[:1].astype(complex))[0].real
    minors = np.array(
        [1.0] + [np.sign(np.linalg.det(steady[:size, :size])) or 1.0 for size in range(1, len(steady) + 1)]
    )
    # Each unstable pole turns the sign of the static gain round.
    minors *= [(-1) ** unstable_poles([row[:size] for row in plant.terms[:size]]) for size in range(len(minors))]
    paths = []
    for i, blank in enumerate(bare.controller.loops):
        unstable = unstable_poles([[plant.terms[i][i]]])
        sign, own = minors[i] * minors[i + 1], seen[:, i, i]
        gain = np.maximum(np.abs(own), np.finfo(float).tiny)
        integrators = round(float(np.log(gain[0] / gain[1]) / np.log(omega[1] / omega[0])))
        lag = -np.unwrap(np.angle(own))
        paths.append(_Path(blank, sign, omega, gain, lag - lag[0] + np.pi * (unstable + integrators / 2)))
    return paths
