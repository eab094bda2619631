import math

import pytest

from crossloop.design import Transfer
from crossloop.errors import InputError
from crossloop.tuning import Request
from tests.design.plants import plant
from tests.tuning.projects import Eventful, load, pis, project_data, rehearse

TANK = plant([Transfer(0.02, [2], [], 1, 1)])


@pytest.mark.parametrize(
    ("procedure", "old"), [("auto", (4, 40)), ("relay", (0.25, 500))], ids=["too tight", "too loose"]
)
def test_a_level_is_tuned_to_use_its_limit(procedure, old):
    simulation = Eventful(load(project_data(TANK, pis(old), noise=0.02, period=0.5)), seed=1)
    result = rehearse(simulation, procedure, "a", max_deviation=10, load_step=8, apply=True)
    assert (result["outcome"], result["verdict"]) == ("applied", "passed"), result["reason"]
    # The closed form for a pure integrator; the lag and the dead time are short beside this loop.
    (loop,), gain = result["controller"]["loops"], 2 / math.e * 8 / 10
    assert (loop["gain"], loop["ti"]) == pytest.approx((gain, 4 / (gain * 0.02)), rel=0.1)


@pytest.mark.parametrize(
    ("name", "sizes"), [("a", (10, None)), ("a", (-1, 8)), ("a", (10, math.nan)), ("a,b", (10, 8))]
)
def test_a_wrong_request_is_refused_before_anything_moves(name, sizes):
    with pytest.raises(InputError, match="averaging level control"):
        Request("auto", name, max_deviation=sizes[0], load_step=sizes[1])
