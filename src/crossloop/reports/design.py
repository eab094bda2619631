"""The plots of a closed loop, and the report of a design."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crossloop.design import scaling
from crossloop.design.closed_loop import ClosedLoop, Responses, Upset
from crossloop.design.frequency import largest_gain
from crossloop.design.model import Array
from crossloop.design.result import Design
from crossloop.design.robustness import ERROR, with_model_errors
from crossloop.reports import design_text as text
from crossloop.reports.figures import COLOURS, GREY, legend, log_axis, panels, style
from crossloop.reports.page import Grid, Heading, Notice, Part, render_page

_POINTS = 500
_LINGER = 1.6
"""Behind a decoupler the mvs go on moving after the pvs have settled."""


@style()
def response_figure(
    cases: Mapping[str, ClosedLoop], upset: Upset = "setpoint", faint: Sequence[ClosedLoop] = (), mvs: bool = True
) -> Figure:
    """A column per loop that is upset, and a row per pv and mv. The cases have the same loops, and are stable.

    A set point steps by one unit of its pv. A load steps by one unit of its mv.
    """
    plant = next(iter(cases.values())).plant
    names = [*plant.outputs, *(plant.inputs if mvs else ())]
    figure, axes = panels(len(names), len(plant.outputs), height=1.5)
    for column, (pv, mv) in enumerate(zip(plant.outputs, plant.inputs, strict=True)):
        stack = [row[column] for row in axes]
        duration = _LINGER * max(closed.settling_time(upset, slice(column, column + 1)) for closed in cases.values())
        for closed in faint:
            _draw(stack, closed.responses(upset, duration, _POINTS), column, color="#b9c2c9", linewidth=0.8)
        for (label, closed), colour in zip(cases.items(), cycle(COLOURS)):
            _draw(stack, closed.responses(upset, duration, _POINTS), column, color=colour, label=label)
        stack[0].set_title(f"Step in the set point of {pv}" if upset == "setpoint" else f"Load step at {mv}")
        stack[-1].set_xlabel(f"time ({plant.time_unit})")
        if upset == "setpoint":
            _mark_step(stack, column, scaling.pv_spans(plant))
    for row, name in zip(axes, names, strict=True):
        row[0].set_ylabel(name)
    if len(cases) > 1:
        legend(axes[0][0])
    return figure


def _draw(stack: Sequence[Axes], responses: Responses, column: int, **look: Any) -> None:
    signals = np.concatenate([responses.pv, responses.mv], axis=1)[:, :, column] / responses.steps[column]
    signals[0] = 0  # before the step, not half way up it
    for axes, signal in zip(stack, signals.T, strict=False):
        axes.plot(responses.time, signal, **look)


def _mark_step(stack: Sequence[Axes], column: int, spans: Array) -> None:
    """The set point; and each leak on the scale of the step, so that a negligible one looks it."""
    stack[column].axhline(1, color=GREY, linewidth=0.7, linestyle="--", zorder=1)
    for axes, span in zip(stack, spans, strict=False):
        (low, high), min_extent = axes.get_ylim(), 0.1 * span / spans[column]
        axes.set_ylim(min(low, -min_extent), max(high, min_extent))


@style()
def sensitivity_figure(closed: ClosedLoop, bound: float) -> Figure:
    figure, ((axes,),) = panels(1, height=2.4)
    sensitivity = closed.sensitivity(1j * closed.omega)
    axes.plot(closed.omega, largest_gain(sensitivity), label="S: largest singular value")
    axes.plot(closed.omega, largest_gain(np.eye(sensitivity.shape[1]) - sensitivity), label="T = I − S")
    axes.axhline(bound, color=GREY, linestyle="--", linewidth=0.9, label=f"bound on Ms, {bound:g}")
    log_axis(axes)
    axes.set(xlabel=f"frequency (rad/{closed.plant.time_unit})", ylim=(0, None))
    legend(axes, loc="lower right", ncols=3)
    return figure


def design_page(design: Design, title: str, compared: Sequence[Design] = ()) -> str:
    closed = design.closed_loop
    interacting = len(closed.controller.loops) > 1
    wrong = [case for case in with_model_errors(closed).values() if case.stable]
    parts: list[Part] = [
        text.headline(design),
        Notice(text.verdict(closed), "good"),
        *(Notice(warning[0].upper() + warning[1:] + ".") for warning in design.warnings),
        Heading("Controller"),
        Grid(*text.loops(closed)),
        *([Grid(*text.decoupler(closed))] if closed.controller.decoupler.terms else []),
        Heading("Set-point responses and actuator moves"),
        "Changes from the operating point, for a step of one unit. The model is linear: it knows no limits.",
        response_figure({"design": closed}),
        Heading("Load responses and actuator moves"),
        "A step of one unit is added to each input of the plant in turn.",
        response_figure({"design": closed}, "load"),
        *(_interaction(design) if interacting else ()),
        Heading("Margins"),
        "Each loop is opened with the others closed. A dash is a margin that nothing limits.",
        Grid(*text.margins(closed)),
        sensitivity_figure(closed, design.goal.ms),
        Heading(f"With ±{ERROR:.0%} model error"),
        "The same controller on a plant that differs from the model. The grey lines are the stable cases.",
        Grid(*text.model_errors(closed)),
        response_figure({"design": closed}, faint=wrong, mvs=False),
        *((Heading("All methods compared"), Grid(*text.ranking(compared))) if compared else ()),
        Heading("Model"),
        Grid(["pv", "mv", "path"], [[pv, mv, text.formula(path)] for pv, mv, path in closed.plant.paths()]),
    ]
    return render_page(title, parts)


def _interaction(design: Design) -> list[Part]:
    return [
        Heading("Interaction"),
        Grid(*text.relative_gains(design)),
        text.interaction(design),
        "What is left of it in closed loop, with each pv and each step as a share of its span:",
        Grid(*text.leaks(design.closed_loop)),
    ]
