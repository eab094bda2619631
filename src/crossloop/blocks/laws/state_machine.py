"""A loop's state machine. `mode` is the mode asked for. `actual_mode` and `reason` are the first row that applies:

    actual mode   reason          when
    hold          output lost     it is unknown where the output stands
    initialising  not followed    the output does not use the mv, which is initialised from it (or: outside limits)
    track         none            `track` is true, unless a person chose manual (hold, if `track_value` is bad)
    test          none            an experiment moves the mv
    manual        `shed_reason`   `mode` is manual
    hold          bad track       `track` is bad
    hold          bad pv          the pv is not usable
    auto          none            `mode` is auto
    auto          bad cascade     the cascade input is bad
    cascade       none            otherwise

Before that, the loop may shed: it sets `mode` to manual and ends any test. Another `mode` clears `shed_reason`.

    shed reason     when
    pv went bad     the pv was usable once and is not now, and the response is manual or safe
    taken over      the output was changed while the link was down, and `on_takeover` is manual
    outside limits  the output follows again, and the mv was initialised outside its limits
    rewired         a reload or a restart finds another pv or mv; the runtime sets this one

    flag               is set when                               and lasts until
    going_to_safe      the loop sheds, and the response is safe  manual or track is reached, a usable pv, a takeover
    mv_outside_limits  the mv is initialised outside its limits  a person sets the mode, the mv or wider limits
    deselected         a selector passes over a loop in manual   it is selected, or leaves manual
    manual_mv          a person sets the mv, or it goes to safe  the mv arrives, or the actual mode is not manual

An mv outside its limits is not written, and rules out track and test. A deselected mv is not initialised from the
output. If the output stops following before the mv reaches `manual_mv`, the reason becomes "move dropped".
"""

import math

from crossloop.blocks.core.backcalc import Backcalc
from crossloop.blocks.core.declaration import compiled
from crossloop.blocks.core.quality import BAD, GOOD, UNCERTAIN
from crossloop.blocks.core.scalar import clip, span
from crossloop.blocks.laws.loop import Loop, Mode, Reason, Response

# A value read back has been through the device's number format: allow it one count of a 12-bit converter.
_READ_BACK_TOLERANCE = 1 / 4096


@compiled
def in_control(loop: Loop) -> bool:
    return loop.actual_mode == Mode.AUTO or loop.actual_mode == Mode.CASCADE


@compiled
def is_undisturbed(loop: Loop) -> bool:
    """Whether a loop in plain auto may skip `update_mode`. Each term of the sum is zero when all is as usual."""
    news = loop.pv_quality + loop.downstream_state + loop.track_quality + loop.test + loop.retuned
    return news == 0 and loop.track == 0 and loop.is_initialised == 1 and math.isfinite(loop.pv)


@compiled
def update_mode(loop: Loop) -> None:
    """One scan of the tables above. Until the mode is selected, `actual_mode` is that of the last scan."""
    _respond_to_pv(loop)
    _respond_to_output(loop)
    loop.actual_mode, loop.reason = _select_mode(loop)
    if not math.isnan(loop.manual_mv) and (loop.shed_reason == Reason.NONE or loop.shed_reason == Reason.MOVE_DROPPED):
        dropped = loop.downstream_state >= Backcalc.OPEN and loop.manual_mv != loop.mv
        loop.shed_reason = Reason.MOVE_DROPPED if dropped else Reason.NONE
    if loop.actual_mode != Mode.MANUAL or loop.manual_mv == loop.mv:
        loop.manual_mv = math.nan


@compiled
def _shed(loop: Loop, reason: Reason) -> None:
    loop.mode, loop.shed_reason, loop.test = Mode.MANUAL, reason, 0


@compiled
def _respond_to_pv(loop: Loop) -> None:
    if loop.pv_quality == BAD or not math.isfinite(loop.pv):
        response = loop.on_bad_pv
    else:
        response = loop.on_uncertain_pv if loop.pv_quality == UNCERTAIN else Response.USE
    loop.usable = 1 if response == Response.USE else 0
    # A safe value waits for an output that cannot be reached, but only for as long as the pv stays bad.
    if loop.usable or loop.actual_mode == Mode.MANUAL or loop.actual_mode == Mode.TRACK:
        loop.going_to_safe = 0
    if loop.mode != Mode.MANUAL:
        loop.shed_reason, loop.going_to_safe = Reason.NONE, 0
        # A start never moves an actuator, so a pv that has not yet been good only holds the loop.
        if not loop.usable and response != Response.HOLD and not math.isnan(loop.last_pv):
            _shed(loop, Reason.PV_WENT_BAD)
            loop.going_to_safe = 1 if response == Response.SAFE else 0
    if loop.going_to_safe:
        loop.manual_mv = loop.safe_mv


@compiled
def _respond_to_output(loop: Loop) -> None:
    state, manual = loop.downstream_state, loop.mode == Mode.MANUAL
    followed = state == Backcalc.FOLLOWING or state == Backcalc.LIMITED
    if followed or not manual:
        loop.deselected = loop.drives_blocks if manual and state == Backcalc.LIMITED else 0
    if state == Backcalc.OPEN or state == Backcalc.TAKEN:
        if not loop.deselected:
            _initialise_from_output(loop)
        if state == Backcalc.TAKEN and not loop.on_takeover:
            _shed(loop, Reason.TAKEN_OVER)
            loop.going_to_safe, loop.manual_mv = 0, math.nan
    elif loop.mv_outside_limits and followed:
        # Any value within the limits would move the actuator, so a person has to ask for it.
        if loop.actual_mode == Mode.INITIALISING:
            _shed(loop, Reason.OUTSIDE_LIMITS)
        elif not manual or not math.isnan(loop.manual_mv) or loop.mv_min <= loop.mv <= loop.mv_max:
            loop.mv_outside_limits, loop.shed_reason = 0, Reason.NONE
            loop.mv = loop.demand = clip(loop.mv, loop.mv_min, loop.mv_max)
    loop.quality = BAD if loop.mv_outside_limits or state == Backcalc.UNKNOWN else GOOD


@compiled
def _initialise_from_output(loop: Loop) -> None:
    """Set the mv to where the output stands. Behind blocks, the actuator detects a position outside the limits."""
    loop.mv = clip(loop.downstream, loop.mv_min, loop.mv_max)
    tolerance = max(_READ_BACK_TOLERANCE * span(loop.mv_min, loop.mv_max, loop.mv), loop.mv_count / 2)
    loop.mv_outside_limits = 1 if abs(loop.downstream - loop.mv) > tolerance and not loop.drives_blocks else 0
    if loop.mv_outside_limits:
        loop.mv = loop.downstream


@compiled
def _select_mode(loop: Loop) -> tuple[Mode, float]:
    if loop.downstream_state == Backcalc.UNKNOWN:
        return Mode.HOLD, Reason.OUTPUT_LOST
    if loop.downstream_state >= Backcalc.OPEN:
        return Mode.INITIALISING, Reason.OUTSIDE_LIMITS if loop.mv_outside_limits else Reason.NOT_FOLLOWED
    # Nobody chose the manual mode that a bad pv brought about, so that does not disarm an interlock.
    may_track = loop.mode != Mode.MANUAL or loop.track_in_manual or loop.shed_reason == Reason.PV_WENT_BAD
    if loop.track and loop.track_quality != BAD and may_track and not loop.mv_outside_limits:
        return (Mode.HOLD, Reason.BAD_TRACK) if loop.track_value_quality == BAD else (Mode.TRACK, Reason.NONE)
    if loop.test and not loop.mv_outside_limits:
        return Mode.TEST, Reason.NONE
    if loop.mode == Mode.MANUAL:
        return Mode.MANUAL, loop.shed_reason
    if loop.track_quality == BAD:
        return Mode.HOLD, Reason.BAD_TRACK
    if not loop.usable:
        return Mode.HOLD, Reason.BAD_PV
    if loop.mode == Mode.AUTO:
        return Mode.AUTO, Reason.NONE
    bad_cascade = loop.cascade_quality == BAD or not math.isfinite(loop.cascade)
    return (Mode.AUTO, Reason.BAD_CASCADE) if bad_cascade else (Mode.CASCADE, Reason.NONE)
