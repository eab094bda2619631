"""Integral least squares for sequential steps (Acioli and Barros, section 3.3, after Wang, Hwang and Guo).

After a step of height h from rest, a first-order lag with dead time obeys, for t ≥ L,

    y(t) = −a·∫y − b·L·h + b·h·t,

which is linear in a, b·L and b. Then K = b/a and T = 1/a. Each input's first step is read up to the next move of any
input. As L is not known beforehand, the regression is repeated from the L that it last gave.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy.integrate import cumulative_trapezoid

from crossloop.design.identification.drives import Drive, SampledDrive
from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.noise import Noise
from crossloop.design.identification.samples import FitSamples
from crossloop.design.identification.terms import LAG, FitTerm, Role
from crossloop.design.model import Array, NoAnswer

_FEWEST_SAMPLES = 8
_PASSES = 5
_OTHER_METHOD = "the default method has no such need"


def integral_fit(samples: FitSamples, drives: Mapping[str, Drive], output: str) -> Fit:
    """The paper's estimate for one output. A path whose response is lost in the noise is left out."""
    moves = np.sort(np.concatenate([drive.moves for drive in drives.values()]))
    terms, gains = [], []
    for name, drive in drives.items():
        start = drive.moves[0]
        later = moves[np.searchsorted(moves, start) + 1 :]
        during = (samples.time >= start) & (samples.time <= (later[0] if len(later) else 1))
        if np.count_nonzero(during) < _FEWEST_SAMPLES:
            raise NoAnswer(
                f"the integral method needs one step at a time, each held until the plant settles, "
                f"and the first move of {name} is not; {_OTHER_METHOD}"
            )
        before = SampledDrive(drive, np.array([start, start + samples.interval / 100])).level
        rest = _rest(samples, start, max(moves[moves < start], default=0.0))
        response = (samples.value[during] - rest) / (before[1] - before[0])
        if abs(response[len(response) // 2 :].mean()) < np.diff(response).std():
            continue
        gain, lag, delay = _regress(samples.time[during] - start, response)
        if not lag > 0:
            raise NoAnswer(f"the integral method needs a response that settles, and {output} from {name} does not")
        terms.append(FitTerm(Role.PATH, drive, LAG, delay, (math.log(lag),)))
        gains.append(gain)
    return Fit(samples, Noise(samples), terms, gains=np.array(gains))


def _rest(samples: FitSamples, step: float, previous: float) -> float:
    """The level before a step: the mean of the last tenth of the wait for it."""
    last = max(int(np.searchsorted(samples.time, step, side="right")), 1)
    first = min(int(np.searchsorted(samples.time, step - (step - previous) / 10)), last - 1)
    return float(samples.value[first:last].mean())


def _regress(time: Array, response: Array) -> tuple[float, float, float]:
    """K, T and L of the response to a unit step."""
    regressors = np.column_stack([-cumulative_trapezoid(response, time, initial=0), -np.ones(len(time)), time])
    delay = 0.0
    for _ in range(_PASSES):
        first = min(int(np.searchsorted(time, delay)), len(time) - _FEWEST_SAMPLES)
        a, b_delay, b = np.linalg.lstsq(regressors[first:], response[first:])[0]
        if not a or not b:
            return 0.0, math.nan, 0.0
        delay = max(float(b_delay / b), 0.0)
    return float(b / a), float(1 / a), delay
