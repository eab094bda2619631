"""A plant and a controller as separate processes, in real time, over the project's protocols.

Time 0 is one of the controller's scans, and each step begins half a period before the scan that it is named for, so
that what a scenario does at 2 s is first seen by the scan at 2 s, as in virtual time.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossloop.config.endpoint import LinkFault
from crossloop.config.project import Project
from crossloop.config.scenario import Value
from crossloop.errors import InputError, Refused
from crossloop.runtime.control.client import Client
from crossloop.runtime.control.folder import default_folder
from crossloop.runtime.program.compile import compile_project
from crossloop.sim.bench import Bench, lead_in
from crossloop.sim.live.client import require_writable
from crossloop.sim.live.controller import ControllerProcess, controller_process, wait_for
from crossloop.sim.live.host import PlantProcess, plant_process
from crossloop.sim.live.plant import Wiring
from crossloop.sim.live.recorder import LiveRecorder
from crossloop.sim.paths import Paths
from crossloop.sim.rig import Rig
from crossloop.sim.trace import Trace

_SHORTEST_STEP = 0.01
"""Seconds. A faster controller makes several scans in a step of the bench, and all are recorded."""
_SETTLED = 1e-6
"""Sleeping this much longer keeps rounding from putting the wake-up in the step before."""


@dataclass(frozen=True)
class Setup:
    """Which halves of the loop are ours. By default both are, and nothing leaves this machine."""

    controller: bool = True
    plant: bool = True
    client: bool = False
    """The plant connects to the project's real devices, and does not stand in for them."""
    bind: str | None = None
    """Where the plant serves a controller that is not ours."""
    timeout: float = 60.0
    """Seconds for the two halves to find each other."""
    station: bool = False
    """Start the station too, on free loopback ports."""

    @property
    def reaches_devices(self) -> bool:
        """Such a setup may be used only after the user has confirmed it."""
        return self.client or not self.plant

    def paths(self, project: Project) -> Paths:
        """Starts nothing. Raises InputError if the project cannot be set up like this."""
        rig = Rig(project) if self.plant else None
        if rig is not None and self.client:
            require_writable(project, rig)
        program = compile_project(project, runnable=False) if self.controller else None
        return Paths(project, program, rig, served=not self.reaches_devices)

    def __str__(self) -> str:
        half = "" if self.plant and self.controller else ", plant only" if self.plant else ", controller only"
        return f"real time{half}{', with the plant as a client' if self.client else ''}"


class LiveBench(Bench):
    def __init__(self, paths: Paths, plant: PlantProcess | None, controller: ControllerProcess | None) -> None:
        super().__init__(paths, self.interval_for(paths.project))
        self.plant, self.controller = plant, controller
        self._recorder: LiveRecorder | None = None
        self._lead, self._origin = 0.0, time.monotonic()
        if controller is not None:
            period = self.project.period
            last = float(controller.client.samples(-1, [next(iter(self.project.tags))]).rows[0, -1])
            self._lead = period / 2
            self._origin = last + period * (math.ceil((time.monotonic() - last) / period) + lead_in(self.project))
        self._sleep_until(0.0)
        if plant is not None:
            plant.call("release")

    @staticmethod
    def interval_for(project: Project) -> float:
        return project.period * math.ceil(_SHORTEST_STEP / project.period - 1e-9)

    @property
    def time(self) -> float:
        return (time.monotonic() + self._lead - self._origin) // self.interval * self.interval

    def step(self) -> None:
        now = self.time
        if self._recorder is not None:
            self._recorder.sample(now)
        self._sleep_until(now + self.interval)

    def get(self, path: str) -> Any:
        if own := self.paths.in_plant(path):
            return self._plant.call("read", [own])[0]
        return self._client.get(path)[path]["value"]

    def quality(self, path: str) -> str:
        if self.paths.in_plant(path):
            return "bad" if math.isnan(self.get(path) or 0) else "good"
        return str(self._client.get(path)[path]["quality"])

    def set(self, values: Mapping[str, Value]) -> None:
        """All of the values, or none: the plant's are tried on a spare rig, and the controller's go first."""
        controller, plant = self.paths.split(values)
        if self.paths.rig is not None:
            self.paths.rig.set(plant)
        if controller:
            self._client.set(controller, way="test bench")
        if plant:
            self._plant.call("set", plant)

    def inject(self, device: str | None, fault: LinkFault) -> None:
        name = self.paths.device(device, fault)
        self._plant.call("inject", name, fault)

    def clear_faults(self) -> None:
        if self.plant is not None:
            self.plant.call("clear")

    @property
    def trace(self) -> Trace:
        if self._recorder is None:
            raise InputError("nothing was recorded; call record() first")
        return self._recorder.trace(self._origin)

    def notes(self) -> list[str]:
        """Warnings about samples that were missed."""
        gaps = np.diff(self.trace.times)
        spacing = self.project.period if self.controller else self.interval
        if not (missed := round(float((gaps / spacing - 1).sum()))):
            return []
        return [f"{missed} samples are missing, with {gaps.max():.3g} s as the longest gap; is this machine busy?"]

    def _begin_trace(self) -> None:
        client = self.controller.client if self.controller else None
        self._recorder = LiveRecorder(self._columns, self.paths, client, self.plant, self.time)

    def _sleep_until(self, when: float) -> None:
        time.sleep(max(self._origin + when - self._lead + _SETTLED - time.monotonic(), 0))

    @property
    def _plant(self) -> PlantProcess:
        assert self.plant is not None
        return self.plant

    @property
    def _client(self) -> Client:
        assert self.controller is not None
        return self.controller.client


@contextmanager
def live_bench(
    project: Project, setup: Setup | None = None, seed: int | None = None, tell: Callable[[str], None] = lambda _: None
) -> Iterator[LiveBench]:
    """A bench at time 0, with every device online. Its processes and files go when the block is left, or we are killed.

    `tell` is given what someone must know to connect a controller of their own.
    """
    setup = setup or Setup()
    paths, devices = setup.paths(project), project.devices
    if setup.controller and setup.reaches_devices:
        _require_no_other_controller(project)
    with ExitStack() as running:
        plant = controller = None
        if setup.plant:
            wiring = Wiring(relocate=setup.controller, bind=setup.bind, client=setup.client)
            host = plant = running.enter_context(plant_process(project, wiring, seed))
            devices = devices if setup.client else plant.devices
            if not setup.controller and not setup.client:
                tell("\n".join([*plant.messages, "waiting for a controller"]))
            if setup.client or not setup.controller:
                wait_for(lambda: host.call("waiting_for"), setup.timeout)
        if setup.controller:
            controller = running.enter_context(controller_process(project, devices, setup.station))
            wait_for(controller.waiting_for, setup.timeout)
        yield LiveBench(paths, plant, controller)


def _require_no_other_controller(project: Project) -> None:
    """Ours has a state folder of its own, so the lock on the usual one would not keep the two apart."""
    try:
        Client(default_folder(project.name)).close()
    except Refused:
        return
    raise Refused(f"a controller for {project.name} is already running; stop it first, or both would write the outputs")
