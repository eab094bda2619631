"""The default design against the named methods, on the same plants under the same bound on Ms."""

from benchmarks.figures import paragraph, table
from benchmarks.papers.page import numbers, plot
from crossloop.design import NoAnswer, design
from crossloop.design.goal import MS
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
    "Non-minimum-phase tanks": plants.NON_MINIMUM_PHASE_TANK,
}
DEFAULT, SIMC, PLAIN = "Default", "SIMC, decoupled", "Best PIs, no decoupler"
MAIN = {DEFAULT: {}, SIMC: {"method": "simc", "ms": MS}, PLAIN: {"structure": "none"}}
OTHERS = {
    "`--objective setpoint`": {"objective": "setpoint"},
    "`--controller pid`": {"controller": "pid"},
    "IMC, decoupled": {"method": "imc", "ms": MS},
    "SIOM, decoupled": {"method": "siom", "ms": MS},
    "IMC, no decoupler": {"method": "imc", "structure": "none", "ms": MS},
    "BLT": {"method": "blt", "ms": MS},
}
UPSETS = "setpoint", "load"


def attempt(model, **options):
    try:
        return design(model, **options)
    except NoAnswer:
        return None


def cell(found):
    if found is None:
        return "-"
    closed = found.closed_loop
    return " / ".join(numbers(closed.iae(upset)) for upset in UPSETS) + (
        "†" if closed.noise_gain > found.goal.noise_gain else ""
    )


def headline(found):
    def iaes(method):
        return [numbers(found["Wood-Berry"][method].closed_loop.iae(upset)) for upset in UPSETS]

    def wins(upset):
        return sum(row[DEFAULT].closed_loop.iae(upset) < row[SIMC].closed_loop.iae(upset) for row in found.values())

    setpoint, load = iaes(DEFAULT)
    return paragraph(f"""
        On the Wood-Berry column, `crossloop design` without flags has an integral of the absolute error (IAE) of
        {setpoint} for set-point steps and {load} for load disturbances, against {" and ".join(iaes(SIMC))} for a SIMC
        tuning with a decoupler, and {" and ".join(iaes(PLAIN))} for the best PIs without one, all with a maximum
        sensitivity of at most {MS}. It has less IAE than that SIMC tuning on {wins("setpoint")} of {len(found)}
        published plants for set points, and on {wins("load")} for loads.""")


def blocks():
    found = {
        name: {method: attempt(model, **options) for method, options in (MAIN | OTHERS).items()}
        for name, model in PLANTS.items()
    }
    yield headline(found)
    rows = [[name, row[DEFAULT].structure, *(cell(row[method]) for method in MAIN)] for name, row in found.items()]
    yield table(["Plant", "The default's decoupler", *(f">{method}" for method in MAIN)], rows)
    shown = {method: found["Wood-Berry"][method].closed_loop for method in MAIN}
    figure = response_figure(shown, mvs=False)
    for axes in figure.axes:
        axes.set_xlim(0, 80)
    yield plot("wood-berry", "Set-point steps on the Wood-Berry column under the three designs", figure)
    yield "With a flag, and with the other [methods](design.md#methods-by-name):"
    rows = [[name, *(cell(row[method]) for method in OTHERS)] for name, row in found.items()]
    yield table(["Plant", *(f">{method}" for method in OTHERS)], rows)
