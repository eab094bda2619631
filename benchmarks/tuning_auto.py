"""Tune the cases of benchmarks/plants in virtual time, and judge each result on the true plant.

    python -m benchmarks.tuning_auto [CASE ...] [--seeds 3] [--procedure auto]

good      applied, with less IAE and no new cycle; or nothing was applied, and either the true cause is named or the
          reference has at most 10% less IAE than the present tuning. On a clean case the relay test is a reference too.
harmful   applied, and it cycles, has 10% more IAE, or runs away with a loop in manual
useless   anything else, such as a sound tuning that was reverted

All cases take about half an hour.
"""

import argparse
import io
import re
import sys
import tempfile
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from benchmarks.figures import publish
from benchmarks.plants import load_case, names
from benchmarks.tuning_judge import error_with_manual, figures
from benchmarks.tuning_report import report
from crossloop.cli.commands._tune_job import write_into
from crossloop.config.loader import load_project
from crossloop.errors import InputError, Refused
from crossloop.sim.simulation import Simulation
from crossloop.sim.virtual_controller import VirtualController
from crossloop.tuning import Request, Tuner
from crossloop.tuning.request import PROCEDURES
from crossloop.tuning.runner import Runner

MUCH_MORE_IAE, LITTLE_TO_GAIN = 1.1, 0.9
CYCLE, RUNAWAY, CLEARLY_MORE = 0.2, 1.0, 1.5
"""The first two are shares of a set-point step. They count when they are also clearly more than before."""


@dataclass
class Run:
    case: str
    seed: int
    outcome: str = "refused"
    reason: str = ""
    warnings: tuple = ()
    lags: float | None = None
    band: float | None = None
    """The largest share of its band that a pv used."""
    iae: float | None = None
    """Over that of the initial tuning."""
    against_relay: float | None = None
    against_published: float | None = None
    harm: str = ""
    verdict: str = "useless"

    @property
    def iae_in_service(self):
        """Of the tuning that the run leaves in the controller."""
        return self.iae if self.outcome == "applied" else 1.0

    def __str__(self):
        numbers = {"lags": self.lags, "band": self.band, "IAE": self.iae, "against relay": self.against_relay}
        shown = "".join(f", {label} {value:.3g}" for label, value in numbers.items() if value is not None)
        why = [self.harm] if self.outcome == "applied" else [self.harm, self.reason, *self.warnings]
        return "; ".join(filter(None, [f"{self.case} {self.seed}: {self.verdict}, {self.outcome}{shown}", *why]))


class Trial:
    """One case with one seed."""

    def __init__(self, case, seed, folder):
        self.case, self.seed, self.folder = case, seed, folder
        self.file = case.write(folder / "project.toml", seed)

    @cached_property
    def before(self):
        return figures(self.case, self.file, self.seed)

    @cached_property
    def reference_iae(self):
        """Over that of the initial tuning."""
        file = self.case.write(self.folder / "reference.toml", self.seed, self.case.reference)
        return figures(self.case, file, self.seed).iae / self.before.iae

    def judged(self, procedure):
        run = self.tuned(procedure)
        if published := self.case.published_tuning:
            run.against_published = run.iae_in_service / (self.reference_iae if published == "reference" else 1)
        to_gain = []
        if self.case.clean and procedure == "auto" and (relay := self.tuned("relay")).outcome == "applied":
            run.against_relay = run.iae_in_service / relay.iae
            to_gain.append(relay.iae)
        sound = run.iae is not None and run.iae < 1 and not run.harm
        if run.outcome == "applied":
            run.verdict = "harmful" if run.harm else "good" if sound else "useless"
        elif not (run.outcome == "reverted" and sound):
            if self.case.reference:
                to_gain.append(self.reference_iae)
            if self.names_the_cause(run) or min(to_gain, default=0) >= LITTLE_TO_GAIN:
                run.verdict = "good"
        return run

    def names_the_cause(self, run):
        """Advice that merely lists what might be wrong names nothing."""
        said = [re.sub(r"which [^;]* may [^;]*", "", one) for one in (run.reason, *run.warnings)]
        return bool(self.case.cause) and any(re.search(self.case.cause, one) for one in said)

    def tuned(self, procedure):
        run = Run(self.case.name, self.seed)
        (state := self.folder / procedure).mkdir()
        backend = VirtualController(Simulation(load_project(self.file), self.seed), state)
        try:
            result = self.experiment(backend, procedure, run)
            if result["outcome"] == "proposed" and "caution" not in result:
                with backend.history.entry() as number:
                    backend.history.save(result | {"id": number})
                result = Tuner(backend, "benchmark", "simulation").apply(number)
        except (InputError, Refused) as refusal:
            run.reason = str(refusal)
            return run
        run.outcome = "cautioned" if "caution" in result else result["outcome"]
        run.reason, run.warnings = result.get("caution", result["reason"]), result["warnings"]
        if run.outcome in ("applied", "reverted"):
            file = self.case.write(self.folder / f"{procedure}.toml", self.seed)
            with redirect_stderr(io.StringIO()):
                write_into(file, result)
            after = figures(self.case, file, self.seed)
            run.iae, run.harm = after.iae / self.before.iae, self.harm(file, after)
        return run

    def experiment(self, backend, procedure, run):
        _, name, _, amplitude, _, band = self.case.tune
        with backend.connect() as client:
            runner = Runner(backend, client, Request(procedure, name, amplitude, band), "benchmark", "simulation")
            findings = runner.run(runner.blank(1))
        run.lags = findings.result["duration"] / self.case.slowest_lag
        if len(pvs := findings.run.since(findings.run.held_from)[2]):
            run.band = float((np.abs(pvs - pvs[0]) / findings.run.bands).max())
        return findings.result

    def harm(self, file, after):
        if after.iae > MUCH_MORE_IAE * self.before.iae:
            return "it has more IAE"
        if after.cycle > max(CYCLE, CLEARLY_MORE * self.before.cycle):
            return f"it cycles by {after.cycle:.2f} of a step, against {self.before.cycle:.2f}"
        for loop in self.case.steps if len(self.case.steps) > 1 else ():
            error = error_with_manual(self.case, file, self.seed, loop)
            if error > RUNAWAY and error > CLEARLY_MORE * error_with_manual(self.case, self.file, self.seed, loop):
                return f"it runs away with {loop} in manual"
        return ""


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--procedure", default="auto", choices=list(PROCEDURES))
    options = parser.parse_args()
    if unknown := set(options.cases) - set(names()):
        parser.error(f"there is no case {min(unknown)}; choose from {', '.join(names())}")
    cases, runs = [load_case(name) for name in options.cases or names()], []
    for seed in range(1, options.seeds + 1):
        for case in cases:
            with tempfile.TemporaryDirectory() as folder:
                runs.append(Trial(case, seed, Path(folder)).judged(options.procedure))
            print(runs[-1], flush=True)
    publish("tuning_auto", *report(cases, runs), write=not sys.argv[1:])


if __name__ == "__main__":
    main()
