"""An experiment, with its result, its data and its report kept in a history."""

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from crossloop.errors import InputError
from crossloop.files import write_file
from crossloop.runtime.tunings.history import History
from crossloop.signal_path import LOOPS
from crossloop.sim.trace import Column, Trace
from crossloop.tuning.run import Run
from crossloop.tuning.runner import Findings, Runner

if TYPE_CHECKING:
    from crossloop.tuning.report import Plots


class ReportFile:
    """It is written for the proposal, and again after a trial. Its plots take seconds, and are drawn only once."""

    def __init__(self, findings: Findings, history: History) -> None:
        self.findings, self._history = findings, history

    def write(self) -> None:
        from crossloop.tuning.report import tuning_page

        result = self.findings.result
        write_file(self._history.path(result["id"], "report"), tuning_page(result, self.findings.found, self._plots))

    def add_verdict(self) -> None:
        """Should this fail, the report of the proposal stands."""
        with suppress(InputError):
            self.write()

    @cached_property
    def _plots(self) -> "Plots":
        return _draw(self.findings)


def run_and_keep(runner: Runner, history: History, simulated: bool) -> ReportFile:
    """Others see the result only when it is complete."""
    with history.entry() as number:
        blank = runner.blank(number)
        if simulated:
            blank["simulated"] = True
        findings = runner.run(blank, begun=lambda: history.save(blank, unfinished=True))
        history.save(findings.result, unfinished=True)
        report = ReportFile(findings, history)
        try:
            write_file(history.path(number, "data"), _csv(findings.run))
            report.write()
        except InputError as error:
            findings.result["warnings"].append(str(error))
        findings.result = history.save(findings.result)
    return report


def _csv(run: Run) -> str:
    """From the moment of holding, so that `crossloop identify` can read it as a test."""
    rows = np.c_[run.rows[:, : 2 + 2 * run.size], run.working_set_points()]
    rows = rows[rows[:, 0] >= run.held_from] if run.now > run.held_from else rows
    set_points = [pv._replace(name=LOOPS / pv.loop / "working_sp") for pv in run.group.pvs]
    signals = [*run.group.pvs, *run.group.mvs, *(set_points if run.excited and not run.restless else [])]
    values = {signal.name: column for signal, column in zip(signals, rows[:, 2:].T, strict=False)}
    return Trace(rows[:, 0].round(6), values, {}, {signal.name: Column(signal.unit) for signal in signals}).to_csv()


def _draw(findings: Findings) -> "Plots":
    from crossloop.tuning.report import Curves, draw_plots

    run, proposal = findings.run, findings.proposal
    signals = {
        one.name: column for one, column in zip((*run.group.pvs, *run.group.mvs), run.rows[:, 2:].T, strict=False)
    }
    middles, limits = [*run.centres, *run.rests], [*run.bands, *run.group.amplitudes]
    bounds = {
        name: (middle - limit, middle + limit) for name, middle, limit in zip(signals, middles, limits, strict=True)
    }
    moved = zip(run.group.pvs, run.working_set_points().T, strict=False)
    set_points = {pv.name: column for pv, column in moved} if run.excited else {}
    recording = Curves(run.rows[:, 0], signals, bounds if run.held else {}, run.held_from, set_points)
    cases = {"old": proposal.old, "new": proposal.new} if proposal else {}
    return draw_plots(recording, findings.found, {key: one for key, one in cases.items() if one and one.stable})
