"""A transfer function of any order with dead time, in a slice of a block's memory.

It is discretised with a first-order hold: exact for an input that is straight between samples. Unlike a zero-order hold
that adds no half-period lag, which would show as a leak through a decoupler, and unlike Tustin's rule it does not ring
when a lag is shorter than the period. Fractional dead time interpolates on the same straight line.

A scan has two halves, so that a caller can solve an algebraic loop between them. First the output is known as
`free_response(term) + feedthrough(term)·u`; then `advance(term, u)` commits this scan's input.
"""

import numpy as np
from numpy.typing import ArrayLike

from crossloop.blocks.core.declaration import Array, compiled
from crossloop.blocks.core.delay_line import (
    MAX_SAMPLES,
    add_to_newest,
    fill,
    in_samples,
    look_back,
    new_line,
    push,
    sample,
)
from crossloop.transfer import Transfer

MAX_ORDER = 12

# The header. After it: the rows of [A B], then [C D], the state, room for the next state, and the delay line.
SIZE, TO, FROM, STATIC_GAIN, _ORDER, _DELAY, _SYSTEM = range(7)


def from_polynomials(num: ArrayLike, den: ArrayLike, delay: float) -> Transfer:
    """Raises ValueError, with words that can follow "the term", if the coefficients make no transfer function."""
    if not np.any(den):
        raise ValueError("has a denominator of zero")
    try:
        with np.errstate(over="ignore"):
            return Transfer.from_polynomials(num, den, delay)
    except ValueError:
        raise ValueError("has coefficients that are out of all proportion to each other") from None


def term_problem(term: Transfer, period: float) -> str | None:
    """Why it cannot be run, if so."""
    if len(term.lags) + max(term.integrators, 0) > MAX_ORDER:
        return f"has an order above the limit of {MAX_ORDER}"
    if term.relative_degree < 0:
        return "is not causal: it has more zeros than poles (a lead needs a lag)"
    if term.delay < 0:
        return f"is not causal: a delay of {term.delay:g} s would need the future"
    if term.delay / period > MAX_SAMPLES:
        return f"has a delay above the limit of {MAX_SAMPLES:,} periods"
    if not term.stable:
        rightmost = max([0.0, *((-1 / lag).real for lag in term.lags)])
        return f"is unstable: it has a pole with real part {rightmost:.4g}"
    if not all(1e-12 <= abs(lag) / period <= 1e12 for lag in term.lags):
        return "has a time constant that is out of all proportion to the period"
    return None


def new_term(transfer: Transfer, period: float, to: int = 0, source: int = 0) -> Array:
    """The memory of a term at rest. `to` and `source` are kept in its header for the caller."""
    system, delay = transfer.sampled(period), in_samples(transfer.delay, period)
    order = len(system) - 1
    header = [0, to, source, transfer.static_gain, order, delay]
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
def last_input(term: Array) -> float:
    return sample(_line(term), 0)


@compiled
def amend(term: Array, change: float) -> None:
    """As if the last `advance` had been given this much more."""
    order, state = int(term[_ORDER]), _state_start(term)
    for i in range(order):
        term[state + i] += term[_SYSTEM + i * (order + 1) + order] * _present_share(term) * change
    add_to_newest(_line(term), change)


@compiled
def catch_up(term: Array, missed: int) -> None:
    """Through the scans that were missed, the input stood at its last value."""
    for _ in range(missed):
        advance(term, last_input(term))
