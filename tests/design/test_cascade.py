import numpy as np
import pytest

from crossloop.design import ClosedLoop, Controller, Loop, Transfer
from crossloop.design.cascade import set_point_to_mv
from tests.design.plants import plant


@pytest.mark.parametrize(
    ("path", "gain", "ti", "td"),
    [
        (Transfer(2, [3, 1], [], 1), 0.7, 3, 0.5),
        (Transfer(-0.2, [], [], 1, 1), -1.5, np.inf, 0),
        (Transfer(2, [3]), 1, 2, 0),
    ],
)
def test_the_closed_inner_loop_matches_its_exact_frequency_response(path, gain, ti, td):
    closed = ClosedLoop(plant([path]), Controller([Loop("y1", "u1", gain, ti, td, td / 8, 0.6, pv_filter=0.2)]), 0.1)
    s = 1j * np.geomspace(0.001, 30, 60)
    feedback = gain * (1 + 1 / ti / s + td * s / (td / 8 * s + 1)) / (0.2 * s + 1)
    exact = gain * (0.6 + 1 / ti / s) / (1 + feedback * path.at(s) * np.exp(-0.1 * s))
    assert set_point_to_mv(closed).at(s) == pytest.approx(exact, rel=0.04)
    assert set_point_to_mv(closed).at(s[:42]) == pytest.approx(exact[:42], rel=1e-4)
