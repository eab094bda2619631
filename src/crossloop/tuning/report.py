"""The report of an online experiment."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from crossloop.design.closed_loop import ClosedLoop
from crossloop.design.identification import Identification
from crossloop.design.model import SECONDS, Array
from crossloop.reports.design import response_figure
from crossloop.reports.figures import COLOURS, GREY, legend, panels, style
from crossloop.reports.identification import FIT_HEADINGS, PATH_HEADINGS, fit_rows, outline, path_rows
from crossloop.reports.page import Drawing, Grid, Heading, Notice, Part, render_page
from crossloop.runtime.tunings.result import Result
from crossloop.tuning import text

_TONES: dict[str, Literal["good", "bad"]] = {"aborted": "bad", "reverted": "bad"}


class Curves(NamedTuple):
    time: Array
    signals: Mapping[str, Array]
    """The pvs, and then the mvs."""
    bounds: Mapping[str, tuple[float, float]]
    held_from: float
    set_points: Mapping[str, Array]
    """By pv, where the test moved them."""


class Plots(NamedTuple):
    responses: list[Drawing]
    recording: Drawing | None


def draw_plots(recording: Curves, found: Identification | None, cases: Mapping[str, ClosedLoop]) -> Plots:
    """`cases` are the old and the new closed loop, as far as they are stable."""
    responses = [response_figure(cases), response_figure(cases, "load", mvs=False)] if cases else []
    recorded = Drawing(_recording_figure(recording, found)) if len(recording.time) > 1 else None
    return Plots([Drawing(figure) for figure in responses], recorded)


def tuning_page(result: Result, found: Identification | None, plots: Plots) -> str:
    when = result["time"][:19].replace("T", " ")
    parts: list[Part] = [
        f"Started at {when} UTC by {result['user']} ({result['way']}). It took {text.roughly(result['duration'])}.",
        Notice(text.headline(result), _TONES.get(result["outcome"], "good")),
        "This was the state when the command ended. `crossloop tune history` shows the present state.",
        *(Notice(f"Warning: {warning}.") for warning in text.other_warnings(result)),
    ]
    if result.get("diagnoses"):
        parts += [Heading("Diagnoses"), "What a linear model misses.", Grid(*text.diagnoses(result))]
    if result["comparison"]:
        title = "The present tuning" if result["outcome"] == "kept" else "Old against new"
        parts += [Heading(title), "The figures are for the plant as it was measured.", Grid(*text.comparison(result))]
    if plots.responses:
        parts += [
            Heading("Predicted responses"),
            "The steps are of one unit. The model is linear, so it ignores limits.",
            *plots.responses,
        ]
    if result["indexes"]:
        parts += [Heading("Error indexes"), text.ABOUT_INDEXES, Grid(*text.indexes(result))]
    if result["candidates"]:
        parts += [Heading("Candidates"), text.ABOUT_CANDIDATES, Grid(*text.candidates(result))]
    if plots.recording:
        parts += [
            Heading("The experiment"),
            "The dashed lines show the band of each process variable and the amplitude of each output.",
            plots.recording,
        ]
    if result["relays"]:
        parts.append(Grid(*text.relays(result)))
    if found:
        columns = None if any(fit.notes for fit in found.outputs.values()) else -1
        parts += [
            Heading("The measured plant"),
            Grid(PATH_HEADINGS, path_rows(found)),
            Grid(FIT_HEADINGS[:columns], [row[:columns] for row in fit_rows(found)]),
        ]
    if result.get("check_errors"):
        parts += [Heading("The check on fresh data"), text.ABOUT_CHECK, Grid(*text.check(result))]
    return render_page(f"Experiment {result['id']}: tune {result['procedure']} {result['name']}", parts)


@style()
def _recording_figure(recording: Curves, found: Identification | None) -> Figure:
    time, signals, bounds, held_from, set_points = recording
    unit = next((unit for unit in ("h", "min") if time[-1] >= 15 * SECONDS[unit]), "s")
    time, held_from = time / SECONDS[unit], held_from / SECONDS[unit]
    figure, rows = panels(len(signals), height=1.6)
    for place, ((axes,), (name, values)) in enumerate(zip(rows, signals.items(), strict=True)):
        is_pv = place < len(signals) / 2
        look: dict[str, Any] = {"color": GREY} if is_pv else {"color": COLOURS[0], "drawstyle": "steps-post"}
        axes.plot(*outline(time, values), linewidth=0.9, label="recorded", **look)
        if found and name in found.outputs:
            predicted = found.outputs[name].predicted
            fitted = time[np.searchsorted(time, held_from) :][: len(predicted)]
            axes.plot(*outline(fitted, predicted), color=COLOURS[1], linewidth=1, label="model")
        if name in set_points:
            axes.plot(*outline(time, set_points[name]), color=COLOURS[0], linewidth=0.8, label="set point", zorder=1)
        if len(axes.get_lines()) > 1:
            legend(axes, loc="lower right", bbox_to_anchor=(1, 0.95), ncols=3)
        low, high = axes.get_ylim()
        margin = 2 * (high - low)  # With a bound any further out, the moves would be too small to see.
        for bound in bounds.get(name, ()):
            if is_pv or low - margin < bound < high + margin:
                axes.axhline(bound, color=GREY, linestyle="--", linewidth=0.7)
        axes.set_ylabel(name)
    rows[-1][0].set_xlabel(f"time ({unit})")
    return figure
