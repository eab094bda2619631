import pytest
from pytest import approx

from crossloop.blocks.core.quality import BAD, GOOD, UNCERTAIN
from tests.rack import Rack, loop

INTEGRAL_STEP = 2 * 0.1 / 5  # of the default loop, per unit of error


def modes(rack, name="one"):
    return rack.get(f"loops.{name}.mode"), rack.get(f"loops.{name}.actual_mode")


def test_a_start_takes_up_the_actuator_whatever_the_error():
    rack = Rack(loop(more="sp = 25"), u=33.0).scan()
    assert [write["u"] for write in rack.writes] == approx([33, 33 + 15 * INTEGRAL_STEP])


def test_without_a_set_point_it_starts_at_the_pv():
    rack = Rack(loop(), a=17.5).scan(20)
    assert (rack.get("loops.one.sp"), rack.get("u")) == (17.5, 40)


def test_manual_and_back_to_auto_without_a_bump():
    rack = Rack(loop(more="sp = 12")).set(mode="manual", mv=70).scan(5, a=5)
    assert rack.get("u") == 70
    assert rack.set(mode="auto").scan().get("u") == approx(70 + 7 * INTEGRAL_STEP)


def test_a_pv_that_is_bad_before_control_begins_holds_the_output_and_its_return_does_not_kick():
    rack = Rack(loop())
    rack.quality["a"] = BAD
    assert rack.scan(50, a=99).get("u") == 40
    assert (*modes(rack), rack.get("loops.one.reason"), rack.get("a")) == ("auto", "hold", "bad pv", 10)
    rack.quality["a"] = GOOD
    assert rack.feed("u", a=[4, 4]) == approx([40, 40 + 6 * INTEGRAL_STEP])


@pytest.mark.parametrize(
    ("setting", "quality", "mode", "mv"),
    [
        ('on_bad_pv = "manual"', BAD, "manual", 40),
        ('on_bad_pv = "safe"\nmv_rate = 1', BAD, "manual", 5),
        ('on_bad_pv = "safe"', UNCERTAIN, "auto", 40 - 2),
        ('on_uncertain_pv = "hold"', UNCERTAIN, "auto", 40),
        ('on_uncertain_pv = "manual"', UNCERTAIN, "manual", 40),
    ],
)
def test_the_response_to_a_doubtful_pv_is_a_choice(setting, quality, mode, mv):
    rack = Rack(loop("pid = { gain = 2 }", more=setting), tags={"u": "safe = 5"}).scan(3)
    rack.quality["a"] = quality
    assert (rack.scan(a=11).get("u"), rack.get("loops.one.mode")) == (mv, mode)


def test_nothing_is_sent_while_the_device_is_lost_and_control_resumes_after():
    rack = Rack(loop()).scan(3).cut().scan(5)
    assert rack.writes[-5:] == [{}] * 5
    assert rack.reconnect().feed("u", a=[10, 10, 7]) == approx([40, 40, 40 + 2 * 3 + 1.5 * INTEGRAL_STEP])
    assert modes(rack) == ("auto", "auto")


def test_an_output_that_changed_during_an_outage_leaves_the_loop_in_manual():
    rack = Rack(loop(more="sp = 12")).cut().scan().reconnect(u=0.0).scan(10)
    assert (*modes(rack), rack.get("loops.one.reason"), rack.device["u"]) == ("manual", "manual", "taken over", 0)
    assert rack.set(mode="auto").scan().get("u") == approx(2 * INTEGRAL_STEP)


def test_unless_it_is_told_to_resume():
    rack = Rack(loop(more='sp = 12\non_takeover = "resume"')).cut().scan().reconnect(u=0.0)
    assert rack.feed("u", a=[10, 10]) == approx([0, 2 * INTEGRAL_STEP])


def test_an_actuator_found_outside_the_limits_is_left_alone_until_someone_decides():
    rack = Rack(loop(more="mv_min = 20"), u=3.0).scan(10)
    assert not any(rack.writes)
    assert (*modes(rack), rack.get("loops.one.reason")) == ("manual", "manual", "outside limits")
    assert rack.set(mv=25).scan().device["u"] == 25


def test_the_rate_limit_holds_in_manual_and_in_auto():
    rack = Rack(loop("pid = { gain = 50 }", mode="manual", more="mv_rate = 10")).set(mv=42.5)
    assert rack.feed("u", a=[10] * 4) == approx([41, 42, 42.5, 42.5])
    assert rack.set(mode="auto").feed("u", a=[11, 11]) == approx([41.5, 40.5])


def test_a_set_point_ramp_starts_from_the_pv():
    rack = Rack(loop(more="sp = 10.5\nsp_rate = 2"))
    assert rack.feed("loops.one.working_sp", a=[10] * 4) == approx([10.2, 10.4, 10.5, 10.5])


def test_the_set_point_can_track_the_pv_in_manual_but_survives_a_lost_link():
    rack = Rack(loop(more="sp = 12\nsp_tracks_pv = true")).cut().scan().reconnect().scan(3)
    assert rack.get("loops.one.sp") == 12
    assert rack.set(mode="manual").scan(a=7).set(mode="auto").scan(a=8).get("loops.one.sp") == 7


def test_tracking_follows_its_value_and_hands_back_without_a_bump():
    rack = Rack(loop(more='track = "b"\ntrack_value = "c"\nmv_max = 80'), b=0.0)
    assert rack.feed("u", b=[1, 1, 1, 0], c=[30, 95, 25, 60]) == approx([30, 80, 25, 25])


def test_a_bad_track_value_holds_the_output_short_of_the_last_good_one():
    rack = Rack(loop(more='track = "b"\ntrack_value = "c"\nmv_rate = 10'), b=0.0)
    assert rack.feed("u", b=[1, 1]) == approx([39, 38])  # on its way to 30
    rack.quality["c"] = BAD
    assert rack.scan(5).device["u"] == approx(38)
    assert (*modes(rack), rack.get("loops.one.reason")) == ("auto", "hold", "bad track")
    rack.quality["c"] = GOOD
    assert rack.scan().device["u"] == approx(37)


@pytest.mark.parametrize("last_known", [0.0, 1.0])
def test_an_interlock_that_cannot_be_read_holds_the_output(last_known):
    rack = Rack(loop(more='sp = 12\ntrack = "b"\ntrack_value = 7'), b=last_known).scan(3)
    before, rack.quality["b"] = rack.device["u"], BAD
    assert rack.scan(20).device["u"] == before
    assert (*modes(rack), rack.get("loops.one.reason")) == ("auto", "hold", "bad track")
    rack.quality["b"] = GOOD
    assert rack.scan(20, b=0).device["u"] == approx(before + 20 * 2 * INTEGRAL_STEP, abs=0.02)


def test_manual_has_the_last_word_over_tracking_unless_told_otherwise():
    body = loop(mode="manual", more='track = "b"\ntrack_value = 7')
    assert Rack(body).scan().get("u") == 40
    assert Rack(body + "track_in_manual = true").scan().get("u") == 7


CASCADE = loop("pid = { gain = 1, ti = 2 }", "outer", "b", "loops.one.sp", more="sp = 25")


def test_an_outer_loop_tracks_the_inner_set_point_until_the_cascade_closes():
    rack = Rack(loop(more="sp = 10") + CASCADE).scan(50)
    assert (rack.get("loops.outer.actual_mode"), rack.get("loops.outer.mv")) == ("initialising", 10)
    assert rack.set(mode="cascade").scan().get("u") == 40
    assert rack.scan().get("loops.one.sp") == approx(10 + 5 * 0.1 / 2)


def test_an_inner_limit_is_flagged_upstream_and_the_outer_loop_does_not_wind_up():
    rack = Rack(loop(mode="cascade") + CASCADE).scan(3000)
    assert (rack.get("u"), rack.get("loops.outer.limit")) == (100, "high")
    assert rack.get("loops.one.sp") == approx(10 + 1 * 5)  # the inner pv, plus gain times the outer error


def test_a_bad_cascade_input_keeps_the_last_set_point():
    rack = Rack(loop(mode="cascade", more='cascade = "b"')).scan(2)
    rack.quality["b"] = BAD
    assert (*modes(rack.scan(b=99)), rack.get("loops.one.sp")) == ("cascade", "auto", 20)
