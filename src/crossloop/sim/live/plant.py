"""A rig that keeps up with the clock, wired to the outside by servers or by a client.

The rig moves in fixed steps, several to a scan, so that it needs no knowledge of when the controller reads and writes.
When the machine holds it up it takes the steps that it missed: the plant's time is the clock's time.

Waking for a step costs many times more than a simple plant's step. So on a `PlantLoop` such a plant sleeps through
several steps, and takes those that are due before each request, command or end of a fault.
"""

import asyncio
import gc
import logging
import math
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass

import numpy as np

from crossloop.config.mailboxes import controller_tags, device_tags
from crossloop.config.project import Project
from crossloop.garbage_collection import short_collections
from crossloop.runtime.system.host import favoured
from crossloop.sim.live.client import PlcClient
from crossloop.sim.live.event_loop import PlantLoop
from crossloop.sim.live.mirrors import mirror
from crossloop.sim.plc import install_plc
from crossloop.sim.rig import Rig
from crossloop.sim.servers import Endpoint, Endpoints, serve

log = logging.getLogger("crossloop.sim")

_STEPS_PER_SCAN = 10
_SHORTEST_STEP, _LONGEST_STEP = 0.001, 0.1
"""The event loop wakes no more finely than the first. The second keeps the plant lively behind a slow controller."""
_LONGEST_BURST = 0.01
"""While it catches up, the plant answers its clients after this many seconds."""
_FAR_BEHIND = 5.0
_MAX_DEFERRAL, _MAX_DEFERRED_WORK = 0.1, 0.0005
"""Seconds of the plant's time, and seconds of computing. The second is how much later a reply can come."""


@dataclass(frozen=True)
class Wiring:
    """How the plant meets the outside."""

    relocate: bool = False
    """Serve on free ports and fresh pseudo-terminals, in place of the project's addresses."""
    bind: str | None = None
    also: Sequence[str] = ()
    """Further protocols on which to serve all tags, each `PROTOCOL[:PORT]`."""
    client: bool = False
    """Serve none of the project's devices, and connect to the real ones."""


class _Memory:
    """The rig's tags, and their copies on further protocols."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig

    def read(self, tag: str) -> float:
        return self._rig.read(self._original(tag))

    def write(self, tag: str, value: float) -> None:
        self._rig.write(self._original(tag), value)

    def _original(self, tag: str) -> str:
        return tag if tag in self._rig.tags else tag.rpartition("@")[0]


class LivePlant:
    def __init__(self, rig: Rig, endpoints: Endpoints, client: PlcClient | None, messages: list[str]) -> None:
        self.rig, self.endpoints, self.client = rig, endpoints, client
        self.messages = messages
        """Where each device and each copy of a tag is, for a person."""
        self.held = False
        """While this is set the process stands still, so that a test begins at the plant's initial state."""
        self.time = 0.0
        """Of the next step."""
        self.before_step: Callable[[float], None] = lambda time: None
        self._due, self._has_warned = 0.0, False
        self._step_cost = math.inf
        """The seconds that the quickest step has taken."""

    def waiting_for(self) -> str | None:
        """What is missing before the loop is closed, for a person."""
        if self.client is not None:
            return self.client.waiting_for()
        idle = [name for name, endpoint in self.endpoints.items() if endpoint.tags and not _in_use(endpoint)]
        return f"no controller has read from {', '.join(idle)}" if idle else None

    async def run(self, stop_asked: Callable[[], object], duration: float | None = None) -> None:
        loop, self._due = asyncio.get_running_loop(), time.monotonic()
        end = self._due + (duration or math.inf)
        while not stop_asked() and (now := time.monotonic()) < end:
            if isinstance(loop, PlantLoop) and (deferral := self._deferral()):
                await loop.sleep(min(self._due + deferral, end) - now, self._catch_up)
            else:
                await asyncio.sleep(max(self._due - now, 0))
            self._catch_up()
            if self.client is not None:
                self.client.exchange()

    def _deferral(self) -> float:
        """For how long steps may wait while nobody looks at the plant. As a client, it has to keep asking."""
        steps = min(_MAX_DEFERRAL // self.rig.dt, _MAX_DEFERRED_WORK // self._step_cost)
        return 0.0 if self.client else max(steps - 1, 0) * self.rig.dt

    def _catch_up(self) -> None:
        if (now := time.monotonic()) < self._due:
            return
        rig, steps = self.rig, 0
        rig.halted = {name for name, endpoint in self.endpoints.items() if endpoint.stopped}
        with np.errstate(all="ignore"):  # An unstable plant ends as NaN, which is a broken sensor.
            while not steps or (self._due <= now and time.monotonic() < now + _LONGEST_BURST):
                self.before_step(self.time)
                rig.step(self.held)
                steps, self._due, self.time = steps + 1, self._due + rig.dt, self.time + rig.dt
        if not self.held:
            self._step_cost = min(self._step_cost, (time.monotonic() - now) / steps)
        if (behind := now - self._due) > _FAR_BEHIND and not self._has_warned:
            log.warning("the plant is %.0f s behind the clock: it computes too slowly, or was held up", behind)
            self._has_warned = True


def _in_use(endpoint: Endpoint) -> bool:
    return bool(endpoint.reads or endpoint.writes or (endpoint.device.subscribes and endpoint.connections))


@asynccontextmanager
async def live_plant(project: Project, wiring: Wiring, seed: int | None = None) -> AsyncIterator[LivePlant]:
    """The project's plant, reachable from the outside. It moves while its `run` is awaited."""
    step = min(max(project.period / _STEPS_PER_SCAN, _SHORTEST_STEP), _LONGEST_STEP)
    rig = Rig(project, seed, steps_per_scan=max(round(project.period / step), 1))
    if not wiring.client:  # A real PLC runs its own program.
        install_plc(project, rig)
    devices, tags = ({}, {}) if wiring.client else (dict(project.devices), device_tags(project))
    addresses = []
    for request in wiring.also:
        device, copies = mirror(request, project.tags)
        devices, tags = devices | device, tags | copies
        addresses += [f"    {name} at {tag.address}, {tag.type}" for name, tag in copies.items()]
    outputs = {
        *rig.driven,
        *controller_tags(project),
        *(tag for device in project.devices for tag in project.outputs(device)),
    }
    assert project.plant is not None
    async with await serve(
        devices,
        tags,
        _Memory(rig),
        outputs=outputs,
        settings=project.plant.endpoints,
        bind=wiring.bind,
        relocate=wiring.relocate,
        seed=rig.seed,
    ) as endpoints:
        client = PlcClient(project, rig) if wiring.client else None
        gc.freeze()  # A full collection of an OPC UA server's nodes would hold up a reply for 200 ms.
        try:
            with favoured(), short_collections():  # A plant that is held up looks like a slow link to its controller.
                yield LivePlant(rig, endpoints, client, endpoints.messages + addresses)
        finally:
            if client is not None:
                client.close()
