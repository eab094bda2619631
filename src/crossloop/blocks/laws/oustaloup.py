"""s^order, for an order between −1 and 1, by Oustaloup's filter: lead-lags spaced evenly on a logarithmic scale.

The band follows the period, from 1e-7/period to 10/period rad/s, with two sections to the decade. The gain is level
outside it. A filter is a slice of memory that holds each section's lagged input and last input.
"""

from crossloop.blocks.core.declaration import Array, compiled
from crossloop.blocks.core.scalar import lag_move

SECTIONS = 16
FILTER_SIZE = 2 * SECTIONS
_TOP = 10.0
_SPACING = 10**0.5


@compiled
def fractional(memory: Array, value: float, order: float, period: float, dt: float, commit: bool) -> float:
    """This scan's output for the input `value`. Without `commit` the filter stays as it was."""
    top = _TOP / period
    zero_over_pole = _SPACING**-order
    pole = top * _SPACING ** ((order - 1) / 2)
    for i in range(0, FILTER_SIZE, 2):
        lagged = memory[i] + lag_move(memory[i], memory[i + 1], value, dt, 1 / pole)
        if commit:
            memory[i], memory[i + 1] = lagged, value
        value += (zero_over_pole - 1) * lagged  # (s + zero)/(s + pole)
        pole /= _SPACING
    return float(top**order * value)


@compiled
def clear(memory: Array) -> None:
    for i in range(FILTER_SIZE):
        memory[i] = 0
