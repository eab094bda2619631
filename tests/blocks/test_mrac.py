"""The figures for the Table 2 scenario come from an independent simulation of the paper's equations."""

import numpy as np
import pytest
from pytest import approx

from crossloop.blocks.core.quality import BAD, GOOD
from crossloop.config.examples import find_example
from crossloop.config.loader import parse_project
from crossloop.config.scenario import load_scenario
from crossloop.errors import InputError
from crossloop.sim.simulation import Simulation
from tests.rack import Rack, loop

EXAMPLE = find_example("quadtank-mrac")
SMOOTHED = EXAMPLE.project.read_text()
SWITCHING = SMOOTHED.replace("am = 0.1,", 'law = "switching", am = 0.1,')
NOISE = "".join(f"[plant.sensors.h{tank}]\nnoise = 0.01\n" for tank in range(1, 5))


def table_2(text):
    """For each tank, the IAE to the reference model, the IAE to the reference, and the pump's travel."""
    trace = Simulation(parse_project(text, EXAMPLE.project)).play(load_scenario(EXAMPLE.scenario))
    figures = []
    for tank in (1, 2):
        level, reference = trace[f"h{tank}"], trace[f"loops.level{tank}.sp"]
        model = np.full(len(level), level[0])
        for k in range(1, len(level)):
            model[k] = model[k - 1] - np.expm1(-0.01) * (reference[k - 1] - model[k - 1])
        errors = (np.abs(level - target).sum() * 0.1 for target in (model, reference))
        figures.append([*errors, np.abs(np.diff(trace[f"v{tank}"])).sum()])
    return np.transpose(figures)


def test_johanssons_pi_on_table_2():
    _, iae, travel = table_2(find_example("quadtank-pi").project.read_text())
    assert (iae, travel) == (approx([105, 104], rel=0.1), approx([16, 12], rel=0.1))


def test_the_switching_law_with_the_printed_bounds_on_table_2():
    figures = table_2(SWITCHING.replace("8e-4", "4e-4", 3).replace("8e-4", "3e-4"))
    assert figures == approx(np.array([[2.3, 3.0], [66, 42], [1740, 3390]]), rel=0.25)


@pytest.mark.parametrize("bounds", [None, "uncertainty = 0.1"])
def test_the_smoothed_law_follows_the_model_with_calm_pumps(bounds):
    given = "bound_sp = 8e-4, bound_outflow = 8e-4, bound_load = 8e-4"
    to_model, _, travel = table_2(SMOOTHED.replace(given, bounds or given))
    assert to_model.sum() <= 1.5
    assert travel.max() <= 30


def test_under_noise_it_travels_less_than_an_eighth_as_far_as_the_switching_law():
    assert (table_2(SMOOTHED + NOISE)[2] < table_2(SWITCHING + NOISE)[2] / 8).all()


def test_the_left_inverse_refuses_the_non_minimum_phase_setting():
    with pytest.raises(InputError, match=r"gamma1 \+ gamma2 = 0.77 .* non-minimum phase"):
        parse_project(SMOOTHED.replace('h3 = "h3"', 'h3 = "h3"\ngamma1 = 0.43\ngamma2 = 0.34'), EXAMPLE.project)


def test_the_left_inverse_rides_out_a_bad_upper_level_and_a_switch_without_a_bump():
    simulation = Simulation(parse_project(SMOOTHED, EXAMPLE.project))
    simulation.run("5s")
    for change in (
        ("plant.sensors.h3.broken", True),
        ("plant.sensors.h3.broken", False),
        ("decouplers.tanks.enabled", False),
        ("decouplers.tanks.enabled", True),
        ("decouplers.tanks.a1", 0.06),
    ):
        before = simulation.get("v1")
        simulation.set(dict([change]))
        simulation.step()
        assert simulation.get("v1") == approx(before, abs=0.01)
        simulation.run("15s")


def test_bounds_from_uncertainty_are_the_worst_errors_of_the_ideal_parameters():
    rack = Rack(loop("mrac = { am = 0.5, kp = 2, ap = 0.1, a = 0.01, uncertainty = 0.2 }"))
    bounds = [rack.get(f"loops.one.bound_{name}") for name in ("pv", "sp", "outflow", "load")]
    assert bounds == approx([0.42 / 1.6 - 0.4 / 2, 0.5 / 1.6 - 0.5 / 2, 0.012 / 1.6 - 0.01 / 2, 0])


def test_the_plain_law_is_the_papers_sum_and_holds_a_plant_that_it_knows_nothing_of():
    law = 'mrac = { law = "plain", am = 1, bound_pv = 1, bound_sp = 1.5, bound_load = 2 }'
    rack = Rack(loop(law, more="sp = 12"), period=0.001)
    assert rack.scan().get("u") == approx(1 * 10 + 1.5 * 12 + 2)
    for _ in range(3000):
        rack.scan(a=rack.device["a"] + 0.001 * (-0.8 * rack.device["a"] + 0.9 * rack.device["u"] - 1))
    assert rack.device["a"] == approx(12 - 2 * np.exp(-3), abs=0.03)


def test_it_freezes_while_the_loop_is_not_in_control():
    rack = Rack(loop("mrac = { am = 0.1, bound_load = 5 }", more="sp = 15"))
    rack.set(mode="manual").scan(100, a=3)
    assert rack.get("loops.one.reference") == 3
    rack.quality["a"] = BAD
    assert rack.set(mode="auto").scan(100).get("u") == 40


def pumps_with(actuator, keys="", more=""):
    """The last 100 s of 400 after a step of the set point."""
    text = SMOOTHED.replace("am = 0.1,", f"{keys} am = 0.1,") + more
    text += "".join(f"[plant.actuators.v{pump}]\n{actuator}\n" for pump in (1, 2))
    simulation = Simulation(parse_project(text, EXAMPLE.project))
    simulation.set({"loops.level1.sp": 7})
    simulation.run("300s")
    simulation.record()
    simulation.run("100s")
    return simulation


@pytest.mark.parametrize("keys", ["actuator_lag = 2,", ""])
@pytest.mark.parametrize(("noise", "swing"), [("", 0.01), (NOISE, 0.6)])
def test_with_2_s_of_pump_lag_the_pumps_come_to_rest(keys, noise, swing):
    # Noise of 0.01 cm, times 0.35/s and 11 V per cm/s, is 0.04 V, or 0.3 V from peak to peak. The cycle is 6 V.
    trace = pumps_with("lag = 2", keys, noise).trace
    assert max(np.ptp(trace["v1"]), np.ptp(trace["v2"])) < swing
    assert (trace["h1"].mean(), trace["h2"].mean()) == approx((7, 6.35), abs=0.005)


def test_a_lag_that_is_given_is_not_estimated():
    simulation = pumps_with("lag = 2", "actuator_lag = 0,")
    assert np.ptp(simulation.trace["v1"]) > 3
    assert simulation.get("loops.level1.estimated_lag") == 0


def test_noise_alone_is_not_taken_for_a_lag():
    assert pumps_with("lag = 0", more=NOISE.replace("0.01", "0.1")).get("loops.level1.estimated_lag") == 0


@pytest.mark.parametrize(("path", "estimate"), [("pv", 2.5), ("sp", 0)])
def test_a_cycle_of_the_pv_gives_a_quarter_of_its_period_unless_the_set_point_drives_it(path, estimate):
    rack = Rack(loop("mrac = { am = 0.5, bound_load = 0.1 }", more="sp = 10"))
    for value in [5, 15] * 6:
        (rack.scan(0, a=value) if path == "pv" else rack.set(sp=value)).scan(50)
    assert rack.get("loops.one.estimated_lag") == approx(estimate, abs=0.05)


@pytest.mark.parametrize(("am", "lag", "delay", "pv_filter"), [(0.1, 0, 3, 0), (2, 1, 2, 0), (1, 0, 0, 3)])
def test_it_settles_behind_the_lags_that_it_is_told_of(am, lag, delay, pv_filter):
    law = f"mrac = {{ am = {am}, bound_load = 2, actuator_lag = {lag}, actuator_delay = {delay} }}"
    rack, valve = Rack(loop(law, more=f"sp = 11\npv_filter = {pv_filter}")), 40.0
    sent, levels = [40.0] * (10 * delay + 1), [10.0]
    for _ in range(3000):  # An integrator, with a load that takes 40.5 to balance
        sent.append(rack.scan(a=levels[-1]).device["u"])
        valve += (sent[-1 - 10 * delay] - valve) * (-np.expm1(-0.1 / lag) if lag else 1)
        levels.append(levels[-1] + 0.1 * (valve - 40.5))
    assert (levels[-500:], sent[-500:]) == (approx([11] * 500, abs=0.01), approx([40.5] * 500, abs=0.01))


def test_passed_over_by_a_selector_it_waits_one_switching_term_beyond_the_output():
    selector = '[blocks.low]\nkind = "min"\ninputs = ["loops.one.mv", "c"]\n'
    body = loop("mrac = { am = 0.5, bound_load = 10 }", mv=None, more="sp = 30") + selector
    rack = Rack(body, tags={"u": 'source = "blocks.low.out"'}, c=40)
    for valve in 15, 60:
        assert (rack.scan(400, c=valve).get("u"), rack.get("loops.one.mv")) == approx((valve, valve + 10), abs=0.01)


def test_it_does_not_stay_wound_up_beyond_a_limit_that_was_lowered():
    rack = Rack(loop("mrac = { am = 0.5, bound_load = 2 }", more="sp = 11")).scan(50).set(mv_max=20).scan(300)
    assert rack.get("u") == 20
    assert rack.scan(10, a=12).get("u") < 20


@pytest.mark.parametrize("law", ["smoothed", "switching", "plain"])
def test_a_feedforward_lasts_under_every_law(law):
    keys = f'mrac = {{ law = "{law}", am = 0.1, ap = 1, bound_load = 3, bound_sp = 2, estimate_rate = 0 }}'
    racks = [Rack(loop(keys, more=f'sp = 12\nfeedforward = "c"\nff_gain = {gain}')).scan(3) for gain in (0, 2)]
    without, added = (rack.feed("u", c=[35] * 20) for rack in racks)
    assert added - without == approx([10] * 20)


@pytest.mark.parametrize("law", ["smoothed", "switching"])
def test_over_a_hold_the_model_goes_on_as_far_as_the_process_has(law):
    references = []
    for pv in 10, 13, 30:
        rack = Rack(loop(f'mrac = {{ law = "{law}", am = 0.1, bound_load = 1 }}', more="sp = 20"))
        rack.scan().quality["a"] = BAD
        rack.scan(100).quality["a"] = GOOD
        references.append(rack.scan(a=pv).get("loops.one.reference"))
    assert references == approx([10, 13, 20 - 10 / np.e], abs=0.25)
