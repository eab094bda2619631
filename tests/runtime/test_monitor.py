"""What the log is told about a scan, whose state the test sets."""

import logging
from types import SimpleNamespace

import pytest

from crossloop.blocks.core.quality import BAD
from crossloop.runtime.scan.monitor import Monitor
from crossloop.runtime.scan.snapshots import Snapshots
from crossloop.runtime.scan.timing import Timing
from crossloop.sim.simulation import Simulation
from tests.plc.projects import pipe_rig
from tests.rack import Rack, loop


@pytest.fixture
def watch(caplog):
    """Gives a scan of this controller, and a function that gives the lines of one look at it."""
    caplog.set_level(logging.INFO, "crossloop.runtime")

    def begin(controller):
        scan = SimpleNamespace(snapshots=Snapshots(controller.program, 0), stalled=False, timing=Timing())
        monitor = Monitor(scan)

        def look(now=0):
            caplog.clear()
            scan.snapshots.refresh(controller.program, now)
            monitor.look(now)
            return [record.getMessage() for record in caplog.records if record.name == "crossloop.runtime"]

        return scan, look

    return begin


def test_a_stall_and_its_end_are_said_once_and_overruns_once_a_minute(watch):
    scan, look = watch(Rack(loop()).scan(3).controller)
    assert look() == ["loop one: auto"]
    scan.stalled = True
    assert look() + look() == ["the scan has stalled: no output and no heartbeat is being written"]
    scan.stalled = False
    assert look() + look() == ["the scan is running again"]
    for now, said in ((1, "1, with 3"), (60, None), (61, "3, with 9")):
        scan.timing.record(0.3, 0, missed=3)
        assert look(now) == ([f"overruns so far: {said} scans skipped; see `crossloop latency`"] if said else [])


def test_the_start_of_a_cascade_gives_no_warning_but_a_fault_of_either_loop_does(watch, caplog):
    def warned():
        look()
        return [record.getMessage().partition(":")[0] for record in caplog.records if record.levelno > logging.INFO]

    rack = Rack(loop(mode="cascade") + loop(name="outer", pv="b", mv="loops.one.sp"))
    look = watch(rack.controller)[1]
    assert rack.get("loops.outer.actual_mode") == "hold"
    for _ in range(4):
        assert warned() == []
        rack.scan()
    rack.quality["b"] = BAD
    rack.scan()
    assert "loop outer" in warned()
    rack.quality["a"] = BAD
    rack.scan()
    assert "loop one" in warned()


def test_many_loops_do_not_flood_the_log(watch):
    mvs = ["u", *(f"loops.n{number}.sp" for number in range(22))]
    body = "".join(loop(name=f"n{number}", mv=mv, mode="manual") for number, mv in enumerate(mvs))
    lines = watch(Rack(body).controller)[1]()
    assert (len(lines), lines[-1]) == (21, "and 3 more loops have changed their mode")


def test_a_shed_is_said_once_with_its_cause(watch):
    simulation = Simulation(project := pipe_rig({}))
    simulation.run(3)
    look = watch(simulation.controller)[1]
    look()
    simulation.set({f"plant.tags.{project.handshake.permit}": 0})
    simulation.run(1)
    (shed,) = [line for line in look() if line.startswith("handshake: shed 1: ")]
    assert "permit" in shed
    assert look() == []


def test_an_output_that_is_held_is_said_once_with_the_way_out(watch):
    rack = Rack("", tags={"u": 'source = "a"'}).scan(3)
    look = watch(rack.controller)[1]
    rack.set("outputs.u", enabled=False).scan()
    (line,) = look() + look()
    assert line.startswith("u is held")
    assert "`crossloop set outputs.u.enabled true`" in line
