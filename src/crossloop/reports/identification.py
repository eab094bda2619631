"""An identified model for people: a table of its paths, and its curves over the recorded ones."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import itemgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from crossloop.design.identification import Identification, Uncertainty
from crossloop.design.model import SECONDS, Array, Transfer
from crossloop.reports.figures import COLOURS, GREY, legend, panels, style

PATH_HEADINGS = ("output", "input", ">gain", ">lags (s)", ">dead time (s)", "")
FIT_HEADINGS = ("output", ">fit", ">rms error", "allowed for")

_BINS = 2000
"""More than the plot has pixels across."""


def path_rows(result: Identification) -> list[list[str]]:
    model = result.model
    return [
        [
            output,
            f"{name} (disturbance)" if name in model.disturbances else name,
            *_path_cells(model[output, name], doubt),
        ]
        for (output, name), doubt in result.uncertainty.items()
    ]


def fit_rows(result: Identification) -> list[list[str]]:
    return [[name, f"{fit.fit:.1%}", f"{fit.rms:.3g}", "; ".join(fit.notes)] for name, fit in result.outputs.items()]


def _path_cells(path: Transfer, doubt: Uncertainty) -> list[str]:
    if math.isinf(doubt.gain):
        return ["?", "", "", "not identified"]
    remarks = [f"lead {_within(lead.real, error)} s" for lead, error in zip(path.leads, doubt.leads, strict=True)]
    remarks += ["inverse response"] if any(lead.real < 0 for lead in path.leads) else []
    remarks += ["integrating"] if path.integrators else []
    remarks += ["unstable"] if any(lag.real < 0 for lag in path.lags) else []
    remarks += [f"resonant, damping {lag.real / abs(lag):.2f}" for lag in path.lags if lag.imag > 0]
    lags = []
    for lag, equal in groupby(zip(path.lags, doubt.lags, strict=True), key=itemgetter(0)):
        errors = [error for _, error in equal]
        if lag.imag >= 0:  # a resonance is one pair of lags
            size = _within(math.copysign(abs(lag), lag.real), errors[0])
            lags.append(f"{len(errors)} × {size}" if len(errors) > 1 else size)
    gain = _within(path.gain, doubt.gain) + " /s" * path.integrators
    delay = _within(path.delay, doubt.delay) if path else ""
    return [gain, ", ".join(lags), delay, ", ".join([*remarks, "doubtful"] if doubt.doubts else remarks)]


def _within(value: float, error: float) -> str:
    """The value to the second digit of its error, and to five digits at most."""
    size = max(abs(value), error)
    if not 1e-4 < size < 1e6:
        return f"{value:.4g} ± {error:.2g}"
    places = max(1 - math.floor(math.log10(max(error, size * 1e-3))), 0)
    return f"{value:.{places}f} ± {error:.{places}f}"


@style()
def fit_figure(title: str, time: Array, signals: Mapping[str, Array], result: Identification) -> Figure:
    """Each output with the model's curve and the residual, and below them each input."""
    model = result.model
    unit = next(unit for unit in ("h", "min", "s", "ms") if time[-1] - time[0] >= 15 * SECONDS[unit] or unit == "ms")
    time = time / SECONDS[unit]
    heights = [2, 1] * len(model.outputs) + [1] * len(model.inputs)
    figure, rows = panels(len(heights), height=1.5)
    rows[0][0].get_gridspec().set_height_ratios(heights)  # type: ignore[union-attr]
    figure.suptitle(title)
    for (axes,), (below,), (name, fit) in zip(rows[::2], rows[1::2], result.outputs.items(), strict=False):
        _draw_residual(below, time, signals[name] - fit.predicted, fit.rms)
        axes.plot(*outline(time, signals[name]), color=GREY, linewidth=0.8, label="recorded")
        axes.plot(*outline(time, fit.predicted), color=COLOURS[1], label=f"model, fit {fit.fit:.1%}")
        if np.ptp(fit.baseline):
            axes.plot(*outline(time, fit.baseline), color=COLOURS[0], linestyle=":", label="with the inputs at rest")
        axes.set_ylim(_limits(signals[name], [fit.predicted, fit.baseline], fit.rms))
        axes.set_ylabel(name)
        legend(axes, loc="lower right", bbox_to_anchor=(1, 0.97), ncols=3)
    for (axes,), name in zip(rows[2 * len(model.outputs) :], model.inputs, strict=True):
        axes.plot(*outline(time, signals[name]), color=COLOURS[0], drawstyle="steps-post")
        axes.set_ylabel(name)
    rows[-1][0].set_xlabel(f"time ({unit})")
    return figure


def _draw_residual(axes: Axes, time: Array, residual: Array, rms: float) -> None:
    """The recorded output less the model's. Any shape in it is something that the model lacks."""
    axes.plot(*outline(time, residual), color=GREY, linewidth=0.8)
    axes.axhline(0, color=COLOURS[1], linewidth=0.8)
    reach = 1.1 * min(float(np.nanmax(np.abs(residual))), 6 * rms) or 1.0
    axes.set_ylim(-reach, reach)
    axes.set_ylabel("residual")


def _limits(recorded: Array, curves: Sequence[Array], rms: float) -> tuple[float, float]:
    """Limits that hold the curves and the noise, so that an outlier does not flatten the plot."""
    low, high = min(curve.min() for curve in curves), max(curve.max() for curve in curves)
    low, high = min(low, max(np.nanmin(recorded), low - 6 * rms)), max(high, min(np.nanmax(recorded), high + 6 * rms))
    margin = (high - low) / 20 or abs(high) / 20 or 1.0
    return low - margin, high + margin


def outline(time: Array, signal: Array) -> tuple[Array, Array]:
    """The good samples; of very many, the lowest and the highest of each stretch, which draws the same picture."""
    good = np.flatnonzero(np.isfinite(signal))
    if len(good) > 4 * _BINS:
        stretches = np.array_split(good, _BINS)
        good = np.unique(
            [part[pick(signal[part])] for part in stretches for pick in (np.argmin, np.argmax)] + [good[-1]]
        )
    return time[good], signal[good]
