"""The model from a record under feedback, with its check, its flaws, and the other plants that the data allows."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from crossloop.design.identification.assessment import assess
from crossloop.design.identification.feedback import flaws
from crossloop.design.identification.feedback.predictor import Predictor, jointly_refined
from crossloop.design.identification.feedback.record import BlockRecord
from crossloop.design.identification.feedback.search import best_paths, path_of
from crossloop.design.identification.feedback.unstable import mirror, unstable_fit
from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.noise import orthonormal
from crossloop.design.identification.result import Identification, OutputFit
from crossloop.design.identification.samples import FitSamples, resolution
from crossloop.design.identification.terms import Role
from crossloop.design.model import ONE, ZERO, Array, Model, Transfer, Uncertainty

_FITTED_SHARE = 0.7
"""The check fits this first part of the record, and tries that model on the rest."""
_DEVIATIONS = 1.5
"""A plausible plant is off by this many standard deviations in a typical direction, and so by more in some."""


class Ripple(NamedTuple):
    period: float
    amplitude: float
    """At the output, in open loop."""


@dataclass(frozen=True)
class _Row:
    fit: Fit
    unstable_lag: float | None = None

    @cached_property
    def plain(self) -> Fit:
        """Without a predictor, if the residual is white. One that was fitted to noise would overrate slow effects."""
        noise = self.fit.likeliest_noise()
        return self.fit if noise.wander else Fit(self.fit.samples, noise, self.fit.terms).refined()


@dataclass
class Estimate:
    """All sizes are in the record's units."""

    record: BlockRecord
    rows: dict[str, _Row]
    frictions: dict[str, tuple[flaws.Friction, float]] = field(default_factory=dict)
    """By input. The paths are those from the actuator's position, and no longer from its command."""

    @cached_property
    def model(self) -> Model:
        return self._model({name: (row.fit, row.fit.coefficients) for name, row in self.rows.items()})

    @cached_property
    def found(self) -> Identification:
        uncertainty: dict[tuple[str, str], Uncertainty] = {}
        record, drives = self.record, list(self.record.drives.values())
        for name, row in self.rows.items():
            unknown = [(ZERO, Uncertainty(math.inf))] * len(drives)
            assessed = assess(row.fit, drives, 0.0) if row.fit.having(Role.PATH) else unknown
            for source, (path, doubt) in zip(record.drives, assessed, strict=True):
                gain = record.scales[name] / record.ranges[source] / record.duration**path.integrators
                doubt = doubt.scaled(gain, record.duration)
                whole = self.model[name, source]  # An unstable pole has no figure of its own.
                lags = [*doubt.lags, 0.0][: len(whole.lags)]
                uncertainty[name, source] = replace(doubt, lags=lags, leads=[*doubt.leads, 0.0][: len(whole.leads)])
        return Identification(self.model, uncertainty, {name: self._output_fit(name) for name in self.rows}, ())

    @cached_property
    def check_errors(self) -> dict[str, float]:
        """By output: how far a model of the record's first part is off on the rest, as a share of the response."""
        return {name: _check_error(row.fit) for name, row in self.rows.items()}

    @cached_property
    def curves(self) -> dict[str, list[flaws.Curve]]:
        return {name: flaws.find_curves(self.record, name, row.plain) for name, row in self.rows.items()}

    def curve_doubt(self, source: str) -> float:
        """By what share the gain from an input may differ between the ends of the test, unseen."""
        return min(flaws.curve_doubt(self.record, source, row.plain) for row in self.rows.values())

    def ripple(self, name: str) -> Ripple | None:
        fit = self.rows[name].fit
        waves = [(term, own) for term, own in zip(fit.terms, fit.slices, strict=True) if isinstance(term, flaws.Wave)]
        if not waves:
            return None
        amplitude = math.hypot(*(fit.coefficients[own.start] for _, own in waves)) * self.record.scales[name]
        return Ripple(2 * math.pi / waves[0][0].omega * self.record.duration, amplitude)

    def resolution(self, name: str) -> float:
        readings = self.record.readings[name]
        return resolution(readings[np.isfinite(readings)])

    def disturbance(self, name: str, time: Array) -> Array:
        """What the output did that the inputs do not explain, at these shares of the record's length."""
        fit = self.rows[name].fit
        return np.asarray(
            np.interp(time, fit.samples.time, fit.samples.value - fit.response) * self.record.scales[name]
        )

    def plausible_plants(self, count: int) -> Iterator[Model]:
        """Drawn from the joint distribution of all that was fitted, in pairs on opposite sides of the best fit."""
        for draw in range(count):
            random, side = np.random.default_rng(draw // 2), (-1) ** draw
            yield self._model({name: _draw(row.fit, random, side) for name, row in self.rows.items()})

    def _model(self, fits: Mapping[str, tuple[Fit, Array]]) -> Model:
        record, paths = self.record, dict[str, dict[str, Transfer]]()
        for name, (fit, coefficients) in fits.items():
            lag = self.rows[name].unstable_lag
            # A reading stands until the next, which to a controller is half that time of dead time.
            wait = Transfer(1, delay=max(record.reading_interval(name) - record.sample_interval, 0) / 2)
            paths[name] = dict.fromkeys(record.drives, ZERO)
            for source, drive in record.drives.items():
                if (index := path_of(fit, drive)) is not None:
                    path = fit.terms[index].transfer(coefficients[fit.slices[index]]) * (mirror(lag) if lag else ONE)
                    paths[name][source] = path.stretched(record.duration) * (
                        record.scales[name] / record.ranges[source]
                    )
                    paths[name][source] *= wait
        return Model.from_paths(paths, record.scales | record.ranges)

    def _output_fit(self, name: str) -> OutputFit:
        record, row, scale = self.record, self.rows[name], self.record.scales[name]
        fit, measured = row.fit, record.samples(name)
        response = measured.value - (fit.samples.value - fit.response)
        predicted, baseline = (
            record.centre(name) + scale * np.interp(record.time, measured.time, signal)
            for signal in (measured.value - fit.residual, measured.value - fit.residual - response)
        )
        rms = fit.samples.spread(fit.residual)
        quality = 1 - rms / max(fit.samples.spread(response + fit.residual), 1e-300)
        notes = ["unstable in open loop"] if row.unstable_lag else []
        return OutputFit(predicted, baseline, rms * scale, quality, notes)


def identify_under_feedback(
    time: ArrayLike,
    inputs: Mapping[str, ArrayLike],
    outputs: Mapping[str, ArrayLike],
    blocks: int = 3000,
    rough: bool = False,
) -> Estimate:
    """The record has to begin near rest, and to hold test signals: without them it shows only the controller.

    It is averaged down to `blocks` samples. A `rough` estimate is quick, has only lags and integrators, and looks for
    no flaw. Raises NoAnswer.
    """
    record = BlockRecord(time, inputs, outputs, blocks)
    if rough:
        drives = list(record.drives.values())
        return Estimate(record, {name: _Row(best_paths(record.samples(name), drives, rough=True)) for name in outputs})
    estimate = Estimate(record, {name: _best_row(record, name) for name in outputs})
    for name in inputs:
        if found := flaws.find_friction(record, name, [row.fit for row in estimate.rows.values()]):
            (kind, size, is_sure), as_sent = found, (record.levels[name], record.drives[name])
            record.levels[name] = flaws.FRICTIONS[kind](record.levels[name], size)
            record.drives[name] = record.drive(record.levels[name])
            rows = {name: _best_row(record, name) for name in outputs}
            if is_sure or flaws.confirms_friction(
                *([row.fit for row in own.values()] for own in (estimate.rows, rows))
            ):
                estimate.frictions[name], estimate.rows = (kind, size * record.ranges[name]), rows
            else:
                record.levels[name], record.drives[name] = as_sent
    return estimate


def _best_row(record: BlockRecord, name: str) -> _Row:
    samples, drives = record.samples(name), list(record.drives.values())
    fit = best_paths(samples, drives)
    if waves := flaws.find_waves(fit):
        fit = best_paths(samples, drives, waves)
    return _Row(*(unstable_fit(fit, drives) or (fit, None)))


def _check_error(fit: Fit) -> float:
    """Only what the model's own parameters could have explained counts, so a disturbance in the last part does not."""
    if not fit.having(Role.PATH):
        return 1.0
    whole, cut = fit.samples, int(_FITTED_SHARE * len(fit.samples.time))
    first = FitSamples(whole.time[:cut], whole.value[:cut], whole.count[:cut])
    assert isinstance(fit.noise, Predictor)
    early = jointly_refined(Fit(first, fit.noise.on(first), fit.terms))
    tried = Fit(whole, fit.noise, early.terms, gains=early.coefficients[1:])
    own = [i for i, term in enumerate(tried.terms) if term.role is Role.PATH]
    directions = np.vstack([rows for i in own for rows in (tried.rows[tried.slices[i]], tried.slopes[i])])
    trend = orthonormal(fit.noise.whiten(np.array([np.ones(len(whole.time)), whole.time]))[:, cut:])

    def fresh(rows: Array) -> Array:
        white = fit.noise.whiten(rows)[..., cut:]
        return np.asarray(white - white @ trend.T @ trend)

    basis, residual, response = orthonormal(fresh(directions)), fresh(tried.residual), fresh(tried.response)
    explained = float(np.sum((basis @ residual) ** 2))
    chance = len(basis) * fit.redundancy * (residual @ residual - explained) / max(len(residual) - len(basis), 1)
    return min(math.sqrt(max(float(explained - chance), 0) / max(float(response @ response), 1e-300)), 1.0)


def _draw(fit: Fit, random: np.random.Generator, side: int) -> tuple[Fit, Array]:
    """The lags and dead times are drawn first, and then the gains that go with them, in which the fit is linear."""
    if not len(fit.parameters):
        return fit, fit.coefficients
    deviation = side * _DEVIATIONS * math.sqrt(fit.squares * fit.redundancy / len(fit.samples.time))
    slopes, basis = fit.noise.whiten(np.vstack(fit.slopes)), orthonormal(fit.noise.whiten(fit.rows[:-1]))
    step = deviation * _unit_draw(slopes - slopes @ basis.T @ basis, random)
    low, high = np.array([pair for term in fit.terms for pair in term.bounds(fit.samples.interval)]).T
    allowed = fit.squares + 4 * len(step) * deviation**2
    for share in 0.5 ** np.arange(12):  # Far from the best fit the errors are no longer Gaussian.
        moved = fit.at(np.clip(fit.parameters + share * np.clip(step, -1.5, 1.5), low, high))
        if moved.squares <= allowed:
            break
    return moved, moved.coefficients + deviation * _unit_draw(fit.noise.whiten(moved.rows[:-1]), random)


def _unit_draw(rows: Array, random: np.random.Generator) -> Array:
    """The error that white noise of variance 1 leaves in the coefficients of these rows."""
    sizes = np.maximum(np.linalg.norm(rows, axis=1), 1e-150)
    powers, axes = np.linalg.eigh(rows @ rows.T / np.outer(sizes, sizes))
    return np.asarray(axes @ (random.standard_normal(len(rows)) / np.sqrt(np.maximum(powers, 1e-9))) / sizes)
