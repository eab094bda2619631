"""The transfer function with dead time that the blocks, the project files and the design all share.

It is kept as engineers read it, in gain and time constants, rather than as two polynomials:

    gain · Π(lead·s + 1) / (s^integrators · Π(lag·s + 1)) · e^(−delay·s)

Products, quotients and cancellation are then exact, and a millisecond can stand beside a day without loss of digits.
A negative lead is an inverse response, a negative lag is an unstable pole, and a complex pair is a resonance.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
ComplexArray = NDArray[np.complexfloating[Any, Any]]

_SAME = 1e-9
"""Times that differ by this share are equal but for rounding."""
_NEARLY_REAL = 1e-4
"""Rounding splits a triple root by the cube root of the machine precision, about 1e-5, partly off the real axis."""
_TAYLOR_TERMS = 15
"""At a norm below 0.5, the rest of the exponential's series is below the machine precision."""


def _tidy(times: Iterable[complex]) -> tuple[complex, ...]:
    """Real times as floats. A time of zero is a factor of one."""
    return tuple(
        float(time.real) if abs(time.imag) <= _NEARLY_REAL * abs(time) else complex(time) for time in times if time
    )


@dataclass(frozen=True)
class Transfer:
    """A transfer function with dead time: one path from an input of a plant to an output.

    It is gain · Π(lead·s + 1) / (s^integrators · Π(lag·s + 1)) · e^(−delay·s). All times are in the model's time unit.

    Parameters
    ----------
    gain : float
        The steady-state gain, in output units per input unit. With an integrator, it is the slope per unit of time.
    lags : sequence of float or complex, optional
        The time constants of the poles. A negative one is unstable, and a complex pair is a resonance.
    leads : sequence of float or complex, optional
        The time constants of the zeros. A negative one is an inverse response.
    delay : float, optional
        The dead time.
    integrators : int, optional
        The number of poles at the origin, such as 1 for a level.

    Raises
    ------
    ValueError
        If a number is not finite.
    """

    gain: float
    lags: Sequence[complex] = ()
    leads: Sequence[complex] = ()
    delay: float = 0.0
    integrators: int = 0

    def __post_init__(self) -> None:
        if not np.isfinite([self.gain, self.delay, *self.lags, *self.leads]).all():
            raise ValueError("a transfer function needs finite numbers")
        live = self.gain != 0
        object.__setattr__(self, "gain", float(self.gain))
        object.__setattr__(self, "lags", _tidy(self.lags) if live else ())
        object.__setattr__(self, "leads", _tidy(self.leads) if live else ())
        object.__setattr__(self, "delay", float(self.delay) if live else 0.0)
        object.__setattr__(self, "integrators", int(self.integrators) if live else 0)

    @classmethod
    def from_polynomials(cls, num: ArrayLike, den: ArrayLike, delay: float = 0.0) -> "Transfer":
        """Return num(s)/den(s)·e^(−delay·s), from coefficients in descending powers of s.

        Raises ValueError if the denominator is zero.
        """
        if not np.any(den):
            raise ValueError("the denominator is zero")
        if not np.any(num):
            return cls(0.0)
        (above, leads, differentiators), (below, lags, integrators) = _factor(num), _factor(den)
        return cls(above / below, lags, leads, delay, integrators - differentiators)

    @property
    def num(self) -> Array:
        """The numerator, in descending powers of s."""
        return self.gain * _expand(self.leads, max(-self.integrators, 0))

    @property
    def den(self) -> Array:
        """The denominator, in descending powers of s."""
        return _expand(self.lags, max(self.integrators, 0))

    @property
    def relative_degree(self) -> int:
        """Poles less zeros. Below zero, the term would have to differentiate."""
        return len(self.lags) + self.integrators - len(self.leads)

    @property
    def stable(self) -> bool:
        """An undamped pair of poles is not stable, though rounding can put it just left of the axis."""
        return self.integrators <= 0 and all(lag.real > _SAME * abs(lag) for lag in self.lags)

    @property
    def static_gain(self) -> float:
        """The gain at rest of a stable transfer function."""
        return 0.0 if self.integrators < 0 else self.gain

    @property
    def direction(self) -> int:
        """The sign that a controller's gain must have. Each unstable real pole turns that of the gain round."""
        return int(np.sign(self.gain * np.prod([lag.real for lag in self.lags if not lag.imag and lag.real < 0])))

    @property
    def factored(self) -> bool:
        """Whether gain, positive lags, real leads and at most one integrator describe it."""
        real = not any(time.imag for time in (*self.lags, *self.leads))
        return real and self.integrators in (0, 1) and all(lag.real > 0 for lag in self.lags)

    def at(self, s: ArrayLike) -> ComplexArray:
        """The value at points of the complex plane."""
        points = np.asarray(s, dtype=complex)
        value = self.gain * np.exp(-self.delay * points)
        for lead in self.leads:
            value = value * (lead * points + 1)
        for lag in self.lags:
            value = value / (lag * points + 1)
        return np.asarray(value / points**self.integrators if self.integrators else value)

    def response(self, omega: ArrayLike) -> ComplexArray:
        """The frequency response, at frequencies in radians per unit of time."""
        return self.at(1j * np.asarray(omega))

    def sampled(self, period: float) -> Array:
        """[[A, B], [C, D]] in discrete time with a first-order hold, without the dead time. It must be stable."""
        den, order = self.den, len(self.lags)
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
        moved = _exponential(motion)[:order]
        a, held, ramped = moved[:, :order], moved[:, order], moved[:, order + 1]
        c = num[1:] - num[0] * den[1:]
        return np.vstack([np.column_stack([a, held - ramped + a @ ramped]), [*c, num[0] + c @ ramped]])

    def sampled_at(self, period: float, s: ComplexArray) -> ComplexArray:
        """The value of the sampled form at z = e^(s·period). A fraction of a period of dead time is interpolated."""
        system, z = self.sampled(period), np.exp(s * period)
        a, b, c, d = system[:-1, :-1], system[:-1, -1], system[-1, :-1], system[-1, -1]
        rational = d + np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, b[:, None])[..., 0] @ c
        whole, fraction = divmod(self.delay / period, 1)
        return np.asarray(rational * (1 - fraction + fraction / z) / z**whole)

    def stretched(self, factor: float) -> "Transfer":
        """The same path with every time multiplied by `factor`."""
        lags, leads = [lag * factor for lag in self.lags], [lead * factor for lead in self.leads]
        return Transfer(self.gain / factor**self.integrators, lags, leads, self.delay * factor, self.integrators)

    def __bool__(self) -> bool:
        return self.gain != 0

    def __neg__(self) -> "Transfer":
        return self * -1.0

    def __mul__(self, other: "Transfer | float") -> "Transfer":
        if not isinstance(other, Transfer):
            return replace(self, gain=self.gain * other)
        lags, leads = _cancel([*self.lags, *other.lags], [*self.leads, *other.leads])
        delay = 0.0 if math.isclose(self.delay, -other.delay, rel_tol=_SAME) else self.delay + other.delay
        return Transfer(self.gain * other.gain, lags, leads, delay, self.integrators + other.integrators)

    def __truediv__(self, other: "Transfer") -> "Transfer":
        """The exact quotient, which may be improper or have a negative dead time."""
        return self * Transfer(1 / other.gain, other.leads, other.lags, -other.delay, -other.integrators)


ZERO = Transfer(0.0)
ONE = Transfer(1.0)


def _factor(polynomial: ArrayLike) -> tuple[float, list[complex], int]:
    """c, the times T and k of c·s^k·Π(T·s + 1)."""
    full = np.trim_zeros(np.atleast_1d(np.asarray(polynomial, dtype=float)), "f")
    rest = np.trim_zeros(full, "b")
    times = -np.roots(rest[::-1])
    return float(rest[-1]), sorted(times, key=abs, reverse=True), len(full) - len(rest)


def _expand(times: Sequence[complex], power: int) -> Array:
    product = np.ones(1, dtype=complex)
    for time in times:
        product = np.convolve(product, [time, 1])
    return np.concatenate([product.real, np.zeros(power)])


def _cancel(lags: list[complex], leads: list[complex]) -> tuple[list[complex], list[complex]]:
    kept = []
    for lead in leads:
        twin = next((lag for lag in lags if abs(lag - lead) <= _SAME * abs(lag)), None)
        if twin is None:
            kept.append(lead)
        else:
            lags.remove(twin)
    return lags, kept


def _exponential(matrix: Array) -> Array:
    """By scaling and squaring. SciPy's would cost the controller 13 MB.

    The identity is added last, so that a slow mode beside a fast one keeps its digits.
    """
    halvings = max(math.frexp(np.linalg.norm(matrix, 1))[1] + 1, 0)
    small, excess = np.ldexp(matrix, -halvings), np.zeros_like(matrix)
    for power in range(_TAYLOR_TERMS, 0, -1):
        excess = (small + small @ excess) / power
    for _ in range(halvings):
        excess = 2 * excess + excess @ excess
    return excess + np.eye(len(matrix))
