"""The ramp by which a loop takes up a difference that would otherwise step its mv.

What is `pending` goes into the demand along a straight line. A further difference adds to it.
"""

from crossloop.blocks.core.declaration import Kind, compiled
from crossloop.blocks.core.scalar import ramp_time
from crossloop.blocks.laws.loop import Loop

_SECONDS, _SCANS = 5.0, 10


@compiled
def full_ramp_time(period: float) -> float:
    return max(_SECONDS, _SCANS * period)


@compiled
def transfer_time(block: Kind) -> float:
    return full_ramp_time(block.period)


@compiled
def defer(loop: Loop, difference: float, duration: float) -> None:
    if difference:
        loop.pending += difference
        loop.pending_time = max(loop.pending_time, duration)


@compiled
def pushes_against_limit(loop: Loop, difference: float) -> bool:
    return (loop.mv >= loop.mv_max and difference >= 0) or (loop.mv <= loop.mv_min and difference <= 0)


@compiled
def ramp_in(loop: Loop, difference: float, duration: float) -> None:
    """Add to the demand by a ramp; or at once, where that only pushes the mv against the limit that it stands at."""
    if pushes_against_limit(loop, difference):
        loop.demand += difference
    else:
        defer(loop, difference, duration)


@compiled
def ramp_step(remaining: float, time_left: float, dt: float, period: float) -> tuple[float, float]:
    """What remains of a ramp after this scan, and the time that it then has left."""
    left = time_left - ramp_time(dt, period)
    return (remaining * left / time_left, left) if left > period / 2 else (0.0, 0.0)


@compiled
def release_pending(loop: Loop, dt: float) -> None:
    before = loop.pending
    loop.pending, loop.pending_time = ramp_step(before, loop.pending_time, dt, loop.period)
    loop.demand += before - loop.pending
