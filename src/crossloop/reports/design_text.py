"""A design in words and tables, for the terminal and for the report alike. It needs no matplotlib."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from crossloop.design.averaging import AveragingGoal
from crossloop.design.closed_loop import ClosedLoop
from crossloop.design.decouplers import format_zero
from crossloop.design.doubts import doubts
from crossloop.design.model import Transfer
from crossloop.design.result import Design
from crossloop.design.robustness import possible_plants, with_model_errors, worst_ms


class Rows(NamedTuple):
    """A table. A heading that starts with `>` aligns its column to the right."""

    headings: list[str]
    rows: list[list[str]]


def number(value: float, digits: int = 4) -> str:
    return f"{float(f'{value:.{digits}g}'):g}" if math.isfinite(value) else "-"


def headline(design: Design) -> str:
    goal, unit = design.goal, design.closed_loop.plant.time_unit
    decoupler = "no decoupler" if design.structure == "none" else f"the {design.structure} decoupler"
    tuned = f"optimised for {goal.objective} response" if design.method == "optimal" else f"by {design.method.upper()}"
    if isinstance(goal, AveragingGoal):
        tuned = "for averaging level control"
    scan = f", for a scan period of {number(goal.period)} {unit}" if goal.period else ""
    return f"{_kind(design)} with {decoupler}, {tuned}{scan}. Times are in {unit}."


def verdict(closed: ClosedLoop) -> str:
    if not closed.stable:
        return f"Not stable: {closed.fault}."
    figures = (
        f"Ms {closed.ms:.2f}, noise gain {number(closed.noise_gain, 2)}, "
        f"summed IAE {number(closed.iae(), 3)} for set points and {number(closed.iae('load'), 3)} for loads."
    )
    worst = worst_ms(closed)
    if math.isinf(worst):
        return f"It is unstable on a plant that the model's uncertainty allows. On the model itself: {figures}"
    if possible_plants(closed.plant):
        figures += f" Within the model's uncertainty, Ms reaches {worst:.2f}."
    if doubts(closed.plant):
        return f"The model is in doubt, so stability is not assured. On the model: {figures}"
    return f"Stable. {figures}"


def effects(design: Design) -> list[str]:
    """What the feedforward or the averaging achieves."""
    closed, goal = design.closed_loop, design.goal
    lines = [
        f"The feedforward leaves {step.iae(design.feedforward) / step.iae():.1%} of the IAE of a step in {name}."
        for name, step in design.disturbance_steps.items()
    ]
    if isinstance(goal, AveragingGoal):
        (loop,) = closed.controller.loops
        lines.append(
            f"A load step of {goal.load_step:g} moves {loop.pv} by {number(goal.deviation(closed), 3)} at most."
        )
    return lines


def interaction(design: Design) -> str:
    analysis = design.analysis
    zeros = ", ".join(map(format_zero, analysis.zeros)) or "none"
    return (
        f"Niederlinski index {number(analysis.niederlinski, 3)}, condition number "
        f"{number(analysis.condition_number, 3)}, zeros in the right half plane: {zeros}."
    )


def relative_gains(design: Design) -> Rows:
    """The chosen pairs are in brackets."""
    plant = design.closed_loop.plant
    rows = [
        [pv, *(f"[{gain:.3f}]" if i == j else f"{round(gain, 3) + 0:.3f}" for j, gain in enumerate(row))]
        for i, (pv, row) in enumerate(zip(plant.outputs, design.analysis.rga, strict=True))
    ]
    return Rows(["relative gain", *(f">{mv}" for mv in plant.inputs)], rows)


def loops(closed: ClosedLoop) -> Rows:
    """The settings that any loop uses."""
    all_loops = closed.controller.loops
    keys = ["gain", "ti", *(["td", "td_filter"] if any(loop.td for loop in all_loops) else []), "sp_weight"]
    keys += ["integral_order", "derivative_order"] if any(loop.fractional for loop in all_loops) else []
    keys += ["pv_filter"] if closed.controller.pv_filters else []
    rows = [[loop.pv, loop.mv, *(number(getattr(loop, key)) for key in keys)] for loop in all_loops]
    return Rows(["pv", "mv", *(f">{key}" for key in keys)], rows)


def decoupler(closed: ClosedLoop) -> Rows:
    parts = closed.controller.decoupler
    rows = [[to, source, formula(term)] for (to, source), term in parts.terms.items()]
    rows += [[mv, "", f"mv_delay {number(delay)}"] for mv, delay in parts.mv_delay.items() if delay]
    return Rows(["to", "from", f"{parts.structure} decoupler"], rows)


def feedforward(design: Design) -> Rows:
    rows = [[term.pv, term.disturbance, *map(number, term.settings().values())] for term in design.feedforward]
    return Rows(["loop", "feedforward", ">ff_gain", ">ff_lead", ">ff_lag", ">ff_delay"], rows)


def formula(term: Transfer) -> str:
    def factors(times: Sequence[complex]) -> str:
        return "".join(
            f"({number(abs(time) ** 2)}s² + {number(2 * time.real)}s + 1)"
            if time.imag
            else f"({number(time.real)}s + 1)"
            for time in times
            if time.imag >= 0
        )

    above = "s" * -term.integrators + factors(term.leads)
    below = "s" * term.integrators + factors(term.lags)
    if below.count("(") + term.integrators > 1:
        below = f"({below})"
    delay = f"·e^(−{number(term.delay)}s)" if term.delay else ""
    return number(term.gain) + (above and f"·{above}") + (below and f"/{below}") + delay


def margins(closed: ClosedLoop) -> Rows:
    rows = [
        [loop.pv, number(margin.gain, 3), number(margin.phase, 3), number(margin.delay, 3)]
        for loop, margin in zip(closed.controller.loops, closed.margins(), strict=True)
    ]
    return Rows(["loop", ">gain margin", ">phase margin (°)", f">delay margin ({closed.plant.time_unit})"], rows)


def leaks(closed: ClosedLoop) -> Rows:
    pvs = closed.controller.pvs
    iae = closed.iae_matrix()
    significant = iae * (iae > 1e-4 * iae.max(axis=0))  # below that it is the integration's own error
    rows = [[pv, *(number(value, 3) for value in row)] for pv, row in zip(pvs, significant, strict=True)]
    return Rows(["IAE of", *(f">step in {pv}" for pv in pvs)], rows)


def model_errors(closed: ClosedLoop) -> Rows:
    cases = {"none": closed, **with_model_errors(closed)}
    rows = [[name, *(_figures(case) if case.stable else ["unstable", "", ""])] for name, case in cases.items()]
    return Rows(["model error", ">Ms", ">IAE, set points", ">IAE, loads"], rows)


def ranking(designs: Sequence[Design]) -> Rows:
    """The score is the objective, as a multiple of the first row's."""
    scores = [design.goal.score(design.closed_loop) for design in designs]
    rows = [
        [
            *(design.method, _kind(design), design.structure, f"{score / scores[0]:.2f}"),
            *_figures(design.closed_loop),
            number(design.closed_loop.noise_gain, 2),
            _remark(design),
        ]
        for design, score in zip(designs, scores, strict=True)
    ]
    figures = [">score", ">Ms", ">IAE, set points", ">IAE, loads", ">noise gain"]
    return Rows(["method", "controller", "structure", *figures, "remark"], rows)


def _kind(design: Design) -> str:
    all_loops = design.controller.loops
    return (
        "FOPID" if any(loop.fractional for loop in all_loops) else "PID" if any(loop.td for loop in all_loops) else "PI"
    )


def _figures(closed: ClosedLoop) -> list[str]:
    return [f"{closed.ms:.2f}", number(closed.iae(), 3), number(closed.iae("load"), 3)]


def _remark(design: Design) -> str:
    noisy = design.closed_loop.noise_gain > design.goal.noise_gain
    return ", ".join((["noisy"] if noisy else []) + (["fragile"] if design.destabilising_errors else []))
