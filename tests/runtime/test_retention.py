import hashlib
import json
import logging
from dataclasses import replace

import pytest

from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.scan.snapshots import Snapshots
from crossloop.runtime.state import store
from crossloop.runtime.state.retention import Retention
from crossloop.runtime.system.clock import Clock
from crossloop.sim.simulation import Simulation
from tests.blocks.test_decouplers import group
from tests.plc.projects import pipe_rig
from tests.rack import Rack, loop, project
from tests.support import full_disk

BODY = loop(more="sp = 10") + '[blocks.trip]\nkind = "latch"\nset = "b"\n'

# Format 1 as it was first written. It must open in every later release.
FORMAT_1 = {
    "project": {"name": "rack", "hosts": {"d": "127.0.0.1"}},
    "time": 1797729872.0,
    "tunings": {"decouplers": {}, "model": None},
    "settings": {"loops.one.sp": {"value": 12.5, "file": 10.0}, "loops.one.ti": {"value": "off", "file": 5.0}},
    "loops": {"one": {"pv": "a", "mv": "u", "shed": "none", "parked": None}},
    "blocks": {"trip": {"kind": "Latch", "state": {"out": 1.0}}},
}


def stopped_clock(time=FORMAT_1["time"]):
    return Clock(wall=lambda: time)


def save(folder, rack, retention=None):
    program = rack.controller.program
    retention = retention or Retention(folder, program.project, stopped_clock())
    retention.save(Snapshots(program, 0))
    return retention


def restored(folder, base=None, clock=None):
    program = Retention(folder, base or project(BODY), clock or stopped_clock()).restore()
    return lambda path: program.signals[path].value(program.image)


@pytest.fixture
def folder(tmp_path):
    save(tmp_path, Rack(BODY).set(sp=12.5, mode="manual", ti="off"))
    return tmp_path


def test_settings_and_block_state_come_back(folder):
    get = restored(folder)
    assert [get(f"loops.one.{name}") for name in ("sp", "mode", "ti", "gain")] == [12.5, "manual", "off", 2]
    assert get("blocks.trip.out") is True


@pytest.mark.parametrize(("resume", "enabled"), [("operator", True), ("auto", False)])
def test_a_restart_forgets_that_an_operator_asked_for_control_but_not_that_one_handed_it_back(
    tmp_path, resume, enabled
):
    simulation = Simulation(base := pipe_rig({"handshake.resume": resume}))
    simulation.set({"handshake.enabled": enabled, "loops.flow.sp": 0.95})
    simulation.run(3)
    assert simulation.get("handshake.in_control") == enabled
    save(tmp_path, simulation)
    get = restored(tmp_path, base)
    assert (get("handshake.enabled"), get("loops.flow.sp")) == (False, 0.95)


def test_format_1_opens(tmp_path):
    checksum = hashlib.sha256(json.dumps(FORMAT_1, sort_keys=True).encode()).hexdigest()
    (tmp_path / "state.json").write_text(json.dumps({"format": 1, "sha256": checksum, "content": FORMAT_1}))
    get = restored(tmp_path)
    assert (get("loops.one.sp"), get("loops.one.ti"), get("blocks.trip.out")) == (12.5, "off", True)


@pytest.mark.parametrize(("in_file", "limit"), [("", 60), ("sp_max = 70", 70)])
def test_a_limit_of_format_1_behind_a_filter_gives_way_only_to_one_in_the_file(tmp_path, in_file, limit):
    content = FORMAT_1 | {
        "settings": {"loops.one.sp_max": {"value": 60.0, "file": None}},
        "loops": {"one": FORMAT_1["loops"]["one"] | {"pv": "blocks.calm.out"}},
    }
    checksum = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    (tmp_path / "state.json").write_text(json.dumps({"format": 1, "sha256": checksum, "content": content}))
    body = loop(pv="blocks.calm.out", more=in_file) + '[blocks.calm]\nkind = "filter"\ninput = "a"\nlag = 1'
    assert restored(tmp_path, project(body, a="range = [0, 100]"))("loops.one.sp_max") == limit


def test_a_key_that_was_edited_in_the_file_since_wins(folder):
    get = restored(folder, project(BODY.replace("sp = 10", "sp = 11")))
    assert (get("loops.one.sp"), get("loops.one.mode")) == (11, "manual")


@pytest.mark.parametrize(
    "damage", [lambda text: text[:40], lambda text: text.replace("12.5", "99.5"), lambda text: "[]"]
)
def test_a_damaged_copy_is_set_aside_and_the_other_used(folder, caplog, damage):
    (file := folder / "state.json").write_text(damage(file.read_text()))
    assert restored(folder)("loops.one.sp") == 12.5
    assert "set aside" in caplog.text
    assert "damaged" in caplog.text
    assert len(list(folder.glob("*.set-aside"))) == 1


def at_the_real_rig():
    base = project(BODY)
    return replace(base, devices={"d": base.devices["d"].model_copy(update={"host": "plc.example"})})


@pytest.mark.parametrize(
    ("base", "age", "reason"),
    [
        (lambda: project(BODY), 8 * 86400, "it is 192h old"),
        (lambda: replace(project(BODY), name="mill"), 0, "another project, 'rack'"),
        (at_the_real_rig, 0, "may be another plant"),
    ],
)
def test_state_that_is_old_or_foreign_is_set_aside(folder, caplog, base, age, reason):
    assert restored(folder, base(), stopped_clock(FORMAT_1["time"] + age))("loops.one.sp") == 10
    assert reason in caplog.text
    assert not (folder / "state.json").exists()


def test_an_applied_decoupler_comes_back_until_the_files_own_is_edited(tmp_path):
    body = group("uv gain = 0.5")
    retention = Retention(tmp_path, base := project(body), stopped_clock())
    table = {**base.data["decouplers"]["d"], "terms": [{"to": "u", "from": "v", "gain": 0.8}]}
    retention.overlay = retention.overlay.adding(base, {"decouplers": {"d": table}, "model": {}})
    save(tmp_path, Rack(body), retention)
    for text, gain in ((body, 0.8), (group("uv gain = 0.6"), 0.6)):
        assert (
            Retention(tmp_path, project(text), stopped_clock()).restore().project.decouplers["d"].terms[0].gain == gain
        )


def test_a_full_disk_is_reported_once_and_costs_nothing_that_was_saved(folder, caplog):
    caplog.set_level(logging.WARNING)
    rack = Rack(BODY).set(sp=30)
    retention = Retention(folder, rack.controller.program.project, stopped_clock())
    with full_disk():
        for _ in range(2):
            assert "No space left" in save(folder, rack, retention).trouble
    assert len(caplog.records) == 1
    assert store.load(folder, 0)[1]["settings"]["loops.one.sp"]["value"] == 12.5
    assert save(folder, rack, retention).trouble is None


@pytest.mark.parametrize(
    "edited", [BODY.replace('pv = "a"', 'pv = "c"'), BODY.replace("sp = 10", "sp = 10\nmv_min = 60")]
)
def test_a_loop_whose_retained_settings_were_meant_for_something_else_starts_in_manual(tmp_path, edited):
    save(tmp_path, Rack(BODY).set(sp=12, mv_max=50))
    assert restored(tmp_path, project(edited))("loops.one.mode") == "manual"


def test_state_of_a_later_release_is_set_aside_unread(folder, caplog):
    for file in map(folder.joinpath, store.COPIES):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"format": 99}))
    assert restored(folder)("loops.one.sp") == 10
    assert "it has format 99" in caplog.text
    assert len(list(folder.glob("*.set-aside"))) == 2


def test_the_settings_of_a_loop_that_has_been_removed_are_dropped_and_the_rest_comes_back(tmp_path):
    save(tmp_path, Rack(BODY + loop(name="two", mv="v")).set(sp=12).set("loops.two", sp=13))
    assert restored(tmp_path)("loops.one.sp") == 12


def test_an_applied_decoupler_whose_loop_has_been_removed_is_dropped_with_a_warning(tmp_path, caplog):
    retention = Retention(tmp_path, base := project(body := BODY + loop(name="two", pv="b", mv="v")), stopped_clock())
    table = {"loops": ["one", "two"], "terms": [{"to": "u", "from": "v", "gain": 0.8}]}
    retention.overlay = retention.overlay.adding(base, {"decouplers": {"d": table}, "model": {}})
    save(tmp_path, Rack(body), retention)
    assert Retention(tmp_path, project(BODY), stopped_clock()).restore().project.decouplers == {}
    assert "an applied tuning no longer fits the project, and is dropped" in caplog.text


def test_a_loop_that_has_shed_still_says_why_after_a_restart(tmp_path):
    rack = Rack(BODY).scan().reconnect(u=0.0).scan(3)
    save(tmp_path, rack)
    rack.controller = Controller(Retention(tmp_path, project(BODY), stopped_clock()).restore(), {"d": rack})
    rack.scan(3)
    assert [rack.controller.get(f"loops.one.{key}") for key in ("mode", "reason")] == ["manual", "taken over"]
