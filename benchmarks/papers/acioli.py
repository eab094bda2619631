"""Acioli and Barros: three decouplers, made from an estimated model and tried on the true plant."""

import numpy as np

from benchmarks.figures import paragraph, table
from benchmarks.papers.page import numbers, plot
from crossloop.design import NoAnswer
from crossloop.design.decouplers import STRUCTURES, nordfeldt_columns, simplified
from crossloop.design.frequency import step_response
from crossloop.reports.design_text import formula
from crossloop.reports.figures import legend, panels
from tests.design.plants import ALATIQI, NORDFELDT_EXAMPLE, WOOD_BERRY, plant

# The paper's own estimate of Wood-Berry is not known. This is the one that Aguiar and others quote, eq. 29.
WOOD_BERRY_ESTIMATE = plant(
    [(12.693, 16.614, 1.009), (-18.949, 21.06, 2.988)], [(6.498, 10.624, 7.053), (-19.465, 14.454, 2.986)]
)
ALATIQI_ESTIMATE = plant([(-0.52, 131.63, 12.38), (1.62, 52.95, 13.95)], [(-1.26, 49.23, 7.71), (4.73, 49.93, 5.52)])
EXAMPLES = {"Wood-Berry": (WOOD_BERRY, WOOD_BERRY_ESTIMATE, 100), "Alatiqi": (ALATIQI, ALATIQI_ESTIMATE, 700)}
TECHNIQUES = {"none": "none", "Nordfeldt": "nordfeldt", "Wang": "simplified", "inverted": "inverted"}


def nordfeldt_terms(model, scaled=True):
    """By row, scaled as in the paper: each column's lower term has a gain of 1."""
    columns = [
        [term * (1 / column[1].gain if scaled else 1.0) for term in column] for column in nordfeldt_columns(model)
    ]
    return "; ".join(formula(column[row]) for row in (0, 1) for column in columns)


def steps(true, estimate, structure, duration):
    """Open-loop step responses behind the decoupler, each column as a share of its own pv's final change."""
    decoupler = STRUCTURES[structure](estimate)

    def seen(s):
        return true.response(s / 1j) @ decoupler.at(true.inputs, s)

    time, pv = step_response(seen, duration, 1001)
    return time, pv / np.diag(seen(np.zeros(1))[0].real)


def section():
    yield "## Acioli and Barros: three decouplers compared"
    wang = "; ".join(map(formula, simplified(ALATIQI_ESTIMATE).terms.values()))
    rows = [
        [
            "Nordfeldt, eq. 25",
            "2/(2s + 1); -2; -1; 3/(3s + 1)·e^(−s)",
            nordfeldt_terms(NORDFELDT_EXAMPLE, scaled=False),
        ],
        [
            "Nordfeldt, Wood-Berry",
            "2.9/(0.93s + 1); 1.47/(4.9s + 1)·e^(−1.72s); e^(−1.9s); 1",
            nordfeldt_terms(WOOD_BERRY_ESTIMATE),
        ],
        [
            "Nordfeldt, Alatiqi",
            "3.75/(0.7s + 1); 3.11·e^(−1.57s); e^(−2.19s); 1/(78.68s + 1)",
            nordfeldt_terms(ALATIQI_ESTIMATE),
        ],
        [
            "Wang, Alatiqi",
            "3.115·(131.63s + 1)/(52.95s + 1)·e^(−1.57s); 0.2664·(49.93s + 1)/(49.23s + 1)·e^(−2.19s)",
            wang,
        ],
    ]
    yield table(["Decoupler", "printed, by rows", "ours"], rows)
    yield paragraph("""
        The terms agree where both start from the same model. In the Wood-Berry row, crossloop starts from a
        different estimate, that of Aguiar's eq. 29. The paper's examples need v(L) to be max(L, 0), not 1. In the
        next table, each decoupler is designed from the estimate and used on the true plant. The figure is the
        largest leak, or remaining interaction, after a step in each input. It is in % of that input's final effect
        on its own process variable.""")
    figure, axes = panels(2, 2, height=1.6)
    rows = []
    for column, (name, (true, estimate, duration)) in enumerate(EXAMPLES.items()):
        rows.append([name])
        for label, structure in TECHNIQUES.items():
            try:
                time, pv = steps(true, estimate, structure, duration)
            except NoAnswer:
                rows[-1].append("impossible")
                continue
            leaks = 100 * pv[:, 1, 0], 100 * pv[:, 0, 1]
            rows[-1].append(numbers(*(np.abs(leak).max() for leak in leaks), digits=2))
            for row, leak in enumerate(leaks if structure != "none" else ()):
                axes[row][column].plot(time, leak, label=label)
                axes[row][column].set_ylabel(f"leak of step {row + 1} (%)")
        axes[0][column].set_title(name)
        axes[1][column].set_xlabel("time")
    legend(axes[0][0])
    yield table(["Plant", *(f">{label}" for label in TECHNIQUES)], rows)
    yield plot("acioli", "The leak behind each decoupler", figure)
    yield "The paper's identification method is compared with the default one in [Identification](identify.md)."
