"""A protocol is one module and one entry in the registry. This module is such a protocol."""

import asyncio
import threading
import time
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import pytest

from crossloop.config.devices import DEVICES
from crossloop.config.loader import parse_project
from crossloop.config.protocols.device import Device
from crossloop.drivers import open_link
from crossloop.drivers.driver import Driver, RawValues
from crossloop.errors import InputError
from crossloop.runtime.scan.controller import Controller
from crossloop.sim.live.mirrors import mirror
from crossloop.sim.servers import MemoryStore, serve
from crossloop.sim.servers.connection import Server
from tests.support import wait_until

MEMORY = {}
PROJECT = """period = 0.1
[devices.box]
protocol = "toy"
host = "127.0.0.1"
[tags]
level = { device = "box", address = "0", type = "float32" }
valve = { device = "box", address = "1", type = "float32", range = [0, 100], safe = 5 }
[loops.tank]
pv = "level"
mv = "valve"
mode = "manual"
pid = { gain = 1, ti = 5 }
"""


class ToyDevice(Device):
    driver, server = f"{__name__}:ToyDriver", f"{__name__}:ToyServer"
    error_codes, mirror = (1, 9), (5999, "{word}")
    protocol_name: ClassVar[str] = "Toy"

    protocol: Literal["toy"]
    host: str
    port: int = 5999

    @property
    def endpoint(self):
        return f"{self.host}:{self.port}"

    def locate(self, text, kind, size, written):
        if not text.isdecimal():
            raise ValueError("a toy address is a number")
        return None, int(text), 1


class ToyDriver(Driver):
    def __init__(self, device, inputs, outputs):
        super().__init__(device, inputs, outputs)
        self.inputs, self.outputs = ([int(tag.address) for tag in tags] for tags in (inputs, outputs))

    def connect(self):
        MEMORY["connected"] = True

    def disconnect(self):
        MEMORY["connected"] = False

    def read_inputs(self):
        return RawValues([MEMORY[address] for address in self.inputs], {})

    def read_outputs(self):
        return RawValues([MEMORY[address] for address in self.outputs], {})

    def write(self, numbers):
        MEMORY.update((address, n) for address, n in zip(self.outputs, numbers, strict=True) if n is not None)
        return {}


class ToyServer(Server):
    def __init__(self, endpoints, devices):
        MEMORY["served"] = list(endpoints[0].tags)


@pytest.fixture
def project(monkeypatch):
    monkeypatch.setitem(DEVICES, "toy", ToyDevice)
    MEMORY.clear()
    MEMORY.update({0: 12.0, 1: 40.0})
    return parse_project(PROJECT, Path("toy.toml"))


def link_of(project):
    return open_link("box", project.devices["box"], project.inputs("box"), project.outputs("box"), time.monotonic)


def test_a_registered_protocol_is_loaded_and_scanned(project):
    link = link_of(project)
    wait_until(lambda: link.health().online)
    controller = Controller(project, {"box": link})
    controller.scan(time.monotonic(), 0.1)
    assert (controller.get("level"), controller.get("loops.tank.mv")) == (12, 40)
    controller.set({"loops.tank.mv": 55})
    wait_until(lambda: controller.scan(time.monotonic(), 0.1) or MEMORY[1] == 55)
    assert (controller.stop(), MEMORY[1], MEMORY["connected"]) == ([], 5, False)


def test_a_registered_protocol_checks_its_addresses_and_is_served(project):
    with pytest.raises(InputError, match="a toy address is a number"):
        parse_project(PROJECT.replace('"0"', '"x"'), Path("toy.toml"))

    async def messages():
        async with await serve(*mirror("toy", project.tags), MemoryStore(), relocate=True) as endpoints:
            return endpoints.messages

    assert asyncio.run(messages())[0].startswith("also-toy: Toy on 127.0.0.1:")
    assert MEMORY["served"] == ["level@toy", "valve@toy"]


def test_a_protocol_that_is_not_registered_is_refused():
    with pytest.raises(InputError, match="'toy' is not known"):
        parse_project(PROJECT, Path("toy.toml"))
    with pytest.raises(InputError, match="there is no protocol 'toy'"):
        mirror("toy", {})


def test_a_write_that_expires_while_it_waits_for_the_line_is_dropped(project, monkeypatch):
    line, turns, clock = threading.Lock(), [], [0.0]
    monkeypatch.setattr(ToyDriver, "turn", lambda _: turns.append(None) or line)
    link = open_link("box", project.devices["box"], project.inputs("box"), project.outputs("box"), lambda: clock[0])
    wait_until(lambda: link.collect(0))
    with line:
        link.send(np.array([70.0]), expires=1)
        wait_until(lambda: len(turns) == 2)
        clock[0] = 2
    link.close()
    assert (MEMORY[1], link.health().dropped_writes) == (40, 1)


def test_a_bug_in_a_driver_loses_the_link_and_does_not_end_its_thread(project):
    del MEMORY[0]
    link = link_of(project)
    wait_until(lambda: link.health().reason == "unexpected KeyError: 0")
    MEMORY[0] = 1.0
    wait_until(lambda: link.health().online)
    assert link.close()
