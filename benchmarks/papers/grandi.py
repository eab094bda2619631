"""Grandi: PID and fractional PID by frequency-response approximation, on 16 plants."""

from dataclasses import replace

from benchmarks.figures import paragraph, table
from benchmarks.papers.page import numbers, plot
from crossloop.design import ClosedLoop, Controller, design
from crossloop.design.siom import Siom
from crossloop.reports.design import response_figure
from tests.design.plants import GRANDI_GRID, grandi_cases, plant

PLOTTED = "C2"


def closed(model, loop):
    return ClosedLoop(model, Controller([replace(loop, pv="y1", mv="u1")]))


def section():
    rows, ratios, gains = [], [], []
    for name, path, order, settling, printed in grandi_cases():
        model, fit, cases = plant([path], time_unit="min"), Siom(path, settling, order, GRANDI_GRID), {}
        rows.append([name])
        for kind in ("pid", "fopid"):
            (paper, (paper_ms, *_)), ours = printed[kind], fit.tune(kind)
            ratios.append(fit.objective(ours) / fit.objective(paper))
            cases |= {f"printed {kind.upper()}": closed(model, paper), f"our {kind.upper()}": closed(model, ours)}
            rows[-1] += [
                f"{ratios[-1]:.2f}",
                f"{paper_ms:.2f}, {closed(model, paper).ms:.2f}, {closed(model, ours).ms:.2f}",
            ]
        rival = cases["printed PID"]
        default = design(model, objective="setpoint", controller="pid", ms=rival.ms, noise_gain=rival.noise_gain)
        gains.append(default.closed_loop.iae() / rival.iae())
        rows[-1].append(numbers(rival.iae(), default.closed_loop.iae()))
        if name == PLOTTED:
            figure = response_figure(cases)

    lower = sum(ratio < 1 for ratio in ratios)
    objectives, iaes = (f"{min(each):.2f} to {max(each):.2f}" for each in (ratios, gains))
    yield "## Grandi: PID and FOPID by SIOM"
    yield paragraph(f"""
        The objective is eq. 3.11, on 400 frequencies from 0.001 to 10 rad/min. The thesis does not give its
        frequencies, so the printed settings of Table 6 are scored on these too. crossloop optimises all parameters
        together after SIOM. Its objective is lower in {lower} of the {len(ratios)} cases, at {objectives}
        times that of the printed settings.
        Each Ms column has three values: the printed one, the one calculated from the printed settings, and
        crossloop's. The last column gives the set-point IAE of the printed PID, and of the default PID design with
        the same Ms and noise gain. The default design has {iaes} times the IAE of the printed PID.""")
    yield table(["Case", ">PID objective", ">PID Ms", ">FOPID objective", ">FOPID Ms", ">IAE: printed, default"], rows)
    yield paragraph("""
        The plants of case A have a dead time of 2 here, because Tables 2 and 7 do not agree with the printed value
        of 1. The printed gain margins are reproduced within 2% and the phase margins within 1°, but the printed Ms
        is up to 9% too low. The objective does not ensure robustness, so `--method siom` accepts `--ms`.""")
    yield plot("grandi", f"Set-point step in case {PLOTTED}", figure)
