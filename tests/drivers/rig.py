"""A stand-in for the scan, and one small project on each protocol."""

import math
import time
from contextlib import contextmanager

import numpy as np

from crossloop.blocks.core.quality import BAD
from crossloop.blocks.io.output_state import CHANGED, FRESH, LIVE, LOST
from crossloop.config.devices import ModbusDevice, OpcuaDevice, S7Device
from crossloop.config.tags import Tag
from crossloop.drivers import make_driver, open_link
from crossloop.sim.servers import MemoryStore
from tests.support import wait_until

PROTOCOLS = ("modbus", "rtu", "s7", "opcua")
_ADDRESSES = {
    "modbus": ("ir:0", "ir:2", "hr:0", "hr:2"),
    "s7": ("DB10.DBD0", "DB10.DBD4", "DB11.DBD0", "DB11.DBD4"),
    "opcua": tuple(f"nsu=urn:test;s={name}" for name in "abuv"),
}


def device_for(protocol, port=1, **settings):
    settings.setdefault("timeout", 10)
    if protocol == "opcua":
        return OpcuaDevice(protocol="opcua", url=f"opc.tcp://127.0.0.1:{port}", **settings)
    if protocol == "s7":
        return S7Device(protocol="s7", host="127.0.0.1", port=port, **settings)
    if protocol == "rtu":
        return ModbusDevice(protocol="modbus", **{"serial": "unused", "baud": 115200, **settings})
    return ModbusDevice(protocol="modbus", host="127.0.0.1", port=port, **settings)


def tag(address, type="float32", device="plc", **more):
    return Tag(device=device, address=address, type=type, **more)


def two_by_two(protocol, device="plc"):
    """Inputs a and b, and outputs u and v."""
    a, b, u, v = (tag(address, device=device) for address in _ADDRESSES.get(protocol, _ADDRESSES["modbus"]))
    return {"a": a, "b": b}, {"u": u, "v": v}


@contextmanager
def connected(device, inputs=(), outputs=()):
    driver = make_driver(device, list(inputs), list(outputs))
    try:
        driver.connect()
        yield driver
    finally:
        driver.disconnect()


class RecordingStore(MemoryStore):
    """Keeps every value that is written to u."""

    def __init__(self):
        self.reset()

    def reset(self):
        self.values, self.history = {"a": -1.0, "b": -2.0, "u": 3.0, "v": 4.0}, []

    def write(self, tag, value):
        super().write(tag, value)
        if tag == "u":
            self.history.append(value)


class Scan:
    """Keeps what a link has delivered, as the runtime does."""

    def __init__(self, device, inputs, outputs):
        self.link = open_link("plc", device, inputs, outputs, time.monotonic)
        self.values, self.quality = [math.nan] * len(inputs), [BAD] * len(inputs)
        self.states, self.read_back = [LOST] * len(outputs), [math.nan] * len(outputs)
        self.high = [math.inf] * len(outputs)
        self.news = [[] for _ in outputs]
        """Each output's changes of state, other than to LIVE."""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.link.close()

    def read(self, timeout=10):
        self.link.request()
        delivery = self.link.collect(time.monotonic() + timeout)
        if delivery:
            self.values, self.quality = delivery.values.tolist(), delivery.quality.tolist()
        if delivery and delivery.outputs is not None:
            self.high = delivery.outputs.high.tolist()
            for n, state in enumerate(delivery.outputs.state):
                if state in (FRESH, CHANGED):
                    self.read_back[n] = delivery.outputs.read_back[n]
                if state not in (LIVE, self.states[n]):
                    self.news[n].append(state)
                self.states[n] = LOST if state == LOST else LIVE
        return delivery

    def write(self, *values, within=10):
        self.link.send(np.array(values, float), time.monotonic() + within)

    def until(self, condition):
        """Read until the condition holds."""
        wait_until(lambda: (self.read(), condition())[1])
        return self

    def until_live(self):
        return self.until(lambda: self.link.health().online and LOST not in self.states and BAD not in self.quality)
