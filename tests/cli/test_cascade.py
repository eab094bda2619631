"""What the commands say to someone who sets up a cascade with feedforward for the first time."""

import json

import pytest

from crossloop.config.advice import advice
from crossloop.errors import Refused
from crossloop.sim.simulation import Simulation
from crossloop.tuning.text import trial_announcement
from tests.sim.projects import project

EXCHANGER = """
period = 0.2
devices.plc = { protocol = "modbus", host = "127.0.0.1" }

[loops.outer]
pv = "temperature"
mv = "loops.inner.sp"
feedforward = "feed"
ff_gain = 30
mode = "auto"
pid = { gain = 5, ti = 20 }

[loops.inner]
pv = "steam"
mv = "valve"
mode = "cascade"
pid = { gain = 0.02, ti = 1 }

[plant]
kind = "linear"
operating_point = { temperature = 85, steam = 900, feed = 25, valve = 45 }
model.steam.valve = { gain = 18, lags = [1] }
model.temperature.steam = { gain = 0.06, lags = [8] }
model.temperature.feed = { gain = -2, lags = [7] }

[tags]
temperature = { device = "plc", address = "hr:20", type = "float32", range = [0, 150] }
steam = { device = "plc", address = "hr:22", type = "float32", range = [0, 2000] }
feed = { device = "plc", address = "hr:24", type = "float32", range = [0, 50] }
valve = { device = "plc", address = "hr:0", type = "float32", range = [0, 100] }
"""
HANDSHAKE = """
applied = { device = "plc", address = "hr:26", type = "float32", range = [0, 100] }
heartbeat = { device = "plc", address = "hr:2", type = "int16" }
request = { device = "plc", address = "hr:3", type = "int16" }
alive = { device = "plc", address = "hr:28", type = "int16" }
permit = { device = "plc", address = "hr:29", type = "int16" }
remote = { device = "plc", address = "hr:30", type = "int16" }

[handshake]
heartbeat = "heartbeat"
request = "request"
alive = "alive"
permit = "permit"
remote = "remote"
applied = { valve = "applied" }
fallback = { valve = "pid" }
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, name="exchanger.toml"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('"loops.inner.sp"', '"inner"', "no tag 'inner'; for a cascade, write `mv = \"loops.inner.sp\"`"),
        ('"loops.inner.sp"', '"loops.inner.cascade"', 'for a cascade, write `mv = "loops.inner.sp"`'),
        ('"loops.inner.sp"', '"steam"', "which is a measurement of the simulated plant; for a cascade"),
        ('mv = "valve"', 'mv = "valve"\nmaster = "outer"', 'give the outer loop `mv = "loops.INNER.sp"`'),
        ("ff_gain = 30", "ff_gain = -30", "it takes a positive `ff_gain` to cancel the effect of 'feed'"),
        ("gain = -2,", "gain = 2,", "it takes a negative `ff_gain`"),
        ('feedforward = "feed"', "", "the `ff_` settings do nothing without a signal"),
        ("[tags]", "sensors.feed.noise = 1\n[tags]", "add `model.feed.source = { gain = 1 }`"),
    ],
)
def test_check_says_what_to_write(cli, saved, right, wrong, message):
    text = EXCHANGER.replace('"cascade"', '"auto"')
    assert cli("check", saved(text)).err == ""
    assert message in cli("check", saved(text.replace(right, wrong))).err


def test_a_mistake_in_the_outer_loop_is_not_held_against_the_inner_loop(cli, saved):
    (message,) = cli("check", saved(EXCHANGER.replace('= "feed"', '= { signal = "feed" }'))).err.splitlines()
    assert "feedforward: should be the path of a signal" in message


def test_the_sign_of_a_feedforward_is_not_judged_where_a_second_output_moves_the_pv():
    second = 'bypass = { device = "plc", address = "hr:4", type = "float32", range = [0, 100], source = "feed" }'
    text = EXCHANGER.replace("= 30", "= -30").replace("[tags]", f"model.temperature.bypass.gain = 1\n[tags]\n{second}")
    assert list(advice(project(text))) == []


def test_the_outer_loop_is_running_at_time_0_so_that_a_step_gives_its_proportional_action():
    simulation = Simulation(project(EXCHANGER))
    simulation.set({"loops.outer.sp": 87})
    simulation.step()
    assert simulation.get("loops.outer.mv") == pytest.approx(900 + 5 * 2, abs=0.2)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (EXCHANGER.replace('"cascade"', '"auto"'), "its inner loop inner is in auto, and not in cascade"),
        (EXCHANGER + HANDSHAKE, "its inner loop inner is not in control: the PLC has control"),
    ],
)
def test_an_outer_loop_names_the_inner_loop_that_does_not_follow_it(text, reason):
    simulation = Simulation(project(text.replace('mode = "auto"', 'mode = "manual"', 1)))
    with pytest.raises(Refused, match=reason):
        simulation.set({"loops.outer.mv": 950})


def test_an_inner_loop_that_follows_its_set_point_shows_no_interaction(cli, saved):
    loops = json.loads(cli("simulate", saved(EXCHANGER), "--json").out)["projects"]["exchanger"]["loops"]
    assert loops["outer"]["overshoot"] is not None
    assert loops["inner"]["interaction"] is None


def test_a_failed_test_says_that_the_plc_had_control(cli, saved):
    saved(EXCHANGER + HANDSHAKE)
    scenario = 'duration = 20\nexpect = [{ loop = "outer", above = 83 }]\nat = [{ time = 5, set = { feed = 27 } }, %s]'
    outcome = cli("test", saved(scenario % "", "exchanger.scenario.toml"), "--virtual")
    advised = 'set = { "handshake.enabled" = true }'
    assert (outcome.status, advised in outcome.out) == (1, True)
    assert (
        cli("test", saved(scenario % f"{{ time = 0, {advised} }}", "exchanger.scenario.toml"), "--virtual").status == 0
    )


def test_a_rehearsal_asks_the_simulated_plc_for_control(cli, saved):
    outcome = cli("tune", "auto", "inner", saved(EXCHANGER + HANDSHAKE), "--simulate", "--timeout", "2s", "--json")
    assert "PLC" not in outcome.out
    assert json.loads(outcome.out)["duration"] >= 2


def test_the_export_says_that_a_fall_back_has_no_outer_loop(cli, saved):
    assert "nothing controls an outer process variable" in cli("export", "plc", saved(EXCHANGER + HANDSHAKE)).err


def test_design_without_the_project_points_to_into(cli, saved):
    model = saved(
        "format = 1\nmodel.steam.valve = { gain = 18, lags = [1] }\nmodel.heat.valve = { gain = 1, lags = [8] }"
    )
    assert "If the loops are a cascade, add --into PROJECT" in cli("design", model).err


def test_a_trial_announces_each_move_with_its_signal_and_unit():
    moves = [{"loop": 0, "size": 123.0}, {"loop": 0, "size": -123.0}, {"loop": 1, "size": 0.5}]
    result = {"trial": {"duration": 60, "nudges": [0, 0], "moves": moves}, "band": {"steam": 300, "blocks.mean.out": 2}}
    result["signature"] = {"tags": {"steam": {"unit": "kg/h"}}}
    assert "(steam by 120 kg/h, blocks.mean.out by 0.5)" in trial_announcement(result)
