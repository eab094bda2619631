import control
import numpy as np
import pytest

from crossloop.design import ClosedLoop, Controller, Decoupler, Loop, Model, Transfer
from crossloop.design.goal import Goal
from crossloop.design.starts import stable_start

# One unstable state, which both mvs drive, is y1. Both mvs reach y2 through a lag.
REACTOR = control.ss([[0.1, 0, 0.08], [0, -0.25, 0], [0, 0, -1]], [[0.2, 0], [0.1, 0.5], [0, 1]], np.eye(3)[:2], 0)
MODEL = Model.from_paths(
    {
        "y1": {"u1": Transfer(-2, [-10]), "u2": Transfer.from_polynomials([0.8], np.polymul([10, -1], [1, 1]))},
        "y2": {"u1": Transfer(0.4, [4]), "u2": Transfer(2, [4])},
    }
)


def settles(loops):
    pids = control.append(*(control.ss(control.tf([each.gain * each.ti, each.gain], [each.ti, 0])) for each in loops))
    return bool(control.feedback(REACTOR, pids).poles().real.max() < 0)


def test_a_pole_that_two_paths_of_one_pv_share_is_one_pole():
    assert MODEL.response([0.3])[0] == pytest.approx(REACTOR(0.3j))
    random, verdicts = np.random.default_rng(1), []
    for _ in range(20):
        gains, tis = 10 ** random.uniform(-0.9, 0.6, 2), 10 ** random.uniform(0, 1.5, 2)
        loops = [Loop(f"y{i + 1}", f"u{i + 1}", gains[i], tis[i]) for i in range(2)]
        verdicts.append(ClosedLoop(MODEL, Controller(loops)).stable)
        assert verdicts[-1] == settles(loops)
    assert 4 < sum(verdicts) < 16


def test_a_plant_with_a_shared_unstable_pole_gets_a_stable_start():
    assert settles(stable_start(MODEL, Decoupler(), Goal()).controller.loops)


def test_two_unlike_unstable_poles_of_one_pv_are_two_poles():
    paths = {"y1": {"u1": Transfer(-2, [-10]), "u2": Transfer(-0.8, [-11])}, "y2": {"u2": Transfer(2, [4])}}
    loops = [Loop("y1", "u1", 3, 10), Loop("y2", "u2", 1, 4)]
    assert not ClosedLoop(Model.from_paths(paths), Controller(loops)).stable
