"""One handshake serves one controller. A second one, here in virtual time on the same PLC, has to stay out."""

import numpy as np
import pytest

from crossloop.runtime.scan.controller import Controller
from crossloop.sim.simulation import Simulation
from crossloop.sim.virtual_link import VirtualLink
from tests.plc.projects import pipe_rig

DIRECT = {"tags.lamp": {"device": "plc", "address": "DB9.DBD0", "type": "float32", "source": "flow", "safe": 0}}
"""An output outside the handshake."""


class Second:
    """It keeps a list of all that it asks its link to write."""

    def __init__(self, simulation, project):
        self.simulation, self.written = simulation, []
        link = VirtualLink("plc", project, simulation.rig, lambda: simulation.time)
        link.send, link.close = self._noting(link.send), self._noting(link.close)
        self.controller = Controller(project, {"plc": link})

    def _noting(self, call):
        return lambda values, *more: self.written.extend(values[np.isfinite(values)]) or call(values, *more)

    def run(self, scans):
        for _ in range(scans):
            self.controller.scan(self.simulation.time, self.simulation.interval)
            self.simulation.step()


@pytest.fixture
def second():
    project = pipe_rig(DIRECT)
    return Second(Simulation(project), project)


def test_a_second_controller_writes_nothing_even_at_its_stop_and_says_why(second):
    second.run(100)
    assert second.controller.get("handshake.reason") == "another controller"
    second.controller.stop()
    second.simulation.run(1)
    assert second.written == []
    assert [second.simulation.get(f"handshake.{key}") for key in ("in_control", "sheds")] == [True, 0]


def test_it_takes_control_once_the_first_has_fallen_silent_and_the_first_then_stays_out(second):
    first = second.simulation
    second.run(20)
    controller, first.controller = first.controller, second.controller  # The first is frozen.
    first.run(8)
    assert second.controller.get("handshake.in_control")
    first.controller = controller
    second.run(50)
    assert [controller.get(f"handshake.{key}") for key in ("phase", "last_shed")] == ["tracking", "another controller"]
    assert [second.controller.get(f"handshake.{key}") for key in ("in_control", "sheds")] == [True, 0]


def test_of_two_that_start_together_one_ends_in_control(second):
    simulation = second.simulation
    other = Second(simulation, simulation.controller.program.project).controller
    other.program.image[other.program.slot("handshake", "heartbeat")] = 1001
    simulation.controller = other
    second.run(200)
    reasons = sorted(one.get("handshake.reason") for one in (other, second.controller))
    assert (reasons, simulation.get("remote")) == (["another controller", "none"], True)


def test_a_plc_that_has_lost_its_memory_is_not_taken_for_another_controller(second):
    simulation = second.simulation
    simulation.run(5)
    simulation.rig.tags |= {"heartbeat": 0.0, "remote": 0.0}
    simulation.run(3)
    assert [simulation.get(f"handshake.{key}") for key in ("in_control", "last_shed")] == [True, "plc took over"]
