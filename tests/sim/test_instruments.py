import math

import numpy as np
import pytest

from crossloop.config.plant import ActuatorTable, SensorTable
from crossloop.sim.instruments import SimulatedActuator, SimulatedSensor


def readings(values, seed="0", **flaws):
    sensor = SimulatedSensor(SensorTable(**flaws), 0.1, seed)
    return np.array([sensor.advance() or sensor.measure(value) for value in values])


def positions(commands, dt=0.1, **flaws):
    actuator = SimulatedActuator(ActuatorTable(**flaws), dt, 0.0)
    return [(actuator.move(command), actuator.position)[1] for command in commands]


def test_noise_has_its_standard_deviation_and_follows_its_seed():
    noisy = readings([5] * 10_000, noise=0.2)
    assert (noisy.mean(), noisy.std()) == pytest.approx((5, 0.2), abs=0.006)
    assert (noisy == readings([5] * 10_000, noise=0.2)).all()
    assert (noisy != readings([5] * 10_000, seed="1", noise=0.2)).all()


def test_a_reading_is_a_multiple_of_the_resolution():
    assert readings([0.2, 0.3, -1.1], resolution=0.5).tolist() == [0, 0.5, -1]


def test_drift_grows_from_the_bias():
    assert readings([0] * 11, bias=1, drift=0.5)[[0, 10]] == pytest.approx([1, 1.5])


def test_spikes_come_at_their_mean_rate_with_either_sign():
    spiky = readings([0] * 20_000, spike=3, spike_every=2)
    assert set(spiky) == {-3, 0, 3}
    assert np.count_nonzero(spiky) == pytest.approx(1000, rel=0.1)


def test_a_frozen_sensor_repeats_itself_and_a_broken_one_gives_no_number():
    assert readings([1, 2, 3], frozen=True).tolist() == [1, 1, 1]
    assert np.isnan(readings([1, 2], broken=True)).all()


@pytest.mark.parametrize("dt", [0.01, 0.5, 3])
def test_an_actuator_slews_and_then_lags_exactly_at_any_step(dt):
    """At 4 per second it is within rate·lag = 2 of its target after 2 s, and goes on as a lag."""
    assert positions([10] * round(3 / dt), dt, lag=0.5, rate_limit=4)[-1] == pytest.approx(10 - 2 * math.exp(-2))


def test_the_plant_feels_the_mean_position_over_the_step():
    assert SimulatedActuator(ActuatorTable(rate_limit=2), 1, 0).move(-1) == pytest.approx(-0.75)
    assert SimulatedActuator(ActuatorTable(lag=1), 1, 0).move(1) == pytest.approx(math.exp(-1))
    assert SimulatedActuator(ActuatorTable(), 1, 0).move(3) == 3


def test_a_dead_band_swallows_the_start_of_each_reversal():
    assert positions([3, 4, 3, 2, 1], dead_band=2) == [2, 3, 3, 3, 2]


def test_a_sticky_valve_stands_and_then_jumps():
    assert positions([1, 1.9, 2.5, 3, 1, 0.4], stiction=2) == [0, 0, 2.5, 2.5, 2.5, 0.4]


def test_a_stuck_valve_does_not_move():
    assert positions([5, -5], stuck=True) == [0, 0]
