import compileall
import gc
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings

import crossloop
from crossloop.cli.main import main
from crossloop.garbage_collection import collect_seldom

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Each of these takes from half a minute to three. They go first, so that none is left running alone at the end.
LONGEST_FILES = (
    "test_docs",
    "tuning/test_real_time",
    "engine/test_both_backends",
    "engine/test_protocols",
    "cli/test_first_contact",
    "compatibility/test_offers",
    "station/web/test_browser",
    "runtime/test_process",
    "runtime/test_takeover",
    "station/web/test_phone",
    "sim/live/test_bench",
    "tuning/test_relay",
    "tuning/test_auto",
    "design/test_synthesis",
)

COMPILE_HALF = """
from crossloop.blocks.catalogue import compile_all
from crossloop.garbage_collection import collect_seldom

collect_seldom()
compile_all(slice({}, None, 2))
"""


def pytest_configure():
    """Many commands run in this process, so it is set up as one of theirs. The workers inherit the environment."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_seldom()


def pytest_sessionstart(session):
    """Before several workers start, compile what each of them, and each process that they start, would repeat."""
    if getattr(session.config.option, "numprocesses", None):
        compileall.compile_dir(Path(crossloop.__file__).parent, quiet=1)  # PYTHONDONTWRITEBYTECODE may be set.
        for process in [subprocess.Popen([sys.executable, "-c", COMPILE_HALF.format(half)]) for half in (0, 1)]:
            process.wait()


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The workers share the bytecode of the rewritten assertions, and no garbage is looked for in what they import."""
    with mock.patch("sys.dont_write_bytecode", False):
        result = yield
    gc.freeze()
    return result


def pytest_collection_modifyitems(items):
    order = {f"tests/{name}.py": place for place, name in enumerate(LONGEST_FILES)}
    items.sort(key=lambda item: order.get(item.nodeid.partition("::")[0], len(order)))


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a command in this process. An exception, which a user would see as a traceback, fails the test."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def state_homes(tmp_path_factory):
    """They lie apart from the `tmp_path` folders, as pytest lists all that is beside those whenever it makes one."""
    return tmp_path_factory.mktemp("state")


@pytest.fixture(autouse=True)
def private_state(state_homes, monkeypatch):
    """Keep the default state folder away from a controller that really runs on this machine."""
    monkeypatch.setenv("XDG_STATE_HOME", tempfile.mkdtemp(prefix="", dir=state_homes))
    monkeypatch.delenv("CROSSLOOP_STATE", raising=False)
