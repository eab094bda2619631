"""Apply, trial, revert, rollback, reload and restart. Every case runs in virtual time and on real processes."""

import pytest
import tomlkit
from pytest import approx

from crossloop.cli.commands._tune_job import write_into
from crossloop.design.decouplers import inverted
from crossloop.errors import Refused
from tests.engine.sites import PLANT, LiveSite, VirtualSite, pair
from tests.runtime import live
from tests.support import free_port
from tests.tuning.projects import pis

OLD, NEW = [0.2, 0.2], [0.5, 0.6]
BETTER = pis((0.5, 0.2), (0.6, 0.2), decoupler=inverted(PLANT))
UNSTABLE = pis((9, 0.2), (9, 0.2), decoupler=inverted(PLANT))
"""With a lag of 0.2 s and a dead time of 0.06 s, the ultimate gain is below π·0.2/(2·0.06) + 1 = 6.2."""
ENDLESS = 1e6


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The port of a running plant."""
    port, file = free_port(), tmp_path_factory.mktemp("plant") / "rig.toml"
    file.write_text(tomlkit.dumps(pair("modbus", port)))
    with live.plant(file):
        yield port


@pytest.fixture(params=["virtual", "live"])
def site(request, tmp_path):
    if request.param == "virtual":
        made = VirtualSite(tmp_path, pair("modbus", 5020))
    else:
        made = LiveSite(tmp_path, pair("modbus", request.getfixturevalue("served")))
    with made as site:
        site.until(lambda: [site.get("y1"), site.get("y2")] == approx([50, 50], abs=0.1))
        yield site


def applied(site, controller=BETTER):
    result = site.tuner.apply(site.propose(controller))
    assert (result["outcome"], result["verdict"]) == ("applied", "passed"), result["reason"]
    return result["id"]


def test_a_first_decoupler_passes_its_trial_survives_a_restart_and_rolls_back_without_a_trace(site):
    number = applied(site)
    assert (site.gains(), list(site.decouplers())) == (NEW, ["a_b"])
    with pytest.raises(Refused, match="is already applied"):
        site.tuner.apply(number)
    site.restart()
    assert (site.gains(), list(site.decouplers()), site.outcome(number)) == (NEW, ["a_b"], ("applied", "passed"))
    assert site.tuner.rollback()["id"] == number
    for _ in range(2):
        assert (site.gains(), site.decouplers(), site.outcome(number)[0]) == (OLD, {}, "reverted")
        assert not site.call("project")["data"].get("model")
        site.restart()
    assert [line[1:] for line in site.audit() if line[0] == "loops.a.gain"] == [(0.2, 0.5), (0.5, 0.2)]
    assert [line[2] for line in site.audit() if line[0] == "tuning.a,b"] == [
        "on trial",
        "applied, passed",
        "reverted: rolled back by tester (test)",
    ]


def test_an_unstable_tuning_is_reverted_and_recorded_so_without_its_caller(site):
    number = site.propose(UNSTABLE, ENDLESS)
    site.apply_and_hang_up(number)
    site.until(lambda: site.outcome(number) == ("reverted", "failed"))
    assert (site.gains(), site.decouplers()) == (OLD, {})
    assert ("loops.a.gain", 9, 0.2) in site.audit()
    with pytest.raises(Refused, match="experiment 1 was reverted: in its trial, the loop"):
        site.tuner.to_write(None, None)
    site.restart()
    assert (site.gains(), site.decouplers()) == (OLD, {})


def test_a_restart_during_a_trial_goes_back_but_keeps_what_the_operator_has_set(site):
    number = site.propose(BETTER, ENDLESS)
    site.apply_and_hang_up(number)
    site.set({"loops.a.sp": 51, "loops.b.gain": 0.3})
    assert (site.gains(), site.outcome(number)) == ([0.5, 0.3], ("proposed", "on trial"))
    site.restart()
    assert (site.gains(), site.decouplers(), site.get("loops.a.sp")) == ([0.2, 0.3], {}, 51)
    assert site.tuner.history.result(number)["reason"] == "the controller stopped during its trial"
    assert site.outcome(number) == ("reverted", "failed")
    assert ("tuning.a,b", "on trial", "reverted: the controller stopped during its trial") in site.audit()


def test_during_a_trial_nothing_else_changes_the_group_and_an_abort_goes_back(site):
    first = applied(site)
    number = site.propose(pis((0.3, 0.2), (0.3, 0.2)), ENDLESS)
    site.apply_and_hang_up(number)
    for attempt in (site.tuner.rollback, lambda: site.tuner.to_write(None, None), lambda: site.tuner.apply(number)):
        with pytest.raises(Refused, match="on trial"):
            attempt()
    site.edit(lambda data: data["loops"]["a"].update(mv_max=90))
    with pytest.raises(Refused, match=r"a trial is running on loops\.a"):
        site.reload()
    site.edit(lambda data: data["loops"]["a"].pop("mv_max"))
    site.edit(lambda data: data.update(blocks={"smooth": {"kind": "filter", "input": "y1", "lag": 1}}))
    site.reload()
    site.run(1)
    site.set({"loops.b.ti": 0.5})

    assert site.tuner.abort("a") == ["a,b"]
    assert (site.gains(), site.get("loops.b.ti"), len(site.decouplers()["a_b"]["terms"])) == (NEW, 0.5, 2)
    assert (site.outcome(first), site.outcome(number)) == (("applied", "passed"), ("reverted", "failed"))


def test_a_trial_goes_back_although_a_reload_has_removed_what_the_old_model_names(site):
    def add(data):
        data["blocks"] = {"feed": {"kind": "filter", "input": "y2", "lag": 1}}
        data["model"] = {"y1": {"blocks.feed.out": {"gain": 1}}}

    site.edit(add)
    site.reload()
    site.until_in_auto()
    site.apply_and_hang_up(site.propose(BETTER, ENDLESS))
    site.edit(lambda data: (data.pop("blocks"), data.pop("model")))
    site.reload()
    site.tuner.abort()
    assert (site.gains(), site.decouplers()) == (OLD, {})


def test_what_has_not_been_tried_is_not_written_until_it_has(site):
    site.set({"loops.b.mode": "manual"})
    result = site.tuner.apply(site.propose(BETTER))
    assert (result["outcome"], result["verdict"], site.gains()) == ("applied", "untried", NEW)
    assert result["warnings"] == ["the loop 'b' is not in auto, so its settings are untried"]
    with pytest.raises(Refused, match="has not passed a trial"):
        site.tuner.to_write(None, None)
    site.set({"loops.b.mode": "auto"})
    site.until_in_auto()
    result = site.tuner.apply(result["id"])
    assert (result["verdict"], result["warnings"]) == ("passed", [])
    site.tuner.rollback()
    assert (site.gains(), site.decouplers()) == (OLD, {})


def test_a_tuning_that_was_written_and_reloaded_still_rolls_back(site):
    applied(site)
    result, file = site.tuner.to_write(None, None)
    write_into(file, result)
    site.reload()
    assert (site.gains(), list(site.decouplers())) == (NEW, ["a_b"])
    site.tuner.rollback()
    assert (site.gains(), site.decouplers()) == (OLD, {})
    site.restart()
    assert (site.gains(), site.decouplers()) == (OLD, {})


def test_a_tuning_that_no_longer_fits_is_neither_rolled_back_nor_written_nor_applied(site):
    waiting, _ = site.propose(pis((0.3, 0.2), (0.3, 0.2))), applied(site)
    attempts = [site.tuner.rollback, lambda: site.tuner.to_write(None, None)]
    site.set({"loops.a.gain": 0.4})
    for attempt in attempts:
        with pytest.raises(Refused, match=r"loops\.a\.gain has been changed from 0\.5 to 0\.4"):
            attempt()
    site.set({"loops.a.gain": 0.5})

    table = {"loops": ["a", "b"], "terms": [{"to": "u1", "from": "u2", "gain": -0.1}]}
    site.edit(lambda data: data.update(decouplers={"a_b": table}))
    site.reload()
    for attempt in attempts:
        with pytest.raises(Refused, match="the decoupler 'a_b' has been changed"):
            attempt()

    site.edit(lambda data: data["tags"]["y1"].update(range=[0, 1000], unit="kPa"))
    with pytest.raises(Refused, match="the tag 'y1' has been given another range and unit"):
        write_into(site.file, site.tuner.history.result(waiting))
    site.reload()
    for attempt in (*attempts, lambda: site.tuner.apply(waiting)):
        with pytest.raises(Refused, match="the tag 'y1' has been given another range and unit"):
            attempt()
    assert (site.gains(), site.decouplers()) == (NEW, {"a_b": table})


@pytest.mark.parametrize("file", ["audit.jsonl", "state.json"])
def test_nothing_changes_unless_the_way_back_is_on_disk(site, file):
    number = site.propose(BETTER)
    site.until(lambda: site.set({"loops.a.sp": 50}) or (site.state / file).exists())
    (site.state / file).unlink()
    (site.state / file).mkdir()
    with pytest.raises(Refused, match=r"nothing was changed, since .* Is a directory"):
        site.tuner.apply(number)
    assert (site.gains(), site.decouplers(), site.outcome(number)) == (OLD, {}, ("proposed", None))
    (site.state / file).rmdir()
    assert site.tuner.apply(number)["verdict"] == "passed"


def test_a_loop_that_is_not_in_control_cannot_be_tried(site):
    number = site.propose(BETTER)
    site.set({"loops.a.track": True})
    site.until(lambda: site.get("loops.a.actual_mode") == "track")
    with pytest.raises(Refused, match="cannot be tried now: the loop 'a' is tracking"):
        site.tuner.apply(number)
    assert (site.gains(), site.outcome(number)) == (OLD, ("proposed", None))


@pytest.mark.parametrize("how", ["reload", "restart"])
def test_a_reload_and_a_restart_carry_the_same_state(site, how):
    def edit(data):
        data["loops"]["a"]["pid"]["gain"] = 0.25
        data["loops"]["a"]["fopid"] = data["loops"]["a"].pop("pid")
        data["tags"]["y2"].update(raw=[0, 100], range=[0, 1000])

    site.set({"loops.a.sp": 51, "loops.a.ti": 0.7, "loops.a.mv_max": 80, "loops.b.ti": 0.9})
    site.edit(edit)
    getattr(site, how)()
    site.until(lambda: site.get("loops.b.actual_mode") == "manual")
    # A setting of the loop is kept, and one of its former law is not.
    assert [site.get(f"loops.a.{key}") for key in ("mode", "sp", "mv_max", "gain", "ti")] == ["auto", 51, 80, 0.25, 0.4]
    assert [site.get(f"loops.b.{key}") for key in ("mode", "reason", "ti")] == ["manual", "rewired", 0.9]
