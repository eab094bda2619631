"""The live picture of the controller, which everything else in the station reads.

The feed polls the controller's ring of snapshots. Those who need every scan (history, alarms, health) listen for
batches; those who show the present (OPC UA, the console) read the newest frame. The controller never waits for either.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from crossloop.blocks.core.declaration import Array
from crossloop.blocks.laws.loop import Mode
from crossloop.errors import InputError, Refused
from crossloop.runtime.control.client import Client, Samples
from crossloop.runtime.program.program import Program, Slots
from crossloop.runtime.replies import Status
from crossloop.signal_path import LOOPS
from crossloop.station.async_client import AsyncClient

log = logging.getLogger("crossloop.station")

_POLL_INTERVAL, _STATUS_INTERVAL = 0.1, 1.0
_STALE_SECONDS, _STALE_SCANS = 2.0, 3
CLOSED_LOOP = Mode.AUTO, Mode.CASCADE


class Frame(NamedTuple):
    generation: int
    """It changes with the program: at a reload, or when a tuning is applied."""
    time: float
    """Seconds since 1970."""
    program: Program
    image: Array

    def as_batch(self) -> "Batch":
        return Batch(self.program, np.array([self.time]), self.image[np.newaxis])


class Batch(NamedTuple):
    """Scans in a row, of one program. There is at least one."""

    program: Program
    times: Array
    rows: Array
    after_loss: bool = False
    """Scans were lost between the last batch and this one."""


def slots_of(program: Program, paths: Iterable[str]) -> tuple[Slots, Slots]:
    """Where the signals' values lie in a row, and where their qualities do."""
    pairs = np.array([program.signals.slots(path) for path in paths], dtype=np.intp).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]


def loop_slots(program: Program, field: str) -> tuple[Slots, Slots]:
    """As `slots_of`, for one field of every loop."""
    return slots_of(program, (LOOPS / name / field for name in program.project.loops))


class Feed:
    frame: Frame
    status: Status
    """What the controller says of its scan, its devices and its handshake."""

    def __init__(self, controller: AsyncClient) -> None:
        self._controller = controller
        self.listeners: list[Callable[[Batch], None]] = []
        self._known: tuple[int, Program] | None = None
        self._sequence, self._last_scan, self._next_status = -1, time.monotonic(), 0.0
        self._frame_sequence, self._polled = -1, asyncio.Event()

    @property
    def age(self) -> float:
        """The seconds since a new scan was seen."""
        return time.monotonic() - self._last_scan

    @property
    def stale(self) -> bool:
        return self.age > max(_STALE_SECONDS, _STALE_SCANS * self.frame.program.project.period)

    async def next(self) -> None:
        """Wait for the next poll, or for a timeout, so that clients learn of a controller that does not answer."""
        with suppress(TimeoutError):
            async with asyncio.timeout(5 * _POLL_INTERVAL):
                await self._polled.wait()

    async def start(self) -> None:
        self.status = await self._controller.ask(lambda client: client.status(loops=False))
        program, samples = await self._controller.ask(lambda client: self._fetch(client, -1))
        self._sequence, self._last_scan = samples.last, time.monotonic()
        self._set_frame(program, samples)

    async def refresh(self) -> None:
        """Bring the frame up to date at once, so that whoever gave a command reads what it did."""
        self._set_frame(*await self._controller.ask(lambda client: self._fetch(client, -1)))

    async def run(self) -> None:
        trouble = ""
        while True:
            behind = False
            try:
                behind, trouble = await self._poll(), ""
            except (Refused, InputError) as error:
                # When the controller stops, the station is ended before the data is stale.
                if self.stale and str(error) != trouble:
                    log.warning("the station has no live data: %s", trouble := str(error))
            self._polled, polled = asyncio.Event(), self._polled
            polled.set()
            await asyncio.sleep(0 if behind else _POLL_INTERVAL)

    async def _poll(self) -> bool:
        """True if the controller has more to give."""
        if time.monotonic() >= self._next_status:
            self.status = await self._controller.ask(lambda client: client.status(loops=False))
            self._next_status = time.monotonic() + _STATUS_INTERVAL
        program, samples = await self._controller.ask(lambda client: self._fetch(client, self._sequence))
        if not len(samples.times):
            return False
        # A new program starts a new ring. What that costs is less than one poll, and is no gap.
        lost = self._sequence < samples.first - 1 and samples.times[0] - self.frame.time > 3 * _POLL_INTERVAL
        self._sequence, self._last_scan = samples.last, time.monotonic()
        if samples.last > self._frame_sequence:  # After a command, the frame is newer than the scan before it.
            self._set_frame(program, samples)
        for listener in self.listeners:
            listener(Batch(program, samples.times, samples.rows, bool(lost)))
        return bool(len(samples.times) > 1 and time.time() - samples.times[-1] > 5 * _POLL_INTERVAL)

    def _fetch(self, client: Client, after: int) -> tuple[Program, Samples]:
        samples = client.samples(after)
        while self._known is None or samples.generation > self._known[0]:
            self._known = client.program()
            if samples.generation != self._known[0]:
                samples = client.samples(after)
        if samples.generation < self._known[0]:  # The last scans of a program that has been replaced.
            samples = samples._replace(times=samples.times[:0])
        elif samples.rows.shape[1] != self._known[1].visible:
            raise Refused("the controller is of another release than the station; restart it")
        return self._known[1], samples

    def _set_frame(self, program: Program, samples: Samples) -> None:
        if len(samples.times):
            self._frame_sequence = samples.last
            self.frame = Frame(samples.generation, float(samples.times[-1]), program, samples.rows[-1])
