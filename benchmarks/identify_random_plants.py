"""Identify seeded random plants under each kind of trouble, and compare with the truth.

    python -m benchmarks.identify_random_plants [PLANTS] [TROUBLE...]

The error of a path is the largest distance between its step response and the true one, as a share of the largest true
response in its row. A path is wrong above 10%, and silently wrong if it carries no warning. Coverage is the share of
gains that lie within two of their standard deviations of the truth, which should be about 95%.
"""

import sys
from time import process_time

import numpy as np

from benchmarks.figures import publish, table
from crossloop.design import Model, NoAnswer, Transfer
from crossloop.design.identification import identify
from tests.design.identification.plants import outputs_of, relay_test, respond, steps, wander

SAMPLES = 2000
TROUBLES = {
    "none": "None",
    "noise-free": "No noise",
    "overlapping": "Overlapping steps",
    "binary": "Random binary inputs",
    "relay": "Relay in closed loop",
    "coloured": "Coloured noise of 3%",
    "wander": "Slow wander of 5%",
    "uneven": "Uneven sampling",
    "gaps": "Gaps",
    "outliers": "Outliers and a dropout",
    "drift": "Drift",
    "upset": "Load disturbance",
    "unsettled": "Unsettled start",
    "quantised": "15 levels of resolution",
    "integrating": "Integrating, with drift",
    "4x4": "4×4, 4,000 samples",
}
HEADINGS = (
    *("Trouble", ">Plants refused", ">Median error", ">Wrong", ">Wrong without a warning", ">With a warning"),
    *(">Gain within 2 standard deviations", ">CPU (s)"),
)


def random_path(random, direct, integrating):
    gain = random.choice([-1, 1]) * (1 if direct else random.uniform(0.3, 1))
    lag, delay = np.exp(random.uniform(np.log(8), np.log(60))), random.uniform(0, 30)
    if integrating:
        return Transfer(gain / 300, [lag / 2] * random.integers(2), delay=delay, integrators=1)
    kind = random.choice(["lag", "two", "inverse", "resonant", "zero"], p=[0.45, 0.25, 0.12, 0.06, 0.12])
    if kind == "zero" and not direct:
        return Transfer(0)
    if kind == "resonant":
        return Transfer.from_polynomials([gain], [lag**2 / 4, random.uniform(0.3, 0.6) * lag, 1], delay)
    lags = [lag, lag * random.uniform(0.2, 1)] if kind in ("two", "inverse") else [lag]
    return Transfer(gain, lags, [-lag * random.uniform(0.3, 1)] * (kind == "inverse"), delay)


def random_inputs(random, names, time, trouble):
    if trouble == "binary":
        return {name: np.repeat(random.choice([-0.5, 0.5], SAMPLES // 25), 25) * (time > 50) for name in names}
    if trouble == "overlapping":
        return {
            name: steps(time, *zip(np.sort(random.uniform(50, 1700, 4)), [1, -1, 1, -1], strict=True)) for name in names
        }
    turn = (len(time) - 100) / len(names)
    return {name: steps(time, (100 + turn * k, 1), (100 + turn * (k + 0.5), -1)) for k, name in enumerate(names)}


def spoil(random, time, value, trouble):
    size = np.ptp(value)
    value = value + (trouble != "noise-free") * 0.01 * size * random.normal(size=len(time))
    match trouble:
        case "coloured":
            value += 0.03 * size * wander(random, len(time), 10)
        case "wander":
            value += 0.05 * size * wander(random, len(time), 400)
        case "outliers":
            value[random.integers(len(time), size=20)] += size * random.normal(0, 5, 20)
            value[(start := random.integers(len(time))) : start + 15] = -20 * size
        case "drift" | "integrating":
            value += size * random.uniform(-0.5, 0.5) * time / time[-1]
        case "upset":
            load = Transfer(size * random.uniform(0.2, 0.6), [random.uniform(5, 50)])
            value += respond(load, time, steps(time, (random.uniform(300, 1700), 1)))
        case "unsettled":
            value += size * random.uniform(-1, 1) * np.exp(-time / random.uniform(20, 100))
        case "quantised":
            value = np.round(value / size * 15) * size / 15
    return value


def random_case(seed, trouble):
    """The true model, and the time, inputs and outputs of a record, all in random units."""
    random = np.random.default_rng(seed)
    size = 4 if trouble == "4x4" else 2
    terms = [[random_path(random, i == j, trouble == "integrating") for j in range(size)] for i in range(size)]
    model = Model([f"y{i}" for i in range(size)], [f"u{j}" for j in range(size)], terms)
    time = np.arange(SAMPLES * size / 2)
    if trouble == "relay":
        noise = {name: random.normal(0, 0.01, len(time)) for name in model.outputs}
        inputs, outputs = relay_test(model, time, noise, dict.fromkeys(noise, 0.05))
    else:
        inputs = random_inputs(random, model.inputs, time, trouble)
        outputs = {name: spoil(random, time, y, trouble) for name, y in outputs_of(model, time, inputs).items()}
    kept = np.ones(len(time), dtype=bool)
    if trouble == "uneven":
        kept = (random.random(len(time)) < 0.4) | np.diff(list(inputs.values()), prepend=0).any(axis=0)
    if trouble == "gaps":
        for start in random.integers(150, len(time), 4):
            kept[start : start + 80] = False
    second, unit = 10 ** random.uniform(-4, 4), {name: 10 ** random.uniform(-4, 4) for name in (*inputs, *outputs)}
    paths = {y: {u: model[y, u].stretched(second) * (unit[y] / unit[u]) for u in inputs} for y in outputs}
    inputs, outputs = ({name: (x[kept] + 30) * unit[name] for name, x in side.items()} for side in (inputs, outputs))
    return Model.from_paths(paths, unit), time[kept] * second, inputs, outputs


def step_errors(found, truth, duration):
    """By output and input."""
    time = np.linspace(0, min(duration / 4, np.inf), 500)

    def step(model, output, name):
        return respond(model[output, name], time, np.full(len(time), truth.spans[name]))

    return {
        (output, name): np.abs(step(found, output, name) - step(truth, output, name)).max()
        / max(np.abs(step(truth, output, other)).max() for other in truth.inputs)
        for output in truth.outputs
        for name in truth.inputs
    }


def run(trouble, plants):
    errors, warned, covered, declined, seconds = [], [], [], 0, 0.0
    for seed in range(plants):
        truth, time, inputs, outputs = random_case(seed, trouble)
        start = process_time()
        try:
            result = identify(time, inputs, outputs, order=8)
        except NoAnswer:
            declined += 1
            continue
        seconds += process_time() - start
        for path, error in step_errors(result.model, truth, time[-1]).items():
            errors.append(error)
            warned.append(bool(result.uncertainty[path].doubts))
            covered.append(abs(result.model[path].gain - truth[path].gain) <= 2 * result.uncertainty[path].gain)
    wrong, warned = np.array(errors) > 0.1, np.array(warned)
    shares = (np.median(errors), wrong.mean(), (wrong & ~warned).mean(), warned.mean(), np.mean(covered))
    return TROUBLES[trouble], declined, *(f"{share:.1%}" for share in shares), f"{seconds / plants:.1f}"


if __name__ == "__main__":
    rows = [run(trouble, int(sys.argv[1]) if len(sys.argv) > 1 else 25) for trouble in sys.argv[2:] or TROUBLES]
    publish("identify_random_plants", table(HEADINGS, rows), write=not sys.argv[1:])
