import numpy as np
import pytest

from crossloop.design import NoAnswer, Transfer
from crossloop.design.decouplers import STRUCTURES, inverted, nearly_inverted, nordfeldt_columns, simplified, static
from crossloop.design.stability import decoupler_fault
from tests.design.plants import (
    ALATIQI,
    ALATIQI_ESTIMATE,
    NON_MINIMUM_PHASE_TANK,
    NORDFELDT_EXAMPLE,
    OGUNNAIKE_RAY,
    PIPE_RIG,
    TANK,
    TAVAKOLI,
    VINANTE_LUYBEN,
    WARDLE_WOOD,
    WOOD_BERRY,
    plant,
)

OMEGA = np.geomspace(1e-3, 10, 40)
INVERSE_RESPONSES = plant([Transfer(1, [5, 2], [-3], 1), Transfer(0.5, [4, 2], [-1], 2)], [(0.4, 6, 3), (1, 3, 1)])


def decoupled(model, decoupler, omega=OMEGA):
    return model.response(omega) @ decoupler.at(model.inputs, 1j * omega)


def leak(model, decoupler, omega=OMEGA):
    seen = np.abs(decoupled(model, decoupler, omega))
    return (seen * (1 - np.eye(len(model.inputs))) / seen.max(axis=(1, 2), keepdims=True)).max()


def parts(term):
    return pytest.approx([term.gain, *term.leads, *term.lags, term.delay], rel=1e-3)


@pytest.mark.parametrize(
    "model", [WOOD_BERRY, VINANTE_LUYBEN, WARDLE_WOOD, ALATIQI, TAVAKOLI, PIPE_RIG, NON_MINIMUM_PHASE_TANK]
)
@pytest.mark.parametrize("name", [name for name in STRUCTURES if name.startswith(("simplified", "zheng"))])
def test_every_simplified_form_is_realisable_and_diagonalises(name, model):
    decoupler = STRUCTURES[name](model)
    assert all(term.stable and term.delay >= 0 and term.relative_degree >= 0 for term in decoupler.terms.values())
    assert leak(model, decoupler) < 1e-9


def test_the_four_placements_put_their_ones_in_four_ways():
    places = []
    for name in ("simplified", "simplified-top", "simplified-bottom", "simplified-cross"):
        matrix = STRUCTURES[name](WOOD_BERRY).matrix(WOOD_BERRY.inputs)
        places.append([next(i for i in (0, 1) if matrix[i][j].gain == 1) for j in (0, 1)])
    assert places == [[0, 1], [0, 0], [1, 1], [1, 0]]


def test_zhengs_equations_20_and_24():
    terms = STRUCTURES["zheng-1"](VINANTE_LUYBEN).terms
    assert parts(terms["u1", "u2"]) == [0.5909, 0]
    assert parts(terms["u2", "u1"]) == [0.6512, 9.2, 9.5, 1.45]
    assert parts(terms["u2", "u2"]) == [1, 0.7]
    assert ("u1", "u1") not in terms
    terms = STRUCTURES["zheng-1"](PIPE_RIG).terms
    assert parts(terms["u1", "u2"]) == [-1.25, 0.45, 0.8, 0]
    assert parts(terms["u2", "u1"]) == [0.35, 1]
    assert parts(terms["u2", "u2"]) == [1, 0.5]


def test_the_first_term_of_zhengs_h22_is_positive():
    h22 = Transfer(5.25, [0.8, 3], [0.45], 3).response(OMEGA) + Transfer(12, [3], delay=2.5).response(OMEGA)
    assert decoupled(PIPE_RIG, simplified(PIPE_RIG))[:, 1, 1] == pytest.approx(h22)


def test_only_scheme_3_copes_with_inverse_responses_on_and_off_the_diagonal():
    for scheme in ("zheng-1", "zheng-2"):
        with pytest.raises(NoAnswer, match="zheng-3"):
            STRUCTURES[scheme](INVERSE_RESPONSES)
    decoupler = STRUCTURES["zheng-3"](INVERSE_RESPONSES)
    assert parts(decoupler.terms["u2", "u2"]) == [1, -3, 3, 0]
    assert leak(INVERSE_RESPONSES, decoupler) < 1e-9


def test_nordfeldts_example():
    assert nordfeldt_columns(NORDFELDT_EXAMPLE) == [
        [Transfer(2, [2]), Transfer(-1)],
        [Transfer(-2), Transfer(3, [3], delay=1)],
    ]
    assert leak(NORDFELDT_EXAMPLE, STRUCTURES["nordfeldt"](NORDFELDT_EXAMPLE), np.array([1e-4])) < 1e-6


def test_aciolis_terms_for_the_alatiqi_column():
    """The paper's examples need its v(L) to be max(L, 0), not 1. It scales each column by its last gain."""
    columns = nordfeldt_columns(ALATIQI_ESTIMATE)
    scaled = [(term.gain / column[1].gain, sum(term.lags).real, term.delay) for column in columns for term in column]
    printed = [(3.75, 0.7, 0), (1, 0, 2.19), (3.11, 0, 1.57), (1, 78.68, 0)]
    assert np.array(scaled) == pytest.approx(np.array(printed), rel=2e-3)
    wang = [(term.gain, *term.leads, *term.lags, term.delay) for term in simplified(ALATIQI_ESTIMATE).terms.values()]
    printed = [(3.115, 131.63, 52.95, 1.57), (0.2664, 49.93, 49.23, 2.19)]
    assert np.array(wang) == pytest.approx(np.array(printed), rel=2e-4)


@pytest.mark.parametrize("model", [WOOD_BERRY, OGUNNAIKE_RAY])
def test_the_static_decoupler_leaves_the_direct_gains(model):
    gains = model.response([0])[0]
    assert decoupled(model, static(model), np.zeros(1))[0] == pytest.approx(np.diag(np.diag(gains)), abs=1e-9)


def test_vinante_luyben_needs_dead_time_on_its_second_input():
    decoupler = inverted(VINANTE_LUYBEN)
    assert decoupler.mv_delay == {"u2": 0.7}
    assert parts(decoupler.terms["u1", "u2"]) == [0.591, 0]
    assert parts(decoupler.terms["u2", "u1"]) == [0.651, 9.2, 9.5, 0.75]


THREE_LOOPS = plant(
    [(1, 5, 3), (0.3, 6, 1), (0.2, 7, 5)], [(0.3, 8, 9), (1, 4, 2), (-0.2, 5, 1)], [(0.1, 9, 9), (0.3, 6, 9), (1, 5, 1)]
)


@pytest.mark.parametrize("model", [WOOD_BERRY, VINANTE_LUYBEN, WARDLE_WOOD, PIPE_RIG, TANK, THREE_LOOPS])
def test_behind_the_inverted_or_ideal_decoupler_each_loop_sees_its_own_path(model):
    decoupler = STRUCTURES["ideal"](model)
    expected = (
        model.response(OMEGA) * np.eye(len(model.inputs)) * decoupler.delays(model.inputs, 1j * OMEGA)[:, None, :]
    )
    assert decoupled(model, decoupler) == pytest.approx(expected, abs=1e-9)


def test_extra_dead_time_passes_along_a_chain_and_is_the_least():
    assert inverted(THREE_LOOPS).mv_delay == {"u2": 2, "u3": 3}
    assert inverted(WOOD_BERRY).mv_delay == {}


@pytest.mark.parametrize(
    ("model", "reason"),
    [(ALATIQI, "less dead time"), (TAVAKOLI, "less dead time"), (NON_MINIMUM_PHASE_TANK, "s = 0.0128")],
)
def test_an_impossible_inverted_decoupler_is_refused_with_the_reason(model, reason):
    with pytest.raises(NoAnswer, match=reason):
        inverted(model)


@pytest.mark.parametrize("model", [ALATIQI, TAVAKOLI, OGUNNAIKE_RAY])
@pytest.mark.parametrize("build", [nearly_inverted, simplified])
def test_an_approximate_decoupler_is_realisable_and_exact_at_steady_state(build, model):
    assert decoupler_fault(build(model), model.inputs) is None
    assert leak(model, build(model), np.zeros(1)) < 1e-9
