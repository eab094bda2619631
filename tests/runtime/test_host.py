"""A host that permits nothing, and the grades that a host gets."""

import os
import resource
import struct
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import pytest

from crossloop.runtime import latency
from crossloop.runtime.scan.timing import Timing
from crossloop.runtime.system import host
from crossloop.runtime.system.host import prepare_host
from tests.rack import project
from tests.support import wait_until


@pytest.mark.skipif(sys.platform != "linux", reason="the measures are those of Linux")
@pytest.mark.parametrize(("priority", "denied"), [(0, []), (50, ["real-time priority", "locked memory"])])
def test_each_measure_that_was_asked_for_and_is_not_permitted_is_named(monkeypatch, priority, denied):
    monkeypatch.setattr(os, "sched_setscheduler", mock.Mock(side_effect=PermissionError))
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(resource, "getrlimit", lambda which: (65536, 65536))
    monkeypatch.setattr(sys, "setswitchinterval", lambda interval: None)
    settings = project(f"[runtime]\ncpu = 1000\npriority = {priority}").runtime
    with ThreadPoolExecutor() as other_thread:
        said = other_thread.submit(prepare_host, settings).result()
    assert [line.partition(" (")[0] for line in said] == ["processor 1000", *denied]


@pytest.mark.parametrize(("period", "priority", "awake"), [(0.002, 40, True), (0.01, 40, False), (0.002, 0, False)])
def test_the_processors_are_kept_awake_only_for_a_short_real_time_scan(monkeypatch, tmp_path, period, priority, awake):
    """Linux takes the limit as a 32-bit integer, and keeps it while the file is open."""
    monkeypatch.setattr(host, "_WAKE_UP_LIMIT", limit := tmp_path / "cpu_dma_latency")
    settings = project(f"[runtime]\npriority = {priority}").runtime
    with host.processors_awake(period, settings) as denied:
        assert len(denied) == awake
    limit.touch()
    with host.processors_awake(period, settings) as denied:
        assert (denied, limit.read_bytes(), is_open(limit)) == ([], struct.pack("i", 0) if awake else b"", awake)
    assert not is_open(limit)


def is_open(file):
    return any(descriptor.resolve() == file for descriptor in Path("/proc/self/fd").iterdir())


def test_a_period_is_graded_by_the_half_of_it_that_a_scan_may_be_late(monkeypatch):
    timing = Timing()
    for lateness in [0.0001] * 950 + [0.002] * 49 + [0.02]:
        timing.record(lateness, 0, 0)
    monkeypatch.setattr(latency, "Scan", lambda controller, clock: mock.Mock(timing=timing))
    monkeypatch.setattr(latency, "prepare_host", lambda settings: ["locked memory"])
    monkeypatch.setattr(os, "getloadavg", lambda: (1e6, 0, 0))
    grade = latency.grade_host(None, 0)
    assert grade["lateness"] == {"median": 0.0001, "p99": 0.002, "max": 0.02}
    # Half of 5 ms is above the 99th percentile, and half of 50 ms above the worst.
    assert [one["verdict"] for one in grade["periods"]] == ["does not hold"] * 2 + ["mostly holds"] * 3 + ["holds"] * 5
    assert {"allow locked memory", "the machine is overloaded; move the other work away"} <= set(grade["advice"])


def test_only_long_work_gives_up_its_real_time_priority(monkeypatch):
    me = threading.get_native_id()
    priorities = {me: 1}
    monkeypatch.setattr(host, "present_priority", lambda pid=0: priorities[pid or me])
    monkeypatch.setattr(host, "set_priority", lambda priority, pid=0: not priorities.update({pid or me: priority}))
    monkeypatch.setattr(host, "_MAX_REAL_TIME_WORK", 60)
    with host.ordinary_priority():
        assert priorities[me] == 1
    monkeypatch.setattr(host, "_MAX_REAL_TIME_WORK", 0.01)
    with host.ordinary_priority():
        wait_until(lambda: priorities[me] == 0)
        with host.ordinary_priority():
            pass
        assert priorities[me] == 0
    assert priorities[me] == 1
