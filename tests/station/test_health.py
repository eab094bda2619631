import math

import numpy as np
import pytest
from scipy.signal import lfilter

from crossloop.blocks.laws.loop import Mode
from crossloop.station.health.monitor import HealthMonitor
from tests.station.rig import COLUMN
from tests.station.scans import batch, in_parts, program_of

TIMES = np.arange(0, 400, 0.1)


def judged(values, tables="", times=TIMES):
    program = program_of(tables)
    monitor = HealthMonitor(program, program.project.station.health)
    for part in in_parts(batch(program, times, values), 50):
        monitor.observe(part)
    return monitor


def test_the_figures_of_a_sine_are_those_of_the_formulas():
    wave = np.sin(2 * math.pi * TIMES / 20)
    health = judged(
        {
            "loops.top.pv": 50 + 2 * wave,
            "loops.top.mv": 50 + 3 * wave,
            "loops.top.actual_mode": np.where(TIMES < 100, Mode.MANUAL, Mode.AUTO),
            "loops.top.limit": TIMES >= 360,
        }
    ).loop("top")
    expected = (400, 0.75, 0.1, 2 * 2 / math.pi, 2 / math.sqrt(2), 4 * 3 * 3600 / 20, True, 20, 2)
    assert tuple(health) == pytest.approx(expected, rel=0.01)


def test_what_is_older_than_the_window_is_forgotten():
    health = judged(
        {"loops.top.actual_mode": np.where(TIMES < 50, Mode.MANUAL, Mode.AUTO)}, "health.window = 300"
    ).loop("top")
    assert health.in_auto == 1
    assert health.observed == pytest.approx(300, abs=10)


def test_a_noisy_limit_cycle_is_found():
    noise = np.random.default_rng(1).normal(0, 0.2, len(TIMES))
    health = judged({"loops.top.pv": 50 + np.where(TIMES % 30 < 10, 1.5, -1) + noise}).loop("top")
    assert health.oscillation_period == pytest.approx(30, rel=0.02)


@pytest.mark.parametrize(
    "error",
    [
        5 * np.exp(-TIMES / 100) * np.sin(TIMES / 5),
        np.sin(TIMES) * (TIMES < 350),
        0.05 * np.sin(TIMES),
    ],
    ids=["dying away", "over", "too small to matter"],
)
def test_not_every_swing_is_an_oscillation(error):
    assert not judged({"loops.top.pv": 50 + error}).loop("top").oscillating


@pytest.mark.parametrize("pole", [0, 0.9, 0.99])
def test_noise_is_not_an_oscillation(pole):
    program = program_of()
    monitor = HealthMonitor(program, program.project.station.health)
    noise = lfilter([math.sqrt(1 - pole**2)], [1, -pole], np.random.default_rng(2).normal(size=len(TIMES)))
    for part in in_parts(batch(program, TIMES, {"loops.top.pv": 50 + noise}), 20):
        monitor.observe(part)
        assert not monitor.loop("top").oscillating


def moves(leak, limit=0):
    """Steps of 4 at 100 s and 200 s. The other loop answers with leak·4·x·e^(1−x), whose peak is leak·4."""
    since = [np.maximum(TIMES - start, 0) for start in (100, 200)]
    return {
        "loops.top.working_sp": 50 + 4 * (TIMES > 100) + 4 * (TIMES > 200),
        "loops.top.pv": 50 + sum(4 * (1 - np.exp(-t / 5)) for t in since),
        "loops.bottom.pv": 50 + sum(leak * 4 * t / 7 * np.exp(1 - t / 7) for t in since),
        "loops.top.limit": limit,
    }


@pytest.mark.parametrize(("leak", "due"), [(0.05, False), (0.4, True)])
def test_interaction_is_the_share_of_a_move_that_shows_in_the_other_loop(leak, due):
    health = judged(moves(leak)).decoupler("column")
    assert health[:5] == (2, pytest.approx(leak, rel=0.02), "top", "bottom", due)
    assert health.hint == "40% of a set-point move of top shows in bottom; a redesign of column is due" * due


def test_a_move_that_meets_a_limit_is_not_judged():
    assert judged(moves(0.4, limit=(TIMES > 101) & (TIMES < 103))).decoupler("column").moves == 1


def test_a_move_under_test_signals_is_not_judged():
    tested = {"loops.bottom.confined": (TIMES > 90) & (TIMES < 150)}
    assert judged(moves(0.4) | tested).decoupler("column").moves == 1


def test_a_new_decoupler_is_judged_anew_and_its_loops_keep_their_figures():
    monitor = judged(moves(0.4))
    monitor.observe(batch(program_of(), [400]))
    assert monitor.decoupler("column").redesign_due
    monitor.observe(batch(program_of(project=COLUMN.replace("1.4766", "1.2")), [400.1]))
    assert monitor.decoupler("column").moves == 0
    assert monitor.loop("top").observed > 399
