"""One hour of the quadruple tank under two PI loops at 0.1 s: crossloop beside python-control.

Ours is the whole product: tag types, qualities, modes, limits, and a record of every usual signal. python-control gets
the same discrete loop twice: as a plant and two controllers joined by `interconnect`, which is how it builds a loop,
and fused by hand into one update function, which is the fastest that it can be driven. The runs alternate, and their
levels must agree. Times are CPU times, without imports and set-up.

    python -m benchmarks.simulation
"""

import time
from math import sqrt
from pathlib import Path
from statistics import median

import control
import numpy as np

from benchmarks.figures import publish, table
from crossloop.config.loader import parse_project
from crossloop.sim.simulation import Simulation

PERIOD, SCANS, ROUNDS = 0.1, 36_000, 5
START, SET_POINTS = [12.4, 12.7, 1.8, 1.4], [13.4, 12.2]
GAINS, RESET_TIMES = [1.5, 1.35], [30.0, 40.0]
TIMES = PERIOD * np.arange(SCANS)

PROJECT = """
name = "tank"
period = 0.1
devices.rig = { protocol = "modbus", host = "127.0.0.1" }

[tags]
h1 = { device = "rig", address = "ir:0", type = "float32", range = [0, 20] }
h2 = { device = "rig", address = "ir:2", type = "float32", range = [0, 20] }
v1 = { device = "rig", address = "hr:0", type = "float32", range = [0, 10] }
v2 = { device = "rig", address = "hr:2", type = "float32", range = [0, 10] }

[loops]
level1 = { pv = "h1", mv = "v1", mode = "auto", pid = { gain = 1.5, ti = 30 } }
level2 = { pv = "h2", mv = "v2", mode = "auto", pid = { gain = 1.35, ti = 40 } }

[plant]
kind = "quadruple-tank"
initial = { h1 = 12.4, h2 = 12.7, h3 = 1.8, h4 = 1.4 }
"""


def crossloop():
    simulation = Simulation(parse_project(PROJECT, Path("tank.toml")))

    def run():
        simulation.record()
        simulation.set({"loops.level1.sp": SET_POINTS[0], "loops.level2.sp": SET_POINTS[1]})
        simulation.run(SCANS * PERIOD)
        trace = simulation.trace
        return np.array([trace["h1"], trace["h2"]])

    return run


def tank(levels, v1, v2):
    """One step by the midpoint rule, as ours takes."""

    def rates(h):
        q1, q2, q3, q4 = (a * sqrt(2 * 981 * max(x, 0)) for a, x in zip((0.071, 0.057, 0.071, 0.057), h, strict=True))
        return (
            (0.7 * 3.33 * v1 + q3 - q1) / 28,
            (0.6 * 3.35 * v2 + q4 - q2) / 32,
            (0.4 * 3.35 * v2 - q3) / 28,
            (0.3 * 3.33 * v1 - q4) / 32,
        )

    middle = [h + PERIOD / 2 * rate for h, rate in zip(levels, rates(levels), strict=True)]
    return [h + PERIOD * rate for h, rate in zip(levels, rates(middle), strict=True)]


def pi(loop, integral, error):
    """The next integral, and the voltage."""
    voltage = min(max(integral + GAINS[loop] * error, 0), 10)
    return integral + GAINS[loop] * PERIOD / RESET_TIMES[loop] * error, voltage


def respond(system):
    references = np.outer(SET_POINTS, np.ones(SCANS))
    return lambda: control.input_output_response(system, TIMES, references, [*START, 3, 3]).outputs


def interconnected():
    def controller(loop):
        return control.nlsys(
            lambda t, x, u, _: [pi(loop, x[0], u[0] - u[1])[0]],
            lambda t, x, u, _: [pi(loop, x[0], u[0] - u[1])[1]],
            inputs=[f"r{loop}", f"h{loop}"],
            outputs=[f"v{loop}"],
            states=1,
            dt=PERIOD,
        )

    plant = control.nlsys(
        lambda t, x, u, _: tank(x.tolist(), *u.tolist()),
        lambda t, x, u, _: x[:2],
        inputs=["v0", "v1"],
        outputs=["h0", "h1"],
        states=4,
        dt=PERIOD,
    )
    return respond(
        control.interconnect([plant, controller(0), controller(1)], inputs=["r0", "r1"], outputs=["h0", "h1"])
    )


def fused():
    def update(t, x, u, _):
        x, u = x.tolist(), u.tolist()
        (first, v1), (second, v2) = pi(0, x[4], u[0] - x[0]), pi(1, x[5], u[1] - x[1])
        return [*tank(x[:4], v1, v2), first, second]

    return respond(control.nlsys(update, lambda t, x, u, _: x[:2], inputs=2, outputs=2, states=6, dt=PERIOD))


def main():
    contestants = {
        "crossloop, with tag types, qualities and the full record": crossloop,
        "python-control, with the plant and the controllers joined by `interconnect`": interconnected,
        "python-control, with the whole loop written by hand as one function": fused,
    }
    times = {name: [] for name in contestants}
    for _ in range(ROUNDS):
        levels = []
        for name, prepare in contestants.items():
            run = prepare()
            start = time.process_time()
            levels.append(run())
            times[name].append(time.process_time() - start)
        difference = max(abs(other - levels[0]).max() for other in levels[1:])
        assert difference < 0.005, f"the loops are not the same: their levels differ by {difference:.3g} cm"
    medians = [median(taken) for taken in times.values()]
    rows = [[name, f"{one:.2f} s", f"{one / medians[0]:.1f}"] for name, one in zip(times, medians, strict=True)]
    publish("simulation", table(["Program", ">Time", ">Ratio"], rows))


if __name__ == "__main__":
    main()
