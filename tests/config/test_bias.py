"""What a project file may say of the bias of a P or PD loop."""

import pytest

from crossloop.config.advice import advice
from crossloop.config.edit import write_controller
from crossloop.config.loader import load_project
from crossloop.design import Controller, Loop
from crossloop.errors import InputError
from tests.design.projects import HEAD
from tests.rack import loop, project

SCHEDULE = 'schedule = { by = "c", at = [0, 1], ti = [5, 9] }'


def warnings(law, first="loops.one.mv", blocks=""):
    selector = f'[blocks.low]\nkind = "min"\ninputs = ["{first}", "loops.two.mv"]\n'
    body = loop(law, mv=None) + loop(name="two", pv="b", mv=None) + selector + blocks
    return [line for line in advice(project(body, u='source = "blocks.low.out"')) if "bias" in line]


@pytest.mark.parametrize("law", ["pid = { gain = 2 }", "pid = { gain = 2, td = 1 }", "fopid = { gain = 2 }"])
def test_a_loop_without_ti_and_bias_before_a_selector_is_warned_of(law):
    (warning,) = warnings(law)
    assert warning.startswith("loops.one: has no `ti` and feeds the selector blocks.low, so give it a `bias`")


def test_the_selector_is_found_behind_other_blocks():
    assert (
        len(warnings("pid = { gain = 2 }", "blocks.x.out", '[blocks.x]\nkind = "scale"\ninput = "loops.one.mv"')) == 1
    )


@pytest.mark.parametrize("keys", ["bias = 0", "ti = 5", SCHEDULE])
def test_a_bias_or_an_integral_ends_the_warning(keys):
    assert not warnings(f"pid = {{ gain = 2, {keys} }}")


def test_a_loop_with_an_actuator_of_its_own_needs_no_bias():
    assert not [line for line in advice(project(loop("pid = { gain = 2 }"))) if "bias" in line]


@pytest.mark.parametrize("keys", ["ti = 5", SCHEDULE])
def test_a_bias_beside_an_integral_is_refused(keys):
    with pytest.raises(InputError, match=r"loops\.one\.pid\.bias: has no effect beside `ti`"):
        project(loop(f"pid = {{ gain = 2, bias = 40, {keys} }}"))


def test_a_design_with_integral_action_removes_the_bias_and_says_so(tmp_path):
    (file := tmp_path / "p.toml").write_text(HEAD + loop("pid = { gain = 2, Bias = 40 }", pv="y1", mv="u1"), "utf-8")
    assert not write_controller(file, Controller([Loop("y1", "u1", 3)]))
    assert load_project(file).loops["one"].bias == 40
    assert "has lost its bias" in write_controller(file, Controller([Loop("y1", "u1", 3, 9)]))[0]
    assert load_project(file).loops["one"].bias is None
