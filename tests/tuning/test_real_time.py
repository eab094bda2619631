"""`crossloop tune` against `crossloop run` and `crossloop plant`, over Modbus TCP."""

import json
import signal
import subprocess
import tomllib
from contextlib import contextmanager, suppress

import pytest
import tomlkit

from crossloop.design.decouplers import inverted
from crossloop.errors import Refused
from crossloop.runtime.control.client import Client
from crossloop.tuning import LiveBackend, Tuner
from tests.design.plants import plant
from tests.support import CROSSLOOP, background, free_port, wait_until
from tests.tuning.projects import pis, project_data, terms_of

BELIEVED = plant([(2, 0.12, 0.08), (0.6, 0.15, 0.1)], [(0.9, 0.12, 0.12), (-1.5, 0.12, 0.08)])
TRUE = plant([(2, 0.12, 0.08), (1.2, 0.15, 0.12)], [(0.45, 0.12, 0.12), (-1.5, 0.12, 0.08)])
LIMITS = "--amplitude", "5%", "--band", "10"


class Rig:
    def __init__(self, folder):
        self.file, self.state = folder / "rig.toml", folder / "state"
        controller = pis((0.1, 0.15), (-0.13, 0.15), decoupler=inverted(BELIEVED))
        self.file.write_text(tomlkit.dumps(project_data(TRUE, controller, BELIEVED, 0.01, 0.02, free_port())))
        self.tuner = Tuner(LiveBackend(self.state), "tester", "test")

    @contextmanager
    def running(self):
        with background(*CROSSLOOP, "run", self.file, "--state", self.state):
            wait_until(lambda: self.mode() == "auto", timeout=180)
            yield

    def mode(self):
        with suppress(Refused):
            return self.get("loops.a.actual_mode")

    def get(self, path):
        with Client(self.state) as client:
            return client.get(path)[path]["value"]

    def terms(self):
        with Client(self.state) as client:
            return client.call("project")["data"]["decouplers"]["group"]["terms"]

    @contextmanager
    def caller(self):
        command = *CROSSLOOP, "tune", "redesign", "group", *LIMITS, "--tail", "10min", "--state", self.state, "--json"
        with background(*command, stdout=subprocess.PIPE) as process:
            wait_until(lambda: self.mode() == "test", timeout=120)
            yield process


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("rig"))
    with background(*CROSSLOOP, "plant", rig.file):
        yield rig


@pytest.fixture
def tune(cli, rig):
    def run(*arguments, status=0):
        outcome = cli("tune", *arguments, "--state", rig.state, "--json")
        assert outcome.status == status, outcome.err
        return json.loads(outcome.out)

    return run


def test_both_procedures_and_the_life_of_a_tuning(cli, rig, tune, tmp_path):
    with rig.running():
        original = rig.terms()
        redesigned = tune("redesign", "group", *LIMITS)
        assert (redesigned["outcome"], rig.terms()) == ("proposed", original)
        gains = [term.gain for term in terms_of(redesigned).values()]
        assert gains == pytest.approx([-1.2 / 2, 0.45 / 1.5], rel=0.1)
        assert tune("apply")["outcome"] == "applied"
        repaired = rig.terms(), rig.get("loops.a.gain")
        assert repaired[0] == redesigned["controller"]["decoupler"]["terms"]

        relayed = tune("relay", "group", *LIMITS, "--ms", "1.8", "--apply")
        assert relayed["outcome"] == "applied"
        assert relayed["model"]["y2"]["u2"]["gain"] == pytest.approx(-1.5, rel=0.1)

    with rig.running():
        assert rig.get("loops.a.gain") == relayed["controller"]["loops"][0]["gain"]
        assert tune("rollback")["id"] == relayed["id"]
        assert (rig.terms(), rig.get("loops.a.gain")) == repaired

        (copy := tmp_path / "copy.toml").write_text(rig.file.read_text())
        assert cli("tune", "write", "--into", copy, "--state", rig.state).status == 0
        written = tomllib.loads(copy.read_text())["decouplers"]["group"]["terms"]
        assert [term["gain"] for term in written] == pytest.approx(gains, rel=1e-4)

        tune("rollback", "group")
        assert (rig.terms(), rig.get("loops.a.gain")) == (original, 0.1)
        assert [one["outcome"] for one in tune("history")["experiments"][-2:]] == ["reverted", "reverted"]


def test_the_loops_are_handed_back_however_the_caller_ends(rig, tune):
    with rig.running():
        with rig.caller() as caller:
            assert [(one["name"], one["procedure"]) for one in rig.tuner.running()] == [("group", "redesign")]
            assert "already tuning" in tune("relay", "a", *LIMITS, status=1)["error"]
            caller.kill()
            wait_until(lambda: rig.mode() == "auto" and not rig.tuner.running())
        assert rig.tuner.history.results()[-1]["reason"] == "the process that started it died"

        with rig.caller() as caller:
            caller.send_signal(signal.SIGSTOP)
            try:
                wait_until(lambda: rig.mode() == "auto")
            finally:
                caller.send_signal(signal.SIGCONT)
            assert json.load(caller.stdout)["reason"] == "the process that started it no longer answers"

        with rig.caller() as caller:
            assert tune("abort", "group") == {"aborted": ["group"]}
            assert json.load(caller.stdout)["reason"].endswith("aborted it (command line)")
            assert (caller.wait(), rig.mode()) == (1, "auto")

        with rig.caller() as caller:
            caller.send_signal(signal.SIGINT)
            assert json.load(caller.stdout)["outcome"] == "aborted"
            assert (caller.wait(), rig.mode()) == (1, "auto")
