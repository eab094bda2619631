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

from crossloop.blocks.core.backcalc import Backcalc
from crossloop.blocks.core.declaration import OFF, compiled
from crossloop.blocks.core.quality import BAD
from crossloop.blocks.core.scalar import clip, lag_move, ramp_time
from crossloop.blocks.core.window import Limit, apply_demand
from crossloop.blocks.laws.loop import Loop, Mode, Reason
from crossloop.blocks.laws.state_machine import in_control, is_undisturbed, update_mode


@compiled
def prepare(loop: Loop, dt: float) -> None:
    if loop.fast_path and is_undisturbed(loop):
        loop.shortfall = loop.mv - loop.demand
        loop.low, loop.high = _allowed_range(loop, dt)
        return
    was_usable, was_in_cascade = loop.usable, loop.actual_mode == Mode.CASCADE
    _read_downstream(loop)
    update_mode(loop)
    _move_set_point(loop, dt)
    _set_window(loop, dt)
    loop.steady = 1 if loop.usable and was_usable and loop.is_initialised else 0
    if loop.actual_mode == Mode.CASCADE and not was_in_cascade:
        loop.last_sp = loop.working_sp  # The transfer may step the set point, but must not kick.
    plain_auto = loop.actual_mode == Mode.AUTO and loop.reason == Reason.NONE and loop.working_sp == loop.sp
    loop.fast_path = 1 if plain_auto and loop.steady and loop.downstream_state == Backcalc.FOLLOWING else 0
    loop.retuned = 0


@compiled
def conclude(loop: Loop, move: float, dt: float) -> None:
    move = loop.scale * move + _feedforward_move(loop, dt)
    if loop.actual_mode == Mode.TEST:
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
def _read_downstream(loop: Loop) -> None:
    if math.isnan(loop.mv) and loop.downstream_state < Backcalc.OPEN:  # A reload has just added the loop.
        loop.downstream_state = Backcalc.OPEN if math.isfinite(loop.downstream) else Backcalc.UNKNOWN
    applied, loop.downstream_limit = loop.mv, Limit.NONE
    if loop.downstream_state == Backcalc.LIMITED:
        applied = loop.downstream
        loop.downstream_limit = Limit.HIGH if applied < loop.mv else Limit.LOW
    loop.shortfall = applied - loop.demand if in_control(loop) else 0.0


@compiled
def _move_set_point(loop: Loop, dt: float) -> None:
    idle = not in_control(loop) and loop.actual_mode != Mode.TEST
    by_hand = loop.actual_mode == Mode.MANUAL or loop.actual_mode == Mode.TRACK
    if loop.actual_mode == Mode.CASCADE:
        loop.sp = loop.cascade
    elif loop.usable and (math.isnan(loop.sp) or (by_hand and loop.sp_tracks_pv)):
        loop.sp = loop.pv
    loop.sp = clip(loop.sp, loop.sp_min, loop.sp_max)
    if loop.sp_rate == OFF:
        loop.working_sp = loop.sp
    elif loop.usable and (idle or math.isnan(loop.working_sp)):
        loop.working_sp = loop.pv  # The ramp will start from where the process is.
    elif in_control(loop):
        step = loop.sp_rate * ramp_time(dt, loop.period)
        loop.working_sp = clip(loop.sp, loop.working_sp - step, loop.working_sp + step)


@compiled
def _allowed_range(loop: Loop, dt: float) -> tuple[float, float]:
    """The lowest and highest mv that the limits and the rate limit allow in this scan."""
    if loop.mv_rate == OFF:
        return loop.mv_min, loop.mv_max
    step = loop.mv_rate * ramp_time(dt, loop.period)
    return clip(loop.mv - step, loop.mv_min, loop.mv_max), clip(loop.mv + step, loop.mv_min, loop.mv_max)


@compiled
def _set_window(loop: Loop, dt: float) -> None:
    if loop.quality == BAD:
        loop.low = loop.high = loop.mv
        return
    low, high = (loop.mv_min, loop.mv_max) if loop.going_to_safe else _allowed_range(loop, dt)
    if loop.actual_mode == Mode.TEST:
        low, high = clip(loop.test_low, low, high), clip(loop.test_high, low, high)
    elif not in_control(loop):
        target = loop.track_value if loop.actual_mode == Mode.TRACK else loop.manual_mv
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
