"""The acceptance runs of online tuning, one seed at a time. The tests take a few, and the benchmark takes them all.

Each result is judged on the true plant, which the experiment has seen only through its tags.
"""

import tomllib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import signal

from crossloop.config.examples import find_example
from crossloop.config.tuned import controller_from
from crossloop.design import ClosedLoop, Controller, Model, NoAnswer, Transfer, design
from crossloop.design.goal import Goal
from tests.design import plants
from tests.design.oracle import settles
from tests.tuning.projects import (
    AGUIAR_ESTIMATE,
    COLUMN,
    DRIFTED_COLUMN,
    Eventful,
    column_controller,
    load,
    pis,
    project_data,
    rehearse,
    terms_of,
)

PLACES = ("u1", "u2"), ("u2", "u1")


def aguiar(structure="simplified", **options):
    """The true column behind the delay-free decoupler of the paper's estimate, without noise."""
    controller = column_controller(structure, AGUIAR_ESTIMATE, delays=False)
    simulation = Eventful(load(project_data(COLUMN, controller, AGUIAR_ESTIMATE)))
    return rehearse(simulation, "redesign", tail=150, **options)


def squared_leaks(plant, terms, duration=150):
    """∫(gij + gii·dij)² over the response to a unit step, for each loop; by scipy's own step response."""
    time = np.linspace(0, duration, 3001)

    def step(path):
        return np.interp(time - path.delay, time, signal.step((path.num, path.den), T=time)[1], left=0)

    leaks = (step(plant.terms[i][1 - i]) + step(plant.terms[i][i] * terms[PLACES[i]]) for i in (0, 1))
    return np.array([np.trapezoid(leak**2, time) for leak in leaks])


def column_swings(structure):
    """Of each pv from peak to peak, in a redesign of the drifted column without noise."""
    seen = []
    project = load(project_data(DRIFTED_COLUMN, column_controller(structure), COLUMN))
    rehearse(Eventful(project, watch=lambda run: seen.append([run.rig.tags["y1"], run.rig.tags["y2"]])), "redesign")
    return np.ptp(seen, axis=0)


def noisy_redesign(true, structure, noises, seed):
    data = project_data(true, column_controller(structure), COLUMN)
    data["plant"]["sensors"] = {pv: {"noise": float(noise)} for pv, noise in zip(true.outputs, noises, strict=True)}
    return rehearse(Eventful(load(data), seed), "redesign")


def leak_cuts(result):
    old = column_controller().decoupler.terms
    return squared_leaks(DRIFTED_COLUMN, old) / squared_leaks(DRIFTED_COLUMN, terms_of(result))


class Benchmark(NamedTuple):
    data: dict
    """A project with sluggish PI loops, and no decoupler or model."""
    true: Model
    """Linearised, where the plant is not linear."""
    amplitude: str
    band: str
    steps: tuple[float, float]
    duration: float
    """For each step to settle."""


def benchmark(name):
    if name in ("wood-berry", "vinante-luyben"):
        true = COLUMN if name == "wood-berry" else replace(plants.VINANTE_LUYBEN, time_unit="s")
        start = pis((0.2, 15), (-0.04, 20)) if name == "wood-berry" else pis((-0.5, 10), (0.5, 10))
        return Benchmark(project_data(true, start, noise=0.02), true, "5", "5", (1, 1), 200)
    data = tomllib.loads(find_example(name).project.read_text(encoding="utf-8"))
    data = {key: value for key, value in data.items() if key not in ("decouplers", "model", "station")}
    pvs, mvs = ([loop[key] for loop in data["loops"].values()] for key in ("pv", "mv"))
    if name == "pipe-rig":
        # The slopes of the rig's steady map at 40% and 70%, behind the lags and dead times of Zheng's eq. 23
        true = plants.plant([(0.0391, 0.45, 2), (0.0137, 0.8, 1.5)], [(-2.46, 3, 3), (1.35, 3, 2)])
        starts, noises, rest = [(2, 2), (0.1, 4)], (0.001, 0.05), ("3", "10%", (0.02, 1.6), 80)
    else:
        true, starts, noises, rest = plants.TANK, [(0.75, 30), (0.7, 40)], (0.005, 0.005), ("1", "1", (0.1, 0.1), 200)
    for loop, (gain, ti) in zip(data["loops"].values(), starts, strict=True):
        loop["pid"] = {"gain": gain, "ti": ti}
        loop.pop("sp", None)
    data["plant"].pop("initial", None)
    data["plant"]["sensors"] = {pv: {"noise": noise} for pv, noise in zip(pvs, noises, strict=True)}
    return Benchmark(data, Model(pvs, mvs, true.terms), *rest)


def relay_against_the_truth(name, seed):
    """The IAE of the relay test's controller over that of a design from the true model, both run on the plant."""
    case = benchmark(name)
    project = load(case.data)
    result = rehearse(Eventful(project, seed), "relay", ",".join(project.loops), case.amplitude, case.band)
    assert result["outcome"] == "proposed", result["reason"]
    spans = {
        name: project.tags[name].range[1] - project.tags[name].range[0]
        for name in (*case.true.outputs, *case.true.inputs)
    }
    pairing = dict(zip(case.true.outputs, case.true.inputs, strict=True))
    best = design(replace(case.true, spans=spans), period=project.period, pairing=pairing).controller
    return simulated_iae(case, controller_from(result["controller"]), spans) / simulated_iae(case, best, spans)


def simulated_iae(case, controller, spans):
    """Without noise, over a step in each set point in turn, with pvs and steps as shares of their spans."""
    tuned = project_data(plants.plant([(1, 1, 0)]), controller)
    loops = {
        name: loop | {"pid": own["pid"]}
        for (name, loop), own in zip(case.data["loops"].items(), tuned["loops"].values(), strict=True)
    }
    decouplers = {"group": tuned["decouplers"]["group"] | {"loops": list(loops)}}
    project = load(
        case.data | {"loops": loops, "decouplers": decouplers, "plant": case.data["plant"] | {"sensors": {}}}
    )
    total = 0.0
    for (name, loop), step in zip(loops.items(), case.steps, strict=True):
        simulation = Eventful(project)
        simulation.run(5)
        simulation.set({f"loops.{name}.sp": simulation.get(f"loops.{name}.sp") + step})
        simulation.record()
        simulation.run(case.duration)
        trace = simulation.trace
        errors = (
            np.abs(trace[f"loops.{n}.sp"] - trace[one["pv"]]).sum() / spans[one["pv"]] for n, one in loops.items()
        )
        total += sum(errors) * project.period * spans[loop["pv"]] / step
    return total


def random_plant(random):
    """One to three loops. A path has one or two lags, dead time, either sign, and now and then an inverse response."""
    size = random.choice([1, 2, 3], p=[0.15, 0.75, 0.1])

    def path(direct):
        lags = 10 ** random.uniform(0.3, 1.3) * np.array([1, random.uniform(0.1, 0.8)])[: random.integers(1, 3)]
        leads = [-lags[1] * random.uniform(0.3, 1)] if len(lags) == 2 and random.random() < 0.2 else []
        gain = random.choice([-1, 1]) * (random.uniform(1, 2) if direct else random.uniform(0.2, 1) / max(size - 1, 1))
        return Transfer(gain, lags, leads, 10 ** random.uniform(-0.3, 0.7 if direct else 1))

    scales = 10 ** random.uniform(-0.3, 0.7, size)
    rows = ([path(i == j) * scales[j] for j in range(size)] for i in range(size))
    return plants.plant(*rows, spans={f"{kind}{i + 1}": 100 for kind in "yu" for i in range(size)})


def _as_commissioned(true, random):
    """The plant before its gains, lags and dead times drifted."""

    def earlier(path, spread):
        gain, lag, delay = np.exp(random.uniform(-spread, spread, 3))
        return replace(path * gain, lags=[one * lag for one in path.lags], delay=path.delay * delay)

    direct = random.choice([0.03, 0.3])
    terms = [
        [earlier(path, direct if i == j else 0.4) for j, path in enumerate(row)] for i, row in enumerate(true.terms)
    ]
    return replace(true, terms=terms)


class Outcome(NamedTuple):
    procedure: str
    result: dict
    upset: bool
    stable: bool
    cost: float
    """The design's score, of the controller that is left in service over that of the old one."""
    ms: tuple[float, float]
    excursions: tuple[float, float]
    """From the noise-free operating point: of an mv as a share of the amplitude, and of a pv as one of the band."""


def random_case(seed, period=0.2):
    """A plant that has drifted from its controller, with noise of 0.1 to 2% of the band. One test in three is upset."""
    random = np.random.default_rng(seed)
    while True:
        true = random_plant(random)
        nominal, pairing = _as_commissioned(true, random), dict(zip(true.outputs, true.inputs, strict=True))
        structure = random.choice(["none", "nearly-inverted", "simplified"]) if len(pairing) > 1 else "none"
        try:
            start = design(nominal, period=period, pairing=pairing, structure=str(structure)).controller
        except NoAnswer:
            continue
        slower = random.choice([1, 1, 0.5])
        old = ClosedLoop(
            true, Controller([replace(one, gain=one.gain * slower) for one in start.loops], start.decoupler), period
        )
        if old.ms < 4:
            break
    procedure = "redesign" if start.decoupler.terms and random.random() < 0.6 else "relay"
    model = nominal if procedure == "redesign" and random.random() < 0.7 else None
    data = project_data(true, old.controller, model, 5 * 10 ** random.uniform(-3, -1.7), period)
    events = []
    if seed % 3 == 0:
        column = random.integers(len(pairing))
        size = random.choice([-5, 5]) * random.uniform(0.1, 0.3) / max(abs(row[column].gain) for row in true.terms)
        events = [(random.uniform(40, 300), {f"plant.load.{true.inputs[column]}": float(size)})]
    held = []

    def watch(run):
        if run.controller.hooks and getattr(run.controller.hooks[0], "playing", False):
            held.append([run.rig.tags[name] for name in (*true.inputs, *true.outputs)])

    result = rehearse(
        Eventful(load(data), seed, events, watch), procedure, "group" if len(pairing) > 1 else "a", apply=True
    )
    new = ClosedLoop(true, controller_from(result["controller"]), period) if result["outcome"] == "applied" else old
    excursions = tuple(float(part.max()) / 5 for part in np.split(np.abs(np.array(held) - 50), 2, axis=1))
    cost = Goal().score(new) / Goal().score(old)
    return Outcome(procedure, result, bool(events), new is old or settles(new), cost, (old.ms, new.ms), excursions)


def clearly_worse(outcome):
    """A fifth more IAE that buys no robustness, or an Ms that is above 2 and a tenth higher than it was."""
    old, new = outcome.ms
    return (outcome.cost > 1.2 and new > 0.9 * old) or new > max(2, 1.1 * old)
