from dataclasses import replace

import pytest

from crossloop.design import Transfer, design
from crossloop.design.model import Uncertainty
from tests.design.plants import plant


def designed(*rows, uncertainty=None, spans=None, **options):
    """The last input is the disturbance."""
    model = plant(*rows, spans=spans)
    model = replace(model, disturbances=model.inputs[-1:], uncertainty=uncertainty or {})
    return design(model, method="simc", **options)


@pytest.mark.parametrize(
    ("own", "upset", "expected"),
    [
        ((2, 10, 1), (-3, 4, 3.5), (1.5, 10, 4, 2.4)),
        (Transfer(-0.1, [], [], 2, 1), Transfer(0.3, [5], [], 6.1, 1), (3, 0, 5, 4)),
    ],
)
def test_a_feedforward_that_can_be_exact_is_the_quotient_of_the_paths(own, upset, expected):
    (term,) = designed([own, upset], period=0.1).feedforward
    assert (term.gain, term.lead, term.lag, term.delay) == pytest.approx(expected, rel=0.03)


def test_a_feedforward_neither_predicts_nor_amplifies_noise_beyond_the_limit():
    (term,) = designed([(2, 50, 2), (2, 1, 1)], spans={"y1": 1, "u1": 100, "u2": 200}, noise_gain=6).feedforward
    assert (term.gain, term.delay) == (-1, 0)
    assert 2.9 < term.lead / term.lag <= 3.002


def test_interacting_loops_share_the_work():
    # [[2, 1], [1, 2]]·u = −[3, 0]
    found = designed([(2, 10, 1), (1, 10, 1), (3, 10, 3)], [(1, 10, 1), (2, 10, 1), (0, 1, 0)], structure="none")
    assert [term.gain for term in found.feedforward] == [-2, 1]
    assert [term.delay for term in found.feedforward] == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize(
    ("upset", "uncertainty", "words"),
    [
        ((3, 4, 2), {("y1", "u2"): Uncertainty(2)}, "sign"),
        (Transfer(1, integrators=1), None, "no fixed move"),
        (Transfer(1, [-5]), None, "no fixed move"),
    ],
)
def test_no_feedforward_is_guessed(upset, uncertainty, words):
    found = designed([(2, 10, 1), upset], uncertainty=uncertainty)
    assert not found.feedforward
    assert any(words in warning for warning in found.warnings)


def test_a_disturbance_is_never_an_mv():
    with pytest.raises(ValueError, match="u2 is a measured disturbance"):
        designed([(2, 10, 1), (3, 4, 2)], pairing={"y1": "u2"})
