"""How well a loop did.

A set point's *move* is a step or a ramp: a run of samples over which it changes. Overshoot and settling time belong to
the response to a move, which is followed until that set point moves again. Of several moves the worst one counts.
A figure that a run gives no occasion for, such as the overshoot of a loop whose set point rests, is None.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crossloop.blocks.laws.loop import Mode
from crossloop.signal_path import LOOPS, SignalPath
from crossloop.sim.trace import SAME_TIME, Array, Trace

SETTLING_BAND = 0.02
"""As a share of the move."""


class Metric(NamedTuple):
    value: float
    time: float
    """When it was reached."""


class Move(NamedTuple):
    first: int
    """The first sample at which the set point has changed."""
    stop: int
    """One past the last sample of the response."""
    size: float


@dataclass(frozen=True)
class Response:
    """A signal, and the target that it should follow."""

    times: Array
    signal: Array
    target: Array
    target_before: float
    events: Sequence[float] = ()
    """When something else happens in the scenario. It ends a response that has settled, and restarts ITAE's clock."""
    ramps: Sequence[tuple[float, float]] = ()
    """From when to when the target is ramped. In real time that takes a stair of steps, which are one move."""
    commanded: NDArray[np.bool_] | bool = True
    """Where a change of the target is a move. A set point that follows a cascade or tracks its pv makes none."""
    in_cascade: NDArray[np.bool_] | bool = False

    @classmethod
    def of(cls, trace: Trace, signal: str, target: str | float, events: Sequence[float] = ()) -> "Response":
        """A target that is a number counts as a step from where the signal stands."""
        if not isinstance(target, str):
            return cls(trace.times, trace[signal], np.full(len(trace.times), target), trace[signal][0], events)
        modes = trace.values.get(path.owner / "actual_mode") if (path := SignalPath(target)).field == "sp" else None
        commanded = True if modes is None else np.isin(modes, (Mode.AUTO, Mode.HOLD))
        in_cascade = False if modes is None else modes == Mode.CASCADE
        before, ramps = trace.before.get(target, trace[target][0]), trace.ramps.get(target, ())
        return cls(trace.times, trace[signal], trace[target], before, events, ramps, commanded, in_cascade)

    def is_led(self, move: Move) -> bool:
        """Whether a cascade moves the target during this move of another set point, so that the signal must move."""
        changes = (np.diff(self.target, prepend=self.target_before) != 0) & self.in_cascade
        return bool(changes[move.first : move.stop].any())

    def iae(self) -> Metric:
        return self._integral(abs(self._errors()))

    def ise(self) -> Metric:
        return self._integral(self._errors() ** 2)

    def itae(self) -> Metric:
        origins = np.array(sorted([self.times[0], *self.events]))
        origin = origins[np.searchsorted(origins, self.times[:-1] + SAME_TIME) - 1]
        return self._integral(abs(self._errors()) * (np.array([self.times[:-1], self.times[1:]]) - origin))

    def overshoot(self) -> Metric | None:
        """In % of the move."""
        peaks = []
        for first, stop, size in self.moves():
            beyond = (self.signal[first:stop] - self.target[stop - 1]) / size
            peaks.append(Metric(max(100 * beyond.max(), 0.0), self.times[first + beyond.argmax()]))
        return max(peaks, default=None)

    def settling_time(self, band: float | None = None) -> Metric | None:
        """From the start of the move; infinite if it never settles. With `band`, an upset needs no move."""
        moves = self.moves() or ([] if band is None else [Move(0, len(self.times), 0.0)])
        times = []
        for first, stop, size in moves:
            error = abs(self.signal[first:stop] - self.target[stop - 1])
            outside = np.flatnonzero(~(error <= (band or SETTLING_BAND * abs(size))))
            settled = first + outside[-1] + 1 if len(outside) else first
            took = self.times[settled] - self.times[first] if settled < stop else math.inf
            times.append(Metric(took, self.times[min(settled, stop - 1)]))
        return max(times, default=None)

    def moves(self) -> list[Move]:
        earlier = np.append(self.target_before, self.target[:-1])
        changes = np.flatnonzero((abs(self.target - earlier) > 0) & self.commanded)
        if not len(changes):
            return []
        apart, when = np.diff(changes) > 1, self.times[changes[:-1]] + SAME_TIME
        for start, end in self.ramps:
            apart &= (when < start) | (when >= end)
        runs = np.split(changes, np.flatnonzero(apart) + 1)
        moves = []
        for run, stop in zip(runs, [*(run[0] for run in runs[1:]), len(self.times)], strict=True):
            if size := self.target[run[-1]] - earlier[run[0]]:
                moves.append(Move(run[0], self._undisturbed(run[-1], stop, size), size))
        return moves

    def _undisturbed(self, last: int, stop: int, size: float) -> int:
        """Where the first event that finds the signal settled cuts the response short."""
        events = np.searchsorted(self.times, np.sort(self.events) - SAME_TIME)
        events = events[(events > last) & (events < stop)]
        settled = abs(self.signal[events - 1] - self.target[last]) <= SETTLING_BAND * abs(size)
        return int(events[settled][0]) if settled.any() else stop

    def _errors(self) -> Array:
        """At the start and the end of each interval. A target that steps is held until it does, and not smeared."""
        changes = np.diff(self.target, prepend=self.target_before, append=self.target[-1]) != 0
        ramping = changes[1:-1] & (changes[:-2] | changes[2:])
        at_end = np.where(ramping, self.target[1:], self.target[:-1])
        return np.array([self.target[:-1] - self.signal[:-1], at_end - self.signal[1:]])

    def _integral(self, ends: Array) -> Metric:
        return Metric(float(ends.mean(axis=0) @ np.diff(self.times)), self.times[-1])


def travel(trace: Trace, path: str) -> Metric:
    """Σ|Δ|, with the move into the first sample."""
    steps = np.diff(trace[path], prepend=trace.before.get(path, trace[path][0]))
    return Metric(float(abs(steps).sum()), trace.times[-1])


def loop_responses(trace: Trace, loops: Iterable[str], events: Sequence[float] = ()) -> dict[str, Response]:
    return {name: Response.of(trace, LOOPS / name / "pv", LOOPS / name / "sp", events) for name in loops}


def interactions(responses: Mapping[str, Response], spans: Mapping[str, float]) -> dict[str, Metric]:
    """How far each pv is moved by another loop's set point, in % of that move, with both as shares of their spans."""
    worst: dict[str, Metric] = {}
    for mover, move in _lone_moves(responses):
        for name, response in responses.items():
            if name != mover and not response.is_led(move):
                moved = abs(response.signal[move.first : move.stop] - response.signal[move.first])
                scale = spans[mover] / spans[name] if name in spans and mover in spans else 1.0
                figure = Metric(100 * scale * moved.max() / abs(move.size), response.times[move.first + moved.argmax()])
                worst[name] = max(figure, worst.get(name, figure))
    return worst


def _lone_moves(responses: Mapping[str, Response]) -> Iterator[tuple[str, Move]]:
    """Each move, for as long as no other set point moves."""
    moves = sorted((move, name) for name, response in responses.items() for move in response.moves())
    for index, (move, name) in enumerate(moves):
        following = moves[index + 1][0].first if index + 1 < len(moves) else move.stop
        if following > move.first and not (index and moves[index - 1][0].first == move.first):
            yield name, move._replace(stop=min(move.stop, following))


class LoopMetrics(NamedTuple):
    iae: float
    ise: float
    itae: float
    overshoot: float | None
    settling_time: float | None
    interaction: float | None
    travel: float


def loop_metrics(
    trace: Trace, loops: Sequence[str], spans: Mapping[str, float], events: Sequence[float] = ()
) -> dict[str, LoopMetrics]:
    """`spans` has the width of the range of each loop's pv, where it is known."""
    responses = loop_responses(trace, loops, events)
    disturbed = interactions(responses, spans)

    def value(figure: Metric | None) -> float | None:
        return None if figure is None else float(figure.value)

    return {
        name: LoopMetrics(
            response.iae().value,
            response.ise().value,
            response.itae().value,
            value(response.overshoot()),
            value(response.settling_time()),
            value(disturbed.get(name)),
            travel(trace, LOOPS / name / "mv").value,
        )
        for name, response in responses.items()
    }
