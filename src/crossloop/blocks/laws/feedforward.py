"""A loop's feedforward: ff_gain·(ff_lead·s + 1)/(ff_lag·s + 1)·e^(−ff_delay·s). Its delay line heads the memory."""

import math

from crossloop.blocks.core.declaration import Array, compiled
from crossloop.blocks.core.delay_line import delayed, fill, in_samples, line_length
from crossloop.blocks.core.quality import BAD
from crossloop.blocks.core.scalar import lag_move, missed_scans
from crossloop.blocks.laws.loop import Loop
from crossloop.blocks.laws.state_machine import in_control

_OWED, _WRITTEN_OFF = 1.0, 2.0
"""What a bad signal does meanwhile is owed to the mv, unless the loop has been out of control since it went bad."""


@compiled
def law_memory(loop: Loop, memory: Array) -> Array:
    """The part of a loop's memory that `Loop.allocate_law` has made."""
    return memory[line_length(in_samples(loop.ff_delay, loop.period)) :] if loop.ff_delay else memory


@compiled
def feedforward_share(loop: Loop) -> float:
    """What the feedforward adds to the mv, as it stands. Zero if it has never had a value."""
    if math.isnan(loop.last_feedforward):
        return 0.0
    lead = loop.ff_lead / loop.ff_lag * (loop.last_feedforward - loop.lagged_feedforward) if loop.ff_lag else 0.0
    return loop.ff_gain * (loop.lagged_feedforward + lead)


@compiled
def feedforward_moves(loop: Loop, dt: float, memory: Array) -> tuple[float, float]:
    """This scan's move; and, as a bad signal becomes good again, the move for what it has done meanwhile."""
    new, missed = loop.feedforward, 0.0
    if loop.feedforward_quality == BAD or not math.isfinite(new):
        loop.feedforward_lost = max(loop.feedforward_lost, _OWED if in_control(loop) or loop.paused else _WRITTEN_OFF)
        return 0.0, 0.0
    if new == loop.last_feedforward == loop.lagged_feedforward and not (loop.ff_delay or loop.feedforward_lost):
        return 0.0, 0.0
    afresh = math.isnan(loop.last_feedforward) or not loop.is_initialised
    if afresh or loop.feedforward_lost:
        missed = (
            0.0 if afresh or loop.feedforward_lost == _WRITTEN_OFF else loop.ff_gain * new - feedforward_share(loop)
        )
        loop.last_feedforward, loop.lagged_feedforward, loop.feedforward_lost = new, new, 0
        if loop.ff_delay:
            fill(memory, new)
        return 0.0, missed
    if loop.ff_delay:
        samples = in_samples(loop.ff_delay, loop.period)
        new = delayed(memory[: line_length(samples)], new, samples, missed_scans(dt, loop.period))
    before = feedforward_share(loop)
    loop.lagged_feedforward += lag_move(loop.lagged_feedforward, loop.last_feedforward, new, dt, loop.ff_lag)
    loop.last_feedforward = new
    if not loop.ff_lag:
        loop.lagged_feedforward = new
    return feedforward_share(loop) - before, 0.0
