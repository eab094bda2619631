import numpy as np
import pytest

from crossloop.config.examples import find_example
from crossloop.config.loader import load_project
from crossloop.config.scenario import Scenario, ScenarioTable
from crossloop.errors import InputError, Refused
from crossloop.sim.simulation import Simulation
from tests.sim.projects import LINEAR_HEATER, heater, project


def simulation(more="", seed=None):
    return Simulation(project(heater(plant=LINEAR_HEATER + more)), seed)


def play(*events, duration=1, on=None):
    return (on or simulation()).play(Scenario(ScenarioTable(duration=duration, at=events)))


def at(trace, path, *times):
    return [trace.window(time, time)[path].item() for time in times]


def test_a_step_at_time_zero_gives_the_closed_loop_that_theory_does():
    trace = play({"time": 0, "set": {"loops.heat.sp": 50}})
    assert trace.times[[0, -1]].tolist() == [0, 1]
    assert trace["power"][0] == pytest.approx(20 + 0.5 * 10, abs=0.3)
    assert trace["temperature"] == pytest.approx(50 - 10 * np.exp(-trace.times / 0.2), abs=0.2)


def test_the_controller_sees_whole_counts_of_the_converter():
    counts = play({"time": 0, "set": {"loops.heat.sp": 50}})["temperature"] * 276.48
    assert counts == pytest.approx(counts.round(), abs=1e-9)


def test_a_seed_repeats_a_run_and_another_does_not():
    first, again, other = (play(on=simulation("sensors.temperature.noise = 1", seed))["power"] for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


def test_a_ramp_runs_from_the_present_value_and_for_puts_it_back():
    trace = play({"time": 0.2, "set": {"loops": {"heat": {"sp": 50}}}, "ramp": 0.4, "for": 0.7})
    assert at(trace, "loops.heat.sp", 0.2, 0.3, 0.6, 0.89, 0.9) == pytest.approx([40, 42.5, 50, 50, 40])


def test_a_later_entry_takes_a_path_over_whatever_the_order_in_the_file():
    later = {"time": 0.5, "set": {"loops.heat.sp": 30}}
    trace = play(later, {"time": 0, "set": {"loops.heat.sp": 50}, "ramp": 0.8, "for": 0.9})
    assert at(trace, "loops.heat.sp", 0.4, 0.5, 1) == pytest.approx([45, 30, 30])


def test_a_tag_is_set_in_the_device_and_reaches_the_controller():
    assert at(play({"time": 0.5, "set": {"door": True}, "for": 0.2}), "door", 0.49, 0.5, 0.7) == [0, 1, 0]


def test_a_command_for_both_sides_is_applied_whole_or_not_at_all():
    sim = simulation()
    with pytest.raises(Refused, match="limits"):
        sim.set({"plant.load.power": 5, "loops.heat.sp": 500})
    with pytest.raises(InputError, match="no signal"):
        sim.set({"loops.heat.sp": 45, "plant.lode": 5})
    assert (sim.get("plant.load.power"), sim.get("loops.heat.sp")) == (0, 40)


def test_a_refusal_in_the_middle_of_a_scenario_says_when():
    with pytest.raises(Refused, match=r"at 0.3 s: loops.heat.mv cannot be set in auto"):
        play({"time": 0.3, "set": {"loops.heat.mv": 30}})


def test_a_broken_wire_holds_the_loop_until_it_is_mended():
    sim = simulation()
    sim.set({"plant.sensors.temperature.broken": True, "plant.load.temperature": 5})
    sim.step()
    assert sim.quality("temperature") == "bad"
    sim.run(1)
    assert (sim.quality("temperature"), sim.get("loops.heat.actual_mode")) == ("bad", "hold")
    assert sim.get("power") == pytest.approx(20, abs=0.01)
    sim.set({"plant.sensors.temperature.broken": False})
    sim.run(3)
    assert (sim.quality("temperature"), sim.get("power")) == ("good", pytest.approx(17.5, abs=0.01))


def test_waiting_gives_the_time_it_took_or_times_out():
    sim = simulation()
    sim.set({"loops.heat.sp": 50})
    assert sim.wait_until(lambda: sim.get("temperature") > 46.32, within="1s") == pytest.approx(0.2, abs=0.02)
    with pytest.raises(TimeoutError):
        sim.wait_until(lambda: sim.get("temperature") > 60, within=1)


@pytest.mark.parametrize(
    ("kind", "noticed"),
    [("silent", 1), ("lost", 1), ("late", 1), ("truncated", 1), ("error", 1), ("disconnect", 0)],
)
def test_a_link_fault_is_noticed_within_the_timeout_and_recovered_from_without_a_bump(kind, noticed):
    sim = simulation()
    sim.record("plant.power")
    sim.fault(kind, duration=3)
    assert sim.wait_until(lambda: sim.quality("temperature") == "bad", 2) == pytest.approx(noticed, abs=0.021)
    sim.wait_until(lambda: sim.get("loops.heat.actual_mode") == "auto", 4)
    assert sim.time >= 3
    sim.run(1)
    assert sim.trace["plant.power"] == pytest.approx(20, abs=0.01)


def test_a_write_whose_reply_was_lost_is_not_taken_for_a_takeover():
    sim = simulation()
    sim.fault("lost", requests="writes", count=1)
    sim.set({"loops.heat.sp": 50})
    sim.run(5)
    assert sim.controller.links["plc"].health().reconnects == 1
    assert (sim.get("loops.heat.actual_mode"), sim.get("temperature")) == ("auto", pytest.approx(50, abs=0.01))


def test_a_restarted_device_leaves_the_loop_in_manual_at_its_new_output():
    sim = simulation()
    sim.fault("restart")
    sim.run(1)
    assert [sim.get(path) for path in ("loops.heat.mode", "loops.heat.reason", "power")] == ["manual", "taken over", 0]


def test_a_cpu_in_stop_serves_frozen_values():
    sim = simulation()
    sim.fault("stop", duration=1)
    sim.set({"plant.load.temperature": 5})
    sim.run(0.99)
    assert (sim.get("temperature"), sim.rig.halted) == (pytest.approx(40, abs=0.01), {"plc"})
    sim.run(0.02)
    assert (sim.get("temperature"), sim.rig.halted) == (pytest.approx(45, abs=0.01), set())


def test_a_device_slower_than_the_period_is_read_less_often_and_still_controlled():
    sim = simulation("endpoints.plc.delay = 0.025")
    trace = play({"time": 0.5, "set": {"loops.heat.sp": 50}}, duration=3, on=sim)
    assert np.count_nonzero(np.diff(trace.window(0.5, 1)["temperature"])) <= 0.5 / (2 * 0.025)
    assert trace["temperature"][-1] == pytest.approx(50, abs=0.01)
    assert not trace.qualities["temperature"].any()


def test_under_a_handshake_the_loops_are_in_control_by_time_zero():
    sim = Simulation(load_project(find_example("pipe-rig").project))
    sim.set({"loops.flow.sp": sim.get("flow") + 0.1})
    sim.step()
    assert (sim.get("remote"), sim.get("loops.flow.actual_mode")) == (True, "auto")
    assert sim.get("valve") > 40 + 6 * 0.1
