"""The part of a loop's scan that is the same for every law.

A law works in velocity form: in each scan it says how far to move the demand, from this scan's signals and the last
scan's, both weighed with the present parameters. The demand itself is not limited, so the result is that of the
positional form, windup protection included. But no start, transfer or retuning can bump, because there is no term
whose absolute value matters.

    prepare(loop, dt)          settle the mode, the set point and the window for the mv
    move = ...                 the law
    conclude(loop, move, dt)   add the move if the law is in charge, and apply the limits
"""

import math

from crossloop.blocks.core import backcalc
from crossloop.blocks.core.declaration import OFF, compiled
from crossloop.blocks.core.quality import BAD, GOOD, UNCERTAIN
from crossloop.blocks.core.scalar import clip, lag_move, ramp_time, span
from crossloop.blocks.core.window import FREE, HIGH, LOW, apply_demand
from crossloop.blocks.laws.loop import (
    AUTO,
    BAD_CASCADE,
    BAD_PV,
    BAD_TRACK,
    CASCADE,
    GO_SAFE,
    HOLD,
    INITIALISING,
    MANUAL,
    MOVE_DROPPED,
    NONE,
    NOT_FOLLOWED,
    OUTPUT_LOST,
    OUTSIDE_LIMITS,
    PV_WENT_BAD,
    TAKEN_OVER,
    TEST,
    TRACK,
    USE,
    WAIT,
    Loop,
)

# A value read back has been through the device's number format: allow it one count of a 12-bit converter.
_READ_BACK_TOLERANCE = 1 / 4096


@compiled
def in_control(loop: Loop) -> bool:
    return AUTO <= loop.actual_mode <= CASCADE


@compiled
def prepare(loop: Loop, dt: float) -> None:
    if loop.fast_path and _undisturbed(loop):
        loop.shortfall = loop.mv - loop.demand
        loop.low, loop.high = _reach(loop, dt)
        return
    was_usable, was_in_cascade = loop.usable, loop.actual_mode == CASCADE
    _judge_pv(loop)
    _heed_downstream(loop)
    loop.actual_mode, loop.reason = _select_mode(loop)
    _move_set_point(loop, dt)
    _set_window(loop, dt)
    loop.steady = 1 if loop.usable and was_usable and loop.is_initialised else 0
    if loop.actual_mode == CASCADE and not was_in_cascade:
        loop.last_sp = loop.working_sp  # The transfer may step the set point, but must not kick.
    plain_auto = loop.actual_mode == AUTO and loop.reason == NONE and loop.working_sp == loop.sp
    loop.fast_path = 1 if plain_auto and loop.steady and loop.downstream_state == backcalc.FOLLOWING else 0
    loop.retuned = 0


@compiled
def _undisturbed(loop: Loop) -> bool:
    """Nothing has happened that could change the mode or the set point. Each of these is zero when all is as usual."""
    news = loop.pv_quality + loop.downstream_state + loop.track_quality + loop.test + loop.retuned
    return news == 0 and loop.track == 0 and loop.is_initialised == 1 and math.isfinite(loop.pv)


@compiled
def conclude(loop: Loop, move: float, dt: float) -> None:
    move = loop.scale * move + _feedforward_move(loop, dt)
    if loop.actual_mode == TEST:
        loop.demand += loop.test_move
    elif in_control(loop):
        loop.demand += move
    loop.is_initialised = 1
    if not math.isfinite(loop.demand):
        loop.demand, loop.is_initialised = loop.mv, 0
    if loop.usable:
        loop.last_pv, loop.last_sp = loop.pv, loop.working_sp
    apply_demand(loop)


@compiled
def _shed(loop: Loop, reason: int) -> None:
    loop.mode, loop.shed_reason, loop.test = MANUAL, reason, 0


@compiled
def _judge_pv(loop: Loop) -> None:
    if loop.pv_quality == BAD or not math.isfinite(loop.pv):
        response = loop.on_bad_pv
    else:
        response = loop.on_uncertain_pv if loop.pv_quality == UNCERTAIN else USE
    loop.usable = 1 if response == USE else 0
    # A safe value waits for an output that cannot be reached, but only for as long as the pv stays bad.
    if loop.usable or loop.actual_mode == MANUAL or loop.actual_mode == TRACK:
        loop.going_to_safe = 0
    if loop.mode != MANUAL:
        loop.shed_reason = loop.going_to_safe = 0
        # A start never moves an actuator, so a pv that has not yet been good is only waited for.
        if not loop.usable and response != WAIT and not math.isnan(loop.last_pv):
            _shed(loop, PV_WENT_BAD)
            loop.going_to_safe = 1 if response == GO_SAFE else 0
    if loop.going_to_safe:
        loop.manual_mv = loop.safe_mv


@compiled
def _heed_downstream(loop: Loop) -> None:
    if math.isnan(loop.mv) and loop.downstream_state < backcalc.OPEN:  # An online change has put it in place.
        loop.downstream_state = backcalc.OPEN if math.isfinite(loop.downstream) else backcalc.UNKNOWN
    applied, loop.downstream_limit = loop.mv, FREE
    if loop.downstream_state == backcalc.LIMITED:
        applied = loop.downstream
        loop.downstream_limit = HIGH if applied < loop.mv else LOW
    loop.shortfall = applied - loop.demand if in_control(loop) else 0.0

    if loop.downstream_state < backcalc.OPEN or loop.mode != MANUAL:
        loop.deselected = loop.drives_blocks if loop.mode == MANUAL and loop.downstream_state == backcalc.LIMITED else 0
    if backcalc.OPEN <= loop.downstream_state < backcalc.UNKNOWN:
        if not loop.deselected:
            _initialise_from_output(loop)
        if loop.downstream_state == backcalc.TAKEN and not loop.on_takeover:
            _shed(loop, TAKEN_OVER)
            loop.going_to_safe, loop.manual_mv = 0, math.nan
    elif loop.mv_outside_limits and loop.downstream_state < backcalc.OPEN:
        # Any value within the limits would move the actuator, so that takes a person's word.
        if loop.actual_mode == INITIALISING:
            _shed(loop, OUTSIDE_LIMITS)
        elif loop.mode != MANUAL or not math.isnan(loop.manual_mv) or loop.mv_min <= loop.mv <= loop.mv_max:
            loop.mv_outside_limits, loop.shed_reason = 0, NONE
            loop.mv = loop.demand = clip(loop.mv, loop.mv_min, loop.mv_max)
    loop.quality = BAD if loop.mv_outside_limits or loop.downstream_state == backcalc.UNKNOWN else GOOD


@compiled
def _initialise_from_output(loop: Loop) -> None:
    """Go on from where the output stands. Behind blocks it is the actuator that notices if the limits forbid that."""
    loop.mv = clip(loop.downstream, loop.mv_min, loop.mv_max)
    tolerance = max(_READ_BACK_TOLERANCE * span(loop.mv_min, loop.mv_max, loop.mv), loop.mv_count / 2)
    loop.mv_outside_limits = 1 if abs(loop.downstream - loop.mv) > tolerance and not loop.drives_blocks else 0
    if loop.mv_outside_limits:
        loop.mv = loop.downstream


@compiled
def _select_mode(loop: Loop) -> tuple[int, int]:
    """The first that applies."""
    if loop.downstream_state == backcalc.UNKNOWN:
        return HOLD, OUTPUT_LOST
    if loop.downstream_state >= backcalc.OPEN:
        return INITIALISING, OUTSIDE_LIMITS if loop.mv_outside_limits else NOT_FOLLOWED
    # Nobody chose the manual mode that a bad pv brought about, so that does not disarm an interlock.
    may_track = loop.mode != MANUAL or loop.track_in_manual or loop.shed_reason == PV_WENT_BAD
    if loop.track and loop.track_quality != BAD and may_track and not loop.mv_outside_limits:
        return (HOLD, BAD_TRACK) if loop.track_value_quality == BAD else (TRACK, NONE)
    if loop.test and not loop.mv_outside_limits:
        return TEST, NONE
    if loop.mode == MANUAL:
        return MANUAL, int(loop.shed_reason)
    if loop.track_quality == BAD:
        return HOLD, BAD_TRACK
    if not loop.usable:
        return HOLD, BAD_PV
    if loop.mode == AUTO:
        return AUTO, NONE
    return (CASCADE, NONE) if loop.cascade_quality != BAD and math.isfinite(loop.cascade) else (AUTO, BAD_CASCADE)


@compiled
def _move_set_point(loop: Loop, dt: float) -> None:
    idle = not in_control(loop) and loop.actual_mode != TEST
    by_hand = loop.actual_mode == MANUAL or loop.actual_mode == TRACK
    if loop.actual_mode == CASCADE:
        loop.sp = loop.cascade
    elif loop.usable and (math.isnan(loop.sp) or (by_hand and loop.sp_tracks_pv)):
        loop.sp = loop.pv
    loop.sp = clip(loop.sp, loop.sp_min, loop.sp_max)
    if loop.sp_rate == OFF:
        loop.working_sp = loop.sp
    elif loop.usable and (idle or math.isnan(loop.working_sp)):
        loop.working_sp = loop.pv  # The ramp will start from where the process is.
    elif in_control(loop):
        most = loop.sp_rate * ramp_time(dt, loop.period)
        loop.working_sp = clip(loop.sp, loop.working_sp - most, loop.working_sp + most)


@compiled
def _reach(loop: Loop, dt: float) -> tuple[float, float]:
    """Where the limits and the rate limit let the mv go."""
    if loop.mv_rate == OFF:
        return loop.mv_min, loop.mv_max
    most = loop.mv_rate * ramp_time(dt, loop.period)
    return clip(loop.mv - most, loop.mv_min, loop.mv_max), clip(loop.mv + most, loop.mv_min, loop.mv_max)


@compiled
def _set_window(loop: Loop, dt: float) -> None:
    if not math.isnan(loop.manual_mv) and (loop.shed_reason == NONE or loop.shed_reason == MOVE_DROPPED):
        cut_short = loop.downstream_state >= backcalc.OPEN and loop.manual_mv != loop.mv
        loop.shed_reason = MOVE_DROPPED if cut_short else NONE
    if loop.actual_mode != MANUAL or loop.manual_mv == loop.mv:
        loop.manual_mv = math.nan
    if loop.quality == BAD:
        loop.low = loop.high = loop.mv
        return
    low, high = (loop.mv_min, loop.mv_max) if loop.going_to_safe else _reach(loop, dt)
    if loop.actual_mode == TEST:
        low, high = clip(loop.test_low, low, high), clip(loop.test_high, low, high)
    elif not in_control(loop):
        target = loop.track_value if loop.actual_mode == TRACK else loop.manual_mv
        low = high = clip(loop.mv if math.isnan(target) else target, low, high)
    loop.low, loop.high = low, high


@compiled
def _feedforward_move(loop: Loop, dt: float) -> float:
    last, new = loop.last_feedforward, loop.feedforward
    if loop.feedforward_quality == BAD or not math.isfinite(new):
        loop.last_feedforward = math.nan
        return 0.0
    if new == last == loop.lagged_feedforward:
        return 0.0
    loop.last_feedforward = new
    if math.isnan(last) or not loop.is_initialised:
        loop.lagged_feedforward = new
        return 0.0
    if loop.ff_lag == 0:
        loop.lagged_feedforward = new
        return loop.ff_gain * (new - last)
    lagged_move = lag_move(loop.lagged_feedforward, last, new, dt, loop.ff_lag)
    loop.lagged_feedforward += lagged_move
    return loop.ff_gain * (lagged_move + loop.ff_lead / loop.ff_lag * (new - last - lagged_move))
