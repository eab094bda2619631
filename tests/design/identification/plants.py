"""Test records, simulated without the code under test: scipy's exact discretisation on a fine grid."""

import numpy as np
from scipy import linalg, signal

from crossloop.design import Model, Transfer

WOOD_BERRY = Model(
    ("top", "bottom"),
    ("reflux", "steam"),
    [
        [Transfer(12.8, [16.7], delay=1), Transfer(-18.9, [21], delay=3)],
        [Transfer(6.6, [10.9], delay=7), Transfer(-19.4, [14.4], delay=3)],
    ],
)


def respond(path, time, held, fine=4):
    """The response of a path to an input that starts from zero, at evenly spaced times."""
    if not path:
        return np.zeros(len(time))
    step = (time[1] - time[0]) / fine
    scaled = path.stretched(1 / step)
    num, den, _ = signal.cont2discrete((scaled.num, scaled.den), 1, "zoh")
    response = signal.lfilter(num[0], den, np.repeat(held, fine))
    return np.interp(time - path.delay, time[0] + step * np.arange(len(response)), response, left=0)


def outputs_of(model, time, inputs):
    return {
        output: sum(respond(model[output, name], time, inputs[name]) for name in model.inputs)
        for output in model.outputs
    }


def steps(time, *changes):
    """An input that changes by each (time, height)."""
    return sum(height * (time >= at - 1e-9 * time[-1]) for at, height in changes).astype(float)


def wander(random, length, memory):
    """Coloured noise of variance 1, with a memory in samples."""
    carry = np.exp(-1 / memory)
    return signal.lfilter([np.sqrt(1 - carry**2)], [1, -carry], random.normal(size=length), zi=random.normal(size=1))[0]


def wood_berry_steps(seed, rest=10):
    """Sequential unit steps of 100 time units each, sampled at 0.1, with noise of variance 0.01, after a rest."""
    time = np.arange(2001 + 10 * rest) * 0.1
    inputs = {"reflux": steps(time, (rest, 1)), "steam": steps(time, (rest + 100, 1))}
    random = np.random.default_rng(seed)
    outputs = outputs_of(WOOD_BERRY, time, inputs)
    return time, inputs, {name: value + random.normal(0, 0.1, len(time)) for name, value in outputs.items()}


def parameter_errors(model, truth):
    """The relative error of gain, total lag and dead time, for each path."""
    found = [(model[output, name], path) for output, name, path in truth.paths()]
    return np.abs([[a.gain / b.gain, sum(a.lags).real / sum(b.lags), a.delay / b.delay] for a, b in found] - np.ones(3))


def relay_test(model, time, noise, hysteresis):
    """A relay on each input in turn, closed around its own output. `noise` is added to the outputs, by name."""
    inputs = {name: np.zeros(len(time)) for name in model.inputs}
    outputs = {name: noise[name].copy() for name in model.outputs}
    unit = {(output, name): respond(path, time, np.ones(len(time))) for output, name, path in model.paths()}
    turns = np.array_split(np.arange(len(time) // 20, len(time)), len(model.inputs))
    for name, watched, turn in zip(model.inputs, model.outputs, turns, strict=True):
        sign, centre, level = np.sign(model[watched, name].gain), outputs[watched][turn[0]], 0.0
        for k in turn:
            error = centre - outputs[watched][k]
            wanted = sign * np.sign(error) if abs(error) > hysteresis[watched] else level or sign
            wanted *= k < turn[len(turn) * 3 // 4]
            if wanted != level:
                inputs[name][k:] = wanted
                for output in model.outputs:
                    outputs[output][k:] += (wanted - level) * unit.get((output, name), 0 * time)[: len(time) - k]
                level = wanted
    return inputs, outputs


def single_step(seed):
    """A plant of order 1 to 8, and the time, input and output of one step that settles, with 1.5% of white noise.

    Half of the plants have equal lags, and half have a dead time. The response comes from a matrix
    exponential, since a polynomial of eighth order loses its digits when it is discretised.
    """
    random = np.random.default_rng(seed)
    order = random.integers(1, 9)
    lags = np.ones(order) if random.random() < 0.5 else 10 ** random.uniform(-1, 0, order)
    delay = random.uniform(0, 0.5) * lags.sum() * (random.random() < 0.5)
    truth = Transfer(random.choice([-1, 1]) * 10 ** random.uniform(-1, 1), lags, delay=delay)
    after = (delay + lags.sum() + 4 * np.linalg.norm(lags)) * random.uniform(1, 2.5)
    time = np.linspace(0, after * random.uniform(1.05, 1.3), random.integers(150, 1000))
    moved = time[np.searchsorted(time, time[-1] - after)]
    chain = (np.eye(order, k=-1) - np.eye(order)) / lags[:, None]
    age = np.maximum(time - moved - delay, 0)
    response = 1 - linalg.expm(age[:, None, None] * chain)[:, -1].sum(axis=1)
    measured = 60 + 10 * truth.gain * (response + random.normal(0, 0.015, len(time)))
    return truth, time, 40 + steps(time, (moved, 10)), measured
