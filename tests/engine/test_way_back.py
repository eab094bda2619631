"""Whatever the order of applying, changing and trying again, a rollback leads to what was in service before."""

import pytest

from crossloop.errors import Refused
from tests.engine.sites import VirtualSite, pair
from tests.engine.test_both_backends import BETTER, NEW, OLD, applied
from tests.tuning.projects import pis


@pytest.fixture
def rig(tmp_path):
    with VirtualSite(tmp_path, pair("modbus", 5020)) as site:
        site.until_in_auto()
        yield site


def test_trying_again_after_a_setting_was_changed_keeps_the_first_way_back(rig):
    number = rig.propose(BETTER, 3)
    rig.apply_and_hang_up(number)
    rig.set({"loops.a.gain": 0.4})
    rig.until(lambda: rig.outcome(number) == ("applied", "untried"))
    assert (rig.tuner.apply(number)["verdict"], rig.gains()) == ("passed", NEW)
    rig.tuner.rollback()
    assert (rig.gains(), rig.decouplers()) == (OLD, {})


def test_an_experiment_is_not_applied_over_the_one_that_was_applied_over_it(rig):
    first = applied(rig)
    applied(rig, pis((0.3, 0.2), (0.3, 0.2)))
    with pytest.raises(Refused, match="experiment 2 was applied over experiment 1"):
        rig.tuner.apply(first)
    rig.tuner.rollback()
    assert rig.gains() == NEW
    rig.tuner.rollback()
    assert (rig.gains(), rig.decouplers()) == (OLD, {})


def test_a_tuning_whose_decoupler_is_switched_off_is_not_written(rig):
    applied(rig)
    rig.set({"decouplers.a_b.enabled": False})
    with pytest.raises(Refused, match=r"decouplers\.a_b\.enabled has been changed from true to false"):
        rig.tuner.to_write(None, None)
