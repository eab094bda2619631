"""A ring of past samples, one per period, in a slice of a block's memory."""

import numpy as np

from crossloop.blocks.core.declaration import Array, compiled

MAX_SAMPLES = 1_000_000

_NEWEST, _FILLED, _RING = range(3)


def new_line(samples: float) -> Array:
    """A line that reaches `samples` periods back."""
    return np.zeros(line_length(samples))


@compiled
def line_length(samples: float) -> int:
    return _RING + int(samples) + 2


@compiled
def in_samples(delay: float, period: float) -> float:
    """The delay in periods. A whole number is kept exact, although 0.3 / 0.1 is not quite 3."""
    samples = delay / period
    whole = float(int(samples + 0.5))
    return whole if abs(samples - whole) < 1e-6 else samples


@compiled
def fill(line: Array, value: float) -> None:
    """Fill the line with `value`. That takes one store, because reads stop at the oldest sample."""
    line[_NEWEST] = 0
    line[_FILLED] = 1
    line[_RING] = value


@compiled
def push(line: Array, value: float) -> None:
    size = len(line) - _RING
    newest = int(line[_NEWEST]) + 1
    if newest == size:
        newest = 0
    line[_NEWEST] = newest
    line[_FILLED] = min(line[_FILLED] + 1, size)
    line[_RING + newest] = value


@compiled
def add_to_newest(line: Array, change: float) -> None:
    line[_RING + int(line[_NEWEST])] += change


@compiled
def sample(line: Array, age: int) -> float:
    """The sample pushed `age` pushes before the newest."""
    position = int(line[_NEWEST]) - min(age, int(line[_FILLED]) - 1)
    return float(line[_RING + position if position >= 0 else len(line) + position])


@compiled
def look_back(line: Array, age: float) -> float:
    """As `sample`, and on a straight line between two samples for a fractional age."""
    whole = int(age)
    newer = sample(line, whole)
    return newer + (age - whole) * (sample(line, whole + 1) - newer)


@compiled
def delayed(line: Array, value: float, age: float, missed: int) -> float:
    """One scan of pure dead time. Through the scans that were missed, the input stood at its last value."""
    for _ in range(missed):
        push(line, sample(line, 0))
    push(line, value)
    return look_back(line, age)
