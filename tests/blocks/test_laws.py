"""The registry of laws, and what a law declares of itself."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import crossloop
from crossloop.blocks.catalogue import LAWS
from crossloop.blocks.core.declaration import layout_of
from crossloop.errors import InputError
from tests.rack import loop, project

FLOATING = """
import math

from crossloop.blocks.core.declaration import parameter
from crossloop.blocks.laws.loop import Loop
from crossloop.blocks.laws.loop_scan import conclude, prepare


class Floating(Loop):
    law_name = "floating"
    direction_key = "speed"

    speed: float = parameter("How fast the mv moves, per unit of error.", unit="mv/pv/s")

    def step(self, dt, memory):
        prepare(self, dt)
        self.direction = math.copysign(1, self.speed)
        conclude(self, self.speed * (self.working_sp - self.filtered_pv) * dt if self.steady else 0.0, dt, memory)
"""
RUN = """
from tests.rack import Rack, loop

rack = Rack(loop("floating = { speed = 5 }", more="sp = 12\\nmv_max = 43.5"))
print(rack.feed("u", a=[10] * 5).tolist())
"""


def test_a_new_law_takes_one_module_and_its_entry_in_the_catalogue(tmp_path):
    blocks = (
        shutil.copytree(Path(crossloop.__file__).parent, tmp_path / "crossloop", ignore=shutil.ignore_patterns("*.nb?"))
        / "blocks"
    )
    (blocks / "laws" / "floating.py").write_text(FLOATING)
    catalogue = (blocks / "catalogue.py").read_text(encoding="utf-8")
    catalogue = catalogue.replace("laws import ", "laws import floating, ").replace(
        "(pid.Pid,", "(floating.Floating, pid.Pid,"
    )
    (blocks / "catalogue.py").write_text(catalogue, encoding="utf-8")
    ran = subprocess.run(
        [sys.executable, "-c", RUN],
        env={"NUMBA_DISABLE_JIT": "1", **os.environ, "PYTHONPATH": str(tmp_path)},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr
    assert json.loads(ran.stdout) == approx([41, 42, 43, 43.5, 43.5])  # 5 × 2 × 0.1 a scan, from 40 to the limit


def test_a_law_that_is_not_registered_is_refused():
    with pytest.raises(InputError, match="floating"):
        project(loop("floating = { speed = 5 }"))
    with pytest.raises(InputError, match="exactly one of pid, fopid and mrac"):
        project(loop(""))


@pytest.mark.parametrize("law", LAWS.values())
def test_the_keys_that_a_law_declares_are_its_parameters(law):
    declared = {law.direction_key, *law.tuned_keys, *law.bumpless, *law.pv_range_shares, *law.bounds}
    assert declared <= layout_of(law).named("parameter").keys()


def test_a_default_that_is_a_share_of_the_pvs_range():
    ranged = project(loop("mrac = { am = 1, bound_load = 1 }"), a="range = [100, 600]")
    assert ranged.loops["one"].values["boundary"] == approx(0.002 * 500)


@pytest.mark.parametrize(("given", "filters"), [("", (0.1, 0.3)), ("td_filter = 0.5,", (0.5, 0.5))])
def test_a_schedule_fills_in_what_it_leaves_out(given, filters):
    law = f'pid = {{ gain = 2, ti = 7, td = 9, {given} schedule = {{ by = "b", at = [0, 10], td = [1, 3] }} }}'
    assert project(loop(law)).loops["one"].values["schedule"] == ((0, 10), (2, 2), (7, 7), (1, 3), filters)
