"""The forms that a path or a disturbance can take.

A term is linear in its gain K and in K·lead, so those are never searched for: a term yields a column for each, and
least squares finds their coefficients. What remains is the dead time and the denominator, which is kept as

    q·a²·s² + a·s + 1,    with a = T1 + T2 and q = T1·T2/a² = 1/(4ζ²).

Unlike T1 and T2, the pair (ln a, ln q) stays well behaved where the lags are equal, at q = 1/4.

A plant of higher order n is fitted as a chain: one lag, and n − 1 equal ones that are no longer. Its denominator begins
with the same three terms, so a and q fix it too, and all of its lags are equal at q = (n − 1)/(2n).

A disturbance is a term too, driven by a unit step: a load upset is a lag whose dead time is the moment of the upset.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from crossloop.design.identification.drives import Drive, SampledDrive
from crossloop.design.model import Array, Transfer

LONGEST_LAG = 30.0
"""In lengths of the record. Beyond it, a lag is an integrator to any eye."""
_REAL = (math.log(1e-3), math.log(0.25))
_RESONANT = (math.log(0.35), math.log(250))
"""The bounds of ln q. A resonance has a damping from 0.03 to 0.85; above that, two equal lags describe it well."""
_MIN_SPLIT = 0.02
"""The least share by which a chain's equal lags lie below the mean of all. Partial fractions then lose six digits."""
MAX_ORDER = 8


class Role(Enum):
    PATH = "path"
    START = "start"
    """What remains of a history that the record does not show, at its start or after a gap."""
    DRIFT = "drift"
    UPSET = "upset"


@dataclass(frozen=True)
class Form:
    lags: int
    integrating: bool = False
    lead: bool = False
    resonant: bool = False

    @property
    def order(self) -> int:
        return self.lags + self.integrating

    @property
    def chain(self) -> bool:
        return self.lags > 2

    @property
    def complexity(self) -> float:
        """The parameters beyond those of a first-order lag. A resonance has none more than two lags, but is rarer."""
        if self.chain:
            return 2 + self.lead  # the second lag, and how often it comes
        return self.order - 1 + self.lead + self.resonant / 2


LAG = Form(1)
TWO_LAGS = Form(2)
LEAD = Form(2, lead=True)
INTEGRATOR = Form(0, integrating=True)
LAGGED_INTEGRATOR = Form(1, integrating=True)
FORMS = (LAG, INTEGRATOR, TWO_LAGS, LAGGED_INTEGRATOR, Form(2, resonant=True), LEAD, Form(1, True, lead=True))


@dataclass(frozen=True)
class FitTerm:
    role: Role
    drive: Drive
    form: Form
    delay: float = 0.0
    shape: tuple[float, ...] = ()
    """ln a and ln q, as far as the form has lags."""

    @property
    def delayed(self) -> bool:
        """Whether the dead time is a parameter."""
        return self.role in (Role.PATH, Role.UPSET)

    @property
    def parameters(self) -> tuple[float, ...]:
        return (*self.shape, self.delay) if self.delayed else self.shape

    def at(self, parameters: Sequence[float] | Array) -> "FitTerm":
        values = [float(value) for value in parameters]
        return replace(self, delay=values.pop() if self.delayed else 0.0, shape=tuple(values))

    def bounds(self, interval: float) -> list[tuple[float, float]]:
        """For each parameter. A lag of a tenth of the sampling interval has died away by the next sample."""
        longest = LONGEST_LAG if self.role is Role.PATH else 0.5  # a slower disturbance is a drift
        shape = [(math.log(interval / 10), math.log(longest)), _RESONANT if self.form.resonant else _REAL]
        if self.form.chain:
            shape[1] = math.log(0.01), math.log(_equal_q(self.form.lags) * (1 - _MIN_SPLIT**2))
        return shape[: self.form.lags] + ([(0.0, 1 - self.drive.time[1])] if self.delayed else [])

    @property
    def total_lag(self) -> float:
        return math.exp(self.shape[0]) if self.shape else 0.0

    @property
    def lags(self) -> tuple[complex, ...]:
        if self.form.lags < 2:
            return (self.total_lag,) * self.form.lags
        if self.form.chain:
            count = self.form.lags
            split = math.sqrt(max(1 - math.exp(self.shape[1]) / _equal_q(count), 0.9 * _MIN_SPLIT**2))
            short = self.total_lag * (1 - split) / count
            return self.total_lag - (count - 1) * short, *[short] * (count - 1)
        split = 1 - 4 * math.exp(self.shape[1])
        # Partial fractions need distinct lags. Parting them by 1e-4 changes the response by 1e-8.
        root = cmath.sqrt(split) if split < -1e-8 else math.sqrt(max(split, 1e-8))
        return self.total_lag * (1 + root) / 2, self.total_lag * (1 - root) / 2

    @property
    def settling_time(self) -> float:
        """From a step until the response is within about 5% of its end: the mean and two standard deviations."""
        if self.form.resonant:
            return self.delay + 3 / (1 / self.lags[0]).real
        return self.delay + self.total_lag + 2 * math.hypot(*map(abs, self.lags))

    def columns(self, time: Array) -> list[Array]:
        """The response with a gain of 1 and, for a form with a lead, its slope."""
        reading, lags = SampledDrive(self.drive, time - self.delay), self.lags
        if not lags:
            return [reading.area()]
        first = reading.remaining(lags[0])
        if self.role is Role.START:
            return [first]
        if self.form.chain:
            # The partial fractions of 1/((T·s + 1)·(τ·s + 1)^m) hold the powers of T/(T − τ).
            powers = (lags[0] / (lags[0] - lags[1])).real ** np.arange(len(lags) - 1, 0, -1)
            response = reading.level - powers[0] * first - reading.remaining_in_series(lags[1].real, 1 - powers)
            if not self.form.lead:
                return [response]
            before_first = reading.level - reading.remaining_in_series(lags[1].real, np.ones(len(powers)))
            return [response, (before_first - response) / lags[0].real]
        if len(lags) == 2:
            second = first.conj() if isinstance(lags[0], complex) else reading.remaining(lags[1])
            apart = lags[0] - lags[1]
            response = reading.level - ((lags[0] * first - lags[1] * second) / apart).real
            return [response, ((first - second) / apart).real] if self.form.lead else [response]
        lagged = reading.level - first
        if not self.form.integrating:
            return [lagged]
        return [reading.area() - self.total_lag * lagged, lagged][: 1 + self.form.lead]

    def transfer(self, coefficients: Array) -> Transfer:
        gain = float(coefficients[0])
        leads = [float(coefficients[1]) / gain] if self.form.lead and gain else []
        return Transfer(gain, self.lags, leads, round(self.delay, 9), self.form.integrating)

    def recast(self, form: Form, interval: float) -> list["FitTerm"]:
        """First guesses in another form. They trade dead time for lag, which keeps the time of the response."""
        if form.chain or (self.form.chain and form in (TWO_LAGS, replace(self.form, lags=2))):
            guess = self._with_lags(form.lags, interval)
            # An inverse response looks like dead time.
            earlier = guess.total_lag / 3 if form.lead and not self.form.lead else 0.0
            return [replace(guess, form=form, delay=max(guess.delay - earlier, 0.0))]
        if self.form.chain:
            return self._with_lags(2, interval).recast(form, interval)
        delay, lag = self.delay, max(self.total_lag, interval)
        if self.form.lags == 2 and form.order == 1:
            delay += abs(self.lags[1])
        if self.form.integrating and not form.integrating:
            lag = 1.0
        brief = max(delay, 2 * interval)
        guesses: Sequence[tuple[float, ...]]
        if form == LAG:
            guesses = [(delay, lag)]
        elif form == INTEGRATOR:
            guesses = [(delay + lag * self.form.integrating,)]
        elif form.integrating:
            guesses = [(delay / 2, brief / 2), (delay / 8, brief / 3)][: 1 + form.lead]
        elif form.resonant:
            guesses = [(delay / 2, lag + brief / 2, 1.0)]
        elif form.lead:  # an inverse response looks like dead time, and an overshoot like a short lag
            guesses = [(delay / 2, lag + brief / 3, 0.2), (delay, 6 * lag, 0.15)]
        else:
            guesses = [(delay / 2, lag + delay / 2, min(max(brief / 2 / (lag + brief), 0.03), 0.2))]
        return [FitTerm(self.role, self.drive, form, first, tuple(map(math.log, rest))) for first, *rest in guesses]

    def _with_lags(self, count: int, interval: float) -> "FitTerm":
        """With so many real lags. The impulse response keeps its mean and variance, and the longest lag its excess."""
        lags = [abs(lag) for lag in self.lags] or [interval]
        mean = self.delay + max(self.total_lag, interval)
        second = lags[1] if len(lags) > 1 else min(max(self.delay, interval), lags[0]) / 2
        short = second * math.sqrt(max(len(lags), 2) / count)
        long = math.sqrt(max(lags[0] ** 2 - second**2, 0.0) + short**2)
        total = long + (count - 1) * short
        q = (1 - (long**2 + (count - 1) * short**2) / total**2) / 2
        shape = math.log(min(total, mean)), math.log(min(q, 0.99 * _equal_q(count)))
        return FitTerm(self.role, self.drive, Form(count), max(mean - total, 0.0), shape)


def _equal_q(count: int) -> float:
    """The q of so many equal lags, which is the largest that real lags can have."""
    return (count - 1) / (2 * count)
