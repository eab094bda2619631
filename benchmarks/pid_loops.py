"""The cost of computing many full PID loops, beside simple-pid.

    python -m benchmarks.pid_loops

Ours is the compiled program of a real project: modes, quality, filtered derivative, anti-windup, limits and the
actuator's stage, on measurements that are new in every scan. It is shown without and with the snapshot, which the scan
takes after the outputs have left. A loop with a steady set point takes a short path, so the set points also move in
every scan of one run. simple-pid runs P, I and D with output limits.
"""

import time
from functools import partial
from pathlib import Path

import numpy as np
from simple_pid import PID

from benchmarks.common import project_text, spread
from benchmarks.figures import paragraph, publish, table
from crossloop.blocks.core.quality import GOOD
from crossloop.blocks.io import output_state
from crossloop.config.loader import parse_project
from crossloop.runtime.program.compile import compile_project
from crossloop.runtime.scan.snapshots import Snapshots
from crossloop.signal_path import LOOPS

PERIOD, ROUNDS, SCANS = 0.01, 30, 75


def timed(action, inputs):
    """Mean seconds a scan. Putting the inputs in place is the driver's work, and is not counted."""
    total = 0.0
    for take_in in inputs:
        given = take_in()
        started = time.perf_counter()
        action(given)
        total += time.perf_counter() - started
    return total / len(inputs)


def compare(loops, moving=False):
    """Nanoseconds per loop in each round: without snapshots, with them, and of simple-pid."""
    text = project_text("opcua", 4840, loops, PERIOD, "gain = 1, ti = 10, td = 1")
    program = compile_project(parse_project(text, Path("loops.toml")))
    image, slots, snapshots = program.image, program.devices["plc"], Snapshots(program, 0)
    image[slots.qualities], image[slots.output_states], image[slots.read_backs] = GOOD, output_state.FRESH, 40
    noise = 1 + np.random.default_rng(1).normal(0, 0.01, (SCANS, loops))
    set_points, retuned = (
        np.array([program.slot(LOOPS / f"loop{n}", key) for n in range(loops)]) for key in ("sp", "retuned")
    )
    peers = [PID(1, 0.1, 1, 1, sample_time=None, output_limits=(0, 100), starting_output=40) for _ in range(loops)]

    def take_in(row):
        image[slots.values] = row
        if moving:
            image[set_points], image[retuned] = row[::-1], 1  # as a command leaves them

    def with_snapshot(_):
        program.run(PERIOD)
        snapshots.take(program, 0)

    def peer(pvs):
        return [pid(pv, PERIOD) for pid, pv in zip(peers, pvs, strict=True)]

    into_image = [partial(take_in, row) for row in noise]
    turns = (
        (lambda _: program.run(PERIOD), into_image),
        (with_snapshot, into_image),
        (peer, [row.tolist for row in noise[:5]]),
    )
    costs = np.transpose([[timed(*turn) for turn in turns] for _ in range(ROUNDS)]) * 1e9 / loops
    assert program.signals[f"loops.loop{loops - 1}.actual_mode"].value(image) == "auto"
    return costs


def main():
    runs = {"100": compare(100), "1,000": compare(1000), "10,000": compare(10_000)}
    runs["1,000, with set points that move in every scan"] = compare(1000, moving=True)
    rows = [
        [name, *(f"{cost:,.0f} ns" for cost in np.median(costs, axis=1)), spread(costs[2] / costs[1])]
        for name, costs in runs.items()
    ]
    _, steady, _, moving = (np.median(theirs / ours) for _, ours, theirs in runs.values())
    text = f"""
        1,000 PID loops are computed {steady:.0f} times faster than by simple-pid, or {moving:.0f} times while all set
        points move. This includes the snapshots, but not the device I/O."""
    headings = ["Loops", ">Time per loop", ">With snapshots", ">simple-pid", ">Times faster, with snapshots"]
    publish("pid_loops", paragraph(text), table(headings, rows))


if __name__ == "__main__":
    main()
