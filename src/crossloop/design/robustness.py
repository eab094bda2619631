"""The same controller on a plant that is not quite the model, and with one of its loops in manual."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from crossloop.design import scaling
from crossloop.design.closed_loop import ClosedLoop
from crossloop.design.controller import Controller
from crossloop.design.doubts import DEVIATIONS
from crossloop.design.model import Model, Transfer, Uncertainty

ERROR = 0.2
MS_ALLOWANCE = 1.25
"""Within the model's uncertainty, Ms may exceed its bound by this factor."""
POSSIBLE_PLANTS = 8
_MAX_DELAY_ERROR = 0.1
"""One deviation, as a share of the dead time and lags. Beyond it, a fit only trades dead time against a short lag."""

_Change = Callable[[Transfer, int, int, float], Transfer]
"""Of the path in a row and a column, by a factor."""

_ALWAYS: dict[str, _Change] = {
    "gains": lambda path, i, j, factor: path * factor,
    "lags": lambda path, i, j, factor: replace(path, lags=[lag * factor for lag in path.lags]),
    "dead times": lambda path, i, j, factor: replace(path, delay=path.delay * factor),
}
_BETWEEN_LOOPS: dict[str, _Change] = {
    "cross gains": lambda path, i, j, factor: path if i == j else path * factor,
    "first mv against the others": lambda path, i, j, factor: path * (2 - factor if j else factor),
}


def with_model_errors(closed: ClosedLoop) -> dict[str, ClosedLoop]:
    """By the name of the error. An error that changes nothing in this plant is left out."""
    plant, cases = closed.plant, {}
    for name, change in (_ALWAYS | (_BETWEEN_LOOPS if len(plant.outputs) > 1 else {})).items():
        for error in (ERROR, -ERROR):
            terms = [[change(path, i, j, 1 + error) for j, path in enumerate(row)] for i, row in enumerate(plant.terms)]
            if (wrong := replace(plant, terms=terms)) != plant:
                cases[f"{name} {error:+.0%}"] = ClosedLoop(wrong, closed.controller, closed.period)
    return cases


def destabilising_errors(closed: ClosedLoop) -> list[str]:
    return [name for name, case in with_model_errors(closed).items() if not case.stable]


def possible_plants(model: Model, count: int = POSSIBLE_PLANTS) -> list[Model]:
    """Up to `count` plants at the edge of `model.uncertainty`, the same at each call. Without it there are none.

    In the first four, all gains err one way and all dead times err one way. In the rest, each path errs its own way.
    """
    if not model.uncertainty:
        return []
    uncertainty = _usable_uncertainty(model)
    shape = (len(model.outputs), len(model.inputs), 2)
    corners = [np.broadcast_to(corner, shape) for corner in product((1, -1), repeat=2)]
    plants: list[Model] = []
    for signs in [*corners, *np.random.default_rng(0).choice([1, -1], (count, *shape))][:count]:
        terms = [
            [
                _moved(path, row, uncertainty.get((pv, mv)), *ways)
                for mv, path, ways in zip(model.inputs, row, line, strict=True)
            ]
            for pv, row, line in zip(model.outputs, model.terms, signs, strict=True)
        ]
        plant = replace(model, terms=terms, uncertainty={})
        if plant.terms != model.terms and plant not in plants:
            plants.append(plant)
    return plants


def on_possible_plants(closed: ClosedLoop) -> list[ClosedLoop]:
    return [ClosedLoop(plant, closed.controller, closed.period) for plant in possible_plants(closed.plant)]


def worst_ms(closed: ClosedLoop) -> float:
    """The largest Ms within the model's uncertainty. Infinite if the loop may be unstable."""
    return max(case.ms for case in (closed, *on_possible_plants(closed)))


def holds(closed: ClosedLoop, ms: float) -> bool:
    """Whether it is robust to the model's uncertainty, for this bound on Ms."""
    return all(case.ms <= MS_ALLOWANCE * ms for case in on_possible_plants(closed))


def _usable_uncertainty(model: Model) -> dict[tuple[str, str], Uncertainty]:
    """Without the zero paths of which nothing is known: those that could be the strongest path of their mv."""
    strongest = np.outer(scaling.pv_spans(model), 1 / scaling.load_steps(model))
    return {
        (pv, mv): known
        for (pv, mv), known in model.uncertainty.items()
        if model[pv, mv] or DEVIATIONS * known.gain < strongest[model.outputs.index(pv), model.inputs.index(mv)]
    }


def _moved(
    path: Transfer, row: Sequence[Transfer], known: Uncertainty | None, gain_way: int, delay_way: int
) -> Transfer:
    """The path with its gain and its dead time each moved up (1) or down (−1)."""
    if known is None:
        return path
    if not path:  # It may be a weak path, with the stable lags of the slowest one to the same pv.
        slowest = max(row, key=lambda other: scaling.residence([other]))
        lags = [lag for lag in slowest.lags if lag.real > 0]
        return Transfer(gain_way * DEVIATIONS * known.gain, lags, delay=slowest.delay)
    gain_error = min(DEVIATIONS * known.gain / abs(path.gain), 1.0)
    factor = (1 + gain_error) ** gain_way
    if gain_way < 0 and gain_error == 1:  # Its sign is not known.
        factor = max(1 - DEVIATIONS * known.gain / abs(path.gain), -1.0)
    lags = list(path.lags)
    if path.factored and lags and known.lags:
        # A test shows the first slope well, so a larger gain comes with a longer lag. Several lags trade against each
        # other, and their sum is known far better than each.
        longest = int(np.argmax(np.abs(lags[: len(known.lags)])))
        lag_error = min(DEVIATIONS * known.lags[longest] / abs(lags[longest]), gain_error if lags[1:] else 1.0)
        lags[longest] *= (1 + lag_error) ** gain_way
    delay_error = DEVIATIONS * min(known.delay, _MAX_DELAY_ERROR * scaling.residence([path]))
    return replace(path * factor, lags=lags, delay=max(path.delay + delay_way * delay_error, 0.0))


def needed_in_auto(closed: ClosedLoop) -> list[str]:
    """The pvs whose loop cannot be put in manual without the other loops going unstable."""
    loops, decoupler, needed = closed.controller.loops, closed.controller.decoupler, []
    for manual in loops if len(loops) > 1 else ():
        terms = {place: term for place, term in decoupler.terms.items() if manual.mv not in place}
        rest = Controller([loop for loop in loops if loop is not manual], replace(decoupler, terms=terms))
        if not ClosedLoop(closed.plant, rest, closed.period).stable:
            needed.append(manual.pv)
    return needed
