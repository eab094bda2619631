"""A restart is as careful as a reload: the later decision wins, and a loop whose signals have changed waits."""

import hashlib
import json
import os
from copy import deepcopy

import pytest
from pytest import approx

from crossloop.config.endpoint import LinkFault
from crossloop.config.loader import load_project
from crossloop.errors import Refused
from crossloop.runtime.state import store
from crossloop.runtime.state.retention import Retention
from tests.engine.sites import VirtualSite, pair
from tests.engine.test_both_backends import BETTER, NEW, OLD, applied
from tests.tuning.projects import pis

both_ways = pytest.mark.parametrize("way", ["reload", "restart"])


def load(site, way):
    reply = getattr(site, way)()
    site.run(5)
    return reply


def put(site, path, value):
    """Edit one key of the project file. None removes it."""
    *tables, key = path.split(".")

    def change(data):
        for name in tables:
            data = data.setdefault(name, {})
        data.pop(key) if value is None else data.update({key: value})

    site.edit(change)


def write(site):
    """Put what is in service into the file, as `tune write` does."""
    running = site.call("project")["data"]
    for name, gain in zip("ab", site.gains(), strict=True):
        put(site, f"loops.{name}.pid.gain", gain)
    for key in ("decouplers", "model"):
        put(site, key, running[key])


def state_of(site, loop="a"):
    return site.get(f"loops.{loop}.actual_mode"), site.get(f"loops.{loop}.reason")


@pytest.fixture
def rig(tmp_path):
    with VirtualSite(tmp_path, pair("modbus", 5020)) as site:
        site.until_in_auto()
        yield site


@both_ways
def test_a_command_wins_against_an_earlier_edit_whatever_else_is_edited_afterwards(rig, way):
    put(rig, "loops.a.pid.gain", 0.9)
    put(rig, "loops.b.pid.gain", 0.8)
    rig.set({"loops.a.gain": OLD[0]})  # The very value of the file that is running.
    put(rig, "loops.a.pid.ti", 3)
    os.utime(rig.file)
    reply = load(rig, way)
    assert (rig.gains(), rig.get("loops.a.ti")) == ([OLD[0], 0.8], 3)
    assert way == "restart" or "loops.a.gain stays 0.2" in reply["warnings"][0]
    rig.restart()
    assert rig.gains() == [OLD[0], 0.8]


@both_ways
@pytest.mark.parametrize("last", [0.7, OLD[0]])
def test_an_edit_after_that_command_wins_again(rig, way, last):
    put(rig, "loops.a.pid.gain", 0.9)
    rig.set({"loops.a.gain": 0.3})
    put(rig, "loops.a.pid.gain", last)
    load(rig, way)
    assert rig.gains()[0] == last


@both_ways
def test_a_command_stands_that_was_given_while_the_file_was_faulty(rig, way):
    put(rig, "loops.a.pid.gain", 0.9)
    put(rig, "loops.a.typo", 1)
    rig.set({"loops.a.gain": 0.3})
    put(rig, "loops.a.typo", None)
    load(rig, way)
    assert rig.gains()[0] == 0.3


@both_ways
def test_a_rollback_wins_against_the_tuning_that_was_written_before_it(rig, way):
    model = rig.call("project")["data"].get("model")
    applied(rig)
    write(rig)
    rig.tuner.rollback()
    put(rig, "loops.a.sp_rate", 5)
    load(rig, way)
    for _ in range(2):
        assert (rig.gains(), rig.decouplers(), rig.call("project")["data"].get("model") or None) == (OLD, {}, model)
        rig.restart()


@both_ways
def test_a_second_tuning_wins_against_the_first_that_was_written_before_it(rig, way):
    applied(rig)
    write(rig)
    applied(rig, pis((0.3, 0.2), (0.3, 0.2)))
    second = rig.decouplers()
    assert second != rig.data["decouplers"]
    load(rig, way)
    assert (rig.gains(), rig.decouplers()) == ([0.3, 0.3], second)


def test_a_tuning_that_fails_its_trial_overrules_no_edit(rig):
    put(rig, "loops.a.pid.gain", 0.25)
    rig.apply_and_hang_up(rig.propose(BETTER, 3))
    rig.call("tuning_abort", name=None, user="tester", way="test")
    rig.reload()
    assert rig.gains() == [0.25, OLD[1]]


@both_ways
def test_loops_whose_tuned_decoupler_has_to_be_dropped_go_to_manual(rig, way, caplog):
    applied(rig)
    terms = [{"to": "u1", "from": "u2", "gain": 0.3}]
    put(rig, "decouplers.x", {"loops": ["a", "b"], "structure": "inverted", "terms": terms})
    reply = load(rig, way)
    (warning,) = [line for line in (reply["warnings"] if reply else caplog.messages) if "dropped" in line]
    assert warning.endswith("is dropped: decouplers.a_b.loops[1]: the loop 'a' is already in the decoupler 'x'")
    rig.restart()
    assert [state_of(rig, name) for name in "ab"] == [("manual", "settings clash")] * 2
    assert rig.gains() == NEW


@pytest.fixture
def chain(tmp_path):
    """Loop a has two blocks on either side."""
    data = pair("modbus", 5020)
    data["tags"]["y1"] |= {"type": "int16", "raw": [0, 27648], "range": [0, 100]}
    data["tags"]["u1"]["source"] = "blocks.limit.out"
    data["loops"]["a"]["pv"] = "blocks.smooth.out"
    del data["loops"]["a"]["mv"]
    data["blocks"] = {
        "convert": {"kind": "scale", "input": "y1"},
        "smooth": {"kind": "filter", "input": "blocks.convert.out", "lag": 0.02},
        "turn": {"kind": "scale", "input": "loops.a.mv", "balance": 0.1},
        "limit": {"kind": "min", "inputs": ["blocks.turn.out", 95]},
    }
    with VirtualSite(tmp_path, data) as site:
        site.until_in_auto()
        site.set({"loops.a.sp": site.get("loops.a.sp")})
        yield site


@both_ways
@pytest.mark.parametrize(
    ("key", "value", "rewired"),
    [
        ("tags.y1.range", [0, 1000], True),
        ("tags.y1.raw", [27648, 0], True),
        ("tags.u1.address", "hr:90", True),
        ("blocks.convert.input", "y2", True),
        ("blocks.convert.gain", 100, True),
        ("blocks.turn.gain", -1, True),
        ("blocks.turn.gain", 2, True),
        ("blocks.smooth.lag", 0.05, False),
        ("blocks.limit.inputs", ["blocks.turn.out", 90], False),
    ],
    ids=str,
)
def test_another_meaning_of_the_pv_or_the_mv_is_noticed_through_blocks(chain, way, key, value, rewired):
    before = chain.backend.simulation.get("u1")
    put(chain, key, value)
    load(chain, way)
    chain.run(20)
    assert chain.get("loops.a.mode") == ("manual" if rewired else "auto")
    assert chain.get("u1") == approx(before, abs=0.1)
    assert state_of(chain, "b") == ("auto", "none")


@both_ways
def test_writing_a_scale_that_is_in_service_into_the_file_changes_nothing(chain, way):
    chain.set({"blocks.convert.gain": 1.001})
    put(chain, "blocks.convert.gain", 1.001)
    load(chain, way)
    assert state_of(chain) == ("auto", "none")


@pytest.mark.parametrize("law", [{"pid": {"gain": -1}}, {"mrac": {"am": 0.3, "kp": -0.2, "bound_load": 3}}], ids=str)
def test_another_sign_is_refused_at_a_reload_and_starts_in_manual_whatever_the_law(rig, law):
    put(rig, "loops.a.pid", None)
    rig.edit(lambda data: data["loops"]["a"].update(deepcopy(law)))
    with pytest.raises(Refused, match="reverses the loop"):
        rig.reload()
    rig.restart()
    assert (state_of(rig), state_of(rig, "b")) == (("manual", "settings clash"), ("auto", "none"))


def test_a_retained_set_point_beyond_a_new_limit_is_dropped_and_its_loop_waits(rig):
    rig.set({"loops.a.sp": 80, "loops.a.gain": 0.3})
    put(rig, "loops.a.sp_max", 60)
    rig.restart()
    assert "sp is 80, outside the new limits" in rig.call("status")["warnings"][0]
    rig.restart()
    assert (state_of(rig), rig.gains()[0]) == (("manual", "settings clash"), 0.3)
    assert rig.call("status")["warnings"][0].startswith("loop a: in manual")


def test_a_loop_that_is_to_stay_in_manual_loses_its_reason_for_good(rig):
    rig.set({"loops.a.sp": 80})
    put(rig, "loops.a.sp_max", 60)
    rig.restart()
    rig.set({"loops.a.mode": "manual"})
    rig.run(1)
    assert (state_of(rig), rig.call("status")["warnings"]) == (("manual", "none"), [])
    rig.restart()
    assert state_of(rig) == ("manual", "none")


def rewrite_state(site, change):
    content = store.load(site.state, 0)[1]
    change(content)
    checksum = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    (site.state / "state.json").write_text(json.dumps({"format": 2, "sha256": checksum, "content": content}))


def test_a_retained_value_that_its_setting_does_not_take_is_dropped_and_its_loop_waits(rig):
    rig.set({"loops.a.ti": 3, "loops.a.gain": 0.3})
    rewrite_state(rig, lambda content: content["settings"]["loops.a.ti"].update(value=-3))
    rig.restart()
    assert (state_of(rig), rig.get("loops.a.ti"), rig.gains()[0]) == (("manual", "settings clash"), 0.4, 0.3)


@pytest.mark.parametrize("cause", ["old", "damaged"])
def test_loops_whose_state_is_set_aside_wait_in_manual_until_someone_sets_their_mode(rig, cause):
    if cause == "old":
        rewrite_state(rig, lambda content: content.update(time=0))
    else:
        for name in store.COPIES:
            (rig.state / name).write_text("")
    Retention(rig.state, load_project(rig.file), rig.backend.clock).restore()  # This start dies before it saves.
    for _ in range(2):
        rig.restart()
        assert [state_of(rig, name) for name in "ab"] == [("manual", "state set aside")] * 2
        assert rig.call("status")["warnings"][-1].startswith("loop a, b: in manual")
    rig.set({"loops.a.mode": "auto", "loops.b.mode": "auto"})
    rig.restart()
    assert (state_of(rig), rig.call("status")["warnings"]) == (("auto", "none"), [])


def test_the_mv_of_a_loop_in_manual_that_a_selector_passes_over_is_retained(chain):
    chain.set({"loops.a.mode": "manual", "loops.a.mv": 99})
    chain.run(5)
    chain.stop()
    chain.restart()
    assert (chain.get("loops.a.mv"), chain.get("u1")) == (99, 95)


@both_ways
def test_a_shed_wins_against_an_earlier_edit_of_the_mode(rig, way):
    put(rig, "loops.a.mode", "manual")
    put(rig, "loops.a.on_bad_pv", "manual")
    rig.reload()
    rig.set({"loops.a.mode": "auto"})
    put(rig, "loops.a.mode", "auto")
    rig.backend.simulation.inject("plc", LinkFault(kind="disconnect"))
    rig.run(5)
    rig.backend.simulation.clear_faults()
    rig.until(lambda: state_of(rig) == ("manual", "pv went bad"))
    rig.stop()
    load(rig, way)
    assert state_of(rig) == ("manual", "pv went bad")


@both_ways
@pytest.mark.parametrize(("mode", "actual"), [("manual", "manual"), ("auto", "track")])
def test_a_rewired_loop_follows_its_interlock_unless_a_person_had_put_it_in_manual(rig, way, mode, actual):
    rig.set({"loops.a.mode": mode})
    put(rig, "loops.a.track", True)
    put(rig, "tags.y1.address", "hr:90")
    load(rig, way)
    assert rig.get("loops.a.actual_mode") == actual
    rig.restart()
    assert (rig.get("loops.a.mode"), rig.get("loops.a.actual_mode")) == ("manual", actual)
