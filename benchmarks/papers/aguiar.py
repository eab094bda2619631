"""Aguiar, Acioli and Barros: their first example, as `tune redesign` measures it in virtual time."""

from benchmarks.figures import paragraph, table
from benchmarks.papers.page import numbers
from crossloop.design import Transfer
from tests.tuning import acceptance
from tests.tuning.projects import AGUIAR_ESTIMATE, COLUMN, column_controller

CHANGED = {"1": ("gain",), "2": ("gain", "lag"), "3": ("gain", "lead"), "fit": ("gain", "lead", "lag", "delay")}
PRINTED = {
    "u1": {"1": "1.4777", "2": "0.9859, 14.08", "3": "2.2599, 10.08"},
    "u2": {"1": "0.3314", "2": "0.3851, 13.48"},
}
"""Table 1. Case 3 of the second loop is not known."""


def section():
    yield "## Aguiar, Acioli and Barros: evaluation and redesign"
    yield paragraph("""
        The plant is the true Wood-Berry column, with the decoupler of the paper's eq. 30, which has no dead time.
        `tune redesign` measures the error indexes without noise, with a `--tail` of 150 s. The exact value is gij +
        gii·dij.""")
    result = acceptance.aguiar()
    old = column_controller("simplified", AGUIAR_ESTIMATE, delays=False).decoupler.terms
    rows = []
    for index in result["indexes"]:
        pv, source, own, omega = index["pv"], index["mv"], index["pv"].replace("y", "u"), index["omega"]
        exact = complex(COLUMN[pv, source].response(omega) + (COLUMN[pv, own] * old[own, source]).response(omega))
        rows.append([pv[1], f"{omega:.4f}", f"{complex(index['real'], index['imag']):.3f}", f"{exact:.3f}"])
    yield table(["Loop", ">ω", ">measured index", ">exact"], rows)

    rows = []
    for one in (one for one in result["candidates"] if one["case"] in CHANGED):
        to, case, loop = one["to"], one["case"], int(one["to"][1]) - 1
        term = Transfer(one["gain"], [one["lag"]], [one["lead"]], one["delay"])
        cut = "-"
        if term.stable:
            before, after = (
                acceptance.squared_leaks(COLUMN, terms)[loop] for terms in (old, old | {(to, one["from"]): term})
            )
            cut = numbers(after / before, digits=2) if after > 1e-3 * before else "below 0.001"
        ours = numbers(*(one[key] for key in CHANGED[case]), digits=4)
        verdict = "chosen" if one["chosen"] else one["rejected"] or ""
        rows.append([to[1], f"{case}: {', '.join(CHANGED[case])}", PRINTED[to].get(case, "-"), ours, cut, verdict])
    yield table(["Loop", "Case", "printed", "ours", ">squared leak, new over old", "verdict"], rows)
    yield paragraph("""
        The printed Table 1 does not follow from the paper's equations and the true plant. The leak comes from the
        missing dead time, and no change of gain, lead or lag can replace that. Case 2 makes the first term unstable,
        and case 3 loses the decoupling at steady state. For this reason, [the redesign](tuning.md#the-redesign)
        checks every candidate and also fits the dead time.""")
