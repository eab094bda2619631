"""`crossloop tune` against `crossloop run` and `crossloop plant` as real processes, over each protocol."""

import json
import subprocess
from dataclasses import replace

import pytest
from pytest import approx

from crossloop.design import Decoupler, Transfer
from crossloop.design.decouplers import inverted
from tests.engine.sites import PLANT, LiveSite, pair
from tests.runtime import live
from tests.support import CROSSLOOP, background, free_port, wait_until
from tests.tuning.projects import pis

GENTLE = (0.3, 0.2), (0.3, 0.2)
CROSS = {("u1", "u2"): Transfer(-0.7, delay=0.06), ("u2", "u1"): Transfer(-0.7, delay=0.06)}


@pytest.fixture
def site(request, tmp_path):
    made = LiveSite(tmp_path, pair(getattr(request, "param", "modbus"), free_port()))
    with live.plant(made.file), made as site:
        yield site


@pytest.fixture
def tune(cli, site):
    def run(*arguments, status=0):
        outcome = cli("tune", *arguments, "--state", site.state, "--json")
        assert outcome.status == status, outcome.err
        return json.loads(outcome.out)

    return run


@pytest.mark.parametrize("site", ["modbus", "s7", "opcua"], indirect=True)
def test_tunings_of_every_shape_pass_their_trials_and_roll_back(site, tune):
    relayed = tune("relay", "a,b", "--amplitude", "5%", "--band", "10", "--structure", "inverted", "--apply")
    assert (relayed["outcome"], relayed["verdict"]) == ("applied", "passed")
    assert relayed["model"]["y1"]["u2"]["gain"] == approx(0.7, rel=0.1)
    assert site.gains() == [loop["gain"] for loop in relayed["controller"]["loops"]]
    history = [([0.2, 0.2], {}), (site.gains(), site.decouplers())]

    for decoupler, expected in (
        (replace(inverted(PLANT), mv_delay={"u2": 0.06}), ("inverted", 2, {"u2": 0.06})),
        (Decoupler("simplified", CROSS), ("simplified", 2, {})),
        (Decoupler(), ("inverted", 0, {})),
    ):
        result = tune("apply", site.propose(pis(*GENTLE, decoupler=decoupler)))
        assert (result["verdict"], result["warnings"]) == ("passed", [])
        table = site.decouplers()["a_b"]
        assert (table["structure"], len(table["terms"]), table["mv_delay"]) == expected
        history.append((site.gains(), site.decouplers()))

    unstable = tune("apply", site.propose(pis((9, 0.2), (9, 0.2), decoupler=inverted(PLANT)), 1e6), status=1)
    assert (unstable["outcome"], unstable["verdict"]) == ("reverted", "failed")
    while (site.gains(), site.decouplers()) == history.pop() and history:
        tune("rollback")
    assert (history, site.gains(), site.decouplers()) == ([], [0.2, 0.2], {})
    assert [one["outcome"] for one in tune("history")["experiments"]] == ["reverted"] * 5


def test_the_command_says_no_when_the_controller_is_killed_during_the_trial(site, tune):
    command = *CROSSLOOP, "tune", "apply", site.propose(pis(*GENTLE), 1e6), "--state", site.state, "--json"
    with background(*command, stdout=subprocess.PIPE) as caller:
        wait_until(lambda: site.gains() == [0.3, 0.3], timeout=120)
        site.kill()
        assert json.load(caller.stdout)["reason"] == "the controller stopped during its trial"
        assert caller.wait() == 1
    assert [one["outcome"] for one in tune("history")["experiments"]] == ["reverted"]
