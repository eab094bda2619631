"""The real scan on real links: one loop on a device that fails, and one on a device that does not."""

import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from crossloop.config.loader import parse_project
from crossloop.drivers import open_link
from crossloop.runtime.scan.controller import Controller
from tests.drivers.rig import RecordingStore
from tests.peers.simulator import simulator
from tests.support import wait_until

PROJECT = """
period = 0.1
[devices]
plc = {{ {device} }}
other = {{ protocol = "modbus", host = "127.0.0.1", timeout = 30 }}
[tags]
a = {{ device = "plc", address = "{pv}", type = "float32", range = [-10, 10] }}
u = {{ device = "plc", address = "{mv}", type = "float32", range = [0, 100] }}
b = {{ device = "other", address = "ir:0", type = "float32", range = [-10, 10] }}
v = {{ device = "other", address = "hr:0", type = "float32", range = [0, 100] }}
[loops]
frail = {{ pv = "a", mv = "u", mode = "auto", sp = 0, pid = {{ gain = 2, ti = 20 }} }}
sound = {{ pv = "b", mv = "v", mode = "auto", sp = 0, pid = {{ gain = 2, ti = 20 }} }}
"""
STEP = 2 * 1 * 0.1 / 20
"""What integral action adds to u in one scan: gain · error · period / ti."""
PLACES = {
    "modbus": ('protocol = "modbus", host = "127.0.0.1", port = 503', "ir:0", "hr:0"),
    "s7": ('protocol = "s7", host = "127.0.0.1"', "DB1.DBD0", "DB2.DBD0"),
    "opcua": ('protocol = "opcua", url = "opc.tcp://127.0.0.1"', "ns=2;s=a", "ns=2;s=u"),
}


@pytest.fixture(scope="module", params=PLACES)
def served(request):
    device, pv, mv = PLACES[request.param]
    project, store = parse_project(PROJECT.format(device=device, pv=pv, mv=mv), Path("p.toml")), RecordingStore()
    with simulator(project.devices, project.tags, store, outputs=project.sources) as sim:
        sim.project, sim.store = project, store
        yield sim


@contextmanager
def running(sim, timeout):
    """Gives the controller, and a function that scans until a condition holds."""

    def scan_until(condition):
        wait_until(lambda: controller.scan(time.monotonic(), 0.1) or condition())

    sim.clear()
    sim.call(sim.store.reset)
    devices = {**sim.devices, "plc": sim.devices["plc"].model_copy(update={"timeout": timeout})}
    project = sim.project
    links = {
        name: open_link(name, devices[name], project.inputs(name), project.outputs(name), time.monotonic)
        for name in devices
    }
    controller = Controller(project, links)
    try:
        scan_until(lambda: len(sim.store.history) > 2 and sim.store.values["v"] != 4)
        yield controller, scan_until
    finally:
        sim.inject("plc", kind="disconnect")
        controller.stop()


def test_a_silent_device_does_not_hold_up_the_loop_on_another(served):
    with running(served, timeout=60) as (controller, scan_until):
        served.inject("plc", kind="silent")
        writes = served.endpoints["other"].writes
        scan_until(lambda: served.endpoints["other"].writes > writes + 10)
        assert controller.links["plc"].health().errors == 0, "it is still waiting for its reply"


def test_a_loop_resumes_without_a_bump_though_its_pv_moved_meanwhile(served):
    with running(served, timeout=0.15) as (controller, scan_until):
        served.inject("plc", kind="silent")
        scan_until(lambda: not controller.links["plc"].health().online)
        served.store.values["a"] = -2  # proportional action on this would be a step of 2
        for _ in range(50):  # That step is ramped in over the length of the hold, which must not depend on the host.
            scan_until(lambda: True)
        held = len(served.store.history)
        served.clear()
        scan_until(lambda: len(served.store.history) > held + 3)
    assert served.store.history[held] - served.store.history[held - 1] < 20 * STEP
    assert served.store.history == sorted(served.store.history)


def test_a_loop_leaves_a_restarted_device_where_it_is_and_goes_to_manual(served):
    with running(served, timeout=0.15) as (controller, scan_until):
        served.inject("plc", kind="restart")
        scan_until(lambda: controller.get("loops.frail.mode") == "manual")
        assert (served.store.values["u"], controller.get("loops.sound.mode")) == (0, "auto")
