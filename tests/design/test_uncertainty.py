import math
from dataclasses import replace

import pytest

from crossloop.design import ClosedLoop, NoAnswer, design
from crossloop.design.model import Uncertainty
from crossloop.design.robustness import possible_plants
from tests.design import oracle
from tests.design.plants import plant

LAG = plant([(2, 10, 1)])


def unsure(model, path=("y1", "u1"), **deviations):
    return replace(model, uncertainty={path: Uncertainty(**deviations)})


def test_the_possible_plants_lie_two_deviations_away():
    paths = [each["y1", "u1"] for each in possible_plants(unsure(LAG, gain=0.25, delay=0.1))]
    assert {(round(path.gain, 9), round(path.delay, 9)) for path in paths} == {
        (2.5, 1.2),
        (2.5, 0.8),
        (1.6, 1.2),
        (1.6, 0.8),
    }
    assert possible_plants(LAG) == []


@pytest.mark.parametrize(("hidden", "gains"), [(0.1, {-0.2, 0.2}), (1e6, set()), (math.inf, set())])
def test_a_path_taken_as_zero_may_have_either_sign_unless_nothing_is_known_of_it(hidden, gains):
    model = unsure(plant([(2, 10, 1), (0, 1, 0)], [(1, 5, 1), (2, 8, 1)]), ("y1", "u2"), gain=hidden)
    assert {each["y1", "u2"].gain for each in possible_plants(model)} == gains


@pytest.mark.parametrize("method", ["optimal", "simc"])
def test_a_design_is_slowed_down_for_an_uncertain_model(method):
    worst = plant([(3.2, 10, 1.5)])
    bold, careful = (design(model, method=method) for model in (LAG, unsure(LAG, gain=0.6, delay=0.25)))
    assert oracle.peak_sensitivity(ClosedLoop(worst, bold.controller)) > 2.5
    assert 1.6 < oracle.peak_sensitivity(ClosedLoop(worst, careful.controller)) <= 1.25 * 1.6
    assert "to allow for the model's uncertainty" in careful.warnings[0]


def test_a_well_known_model_gets_the_same_design():
    assert design(unsure(LAG, gain=0.02, delay=0.02)).controller == design(LAG).controller


def test_a_paired_path_of_unknown_sign_is_refused():
    with pytest.raises(NoAnswer, match="not known whether u1 raises or lowers y1"):
        design(unsure(LAG, gain=1.0))


def test_a_plant_that_may_be_singular_is_refused():
    # The determinant 4 − 1.8·g21 changes its sign within g21 = 2 ± 0.6.
    model = unsure(plant([(2, 10, 1), (1.8, 10, 2)], [(2, 10, 2), (2, 10, 1)]), ("y2", "u1"), gain=0.3)
    with pytest.raises(NoAnswer, match="too uncertain"):
        design(model, structure="inverted", pairing={"y1": "u1", "y2": "u2"})


@pytest.mark.parametrize(("deviation", "decoupled"), [(0.24, True), (0.26, False)])
def test_a_cross_path_is_decoupled_only_if_the_term_is_sure_to_help(deviation, decoupled):
    # A term for a gain of 1 leaves |g − 1| of the true gain g, which is worse than |g| below g = 0.5.
    model = unsure(plant([(4, 10, 1), (1, 10, 2)], [(1, 10, 2), (4, 10, 1)]), ("y2", "u1"), gain=deviation)
    found = design(model, structure="inverted", method="simc")
    assert set(found.controller.decoupler.terms) == {("u1", "u2"), *([("u2", "u1")] if decoupled else [])}
    assert ("u1 to y2 was left out" in " ".join(found.warnings)) != decoupled
