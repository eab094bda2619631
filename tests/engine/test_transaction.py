"""The corners of applying a tuning that need a chosen moment or an exact trace, and so run in virtual time alone."""

import shutil
from dataclasses import replace
from unittest import mock

import pytest
from pytest import approx

from crossloop.design.decouplers import inverted
from crossloop.errors import Refused
from tests.engine.sites import PLANT, VirtualSite, pair
from tests.engine.test_both_backends import BETTER, ENDLESS, NEW, OLD, applied
from tests.tuning.projects import pis


@pytest.fixture
def site(tmp_path):
    data = pair("modbus", 5020)
    data["plant"]["sensors"] = {}
    with VirtualSite(tmp_path, data) as site:
        yield site


def while_writing_ahead(action):
    """`action` happens once, after the loops have been reserved and before the tuning goes into service."""
    pending = [action]
    return mock.patch("os.fsync", side_effect=lambda descriptor: pending and pending.pop()())


def test_a_loop_with_a_new_mv_delay_is_initialised_again_and_then_gets_its_whole_nudge(site):
    delayed = pis((0.3, 0.2), (0.3, 0.2), decoupler=replace(inverted(PLANT), mv_delay={"u2": 0.06}))
    site.backend.simulation.record()
    applied(site, delayed)
    assert site.decouplers()["a_b"]["mv_delay"] == {"u2": 0.06}
    assert [site.backend.simulation.trace[mv].max() for mv in ("u1", "u2")] == approx([50.1, 50.1], abs=0.01)


def test_a_setting_that_is_made_at_the_same_moment_wins_and_the_tuning_is_refused(site):
    number = site.propose(BETTER)
    with (
        while_writing_ahead(lambda: site.backend.simulation.set({"loops.a.gain": 0.3})),
        pytest.raises(Refused, match=r"nothing was changed, since loops\.a\.gain was set at the same moment"),
    ):
        site.tuner.apply(number)
    assert site.audit()[-1] == ("tuning.a,b", "on trial", "refused")
    for _ in range(2):
        assert (site.gains(), site.decouplers(), site.outcome(number)) == ([0.3, 0.2], {}, ("proposed", None))
        site.restart()


def test_a_set_point_that_is_moved_at_the_same_moment_does_not_hinder_it(site):
    number = site.propose(BETTER)
    with while_writing_ahead(lambda: site.backend.simulation.set({"loops.a.sp": 50.5})):
        assert site.tuner.apply(number)["verdict"] == "passed"
    assert (site.gains(), site.get("loops.a.sp")) == (NEW, 50.5)


@pytest.mark.parametrize(
    "edit",
    [
        lambda loop: loop["pid"].update(schedule={"by": "y2", "at": [0, 100], "gain": [0.2, 0.2]}),
        lambda loop: loop.update(fopid=loop.pop("pid")),
    ],
    ids=["schedule", "law"],
)
def test_a_proposal_is_refused_for_a_loop_that_has_another_law_or_a_schedule(site, edit):
    number = site.propose(BETTER)
    site.edit(lambda data: edit(data["loops"]["a"]))
    site.reload()
    site.run(5)
    with pytest.raises(Refused, match="the loop 'a' has been given another law or a gain schedule"):
        site.tuner.apply(number)
    assert (site.gains(), site.decouplers()) == (OLD, {})


def test_a_proposal_is_refused_if_its_decoupler_would_share_a_loop_with_a_new_one(site):
    number = site.propose(BETTER)
    site.edit(lambda data: data.update(decouplers={"other": {"loops": ["a", "b"], "terms": []}}))
    site.reload()
    with pytest.raises(Refused, match="experiment 1 no longer fits the project"):
        site.tuner.apply(number)
    assert (site.gains(), list(site.decouplers())) == (OLD, ["other"])


def test_nothing_changes_unless_the_history_can_record_the_trial(site):
    number = site.propose(BETTER)
    with (
        mock.patch("os.replace", side_effect=PermissionError(13, "Permission denied")),
        pytest.raises(Refused, match="the trial could not be recorded"),
    ):
        site.tuner.apply(number)
    assert (site.gains(), site.outcome(number)) == (OLD, ("proposed", None))


def test_the_history_does_not_show_a_rollback_that_a_restart_would_undo(site):
    number = applied(site)
    (site.state / "state.json").unlink()
    (site.state / "state.json").mkdir()
    assert "changes will not survive a restart" in site.tuner.rollback()["warnings"][-1]
    site.restart()
    assert (site.gains(), site.outcome(number)) == (NEW, ("applied", "passed"))


def test_a_trial_goes_back_although_its_record_has_been_deleted(site, caplog):
    site.apply_and_hang_up(site.propose(BETTER, ENDLESS))
    shutil.rmtree(site.state / "tuning")
    site.tuner.abort()
    assert (site.gains(), site.decouplers()) == (OLD, {})
    assert "the history has no place for the verdict" in caplog.text


def test_a_loop_that_is_put_in_manual_ends_the_trial(site):
    site.apply_and_hang_up(number := site.propose(BETTER, ENDLESS))
    site.set({"loops.b.mode": "manual"})
    site.run(2)
    assert site.tuner.history.result(number)["reason"] == "in its trial, the loop 'b' was put in manual"
    assert site.gains() == OLD
    with pytest.raises(Refused, match="no experiment is running on 'b'"):
        site.tuner.abort("b")


def test_a_proposal_that_has_not_been_applied_is_not_written(site):
    number = site.propose(BETTER)
    with pytest.raises(Refused, match="experiment 1 cannot be written: it has not been applied"):
        site.call("tuning_check", number=number, action="written")


def test_a_caller_that_is_interrupted_during_the_trial_takes_the_tuning_back(site):
    result = site.tuner.apply(site.propose(BETTER, ENDLESS), stop=lambda: site.gains() == NEW)
    assert (result["outcome"], result["verdict"], site.gains()) == ("reverted", "failed", OLD)


def test_a_tuning_is_not_rolled_back_once_its_decoupler_has_been_taken_out_of_the_file(site):
    applied(site)
    site.edit(lambda data: data.update(decouplers={"a_b": {"loops": ["a", "b"], "terms": []}}))
    site.reload()
    site.edit(lambda data: data.pop("decouplers"))
    site.reload()
    with pytest.raises(Refused, match="the decoupler 'a_b' has been changed"):
        site.tuner.rollback()
    assert (site.gains(), site.decouplers()) == (NEW, {})


@pytest.mark.parametrize("in_order", [True, False])
def test_neither_the_offset_of_a_trial_nor_its_window_is_retained(site, in_order):
    move = {"loop": 0, "size": 1, "duration": ENDLESS, "predicted": 1, "old": None, "limit": 1, "tail_limit": 1}
    site.apply_and_hang_up(site.propose(BETTER, moves=[move], amplitudes=[3, 3]))
    site.until(lambda: site.get("y1") > 50.9)
    site.set({"loops.b.mv_max": 99})
    site.stop() if in_order else site.backend.engine.changes.save()
    site.restart()
    site.until_in_auto()
    assert (site.get("loops.a.sp"), site.get("loops.a.working_sp"), site.gains()) == (50, 50, OLD)
    site.set({"loops.a.sp": 60})
    site.until(lambda: site.get("u1") > 55)
