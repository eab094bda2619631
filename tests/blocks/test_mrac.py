"""The figures for the Table 2 scenario come from an independent simulation of the paper's equations."""

import numpy as np
import pytest
from pytest import approx

from crossloop.blocks.core.quality import BAD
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
