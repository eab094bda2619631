"""A first start leaves the compiling to a child process."""

import os
import subprocess
import sys

import numba
import pytest

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

PROJECT = """
period = 1
devices.plc = { protocol = "modbus", host = "127.0.0.1" }
tags.level = { device = "plc", address = "hr:0", type = "float32", range = [0, 100] }
tags.pump = { device = "plc", address = "hr:2", type = "float32", range = [0, 100], source = "level" }
"""
START = """
import sys
from pathlib import Path
from crossloop.config.loader import load_project
from crossloop.runtime.program.compile import compile_project
from crossloop.runtime.program.precompile import fill_cache

project = load_project(Path("project.toml"))
Path("project.toml").write_text("[half edited")
fill_cache(project, lambda: True)
print(len(list(Path("cache").rglob("*.nbc"))))
fill_cache(project, lambda: False)
print(*(len(stage.run.stats.cache_hits) for stage in compile_project(project).stages), "scipy.linalg" in sys.modules)
"""


def test_a_stop_ends_the_compiling_and_otherwise_the_controller_only_loads_its_blocks(tmp_path):
    (tmp_path / "project.toml").write_text(PROJECT)
    (tmp_path / "numba.py").write_text("raise SystemExit('a file in the working folder was imported')")
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = sys.executable, "-P", "-c", START
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout.split() == ["0", "1", "1", "False"], done.stderr
