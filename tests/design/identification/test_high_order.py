"""Plants of high order, and the disturbances that must not stand in for their lags."""

import numpy as np
import pytest
from scipy import signal

from crossloop.design import NoAnswer, Transfer, identify
from crossloop.design.identification.drives import Drive
from crossloop.design.identification.terms import TWO_LAGS, FitTerm, Form, Role
from tests.design.identification.plants import respond, single_step, steps

TIME = np.arange(301) * 0.1
STEP = steps(TIME, (5, 10))


def fitted(measured, held=STEP, **options):
    result = identify(TIME, {"u": 40 + held}, {"y": 60 + measured}, **options)
    return result.model["y", "u"], result


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, len(TIME))


@pytest.mark.parametrize("order", [3, 5, 8])
@pytest.mark.parametrize("second_lag", [0.1, 0.25])
def test_a_chain_of_lags_answers_a_held_input_exactly(order, second_lag):
    time, held = np.linspace(0, 1, 101), np.random.default_rng(0).normal(size=101)
    drive = Drive(time, held)
    (term,) = FitTerm(Role.PATH, drive, TWO_LAGS, 0.3, tuple(np.log([0.1, second_lag]))).recast(
        Form(order, lead=True), 0.01
    )
    term = term.at([*term.shape, 0.0])
    path = term.transfer(np.array([2, -0.1]))
    expected = signal.lsim((path.num, path.den), held, time, interp=False)[1]
    assert len(path.lags) == order
    assert np.array([2, -0.1]) @ term.columns(time) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("lags", [[1.4] * 4, [1.15] * 6, [4, 1, 1]])
def test_a_plant_of_high_order_is_fitted_as_one(lags):
    path, result = fitted(respond(Transfer(2, lags, delay=1), TIME, STEP, fine=1) + noise(0.01), order=8)
    assert [path.gain, path.delay] == pytest.approx([2, 1], rel=0.03)
    assert path.lags == pytest.approx(lags, rel=0.1)
    assert not result.outputs["y"].notes
    assert not result.warnings


def test_an_inverse_response_of_high_order_is_no_load_upset():
    path, result = fitted(respond(Transfer(-2, [1.5] * 5, [-2.5], 1), TIME, STEP, fine=1) + noise(0.2), order=8)
    assert path.gain == pytest.approx(-2, rel=0.01)
    assert path.leads == pytest.approx([-2.5], rel=0.2)
    assert not result.outputs["y"].notes


@pytest.mark.parametrize("order", [1, 2, 3, 8])
@pytest.mark.parametrize("lags", [[1.4] * 4, [1.15] * 6])
def test_no_disturbance_stands_in_for_lags_whatever_order_is_allowed(lags, order):
    path, result = fitted(respond(Transfer(2, lags), TIME, STEP, fine=1) + noise(0.25), order=order)
    assert path.gain == pytest.approx(2, rel=0.04)
    assert len(path.lags) <= order
    assert not result.outputs["y"].notes


@pytest.mark.parametrize("seed", range(1000, 1008))
def test_one_clean_step_of_a_random_plant_gives_its_gain(seed):
    truth, time, held, measured = single_step(seed)
    result = identify(time, {"u": held}, {"y": measured}, order=8)
    assert result.model["y", "u"].gain == pytest.approx(truth.gain, rel=0.04)


def test_no_upset_stands_in_for_a_plant_that_has_none_of_the_forms():
    """A small part of the flow takes a longer way, which an upset would imitate exactly."""
    ways = Transfer(1.8, [2], delay=1), Transfer(0.2, [2], delay=4)
    path, result = fitted(sum(respond(way, TIME, STEP) for way in ways) + noise(0.02), order=8)
    assert path.gain == pytest.approx(2, rel=0.02)
    assert not any("upset" in note for note in result.outputs["y"].notes)


@pytest.mark.parametrize(("at", "doubted"), [(9, True), (22, False)])
def test_a_plain_upset_is_allowed_for_but_doubted_during_the_only_response(at, doubted):
    upset = respond(Transfer(-6, [0.6]), TIME, steps(TIME, (at, 1)))
    path, result = fitted(respond(Transfer(2, [2.5], delay=1), TIME, STEP) + upset + noise(0.1), order=8)
    assert path.gain == pytest.approx(2, rel=0.03)
    assert result.outputs["y"].notes[0].startswith("a load upset")
    assert any("hard to tell apart" in warning for warning in result.warnings) == doubted


def test_the_mean_error_is_zero_where_the_fit_is_weighted_for_a_wander():
    time, random = np.arange(1200.0), np.random.default_rng(0)
    held = time // 100 % 2
    measured = respond(Transfer(1, [20]), time, held) + np.cumsum(random.normal(0, 0.01, 1200))
    output = identify(time, {"u": 1 + held}, {"y": measured}).outputs["y"]
    assert np.mean(measured - output.predicted) == pytest.approx(0, abs=1e-9)
    assert output.rms == pytest.approx(np.std(measured - output.predicted))


def test_a_model_that_explains_next_to_nothing_is_declined():
    """The response is significant, but has a tenth of the noise's variance: a fit of 1 − 1/√1.1, or 5%."""
    time = np.arange(4000.0)
    held = time // 200 % 2
    measured = respond(Transfer(0.65, [5]), time, held) + np.random.default_rng(0).normal(size=4000)
    with pytest.raises(NoAnswer, match="next to nothing"):
        identify(time, {"u": held}, {"y": measured})
