"""Notices that a signal swings steadily between −1 and 1, as a switching term does in a limit cycle."""

from crossloop.blocks.core.declaration import Record, compiled, state

_SWINGS = 6
_UNEVENNESS = 0.15
"""The share by which the time of a swing may differ from that of the last swing in the same direction."""


class CycleWatch(Record):
    swing_side: float = state()
    swing_time: float = state()
    last_rise: float = state()
    last_fall: float = state()
    swings: float = state()
    """How many swings in a row have each taken as long as the last one in their direction."""


@compiled
def watch_cycle(watch: CycleWatch, signal: float, dt: float) -> float:
    """Half the period, in the scan that completes a run of even swings. Otherwise 0."""
    watch.swing_time += dt
    if abs(signal) < 1 or signal == watch.swing_side:
        return 0.0
    time, last = watch.swing_time, watch.last_rise if signal > 0 else watch.last_fall
    watch.swings = watch.swings + 1 if abs(time - last) <= _UNEVENNESS * time else 0
    if signal > 0:
        watch.last_rise = time
    else:
        watch.last_fall = time
    watch.swing_side, watch.swing_time = signal, 0
    if watch.swings < _SWINGS:
        return 0.0
    watch.swings = 0
    return (watch.last_rise + watch.last_fall) / 2
