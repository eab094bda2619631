"""The Bode and Nyquist plots of a closed loop. Each loop is opened with the others closed, as for its margins."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from crossloop.design.closed_loop import ClosedLoop
from crossloop.design.frequency import refine
from crossloop.design.model import Array, ComplexArray
from crossloop.reports.figures import COLOURS, GREY, legend, log_axis, panels, style

_GAINS = 0.01, 100.0
_LOWEST_PHASE = -360
_COLUMNS = 3


def open_loops(closed: ClosedLoop) -> tuple[Array, ComplexArray]:
    """Frequencies, and the gain round each loop, indexed by frequency and loop."""
    omega, sensitivity = refine(closed.sensitivity, closed.omega, 1e-3, 2 * len(closed.omega))
    return omega, 1 / np.diagonal(sensitivity, axis1=1, axis2=2) - 1


@style()
def bode_figure(closed: ClosedLoop) -> Figure:
    figure, ((gain,), (phase,)) = panels(2, height=1.9)
    omega, loops = open_loops(closed)
    degrees = np.degrees(np.unwrap(np.angle(loops), axis=0))
    # Whole turns are taken out so that the phase lies between −360° and 0° where the gain is nearest to 1.
    crossovers = np.abs(np.abs(loops) - 1).argmin(axis=0)
    degrees -= 360 * np.ceil(degrees[crossovers, np.arange(len(crossovers))] / 360)
    for pv, loop, angle, colour in zip(closed.plant.outputs, loops.T, degrees.T, cycle(COLOURS)):
        gain.plot(omega, np.abs(loop), color=colour, label=pv)
        phase.plot(omega, np.where(np.abs(loop) > _GAINS[0] / 2, angle, np.nan), color=colour)
    for axes, level in ((gain, 1), (phase, -180)):
        axes.axhline(level, color=GREY, linestyle="--", linewidth=0.9)
    log_axis(gain, "y")
    log_axis(phase)
    gain.set(ylabel="gain", ylim=_GAINS, title="Bode plot")
    phase.set(ylabel="phase (°)", ylim=(_LOWEST_PHASE, 0), xlabel=f"frequency (rad/{closed.plant.time_unit})")
    phase.yaxis.set_major_locator(MultipleLocator(90))
    legend(gain, loc="upper right", ncols=4)
    return figure


@style()
def nyquist_figure(closed: ClosedLoop, bound: float) -> Figure:
    """A loop whose Ms is within the bound stays outside the circle round −1."""
    pvs = closed.plant.outputs
    columns = min(len(pvs), _COLUMNS)
    figure, rows = panels(-(-len(pvs) // columns), columns, height=3.0)
    cells, circle = [axes for row in rows for axes in row], np.exp(2j * np.pi * np.linspace(0, 1, 121))
    for axes, pv, loop, colour in zip(cells, pvs, open_loops(closed)[1].T, cycle(COLOURS)):
        axes.plot(circle.real, circle.imag, color=GREY, linestyle=":", linewidth=0.8)
        axes.fill(circle.real / bound - 1, circle.imag / bound, color=GREY, alpha=0.15, linewidth=0)
        axes.plot(-1, 0, "+", color="black")
        axes.plot(loop.real, loop.imag, color=colour)
        axes.set(xlim=(-2.5, 1.5), ylim=(-2.2, 1.2), aspect="equal", title=f"Nyquist plot of {pv}")
        axes.set(xlabel="real part", ylabel="imaginary part")
    for axes in cells[len(pvs) :]:
        axes.set_visible(False)
    return figure
