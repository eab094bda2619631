"""`tune auto` in virtual time: what it does to the plant, and what it makes of it."""

import numpy as np
import pytest
from pytest import approx

from crossloop.config.tuned import controller_from
from crossloop.design import ClosedLoop, Model, Transfer, design
from crossloop.errors import Refused
from crossloop.tuning import Request, Tuner
from tests.design.plants import plant
from tests.tuning.projects import COLUMN, Eventful, column_controller, load, pis, project_data, rehearse, virtual

LAG = plant([(2, 10, 2)])
MID_TEST = 60.0


def single(true=LAG, gain=0.3, ti=10, events=(), noise=0.02, edit=lambda data: None):
    data = project_data(true, pis((gain, ti)), noise=noise, period=0.2)
    edit(data)
    simulation = Eventful(load(data), seed=1, events=events)
    simulation.run(1)
    simulation.record("loops.a.actual_mode", "loops.a.working_sp", "loops.a.sp")
    return simulation


def on_the_truth(true, result, period=0.2):
    return ClosedLoop(true, controller_from(result["controller"]), period)


def test_the_loops_stay_in_auto_within_amplitude_and_band_and_get_the_design_of_the_true_plant():
    simulation = Eventful(load(project_data(COLUMN, pis((0.2, 15), (-0.04, 20)), noise=0.03, period=0.2)), seed=1)
    modes = set()
    simulation.watch = lambda run: modes.update(run.get(f"loops.{name}.actual_mode") for name in "ab")
    simulation.record()
    result = rehearse(simulation, "auto", amplitude="1", band="4")
    swings = {name: np.abs(simulation.trace[name] - 50).max() for name in ("u1", "u2", "y1", "y2")}
    assert (result["outcome"], result["diagnoses"], modes - {"initialising"}) == ("proposed", [], {"auto"})
    assert 0.3 < max(swings["u1"], swings["u2"]) <= 1.01
    assert 1.5 < max(swings["y1"], swings["y2"]) < 4
    assert result["duration"] < 25 * 21
    best = design(COLUMN, period=0.2).closed_loop
    assert on_the_truth(COLUMN, result).iae() < 1.05 * best.iae()


def test_the_signals_start_small():
    simulation = single()
    rehearse(simulation, "auto", "a")
    moves = np.abs(simulation.trace["u1"] - 50)
    assert moves[simulation.trace.times < 20].max() < moves.max() / 4


def test_the_end_of_an_earlier_transient_does_not_bias_the_gain():
    true = Model(["y1"], ["u1"], [[Transfer(-1.2, [8, 2, 0.7], delay=2.2)]])
    simulation = Eventful(load(project_data(true, pis((-0.87, 8.6)), true, noise=0.05, period=0.2)), seed=5)
    for seconds, path, value in ((1, "mode", "manual"), (1, "mv", 51.6), (60, "mode", "auto")):
        simulation.run(seconds)
        simulation.set({f"loops.a.{path}": value})
    simulation.run(4)
    assert rehearse(simulation, "auto", "a", band="7.5")["model"]["y1"]["u1"]["gain"] == approx(-1.2, rel=0.05)


def test_a_load_that_needs_more_than_the_amplitude_is_corrected_and_the_test_goes_on():
    simulation = single(gain=0.8, events=[(MID_TEST, {"plant.load.u1": 1.6})])
    result = rehearse(simulation, "auto", "a", amplitude="1")
    assert result["outcome"] == "proposed", result["reason"]
    assert simulation.trace["u1"][-200:].mean() == approx(50 - 1.6, abs=0.3)
    assert result["model"]["y1"]["u1"]["gain"] == approx(2, rel=0.2)


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        ({"plant.load.y1": 9}, "y1 left its band of 50"),
        ({"loops.a.gain": 0.31}, "the operator set loops.a.gain"),
        ({"plant.sensors.y1.broken": True}, "y1 went bad"),
    ],
)
def test_after_an_abort_the_signals_are_ramped_out_and_the_set_point_was_never_touched(event, reason):
    simulation = single(events=[(MID_TEST, event), (MID_TEST + 1, {"plant.sensors.y1.broken": False})])
    assert rehearse(simulation, "auto", "a")["reason"].startswith(reason)
    offset, end = abs(simulation.get("loops.a.working_sp") - 50), simulation.time
    simulation.run(8)
    assert offset > 0.2
    assert np.abs(np.diff(simulation.trace.window(end - 0.3, end + 8)["loops.a.working_sp"])).max() < offset / 10
    assert (simulation.get("loops.a.working_sp"), set(simulation.trace["loops.a.sp"])) == (50, {50})
    assert simulation.set({"loops.a.sp": 80}) or simulation.run(20) or simulation.get("u1") > 56


def test_a_caller_that_falls_silent_leaves_no_signal_behind():
    simulation = single(events=[(MID_TEST, lambda run: setattr(run.controller.hooks[0], "lease", run.time))])
    assert rehearse(simulation, "auto", "a")["outcome"] == "aborted"
    simulation.run(200)
    assert (simulation.controller.hooks, simulation.get("u1")) == ([], approx(50, abs=0.05))


@pytest.mark.parametrize(
    ("path", "gain", "ti"),
    [
        (Transfer(0.05, [2], delay=1, integrators=1), 0.5, 100),
        (Transfer(-2, [-20], delay=0.5), 2, 40),
        (Transfer(10, [1], delay=6), 0.01, 3),
    ],
    ids=["integrating", "unstable", "all dead time"],
)
def test_an_awkward_plant_gets_a_better_tuning_that_passes_its_trial(path, gain, ti):
    true = plant([path])
    result = rehearse(single(true, gain, ti), "auto", "a", apply=True)
    assert result["outcome"] == "applied", result["reason"]
    old, new = ClosedLoop(true, pis((gain, ti)), 0.2), on_the_truth(true, result)
    assert (new.ms < 1.8, new.iae("load") < 0.7 * old.iae("load")) == (True, True)


def test_a_valve_with_backlash_is_to_be_mended():
    simulation = single(edit=lambda data: data["plant"].update(actuators={"u1": {"dead_band": 0.8}}))
    result = rehearse(simulation, "auto", "a")
    (found,) = result["diagnoses"]
    assert (result["outcome"], found["kind"], found["size"]) == ("kept", "backlash", approx(0.8, rel=0.1))
    assert "repair the valve" in result["reason"]


def test_an_mv_with_little_effect_is_not_given_a_gain_that_takes_it_far_beyond_the_test():
    result = rehearse(single(plant([(0.05, 4, 1)]), ti=4, noise=0.1), "auto", "a", amplitude="3", timeout=200)
    assert (result["outcome"], result["reason"][:26]) == ("kept", "u1 has so little effect he")


def test_a_level_with_a_rate_limit_gets_no_tuning_that_the_limit_makes_overshoot():
    true = plant([Transfer(0.05, [2], delay=1, integrators=1)])
    simulation = single(true, 0.5, 100, edit=lambda data: data["loops"]["a"].update(mv_rate=0.3))
    rehearse(simulation, "auto", "a", band="2", apply=True)
    simulation.set({"loops.a.sp": 60})
    simulation.run(400)
    assert simulation.trace["y1"].max() < 60 + 0.35 * 10


def test_spikes_are_not_taken_for_a_flaw_of_the_plant():
    sensors = {"y1": {"noise": 0.02, "spike": 2.5, "spike_every": 20}}
    result = rehearse(single(edit=lambda data: data["plant"].update(sensors=sensors)), "auto", "a", band="10")
    assert (result["diagnoses"], result["model"]["y1"]["u1"]["gain"]) == ([], approx(2, rel=0.03))


def test_a_dead_time_far_longer_than_the_integral_time_is_found_by_slower_signals():
    result = rehearse(single(plant([(2, 10, 30)]), gain=0.004, ti=1), "auto", "a", amplitude="2")
    assert result["model"]["y1"]["u1"]["delay"] == approx(30, rel=0.03)


def test_a_stuck_valve_is_said_to_give_no_answer():
    simulation = single(edit=lambda data: data["plant"].update(actuators={"u1": {"stuck": True}}))
    result = rehearse(simulation, "auto", "a")
    assert (result["outcome"], result["reason"][:24]) == ("aborted", "y1 shows no response to ")


def test_a_slow_device_and_a_coarse_sensor_are_named_and_allowed_for():
    def edit(data):
        data["plant"] |= {"endpoints": {"plc": {"delay": 0.5}}, "sensors": {"y1": {"resolution": 0.25, "noise": 0.05}}}

    simulation = single(edit=edit)
    simulation.run(10)
    result = rehearse(simulation, "auto", "a", apply=True)
    sizes = {one["kind"]: one["size"] for one in result["diagnoses"]}
    assert (result["outcome"], sizes) == ("applied", approx({"coarse sensor": 0.25, "slow sensor": 1}, rel=0.25))
    assert result["model"]["y1"]["u1"]["delay"] > 2.5


@pytest.mark.parametrize(
    ("gain", "loop", "cause"),
    [(0.3, {"mode": "manual"}, "is in manual"), (4.3, {}, "oscillates"), (-0.2, {}, "wrong sign")],
)
def test_loops_that_cannot_be_tested_closed_get_the_relay_test(gain, loop, cause):
    result = rehearse(single(gain=gain, edit=lambda data: data["loops"]["a"].update(loop)), "auto", "a")
    assert result["outcome"] == "proposed", result["reason"]
    assert cause in result["warnings"][0]
    assert (len(result["relays"]), on_the_truth(LAG, result).ms) == (1, approx(1.6, abs=0.1))


def test_a_crossed_pairing_is_named_and_applied_only_by_its_number():
    true = plant([(1, 10, 1), (2, 10, 1)], [(2, 10, 1), (1, 10, 1)])
    simulation = Eventful(load(project_data(true, pis((0.5, 10), (-0.05, 20)), noise=0.01, period=0.2)))
    with virtual(simulation) as backend:
        tuner = Tuner(backend, "tester", "test")
        result = tuner.run(Request("auto", "group", "2", "4", apply=True, structure="none"))
        assert (result["outcome"], simulation.get("loops.a.gain")) == ("proposed", 0.5)
        assert "pair y1 with u2 and y2 with u1" in result["caution"]
        with pytest.raises(Refused, match="`crossloop tune apply 1` applies it even so"):
            tuner.apply()
        assert tuner.apply(1)["outcome"] == "applied"


def test_amplitude_and_band_are_proposed_before_anything_moves():
    simulation, told = single(noise=0.4), {}
    with virtual(simulation) as backend:
        result = Tuner(backend, "tester", "test").run(
            Request("auto", "a"), lambda progress: told.setdefault(progress.announcement, simulation.time)
        )
    (first, _), (second, when) = told.items()
    assert "will stay in control" in first
    assert "u1 by 5" in first
    assert second.startswith("The noise calls for wider bands: y1 ±")
    assert result["band"]["y1"] == approx(25 * 0.4, rel=0.3)
    assert set(simulation.trace.window(0, when - 0.2)["loops.a.working_sp"]) == {50}


def test_one_loop_of_a_decoupler_is_refused():
    with pytest.raises(Refused, match="name the decoupler to tune all its loops"):
        rehearse(Eventful(load(project_data(COLUMN, column_controller()))), "auto", "a")
