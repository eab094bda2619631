import math

import pytest
from pytest import approx

from crossloop.errors import InputError
from tests.blocks.test_small_blocks import OUT, block
from tests.rack import Rack, loop, project


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("dead-time", "delay = 3; max_delay = 2", "is longer than max_delay"),
        ("dead-time", "delay = 1e9", "is above the limit"),
        ("transfer-function", "num = [1]; den = [1, -2]", "is unstable: it has a pole with real part 2"),
        ("transfer-function", "num = [1]; den = [0]", "has a denominator of zero"),
    ],
)
def test_a_block_that_cannot_run_is_refused_with_the_reason(kind, keys, message):
    with pytest.raises(InputError, match=message):
        project(block(kind, f'input = "a"; {keys}'))


def test_a_loop_starts_through_a_transfer_function_without_moving_the_actuator():
    body = loop(mv=None) + block("transfer-function", 'input = "loops.one.mv"; num = [1, 8]; den = [3, 2]')
    rack = Rack(body, tags={"u": f'source = "{OUT}"'}).scan(10)
    assert (rack.get("loops.one.mv"), rack.device["u"]) == approx((10, 40))


def test_a_transfer_function_that_differentiates_rests_at_zero():
    assert Rack(block("transfer-function", 'input = "a"; num = [2, 0]; den = [3, 1]')).scan(3).get(OUT) == 0


def test_a_transfer_function_moves_on_through_missed_scans():
    body = block("transfer-function", 'input = "a"; num = [1]; den = [2, 1]')
    first = Rack(body).scan(a=20)
    gap = 20 - first.get(OUT)
    assert 20 - first.scan(periods=9).get(OUT) == approx(gap * math.exp(-0.9 / 2))
