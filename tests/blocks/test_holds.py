"""A hold pauses the law. The loops are in motion, and each expected value is that of the positional form."""

import pytest
from pytest import approx

from crossloop.blocks.core.quality import BAD, GOOD
from tests.blocks.test_small_blocks import OUT, block
from tests.rack import Rack, loop

P_ONLY = "pid = { gain = 2 }"
FROM_X = {"u": f'source = "{OUT}"'}


def bad_pv(rack, scans, tag="a"):
    rack.quality[tag] = BAD
    rack.scan(scans)
    rack.quality[tag] = GOOD
    return rack


def outage(rack, scans):
    return rack.cut().scan(scans - 1).reconnect().scan()


HOLDS = pytest.mark.parametrize("hold", [bad_pv, outage])


@HOLDS
@pytest.mark.parametrize("law", [P_ONLY, "pid = { gain = 2, td = 1 }", "fopid = { gain = 2, td = 1 }"])
def test_a_wrong_sample_before_a_hold_leaves_nothing_behind(hold, law):
    rack = Rack(loop(law)).scan(3).scan(a=9)
    assert rack.device["u"] >= 42
    assert hold(rack, 2).scan(100, a=10).device["u"] == approx(40, abs=1e-3)


@HOLDS
@pytest.mark.parametrize(("scans", "ramp"), [(4, 4), (600, 50)])
def test_what_the_pv_did_meanwhile_is_ramped_in_over_the_length_of_the_hold(hold, scans, ramp):
    rack = hold(Rack(loop(P_ONLY)).scan(3), scans)
    expected = [40 + 2 * 5 * min(k / ramp, 1) for k in range(1, ramp + 3)]
    assert rack.feed("u", a=[5] * len(expected)) == approx(expected)


@HOLDS
def test_the_demand_beyond_a_limit_survives(hold):
    rack = Rack(loop(P_ONLY)).scan(3).set(sp=60).scan(2)  # The demand is 140.
    assert hold(rack, 5).feed("u", a=[10, 25, 35, 60]) == approx([100, 100, 90, 40])


def test_a_set_point_that_is_given_during_a_hold_is_acted_on():
    rack = Rack(loop(P_ONLY)).scan(3).cut().scan(3).set(sp=20).reconnect()
    assert rack.scan(10).device["u"] == approx(60)


def test_a_write_that_the_link_lost_is_made_up_for():
    rack = Rack(loop(P_ONLY)).scan(3)
    rack.controller.links["d"]._machine.send = lambda *_: False
    assert (rack.scan(a=7).get("loops.one.mv"), rack.device["u"]) == (46, 40)
    del rack._machine.send
    assert outage(rack, 3).scan(5).device["u"] == approx(46)


@HOLDS
def test_a_set_point_ramp_goes_on_from_where_it_was(hold):
    rack = Rack(loop(P_ONLY, more="sp_rate = 1")).scan(3).set(sp=20).scan(10)
    assert hold(rack, 5).scan().get("loops.one.working_sp") == approx(11.1)


def test_an_override_keeps_its_margin_through_a_reconnect():
    body = loop(P_ONLY, mv=None) + loop("pid = { gain = 2, ti = 1 }", "two", "b", None, more="sp = 35")
    rack = Rack(body + block("min", 'inputs = ["loops.one.mv", "loops.two.mv"]'), tags=FROM_X).scan(200)
    assert outage(rack, 100).get("loops.two.mv") == approx(40 + 2 * 15)


def test_a_p_only_override_starts_with_a_margin():
    body = loop(mv=None, more="sp = 11") + loop(P_ONLY, "two", "b", None, more="sp = 25")
    rack = Rack(body + block("min", 'inputs = ["loops.one.mv", "loops.two.mv"]'), tags=FROM_X).scan(1000)
    assert (rack.get("loops.two.bias"), rack.device["u"]) == approx((40, 40 + 2 * 5))


def test_a_cascade_loses_nothing_when_its_inner_loop_holds():
    rack = Rack(loop(P_ONLY, mode="cascade") + loop("pid = { gain = 3 }", "outer", "b", "loops.one.sp")).scan(5)
    rack.device["b"] = 18
    assert bad_pv(rack, 10).scan(30).device["u"] == approx(40 + 2 * 3 * 2)


def test_a_bad_cascade_input_is_ramped_to_when_it_is_back():
    rack = Rack(loop(P_ONLY, mode="cascade", more='cascade = "b"')).scan(3)
    assert bad_pv(rack, 3, "b").feed("u", b=[25] * 50) == approx([40 + 10 * k / 50 for k in range(1, 51)])


@pytest.mark.parametrize("between", [{"mode": "manual"}, {"track": True}])
def test_a_mode_that_someone_chose_ends_the_pause(between):
    rack = Rack(loop(P_ONLY)).scan(3)
    rack.quality["a"] = BAD
    rack.scan(3).set(**between).scan().set(mode="auto", track=False).scan()
    rack.quality["a"] = GOOD
    assert rack.scan(60, a=5).device["u"] == 40


def test_the_feedforward_goes_on_counting_through_a_hold():
    rack = Rack(loop(P_ONLY, more='feedforward = "b"')).scan(3)
    rack.device["b"] = 26
    assert bad_pv(rack, 3).feed("u", b=[26] * 4) == approx([42, 44, 46, 46])


@pytest.mark.parametrize("law", ["pid", "fopid"])
def test_a_saturated_loop_does_not_wind_up_when_every_other_sample_is_bad(law):
    rack = Rack(loop(f"{law} = {{ gain = 2, ti = 1 }}", more="mv_max = 50")).scan(3).set(sp=30).scan(3)
    for _ in range(200):
        bad_pv(rack, 1).scan()
    # The demand stands gain × error beyond the limit, so the mv leaves the limit when the error changes sign.
    assert rack.scan(a=34).device["u"] <= 50 - 2 * 4


def test_a_bias_keeps_the_share_of_a_bad_feedforward_through_manual():
    rack = Rack(loop("pid = { gain = 2, bias = 20 }", more='feedforward = "b"')).scan(60)
    rack.quality["b"] = BAD
    rack.set(mode="manual").scan(2).set(mode="auto")
    assert rack.feed("u", a=[10] * 60) == approx([20 + 20] * 60)


@pytest.mark.parametrize("scans_before", [0, 10])
def test_a_ramp_into_a_new_limit_goes_on_after_a_reconnect_behind_a_selector(scans_before):
    body = loop(P_ONLY, mv=None) + loop("pid = { gain = 2, bias = 90 }", "two", "b", None)
    rack = Rack(body + block("min", 'inputs = ["loops.one.mv", "loops.two.mv"]'), tags=FROM_X).scan(60)
    outage(rack.set(mv_min=65).scan(scans_before), 3)
    expected = [40 + 25 * k / 50 for k in range(scans_before + 1, 51)]
    assert rack.feed("u", a=[10] * len(expected)) == approx(expected)


@pytest.mark.parametrize("scans_left", [0, 3])
def test_a_reload_of_the_inner_set_point_during_a_hold_does_not_reach_the_cascade(scans_left):
    outer = loop("pid = { gain = 3 }", "outer", "b", "loops.one.sp")
    rack = bad_pv(Rack(loop(P_ONLY, mode="cascade") + outer).scan(5), 5)
    bad_pv(rack.reload(loop(P_ONLY, mode="cascade", more="sp = 30") + outer), scans_left)
    assert rack.feed("u", a=[10] * 20) == approx([40] * 20)


def test_an_outer_loop_ramps_into_a_limit_that_it_was_given_during_a_hold():
    rack = Rack(loop(P_ONLY, mode="cascade") + loop(P_ONLY, "outer", "b", "loops.one.sp")).scan(5)
    bad_pv(bad_pv(rack, 3).set("loops.outer", mv_min=15), 3).scan()
    assert rack.feed("u", a=[10] * 50) == approx([40 + 2 * 5 * k / 50 for k in range(1, 51)])
