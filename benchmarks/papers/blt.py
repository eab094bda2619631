"""Luyben's biggest log modulus tuning, as he published it."""

from benchmarks.figures import table
from benchmarks.papers.default_design import PLANTS, cell
from benchmarks.papers.page import numbers
from crossloop.design import design

PUBLISHED = {"Wood-Berry": "0.375, 8.29; -0.075, 23.6", "Vinante-Luyben": "-1.07, 7.1; 1.97, 2.58"}


def blocks():
    rows = []
    for name, published in PUBLISHED.items():
        found = design(PLANTS[name], method="blt")
        settings = "; ".join(numbers(loop.gain, loop.ti) for loop in found.controller.loops)
        rows.append([name, published, settings, f"{found.closed_loop.ms:.2f}", cell(found)])
    yield table(["Plant", "Luyben's gain, ti", "crossloop's", ">Ms", ">IAE: set points / loads"], rows)
