"""The link in virtual time behaves as the one on the wire does."""

from pathlib import Path

from crossloop.config.endpoint import LinkFault
from crossloop.config.loader import parse_project
from crossloop.sim.simulation import Simulation
from tests.sim.projects import COLUMN


def column(**fault):
    sim = Simulation(parse_project(COLUMN, Path("column.toml")))
    sim.set({"loops.top.sp": 55})
    if fault:
        sim.inject(None, LinkFault(**fault))
    return sim


def run(sim, scans):
    return [sim.step() or (sim.get("top"), sim.get("reflux")) for _ in range(scans)]


def test_the_fast_path_gives_what_the_state_machine_gives():
    assert run(column(), 100) == run(column(kind="fragmented"), 100)


def test_a_refused_write_is_read_back_and_does_not_lose_the_link():
    sim = column(kind="error", requests="writes", count=1)
    run(sim, 2)
    health = sim.controller.links["plc"].health
    assert (health().online, set(health().tag_problems), sim.quality("top")) == (True, {"reflux"}, "good")
    run(sim, 10)
    assert (health().tag_problems, health().errors, health().reconnects) == ({}, 1, 0)


def test_a_lost_link_backs_off():
    sim = column(kind="disconnect", duration=1)  # The attempts are at 0.1, 0.3, 0.7 and 1.5 s.
    health = sim.controller.links["plc"].health
    run(sim, 75)
    assert (health().online, health().errors) == (False, 4)
    run(sim, 1)
    assert (health().online, health().reconnects) == (True, 1)
