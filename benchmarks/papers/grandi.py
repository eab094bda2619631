"""Grandi: PID and fractional PID by frequency-response approximation, on 16 plants.

The objective is eq. 3.11. The thesis does not give its frequencies, so the settings of its Table 6 are scored on ours.
Those settings give the thesis's gain margins within 2% and its phase margins within 1°, but an Ms up to 9% higher.
"""

from dataclasses import replace

import numpy as np

from benchmarks.figures import paragraph
from benchmarks.papers.page import plot
from crossloop.design import ClosedLoop, Controller, design
from crossloop.design.siom import Siom
from crossloop.reports.design import response_figure
from tests.design.plants import GRANDI_GRID, grandi_cases, plant

PLOTTED = "C2"


def closed(model, loop):
    return ClosedLoop(model, Controller([replace(loop, pv="y1", mv="u1")]))


def blocks():
    rows, ratios, iaes = [], [], []
    for name, path, order, settling, printed in grandi_cases():
        model, fit, cases = plant([path], time_unit="min"), Siom(path, settling, order, GRANDI_GRID), {}
        for kind in ("pid", "fopid"):
            paper, ours = printed[kind][0], fit.tune(kind)
            ratios.append(fit.objective(ours) / fit.objective(paper))
            cases |= {f"published {kind.upper()}": closed(model, paper), f"our {kind.upper()}": closed(model, ours)}
        rival = cases["published PID"]
        optimal = design(model, objective="setpoint", controller="pid", ms=rival.ms, noise_gain=rival.noise_gain)
        iaes.append(optimal.closed_loop.iae() / rival.iae())
        rows.append([one.ms for one in cases.values()])
        if name == PLOTTED:
            figure = response_figure(cases)

    def extent(values):
        return f"{np.min(values):.2f} to {np.max(values):.2f}"

    ms = np.array(rows)
    yield paragraph(f"""
        `--method siom` reaches a lower objective than the published settings in {sum(ratio < 1 for ratio in ratios)} of
        {len(ratios)} cases, at {extent(ratios)} times their value. Its Ms is {extent(ms[:, 1::2])}, and theirs is
        {extent(ms[:, ::2])}. `--controller pid --objective setpoint`, with the Ms and the noise gain of the published
        PID, has {extent(iaes)} times the IAE of that PID.""")
    yield plot("grandi", f"Set-point step in case {PLOTTED}", figure)
