"""A transfer function of any order with dead time, in a slice of a block's memory.

It is discretised with a first-order hold: exact for an input that is straight between samples. Unlike a zero-order hold
that adds no half-period lag, which would show as a leak through a decoupler, and unlike Tustin's rule it does not ring
when a lag is shorter than the period. Fractional dead time interpolates on the same straight line.

A scan has two halves, so that a caller can solve an algebraic loop between them. First the output is known as
`free_response(term) + feedthrough(term)·u`; then `advance(term, u)` commits this scan's input.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from crossloop.blocks.core.declaration import Array, compiled
from crossloop.blocks.core.delay_line import MAX_SAMPLES, fill, in_samples, look_back, new_line, push, sample

MAX_ORDER = 12

# The header. After it: the rows of [A B], then [C D], the state, room for the next state, and the delay line.
SIZE, TO, FROM, STATIC_GAIN, _ORDER, _DELAY, _SYSTEM = range(7)


@dataclass(frozen=True)
class Transfer:
    """num(s)/den(s)·e^(−delay·s), in descending powers of s."""

    num: tuple[float, ...]
    den: tuple[float, ...]
    delay: float = 0.0

    def problem(self, period: float) -> str | None:
        """Why this cannot be run, if so."""
        num, den = np.trim_zeros(self.num, "f"), np.trim_zeros(self.den, "f")
        if not den:
            return "has a denominator of zero"
        if len(den) - 1 > MAX_ORDER:
            return f"has an order above the limit of {MAX_ORDER}"
        if len(num) > len(den):
            return "is not causal: it has more zeros than poles (a lead needs a lag)"
        if self.delay < 0:
            return f"is not causal: a delay of {self.delay:g} s would need the future"
        if self.delay / period > MAX_SAMPLES:
            return f"has a delay above the limit of {MAX_SAMPLES:,} periods"
        poles = np.roots(den)
        # Rounding can put a pole of an undamped pair just left of the axis.
        if np.any(poles.real >= -1e-9 * np.abs(poles)):
            return f"is unstable: it has a pole with real part {poles.real.max() + 0:.4g}"
        if np.any(np.abs(np.log10(np.abs(poles) * period)) > 12):
            return "has a time constant that is out of all proportion to the period"
        return None

    @property
    def static_gain(self) -> float:
        return self.num[-1] / self.den[-1]

    def system(self, period: float) -> Array:
        """[[A, B], [C, D]] in discrete time, without the dead time."""
        from scipy.linalg import expm

        den = np.trim_zeros(np.array(self.den, dtype=float), "f")
        order = len(den) - 1
        if order == 0:
            return np.array([[self.static_gain]])
        num = np.concatenate([np.zeros(order + 1), self.num])[-order - 1 :]
        # Time in units of the poles' geometric mean keeps the companion form well scaled.
        time_scale = (den[-1] / den[0]) ** (1 / order)
        scale = den[0] * time_scale ** np.arange(order + 1)
        num, den = num / scale, den / scale
        # The input and its change over the period ride along as two more states.
        motion = np.zeros((order + 2, order + 2))
        motion[:order, :order] = np.eye(order, k=-1)
        motion[0, : order + 1] = *-den[1:], 1
        motion *= time_scale * period
        motion[order, order + 1] = 1
        moved = expm(motion)[:order]
        a, held, ramped = moved[:, :order], moved[:, order], moved[:, order + 1]
        c = num[1:] - num[0] * den[1:]
        return np.vstack([np.column_stack([a, held - ramped + a @ ramped]), [*c, num[0] + c @ ramped]])

    def response(self, period: float, z: NDArray[Any]) -> NDArray[Any]:
        """The transfer function of the term as it is run, at the points `z`."""
        system = self.system(period)
        a, b, c, d = system[:-1, :-1], system[:-1, -1], system[-1, :-1], system[-1, -1]
        rational = d + np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, b[:, None])[..., 0] @ c
        whole, fraction = divmod(in_samples(self.delay, period), 1)
        return np.asarray(rational * (1 - fraction + fraction / z) / z**whole)

    def memory(self, period: float, to: int = 0, source: int = 0) -> Array:
        """The term at rest. `to` and `source` are kept in its header for the caller."""
        system, delay = self.system(period), in_samples(self.delay, period)
        order = len(system) - 1
        header = [0, to, source, self.static_gain, order, delay]
        term = np.concatenate([header, system.ravel(), np.zeros(2 * order), new_line(delay)])
        term[SIZE] = len(term)
        rest(term)
        return term


@compiled
def _state_start(term: Array) -> int:
    width = int(term[_ORDER]) + 1
    return _SYSTEM + width * width


@compiled
def _line(term: Array) -> Array:
    return term[_state_start(term) + 2 * int(term[_ORDER]) :]


@compiled
def _row(term: Array, row: int, delayed_input: float) -> float:
    """A row of [[A, B], [C, D]] times the state and the input."""
    order, state = int(term[_ORDER]), _state_start(term)
    start = _SYSTEM + row * (order + 1)
    total = term[start + order] * delayed_input
    for i in range(order):
        total += term[start + i] * term[state + i]
    return float(total)


@compiled
def _past_input(term: Array) -> float:
    """The share of the delayed input that comes from earlier scans."""
    delay = float(term[_DELAY])
    return look_back(_line(term), max(delay - 1, 0.0)) * min(delay, 1.0)


@compiled
def _present_share(term: Array) -> float:
    return max(1 - float(term[_DELAY]), 0.0)


@compiled
def rest(term: Array) -> None:
    """As if the input had always been zero."""
    state = _state_start(term)
    for i in range(int(term[_ORDER])):
        term[state + i] = 0
    fill(_line(term), 0.0)


@compiled
def free_response(term: Array) -> float:
    return _row(term, int(term[_ORDER]), _past_input(term))


@compiled
def feedthrough(term: Array) -> float:
    return float(term[_state_start(term) - 1]) * _present_share(term)


@compiled
def advance(term: Array, value: float) -> None:
    order, state = int(term[_ORDER]), _state_start(term)
    delayed_input = _past_input(term) + _present_share(term) * value
    for i in range(order):
        term[state + order + i] = _row(term, i, delayed_input)
    for i in range(order):
        term[state + i] = term[state + order + i]
    push(_line(term), value)


@compiled
def catch_up(term: Array, missed: int) -> None:
    """Through the scans that were missed, the input stood at its last value."""
    for _ in range(missed):
        advance(term, sample(_line(term), 0))
