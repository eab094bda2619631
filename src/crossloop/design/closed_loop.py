"""A model under a controller: whether it is stable, how robust it is, and how it responds.

With P the plant behind the decoupler, and Cr and Cy the PIDs' paths from sp and from −pv, S = (I + P·Cy)⁻¹. A set
point gives pv = S·P·Cr·sp, and a load d at the plant's inputs gives pv = S·G·d. Every pv is divided by its span.
A loop's pv filter is a part of Cy, so every response is that of the true pv.

The scan counts as one period of dead time: half for holding the output, and half for reading and writing.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from crossloop.design import scaling
from crossloop.design.controller import Controller, Loop
from crossloop.design.frequency import AbsoluteIntegral, largest_gain, log_grid, refine, step_response, with_resonances
from crossloop.design.model import Array, ComplexArray, Model, NoAnswer, Transfer, evaluate
from crossloop.design.noise import Noise
from crossloop.design.stability import FAR, decoupler_fault, is_stable, unstable_poles

Upset = Literal["setpoint", "load"]

_ALL = slice(None)
_ROUNDING = 1e-12
_SETTLED = 0.02
"""A response has settled when it stays within this share of the largest error."""


@dataclass(frozen=True)
class Margins:
    """Of one loop, with the others closed. A margin that nothing limits is infinite."""

    gain: float
    """The factor by which the gain may grow."""
    phase: float
    """In degrees."""
    delay: float
    """The dead time that may be added."""


@dataclass(frozen=True)
class Responses:
    """Changes from the operating point in engineering units, indexed by time, signal and the loop that was upset."""

    time: Array
    pv: Array
    mv: Array
    steps: Array
    """The size of each loop's step: its pv's span, or the load at its mv that would move a pv by its span."""


class ClosedLoop:
    """The analysis of a controller on a model: stability, robustness and step responses.

    Parameters
    ----------
    model : Model
        The plant. Only the signals that the controller names are used.
    controller : Controller
        Its times are in the model's time unit.
    period : float, optional
        The scan time, in the model's time unit. It counts as that much dead time.

    Raises
    ------
    ValueError
        If the controller names a signal that is not in the model.
    """

    def __init__(self, model: Model, controller: Controller, period: float = 0.0) -> None:
        self.plant = model.select(controller.pvs, controller.mvs)
        self.controller = controller
        self.period = period
        self.noise = Noise(self.plant, controller.decoupler, period)
        self._spans = scaling.pv_spans(self.plant)
        self._identity = np.eye(len(controller.loops))

    def with_loops(self, loops: Iterable[Loop]) -> "ClosedLoop":
        """Other PIDs on the same plant, behind the same decoupler."""
        return ClosedLoop(self.plant, Controller(tuple(loops), self.controller.decoupler), self.period)

    @property
    def stable(self) -> bool:
        """Whether the closed loop, and the decoupler by itself, are stable."""
        return self.fault is None

    @cached_property
    def fault(self) -> str | None:
        """Why it is not stable, or None."""
        if fault := decoupler_fault(self.controller.decoupler, self.controller.mvs, self.period):
            return fault
        poles = unstable_poles(self.plant.terms)
        if not is_stable(self._at_the_mvs, lambda s: self._at_the_mvs(s, np.abs), self._terms, self._times, poles):
            return "the closed loop is unstable"
        return "an output or a process variable would drift without end" if self._drifts() else None

    @cached_property
    def ms(self) -> float:
        """The maximum sensitivity: the peak of the largest singular value of S. It is infinite if unstable."""
        if not self.stable:
            return math.inf
        omega, values = self._sweep
        gain = largest_gain(values)
        inner = np.flatnonzero((gain[1:-1] >= gain[:-2]) & (gain[1:-1] >= gain[2:])) + 1
        peaks = inner[np.argsort(gain[inner])[-8:]]
        closer = np.linspace(omega[peaks - 1], omega[peaks + 1], 17).ravel()
        return float(max(1.0, gain.max(), largest_gain(self.sensitivity(1j * closer)).max(initial=0)))

    @cached_property
    def noise_gain(self) -> float:
        """The rms movement of the busiest mv for white noise of rms 1 on every pv, both in shares of their spans."""
        loops = self.controller.loops
        if any(math.isinf(loop.noise_gain) and not loop.pv_filter for loop in loops):
            return math.inf
        return float(np.sqrt(self.noise.powers(loops).sum(axis=1).max()))

    def iae(self, upset: Upset = "setpoint") -> float:
        """Return the integral of the absolute error, summed over all process variables and a step in each loop.

        `upset` is "setpoint" or "load". Steps and errors are measured in spans, so the result is in the model's time
        unit. It is infinite if the closed loop is unstable.
        """
        return float(self.iae_matrix(upset).sum())

    def iae_matrix(self, upset: Upset = "setpoint") -> Array:
        """By pv, and by the loop that was upset. Without integral action, it stops at a horizon and has no meaning."""
        return self._iae[upset]

    def responses(self, upset: Upset = "setpoint", duration: float | None = None, points: int = 1001) -> Responses:
        """Return the responses to a step in each loop in turn.

        Parameters
        ----------
        upset : {"setpoint", "load"}, optional
            Whether the step is in the set point or at the plant's input.
        duration : float, optional
            In the model's time unit. By default, the responses run until all have settled.
        points : int, optional
            The number of samples.

        Returns
        -------
        Responses
            `time`, `steps`, and the changes `pv` and `mv` in engineering units, indexed by time, signal and loop.

        Raises
        ------
        NoAnswer
            If the closed loop is unstable.
        """
        if self.fault:
            raise NoAnswer(self.fault)
        duration = duration or self.settling_time(upset)
        time, signals = step_response(lambda s: self._signals(s, upset), duration, points)
        steps = self._spans if upset == "setpoint" else scaling.load_steps(self.plant)
        return Responses(time, *np.split(signals, 2, axis=1), steps)  # type: ignore[call-arg]

    def settling_time(self, upset: Upset = "setpoint", loops: slice = _ALL) -> float:
        """A time within which every pv settles after a step in any of these loops, with some to spare."""
        duration = 0.5 / float(self.omega[0])
        for _ in range(8):  # each look is closer than the last
            time, pv = step_response(lambda s: self.errors(s)[upset][:, :, loops], duration, 201)
            size = np.abs(pv - pv[-1]).max(axis=1)
            last = np.flatnonzero((size > _SETTLED * size.max(axis=0)).any(axis=1)).max(initial=0)
            duration = 1.4 * float(time[min(last + 2, len(time) - 1)])
            if last > len(time) / 5:
                break
        return duration

    def margins(self) -> list[Margins]:
        """Return the stability margins of each loop, with the other loops closed.

        Each has `gain` as a factor, `phase` in degrees, and `delay` in the model's time unit.
        """
        omega, values = refine(self.sensitivity, self.omega, 2e-4, 2 * len(self.omega))
        return [_margins(omega, 1 / values[:, i, i] - 1) for i in range(len(self._spans))]

    @property
    def omega(self) -> Array:
        """Frequencies that cover all that the loop does, dense where S bends."""
        return self._sweep[0]

    @cached_property
    def absolute_integral(self) -> AbsoluteIntegral:
        """For responses at `omega`."""
        return AbsoluteIntegral(self.omega)

    def sensitivity(self, s: ComplexArray) -> ComplexArray:
        return np.asarray(np.linalg.inv(self._identity + self.seen(s) * self.controller.paths(s)[1][:, None, :]))

    def seen(self, s: ComplexArray) -> ComplexArray:
        """P: from the PIDs' outputs to the pvs, with both sides in units of the pvs' spans."""
        return self._scaled_plant(s) @ self._drive(s) * self._spans

    def measured(self, s: ComplexArray) -> ComplexArray:
        """P, followed by the pv filters. A tuning rule is applied to this."""
        filters = np.array([loop.pv_filter for loop in self.controller.loops])
        return np.asarray(self.seen(s) / (np.outer(s, filters) + 1)[:, :, None])

    def loaded(self, s: ComplexArray) -> ComplexArray:
        """From the loads to the pvs, in open loop."""
        return self._scaled_plant(s) * scaling.load_steps(self.plant)

    def errors(self, s: ComplexArray) -> dict[Upset, ComplexArray]:
        """From the set points to sp − pv, and from the loads to pv."""
        seen, (setpoint, feedback) = self.seen(s), self.controller.paths(s)
        sensitivity = np.linalg.inv(self._identity + seen * feedback[:, None, :])
        unweighted = self._identity + seen * (feedback - setpoint)[:, None, :]
        return {"setpoint": sensitivity @ unweighted, "load": sensitivity @ self.loaded(s)}

    def noise_paths(self) -> Array:
        """The power that the decoupler passes from each pv's PID to each mv, at high frequency."""
        return self.noise.at_high_frequency

    def _scaled_plant(self, s: ComplexArray) -> ComplexArray:
        return np.asarray(evaluate(self.plant.terms, s) / self._spans[:, None])

    def _drive(self, s: ComplexArray) -> ComplexArray:
        scan = np.exp(-self.period * s)[:, None, None]
        return np.asarray(self.controller.decoupler.at(self.controller.mvs, s) * scan)

    def _signals(self, s: ComplexArray, upset: Upset) -> ComplexArray:
        """From the steps to the pvs, and below them to the mvs."""
        setpoint, feedback = (path[:, :, None] for path in self.controller.paths(s))
        pv = self.errors(s)[upset]
        if upset == "setpoint":
            pv = self._identity - pv
        outputs = (setpoint * self._identity * (upset == "setpoint") - feedback * pv) * self._spans[:, None]
        return np.concatenate([pv * self._spans[:, None], self._drive(s) @ outputs], axis=1)

    def _at_the_mvs(self, s: ComplexArray, each: np.ufunc = np.positive) -> ComplexArray:
        """The loop cut at the mvs, which cuts an inverted decoupler's own loop too. With `np.abs`, a bound on it."""
        decoupler, mvs = self.controller.decoupler, self.controller.mvs
        delays = decoupler.delays(mvs, s) * np.exp(-self.period * s)[:, None]
        around = each(self.controller.paths(s)[1][:, :, None] * evaluate(self.plant.terms, s) * delays[:, None, :])
        terms = evaluate(decoupler.matrix(mvs), s)
        loop = around + each(-terms) if decoupler.inverted else each(terms) @ around
        sizes = scaling.load_steps(self.plant)
        return np.asarray(loop * sizes / sizes[:, None])

    def _drifts(self) -> bool:
        """A pole at the origin, which the Nyquist contour passes by: a response that grows like 1/s."""
        s = np.array([1, 100], dtype=complex) / (FAR * max(self._times))
        mv_sizes = scaling.load_steps(self.plant)
        sizes = np.concatenate([self._spans, mv_sizes])[:, None]
        upsets: tuple[Upset, ...] = ("setpoint", "load")
        near, far = sum(np.abs(self._signals(s, upset) / sizes).max(axis=(1, 2)) for upset in upsets)  # type: ignore[misc]
        return bool(near > 10 * far)

    @cached_property
    def _terms(self) -> list[Transfer]:
        return [*scaling.all_terms(self.plant), *self.controller.decoupler.terms.values()]

    @cached_property
    def _times(self) -> list[float]:
        own = [time for loop in self.controller.loops for time in loop.times]
        known = [*scaling.times(self._terms), *own, *filter(None, [self.period])] or [1.0]
        # Weak integral action closes its loop far more slowly than any of these: where an eigenvalue of L falls to 1.
        s = np.array([0.01 / max(known)], dtype=complex)
        around = self.controller.paths(s)[1][0, :, None] * evaluate(self.plant.terms, s)[0]
        sizes = np.abs(np.linalg.eigvals(around))
        weakest = sizes[sizes > _ROUNDING * sizes.max()].min(initial=1.0)
        return [*known, float(max(known) / weakest)] if weakest < 1 else known

    @cached_property
    def _sweep(self) -> tuple[Array, ComplexArray]:
        slowest, fastest = 1 / max(self._times), 1 / min(self._times)
        scan = with_resonances(log_grid(slowest / FAR, fastest * FAR, per_decade=4), self._terms)
        values = self.sensitivity(1j * scan)
        # The sweep runs from where S begins to rise to where T has fallen for good. If a path has no lag, T never
        # falls, but it is periodic above the fastest time.
        weak = scan[np.abs(values - values[0]).max(axis=(1, 2)) > 0.3].min(initial=slowest)
        active = scan[np.abs(values - self._identity).max(axis=(1, 2)) > 0.01].max(initial=weak)
        spent = 5 * active if active < scan[-1] / 100 else 100 * max(fastest, weak)
        start = log_grid(0.02 * weak, spent, per_decade=50)
        return refine(self.sensitivity, with_resonances(start, self._terms), 0.004, len(start) + 1200)

    @cached_property
    def _iae(self) -> dict[Upset, Array]:
        if not self.stable:
            return dict.fromkeys(("setpoint", "load"), np.full_like(self._identity, math.inf))
        return {upset: self.absolute_integral(error)[0] for upset, error in self.errors(1j * self.omega).items()}


def _margins(omega: Array, loop: ComplexArray) -> Margins:
    def crossings(level: Array) -> tuple[Array, ComplexArray]:
        before = np.flatnonzero(level[:-1] * level[1:] < 0)
        share = level[before] / (level[before] - level[before + 1])
        return omega[before] + share * np.diff(omega)[before], loop[before] + share * np.diff(loop)[before]

    loop_gains = -crossings(np.asarray(loop.imag, dtype=float))[1].real
    loop_gains = loop_gains[(loop_gains > 0) & (loop_gains < 1)]
    crossovers, on_circle = crossings(np.abs(loop) - 1)
    angles = np.angle(-on_circle)
    return Margins(
        gain=float((1 / loop_gains).min(initial=math.inf)),
        phase=float(np.degrees(np.abs(angles).min(initial=math.inf))),
        delay=float((angles % (2 * np.pi) / crossovers).min(initial=math.inf)),
    )
