"""The manual's recipe for a value whose scale is in another register."""

import time
from pathlib import Path

import pytest

from crossloop.config.loader import parse_project
from crossloop.drivers import open_link
from crossloop.runtime.scan.controller import Controller
from crossloop.sim.servers import MemoryStore
from tests.peers.simulator import simulator
from tests.support import wait_until

PROJECT = """
period = 0.1
[devices]
meter = { protocol = "modbus", host = "127.0.0.1", timeout = 30 }
[tags]
digits = { device = "meter", address = "hr:0", type = "uint16" }
power = { device = "meter", address = "hr:1", type = "int16", range = [-3, 0] }
copy = { device = "meter", address = "hr:10", type = "float32", source = "blocks.pressure.out" }
[blocks]
factor = { kind = "characteriser", input = "power", x = [-3, -2, -1, 0], y = [0.001, 0.01, 0.1, 1] }
pressure = { kind = "ratio", input = "digits", ratio = "blocks.factor.out" }
"""


def test_digits_and_a_power_of_ten_give_the_value():
    project, store = parse_project(PROJECT, Path("p.toml")), MemoryStore()
    with simulator(project.devices, project.tags, store) as sim:
        link = open_link(
            "meter", sim.devices["meter"], project.inputs("meter"), project.outputs("meter"), time.monotonic
        )
        controller = Controller(project, {"meter": link})
        try:
            for digits, power in [(4125, -2), (413, -1), (41500, -3)]:
                sim.call(store.values.update, {"digits": digits, "power": power})
                value = pytest.approx(digits * 10**power, rel=1e-6)
                wait_until(lambda value=value: controller.scan(time.monotonic(), 0.1) or store.read("copy") == value)
        finally:
            controller.stop()
