"""The output-error fit of one output: search on a condensed record, then polish on the whole.

Spikes are left out from the start, and let back in if the model turns out to explain them. Other wild values only
show against a model. They have then misled the search, which is run again without them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from crossloop.design.identification.drives import Drive
from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.noise import Noise
from crossloop.design.identification.record import BlindMove, PlantRecord
from crossloop.design.identification.samples import FitSamples, Mask, coarsened, condense, robust_sigma
from crossloop.design.identification.scan import GridSearch
from crossloop.design.identification.search import first_guess
from crossloop.design.identification.selection import select, simplified
from crossloop.design.identification.terms import Role
from crossloop.design.identification.verdict import evidence
from crossloop.design.model import Array

_SEARCH_POINTS = 800
_FINAL_POINTS = 20_000
_TRIES_IN_A_GAP = 12
_SIGNIFICANT = 9.0
"""The fall in deviance that one parameter gives at three standard deviations."""


def output_error_fit(
    record: PlantRecord, time: Array, value: Array, outliers: Mask, order: int
) -> tuple[Fit, dict[str, Drive], Mask]:
    """The fit, the inputs as it takes them, and the samples that it leaves out."""
    drives = _place_blind_moves(time[~outliers], value[~outliers], record.drives, record.blind)
    restarts = [move.seen for move in record.blind if time[0] < move.seen < time[-1]]
    restarts = sorted({*restarts} if record.rested else {*restarts, time[0]})
    for _ in range(2):
        samples = condense(time[~outliers], value[~outliers], list(drives.values()), _SEARCH_POINTS)
        exact = {coarsened(drive, samples.time[-1], 4 * _SEARCH_POINTS): drive for drive in drives.values()}
        fit = select(samples, list(exact), restarts, order)
        terms = [replace(term, drive=exact.get(term.drive, term.drive)) for term in fit.terms]
        residual = value - sum(Fit(samples, fit.noise, terms).predict(time))
        error, swing = np.abs(residual - np.median(residual)), np.ptp(fit.response)
        wild = error > max(8 * robust_sigma(residual), 0.2 * swing)
        wild &= np.mean(wild) < 0.1  # more would be no outliers, but a model that is wrong
        misled = (wild & ~outliers).any()
        outliers = wild | outliers & (error > 3 * robust_sigma(np.diff(residual)) + 1e-3 * swing)
        if not misled:
            break
    whole = condense(time[~outliers], value[~outliers], list(drives.values()), _FINAL_POINTS)
    fit = Fit(whole, Noise(whole), terms).refined().reweighted()
    return simplified(fit) if whole.count.sum() > 2 * samples.count.sum() else fit, drives, outliers


def anchored(fit: Fit, zero: float) -> Fit | None:
    """The fit of an output that rested at `zero`, as values from there, unless the data says that it did not.

    The level at rest trades against the first dead time, and little fixes it if the first step comes at once. On
    Wood-Berry, the Cramér-Rao bound of that dead time is 2.2 times as wide with the level unknown as with it known.
    """
    if not fit.leaves_only_noise or fit.disturbances:
        return None
    samples = replace(fit.samples, value=fit.samples.value - zero)
    trial = Fit(replace(samples, from_zero=True), fit.noise, fit.terms).refined()
    return trial if evidence(Fit(samples, fit.noise, fit.terms), trial) < _SIGNIFICANT else None


def _place_blind_moves(
    time: Array, value: Array, drives: Mapping[str, Drive], blind: Sequence[BlindMove]
) -> dict[str, Drive]:
    """The inputs, with each move that fell into a gap at the time that suits a first-order model best."""
    placed = dict(drives)
    for move in blind:
        samples = condense(time, value, list(placed.values()), _SEARCH_POINTS // 2)
        times = np.linspace(move.seen, move.last_seen, _TRIES_IN_A_GAP, endpoint=False)
        trials = [placed | {move.name: placed[move.name].with_step_moved(move.seen, to)} for to in times]
        fits = [_rough_fit(samples, list(trial.values())) for trial in trials]
        best = int(np.argmin([fit.squares for fit in fits]))
        if evidence(fits[best], fits[0]) > _SIGNIFICANT:
            placed = trials[best]
    return placed


def _rough_fit(samples: FitSamples, drives: Sequence[Drive]) -> Fit:
    searches = [GridSearch(samples, Role.PATH, coarsened(drive, 1, _SEARCH_POINTS)) for drive in drives]
    return first_guess(samples, searches)
