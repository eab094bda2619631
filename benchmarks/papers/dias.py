"""Dias, Queiroz and Araújo: TVS-MRAC behind a left inverse, on the quadruple tank, through the simulator.

With the paper's bounds alone the tanks drain, since the bounds are far below the nominal gain. So the law switches
around the nominal law. The paper does not give am and km, and the example takes 0.1/s for both.
"""

import copy

import numpy as np

from benchmarks.figures import table
from benchmarks.papers.page import numbers, plot
from crossloop.config.loader import from_data, load_project
from crossloop.config.scenario import load_scenario
from crossloop.reports.figures import COLOURS, GREY, legend, panels
from crossloop.sim.scenarios import find_project, scenario_beside
from crossloop.sim.simulation import Simulation

LOOPS = ("level1", "level2")
PRINTED_BOUNDS = (4e-4, 3e-4)


def with_printed_law(project):
    data = copy.deepcopy(dict(project.data))
    for loop, bound in zip(LOOPS, PRINTED_BOUNDS, strict=True):
        data["loops"][loop]["mrac"] |= {
            "law": "switching",
            **dict.fromkeys(("bound_sp", "bound_outflow", "bound_load"), bound),
        }
    return from_data(data, project.path, "the printed law")


def blocks():
    smoothed, pi = (load_project(find_project(name)) for name in ("quadtank-mrac", "quadtank-pi"))
    scenario = load_scenario(scenario_beside(smoothed.path))
    projects = {
        "switching law, the paper's bounds": with_printed_law(smoothed),
        "Johansson's PI": pi,
        "smoothed law": smoothed,
    }
    figure, axes = panels(2, 2, height=1.8)
    rows = []
    for (label, project), colour in zip(projects.items(), ("#b9c2c9", COLOURS[1], COLOURS[0]), strict=True):
        references = [f"loops.{loop}.reference" for loop in LOOPS if project is not pi]
        trace = Simulation(project, 0).play(scenario, references)
        pv, sp, mv = (
            np.array([trace.values[f"loops.{loop}.{field}"] for loop in LOOPS]) for field in ("pv", "sp", "mv")
        )
        model = np.array([trace.values[path] for path in references])
        to_model = numbers(*np.trapezoid(abs(pv - model), trace.times)) if references else "-"
        rows.append(
            [label, to_model, numbers(*np.trapezoid(abs(pv - sp), trace.times)), numbers(*abs(np.diff(mv)).sum(axis=1))]
        )
        for tank in (0, 1):
            axes[0][tank].plot(trace.times, pv[tank], color=colour, label=label)
            axes[1][tank].plot(trace.times, mv[tank], color=colour, linewidth=1)
    for tank in (0, 1):
        axes[0][tank].plot(trace.times, sp[tank], color=GREY, linestyle="--", linewidth=0.8)
        axes[0][tank].set_ylabel(f"h{tank + 1} (cm)")
        axes[1][tank].set(ylabel=f"v{tank + 1} (V)", xlabel="time (s)")
    legend(axes[0][0], loc="lower left")

    yield table(["Controller", ">IAE to the reference model", ">IAE to the set point", ">Pump travel (V)"], rows)
    yield plot("dias", "Levels and pump voltages under three controllers", figure)
