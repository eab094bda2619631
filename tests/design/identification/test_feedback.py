"""Identification under feedback, on records that a loop of this file's own makes."""

import math

import numpy as np
import pytest
from pytest import approx

from crossloop.design import NoAnswer
from crossloop.design.identification.feedback import identify_under_feedback

COUNT = 3000


def record(pole=-0.05, wander=0.0, ripple=0.0, valve=lambda command, last: command, every=1, bend=0.0, seed=0):
    """dy/dt = pole·y + 0.1·(u + load) after a dead time of 3 s, under a PI, sampled each second."""
    random = np.random.default_rng(seed)
    test = np.repeat(random.choice([-1.0, 1.0], COUNT // 10), 10)
    keep = math.exp(pole)
    gain = 0.1 * (keep - 1) / pole if pole else 0.1
    y = integral = load = position = reading = 0.0
    commands, positions, readings = [], [0.0] * 3, []
    for k in range(COUNT):
        reading = y + ripple * math.sin(2 * math.pi * k / 70) + random.normal(0, 0.02) if k % every == 0 else reading
        integral -= reading / 30
        commands.append(1.5 * (integral - reading) + test[k] * (k > 20))
        position = valve(commands[-1], position)
        positions.append(position + bend * position**2)
        readings.append(reading)
        load = 0.99 * load + wander * math.sqrt(1 - 0.99**2) * random.normal()
        y = keep * y + gain * (positions[-4] + load)
    return np.arange(COUNT, dtype=float), {"u": np.array(commands)}, {"y": np.array(readings)}


OMEGA = np.array([0.05, 0.15, 0.4])


def error(estimate, pole, delay=3):
    true = 0.1 / (1j * OMEGA - pole) * np.exp(-1j * OMEGA * delay)
    return np.abs(estimate.model["y", "u"].response(OMEGA) / true - 1).max()


@pytest.mark.parametrize("pole", [-0.05, 0.0, 0.04], ids=["stable", "integrating", "unstable"])
def test_a_load_half_as_large_as_the_test_signal_leaves_no_bias(pole):
    estimate = identify_under_feedback(*record(pole, wander=0.5))
    path = estimate.model["y", "u"]
    assert error(estimate, pole) < 0.1
    assert any(lag.real < 0 for lag in path.lags) == (pole > 0)
    assert not estimate.frictions
    assert estimate.check_errors["y"] < 0.1


def test_a_plant_that_changes_during_the_test_fails_the_check():
    time, inputs, outputs = record()
    outputs["y"][2100:] *= 2
    assert identify_under_feedback(time, inputs, outputs, rough=True).check_errors["y"] > 0.4


def test_the_plausible_plants_lie_around_the_truth_and_closer_in_less_noise():
    def spread(wander):
        gains = [one["y", "u"].gain for one in identify_under_feedback(*record(wander=wander)).plausible_plants(12)]
        assert min(gains) < 2 * 1.01
        assert max(gains) > 2 / 1.01
        return np.ptp(gains)

    assert spread(0.05) < spread(1.0) / 3


@pytest.mark.parametrize(
    ("kind", "valve"),
    [
        ("backlash", lambda command, last: min(max(last, command - 0.25), command + 0.25)),
        ("stiction", lambda command, last: command if abs(command - last) > 0.5 else last),
    ],
)
def test_friction_is_named_with_its_size(kind, valve):
    estimate = identify_under_feedback(*record(valve=valve))
    assert estimate.frictions == {"u": (kind, approx(0.5, rel=0.1))}
    assert error(estimate, -0.05) < 0.05


def test_a_gain_that_rises_with_the_input_is_measured_and_not_taken_for_friction():
    estimate = identify_under_feedback(*record(bend=0.1))
    curve = estimate.curves["y"][0]
    assert (curve.source, estimate.frictions) == ("u", {})
    assert math.log(curve.ratio) / curve.width == approx(2 * 0.1, rel=0.15)


def test_a_periodic_disturbance_is_measured_as_it_would_be_without_control():
    assert identify_under_feedback(*record(ripple=0.3)).ripple("y") == approx((70, 0.3), rel=0.03)


def test_copies_of_a_reading_are_no_samples_and_count_as_half_their_time_of_dead_time():
    estimate = identify_under_feedback(*record(every=5))
    assert estimate.record.reading_interval("y") == approx(5)
    assert error(estimate, -0.05, delay=3 + 2) < 0.03


def test_an_input_that_never_moves_is_named():
    time, inputs, outputs = record()
    with pytest.raises(NoAnswer, match="v never moves"):
        identify_under_feedback(time, inputs | {"v": np.zeros(COUNT)}, outputs)
