"""The default design against the named methods, on the same plants under the same bound on Ms."""

from benchmarks.figures import paragraph, table
from benchmarks.papers.page import numbers, plot
from crossloop.design import NoAnswer, design
from crossloop.reports.design import response_figure
from tests.design import plants

PLANTS = {
    "Wood-Berry": plants.WOOD_BERRY,
    "Vinante-Luyben": plants.VINANTE_LUYBEN,
    "Wardle-Wood": plants.WARDLE_WOOD,
    "Alatiqi": plants.ALATIQI,
    "Tavakoli": plants.TAVAKOLI,
    "Pipe rig": plants.PIPE_RIG,
    "Ogunnaike-Ray": plants.OGUNNAIKE_RAY,
    "Tank, non-minimum phase": plants.NON_MINIMUM_PHASE_TANK,
}
METHODS = {
    "default PI": {},
    "default PID": {"controller": "pid"},
    "best plain PI": {"structure": "none"},
    "BLT": {"method": "blt"},
    "Zheng": {"method": "imc", "structure": "none"},
    "IMC, decoupled": {"method": "imc"},
    "SIMC, decoupled": {"method": "simc"},
    "SIOM, decoupled": {"method": "siom"},
}


def attempt(model, **options):
    try:
        return design(model, objective="setpoint", **options)
    except NoAnswer:
        return None


def cell(found):
    if found is None:
        return "-"
    closed = found.closed_loop
    return numbers(closed.iae()) + "†" * (closed.noise_gain > found.goal.noise_gain)


def section():
    found = {
        name: {method: attempt(model, ms=1.6, **options) for method, options in METHODS.items()}
        for name, model in PLANTS.items()
    }
    yield "## The default design against published methods"
    yield paragraph("""
        The table gives the summed IAE for set-point steps, with `--objective setpoint --ms 1.6` and no scan time.
        Lower is better. Each named method is slowed down with its own tuning parameter until Ms is within the bound.
        It is never made faster. Zheng is that paper's IMC-PID without a decoupler. Each decoupled method uses the
        structure that suits it best, which may be none.""")
    rows = [[name, row["default PI"].structure, *map(cell, row.values())] for name, row in found.items()]
    yield table(["Plant", "default structure", *(f">{method}" for method in METHODS)], rows)
    yield paragraph("""
        † The noise gain is above 10. The default design stays within that limit, so a method that exceeds it can
        have a lower IAE. A dash means that the method does not apply, or that it cannot meet the bound on Ms.""")

    yield paragraph("BLT as Luyben published it is faster than in the table above, and less robust:")
    published = {name: attempt(PLANTS[name], method="blt") for name in ("Wood-Berry", "Vinante-Luyben")}
    printed = "0.375, 8.29; -0.075, 23.6", "-1.07, 7.1; 1.97, 2.58"
    rows = [
        [
            *(name, luyben, "; ".join(numbers(loop.gain, loop.ti) for loop in blt.controller.loops)),
            *(f"{blt.closed_loop.ms:.2f}", cell(blt)),
        ]
        for (name, blt), luyben in zip(published.items(), printed, strict=True)
    ]
    yield table(["Plant", "Luyben's gain, ti", "ours", ">Ms", ">summed IAE"], rows)
    shown = {
        "default PI": found["Wood-Berry"]["default PI"],
        "best plain PI": found["Wood-Berry"]["best plain PI"],
        "BLT as published": published["Wood-Berry"],
    }
    figure = response_figure({label: each.closed_loop for label, each in shown.items()}, mvs=False)
    for axes in figure.axes:
        axes.set_xlim(0, 80)
    yield plot("wood-berry", "Set-point steps on the Wood-Berry column under three designs", figure)
