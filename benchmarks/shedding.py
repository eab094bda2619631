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

from tests.peers.awlsim import awlsim
from tests.plc.live_rig import live_rig
from tests.plc.projects import NOISE, pipe_rig

AROUND = 3
"""The moves of this many cycles from a transfer on are added up."""


def bump(cycles, transfer):
    before = cycles[transfer - 1].applied
    after = cycles[transfer : transfer + AROUND]
    return max(abs(new - old) for cycle in after for new, old in zip(cycle.applied, before, strict=True))


def time_to_shed(plc, strike):
    plc.wait_for(remote=True, cycles=10)
    time.sleep(random.uniform(0, plc.project.period))
    struck = time.monotonic()
    strike()
    plc.wait_for(remote=False)
    return next(cycle.time for cycle in plc.cycles if cycle.time > struck and not cycle.remote) - struck


def main(rounds):
    project, delays = pipe_rig(NOISE), {"frozen": [], "link cut": [], "killed": []}
    with tempfile.TemporaryDirectory() as folder, awlsim() as cpu, live_rig(project, cpu) as plc:
        for _ in range(rounds):
            with plc.controller(Path(folder)) as controller:
                delays["frozen"].append(time_to_shed(plc, lambda: controller.send_signal(signal.SIGSTOP)))
                controller.send_signal(signal.SIGCONT)
                delays["link cut"].append(time_to_shed(plc, lambda: plc.sim.inject("plc", kind="silent")))
                plc.sim.clear()
                delays["killed"].append(time_to_shed(plc, controller.kill))
    print(f"allowed: {1000 * project.handshake.beats * project.period:.0f} ms, and 0.5% of span")
    for fault, times in delays.items():
        print(f"{fault:>12}: shed after {1000 * min(times):.0f} to {1000 * max(times):.0f} ms")
    cycles = plc.cycles
    for name, remote in (("shedding", False), ("re-engaging", True)):
        transfers = [i for i in range(1, len(cycles)) if cycles[i - 1].remote != cycles[i].remote == remote]
        largest = max(bump(cycles, transfer) for transfer in transfers)
        print(f"{name:>12}: {len(transfers)} times, moving an output by at most {largest:.2f}% of span")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
