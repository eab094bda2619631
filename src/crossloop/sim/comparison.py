"""One scenario, played in virtual time on one project or on several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from crossloop.config.project import Project
from crossloop.config.scenario import Scenario
from crossloop.errors import InputError, Refused
from crossloop.sim.expectations import pv_spans
from crossloop.sim.metrics import LoopMetrics, loop_metrics
from crossloop.sim.misleading import warnings_at_end
from crossloop.sim.scenarios import prepare
from crossloop.sim.simulation import Simulation
from crossloop.sim.trace import SAME_TIME, Array, Column, Trace


@dataclass(frozen=True)
class SimulatedRun:
    trace: Trace
    metrics: Mapping[str, LoopMetrics]
    """By loop."""
    warnings: Sequence[str]


def compare(
    projects: Sequence[Project], scenario: Scenario, seed: int | None = None, record: Sequence[str] = ()
) -> dict[str, SimulatedRun]:
    """A run for each project, under its name; or under its file's, where names are alike."""
    labelings = (
        [project.name for project in projects],
        [project.path.stem for project in projects],
        [str(project.path) for project in projects],
    )
    labels = next((labels for labels in labelings if len(set(labels)) == len(projects)), None)
    if labels is None:
        raise InputError("a project is named twice")
    runs = {}
    for label, project in zip(labels, projects, strict=True):
        try:
            runs[label] = _run(project, scenario, scenario.table.seed if seed is None else seed, record)
        except (InputError, Refused) as error:
            raise type(error)(f"with {project.path}:\n{error}" if len(projects) > 1 else str(error)) from None
    return runs


def _run(project: Project, scenario: Scenario, seed: int | None, record: Sequence[str]) -> SimulatedRun:
    simulation = Simulation(project, seed)
    prepare(scenario, simulation.paths, simulation.interval, expectations=False)
    with np.errstate(all="ignore"):  # An unstable plant may overflow.
        trace = simulation.play(scenario, record)
        metrics = loop_metrics(trace, list(project.loops), pv_spans(project), scenario.table.upsets())
    return SimulatedRun(trace, metrics, list(warnings_at_end(simulation)))


def comparison_csv(runs: Mapping[str, SimulatedRun]) -> str:
    """Of several runs, the columns are `PROJECT:PATH` at the samples of the fastest, and the others are held."""
    traces = {name: run.trace for name, run in runs.items()}
    if len(traces) == 1:
        return next(iter(traces.values())).to_csv()
    times = max((trace.times for trace in traces.values()), key=len)
    values: dict[str, Array] = {}
    columns: dict[str, Column] = {}
    for name, trace in traces.items():
        latest = np.searchsorted(trace.times, times + SAME_TIME) - 1
        values |= {f"{name}:{path}": column[latest] for path, column in trace.values.items()}
        columns |= {f"{name}:{path}": column for path, column in trace.columns.items()}
    return Trace(times, values, {}, columns).to_csv()
