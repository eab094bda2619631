"""A live plant in a process of its own, so that nothing a test or a display does can hold up its replies.

Parent and child talk over a socket pair that nobody else can reach. The parent sends the name of a method of `_Host`
with its arguments, and gets the result or the error.
"""

import asyncio
import signal
import socket
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from multiprocessing.connection import Connection
from threading import Lock
from typing import Any

from crossloop.config.devices import Device
from crossloop.config.endpoint import LinkFault
from crossloop.config.project import Project
from crossloop.config.scenario import Value
from crossloop.errors import InputError, Refused
from crossloop.garbage_collection import collect_seldom
from crossloop.runtime.system.child import child_process
from crossloop.sim.live.event_loop import run_on_plant_loop
from crossloop.sim.live.plant import LivePlant, Wiring, live_plant

_TIMEOUT = 120.0
"""Seconds. Only a plant that hangs takes as long to answer."""


class PlantProcess:
    """The parent's end."""

    def __init__(self, connection: Connection, pid: int) -> None:
        self.pid = pid
        self._connection, self._lock = connection, Lock()
        self.devices: Mapping[str, Device]
        self.messages: list[str]
        self.devices, self.messages = self._receive()

    def call(self, method: str, *arguments: object) -> Any:
        with self._lock:
            with suppress(OSError):  # Its last message may still be there to read.
                self._connection.send((method, arguments))
            return self._receive()

    def _receive(self) -> Any:
        try:
            if not self._connection.poll(_TIMEOUT):
                raise Refused("the plant does not answer")
            answer = self._connection.recv()
        except (EOFError, OSError):
            raise Refused("the plant's process has ended") from None
        if isinstance(answer, InputError | Refused):
            raise answer
        return answer


@contextmanager
def plant_process(project: Project, wiring: Wiring, seed: int | None) -> Iterator[PlantProcess]:
    """The plant is held until `release` is called."""
    ours, theirs = socket.socketpair()
    command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
    # What a user's plant prints goes to standard error, since standard output may be a JSON document.
    with theirs, Connection(ours.detach()) as connection, child_process(command, [theirs.fileno()], stdout=2) as child:
        theirs.close()
        connection.send(sys.path)
        connection.send((project, wiring, seed))
        yield PlantProcess(connection, child.pid)


class _Host:
    """The child's end."""

    def __init__(self, plant: LivePlant) -> None:
        self._plant = plant
        self._reader = cache(plant.rig.reader)

    def waiting_for(self) -> str | None:
        return self._plant.waiting_for()

    def release(self) -> None:
        self._plant.held = False

    def read(self, paths: Sequence[str]) -> list[Any]:
        return [self._reader(path)() for path in paths]

    def set(self, values: Mapping[str, Value]) -> None:
        self._plant.rig.set(values)

    def inject(self, device: str, fault: LinkFault) -> None:
        self._plant.endpoints[device].inject(fault)

    def clear(self) -> None:
        self._plant.endpoints.clear()


async def _serve(connection: Connection) -> None:
    sys.path[:] = connection.recv()  # so that a user's plant is found wherever the parent finds it
    async with live_plant(*connection.recv()) as plant:
        plant.held = True
        host, loop, stop = _Host(plant), asyncio.get_running_loop(), asyncio.Event()
        loop.add_signal_handler(signal.SIGTERM, stop.set)

        def answer() -> None:
            try:
                method, arguments = connection.recv()
                try:
                    connection.send(getattr(host, method)(*arguments))
                except InputError as error:
                    connection.send(error)
            except (EOFError, OSError):  # The parent has gone, and SIGTERM is on its way.
                loop.remove_reader(connection.fileno())

        connection.send((dict(plant.endpoints.devices), plant.messages))
        loop.add_reader(connection.fileno(), answer)
        await plant.run(stop.is_set)


if __name__ == "__main__":
    collect_seldom()
    with Connection(int(sys.argv[1])) as parent, suppress(EOFError, ConnectionError):
        try:
            run_on_plant_loop(_serve(parent))
        except (InputError, Refused) as failure:
            parent.send(failure)
