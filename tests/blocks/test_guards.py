"""The guards between a fault and the actuator, each on its own."""

import math

import numpy as np
import pytest
from pytest import approx

from crossloop.blocks.core.backcalc import Backcalc
from crossloop.blocks.core.bank import runner
from crossloop.blocks.core.declaration import layout_of
from crossloop.blocks.core.quality import BAD, GOOD
from crossloop.blocks.io import output_state
from crossloop.blocks.io.actuator import Actuator
from crossloop.blocks.io.handshake import Handshake, Inhibit, Phase
from crossloop.blocks.laws.loop import Mode, Reason, Response
from crossloop.blocks.laws.pid import Pid
from crossloop.errors import InputError
from tests.rack import Rack, loop, project

NO_WIRES = np.empty((0, 2), np.uint32)
BEATS = 3


class Single:
    """One block by itself, whose fields the test sets. Its period is 1 s."""

    def __init__(self, kind, memory=(), **values):
        self._kind, self._layout = kind, layout_of(kind)
        width = self._layout.width
        record = self._layout.record({"period": 1, "memory_start": width, "memory_end": width + len(memory), **values})
        self.image = np.concatenate([record, memory])

    def run(self, phase="step", **values):
        for name, value in values.items():
            self.image[self._layout.columns[name]] = value
        runner(self._kind, phase)(self.image, 0, self._layout.width, NO_WIRES, NO_WIRES, 1.0)
        return self

    def get(self, *names):
        return tuple(self.image[self._layout.columns[name]] for name in names)


def running_pid(**values):
    """In auto at an mv of 40, without an error."""
    pid = Single(Pid, **{"gain": 2, "pv": 10, "mode": Mode.AUTO, "mv_min": 0, "mv_max": 100, "safe_mv": 5, **values})
    return pid.run(downstream=40, downstream_state=Backcalc.OPEN).run(downstream_state=Backcalc.FOLLOWING)


def plc_scans(shake, count, **values):
    """Scans with a new reading, in which the alive counter moves unless it is given."""
    for _ in range(count):
        (beat,) = shake.get("heartbeat")
        shake.run(**{"alive": beat, "read_at": beat, **values})
    return shake.get("phase", "reason")


def handshake(**values):
    return Single(Handshake, [1], beats=BEATS, permit=1, enabled=1, **values)


def in_control(**values):
    shake = handshake(**values)
    assert plc_scans(shake, BEATS + 2)[0] == Phase.REQUESTING
    assert plc_scans(shake, 1, remote=1) == (Phase.IN_CONTROL, Inhibit.NONE)
    return shake


def test_a_pv_that_is_bad_from_the_start_does_not_send_the_mv_to_safe():
    pid = running_pid(pv_quality=BAD, on_bad_pv=Response.SAFE).run()
    assert pid.get("mode", "actual_mode", "mv") == (Mode.AUTO, Mode.HOLD, 40)


@pytest.mark.parametrize(("track_value", "mv", "quality"), [(20, 20, GOOD), (35, 40, BAD), (math.nan, 40, BAD)])
def test_an_interlock_takes_an_mv_from_outside_its_limits_only_to_a_value_inside(track_value, mv, quality):
    pid = running_pid(mv_max=30, track=1, track_value=track_value).run()
    assert pid.get("actual_mode", "mv", "quality") == (Mode.TRACK, mv, quality)


def test_a_takeover_cancels_a_safe_value_that_waited_for_the_link():
    pid = running_pid(on_bad_pv=Response.SAFE).run(downstream_state=Backcalc.UNKNOWN, pv_quality=BAD)
    pid.run(downstream=70, downstream_state=Backcalc.TAKEN).run(downstream_state=Backcalc.FOLLOWING)
    assert pid.get("reason", "mv") == (Reason.TAKEN_OVER, 70)


def test_the_plcs_taking_control_cancels_a_safe_value():
    pid = running_pid(on_bad_pv=Response.SAFE).run(pv_quality=BAD)
    assert pid.get("mv") == (5,)
    pid.run(downstream=70, downstream_state=Backcalc.OVERRIDDEN).run(downstream_state=Backcalc.FOLLOWING)
    assert pid.get("mv") == (70,)


@pytest.mark.parametrize(("position", "mv"), [(30, 40), (45, 45)])
def test_a_deselected_loop_keeps_its_mv_at_a_reconnect_only_if_that_is_still_beyond_the_output(position, mv):
    pid = running_pid(drives_blocks=1).run(downstream=30, downstream_state=Backcalc.LIMITED)
    pid.run(downstream_state=Backcalc.UNKNOWN).run(downstream=position, downstream_state=Backcalc.OPEN)
    assert pid.get("mv") == (mv,)


@pytest.mark.parametrize(("track_value", "mv"), [(95, 60), (5, 20)])
def test_tracking_stops_at_the_limits(track_value, mv):
    assert running_pid(mv_min=20, mv_max=60).run(track=1, track_value=track_value).get("mv") == (mv,)


def test_a_set_point_that_is_taken_back_in_mid_ramp_is_not_overshot():
    pid = running_pid(sp_rate=1).run(sp=40, retuned=1).run(sp_rate=math.inf, retuned=1)
    assert pid.get("working_sp") == approx((11 + 29 / 10,))
    assert pid.run(sp=12, retuned=1).get("working_sp") == (12,)


def test_a_shed_ends_a_test():
    pid = running_pid(on_bad_pv=Response.MANUAL).run(test=1, test_move=1, test_low=0, test_high=100)
    assert pid.get("actual_mode", "mv") == (Mode.TEST, 41)
    assert pid.run(pv_quality=BAD).get("actual_mode", "mv") == (Mode.MANUAL, 41)


def test_a_demand_that_overflows_leaves_the_mv_where_it_is():
    assert running_pid().run(pv=-1.7e308).get("mv") == (40,)


def test_a_move_by_hand_is_dropped_when_the_output_is_lost():
    pid = running_pid(mode=Mode.MANUAL, mv_rate=1).run(manual_mv=50).run(downstream_state=Backcalc.UNKNOWN)
    pid.run(downstream=41, downstream_state=Backcalc.OPEN).run(downstream_state=Backcalc.FOLLOWING)
    assert pid.get("reason", "mv") == (Reason.MOVE_DROPPED, 41)


def test_a_bad_signal_does_not_move_a_gain_schedule():
    table = Pid.allocate_law({"schedule": ((0, 40), (1, 5), (9, 9), (0, 0), (0, 0))})
    pid = Single(Pid, table).run(schedule_by=20)
    assert pid.run(schedule_by=40, schedule_by_quality=BAD).get("gain") == approx((1 + 4 * 20 / 40,))


@pytest.mark.parametrize(
    ("quality", "expected"), [(GOOD, (70, Backcalc.OVERRIDDEN)), (BAD, (40, Backcalc.UNKNOWN))], ids=["good", "bad"]
)
def test_while_the_plc_has_control_only_a_good_applied_value_is_tracked(quality, expected):
    actuator = Single(Actuator, output_state=output_state.LIVE, value=40, permitted=0, applied=70)
    assert actuator.run("back", applied_quality=quality).get("upstream", "upstream_state") == expected


def test_nothing_is_sent_after_a_read_back_that_is_not_a_number():
    actuator = Single(Actuator, output_state=output_state.FRESH, read_back=math.nan, demand=5, demand_quality=GOOD)
    assert math.isnan(*actuator.run("back").run().get("send"))


@pytest.mark.parametrize(("going_to_safe", "sent"), [(0, 40), (1, 5)])
def test_only_a_safe_value_bypasses_the_actuators_delay(going_to_safe, sent):
    line = Actuator.allocate({"delay": 3}, 1)
    actuator = Single(Actuator, line, delay=3, demand=40, demand_quality=GOOD, upstream_state=Backcalc.FOLLOWING)
    assert actuator.run().run(demand=5, going_to_safe=going_to_safe).get("send") == (sent,)


def test_a_result_that_is_not_a_number_holds_the_blocks_output():
    rack = Rack('[blocks.x]\nkind = "divide"\nnumerator = "a"\ndenominator = "b"\n' + loop(pv="blocks.x.out"))
    assert (rack.scan(b=0).get("blocks.x.out"), rack.get("loops.one.reason")) == (10 / 20, "bad pv")


@pytest.mark.parametrize(
    ("keys", "mv"),
    [
        ('kind = "divide", numerator = "loops.one.mv", denominator = 2', 40 * 2),
        ('kind = "divide", numerator = 800, denominator = "loops.one.mv"', 800 / 40),
        ('kind = "sum", inputs = ["loops.one.mv", "b"], weights = [2, 1], bias = 4', (40 - 4 - 20) / 2),
    ],
)
def test_a_loop_is_initialised_through_the_inverse_of_a_block(keys, mv):
    rack = Rack(loop(mv=None) + f"[blocks]\nx = {{ {keys} }}", tags={"u": 'source = "blocks.x.out"'}).scan(3)
    assert (rack.get("loops.one.mv"), rack.get("u")) == approx((mv, 40))


def test_a_takeover_behind_a_block_sheds_the_loop():
    body = loop(mv=None) + '[blocks]\nx = { kind = "scale", input = "loops.one.mv", gain = 2 }'
    rack = Rack(body, tags={"u": 'source = "blocks.x.out"'}).scan(3).cut().scan().reconnect(u=70.0).scan(3)
    assert (rack.get("loops.one.reason"), rack.get("loops.one.mv"), rack.get("u")) == ("taken over", 35, 70)


def test_control_is_not_requested_while_the_plc_keeps_remote_set():
    assert plc_scans(handshake(remote=1), 4 * BEATS) == (Phase.TRACKING, Inhibit.NO_ANSWER)


def test_a_request_without_an_answer_is_withdrawn():
    shake = handshake()
    assert plc_scans(shake, BEATS + 2) == (Phase.REQUESTING, Inhibit.NONE)
    assert plc_scans(shake, 2 * BEATS + 1) == (Phase.TRACKING, Inhibit.NO_ANSWER)


@pytest.mark.parametrize(
    ("fault", "scans", "reason"),
    [
        ({"remote": 0}, 1, Inhibit.PLC_TOOK_OVER),
        ({"permit": 0}, 1, Inhibit.NO_PERMIT),
        ({"enabled": 0}, 1, Inhibit.NOT_ENABLED),
        ({"permit_quality": BAD}, 1, Inhibit.NO_LINK),
        ({"alive_quality": BAD}, 1, Inhibit.NO_LINK),
        ({"alive": -1}, BEATS + 1, Inhibit.PLC_STOPPED),
        ({"alive": -1, "read_at": -1}, BEATS + 1, Inhibit.NO_LINK),
    ],
)
def test_each_fault_sheds_in_its_time_and_then_waits_for_an_operator(fault, scans, reason):
    shake = in_control(needs_operator=1)
    assert plc_scans(shake, scans - 1, **fault)[0] == Phase.IN_CONTROL
    assert plc_scans(shake, 1, **fault) == (Phase.TRACKING, reason)
    assert shake.get("request", "last_shed", "sheds", "enabled") == (0, reason, 1, 0)


def test_an_output_that_is_not_sent_sheds():
    shake = in_control()
    shake.image[-1] = 0
    assert plc_scans(shake, 1) == (Phase.TRACKING, Inhibit.OUTPUT_NOT_READY)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (loop("pid = { gain = 0 }"), "gain: cannot be zero"),
        (loop(more="mv_min = 60\nmv_max = 50"), "should be below mv_max"),
        (loop(more="mv_max = 101"), "outside the range of the mv"),
        (loop(more="ff_lead = 1"), "needs an ff_lag"),
        (loop(more='on_bad_pv = "safe"'), "needs a `safe` value"),
        (loop("mrac = { am = 1, kp = 0, bound_load = 1 }"), "kp: cannot be zero"),
        (loop("mrac = { am = 1 }"), "all four bounds are zero"),
        ('[blocks]\nx = { kind = "characteriser", input = "a", x = [1, 1], y = [1, 2] }', "each above the one before"),
        ('[blocks]\nx = { kind = "characteriser", input = "a", x = [1, 2], y = [1] }', "as many numbers as x"),
        ('[blocks]\nx = { kind = "sum", inputs = ["a", "b"], weights = [1] }', "as there are inputs"),
        ('[blocks]\nx = { kind = "split-range", input = "a", split = 100 }', "between low and high"),
        ('[blocks]\nx = { kind = "split-range", input = "a", first_end = 0 }', "differ from first_start"),
        ('[blocks]\nx = { kind = "min", inputs = ["a", 1], skip_bad = true }', "a constant stand in"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(body, message):
    with pytest.raises(InputError, match=message):
        project(body)
