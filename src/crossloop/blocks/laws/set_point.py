"""From the set point that is asked for to the working set point: its source, its limits and its ramp."""

import math

from crossloop.blocks.core.declaration import OFF, compiled
from crossloop.blocks.core.scalar import clip, ramp_time
from crossloop.blocks.laws.loop import Loop, Mode, standing_sp
from crossloop.blocks.laws.state_machine import in_control
from crossloop.blocks.laws.transfer_ramp import ramp_step, transfer_time


@compiled
def move_set_point(loop: Loop, dt: float, cascade_is_back: bool) -> None:
    """`cascade_is_back` says that the cascade input was bad in the last scan, and is good in this one."""
    by_hand = loop.actual_mode == Mode.MANUAL or loop.actual_mode == Mode.TRACK
    asked = standing_sp(loop)
    if loop.actual_mode == Mode.CASCADE:
        asked = loop.cascade
    elif loop.usable and (math.isnan(loop.sp) or (by_hand and loop.sp_tracks_pv)):
        asked = loop.filtered_pv
    _smooth_over_new_limits(loop, asked)
    loop.sp = loop.running_sp = clip(asked, loop.sp_min, loop.sp_max)
    if cascade_is_back:
        loop.sp_offset, loop.sp_offset_time = loop.working_sp - loop.sp, transfer_time(loop)
    if in_control(loop) and math.isfinite(loop.working_sp):
        _ramp(loop, dt)
    elif not loop.paused:
        loop.sp_offset = loop.sp_offset_time = 0
        if loop.sp_rate == OFF:
            loop.working_sp = loop.sp
        elif loop.usable and (loop.actual_mode != Mode.TEST or math.isnan(loop.working_sp)):
            loop.working_sp = loop.filtered_pv  # The ramp will start from where the process is.


@compiled
def _smooth_over_new_limits(loop: Loop, asked: float) -> None:
    """A new limit, or a faster rate in mid-ramp, would step the working set point. The step is ramped instead."""
    moved = loop.sp_min != loop.running_sp_min or loop.sp_max != loop.running_sp_max
    if (moved or loop.sp_rate > loop.running_sp_rate) and (loop.steady or loop.paused):
        by_limits = clip(asked, loop.running_sp_min, loop.running_sp_max) - clip(asked, loop.sp_min, loop.sp_max)
        loop.sp_offset, loop.sp_offset_time = loop.working_sp - loop.sp + by_limits, transfer_time(loop)
    loop.running_sp_min, loop.running_sp_max, loop.running_sp_rate = loop.sp_min, loop.sp_max, loop.sp_rate


@compiled
def _ramp(loop: Loop, dt: float) -> None:
    goal = clip(loop.sp + loop.test_sp, loop.sp_min, loop.sp_max)
    if loop.sp_offset:
        loop.sp_offset, loop.sp_offset_time = ramp_step(loop.sp_offset, loop.sp_offset_time, dt, loop.period)
        goal = clip(goal + loop.sp_offset, min(goal, loop.working_sp), max(goal, loop.working_sp))
    step = loop.sp_rate * ramp_time(dt, loop.period)
    loop.working_sp = clip(goal, loop.working_sp - step, loop.working_sp + step)
