"""Acioli and Barros: three decouplers, made from an estimated model and tried on the true plant."""

import numpy as np

from benchmarks.figures import table
from benchmarks.papers.page import numbers, plot
from crossloop.design import NoAnswer
from crossloop.design.decouplers import STRUCTURES
from crossloop.design.frequency import step_response
from crossloop.reports.figures import legend, panels
from tests.design.plants import ALATIQI, ALATIQI_ESTIMATE, WOOD_BERRY, plant

# The paper's own estimate of Wood-Berry is not known. This is the one that Aguiar and others quote, eq. 29.
WOOD_BERRY_ESTIMATE = plant(
    [(12.693, 16.614, 1.009), (-18.949, 21.06, 2.988)], [(6.498, 10.624, 7.053), (-19.465, 14.454, 2.986)]
)
EXAMPLES = {"Wood-Berry": (WOOD_BERRY, WOOD_BERRY_ESTIMATE, 100), "Alatiqi": (ALATIQI, ALATIQI_ESTIMATE, 700)}
TECHNIQUES = {"none": "none", "Nordfeldt": "nordfeldt", "Wang": "simplified", "inverted": "inverted"}


def steps(true, estimate, structure, duration):
    """Open-loop step responses behind the decoupler, each column as a share of its own pv's final change."""
    decoupler = STRUCTURES[structure](estimate)

    def seen(s):
        return true.response(s / 1j) @ decoupler.at(true.inputs, s)

    time, pv = step_response(seen, duration, 1001)
    return time, pv / np.diag(seen(np.zeros(1))[0].real)


def blocks():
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
