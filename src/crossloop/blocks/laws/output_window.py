"""Where a loop's mv may go in one scan: its limits, its rate limit, and the place that its mode gives it."""

import math

from crossloop.blocks.core.declaration import OFF, compiled
from crossloop.blocks.core.quality import BAD
from crossloop.blocks.core.scalar import clip, ramp_time
from crossloop.blocks.laws.loop import Loop, Mode
from crossloop.blocks.laws.state_machine import in_control, track_target
from crossloop.blocks.laws.transfer_ramp import defer, pushes_against_limit, transfer_time


@compiled
def allowed_range(loop: Loop, dt: float) -> tuple[float, float]:
    """The lowest and highest mv that the limits and the rate limit allow, for an mv that is within its limits."""
    if loop.mv_rate == OFF:
        return loop.mv_min, loop.mv_max
    step = loop.mv_rate * ramp_time(dt, loop.period)
    return clip(loop.mv - step, loop.mv_min, loop.mv_max), clip(loop.mv + step, loop.mv_min, loop.mv_max)


@compiled
def set_window(loop: Loop, dt: float) -> None:
    _smooth_over_new_limits(loop)
    low = high = loop.mv
    target = track_target(loop) if loop.actual_mode == Mode.TRACK else loop.manual_mv
    if loop.quality == BAD:
        pass
    elif in_control(loop) or loop.actual_mode == Mode.TEST:
        low, high = _range_in_control(loop, dt)
        if loop.actual_mode == Mode.TEST or loop.confined:
            low, high = clip(loop.test_low, low, high), clip(loop.test_high, low, high)
    elif loop.actual_mode == Mode.MANUAL and loop.going_to_safe:
        low = high = loop.safe_mv
    elif not math.isnan(target):
        step = loop.mv_rate * ramp_time(dt, loop.period)
        low = high = clip(clip(target, loop.mv_min, loop.mv_max), loop.mv - step, loop.mv + step)
    loop.low, loop.high = low, high


@compiled
def _smooth_over_new_limits(loop: Loop) -> None:
    """What a limit or the rate limit held back would follow a wider one in a step. It is ramped in instead."""
    wider = loop.mv_min < loop.running_mv_min or loop.mv_max > loop.running_mv_max
    if (wider or loop.mv_rate > loop.running_mv_rate) and (in_control(loop) or loop.paused):
        held_back = loop.demand + loop.withheld - loop.mv
        if not pushes_against_limit(loop, held_back):
            loop.demand, loop.withheld = loop.mv, 0
            defer(loop, held_back, transfer_time(loop))
    loop.running_mv_min, loop.running_mv_max, loop.running_mv_rate = loop.mv_min, loop.mv_max, loop.mv_rate


@compiled
def _range_in_control(loop: Loop, dt: float) -> tuple[float, float]:
    """An mv outside its limits ramps back into them: at `mv_rate`, or else within the transfer time."""
    outside, time = loop.mv - clip(loop.mv, loop.mv_min, loop.mv_max), ramp_time(dt, loop.period)
    if outside == 0:
        loop.return_rate = 0
        return allowed_range(loop, dt)
    loop.return_rate = max(loop.return_rate, abs(outside) / transfer_time(loop))
    most = loop.mv_rate * time
    least = loop.return_rate * time if loop.mv_rate == OFF else most
    if outside > 0:
        return max(loop.mv - most, loop.mv_min), max(loop.mv - least, loop.mv_max)
    return min(loop.mv + least, loop.mv_min), min(loop.mv + most, loop.mv_max)
