"""How soon the exported STL takes control back, and how far the outputs move when control changes hands.

The pipe-rig example runs with sensor noise of 0.1% of span. Its PLC is the source from `export plc` in awlsim, behind
the simulator's S7 endpoint, and its controller is `crossloop run`. Run it from the root of the checkout:

    python -m benchmarks.shedding [ROUNDS]
"""

import random
import signal
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.figures import publish, table
from tests.peers.awlsim import awlsim
from tests.plc.live_rig import live_rig
from tests.plc.projects import NOISE, pipe_rig

AROUND = 3
"""The moves of this many cycles from a transfer on are added up."""


def bump(cycles, transfer):
    before = cycles[transfer - 1].applied
    after = cycles[transfer : transfer + AROUND]
    return max(abs(new - old) for cycle in after for new, old in zip(cycle.applied, before, strict=True))


def largest_bump(cycles, remote):
    """Of the transfers to remote control, or from it."""
    return max(bump(cycles, i) for i in range(1, len(cycles)) if cycles[i - 1].remote != cycles[i].remote == remote)


def time_to_shed(plc, strike):
    plc.wait_for(remote=True, cycles=10)
    time.sleep(random.uniform(0, plc.project.period))
    struck = time.monotonic()
    strike()
    plc.wait_for(remote=False)
    return next(cycle.time for cycle in plc.cycles if cycle.time > struck and not cycle.remote) - struck


def report(delays, shedding, engaging):
    rows = [[f"From {fault} to the shed", f"{1000 * max(times):.0f} ms"] for fault, times in delays.items()]
    rows.append(["An output's move in the first three cycles after a shed", f"{shedding:.2f}% of span"])
    rows.append(["The same after re-engaging", f"{engaging:.2f}% of span"])
    return table(["Measured", ">At most"], rows)


def main(rounds):
    project, frozen, cut, killed = pipe_rig(NOISE), [], [], []
    with tempfile.TemporaryDirectory() as folder, awlsim() as cpu, live_rig(project, cpu) as plc:
        for _ in range(rounds):
            with plc.controller(Path(folder)) as controller:
                frozen.append(time_to_shed(plc, lambda: controller.send_signal(signal.SIGSTOP)))
                controller.send_signal(signal.SIGCONT)
                cut.append(time_to_shed(plc, lambda: plc.sim.inject("plc", kind="silent")))
                plc.sim.clear()
                killed.append(time_to_shed(plc, controller.kill))
    delays = {"freezing the controller": frozen, "cutting the link": cut, "`kill -9`": killed}
    bumps = (largest_bump(plc.cycles, remote) for remote in (False, True))
    publish("shedding", report(delays, *bumps), write=not sys.argv[1:])


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
