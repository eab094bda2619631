"""The excitations. Each moves one loop's output about its resting value, and ends by itself.

A pattern is a generator. In each scan it is sent the time since it began and the pvs, and it yields the offset from
rest. It also ends as soon as a pv leaves its fence, which lies inside the band: the retreat comes before the abort.
"""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypedDict

Play = Generator[float, tuple[float, list[float]], None]


class Notes(TypedDict, total=False):
    """What a pattern has to tell. `stalled` is also for an mv that stays at the end of its amplitude."""

    at_soft_limit: bool
    stalled: bool
    periods: list[float]
    amplitude: float


_SWING = 0.4
"""The share of its room that the liveliest pv is to use. The fence is at about twice this."""
_GROWTH = 0.4, 2.0
"""How much a relay's amplitude may change from one cycle to the next."""
_SETTLED = 0.7, 1.4
"""A cycle that asks for no more change than this is a good one."""
_KICK = 0.25
"""The share of its room that the pv is first driven to, since an integral that is zero starts no oscillation."""


@dataclass(frozen=True, kw_only=True)
class Steps:
    """A square wave, a pulse, a staircase or a rest."""

    steps: Sequence[tuple[float, float]]
    """The time at which each offset ends, and the offset."""
    loop: int = 0
    soft_limits: Sequence[tuple[float, float]] = ()
    free: Sequence[int] = ()
    """The loops whose mv the decoupler may move. The others' mvs are placed exactly."""

    def play(self, notes: Notes) -> Play:
        time, _ = yield 0.0
        for until, offset in self.steps:
            while time < until:
                time, _ = yield offset


@dataclass(frozen=True, kw_only=True)
class Relay:
    """Åström and Hägglund's relay, or the one that switches on the integral of the error and so finds ω90.

    After each cycle the amplitude is scaled towards the wanted swing, and the bias moves towards the cycle's mean
    output, which is what holds the pv at its level.
    """

    loop: int
    soft_limits: Sequence[tuple[float, float]]
    free: Sequence[int]
    sign: float
    """Of the plant's gain."""
    levels: Sequence[float]
    margins: Sequence[float]
    """How far each pv may go from its level."""
    amplitude: float
    max_amplitude: float
    """The bound on bias and amplitude together."""
    hysteresis: float
    timeout: float
    """The longest half cycle."""
    dwell: float
    """How long an amplitude has to stand before it may grow, for the latest answer to it to have come."""
    good_cycles: int
    max_cycles: int
    integrating: bool = False
    kick: float = 0.0
    """The longest time for the first half cycle of an integrating relay."""

    def play(self, notes: Notes) -> Play:
        notes |= {"periods": [], "amplitude": self.amplitude, "stalled": False}
        time, pvs = yield 0.0
        kick = _KICK * self.margins[self.loop] if self.integrating else self.hysteresis
        while self._error(pvs) < kick and time < (self.kick or self.timeout):
            time, pvs = yield self.amplitude
        notes["stalled"] = time >= self.timeout
        state, good, adapted = _Oscillation(time, self.amplitude), 0, 0
        while good < self.good_cycles and adapted < self.max_cycles and not notes["stalled"]:
            down = yield from self._half_cycle(state, -1)
            up = down and (yield from self._half_cycle(state, 1))
            notes["stalled"] = not up
            if up:
                notes["periods"].append(down + up)
                notes["amplitude"] = state.amplitude
                if growth := self._adapt(state, (up - down) / (up + down)):
                    good, adapted = good + (_SETTLED[0] < growth < _SETTLED[1]), adapted + 1

    def _error(self, pvs: list[float]) -> float:
        return self.sign * (pvs[self.loop] - self.levels[self.loop])

    def _half_cycle(self, state: "_Oscillation", side: int) -> Generator[float, tuple[float, list[float]], float]:
        """Its length, or zero if it does not end."""
        start = state.time
        while state.time - start <= self.timeout:
            before, (state.time, pvs) = state.time, (yield state.bias + side * state.amplitude)
            state.integral += self._error(pvs) * (state.time - before)
            state.swing = max(state.swing, *map(_share, pvs, self.levels, self.margins))
            if side * state.integral > 0 if self.integrating else side * self._error(pvs) > self.hysteresis:
                return state.time - start
        return 0.0

    def _adapt(self, state: "_Oscillation", lopsidedness: float) -> float | None:
        """The factor by which the amplitude has changed, or None if it is too early to tell."""
        state.bias = min(
            max(state.bias + state.amplitude * lopsidedness / 2, -self.max_amplitude / 2), self.max_amplitude / 2
        )
        most = min(_GROWTH[1], (self.max_amplitude - abs(state.bias)) / state.amplitude)
        growth = min(max(_SWING / max(state.swing, 1e-9), _GROWTH[0]), most)
        if growth > 1 and state.time - state.changed < self.dwell:
            return None
        state.amplitude, state.swing, state.changed = growth * state.amplitude, 0.0, state.time
        return growth


@dataclass
class _Oscillation:
    time: float
    amplitude: float
    bias: float = 0.0
    integral: float = 0.0
    swing: float = 0.0
    changed: float = 0.0
    """The largest share of its room that a pv has used since the amplitude last changed, and when that was."""


def _share(pv: float, level: float, margin: float) -> float:
    return abs(pv - level) / margin


Pattern = Steps | Relay
PATTERNS: dict[str, type[Pattern]] = {"Steps": Steps, "Relay": Relay}
