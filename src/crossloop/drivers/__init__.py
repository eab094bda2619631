"""Modbus, OPC UA and S7 behind one small interface.

A `Driver` speaks one protocol, a request at a time, in the device's own numbers. A `Worker` runs a driver on a thread,
and gives the scan a `Link` in engineering units that waits only as long as it is told to.
"""

from collections.abc import Callable, Mapping, Sequence
from pkgutil import resolve_name

from crossloop.config.devices import Device
from crossloop.config.handshake import Handshake
from crossloop.config.tags import Tag
from crossloop.drivers.driver import Driver
from crossloop.drivers.machine import LinkMachine
from crossloop.drivers.worker import Worker


def open_link(
    name: str,
    device: Device,
    inputs: Mapping[str, Tag],
    outputs: Mapping[str, Tag],
    now: Callable[[], float],
    handshake: Handshake | None = None,
) -> Worker:
    """A link that connects in the background, and goes on trying until it is closed."""
    driver = make_driver(device, list(inputs.values()), list(outputs.values()))
    frames = {name for frame in handshake.frames for name in frame} if handshake else set()
    driver.keep_together(*({n for n, tag in enumerate(side) if tag in frames} for side in (inputs, outputs)))
    return Worker(name, driver, LinkMachine(inputs, outputs, driver.output_codecs, device.timeout, handshake), now)


def make_driver(device: Device, inputs: Sequence[Tag], outputs: Sequence[Tag]) -> Driver:
    """A driver that is not yet connected. Only the library of its own protocol is imported."""
    driver: Driver = resolve_name(device.driver)(device, inputs, outputs)
    return driver
