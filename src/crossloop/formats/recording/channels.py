"""Signals from a file of named arrays, such as MATLAB's and TDMS, each with the times that belong to it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from crossloop.design.model import Array
from crossloop.errors import suggest
from crossloop.formats.recording.hints import MAX_ROWS, Hints, Remarks, quoted
from crossloop.formats.recording.names import matching, names_a_time
from crossloop.formats.recording.quality import marks_of_failure
from crossloop.formats.recording.timeline import Series
from crossloop.formats.recording.times import TimeBase, Times, counts_rows, is_temperature, read_counts


@dataclass(frozen=True)
class Channel:
    name: str
    """The groups or structures that hold it come first, with dots between them."""
    length: int
    values: Callable[[], Array]
    unit: str = ""
    start: float = 0.0
    step: float | None = None
    """The seconds from one value to the next, where the file states them. The first value is at `start`."""


def channel_series(
    channels: Sequence[Channel], wanted: Sequence[str], hints: Hints, remarks: Remarks
) -> tuple[list[Series], TimeBase]:
    chosen = [_find(channels, name, remarks) for name in wanted]
    if len({id(channel) for channel in chosen}) < len(chosen):
        raise remarks.error("one signal is asked for twice")
    others = [channel for channel in channels if not any(channel is each for each in chosen)]
    series, clock = [], TimeBase.STEADY
    for name, channel in zip(wanted, chosen, strict=True):
        if channel.length > MAX_ROWS:
            raise remarks.error(f"{quoted(channel.name)} has more than the limit of {MAX_ROWS:,} values")
        times, values = _times(channel, others, hints, remarks), channel.values()
        values = np.where(np.isfinite(values), values, np.nan)
        if (marks := marks_of_failure(values)).any():
            remarks.note(f"{name}: marks for a bad value left out, such as {values[marks][0]:g}")
            values[marks] = np.nan
        timed = np.flatnonzero(np.isfinite(times.seconds))
        if not np.isfinite(values[timed]).any():
            raise remarks.error(f"{quoted(channel.name)} holds no numbers that have a time")
        if len(timed) < channel.length:
            remarks.note(f"{name}: {channel.length - len(timed):,} of its values have no time, and are left out")
        series.append(Series([name], times.seconds[timed], values[None, timed], timed + 1))
        clock = times.clock
    return series, clock


def _find(channels: Sequence[Channel], name: str, remarks: Remarks) -> Channel:
    names = [channel.name for channel in channels]
    found = matching(name, names)
    if len(found) == 1:
        return channels[found[0]]
    if found:
        raise remarks.error(f"{quoted(name)} fits {_listed([names[at] for at in found])}; give one name in full")
    if parts := [each for each in names if each.startswith(f"{name}.")]:
        raise remarks.error(f"{quoted(name)} holds several signals; name one, such as {_listed(parts)}")
    signals = [channel.name for channel in channels if channel.length > 1]
    raise remarks.error(f"has no signal {quoted(name)}; {suggest(name, signals[:5000])}")


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(quoted, names[:5]))


def _times(channel: Channel, others: Sequence[Channel], hints: Hints, remarks: Remarks) -> Times:
    counts = np.arange(channel.length, dtype=np.float64)
    if hints.period:
        return Times(counts * hints.period, TimeBase.STEADY)
    clock = _find(others, hints.time[0], remarks) if hints.time else _clock_of(channel, others, remarks)
    # LabVIEW writes a step of 1 for a signal that was never given one.
    if channel.step and not hints.time and not (channel.step == 1 and clock):
        if channel.step == 1:
            remarks.note("the values are 1 s apart, which is also the default of such files; --period says otherwise")
        return Times(channel.start + counts * channel.step, TimeBase.STEADY)
    if clock is None:
        periods = (other for other in others if other.length == 1 and _own_name(other).lower() in ("ts", "dt", "h"))
        stated = next((f", which {quoted(each.name)} gives as {each.values()[0]:g}" for each in periods), "")
        raise remarks.error(
            f"no signal looks like the time of {quoted(channel.name)}; name it with --time, "
            f"or give the values' spacing with --period{stated}"
        )
    if clock.length != channel.length:
        lengths = f"{quoted(channel.name)} has {channel.length:,} values, and {quoted(clock.name)} {clock.length:,}"
        raise remarks.error(f"{lengths}, so it cannot be its time")
    return read_counts(clock.values(), f"{_own_name(clock)} {clock.unit}", hints, remarks)


def _clock_of(channel: Channel, others: Sequence[Channel], remarks: Remarks) -> Channel | None:
    """The time of the same length that lies nearest in the file's groups, or else the first column of its matrix."""
    alike = [other for other in others if other.length == channel.length]
    path = channel.name.split(".")

    def nearness(other: Channel) -> tuple[int, int]:
        groups = other.name.split(".")[:-1]
        shared = next((at for at, group in enumerate(groups) if path[at : at + 1] != [group]), len(groups))
        return shared, -len(groups)

    clocks = [other for other in alike if names_a_time(_own_name(other)) and _runs(other.values())]
    clocks = [other for other in clocks if not is_temperature(_own_name(other), other.values())]
    if clocks:
        clock = max(clocks, key=nearness)
        if any(nearness(other) == nearness(clock) for other in clocks if other is not clock):
            remarks.note(f"{quoted(clock.name)} is taken as the time; --time names another")
        return clock
    first = next((other for other in alike if path[-1].isdecimal() and other.name == ".".join([*path[:-1], "1"])), None)
    if first is None or not _runs(first.values()) or counts_rows(first.values()):
        return None
    remarks.note(f"{quoted(first.name)} is taken as the time; --time names another")
    return first


def _own_name(channel: Channel) -> str:
    return channel.name.rpartition(".")[2]


def _runs(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps) and np.mean(steps >= 0) > 0.99 and np.mean(steps > 0) > 0.5)
