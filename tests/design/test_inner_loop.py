"""The one check of an inverted decoupler, against the poles that python-control finds."""

from itertools import combinations

import control
import numpy as np
import pytest
from scipy.optimize import brentq

from crossloop.design import ClosedLoop, Controller, Decoupler, Loop, Model, NoAnswer, Transfer, design
from crossloop.design.stability import decoupler_fault
from crossloop.errors import InputError
from tests.blocks.test_decouplers import group
from tests.rack import project

PERIOD, COARSE = 0.1, 0.2
SHAPES = {
    "lags": {"uv": Transfer(1, [2], delay=0.7), "vu": Transfer(-1, [0.5, 3])},
    "half a period": {"uv": Transfer(1, [0.3], delay=0.25), "vu": Transfer(-1, [0.2])},
    "inverse response": {"uv": Transfer(1, [2, 1], [-4]), "vu": Transfer(-1, [0.4], delay=1)},
    "narrow resonance": {"uv": Transfer.from_polynomials([1], [0.37, 0.0005, 1], 0.3), "vu": Transfer(-1, [1])},
    "three loops": {
        "uv": Transfer(1, [1], delay=0.2),
        "vw": Transfer(1, [2]),
        "wu": Transfer(-1, [0.5], delay=0.4),
        "vu": Transfer(-0.1, [1]),
    },
}


def element(term, period):
    rational = control.ss(control.tf(term.num, term.den))
    if not period:
        return rational * control.ss(control.tf(*control.pade(term.delay, 8)))
    whole, fraction = divmod(round(term.delay / period, 9), 1)
    line = control.tf([1 - fraction, fraction], [1] + [0] * (int(whole) + 1), period)
    return control.c2d(rational, period, "foh") * control.ss(line)


def growth(terms, period):
    """Above zero if some group of the mvs has an unstable pole."""
    elements, rates = {place: element(term, period) for place, term in terms.items()}, []
    for mvs in (*combinations("uvw", 2), "uvw"):
        if places := [place for place in terms if set(place) <= set(mvs)]:
            wiring = np.array([[float(one[1] == other[0]) for other in places] for one in places])
            poles = control.append(*(elements[place] for place in places)).feedback(wiring, 1).poles()
            rates.append(np.abs(poles).max() - 1 if period else poles.real.max())
    return max(rates)


def is_accepted(terms, period):
    decoupler = Decoupler("inverted", {tuple(place): term for place, term in terms.items()})
    return decoupler_fault(decoupler, "uvw", period) is None


def loads(terms):
    rows = [f"{at} num = {t.num.tolist()}, den = {t.den.tolist()}, delay = {t.delay}" for at, t in terms.items()]
    try:
        return bool(project(group(*rows, size=3), PERIOD))
    except InputError:
        return False


@pytest.mark.parametrize("period", [0, PERIOD])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_verdict_changes_within_half_a_percent_of_the_critical_gain(shape, period):
    def scaled(gain):
        return SHAPES[shape] | {"uv": SHAPES[shape]["uv"] * gain}

    critical = brentq(lambda gain: growth(scaled(gain), period), 1e-4, 50, rtol=1e-4)
    for share in (0.3, 0.995, 1.005, 3):
        assert is_accepted(scaled(share * critical), period) == (share < 1)
        assert not period or loads(scaled(share * critical)) == (share < 1)


@pytest.mark.parametrize(("term", "stable"), [(Transfer(0.99), True), (Transfer(0.9998, [5]), False)])
def test_design_and_the_loader_keep_the_same_margin(term, stable):
    terms = {"uv": term, "vu": term}
    assert [is_accepted(terms, 0), is_accepted(terms, PERIOD), loads(terms)] == [stable] * 3


def test_a_gain_that_never_falls_below_1_is_accepted_only_at_a_known_period():
    # The scan solves this algebraic loop exactly, but any dead time in it would make it unstable.
    terms = {"uv": Transfer(-1), "vu": Transfer(3)}
    assert [is_accepted(terms, 0), is_accepted(terms, PERIOD), loads(terms)] == [False, True, True]


def test_a_decoupler_that_is_stable_only_in_continuous_time_is_not_proposed():
    terms = {"uv": Transfer.from_polynomials([0.5], [0.005, 0.01, 1]), "vu": Transfer(-1)}
    assert growth(terms, 0) < 0 < growth(terms, COARSE)
    plant = Model.from_paths({"a": {"u": Transfer(1, [9])}, "b": {"v": Transfer(1, [9])}})
    decoupler = Decoupler("inverted", {tuple(place): term for place, term in terms.items()})
    closed = ClosedLoop(plant, Controller([Loop("a", "u", 0.01, 9), Loop("b", "v", 0.01, 9)], decoupler), COARSE)
    assert "between u and v is unstable" in closed.fault
    with pytest.raises(NoAnswer, match="between u and v is unstable"):
        design(plant, structure=decoupler, pairing={"a": "u", "b": "v"}, period=COARSE)


def test_an_unknown_structure_is_refused():
    with pytest.raises(ValueError, match="the structure cannot be 'inverse'"):
        Decoupler("inverse")
