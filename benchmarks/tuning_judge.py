"""How a tuning does on the true plant of a case. An error is that of the true pv, as a share of its set-point step."""

from typing import NamedTuple

import numpy as np

from crossloop.config.loader import load_project
from crossloop.sim.simulation import Simulation


class Figures(NamedTuple):
    iae: float
    """Summed over the loops."""
    cycle: float
    """The largest swing in the last quarter of the window after any change."""


def figures(case, file, seed):
    """Every set point is stepped and stepped back, and then every load comes and goes."""
    simulation = started(case, file, seed)
    simulation.run(case.window / 2)
    steps = {f"loops.{loop}.sp": simulation.get(f"loops.{loop}.sp") + step for loop, step in case.steps.items()}
    for path, value in (steps | case.loads).items():
        there_and_back(simulation, {path: value}, case.window)
    simulation.run(case.window)
    error, size = errors(case, simulation, case.steps), round(case.window / simulation.interval)
    ends = range(size + size // 2, error.shape[1], size)
    cycle = max(np.ptp(error[:, end - size // 4 : end - 2], axis=1).max() for end in ends)
    return Figures(float(np.abs(error).sum() * simulation.interval), float(cycle))


def error_with_manual(case, file, seed, manual):
    """With one loop in manual, the largest error that the others are left with, long after a step and the step back."""
    simulation, others = started(case, file, seed), [loop for loop in case.steps if loop != manual]
    simulation.run(case.window / 10)
    simulation.set({f"loops.{manual}.mode": "manual"})
    steps = {f"loops.{loop}.sp": simulation.get(f"loops.{loop}.sp") + case.steps[loop] for loop in others}
    there_and_back(simulation, steps, case.window)
    simulation.run(case.window)
    return float(np.abs(errors(case, simulation, others)[:, -round(case.window / simulation.interval) :]).max())


def started(case, file, seed):
    simulation = Simulation(load_project(file), seed)
    pvs = [true_pv(case, simulation, loop) for loop in case.steps]
    simulation.record(*pvs, *(f"loops.{loop}.sp" for loop in case.steps))
    simulation.set({f"loops.{loop}.mode": "auto" for loop in case.steps})
    return simulation


def there_and_back(simulation, values, window):
    for each in (values, {path: simulation.get(path) for path in values}):
        simulation.set(each)
        simulation.run(window)


def true_pv(case, simulation, loop):
    """A plant with a sensor of its own has a second output, which has not been through it."""
    pv = case.project["loops"][loop]["pv"]
    return f"plant.true_{pv}" if f"true_{pv}" in simulation.rig.plant.signals.outputs else f"plant.{pv}"


def errors(case, simulation, loops):
    trace, pvs = simulation.trace, {loop: true_pv(case, simulation, loop) for loop in loops}
    return np.array([(trace[f"loops.{loop}.sp"] - trace[pv]) / abs(case.steps[loop]) for loop, pv in pvs.items()])
