"""The last step from a demand to an mv, which a loop takes by itself or leaves to its decoupler."""

from typing import Final

from crossloop.blocks.core.declaration import Record, compiled, output, state, status
from crossloop.blocks.core.scalar import clip

FREE: Final = 0
LOW: Final = 1
HIGH: Final = 2


class Window(Record):
    mv: float = output("The output, after limits. It can be set in manual.", unit="mv")
    limit: float = status("Which way the mv cannot go, here or further downstream.", choices=("none", "low", "high"))
    demand: float = state()
    """Where the mv would be without limits. What it exceeds the mv by is all that anti-windup needs to know."""
    low: float = state()
    high: float = state()
    """Where the mv may go in this scan. The window is shut, `low == high`, while the control law is not in charge."""
    downstream_limit: float = state()
    push: float = state()
    """The decoupler's share of the demand."""


@compiled
def apply_demand(window: Window) -> None:
    window.mv = clip(window.demand, window.low, window.high)
    if window.low == window.high:
        window.demand = window.mv
    window.limit = HIGH if window.demand > window.mv else LOW if window.demand < window.mv else window.downstream_limit
