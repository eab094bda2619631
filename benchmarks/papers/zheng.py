"""Zheng, Jin and Ji: reduction of the decoupled plant, and IMC-PID.

The paper's reduced models (eqs. 22 and 26) do not follow from its eq. 12, so our settings differ from its Tables 1 and
3. On the pipe rig it gives static gains of 0.0134 and 7.535, where its eq. 25 gives 0.02875 and, with the sign of h22's
first term corrected, 17.25. In eq. 20, 0.6467 should be 2.8/4.3 = 0.6512. The integral times of Table 1 are not known,
so only the pipe rig's published settings are compared.
"""

from benchmarks.figures import table
from benchmarks.papers.page import numbers, plot
from crossloop.design import ClosedLoop, Controller, Loop
from crossloop.design.methods import Knobs
from crossloop.design.request import DesignRequest
from crossloop.design.synthesis import fulfil
from crossloop.reports.design import response_figure
from tests.design.plants import PIPE_RIG, VINANTE_LUYBEN

EXAMPLES = {"Vinante-Luyben": (VINANTE_LUYBEN, (1.95, 0.65)), "Pipe rig": (PIPE_RIG, (1.5, 0.8))}
"""The plant, and the paper's λ for each loop."""
PRINTED_RIG = [Loop("y1", "u1", 3.6, 1.95, 0.705, 0.0705), Loop("y2", "u2", 0.014, 4.82, 0.68, 0.068)]


def tuned(model, lambdas, structure):
    pairing = {"y1": "u1", "y2": "u2"}
    return fulfil(
        model, DesignRequest(method="imc", structure=structure, pairing=pairing, knobs=Knobs(lambdas))
    ).closed_loop


def blocks():
    cases = {
        name: {
            "crossloop's, without the decoupler": tuned(model, lambdas, "none"),
            "crossloop's, with it": tuned(model, lambdas, "zheng-1"),
        }
        for name, (model, lambdas) in EXAMPLES.items()
    }
    cases["Pipe rig"]["the paper's"] = ClosedLoop(PIPE_RIG, Controller(PRINTED_RIG))
    rows = [[name, label, f"{one.ms:.2f}", numbers(one.iae())] for name in cases for label, one in cases[name].items()]
    yield table(["Example", "Settings", ">Ms", ">IAE for set points"], rows)
    yield plot("zheng", "Set-point steps on the pipe rig", response_figure(cases["Pipe rig"], mvs=False))
