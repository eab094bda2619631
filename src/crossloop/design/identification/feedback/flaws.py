"""What a linear model misses. Each flaw is a term that is added to the fit, and is kept if it explains enough.

Sizes are in the units of the fit: an input's range is 1, and so are an output's range and the record's length.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from crossloop.design.identification.feedback.predictor import differencing, jointly_refined
from crossloop.design.identification.feedback.record import BlockRecord
from crossloop.design.identification.feedback.search import (
    DRIFT,
    given,
    independent_samples,
    likelihood_deviance,
    path_of,
)
from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.noise import orthonormal
from crossloop.design.identification.terms import FitTerm, Role
from crossloop.design.model import Array

Friction = Literal["backlash", "stiction"]

_SIZES = np.geomspace(0.01, 0.6, 22)
_FRICTION_EVIDENCE, _WAVE_EVIDENCE, _CURVE_EVIDENCE = 45.0, 25.0, 11.0
"""In deviance. A friction is the best of many trials, and it stops a tuning. A curve only makes it careful."""
_HINT_OF_FRICTION = 10.0
_PEAK = 25.0
"""A line in the spectrum stands this far above its neighbours. Among a thousand, noise reaches about 10."""
_MIN_CYCLES = 4


def backlash(level: Array, size: float) -> Array:
    """The position follows only once the command has crossed the play, at each reversal."""
    position, half, positions = 0.0, size / 2, []
    for command in level.tolist():
        position = command - half if command - half > position else min(position, command + half)
        positions.append(position)
    return np.array(positions)


def stiction(level: Array, size: float) -> Array:
    """The position stays until the command is this far from it, and then jumps there."""
    position, positions = 0.0, []
    for command in level.tolist():
        position = command if abs(command - position) >= size else position
        positions.append(position)
    return np.array(positions)


FRICTIONS: dict[Friction, Callable[[Array, float], Array]] = {"backlash": backlash, "stiction": stiction}


def find_friction(record: BlockRecord, name: str, fits: Sequence[Fit]) -> tuple[Friction, float, bool] | None:
    """The friction of one input's actuator, judged on the outputs that answer it most; and whether that is sure."""
    drive, level = record.drives[name], record.levels[name]
    paths = [(fit, index) for fit in fits if (index := path_of(fit, drive)) is not None]
    paths = sorted(paths, key=lambda one: -(np.std(one[0].noise.whiten(one[0].part(one[1]))) ** 2) / one[0].squares)[:2]
    if not paths:
        return None
    # A smooth curve is allowed for as well, so that it is not taken for friction.
    curves = [_curves(record, name, fit, index) for fit, index in paths]
    rests = [given(np.vstack([fit.jacobian(without=i)[1:], *own])) for (fit, i), own in zip(paths, curves, strict=True)]

    def deviance(kind: Friction, size: float, iterations: int) -> float:
        moved, total = record.drive(FRICTIONS[kind](level, size)), 0.0
        if len(moved.time) < 3:
            return math.inf
        for (fit, index), rest in zip(paths, rests, strict=True):
            free = [] if iterations else [given(fit.slopes[index])]
            trial = Fit(fit.samples, fit.noise, [rest, *free, replace(fit.terms[index], drive=moved)])
            total += independent_samples(fit) * math.log(trial.refined(iterations).squares)
        return total

    found = []
    for kind in FRICTIONS:
        size = min(_SIZES, key=lambda size, kind=kind: deviance(kind, size, 0))  # type: ignore[misc]
        for spread in (0.15, 0.03):
            sizes = size * (1 + spread * np.linspace(-1, 1, 7))
            size = min(sizes, key=lambda size, kind=kind: deviance(kind, size, 0))  # type: ignore[misc]
        found.append((deviance(kind, size, 4), kind, float(size)))
    least, kind, size = min(found)
    evidence = deviance("backlash", 0.0, 4) - least
    return (kind, size, evidence > _FRICTION_EVIDENCE) if evidence > _HINT_OF_FRICTION else None


def confirms_friction(without: Sequence[Fit], refitted: Sequence[Fit]) -> bool:
    """A predictor that was fitted to a friction's own traces hides most of it, so a hint is judged on new fits."""
    pairs = zip(without, refitted, strict=True)
    return sum(independent_samples(a) * math.log(a.squares / b.squares) for a, b in pairs) > _FRICTION_EVIDENCE


class Curve(NamedTuple):
    """A gain that changes over the test: with an input's position, or with the output's own."""

    source: str | None
    """The input, whose path alone changes; or None for all paths of the output."""
    ratio: float
    """The gain at the upper end of what was tested, over the gain at the lower end."""
    width: float
    """The distance between those ends, in the input's or the output's own unit."""


def find_curves(record: BlockRecord, output: str, fit: Fit) -> list[Curve]:
    """The curves that stand out, each beyond those before it. The gain is taken to change exponentially."""
    candidates: dict[str | None, tuple[Array, float]] = {}
    for name, drive in record.drives.items():
        if (index := path_of(fit, drive)) is not None:
            candidates[name] = _curves(record, name, fit, index)[0], _width(record.levels[name])
    # What is seen of an integrating path says little of where the output was.
    if candidates and not any(path.form.integrating for path in fit.having(Role.PATH)):
        candidates[None] = (fit.response - fit.response.mean()) ** 2, _width(fit.response)
    rest, chosen = given(fit.jacobian()[1:]), list[str | None]()

    def with_curves(*names: str | None) -> Fit:
        return Fit(fit.samples, fit.noise, [rest, *(given(candidates[name][0][None]) for name in names)])

    while left := [name for name in candidates if name not in chosen]:
        best = min(left, key=lambda name: with_curves(*chosen, name).squares)
        fall = math.log(with_curves(*chosen).squares / with_curves(*chosen, best).squares)
        if len(fit.samples.time) / fit.redundancy * fall < _CURVE_EVIDENCE:
            break
        chosen.append(best)
    curves = []
    for source, bend in zip(chosen, with_curves(*chosen).coefficients[1 + len(rest.rows) :], strict=True):
        width, scale = candidates[source][1], record.ranges[source] if source else record.scales[output]
        ratio = math.exp(np.clip(2 * bend * width, -5, 5))  # The slope of x + c·x² is 1 + 2c·x.
        curves.append(Curve(source, ratio, width * scale))
    return curves


def curve_doubt(record: BlockRecord, name: str, fit: Fit) -> float:
    """The standard deviation of the logarithm of a `Curve.ratio` for this input. Infinite if it has no path."""
    if (index := path_of(fit, record.drives[name])) is None:
        return math.inf
    basis, bent = orthonormal(fit.noise.whiten(fit.jacobian())), fit.noise.whiten(_curves(record, name, fit, index)[0])
    own = float(np.linalg.norm(bent - basis @ bent @ basis))
    deviation = math.sqrt(fit.squares * fit.redundancy / len(fit.samples.time))
    return 2 * _width(record.levels[name]) * deviation / max(own, 1e-300)


def _width(signal: Array) -> float:
    return float(np.ptp(np.quantile(signal, [0.03, 0.97])))


def _curves(record: BlockRecord, name: str, fit: Fit, index: int) -> list[Array]:
    """What a path would add if it were also driven by the square of its input, and by the cube; and output²."""
    level, rows = record.levels[name] - record.levels[name].mean(), []
    for power in (2, 3):
        term = replace(fit.terms[index], drive=record.drive(level**power - level[0] ** power))
        rows.append(fit.coefficients[fit.slices[index]] @ term.columns(fit.samples.time))
    return [*rows, (fit.response - fit.response.mean()) ** 2]


@dataclass(frozen=True)
class Wave(FitTerm):
    """One of the two components of a periodic disturbance."""

    omega: float = 0.0
    phase: float = 0.0

    def columns(self, time: Array) -> list[Array]:
        return [np.cos(self.omega * time + self.phase)]


def find_waves(fit: Fit) -> list[FitTerm]:
    """The two terms of a sine that stands out of the residual's spectrum, or none."""
    time = fit.samples.time
    # The fit's own predictor would have learnt the sine, and hidden it.
    noise = fit.likeliest_noise()
    even = np.interp(np.linspace(0, 1, len(time)), time, noise.whiten(fit.residual))
    power = np.abs(np.fft.rfft(even * np.hanning(len(even)))) ** 2
    heights = power / np.maximum(median_filter(power, 41, mode="mirror"), 1e-300)
    if len(heights) < 30 or heights[_MIN_CYCLES:].max() < _PEAK:
        return []
    cycles, rest = _MIN_CYCLES + int(heights[_MIN_CYCLES:].argmax()), given(fit.jacobian()[1:])

    def waves(cycles: float) -> list[FitTerm]:
        return [Wave(DRIFT.role, DRIFT.drive, DRIFT.form, 0, (), 2 * math.pi * cycles, p) for p in (0, math.pi / 2)]

    best = float(cycles)
    for spread in (0.8, 0.15, 0.03):
        tried = (best + spread * np.linspace(-1, 1, 9)).tolist()
        best = min(tried, key=lambda one: Fit(fit.samples, noise, [rest, *waves(one)]).squares)
    with_them = jointly_refined(Fit(fit.samples, differencing(fit.samples, 1.0), [*fit.terms, *waves(best)]))
    return waves(best) if likelihood_deviance(with_them) < likelihood_deviance(fit) - _WAVE_EVIDENCE else []
