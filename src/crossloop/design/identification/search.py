"""A local search among the models of one output.

It begins with a first-order lag on every input and then goes round the model, trying the alternatives for one term at
a time, until a round changes nothing.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from crossloop.design.identification.drives import Drive
from crossloop.design.identification.fitting import Fit
from crossloop.design.identification.noise import Noise
from crossloop.design.identification.samples import FitSamples
from crossloop.design.identification.scan import GridSearch
from crossloop.design.identification.terms import (
    FORMS,
    INTEGRATOR,
    LAG,
    LAGGED_INTEGRATOR,
    LEAD,
    MAX_ORDER,
    FitTerm,
    Form,
    Role,
)
from crossloop.design.identification.verdict import USUAL_DELAY, beats, confounded, contorts, evidence, plausible, price

_ROUNDS = 4
_MAX_UPSETS = 3
_TRIAL_ITERATIONS = 10


def first_guess(samples: FitSamples, scans: Sequence[GridSearch]) -> Fit:
    """A lag for each input, found while a bank of lags stands in for each of the others."""
    white, terms = Noise(samples), []
    for scan in scans:
        others = [other.undelayed for other in scans if other is not scan]
        terms += scan.peaks(white, np.vstack([np.ones(len(samples.time)), samples.time, *others]), 1, USUAL_DELAY)
    return Fit(samples, white, terms).refined()


class Search:
    fit: Fit
    """The best model so far."""
    max_upsets = _MAX_UPSETS
    confounding = False
    """Whether an upset may begin during every response of a path."""
    met_confounding = False
    """Whether a model was passed over for such an upset."""

    def __init__(self, samples: FitSamples, drives: Sequence[Drive], restarts: Sequence[float], order: int) -> None:
        self.samples = samples
        self.order = order
        self.scans = {drive: GridSearch(samples, Role.PATH, drive) for drive in drives}
        self.restarts = [Drive.step(time - samples.interval / 100) for time in restarts]
        self.drift = FitTerm(Role.DRIFT, Drive.step(0.0), INTEGRATOR)
        self.cautious = self.contorted = False
        self._trials: dict[tuple[Noise, tuple[FitTerm, ...]], Fit] = {}

    def run(self, start: Fit, cautious: bool) -> Fit:
        self.fit, self.cautious = start, cautious
        self._round(first=True)
        return self.continued(self.order)

    def continued(self, order: int) -> Fit:
        self.order = order
        for _ in range(_ROUNDS):
            before = self.fit
            self._round(first=False)
            if self.fit is before:
                break
        return self.fit

    def _round(self, first: bool) -> None:
        """In the first round, every path gets the chance to find its form and a usual dead time."""
        longest_delay = USUAL_DELAY if first else 1.0
        for drive in self.scans:
            self._relocate(drive, longest_delay)
        self._add_trends()
        self._integrate()
        for drive in self.scans:
            self._reform(drive, longest_delay)
            self._change_order(drive)
        self._add_upset()
        self._prune(paths=not first)

    def _path(self, drive: Drive) -> int | None:
        return next((index for index, term in enumerate(self.fit.terms) if term.drive is drive), None)

    def _others(self, index: int | None) -> list[FitTerm]:
        return [term for place, term in enumerate(self.fit.terms) if place != index]

    def _relocate(self, drive: Drive, longest_delay: float) -> None:
        """Look for this input's path all over again, now that the rest is better known."""
        index = self._path(drive)
        peaks = self.scans[drive].peaks(self.fit.noise, self.fit.jacobian(without=index), 3, longest_delay)
        if index is not None:
            present = self.fit.terms[index]
            near = max(min(present.total_lag, drive.usual_hold) / 2, present.delay / 5, self.samples.interval)
            peaks = [peak for peak in peaks if abs(peak.delay - present.delay) > near]
        self._consider([*self._others(index), peak] for peak in peaks)
        if self.fit.having(Role.UPSET):  # which may have taken this path's place
            rest = [term for term in self.fit.terms if term.role is not Role.UPSET and term.drive is not drive]
            others = Fit(self.samples, self.fit.noise, rest).jacobian()
            self._consider([*rest, peak] for peak in self.scans[drive].peaks(self.fit.noise, others, 2))

    def _reform(self, drive: Drive, longest_delay: float) -> None:
        index = self._path(drive)
        terms = []
        if self.order != 1:
            terms += self.scans[drive].pairs(self.fit.noise, self.fit.jacobian(without=index), 1, longest_delay)
        if index is not None:
            present = self.fit.terms[index]
            for form in FORMS:
                if form != present.form and form.order <= self.order and (_slow(present) or not form.integrating):
                    terms += present.recast(form, self.samples.interval)
        self._consider([*self._others(index), term] for term in terms)

    def _change_order(self, drive: Drive) -> None:
        """Trade a path's dead time, or a trend, for more lags."""
        if (index := self._path(drive)) is not None:
            path, others = self.fit.terms[index], self._others(index)
            trendless = [term for term in others if term.role in (Role.PATH, Role.UPSET)]
            self._consider([*self._chains(path, others), *self._chains(path, trendless)])

    def _chains(self, path: FitTerm, others: list[FitTerm]) -> list[list[FitTerm]]:
        """Models in which the path changes its order step by step, for as long as that fits significantly better.

        Whether it matters is not asked at each step, since one more lag may hardly show where four more do.
        """
        fit, steps = self.fit, []
        for _ in range(MAX_ORDER):
            forms = dict.fromkeys(replace(form, lags=min(form.lags, self.order)) for form in _chains_to_try(path))
            chains = [path.recast(form, self.samples.interval)[0] for form in forms if form.chain and form != path.form]
            trials = [(self._trial([*others, chain]), chain) for chain in chains]
            gains = [evidence(trial, fit) - price(trial.terms) + price(fit.terms) for trial, _ in trials]
            if max(gains, default=0.0) <= 1:
                break
            fit, chain = trials[int(np.argmax(gains))]
            path = fit.terms[-1]
            steps.append([*others, chain])
        return steps

    def _integrate(self) -> None:
        """Make all slow paths integrate at once, with a drift: such a process is seldom in balance at the start."""
        slow = [path for path in self.fit.having(Role.PATH) if _slow(path)]
        if all(term.form.integrating for term in slow):
            return
        rest = [path for path in self.fit.having(Role.PATH) if not _slow(path)] + self.fit.having(Role.UPSET)
        self._consider(
            [*rest, *drift, *(term.recast(form, self.samples.interval)[0] for term in slow)]
            for form in (INTEGRATOR, LAGGED_INTEGRATOR)[: self.order]
            for drift in ([], [self.drift])
        )

    def _add_trends(self) -> None:
        lags = [path.total_lag for path in self.fit.having(Role.PATH) if path.shape]
        guesses = {min(max(lags, default=0.1), 0.3), 0.02}
        for restart in self.restarts:
            if sum(term.drive is restart for term in self.fit.terms) < 2:
                starts = [FitTerm(Role.START, restart, LAG, shape=(math.log(lag),)) for lag in guesses]
                self._consider([*self.fit.terms, start] for start in starts)
        if self.drift not in self.fit.terms:
            replaceable = [index for index, term in enumerate(self.fit.terms) if term.role is Role.START]
            self._consider([*self._others(index), self.drift] for index in [None, *replaceable])

    @cached_property
    def _upsets(self) -> GridSearch:
        return GridSearch(self.samples, Role.UPSET, Drive.step(0.0))

    def _add_upset(self) -> None:
        if len(self.fit.having(Role.UPSET)) >= self.max_upsets or self.fit.leaves_only_noise:
            return
        upsets = self._upsets.peaks(self.fit.noise, self.fit.jacobian(), 3)
        if any(path.form.integrating for path in self.fit.having(Role.PATH)):
            upsets += [FitTerm(Role.UPSET, upset.drive, INTEGRATOR, upset.delay) for upset in upsets]
        self._consider([*self.fit.terms, upset] for upset in upsets)

    def _prune(self, paths: bool) -> None:
        """Drop the terms that no longer earn their place. The paths get one round in which to find theirs."""
        for drive, role in [(term.drive, term.role) for term in self.fit.terms]:
            if paths or role is not Role.PATH:
                same = [index for index, term in enumerate(self.fit.terms) if term.drive is drive]
                self._consider(self._others(index) for index in same)

    def _consider(self, alternatives: Iterable[Sequence[FitTerm]]) -> None:
        """Take the best of some alternatives, if it beats the present model."""
        trials = [self._trial(terms) for terms in alternatives]
        allowed = [trial for trial in trials if plausible(trial, self.scans)]
        allowed = [trial for trial in allowed if not (self.cautious and contorts(trial, self.fit))]
        if not self.confounding and (doubtful := [trial for trial in allowed if confounded(trial)]):
            self.met_confounding |= any(beats(trial, self.fit) for trial in doubtful)
            allowed = [trial for trial in allowed if trial not in doubtful]
        if not allowed:
            return
        best, *dearer = sorted(allowed, key=lambda trial: price(trial.terms))
        for trial in dearer:
            best = trial if beats(trial, best) else best
        if beats(best, self.fit):
            best = best.refined().reweighted()
            if not self._only_follows_wander(best):
                self._adopt(best)
        elif self.fit.noise.wander and price(best.terms) > price(self.fit.terms) and evidence(best, self.fit) > 2:
            # The wander may be the very thing that the richer model explains, so judge by what that one leaves.
            best = best.reweighted()
            if beats(best, Fit(self.samples, best.noise, self.fit.terms).refined(_TRIAL_ITERATIONS)):
                self._adopt(best)

    def _trial(self, terms: Sequence[FitTerm]) -> Fit:
        """Trials are kept, since a round repeats all those that were made after the last change."""
        key = self.fit.noise, tuple(terms)
        if key not in self._trials:
            self._trials[key] = Fit(self.samples, *key).refined(_TRIAL_ITERATIONS)
        return self._trials[key]

    def _only_follows_wander(self, fit: Fit) -> bool:
        """Without weights for it, a slow wander makes any slow term look significant."""
        extra = price(fit.terms) - price(self.fit.terms)
        if extra <= 0 or self.fit.noise.wander or fit.leaves_only_noise:
            return False
        noise = fit.likeliest_noise()
        rich, simple = (Fit(self.samples, noise, each.terms).refined(_TRIAL_ITERATIONS) for each in (fit, self.fit))
        return evidence(rich, simple) < extra

    def _adopt(self, fit: Fit) -> None:
        if contorts(fit, self.fit):
            self.contorted = True
            if self.cautious:
                return
        self.fit = fit


def _chains_to_try(path: FitTerm) -> list[Form]:
    """Two lags can only stand for more of them with the help of a dead time, or of an inverse response."""
    form = path.form
    if form.chain:
        return [
            replace(form, lags=form.lags - 1),
            replace(form, lags=form.lags + 1),
            Form(form.lags, lead=not form.lead),
        ]
    if form.lags < 2:
        return []
    # Four equal lags with the spread of two take 0.83 of such a lag from the dead time.
    second = abs(path.lags[1])
    order = 4 if path.delay > 0.83 * second else 3
    if form == LEAD:
        return [Form(order), Form(order, lead=True)]
    return [Form(order)] if path.delay > second / 10 else []


def _slow(path: FitTerm) -> bool:
    """Whether a path might integrate: its lag is long against the record, or against the input's stays."""
    return path.form.integrating or path.total_lag > min(0.1, path.drive.usual_hold)
