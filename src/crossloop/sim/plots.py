"""Trends of simulations and tests."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crossloop.blocks.core.quality import BAD
from crossloop.reports.figures import COLOURS, GREY, legend, panels, style
from crossloop.signal_path import LOOPS
from crossloop.sim.comparison import SimulatedRun
from crossloop.sim.expectations import Verdict
from crossloop.sim.trace import Trace

MAX_ROWS = 12
"""More than this cannot be read on one page."""
_KEPT, _BROKEN = COLOURS[2], COLOURS[1]


def plot_runs(title: str, runs: Mapping[str, SimulatedRun]) -> Figure:
    """The loops of the runs. A project that has none shows its signals."""
    traces = {name: run.trace for name, run in runs.items()}
    loops = list(dict.fromkeys(loop for run in runs.values() for loop in run.metrics))
    first = next(iter(traces.values()))
    return plot_loops(title, traces, loops) if loops else plot_signals(title, first, list(first.values))


@style()
def plot_loops(title: str, runs: Mapping[str, Trace], loops: Sequence[str]) -> Figure:
    """A row for each loop: pv and set point on the left, mv on the right. Each run has its colour."""
    figure, rows = panels(min(len(loops), MAX_ROWS), 2)
    figure.suptitle(f"{title} (the first {MAX_ROWS} of {len(loops)} loops)" if len(loops) > MAX_ROWS else title)
    for loop, (left, right) in zip(loops, rows, strict=False):
        pv, sp, mv = (LOOPS / loop / field for field in ("pv", "sp", "mv"))
        having = [(number, name, trace) for number, (name, trace) in enumerate(runs.items()) if pv in trace.values]
        for number, name, trace in having:
            colour = COLOURS[number % len(COLOURS)]
            left.step(trace.times, trace[sp], where="post", color=GREY, linestyle="--", linewidth=1)
            left.plot(trace.times, trace[pv], color=colour, label=name if len(runs) > 1 else "pv")
            right.step(trace.times, trace[mv], where="post", color=colour)
            _shade_bad(left, trace, pv)
        left.get_lines()[0].set_label("set point")
        _label(left, f"{loop}: pv", having[0][2].columns[pv].unit)
        _label(right, f"{loop}: mv", having[0][2].columns[mv].unit)
    legend(rows[0][0], loc="best")
    for axes in rows[-1]:
        axes.set_xlabel("time (s)")
    return figure


@style()
def plot_signals(title: str, trace: Trace, paths: Sequence[str], verdicts: Sequence[Verdict] = ()) -> Figure:
    """A row for each path, with the bands that it had to keep and the points at which it failed."""
    figure, rows = panels(min(len(paths), MAX_ROWS), height=1.6)
    figure.suptitle(title)
    for path, (axes,) in zip(paths, rows, strict=False):
        column = trace.columns[path]
        axes.plot(trace.times, trace[path], drawstyle="steps-post" if column.choices else "default")
        if column.choices:
            axes.set_yticks(range(len(column.choices)), column.choices)
        _label(axes, path, column.unit)
        _shade_bad(axes, trace, path)
        for verdict in verdicts:
            if verdict.signal == path:
                _mark(axes, verdict)
    rows[-1][0].set_xlabel("time (s)")
    return figure


def _label(axes: Axes, title: str, unit: str) -> None:
    axes.set_title(title, loc="left")
    axes.set_ylabel(unit)


def _shade_bad(axes: Axes, trace: Trace, path: str) -> None:
    bad = trace.qualities[path] == BAD
    if np.any(bad):
        across = axes.get_xaxis_transform()
        axes.fill_between(trace.times, 0, 1, where=bad.tolist(), transform=across, color=GREY, alpha=0.2, linewidth=0)
        axes.set_title("shaded: bad quality", loc="right", color=GREY, fontsize="small")


def _mark(axes: Axes, verdict: Verdict) -> None:
    limits = [limit for limit in verdict.limits or () if math.isfinite(limit)]
    axes.hlines(limits, *verdict.window, color=_KEPT if verdict.passed else _BROKEN, linewidth=1, linestyle="--")
    if not verdict.passed and verdict.time is not None:
        axes.axvline(verdict.time, color=_BROKEN, linewidth=1)
