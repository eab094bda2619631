"""A scenario as a test: checked before anything starts, played on a bench, and judged."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crossloop.config.examples import examples
from crossloop.config.project import Project
from crossloop.config.scenario import Scenario, load_scenario
from crossloop.errors import Refused
from crossloop.sim.bench import Bench
from crossloop.sim.expectations import Check
from crossloop.sim.live.bench import LiveBench, Setup, live_bench
from crossloop.sim.misleading import warnings_at_end
from crossloop.sim.results import Result
from crossloop.sim.scenarios import prepare, project_of
from crossloop.sim.simulation import Simulation


@dataclass(frozen=True)
class ScenarioTest:
    """A scenario that is fit to be played."""

    scenario: Scenario
    project: Project
    setup: Setup | None
    """None for virtual time."""
    checks: Sequence[Check]

    @classmethod
    def load(cls, name: Path | str, setup: Setup | None, project: Project | None = None) -> "ScenarioTest":
        """From a scenario file or the name of an example. Starts nothing, and raises InputError."""
        example = None if Path(name).is_file() else examples().get(str(name).lower())
        scenario = load_scenario(example.scenario if example else name)
        if not scenario.table.expect:
            document = scenario.document()
            document.complain((), "has no [[expect]] entry, so it could not fail; `crossloop simulate` can play it")
            document.finish()
        project = project or project_of(scenario)
        interval = project.period if setup is None else LiveBench.interval_for(project)
        return cls(scenario, project, setup, prepare(scenario, (setup or Setup()).paths(project), interval))

    def run(self, seed: int | None = None, tell: Callable[[str], None] = lambda _: None) -> Result:
        """`tell` is given what a person who waits should know."""
        table, started = self.scenario.table, time.monotonic()
        about = self.scenario.name, str(self.scenario.path), "virtual time" if self.setup is None else str(self.setup)
        try:
            with self._bench(table.seed if seed is None else seed, tell) as bench, np.errstate(all="ignore"):
                trace = bench.play(self.scenario, [path for check in self.checks for path in check.paths])
                verdicts = [verdict for check in self.checks for verdict in check.judge(trace, table)]
                notes = bench.notes() if isinstance(bench, LiveBench) else []
                if not all(verdict.passed for verdict in verdicts):
                    notes += warnings_at_end(bench)
        except Refused as error:
            return Result(*about, time.monotonic() - started, error=str(error))
        loops = list(self.project.loops) if bench.paths.program else []
        return Result(*about, time.monotonic() - started, verdicts, trace, loops, notes=notes)

    def _bench(self, seed: int | None, tell: Callable[[str], None]) -> AbstractContextManager[Bench]:
        if self.setup is None:
            return nullcontext(Simulation(self.project, seed))
        return live_bench(self.project, self.setup, seed, tell)
