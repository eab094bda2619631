"""The pipe rig in real time: a PLC program behind a real endpoint, with a record of each of its cycles."""

import subprocess
import threading
import time
from contextlib import contextmanager
from typing import NamedTuple

from crossloop.plc.plc import plc_source
from crossloop.sim.live.controller import moved_project
from crossloop.sim.plc import install_plc
from crossloop.sim.rig import Rig
from tests.peers.awlsim import StlProgram
from tests.peers.simulator import simulator
from tests.support import CROSSLOOP, background, wait_until


class Cycle(NamedTuple):
    time: float
    heartbeat: float
    remote: bool
    applied: tuple[float, float]


class LiveRig:
    def __init__(self, project, rig, sim):
        self.project, self.rig, self.sim = project, rig, sim
        self.cycles = []

    def cycle(self):
        rig, tags = self.rig, self.rig.tags
        rig.halted = {name for name, endpoint in self.sim.endpoints.items() if endpoint.stopped}
        rig.step()
        applied = tags["valve_applied"], tags["drive_applied"]
        self.cycles.append(Cycle(time.monotonic(), tags["heartbeat"], bool(tags["remote"]), applied))

    def wait_for(self, remote, cycles=3):
        """Until the PLC has been in this state for some cycles in a row, all of them still to come."""
        start = len(self.cycles)

        def settled():
            last = self.cycles[start:][-cycles:]
            return len(last) == cycles and all(cycle.remote == remote for cycle in last)

        wait_until(settled, timeout=180)

    def cycles_to_shed(self):
        """For the last shed: from the cycle that saw the last beat, to the one that took control back."""
        shed = max(i for i in range(1, len(self.cycles)) if self.cycles[i - 1].remote and not self.cycles[i].remote)
        beat = max(i for i in range(1, shed + 1) if self.cycles[i - 1].heartbeat != self.cycles[i].heartbeat)
        return shed - beat

    def largest_move(self):
        """Of an applied output from one cycle to the next, in % of span."""
        pairs = zip(self.cycles, self.cycles[1:], strict=False)
        return max(abs(a - b) for one, other in pairs for a, b in zip(one.applied, other.applied, strict=True))

    def controller(self, folder):
        """`crossloop run`, in a process of its own."""
        (folder / "rig.toml").write_text(moved_project(self.project, self.sim.devices, {}))
        command = (*CROSSLOOP, "run", folder / "rig.toml", "--state", folder / "state")
        return background(*command, stderr=subprocess.DEVNULL)


@contextmanager
def live_rig(project, cpu=None):
    """With a `cpu`, the program is the exported source in awlsim; without, the simulator's. Its cycle is the period."""
    rig = Rig(project)
    install_plc(project, rig)
    if cpu:
        cpu.install(plc_source(project, cycle=project.period).text)
        rig.program = StlProgram(cpu, project)
    with simulator(project.devices, project.tags, rig, outputs=set(project.sources)) as sim:
        live, done = LiveRig(project, rig, sim), threading.Event()

        def keep_cycling():
            due = time.monotonic()
            while not done.wait((due := max(due + project.period, time.monotonic())) - time.monotonic()):
                sim.call(live.cycle)

        thread = threading.Thread(target=keep_cycling)
        thread.start()
        try:
            yield live
        finally:
            done.set()
            thread.join()
