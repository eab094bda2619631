import math

import control
import numpy as np
import pytest

from crossloop.design import NoAnswer, Transfer, design, rules
from crossloop.design.decouplers import simplified
from crossloop.design.methods import Knobs, seen_as_lag
from crossloop.design.reduction import Reduced, half_rule, match_at_crossover
from crossloop.design.request import DesignRequest
from crossloop.design.siom import ITAE, Siom, desired
from crossloop.design.starts import without_pids
from crossloop.design.synthesis import fulfil
from tests.design import oracle
from tests.design.plants import GRANDI_GRID, PIPE_RIG, TANK, VINANTE_LUYBEN, WOOD_BERRY, grandi_cases, plant

ZHENG = [
    (
        VINANTE_LUYBEN,
        [(-1.3535, 4.104, 0.843), (2.6455, 5.550, 0.875)],
        (1.95, 0.65),
        [(-1.119, 4.231, 0.119), (1.438, 5.801, 0.238)],
    ),
    (
        PIPE_RIG,
        [(0.02875, 0.686, 2.022), (17.25, 3.233, 2.683)],
        (1.5, 0.8),
        [(12.50, 1.266, 0.271), (0.0710, 4.266, 0.817)],
    ),
]


def settings(found):
    return pytest.approx(np.array([(loop.gain, loop.ti, loop.td) for loop in found.controller.loops]), rel=6e-3)


@pytest.mark.parametrize(("model", "reduced", "lambdas", "pids"), ZHENG)
@pytest.mark.parametrize(("structure", "runs"), [("none", "none"), ("zheng-1", "simplified")])
def test_zhengs_reduction_and_imc_pid_with_and_without_the_decoupler(model, reduced, lambdas, pids, structure, runs):
    paths = seen_as_lag(without_pids(model, simplified(model), 0))
    assert np.array([(path.gain, path.lag, path.delay) for path in paths]) == pytest.approx(np.array(reduced), rel=1e-3)
    pairing = {"y1": "u1", "y2": "u2"}
    found = fulfil(model, DesignRequest(method="imc", structure=structure, pairing=pairing, knobs=Knobs(lambdas)))
    assert settings(found) == np.array(pids)
    assert found.controller.decoupler.structure == runs


@pytest.mark.parametrize("reduced", [Reduced(-2, 7, 1), Reduced(3, 7, 0), Reduced(2, 0, 4), Reduced(0.1, math.inf, 2)])
def test_reducing_a_lag_with_dead_time_gives_it_back(reduced):
    found = match_at_crossover(reduced.transfer().at, [1, 7])
    assert (found.gain, found.lag, found.delay) == pytest.approx((reduced.gain, reduced.lag, reduced.delay), abs=1e-6)


@pytest.mark.parametrize(
    ("model", "published"),
    [(WOOD_BERRY, [(0.375, 8.29, 0), (-0.075, 23.6, 0)]), (VINANTE_LUYBEN, [(-1.07, 7.1, 0), (1.97, 2.58, 0)])],
)
def test_blt_gives_luybens_settings(model, published):
    assert settings(design(model, method="blt")) == np.array(published)


def test_the_half_rule_shares_out_the_lag_that_it_drops():
    path = Transfer(1, [0.2, 1, 0.04, 0.008], [-0.1], 0.5)
    assert vars(half_rule(path, 1)) == pytest.approx(vars(Reduced(1, 1.1, 0.748)))
    assert vars(half_rule(path, 2)) == pytest.approx(vars(Reduced(1, 1, 0.628, 0.22)))


@pytest.mark.parametrize(
    ("path", "expected", "ms"),
    [(Transfer(2, [4], delay=1), (1, 4, 0), 1.59), (Transfer(0.1, delay=2, integrators=1), (2.5, 16, 0), 1.70)],
)
def test_simc_gives_skogestads_settings_and_robustness(path, expected, ms):
    found = design(plant([path]), method="simc")
    assert settings(found) == np.array([expected])
    assert found.closed_loop.ms == pytest.approx(ms, abs=0.01)


def test_simc_converts_its_series_pid():
    assert settings(design(plant([(1, [4, 2], 1)]), method="simc", controller="pid")) == np.array([(3, 6, 4 / 3)])


@pytest.mark.parametrize("controller", ["pi", "pid"])
@pytest.mark.parametrize("lag", [0.3, 1, 10, 100])
def test_amigo_keeps_near_the_ms_that_it_was_made_for(lag, controller):
    assert 1.2 < design(plant([(3, lag, 1)]), method="amigo", controller=controller).closed_loop.ms < 1.5


@pytest.mark.parametrize("derivative", [False, True])
def test_amigo_for_an_integrator_is_the_limit_of_a_long_lag(derivative):
    limit = rules.amigo(Reduced(0.2e8, 1e8, 3), derivative)
    assert rules.amigo(Reduced(0.2, math.inf, 3), derivative) == pytest.approx(limit, rel=0.01)


@pytest.mark.parametrize("method", ["imc", "simc", "amigo", "blt", "siom"])
def test_a_named_method_is_slowed_down_to_a_bound_on_ms(method):
    found = design(WOOD_BERRY, method=method, ms=1.25, structure="none" if method == "blt" else "inverted")
    assert 1.24 < oracle.peak_sensitivity(found.closed_loop) < 1.2501
    assert oracle.settles(found.closed_loop)


def test_a_rule_that_is_unstable_as_published_is_slowed_down_and_says_so():
    rivals = plant([(1, 100, 0.3), (0.6, 5, 4)], [(-0.6, 5, 4), (1, 100, 0.3)])
    found = design(rivals, method="simc", structure="none", pairing={"y1": "u1", "y2": "u2"})
    assert oracle.settles(found.closed_loop)
    assert "unstable as published" in found.warnings[0]


@pytest.mark.parametrize("method", ["amigo", "blt"])
def test_a_rule_that_needs_dead_time_says_so_and_takes_the_scans(method):
    with pytest.raises(NoAnswer, match="--period"):
        design(TANK, method=method, structure="none")
    assert oracle.settles(design(TANK, method=method, structure="none", period=1).closed_loop)


@pytest.mark.parametrize("controller", ["pid", "fopid"])
def test_siom_does_no_worse_than_the_printed_settings_on_all_of_grandis_plants(controller):
    for name, path, order, settling, printed in grandi_cases():
        fit = Siom(path, settling, order, GRANDI_GRID)
        assert 0.3 < fit.objective(fit.tune(controller)) / fit.objective(printed[controller][0]) < 1, name


def test_the_sequential_iteration_alone_comes_near_the_printed_settings():
    _, path, order, settling, printed = list(grandi_cases())[5]
    found, (paper, _) = Siom(path, settling, order, GRANDI_GRID).tune("pid", polish=False), printed["pid"]
    assert (found.gain, found.ti, found.td) == pytest.approx((paper.gain, paper.ti, paper.td), rel=0.1)


@pytest.mark.parametrize("order", range(1, 7))
def test_the_desired_response_settles_when_asked(order):
    normal_time, polynomial = ITAE[order]
    info = control.step_info(control.tf([1], list(polynomial)), np.linspace(0, 25, 2500), SettlingTimeThreshold=0.05)
    assert info["SettlingTime"] == pytest.approx(normal_time, rel=0.01)


@pytest.mark.parametrize("poles", [[0.1], [0.1, 0.3]])
def test_the_desired_response_keeps_internal_stability(poles):
    unstable = Transfer(1, [-1 / pole for pole in poles], delay=1)
    assert desired(unstable, 5, 2, np.array([0, *poles], dtype=complex)) == pytest.approx(1)
    assert abs(desired(unstable, 5, 2, np.array([1e6j]))) < 1e-5
    assert desired(Transfer(1, [10, 10], [-4]), 5, 2, np.array([0, 0.25 + 0j])) == pytest.approx([1, 0])
