from copy import deepcopy

import numpy as np
import pytest
import tomlkit
from pytest import approx

from crossloop.config.examples import find_example
from crossloop.config.loader import load_project, parse_project
from crossloop.errors import Refused
from crossloop.runtime.program.compile import compile_project
from crossloop.runtime.state.carry_over import CarryOver
from crossloop.sim.simulation import Simulation
from tests.blocks.test_decouplers import group
from tests.rack import Rack, loop, project

PAIR = group(
    "uv gain = 0.5, lag = 2, delay = 0.75",
    "vu gain = -0.4",
    law="pid = { gain = 2, ti = 3, td = 1 }",
    more="mv_delay = { u = 0.5 }",
)
WAVE = np.sin(np.arange(60) / 5)


def test_untouched_loops_go_on_exactly_as_if_nothing_had_happened():
    changed, twin = Rack(PAIR), Rack(PAIR)
    for rack in (changed, twin):
        rack.feed("u", a=10 + WAVE, b=20 - WAVE)
    changed.reload('[blocks.x]\nkind = "filter"\ninput = "c"\nlag = 1\n' + PAIR)
    assert changed.feed("u", a=10 - WAVE).tolist() == twin.feed("u", a=10 - WAVE).tolist()


def test_a_setting_outlives_an_edit_of_another_key_but_not_of_its_own():
    rack = Rack(loop(more="sp = 10")).set(sp=12, gain=3)
    rack.reload(loop("pid = { gain = 5, ti = 5 }", more="sp = 10"))
    assert (rack.get("loops.one.sp"), rack.get("loops.one.gain")) == (12, 5)


@pytest.mark.parametrize(
    "edited",
    [
        PAIR.replace("gain = 2,", "gain = 7,"),
        PAIR.replace("gain = 0.5", "gain = 0.9"),
        PAIR.replace("inverted", "simplified"),
        PAIR.replace("u = 0.5", "u = 3"),
        PAIR.replace("pid = {", "fopid = {"),
        PAIR[: PAIR.index("[decouplers")],
    ],
)
def test_no_edit_bumps(edited):
    def without_integral(text):
        return text.replace(", ti = 3, td = 1", "")

    rack = Rack(without_integral(PAIR)).scan(300, a=4, b=23)
    before = rack.get("u"), rack.get("v")
    rack.reload(without_integral(edited))
    for _ in range(40):
        assert (rack.scan().device["u"], rack.device["v"]) == approx(before, abs=1e-4)
    assert rack.get("loops.one.actual_mode") == "auto"


def test_a_new_outer_loop_takes_up_the_inner_set_point():
    inner = loop(mode="cascade", more='cascade = "a"')
    rack = Rack(inner).scan(3).reload(loop(mode="cascade") + loop("pid = { gain = 1 }", "outer", "b", "loops.one.sp"))
    assert rack.feed("loops.one.sp", b=[20, 20, 20, 19]) == approx([10, 10, 10, 11])


def test_an_input_that_loses_its_wire_goes_back_to_its_default():
    rack = Rack(loop(more='track = "b"')).scan()
    assert rack.reload(loop()).scan().get("loops.one.actual_mode") == "auto"


def test_a_live_setting_that_clashes_with_the_new_file_refuses_the_change():
    rack = Rack(loop()).set(mv_min=30)
    with pytest.raises(Refused, match="mv_min should be below mv_max"):
        rack.reload(loop(more="mv_max = 20"))
    assert rack.scan().get("loops.one.mv_max") == 100


@pytest.mark.parametrize(
    ("old", "new"), [('pv = "a"', 'pv = "c"'), ('mv = "u"', 'mv = "w"'), ("loops.one", "loops.other")]
)
def test_a_loop_that_is_rewired_or_renamed_goes_to_manual_and_says_why(old, new):
    body = loop(more="sp = 30")
    rack = Rack(body).set(sp=10).reload(body.replace(old, new)).reconnect().scan(50)
    (name,) = rack.controller.program.project.loops
    assert (rack.get(f"loops.{name}.mode"), rack.get(f"loops.{name}.reason")) == ("manual", "rewired")
    assert (rack.device["u"], rack.device["w"]) == approx((40, 60), abs=0.5)


@pytest.mark.parametrize(
    ("table", "name", "edit", "mode"),
    [
        ("tags", "a", {"address": "hr:100"}, "manual"),
        ("tags", "u", {"address": "hr:100"}, "manual"),
        ("tags", "a", {"type": "uint16"}, "manual"),
        ("tags", "a", {"raw": [0, 4095]}, "manual"),
        ("tags", "a", {"range": [0, 200]}, "manual"),
        ("tags", "u", {"order": "CDAB"}, "manual"),
        ("devices", "d", {"port": 5021}, "manual"),
        ("devices", "d", {"unit": 7}, "manual"),
        ("devices", "d", {"order": "CDAB"}, "manual"),
        ("tags", "b", {"address": "hr:100"}, "auto"),
        ("tags", "u", {"range": [0, 200]}, "auto"),  # It is not scaled, so its number means what it did.
    ],
    ids=str,
)
def test_a_tag_that_keeps_its_name_but_is_another_signal_puts_its_loop_in_manual(table, name, edit, mode):
    tags = {"a": "raw = [0, 27648], range = [0, 100]"}
    rack, before = Rack(loop(), tags=tags).scan(3), project(loop(), **tags)
    data = deepcopy(before.data)
    data[table][name] |= edit
    edited = compile_project(parse_project(tomlkit.dumps(data), before.path))
    rack.controller.swap(CarryOver(rack.controller.program, edited))
    rack.reconnect().scan(3)
    assert rack.get("loops.one.mode") == mode
    assert rack.get("loops.one.reason") == ("rewired" if mode == "manual" else "none")


def test_moving_one_decoupled_loop_to_another_actuator_leaves_the_other_alone():
    body = group("uv gain = 0.8")
    rack = Rack(body).scan(3).reload(body.replace('"v"', '"w"'))
    rack.reconnect()
    assert rack.feed("u", a=[10] * 5).tolist() == [40] * 5


def test_a_schedule_that_is_removed_takes_its_gain_with_it():
    rack = Rack(loop('pid = { gain = 2, schedule = { by = "b", at = [0, 1], gain = [2, 25] } }')).scan()
    assert rack.reload(loop("pid = { gain = 2 }")).scan().get("loops.one.gain") == 2


@pytest.mark.parametrize(
    ("edited", "message"),
    [(loop("pid = { gain = -2, ti = 5 }"), "reverses the loop"), (loop(more="sp_min = 30"), "outside the new limits")],
)
def test_what_a_command_may_not_do_a_reload_may_not_either(edited, message):
    with pytest.raises(Refused, match=message):
        Rack(loop()).reload(edited)


def test_a_takeover_is_noticed_although_the_link_was_replaced_during_the_outage():
    rack = Rack(loop()).scan().cut().scan()
    running = rack.controller.program
    rack.controller.links = {"d": object()}
    rack.controller.swap(CarryOver(running, compile_project(running.project)), {"d": rack})
    rack.device["u"] = 0.0
    assert rack.reconnect().scan(3).get("loops.one.reason") == "taken over"


def test_a_new_mv_delay_does_not_shed_the_loops_to_the_plc():
    file = find_example("pipe-rig").project
    simulation = Simulation(load_project(file))
    edited = parse_project(file.read_text().replace('drive = "0.5s"', 'drive = "0.8s"'), file)
    simulation.controller.swap(CarryOver(simulation.controller.program, compile_project(edited)))
    simulation.run("3s")
    assert (simulation.get("handshake.sheds"), simulation.get("drive")) == (0, approx(70))
