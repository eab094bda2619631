"""Design for a loop that filters its pv, against python-control and against sampled noise."""

import json

import control
import numpy as np
import pytest
from pytest import approx
from scipy import signal

from crossloop.config.loader import load_project
from crossloop.config.model import write_model
from crossloop.config.nominal import project_controller
from crossloop.config.tuned import controller_from
from crossloop.design import ClosedLoop, Controller, Decoupler, Loop, Transfer, design
from tests.design.oracle import peak_sensitivity, settles
from tests.design.plants import WOOD_BERRY, plant
from tests.design.projects import HEAD, LOOPS
from tests.rack import Rack
from tests.rack import loop as loop_table

S = control.tf("s")
LAGS = plant([(2, [10, 3], 0)])


def test_the_filter_is_in_the_feedback_path_and_not_in_the_response_of_the_true_pv():
    closed = ClosedLoop(LAGS, Controller([Loop("y1", "u1", 1.2, 9, 1.5, 0.3, 0.7, pv_filter=4)]))
    process, setpoint = 2 / (10 * S + 1) / (3 * S + 1), 1.2 * (0.7 + 1 / (9 * S))
    feedback = 1.2 * (1 + 1 / (9 * S) + 1.5 * S / (0.3 * S + 1)) / (4 * S + 1)
    time = np.linspace(0, 300, 3001)
    load = control.feedback(process, feedback)
    pv, upset = (control.step_response(one, time).outputs for one in (control.minreal(load * setpoint), load))
    assert closed.responses(duration=300, points=3001).pv[:, 0, 0] == approx(pv, abs=2e-3)
    assert closed.iae() == approx(np.trapezoid(abs(1 - pv), time), rel=0.01)
    assert closed.iae("load") == approx(np.trapezoid(abs(upset), time) / 2, rel=0.01)
    _, phase, distance, *_ = control.stability_margins(process * feedback)
    assert (closed.ms, closed.margins()[0].phase) == approx((1 / distance, phase), rel=0.005)


def test_the_scan_responds_as_predicted():
    """The plant is 2/(10s + 1), sampled exactly. Holding the output costs half a period."""
    rack = Rack(loop_table("pid = { gain = 1.5, ti = 8, td = 1 }", more="pv_filter = 3")).scan(3).set(sp=11)
    pv, decay = [10.0], np.exp(-0.1 / 10)
    for _ in range(600):
        pv.append(10 + (pv[-1] - 10) * decay + 2 * (rack.scan(a=pv[-1]).get("u") - 40) * (1 - decay))
    closed = ClosedLoop(plant([(2, 10, 0)]), Controller([Loop("y1", "u1", 1.5, 8, 1, 0.1, pv_filter=3)]), 0.05)
    assert np.array(pv) - 10 == approx(closed.responses(duration=60, points=601).pv[:, 0, 0], abs=0.02)
    assert max(pv) > 11.1


@pytest.mark.parametrize(("gain", "stable"), [(5.2, True), (5.4, False)])
def test_stability_ends_at_the_ultimate_gain_that_the_filter_gives(gain, stable):
    """By Routh, (10s + 1)(3s + 1)(4s + 1) + 2·gain is stable up to a gain of (82·17/120 − 1)/2 = 5.308."""
    assert ClosedLoop(LAGS, Controller([Loop("y1", "u1", gain, pv_filter=4)])).stable == stable


@pytest.mark.parametrize("td", [0, 3])
def test_the_noise_gain_is_that_of_sampled_white_noise_behind_the_filter_and_the_decoupler(td):
    model = plant([(1, 9, 1), (1, 9, 1)], [(0, 9, 1), (1, 9, 1)], spans=dict.fromkeys(["y1", "y2", "u1", "u2"], 1))
    loops = [Loop("y1", "u1", 2, 20, td, td / 5, pv_filter=2), Loop("y2", "u2", 1e-9, 20)]
    closed = ClosedLoop(model, Controller(loops, Decoupler("simplified", {("u2", "u1"): Transfer(4, [1])})), 0.05)
    path = 2 * (1 + td * S / (td / 5 * S + 1)) / (2 * S + 1) * 4 / (S + 1)
    sampled = signal.bilinear(path.num[0][0], path.den[0][0], 1 / 0.05)
    assert closed.noise_gain == approx(np.linalg.norm(signal.lfilter(*sampled, signal.unit_impulse(4000))), rel=0.01)


def test_a_short_filter_or_a_missing_period_earns_a_pi_nothing():
    def noise_gain(pv_filter, period):
        return ClosedLoop(LAGS, Controller([Loop("y1", "u1", 1, 9, pv_filter=pv_filter)]), period).noise_gain

    assert [noise_gain(1e-6, 0.1), noise_gain(4, 0)] == approx([noise_gain(0, 0.1)] * 2, rel=1e-3)
    assert noise_gain(4, 0.1) == approx(noise_gain(0, 0.1) * (0.1 / (2 * 4)) ** 0.5, rel=0.01)


@pytest.mark.parametrize("method", ["optimal", "simc", "imc", "amigo", "blt", "siom"])
def test_every_method_designs_for_the_filter_and_keeps_it(method):
    found = design(plant([(2, 10, 1)]), method=method, ms=1.6, period=0.1, pv_filters={"y1": 4})
    assert found.controller.pv_filters == {"y1": 4}
    assert settles(found.closed_loop)
    assert peak_sensitivity(found.closed_loop) == approx(found.closed_loop.ms, rel=0.005)
    assert found.closed_loop.ms <= 1.6


def test_simc_takes_the_filter_for_a_second_lag():
    """The half rule gives a lag of 10 + 2 and a dead time of 1 + 2, so the gain is 12/(2·2·3)."""
    (loop,) = design(plant([(2, 10, 1)]), method="simc", pv_filters={"y1": 4}).controller.loops
    assert (loop.gain, loop.ti) == approx((1, 12))


def test_the_optimiser_spends_what_the_filter_saves_of_the_noise():
    options = {"period": 0.1, "noise_gain": 0.05, "controller": "pid"}
    plain, filtered = (design(plant([(2, 10, 1)]), pv_filters=one, **options) for one in ({}, {"y1": 2}))
    assert filtered.closed_loop.noise_gain == approx(0.05, rel=0.02)
    assert filtered.closed_loop.iae("load") < 0.8 * plain.closed_loop.iae("load")


@pytest.mark.parametrize("filters", [{"y9": 1}, {"y1": -1}, {"y1": np.nan}, {"y1": 1e30}])
def test_a_wrong_filter_is_refused(filters):
    with pytest.raises(ValueError, match=r"filter|too wide"):
        design(LAGS, pv_filters=filters)


def test_a_design_into_a_project_uses_and_keeps_its_filters(cli, tmp_path):
    write_model(model := tmp_path / "column.toml", WOOD_BERRY)
    (file := tmp_path / "plant.toml").write_text(HEAD + LOOPS + 'pv_filter = "90s"\n', encoding="utf-8")
    document = json.loads(cli("design", model, "--into", file, "--structure", "inverted", "--json").out)["controller"]
    assert [loop.get("pv_filter", "none") for loop in document["loops"]] == ["none", 1.5]
    assert controller_from(document).pv_filters == {"y2": 1.5}
    written = project_controller(load_project(file), ["top", "bottom"])
    assert written.pv_filters == {"y2": 90}
    assert peak_sensitivity(ClosedLoop(WOOD_BERRY.in_unit("s"), written, 0.05)) == approx(1.6, abs=0.02)
