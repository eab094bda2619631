import json
import math

from pytest import approx

from crossloop.config import tuned
from crossloop.design import Controller, Decoupler, Loop, Model, Transfer
from tests.rack import loop, project

DECOUPLER = Decoupler("inverted", {("u", "v"): Transfer(1 / 3, [4], [2], 1.5)}, {"u": 0.5, "v": 0})


def test_a_loops_settings_are_those_that_its_law_has():
    settings = tuned.loop_settings(project(loop()), "one", Loop("a", "u", 3))
    expected = {"gain": 3, "ti": "off", "td": 0, "td_filter": 0, "sp_weight": 1}
    assert settings == {f"loops.one.{key}": value for key, value in expected.items()}


def test_a_decouplers_terms_are_exact_polynomials_unless_they_are_for_a_file():
    table = {"loops": ["one", "two"], "structure": "inverted", "mv_delay": {"u": 0.5}}
    term = {"to": "u", "from": "v", "delay": 1.5}
    exact, written = {"num": [2 / 3, 1 / 3], "den": [4, 1]}, {"gain": 0.333333, "lead": 2, "lag": 4}
    assert tuned.decoupler_table(["one", "two"], DECOUPLER) == table | {"terms": [term | exact]}
    assert tuned.decoupler_table(["one", "two"], DECOUPLER, for_file=True) == table | {"terms": [term | written]}


def test_a_models_rows_keep_the_paths_from_other_inputs():
    old = project(loop() + "[model.a]\nu = { gain = 1 }\nv = { gain = 7 }")
    rows = tuned.model_rows(old, Model.from_paths({"a": {"u": Transfer(2, [3])}}))
    assert rows == {"a": {"u": {"gain": 2, "lags": [3], "delay": 0}, "v": {"gain": 7}}}


def test_a_name_that_is_taken_gets_the_first_free_number():
    assert [tuned.free_name("a.b", taken) for taken in ([], ["a_b"], ["a_b", "a_b_2"])] == ["a_b", "a_b_2", "a_b_3"]


def test_a_controller_comes_back_from_json():
    text = json.dumps(Controller([Loop("a", "u", 3), Loop("b", "v", 1, 5)], DECOUPLER).as_dict())
    back = tuned.controller_from(json.loads(text.replace("Infinity", "null")))
    assert [one.ti for one in back.loops] == [math.inf, 5]
    assert back.decoupler.terms["u", "v"].at(0.3j) == approx((0.6j + 1) / (1.2j + 1) / 3 * math.e ** (-0.45j))
