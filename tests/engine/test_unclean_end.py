"""What a controller says after a crash, and for how long the PLC's having control is an alarm."""

import numpy as np
import pytest

from crossloop.config.loader import load_project
from crossloop.station.alarms.annunciator import Annunciator
from crossloop.station.alarms.conditions import Circumstances
from crossloop.station.feed import Batch
from tests.engine.sites import VirtualSite
from tests.plc.projects import pipe_rig

CRASH = "the controller ended uncleanly, and has started again"


@pytest.fixture
def site(tmp_path):
    with VirtualSite(tmp_path, dict(pipe_rig({"handshake.resume": "operator"}).data)) as site:
        take_control(site)
        yield site


def take_control(site):
    site.set({"handshake.enabled": True})
    site.until(lambda: site.get("handshake.in_control"))


def alarms(site):
    program = site.backend.simulation.controller.program
    annunciator = Annunciator(program, {})
    annunciator.observe(Batch(program, np.zeros(1), program.image[None], False), Circumstances(site.call("status"), 0))
    return {alarm.kind: alarm.message for alarm in annunciator.standing()}


def test_after_a_crash_the_shed_alarm_stands_until_control_resumes(site):
    site.restart()
    assert alarms(site) == {"shed": f"the PLC has control: {CRASH}", "unclean_end": CRASH}
    assert site.audit()[-1] == ("controller", "ended uncleanly", "started again")
    site.stop()
    site.restart()
    assert alarms(site) == {"shed": f"the PLC has control: {CRASH}"}
    take_control(site)
    assert not alarms(site)


def test_a_stop_in_order_hands_control_back_and_is_no_alarm(site):
    site.stop()
    site.restart()
    assert not alarms(site)
    assert "controller" not in [path for path, _, _ in site.audit()]


def test_a_crash_after_control_was_handed_back_is_journalled_for_a_minute_but_is_no_shed(site):
    site.set({"handshake.enabled": False})
    site.restart()
    assert alarms(site) == {"unclean_end": CRASH}
    site.run(round(60 / load_project(site.file).period))
    assert not alarms(site)


def test_a_shed_keeps_its_cause_over_a_restart(site):
    site.backend.simulation.set({"permit": False})
    site.run(5)
    site.stop()
    site.restart()
    assert alarms(site) == {"shed": "the PLC has control: the PLC's permit is off"}
