"""What every decoupler has: a port for each of its loops, and the terms between them.

A decoupler runs after its loops. It takes each loop's demand and window, adds its own share to the demand, and hands
back the mv. It works on changes since it was engaged, so it can be switched at any time, and it cannot move an mv whose
window is shut.

Its memory holds the ports, then space for a small linear system, then the terms one after the other.
"""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np

from crossloop.blocks.core.declaration import SWITCH, Array, Kind, Values, compiled, layout_of, parameter, state
from crossloop.blocks.core.quality import BAD, GOOD
from crossloop.blocks.core.scalar import missed_scans
from crossloop.blocks.core.term import SIZE, catch_up, new_term, rest
from crossloop.blocks.core.window import Window

MAX_LOOPS = 8


class Port(Window):
    quality: float = state(BAD)
    mv_min: float = state()
    mv_max: float = state()
    known: float = state()
    """The mv was valid in the last scan."""
    last_mv: float = state()
    last_demand: float = state()
    moved: float = state()
    """What drives the terms from this port: the change since engagement, of the mv or of the law's output."""
    total: float = state()
    """What the terms to this port add up to."""
    origin: float = state()
    """The mv at which that total is zero."""
    excess: float = state()
    """The part of `moved` that the limits do not let through."""
    side: float = state()
    """The limit at which the mv is taken to stand."""


_PORT = layout_of(Port).dtype
PORT_WIDTH = layout_of(Port).width


class DecouplerBlock(Kind):
    """The signals of `[decouplers.NAME]`."""

    form: ClassVar[Literal["inverted", "simplified"] | None] = None
    """How its terms act: u = c + D·u or u = D·c. None if it has no terms, and so no linear model."""

    enabled: float = parameter("False takes the cross terms out of service, without a bump.", default=1, choices=SWITCH)
    loop_count: float = state()
    engaged: float = state()

    @classmethod
    def allocate(cls, values: Values, period: float) -> Array:
        size = int(values["loop_count"])
        terms = [new_term(term, period, to, source) for (to, source), term in values.get("terms", {}).items()]
        return np.concatenate([np.tile(layout_of(Port).defaults, size), np.zeros(2 * size * (size + 1)), *terms])

    @classmethod
    def loops_problem(cls, count: int) -> str | None:
        """Why it cannot take this number of loops, if so."""
        return None

    @classmethod
    def default_wires(cls, pvs: Sequence[str]) -> Values:
        """The signals that its inputs take where the project names none."""
        return {}

    @classmethod
    def loop_values(cls, values: Values, index: int) -> Values:
        """The values that it sets in one of its loops."""
        return {}

    @classmethod
    def residual_plant(cls, values: Values, index: int, share: float, top_level: float) -> tuple[float, ...]:
        """The largest `a` and `d` that it leaves to an adaptive loop, if its parameters may be off by `share`."""
        return ()


@compiled
def ports_of(decoupler: DecouplerBlock, memory: Array) -> list[Port]:
    ports: list[Port] = memory[: int(decoupler.loop_count) * PORT_WIDTH].view(_PORT)  # type: ignore[assignment]
    return ports


@compiled
def system_of(decoupler: DecouplerBlock, memory: Array, which: int) -> Array:
    """Space for n equations in n unknowns, row by row, with the right-hand side last in each. There are two such."""
    n = int(decoupler.loop_count)
    start = n * PORT_WIDTH + which * n * (n + 1)
    return memory[start : start + n * (n + 1)]


@compiled
def terms_of(decoupler: DecouplerBlock, memory: Array) -> Array:
    n = int(decoupler.loop_count)
    return memory[n * PORT_WIDTH + 2 * n * (n + 1) :]


@compiled
def first_term(terms: Array) -> tuple[Array, Array]:
    """The first term, and the rest."""
    return terms[: int(terms[SIZE])], terms[int(terms[SIZE]) :]


@compiled
def begin(decoupler: DecouplerBlock, memory: Array, dt: float) -> None:
    """Engage afresh after a switch, and make up for missed scans."""
    fresh = not decoupler.is_initialised or decoupler.engaged != decoupler.enabled
    decoupler.is_initialised, decoupler.engaged, decoupler.quality = 1, decoupler.enabled, GOOD
    terms = terms_of(decoupler, memory)
    while len(terms):
        term, terms = first_term(terms)
        if fresh:
            rest(term)
        catch_up(term, missed_scans(dt, decoupler.period))
    for port in ports_of(decoupler, memory):
        if fresh:
            port.moved, port.excess, port.push, port.origin = 0, 0, 0, port.last_mv
        if not port.known:  # A change while the mv was not valid does not drive the terms.
            port.last_mv, port.last_demand = port.mv, port.demand
            if fresh or math.isnan(port.origin):
                port.origin = port.mv
        port.total = 0


@compiled
def remember(port: Port) -> None:
    port.known = 0 if port.quality == BAD else 1
    port.last_mv, port.last_demand = port.mv, port.demand


@compiled
def solve(system: Array, n: int) -> bool:
    """Gauss-Jordan elimination in place, which leaves the solution in the last column. False if it is singular."""
    width = n + 1
    for k in range(n):
        pivot = k
        for row in range(k + 1, n):
            if abs(system[row * width + k]) > abs(system[pivot * width + k]):
                pivot = row
        divisor = system[pivot * width + k]
        if divisor == 0:
            return False
        for column in range(width):
            value = system[pivot * width + column]
            system[pivot * width + column] = system[k * width + column]
            system[k * width + column] = value / divisor
        for row in range(n):
            factor = system[row * width + k] if row != k else 0.0
            for column in range(width):
                system[row * width + column] -= factor * system[k * width + column]
    return True
