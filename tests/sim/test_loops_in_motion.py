"""Loops on a simulated plant whose link is slow or fails, or whose sensor is noisy."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from crossloop.config.loader import parse_project
from crossloop.sim.simulation import Simulation

RIG = """
period = "100ms"
devices.plc = {{ protocol = "modbus", host = "127.0.0.1" }}
tags.y = {{ device = "plc", address = "ir:0", type = "float32", range = [0, 100] }}
tags.u = {{ device = "plc", address = "hr:0", type = "float32", range = [0, 100], safe = 0 }}
[loops.a]
pv = "y"
mv = "u"
mode = "auto"
sp = 50
{loop}
[plant]
kind = "linear"
operating_point = {{ y = 50, u = 40 }}
{plant}
"""
STILL = "model.y.u = { gain = 1e-9, lags = [1] }\n"


def rig(loop, plant=STILL):
    simulation = Simulation(parse_project(RIG.format(loop=loop, plant=plant), Path("rig.toml")), 1)
    simulation.run(3)
    return simulation


def samples(simulation, path, count, every):
    return np.array([simulation.run(every) or simulation.get(path) for _ in range(count)], dtype=float)


@pytest.mark.parametrize("law", ["pid", "fopid"])
@pytest.mark.parametrize("delay", [0, 0.25, 0.3, 0.4])
def test_the_derivative_of_a_ramp_is_right_however_slow_the_device(law, delay):
    simulation = rig(f"{law} = {{ gain = 1, td = 2 }}", STILL + f"endpoints.plc.delay = {delay}")
    simulation.set({"plant.sensors.y.drift": -1})
    simulation.run(6)
    for _ in range(20):
        simulation.run(0.1)
        assert simulation.get("loops.a.mv") - 40 - (50 - simulation.get("y")) == approx(2, abs=0.1)


@pytest.mark.parametrize("by", ["u", "y"])
@pytest.mark.parametrize("td", [0, 10])
def test_a_gain_schedule_leaves_no_offset_under_noise(by, td):
    schedule = f'schedule = {{ by = "{by}", at = [20, 60], gain = [1, 3] }}'
    plant = "model.y.u = { gain = 1, lags = [120], delay = 5 }\nsensors.y.noise = 0.1"
    simulation = rig(f"pid = {{ gain = 2, ti = 120, td = {td}, {schedule} }}", plant)
    assert samples(simulation, "plant.y", 60, 10) == approx(50, abs=0.1)


def test_a_safe_value_stands_until_the_device_has_taken_it_and_then_gives_way_to_a_person():
    simulation = rig('on_bad_pv = "safe"\npid = { gain = 2, ti = 20 }')
    simulation.set({"plant.sensors.y.broken": True})
    simulation.fault("error", requests="writes", count=2)
    simulation.run(3)
    assert simulation.get("plant.tags.u") == 0
    simulation.set({"loops.a.mv": 10})
    simulation.run(1)
    assert simulation.get("plant.tags.u") == 10


def test_a_move_by_hand_that_the_device_never_got_is_reported_and_not_made_later():
    simulation = rig("pid = { gain = 2, ti = 20 }")
    simulation.set({"loops.a.mode": "manual", "loops.a.mv": 0})
    simulation.fault("silent", duration=1.5)
    simulation.run(6)
    assert (simulation.get("plant.tags.u"), simulation.get("loops.a.reason")) == (approx(40), "move dropped")
    simulation.set({"loops.a.mv": 30})
    simulation.run(1)
    simulation.fault("silent", duration=1.5)
    simulation.run(6)
    assert (simulation.get("plant.tags.u"), simulation.get("loops.a.reason")) == (30, "none")
