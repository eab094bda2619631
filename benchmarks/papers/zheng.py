"""Zheng, Jin and Ji: reduction of the decoupled plant, and IMC-PID."""

from benchmarks.figures import paragraph, table
from benchmarks.papers.page import numbers, plot
from crossloop.design import ClosedLoop, Controller, Loop
from crossloop.design.methods import Knobs, seen_as_lag
from crossloop.design.request import DesignRequest
from crossloop.design.synthesis import fulfil
from crossloop.reports.design import response_figure
from tests.design.plants import PIPE_RIG, VINANTE_LUYBEN

# The plant, λ, and as printed: K, T and L (eqs. 22 and 26); gain, ti and td (Tables 1 and 3, where 1 has no ti).
EXAMPLES = {
    "Vinante-Luyben": (
        VINANTE_LUYBEN,
        (1.95, 0.65),
        ("-1.353, 6.419, 0.62", "2.645, 8.561, 0.531"),
        ("-1.81, ?, 0.087", "5.63, ?, 0.003"),
    ),
    "Pipe rig": (
        PIPE_RIG,
        (1.5, 0.8),
        ("0.0134, 0.642, 2.3", "7.535, 3.73, 2.8"),
        ("3.6, 1.95, 0.705", "0.014, 4.82, 0.68"),
    ),
}
PRINTED_RIG = [Loop("y1", "u1", 3.6, 1.95, 0.705, 0.0705), Loop("y2", "u2", 0.014, 4.82, 0.68, 0.068)]


def tuned(model, lambdas, structure):
    pairing = {"y1": "u1", "y2": "u2"}
    return fulfil(
        model, DesignRequest(method="imc", structure=structure, pairing=pairing, knobs=Knobs(lambdas))
    ).closed_loop


def section():
    settings, figures, loops = [], [], {}
    for name, (model, lambdas, reductions, pids) in EXAMPLES.items():
        cases = {"ours, without the decoupler": tuned(model, lambdas, "none")}
        cases["ours, with it"] = decoupled = tuned(model, lambdas, "zheng-1")
        for i, (path, loop) in enumerate(zip(seen_as_lag(decoupled), decoupled.controller.loops, strict=True)):
            ours = numbers(path.gain, path.lag, path.delay, digits=4), numbers(loop.gain, loop.ti, loop.td, digits=4)
            settings.append([f"{name}, loop {i + 1}", reductions[i], ours[0], numbers(lambdas[i]), pids[i], ours[1]])
        if model is PIPE_RIG:
            cases["as printed"] = ClosedLoop(model, Controller(PRINTED_RIG))
        figures += [[name, label, f"{closed.ms:.2f}", numbers(closed.iae())] for label, closed in cases.items()]
        loops[name] = cases

    yield "## Zheng, Jin and Ji: decentralised PID from the decoupled plant"
    yield table(["Example", "printed K, T, L", "ours", ">λ", "printed gain, ti, td", "ours"], settings)
    yield paragraph("""
        The printed reduced models do not follow from the paper's eq. 12. On the pipe rig the static gains differ
        too: eq. 25 gives 0.02875 and, with the sign of h22's first term corrected, 17.25. Eq. 13 lacks a square root
        and has an extra T, and 0.6467 in eq. 20 should be 2.8/4.3 = 0.6512. A question mark stands for an unknown
        integral time, so the printed Vinante-Luyben settings are not compared. The paper runs its PIDs without the
        decoupler. crossloop can run them with or without it.""")
    yield table(["Example", "Settings", ">Ms", ">summed IAE"], figures)
    yield plot("zheng", "Set-point steps on the pipe rig", response_figure(loops["Pipe rig"], mvs=False))
