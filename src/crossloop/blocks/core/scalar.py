"""Small formulas that many blocks share."""

import math

from crossloop.blocks.core.declaration import Array, compiled

# After a stall this many scans are made up for, which takes about a millisecond. Any transient is over by then.
MAX_MISSED_SCANS = 10_000
_SHORT_STALL = 0.05
_UNLIMITED = 1e30


@compiled
def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@compiled
def span(low: float, high: float, value: float) -> float:
    """The scale against which a difference is judged: the range, or the value's size if it is unlimited."""
    return high - low if high - low < _UNLIMITED else abs(value)


@compiled
def missed_scans(dt: float, period: float) -> int:
    return int(min(dt / period - 0.5, MAX_MISSED_SCANS))


@compiled
def ramp_time(dt: float, period: float) -> float:
    """The time for which a ramp goes on in this scan. Making up for a stall at once would turn it into a step."""
    return min(dt, max(2 * period, _SHORT_STALL))


@compiled
def lag_weights(dt: float, lag: float) -> tuple[float, float]:
    """`(a, b)` of x += a·(u₀ − x) + b·(u₁ − u₀), the exact step of 1/(lag·s + 1) while u ramps from u₀ to u₁."""
    if lag <= 0:
        return 1.0, 1.0
    settled = -math.expm1(-dt / lag)
    return settled, 1 - settled * lag / dt


@compiled
def lag_move(lagged: float, last_input: float, new_input: float, dt: float, lag: float) -> float:
    """How far the output of a first-order lag moves in this scan."""
    settled, followed = lag_weights(dt, lag)
    return settled * (last_input - lagged) + followed * (new_input - last_input)


@compiled
def interpolate(x: float, xs: Array, ys: Array, count: int) -> float:
    """Straight lines through the first `count` points, level beyond the ends. `xs` rises."""
    if x <= xs[0]:
        return float(ys[0])
    for i in range(1, count):
        if x < xs[i]:
            return float(ys[i - 1] + (ys[i] - ys[i - 1]) * (x - xs[i - 1]) / (xs[i] - xs[i - 1]))
    return float(ys[count - 1])
