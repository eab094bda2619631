"""An FB41 in awlsim is tuned in place over S7 and rolled back, and the controller is killed in tests and in trials.

The plant is that of the fb41 example, in real time. Every figure is read from the PLC's own cycles. It takes about
twelve minutes. Run it from the root of the checkout:

    python -m benchmarks.in_place [KILLS]
"""

import json
import random
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

from benchmarks.figures import publish, table
from crossloop.config.examples import find_example
from crossloop.config.loader import load_project
from tests.peers.awlsim import awlsim
from tests.plc.fb41_rig import fb41_rig
from tests.support import wait_until

STEP, STEP_TIME = 5.0, 120.0
MOVED = "sp", "pv", "output"


def is_own(cycle, own):
    return abs(cycle.sp - own.sp) < 1e-4 and cycle.parameters == own.parameters


def step_iae(plc):
    """Of a step of the set point that is made at the PLC, over the step's size."""
    first, sp = len(plc.cycles), plc.cycles[-1].sp
    plc.sim.call(plc.rig.write, "oven.SP_INT", sp + STEP)
    wait_until(lambda: (len(plc.cycles) - first) * plc.rig.dt >= STEP_TIME, timeout=10 * STEP_TIME)
    iae = sum(abs(cycle.sp - cycle.pv) for cycle in plc.cycles[first:]) * plc.rig.dt / STEP
    plc.sim.call(plc.rig.write, "oven.SP_INT", sp)
    time.sleep(STEP_TIME / 4)
    return iae


def largest_bump(cycles):
    """Of the output, in the cycles in which a parameter changes."""
    return max(abs(now.output - last.output) for last, now in pairwise(cycles) if now.parameters != last.parameters)


def tune_and_roll_back(plc, own):
    """The result's number, and the rows of the table."""
    with plc.controller():
        first = len(plc.cycles)
        with plc.command("tune", "auto", "oven", "--amplitude", "5", "--band", "20", "--apply", "--json") as command:
            text = command.stdout.read()
        result, _ = json.JSONDecoder().raw_decode(text, text.index("\n{") + 1)
        assert result["outcome"] == "applied", result["reason"]
        cycles, new_iae = plc.cycles[first:], step_iae(plc)
        plc.tuner.rollback()
        assert is_own(plc.cycles[-1], own), "the PLC does not have its own values after the rollback"
        bump, old_iae = largest_bump(plc.cycles[first:]), step_iae(plc)
    path = result["model"]["oven.PV"]["loops.oven.mv"]
    lags = " and ".join(f"{lag:.2f} s" for lag in path["lags"])
    sp, pv, output = (max(abs(getattr(one, key) - getattr(own, key)) for one in cycles) for key in MOVED)
    old, new = (f"{one.parameters[0]:.2f} and {one.parameters[1] / 1000:.1f} s" for one in (own, cycles[-1]))
    return result["id"], {
        "Length of the test": f"{result['duration']:.0f} s",
        "The model's gain, time constants and dead time": f"{path['gain']:.2f}; {lags}; {path['delay']:.2f} s",
        "Largest move of the set point, with the trial": f"{sp:.1f} °C",
        "The same of the process variable, and of the output": f"{pv:.1f} °C and {output:.1f}%",
        "GAIN and TI": f"from {old} to {new}",
        "IAE over 120 s after a set-point step, per unit of the step": f"from {old_iae:.1f} s to {new_iae:.1f} s",
        "Largest move of the output in a cycle in which a parameter changed": f"{bump:.1f}%",
    }


def time_to_restore(plc, own, *words):
    with plc.controller() as controller, plc.command("tune", *words):
        wait_until(lambda: abs(plc.cycles[-1].sp - own.sp) > 0.1, timeout=120)
        time.sleep(random.uniform(0, 2))
        wait_until(lambda: not is_own(plc.cycles[-1], own))  # The two test signals may cancel for a moment.
        controller.kill()
        killed = len(plc.cycles)
        wait_until(lambda: is_own(plc.cycles[-1], own))
    return plc.rig.dt * next(count for count, cycle in enumerate(plc.cycles[killed:], start=1) if is_own(cycle, own))


def main(kills):
    project = load_project(find_example("fb41").project)
    with tempfile.TemporaryDirectory() as folder, awlsim() as cpu, fb41_rig(project, cpu, Path(folder)) as plc:
        own = plc.cycles[-1]
        number, rows = tune_and_roll_back(plc, own)
        for name, words in {"test": ("auto", "oven"), "trial": ("apply", str(number))}.items():
            longest = max(time_to_restore(plc, own, *words) for _ in range(kills))
            rows[f"From a kill of `crossloop run` in a {name} until the PLC has its own values"] = f"{longest:.1f} s"
    publish("in_place", table(["Figure", "Measured"], rows.items()), write=not sys.argv[1:])


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)
