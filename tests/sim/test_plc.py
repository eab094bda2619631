"""The controller's half of the handshake against the simulated PLC, in virtual time."""

import numpy as np
import pytest

from crossloop.config.examples import find_example
from crossloop.runtime.program.compile import compile_project
from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.state.carry_over import CarryOver
from crossloop.sim.simulation import Simulation
from crossloop.sim.virtual_link import VirtualLink
from tests.plc.projects import NOISE, pipe_rig

APPLIED = ("plant.tags.valve_applied", "plant.tags.drive_applied")
REMOTE = "plant.tags.remote"
BEATS = 0.5


def engage(sim, within=3):
    sim.wait_until(lambda: sim.get("handshake.in_control") and sim.get("loops.flow.actual_mode") == "auto", within)


def engaged(edits=None):
    sim = Simulation(pipe_rig(edits))
    sim.set({"handshake.enabled": True})
    engage(sim)
    sim.record(*APPLIED, REMOTE)
    return sim


def largest_move(sim):
    """Of an applied output from one scan to the next, in % of span."""
    return max(np.abs(np.diff(sim.trace[path])).max() for path in APPLIED)


def test_the_example_passes_its_own_scenario(cli):
    assert cli("test", find_example("pipe-rig").scenario, "--virtual").status == 0


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("silent", "no link"), ("disconnect", "no link"), ("restart", "no link"), ("stop", "plc stopped")],
)
def test_a_fault_sheds_with_its_cause_and_control_returns_without_a_bump(fault, reason):
    sim = engaged(NOISE)
    sim.run(2)
    sim.fault(fault, duration=4)
    sim.run(BEATS + 0.1)
    assert (sim.get("handshake.phase"), sim.get("handshake.last_shed")) == ("tracking", reason)
    assert fault in ("stop", "restart") or not sim.get(REMOTE)
    engage(sim, within=7)
    sim.run(3)
    assert sim.get("handshake.sheds") == 1
    assert largest_move(sim) < 0.5


def test_in_stop_the_frozen_measurements_count_as_bad():
    sim = engaged()
    sim.fault("stop")
    sim.run(1)
    assert (sim.quality("flow"), sim.get("handshake.reason")) == ("bad", "plc stopped")


def test_coupled_loops_shed_together_and_track_what_the_plc_does():
    sim = engaged({"handshake.fallback": None})
    sim.set({"permit": False, "valve_applied": 45, "loops.pressure.sp": 70})
    sim.step()
    assert {sim.get(f"loops.{loop}.actual_mode") for loop in ("flow", "pressure")} == {"initialising"}
    sim.run(20)
    assert (sim.get("loops.flow.mv"), sim.get("loops.pressure.mv")) == (45, 70)
    assert sim.get("handshake.reason") == "no permit"


def test_taking_over_from_far_away_moves_the_outputs_by_integral_action_alone():
    sim = engaged({"handshake.fallback": None, "decouplers": None})
    sim.set({"permit": False, "valve_applied": 45})
    sim.run(30)
    error = sim.get("loops.flow.sp") - sim.get("flow")
    sim.set({"permit": True})
    engage(sim)
    assert sim.get(APPLIED[0]) - 45 == pytest.approx(6 * error * 0.1 / 1.1, rel=0.01)


def test_the_local_pids_hold_the_process_against_an_upset():
    sim = engaged()
    before = sim.get("flow"), sim.get("pressure")
    sim.set({"permit": False})
    sim.run(1)
    sim.set({"plant.load.valve": 2})
    sim.run(90)
    assert (sim.get("flow"), sim.get("pressure")) == pytest.approx(before, rel=0.002)
    assert sim.get(APPLIED[0]) == pytest.approx(40 - 2, abs=0.05)


def test_an_operator_must_ask_for_control_at_the_start_and_after_each_shed():
    sim = Simulation(pipe_rig({"handshake.resume": "operator"}))
    for _ in range(2):
        sim.run(5)
        assert (sim.get(REMOTE), sim.get("handshake.reason")) == (False, "not enabled")
        sim.set({"handshake.enabled": True})
        engage(sim)
        sim.fault("disconnect", duration=1)


def test_an_operator_can_hand_control_back():
    sim = engaged()
    sim.set({"handshake.enabled": False})
    sim.step()
    assert not sim.get(REMOTE)
    sim.run(5)
    assert not sim.get(REMOTE)


@pytest.mark.parametrize(("resume", "returns"), [("auto", True), ("operator", False)])
def test_a_restart_within_the_beats_does_not_inherit_control(resume, returns):
    sim = engaged({"handshake.resume": resume, **NOISE})
    sim.run(2)
    sim.controller = Controller(sim.project, {"plc": VirtualLink("plc", sim.project, sim.rig, lambda: sim.time)})
    sim.run(BEATS)  # It only listens at first, so it is the PLC's watchdog that sheds.
    assert not sim.get(REMOTE)
    sim.run(3)
    assert bool(sim.get(REMOTE)) == returns
    assert largest_move(sim) < 0.5


def test_a_link_slower_than_the_period_keeps_control_while_it_is_within_the_beats():
    sim = engaged({"plant.endpoints.plc.delay": "130ms"})
    sim.set({"loops.flow.sp": 0.95})
    sim.run(40)
    assert (sim.get("handshake.sheds"), sim.get("flow")) == (0, pytest.approx(0.95, abs=0.002))


def test_a_link_too_slow_for_the_beats_leaves_the_plc_in_control_and_is_blamed():
    sim = Simulation(pipe_rig({"plant.endpoints.plc.delay": "400ms", "devices.plc.timeout": 2}))
    sim.record(REMOTE)
    sim.run(2)  # While it only listens, the reads have the link to themselves.
    reasons = set()
    for _ in range(200):
        sim.step()
        reasons.add(sim.get("handshake.reason"))
    assert not sim.trace[REMOTE].any()
    assert reasons == {"no link"}


def test_an_output_outside_its_loops_limits_keeps_the_controller_from_asking():
    sim = Simulation(pipe_rig({"loops.flow.mv_max": 30, "handshake.fallback": None}))
    sim.run(5)
    assert (sim.get("handshake.reason"), sim.get(APPLIED[0])) == ("output not ready", 40)


def test_an_applied_value_that_goes_bad_keeps_the_controller_from_taking_over_from_the_last_good_one():
    word = {"device": "plc", "address": "DB10.DBW4", "type": "int16", "raw": [0, 27648], "range": [0, 100], "unit": "%"}
    sim = Simulation(pipe_rig({"tags.valve_applied": word, "handshake.fallback": None, "handshake.resume": "operator"}))
    sim.run(2)
    sim.set({"valve_applied": 120})  # which overflows the analogue word
    sim.run(1)
    sim.set({"handshake.enabled": True})
    sim.run(3)
    assert (sim.get(REMOTE), sim.get("handshake.reason")) == (False, "output not ready")
    assert (sim.get("loops.flow.actual_mode"), sim.get("loops.flow.reason")) == ("hold", "output lost")
    sim.set({"valve_applied": 45})
    engage(sim)


def test_a_plc_that_ignores_the_request_is_reported():
    sim = Simulation(pipe_rig())
    cycle = sim.rig.program.cycle
    sim.rig.program.cycle = lambda rig: rig.tags.update(request=0) or cycle(rig)
    sim.run(3)
    assert sim.get("handshake.reason") == "no answer"


@pytest.mark.parametrize("edits", [{"loops.flow.pid.gain": 7}, {"handshake.beats": 8}])
def test_an_online_change_does_not_shed(edits):
    sim = engaged()
    sim.controller.swap(CarryOver(sim.controller.program, compile_project(pipe_rig(edits))))
    sim.run(2)
    assert sim.trace[REMOTE].all()
