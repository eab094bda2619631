"""The scan's schedule, on a clock that the test moves. Each reading of it takes 0.1 ms."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from pytest import approx

from crossloop.config.loader import parse_project
from crossloop.errors import Refused
from crossloop.runtime.scan.scan import Scan
from crossloop.runtime.system.clock import Clock
from crossloop.runtime.system.host import present_priority, set_priority
from tests.rack import Rack, loop
from tests.runtime.test_process import OVEN
from tests.support import free_port, wait_until


class HurriedClock(Clock):
    time = 0.0

    def now(self):
        self.time += 0.0001
        return self.time


class Witness:
    """Notes when each scan was due, and makes some of them take long."""

    def __init__(self, on_scan=lambda count: None):
        self.scans, self._on_scan = [], on_scan

    def before_blocks(self, program, now, dt):
        self.scans.append((now, dt))
        self._on_scan(len(self.scans))


def scan_with(witness, clock):
    controller = Rack(loop(), period=0.001).controller
    controller.hooks = [witness]
    return Scan(controller, clock)


def test_an_overrun_is_skipped_and_counted_and_the_blocks_are_told_of_the_time():
    clock = HurriedClock()

    def dawdle(count):
        clock.time += 0.0042 * (count == 3)

    scan = scan_with(witness := Witness(dawdle), clock)
    scan.start()
    wait_until(lambda: scan.timing.scans > 8)
    scan.stop()
    due, dts = zip(*witness.scans[:7], strict=True)
    assert [(time - due[0]) * 1000 for time in due] == approx([0, 1, 2, 6, 7, 8, 9])
    assert dts == approx([0.001] * 3 + [0.004] + [0.001] * 3)
    assert (scan.timing.overruns, scan.timing.missed) == (1, 3)


def test_a_command_that_a_stalled_scan_did_not_take_is_never_applied():
    release, done = threading.Event(), []
    scan = scan_with(Witness(lambda count: release.wait()), Clock())
    scan.start()
    wait_until(lambda: scan.controller.hooks[0].scans)
    with pytest.raises(Refused, match="nothing was changed"):
        scan.between_scans(lambda: done.append(1))
    assert scan.stalled
    release.set()
    assert scan.between_scans(lambda: "served") == "served"
    scan.stop()
    assert not done
    assert not scan.stalled


def test_a_device_that_is_added_while_the_scan_runs_gets_the_scans_priority():
    def real_time_scan():
        if not set_priority(40):
            pytest.skip("real-time priority is not permitted")
        return scan_with(Witness(), Clock())

    with ThreadPoolExecutor() as other_thread:
        scan = other_thread.submit(real_time_scan).result()
    project = parse_project(OVEN.format(port=free_port()), Path("oven.toml"))
    (link,) = scan.open_links(project, project.devices).values()
    priorities = present_priority(), present_priority(link.thread_id)
    link.close()
    assert priorities == (0, 40)
