"""The figures of every loop over a sliding window, which is kept as sums over sixty slices of time."""

import math
from typing import NamedTuple

import numpy as np

from crossloop.blocks.core.declaration import Array
from crossloop.config.station import Health
from crossloop.runtime.program.program import Program
from crossloop.station.feed import Batch
from crossloop.station.health.interaction import DecouplerHealth, Interaction
from crossloop.station.health.oscillation import Oscillations
from crossloop.station.health.signals import LoopScans, LoopSignals

_SLICES = 60
_SUMS = ("observed", "controlling", "limited", "error", "squared error", "travel")
_REST_SCANS = 20
"""How many scans an error is remembered for, as the background of a set-point move."""


class LoopHealth(NamedTuple):
    """A figure is NaN where there is nothing to take it from."""

    observed: float
    """The seconds that the figures cover."""
    in_auto: float = math.nan
    at_limit: float = math.nan
    """Shares of that time."""
    mean_error: float = math.nan
    """The mean of |sp − pv| while in auto."""
    rms_error: float = math.nan
    travel: float = math.nan
    """The sum of the mv's moves, per hour."""
    oscillating: bool = False
    oscillation_period: float = math.nan
    oscillation_amplitude: float = math.nan


class HealthMonitor:
    _last: LoopScans | None
    _members: dict[str, list[int]]
    _recent_errors: Array

    def __init__(self, program: Program, settings: Health) -> None:
        self._settings = settings
        self._columns: dict[str, int] = {}
        self._sums = np.zeros((_SLICES, len(_SUMS), 0))
        self._slice, self._time_in_slice = 0, 0.0
        self._interactions: dict[str, Interaction] = {}
        self._signals = LoopSignals(program)
        self._adopt(program)

    def loop(self, name: str) -> LoopHealth:
        if (column := self._columns.get(name)) is None:  # A reload has added it since the last scan that was seen.
            return LoopHealth(0.0)
        observed, controlling, limited, error, squared, travel = self._sums[:, :, column].sum(axis=0).tolist()
        whole, in_auto = observed or math.nan, controlling or math.nan
        oscillation = self._oscillations.of(column)
        return LoopHealth(
            observed,
            controlling / whole,
            limited / whole,
            error / in_auto,
            math.sqrt(squared / in_auto),
            3600 * travel / whole,
            oscillation is not None,
            *(oscillation or (math.nan, math.nan)),
        )

    def decoupler(self, name: str) -> DecouplerHealth:
        return self._interactions[name].health() if name in self._interactions else DecouplerHealth(0)

    def observe(self, batch: Batch) -> None:
        if batch.program is not self._signals.program:
            self._adopt(batch.program)
        scans = self._signals.pick(batch)
        before = scans if self._last is None or batch.after_loss else self._last
        position = 0 if before is scans else -1
        # The wall clock may step, either way.
        steps = np.diff(scans.times, prepend=before.times[position]).clip(0, 10 * batch.program.project.period + 1)
        self._add(scans, steps, before.mv[position])
        self._oscillations.observe(scans, float(np.median(steps)))
        self._watch_moves(scans, before.sp[position])
        self._last = scans

    def _add(self, scans: LoopScans, steps: Array, mv_before: Array) -> None:
        lasting = (np.ones_like(scans.error), scans.controlling, scans.limited, abs(scans.error), scans.error**2)
        travel = np.nansum(abs(np.diff(scans.mv, axis=0, prepend=[mv_before])), axis=0)
        self._sums[self._slice] += np.array([*(steps @ one for one in lasting), travel])
        self._time_in_slice += steps.sum()
        while self._time_in_slice >= self._settings.window / _SLICES:
            self._time_in_slice -= self._settings.window / _SLICES
            self._slice = (self._slice + 1) % _SLICES
            self._sums[self._slice] = 0

    def _watch_moves(self, scans: LoopScans, sp_before: Array) -> None:
        moved = set(np.flatnonzero((scans.sp != sp_before).any(axis=0)).tolist())
        for name, interaction in self._interactions.items():
            columns = self._members[name]
            if interaction.watching or not moved.isdisjoint(columns):
                own = LoopScans._make([scans.times, *(signal[:, columns] for signal in scans[1:])])
                interaction.observe(own, sp_before[columns], abs(self._recent_errors[:, columns]).max(axis=0))
        self._recent_errors = np.concatenate([self._recent_errors, scans.error])[-_REST_SCANS:]

    def _adopt(self, program: Program) -> None:
        """Loops keep their sums through a change of the program. A decoupler that has changed is judged anew."""
        old_project, signals = self._signals.program.project, LoopSignals(program)
        sums = np.zeros((_SLICES, len(_SUMS), len(signals.names)))
        for column, name in enumerate(signals.names):
            if name in self._columns:
                sums[:, :, column] = self._sums[:, :, self._columns[name]]
        self._signals, self._sums, self._oscillations = signals, sums, Oscillations(signals.spans)
        self._columns = {name: column for column, name in enumerate(signals.names)}
        self._last = None
        self._recent_errors = np.zeros((1, len(signals.names)))
        decouplers = program.project.decouplers
        self._members = {name: [self._columns[loop] for loop in one.loops] for name, one in decouplers.items()}
        tables = [project.data.get("decouplers", {}) for project in (old_project, program.project)]
        kept = {name: one for name, one in self._interactions.items() if tables[0].get(name) == tables[1].get(name)}
        self._interactions = {
            name: kept.get(name)
            or Interaction(name, one.loops, signals.spans[self._members[name]], self._settings.interaction)
            for name, one in decouplers.items()
        }
