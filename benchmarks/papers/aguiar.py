"""Aguiar, Acioli and Barros: their first example, as `tune redesign` measures it in virtual time.

The paper's Table 1 does not follow from its equations and the true plant. For cases 1 to 3 it has 1.4777; 0.9859,
14.08; 2.2599, 10.08 in the first loop, and for cases 1 and 2 it has 0.3314; 0.3851, 13.48 in the second.
"""

from benchmarks.figures import table
from benchmarks.papers.page import numbers
from crossloop.design import Transfer
from tests.tuning import acceptance
from tests.tuning.projects import AGUIAR_ESTIMATE, COLUMN, column_controller

CHANGED = {"1": ("gain",), "2": ("gain", "lag"), "3": ("gain", "lead"), "fit": ("gain", "lead", "lag", "delay")}


def blocks():
    result = acceptance.aguiar()
    old = column_controller("simplified", AGUIAR_ESTIMATE, delays=False).decoupler.terms
    rows = []
    for index in result["indexes"]:
        pv, source, own, omega = index["pv"], index["mv"], index["pv"].replace("y", "u"), index["omega"]
        exact = complex(COLUMN[pv, source].response(omega) + (COLUMN[pv, own] * old[own, source]).response(omega))
        rows.append([pv[1], f"{omega:.4f}", f"{complex(index['real'], index['imag']):.3f}", f"{exact:.3f}"])
    yield table(["Loop", ">ω", ">Measured index", ">Exact"], rows)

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
        rows.append([to[1], f"{case}: {', '.join(CHANGED[case])}", ours, cut, verdict])
    yield table(["Loop", "Case", "New values", ">Squared leak, new over old", "Verdict"], rows)
