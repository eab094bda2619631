"""Decouplers behind selectors and position feedbacks, and through changes of mode, holds and reconnects."""

from unittest.mock import patch

import numpy as np
import pytest
from pytest import approx

from crossloop.blocks.core.quality import BAD, GOOD
from crossloop.config.advice import advice
from crossloop.config.examples import find_example
from crossloop.errors import InputError
from tests.blocks.test_decouplers import P_ONLY, WOOD_BERRY, column, group, leak
from tests.rack import Rack, loop, project

STRUCTURES = ["inverted", "simplified"]
FEEDBACK = {"u": 'feedback = "c"'}
SELECTED = {"u": 'source = "blocks.low.out"'}


def behind_selector(keys, structure="inverted"):
    """Loop one reaches u through the lower of its mv and c, and has a term to v."""
    loops = loop(P_ONLY, mv=None) + loop(P_ONLY, "two", "b", "v")
    term = f'{{ to = "v", from = "loops.one.mv", {keys} }}'
    selector = '[blocks.low]\nkind = "min"\ninputs = ["loops.one.mv", "c"]\n'
    return f'{loops}{selector}[decouplers.d]\nloops = ["one", "two"]\nstructure = "{structure}"\nterms = [{term}]\n'


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_term_answers_what_the_selector_lets_through(structure):
    rack = Rack(behind_selector("gain = 0.5, delay = 0.2", structure), tags=SELECTED, c=45).scan(3)
    time = np.arange(200) * 0.1
    wanted, ceiling = 40 + 12 * np.sin(time) + 10 * (time > 6), 45 + 3 * np.sin(0.3 * time)
    applied = np.concatenate([[40, 40], np.minimum(wanted, ceiling)])
    assert rack.feed("v", a=50 - wanted, c=ceiling) == approx(50 + 0.5 * (applied[:-2] - 40))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_term_without_dead_time_is_wrong_for_one_scan_only_and_check_says_so(structure):
    body = behind_selector("gain = 0.5", structure)
    rack = Rack(body, tags=SELECTED, c=45).scan(3)
    assert rack.feed("v", a=[8, 0, 0, -20, -20]) == approx([51, 55, 52.5, 52.5, 52.5])
    assert any("for one scan" in line for line in advice(project(body, **SELECTED)))
    delayed = project(behind_selector("gain = 0.5, delay = 0.1", structure), **SELECTED)
    assert not any("decouplers.d" in line for line in advice(delayed))


def test_a_stuck_valve_with_a_position_feedback_leaves_the_other_loop_alone():
    text = WOOD_BERRY.read_text().replace("reflux = { device", 'reflux = { feedback = "position", device', 1)
    tag = 'position = { device = "column", address = "ir:4", type = "float32", range = [0, 100] }'
    text = text.replace("[tags]", f"[tags]\n{tag}").replace("operating_point = {", "operating_point = { position = 40,")
    simulation = column(text + "\n[plant.model.position]\nreflux = { gain = 1, lags = [0.001] }\n")
    simulation.set({"loops.top.sp": 51})
    simulation.run("60s")
    assert simulation.get("top") == approx(51, abs=0.01)
    simulation.set({"plant.actuators.reflux.stuck": True, "loops.top.sp": 52})
    simulation.run("100s")
    assert simulation.get("reflux") - simulation.get("position") == approx(0.66 * (1 + 100 / 16.7), abs=0.05)
    assert leak(simulation, "bottom") < 0.01


def test_the_terms_fall_back_to_the_mv_and_return_to_the_feedback_without_a_bump():
    rack = Rack(group("vu gain = 0.5, delay = 0.1"), tags=FEEDBACK, c=33).scan(2)
    ramp, moves = 10 - np.arange(1, 31), []
    for k, pv in enumerate(ramp):  # The valve follows within a scan, and its transmitter reads 7 too low.
        rack.quality["c"] = BAD if k in (5, 9, 10, 11, 20) else GOOD
        moves.append(rack.scan(a=pv, c=rack.device["u"] - 7).get("v"))
    assert moves == approx(50 + 0.5 * np.arange(30))


@pytest.mark.parametrize(("units", "v"), [((), 60), (("%", "mA"), 60), (("%", "%"), 51)])
def test_a_feedback_in_other_units_is_scaled_by_the_ranges(units, v):
    tags = {"u": 'feedback = "c"', "c": "range = [0, 10]"}
    tags = {name: f'{keys}, unit = "{units[i]}"' if units else keys for i, (name, keys) in enumerate(tags.items())}
    assert Rack(group("vu gain = 1"), tags=tags, c=4).scan(2).scan(c=5).get("v") == approx(v)


def test_a_reload_that_adds_or_changes_a_feedback_moves_nothing():
    rack = Rack(group("vu gain = 1")).scan(3, a=5)
    for tags in FEEDBACK, {"u": 'feedback = "w"'}, {}:
        rack._tags = tags
        assert rack.reload(group("vu gain = 1")).feed("v", a=[5] * 4) == approx([55] * 4)


def test_a_feedback_that_would_make_the_inner_loop_unstable_is_refused():
    body = group("uv gain = -1", "vu gain = 3")  # 1 + 3/z has its root at −3.
    assert project(body)
    with pytest.raises(InputError, match=r"tags.u.feedback: comes at least a scan late.*'d' unstable"):
        project(body, **FEEDBACK)


@pytest.mark.parametrize(
    ("body", "tags", "message"),
    [
        (group("vu gain = 1", structure="simplified"), FEEDBACK, "cannot use the feedback 'c', because it is not"),
        (group("vu gain = 1", more="mv_delay = { u = 2 }"), FEEDBACK, "the terms from u come 2s late"),
        (
            behind_selector("gain = 1").replace('"min"', '"sum"'),
            {"u": 'source = "blocks.low.out", feedback = "c"'},
            "because blocks change the value",
        ),
    ],
)
def test_check_says_where_a_feedback_is_of_less_use(body, tags, message):
    assert any(message in line for line in advice(project(body, **tags)))


def test_a_forward_decoupler_does_not_repeat_a_move_by_hand():
    simulation = column(find_example("vinante-luyben").project.read_text())
    simulation.set({"loops.y1.mode": "manual", "loops.y2.mode": "manual"})
    simulation.run("2s")
    simulation.set({"loops.y2.mv": 60})
    simulation.run("0.2s")
    simulation.set({"loops.y2.mode": "auto"})
    simulation.run("2s")
    assert simulation.trace["u2"].max() == approx(60, abs=0.1)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("keys", ["gain = 1, delay = 0.5", "gain = 1, lead = 3, lag = 1"])
@pytest.mark.parametrize("scans", [1, 3])
def test_what_a_term_began_while_an_mv_was_in_manual_does_not_reach_it_in_auto(structure, keys, scans):
    own = [f"uu {keys}"] if structure == "simplified" else []
    rack = Rack(group(f"vu {keys}", *own, structure=structure)).set(mode="manual").set("loops.two", mode="manual")
    rack.scan().set(mv=50).scan(scans).set(mode="auto").set("loops.two", mode="auto")
    for _ in range(20):
        assert (rack.scan().get("u"), rack.get("v")) == approx((50, 50))


def test_switching_a_forward_decoupler_keeps_a_loops_own_move_on_its_way():
    rack = Rack(group("uu gain = 1, delay = 0.3", "vu gain = 1, delay = 0.5", structure="simplified")).scan(a=4)
    assert rack.set("decouplers.d", enabled=False).feed("u", a=[4] * 4) == approx([40, 40, 46, 46])
    assert rack.set("decouplers.d", enabled=True).feed("v", a=[4] * 8) == approx([50] * 8)


def test_switching_off_does_not_step_an_mv_that_a_term_was_to_take_to_its_limit():
    rack = Rack(group("uv gain = 1, delay = 2", structure="simplified", limits="mv_max = 70")).scan(a=-20, b=0)
    u = [rack.get("u"), *rack.set("decouplers.d", enabled=False).feed("u", a=[-20] * 60)]
    assert (u[0], u[-1]) == approx((50, 70))
    assert np.abs(np.diff(u)).max() == approx(20 / 50)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_an_mv_outside_its_limits_ramps_into_them(structure):
    rack = Rack(group("vu gain = 0.1", structure=structure, limits="mv_max = 70"), u=90).scan(3).set(mode="auto")
    assert rack.feed("u", a=[10] * 55) == approx(np.maximum(90 - 0.4 * np.arange(1, 56), 70))


def lose_write(rack, **inputs):
    """One scan that reads these inputs, and whose outputs never arrive."""
    with patch.object(rack, "send"):
        rack.scan(**inputs)


DYNAMIC = {
    "inverted": ("vu gain = 0.5, lead = 0.2, lag = 0.3, delay = 0.4", "uv gain = -0.4, lag = 0.2"),
    "simplified": ("vu gain = 0.5, lead = 0.2, lag = 0.3, delay = 0.4", "uv gain = -0.4, lag = 0.2"),
    "full": ("vu gain = 0.5, delay = 0.4", "uv gain = -0.4", "uu gain = 2, delay = 0.3", "vv gain = -0.5, lag = 0.2"),
}
AT_REST = {
    "inverted": np.linalg.inv([[1, 0.4], [-0.5, 1]]),
    "simplified": np.array([[1, -0.4], [0.5, 1]]),
    "full": np.array([[2, -0.4], [0.5, -0.5]]),
}


@pytest.mark.parametrize("structure", DYNAMIC)
@pytest.mark.parametrize("limits", ["", "mv_rate = 3", "mv_max = 51"])
@pytest.mark.parametrize("fault", ["a", "b", "ab", "link", "lost write"])
@pytest.mark.parametrize("scans", [1, 12])
def test_a_hold_in_motion_loses_nothing_and_plays_nothing_twice(structure, limits, fault, scans):
    """P-only loops end at D(0)·e, whatever has happened on the way."""
    rack = Rack(group(*DYNAMIC[structure], structure=structure, limits=limits)).scan(2).scan(2, a=-10, b=17)
    if fault == "lost write":
        lose_write(rack, a=-12, b=19)
    if fault in ("link", "lost write"):
        rack.cut().scan(scans, a=-11).reconnect()
    else:
        rack.quality |= dict.fromkeys(fault, BAD)
        rack.scan(scans, a=-11).quality |= dict.fromkeys(fault, GOOD)
    rack.scan(4).scan(200, a=9, b=21)
    assert [rack.get(f"loops.{name}.actual_mode") for name in ("one", "two")] == ["auto", "auto"]
    assert [rack.get("u") - 40, rack.get("v") - 50] == approx(AT_REST[structure] @ [1, -1], abs=1e-6)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_write_that_is_lost_and_made_up_for_reaches_the_other_mv_once(structure):
    rack = Rack(group("vu gain = 0.5, delay = 0.5", structure=structure)).scan(2)
    lose_write(rack, a=0)
    v = rack.cut().scan(20).reconnect().feed("v", a=[0] * 40)
    assert (rack.get("u"), v[-1]) == approx((50, 55))
    assert 0 <= np.diff([50, *v]).min() + 1e-9 <= np.diff([50, *v]).max() < 5 / 20 + 1e-9


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_move_that_someone_else_made_during_an_outage_does_not_drive_the_terms(structure):
    rack = Rack(group("vu gain = 0.5, delay = 0.2", structure=structure)).scan(2)
    assert rack.cut().scan(5).reconnect(u=0).feed("v", a=[10] * 20) == approx([50] * 20)


def test_the_left_inverse_makes_up_for_what_the_levels_did_during_an_outage():
    rack = Rack(group(structure="left-inverse").replace("terms = []", 'h3 = "c"\nh4 = 1'), c=4).scan(2)
    u = rack.cut().scan(10, c=1).reconnect().feed("u", c=[1] * 15)
    change = 0.071 * (np.sqrt(2 * 981 * 4) - np.sqrt(2 * 981 * 1)) / (0.7 * 3.33)
    assert u[-1] == approx(40 + change)
    assert np.diff([40, *u]).max() < change / 5


def test_the_terms_work_from_what_a_device_has_clamped():
    simulation = column(WOOD_BERRY.read_text() + "\n[plant.endpoints.column.outputs.steam]\nclamp = [0, 61]\n")
    simulation.set({"loops.bottom.sp": 30})
    simulation.run("200s")  # The clamp is learnt from a read-back, so the first move may leak.
    assert (simulation.get("steam"), simulation.get("loops.bottom.limit")) == (approx(61), "high")
    simulation.record()
    simulation.set({"loops.bottom.sp": 10})
    simulation.run("60s")
    assert simulation.get("loops.bottom.mv") > 63
    assert leak(simulation, "top") < 0.01
