import numpy as np
import pytest

from crossloop.design import ClosedLoop, Controller, Loop
from crossloop.reports.design import response_figure
from crossloop.reports.loop_plots import bode_figure, nyquist_figure
from tests.design.plants import plant


def closed(gain):
    """The gain round the loop is gain·e^(−s)/(5·s)."""
    return ClosedLoop(plant([(2, 10, 1)]), Controller([Loop("y1", "u1", gain, 10)]))


def test_the_bode_and_nyquist_plots_show_the_gain_round_the_loop():
    gain, phase = (axes.lines[0].get_xydata() for axes in bode_figure(closed(2)).axes)
    omega = gain[:, 0]
    assert gain[:, 1] == pytest.approx(0.4 / omega)
    assert phase[omega < 5, 1] == pytest.approx(-90 - np.degrees(omega[omega < 5]))
    curve = nyquist_figure(closed(2), 1.6).axes[0].lines[-1].get_xydata()
    assert curve @ [1, 1j] == pytest.approx(0.4 * np.exp(-1j * omega) / (1j * omega))


def test_a_very_slow_old_tuning_does_not_squeeze_the_new_response():
    top, bottom = response_figure({"old": closed(0.005), "new": closed(2)}).axes
    time, pv = top.lines[1].get_xydata().T
    assert time[np.argmax(pv > 0.9)] > 0.05 * time[-1]
    assert "not yet settled: old" in bottom.get_xlabel()
