"""A recording, checked and scaled so that time runs from 0 to 1 and every input has a range of 1."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crossloop.design.identification.drives import Drive
from crossloop.design.model import Array, NoAnswer

FEWEST_SAMPLES = 12
MAX_SIGNALS = 8
"""Of inputs, and of outputs."""
_GAP = 5.0
"""Sampling intervals without a value that make a gap."""
_MAX_BLIND_MOVES = 4


@dataclass(frozen=True)
class BlindMove:
    """A move of an input at some time in a gap."""

    name: str
    last_seen: float
    seen: float


@dataclass(frozen=True)
class PlantRecord:
    time: Array
    duration: float
    drives: dict[str, Drive]
    """Of the inputs that move."""
    ranges: dict[str, float]
    """Of all inputs, in their own units."""
    outputs: dict[str, Array]
    """In their own units, with NaN where a value is missing."""
    blind: list[BlindMove]
    """Those of the longest gaps."""
    from_zero: bool
    """Whether every input starts from exactly zero, as in a record of deviations."""

    @property
    def rested(self) -> bool:
        """Whether the caller vouched for the state before the record, by naming a step at its very start."""
        return any(drive.time[1] == 0 for drive in self.drives.values())


def scaled_record(
    time: ArrayLike,
    inputs: Mapping[str, ArrayLike],
    outputs: Mapping[str, ArrayLike],
    initial_inputs: Mapping[str, float],
) -> PlantRecord:
    times = np.asarray(time, dtype=float)
    _check(times, inputs, outputs, initial_inputs)
    duration = float(times[-1] - times[0])
    times = (times - times[0]) / duration
    drives, ranges, starts, gaps = {}, {}, {}, []
    for name, values in inputs.items():
        signal = _signal(name, values, len(times))
        known = np.isfinite(signal)
        if not known.any():
            raise NoAnswer(f"{name} has no good value")
        starts[name] = initial_inputs.get(name, signal[known][0])
        level = signal[known] - starts[name]
        # A change in the last sample has no effect within the record.
        ranges[name] = float(np.ptp(np.append(level[times[known] < 1], 0)))
        if ranges[name] > 1e-12 * np.abs(signal[known]).max():
            drives[name] = Drive(times[known], level / ranges[name])
            gaps += _blind_moves(name, times[known], drives[name])
    blind = sorted(gaps, key=lambda move: move.last_seen - move.seen)[:_MAX_BLIND_MOVES]
    signals = {name: _signal(name, values, len(times)) for name, values in outputs.items()}
    return PlantRecord(times, duration, drives, ranges, signals, blind, not any(starts.values()))


def _check(
    time: Array, inputs: Mapping[str, ArrayLike], outputs: Mapping[str, ArrayLike], initial: Mapping[str, float]
) -> None:
    if time.ndim != 1 or not np.isfinite(time).all() or (np.diff(time) <= 0).any():
        raise ValueError("time should be a row of finite numbers that increase")
    if not (0 < len(inputs) <= MAX_SIGNALS and 0 < len(outputs) <= MAX_SIGNALS):
        raise ValueError(f"give 1 to {MAX_SIGNALS} inputs, and 1 to {MAX_SIGNALS} outputs")
    if initial.keys() - inputs.keys() or not np.isfinite(list(initial.values())).all():
        raise ValueError("initial_inputs should give finite numbers, by the names of the inputs")
    if len(time) < FEWEST_SAMPLES:
        raise NoAnswer(f"the record has {len(time)} samples, and a model needs at least {FEWEST_SAMPLES}")


def _signal(name: str, values: ArrayLike, length: int) -> Array:
    signal = np.asarray(values, dtype=float)
    if signal.shape != (length,):
        raise ValueError(f"{name} should have one value for each of the {length} times")
    # Near 1e38, the end of float32, a number is a device's mark for a bad value.
    return np.where(np.abs(signal) < 1e30, signal, np.nan)


def _blind_moves(name: str, time: Array, drive: Drive) -> list[BlindMove]:
    if len(time) < _GAP * len(drive.moves):  # logged only when it changes, so silence is no gap
        return []
    before = time[np.maximum(np.searchsorted(time, drive.moves) - 1, 0)]
    long = drive.moves - before > _GAP * np.median(np.diff(time, prepend=0))
    return [BlindMove(name, *ends) for ends in zip(before[long].tolist(), drive.moves[long].tolist(), strict=True)]
