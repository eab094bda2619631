"""The promises of a link, on each protocol and under each fault of the wire."""

import logging
import math
import subprocess
import sys
import threading
import time
from itertools import count, pairwise

import numpy as np
import pytest

from crossloop.blocks.core.quality import BAD, GOOD
from crossloop.blocks.io.output_state import CHANGED, FRESH, LIVE, LOST
from tests.drivers.rig import PROTOCOLS, RecordingStore, Scan, device_for, two_by_two
from tests.peers.simulator import simulator
from tests.support import free_port, wait_until

SHORT_TIMEOUT = 0.15


@pytest.fixture(scope="module", params=PROTOCOLS)
def served(request):
    store = RecordingStore()
    inputs, outputs = two_by_two(request.param)
    device = device_for(request.param, timeout=SHORT_TIMEOUT)
    with simulator({"plc": device}, inputs | outputs, store, outputs=outputs) as sim:
        sim.store, sim.plc = store, sim.endpoints["plc"]
        sim.scan = lambda timeout=10: Scan(sim.devices["plc"].model_copy(update={"timeout": timeout}), inputs, outputs)
        yield sim


@pytest.fixture
def sim(served):
    served.clear()
    served.call(served.store.reset)
    return served


def test_it_starts_from_the_read_back_and_then_takes_one_request_each_way(sim):
    with sim.scan() as scan:
        scan.until_live()
        assert (scan.values, scan.read_back, scan.news) == ([-1, -2], [3, 4], [[FRESH], [FRESH]])
        scan.read()
        reads, writes = sim.plc.reads, sim.plc.writes
        for n in range(5):
            sim.store.values["a"] = n
            assert scan.read().values[0] == n
            scan.write(10 + n, 0)
            wait_until(lambda n=n: sim.store.values["u"] == 10 + n)
        assert (sim.plc.reads - reads, sim.plc.writes - writes) == (5, 5)


def test_nothing_is_written_before_the_scan_has_seen_the_read_back(sim):
    with sim.scan() as scan:
        scan.write(50, 50)
        wait_until(lambda: scan.link.health().online)
        scan.write(60, 60)
        scan.until_live()
    assert sim.store.history == []


def test_an_expired_write_is_dropped_and_one_that_is_not_finite_leaves_its_output_alone(sim):
    with sim.scan() as scan:
        scan.until_live().write(50, 50, within=-1)
        wait_until(lambda: scan.link.health().dropped_writes == 1)
        scan.write(math.inf, 7)
    assert (sim.store.history, sim.store.values["v"]) == ([], 7)


def test_closing_writes_the_last_values_and_leaves_nothing_behind(sim):
    scan = sim.scan().until_live()
    assert scan.link.close(np.array([9, math.nan]))
    assert (sim.store.history, sim.store.values["v"]) == ([9], 4)
    wait_until(lambda: "device plc" not in [thread.name for thread in threading.enumerate()])
    wait_until(lambda: sim.plc.connections == 0 or getattr(sim.devices["plc"], "serial", None))


FAULTS = [
    {"kind": "lost", "requests": "reads", "count": 1},
    {"kind": "lost", "requests": "writes", "count": 1},
    # Until it is noticed: a thread that a busy machine holds up finds a late reply waiting, and rightly takes it.
    {"kind": "late", "requests": "reads"},
    {"kind": "late", "requests": "writes"},
    {"kind": "truncated", "count": 1},
    {"kind": "error", "requests": "reads"},
    {"kind": "error", "requests": "writes"},
    {"kind": "silent"},
    {"kind": "disconnect"},
]


def control(scan, steps):
    """A scan that checks its inputs and writes a rising number, so that a repeated or late write shows."""

    def step():
        assert scan.quality == [BAD, BAD] or scan.values == [-1, -2], "a value came from the wrong reply"
        scan.write(next(steps), 4)

    return step


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: f"{fault['kind']}-{fault.get('requests', 'all')}")
def test_a_fault_is_noticed_and_recovered_from_without_a_bump_or_a_repeated_write(sim, fault):
    with sim.scan(SHORT_TIMEOUT) as scan:
        step = control(scan.until_live(), count(10))
        sim.inject("plc", **fault)
        passing = fault["kind"] == "truncated"
        scan.until(lambda: step() or BAD in scan.quality or scan.news[0][1:] or (passing and scan.link.health().errors))
        sim.clear()
        scan.until(lambda: LOST not in scan.states and scan.quality == [GOOD, GOOD])
        if scan.news[0][1:]:
            assert scan.read_back[0] == sim.store.values["u"]
        written = len(sim.store.history)
        scan.until(lambda: step() or len(sim.store.history) > written)
    assert CHANGED not in scan.news[0] + scan.news[1]
    assert all(earlier < later for earlier, later in pairwise(sim.store.history))


def test_fragments_and_jitter_do_no_harm(sim):
    with sim.scan() as scan:
        step = control(scan.until_live(), count(10))
        sim.inject("plc", kind="fragmented")
        sim.inject("plc", kind="latency", jitter=0.005)
        scan.until(lambda: step() or len(sim.store.history) > 3)
        assert scan.link.health().errors == 0


def test_a_device_that_restarted_at_zero_is_reported_and_left_there(sim):
    with sim.scan(SHORT_TIMEOUT) as scan:
        scan.until_live()
        sim.inject("plc", kind="restart", duration=60)
        scan.until(lambda: scan.quality == [BAD, BAD])
        scan.write(50, 50)
        sim.clear()
        scan.until_live()
    assert (scan.news[0][-1], scan.read_back, sim.store.values["u"]) == (CHANGED, [0, 0], 0)


def test_a_device_slower_than_the_period_still_gets_reads_and_writes(sim):
    with sim.scan() as scan:
        scan.until_live()
        sim.inject("plc", kind="latency", delay=0.03)
        steps, times = count(10), set()

        def one_scan():
            if delivery := scan.read(timeout=0.002):
                times.add(delivery.time)
            scan.write(next(steps), 4, within=0.015)
            return len(times) > 3 and len(sim.store.history) > 3

        wait_until(one_scan)
        assert (scan.quality, scan.states) == ([GOOD, GOOD], [LIVE, LIVE])


def test_the_scan_waits_for_a_silent_device_only_once(sim):
    with sim.scan(timeout=0.6) as scan:
        scan.until_live().read()
        sim.inject("plc", kind="silent")
        start = time.monotonic()
        scan.read(timeout=0.02)
        held_up = time.monotonic() - start > 0.3  # by a busy machine, so that the loss may be known by now
        assert scan.read(timeout=3600) is None or held_up
        scan.until(lambda: scan.quality == [BAD, BAD])
        assert "no reply within" in scan.link.health().reason
        assert not scan.link.close(np.array([0.0, 0.0]))


@pytest.mark.parametrize("protocol", ["modbus", "s7", "opcua"])
def test_an_unreachable_device_is_logged_once_however_often_it_is_tried(protocol, caplog):
    caplog.set_level(logging.INFO)
    with Scan(device_for(protocol, free_port()), *two_by_two(protocol)) as scan:
        scan.until(lambda: scan.link.health().errors >= 2)
    assert [record.levelname for record in caplog.records] == ["WARNING"]
    assert "connection refused" in caplog.text


def test_only_the_library_that_is_needed_is_imported():
    script = """
import sys
from crossloop.config.devices import S7Device
from crossloop.drivers import make_driver
make_driver(S7Device(protocol="s7", host="127.0.0.1"), [], [])
print(*sorted({"snap7", "pymodbus", "asyncua", "serial"} & set(sys.modules)))"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "snap7\n"
