"""From times as they were written to times that only go forward.

Rows may come newest first. A time of day starts again at midnight. A wall clock skips an hour in spring and repeats
one in autumn. A clock that is coarser than the sampling gives several rows the same time.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crossloop.design.model import Array
from crossloop.formats.recording.dates import is_changeover_day
from crossloop.formats.recording.hints import Lines, Remarks
from crossloop.formats.recording.times import DAY, TimeBase

_HOUR = 3600.0
_LATEST_CHANGE = 4 * _HOUR
"""Clocks are changed between midnight and this time."""
_INSTANT = 1e-3
"""The part of a sample by which the state before a step at the very start is moved ahead of it."""


@dataclass(frozen=True)
class Series:
    """Signals that share their times."""

    names: Sequence[str]
    time: Array
    values: Array
    """A row for each name."""
    lines: Lines

    def take(self, rows: Lines | slice) -> "Series":
        return Series(self.names, self.time[rows], self.values[:, rows], self.lines[rows])

    def retimed(self, time: Array) -> "Series":
        return Series(self.names, time, self.values, self.lines)


def in_order(all_series: Sequence[Series], clock: TimeBase, remarks: Remarks) -> list[Series]:
    """Each series with times that increase."""
    forward = [_unwrapped(_oldest_first(series), clock, remarks) for series in all_series]
    if clock in (TimeBase.LOCAL, TimeBase.DAILY):
        # A tag that is seldom logged cannot show the change of the clock, so the busiest one speaks for all.
        for moment, shift in _clock_changes(max((series.time for series in forward), key=len), clock):
            forward = [series.retimed(_corrected(series.time, moment, shift)) for series in forward]
            remarks.note(
                f"the clock goes {'back' if shift > 0 else 'forward'} an hour, which is taken as daylight saving"
            )
    ordered = [_sorted(series, remarks) for series in forward]
    start, usual = min(series.time[0] for series in ordered), _usual_step(max((s.time for s in ordered), key=len))
    return [_without_repeats(series, start, usual, remarks) for series in ordered]


def _oldest_first(series: Series) -> Series:
    return series.take(slice(None, None, -1)) if np.sign(np.diff(series.time)).sum() < 0 else series


def _unwrapped(series: Series, clock: TimeBase, remarks: Remarks) -> Series:
    if clock not in (TimeBase.DAILY, TimeBase.HOURLY) or len(series.time) < 2:
        return series
    cycle = _HOUR if clock is TimeBase.HOURLY else DAY
    if clock is TimeBase.DAILY and series.time.min() >= _HOUR and series.time.max() < 13 * _HOUR:
        cycle = DAY / 2  # a twelve-hour clock without AM and PM
    wraps = np.diff(series.time, prepend=series.time[0]) < -0.75 * cycle
    if wraps.any():
        line = series.lines[np.argmax(wraps)]
        remarks.note(f"the clock starts again at line {line}, which is taken as the end of {cycle / _HOUR:g} h")
    return series.retimed(series.time + cycle * np.cumsum(wraps))


def _usual_step(time: Array) -> float:
    steps = np.diff(time)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _clock_changes(time: Array, clock: TimeBase) -> list[tuple[float, float]]:
    """For each change: the first time on the wall that is past it for certain, and what must be added from then on."""
    steps, usual = np.diff(time), _usual_step(time)
    changes = []
    if not 0 < usual < _HOUR:
        return []
    for index in np.flatnonzero(np.abs(np.abs(steps - usual) - _HOUR) <= min(2 * usual + 1, _HOUR / 3)):
        back = steps[index] < 0
        moment = (time[index + 1] // _HOUR + back) * _HOUR
        on_the_hour = time[index + 1] % _HOUR <= 2 * usual + 1
        by_night = moment % DAY <= _LATEST_CHANGE and (clock is TimeBase.DAILY or is_changeover_day(moment))
        if on_the_hour and by_night:
            changes.append((float(moment), _HOUR if back else -_HOUR))
    # An export that is sorted by the wall clock has the two passes of the repeated hour shuffled together.
    twice = time[1:][steps == 0]
    if clock is TimeBase.LOCAL and len(twice) > 2 and twice[0] // _HOUR == twice[-1] // _HOUR:
        moment = (twice[0] // _HOUR + 1) * _HOUR
        if len(twice) * usual > 0.9 * _HOUR and moment % DAY <= _LATEST_CHANGE and is_changeover_day(moment):
            changes.append((float(moment), _HOUR))
    return sorted(set(changes), reverse=True)  # the latest first, so that each finds its own times unshifted


def _corrected(time: Array, moment: float, shift: float) -> Array:
    past = time >= moment
    if shift > 0:
        repeated, steps = (time >= moment - _HOUR) & ~past, np.diff(time, prepend=-np.inf)
        again = np.maximum.accumulate(repeated & (steps < 0))
        past |= repeated & (again if again.any() else steps == 0)
    return time + shift * past


def _sorted(series: Series, remarks: Remarks) -> Series:
    """Sort the rows by time, unless they are two different recordings over the same times."""
    back = np.diff(series.time, prepend=-np.inf) < 0
    if not back.any():
        return series
    order = np.argsort(series.time, kind="stable")
    ordered, run = series.take(order), np.cumsum(back)[order]
    copy = (np.diff(ordered.time) == 0) & ~(np.abs(np.diff(ordered.values)) > 0).any(axis=0)
    switches = np.count_nonzero(np.diff(run[np.append(True, ~copy)]))
    if switches > 10 * np.count_nonzero(back):
        problem = "the time goes back here, and the rows that follow cover the same times again with other values"
        raise remarks.error(f"{problem}; keep one recording in a file", series.lines[np.argmax(back)])
    remarks.note(f"the rows are not in order of time, first at line {series.lines[np.argmax(back)]}, and were sorted")
    return ordered


def _without_repeats(series: Series, start: float, usual: float, remarks: Remarks) -> Series:
    """`start` is the first time of the whole record, and `usual` the spacing of its rows."""
    new = np.diff(series.time, prepend=-np.inf) > 0
    if new.all():
        return series
    starts, group = np.flatnonzero(new), np.cumsum(new) - 1
    sizes = np.diff(starts, append=len(new))
    differing = np.unique(group[1:][~new[1:] & (np.abs(np.diff(series.values)) > 0).any(axis=0)])
    copied = not len(differing) and sizes.max() == 2
    # To draw a step, a logger writes the old value again at the time of the new one.
    corners = starts[1:][sizes[1:] == 2]
    stairs = sizes.max() == 2 and (series.values[:, corners] == series.values[:, corners - 1]).all()
    crowded = len(starts) > 2 and np.mean(sizes > 1) > 0.4 and np.mean(np.isfinite(series.values)) > 0.5
    if crowded and not (copied or stairs):
        remarks.note("the clock is coarser than the sampling, so the rows that share a time are spread evenly")
        return series.retimed(_spread(series.time[starts], sizes))
    # Otherwise the last word on each signal counts.
    last = np.maximum.reduceat(np.where(np.isfinite(series.values), np.arange(len(new)), starts[group]), starts, axis=1)
    time, values, lines = series.time[starts], np.take_along_axis(series.values, last, 1), series.lines[starts]
    if len(differing) and differing[0] == 0 and time[0] == start and usual:
        remarks.note("the first rows have one time, so the first of them is taken as the state just before a step")
        time, lines = np.append(start - _INSTANT * usual, time), np.append(lines[0], lines)
        values, differing = np.column_stack([series.values[:, 0], values]), differing[1:]
    if len(differing):
        remarks.note(f"of rows that have one time the last counts, first at line {series.lines[starts[differing[0]]]}")
    return Series(series.names, time, values, lines)


def _spread(ticks: Array, sizes: Lines) -> Array:
    """The first and the last tick of the clock are only partly in the record."""
    usual = _usual_step(ticks)
    lengths = np.minimum(np.diff(ticks, append=np.inf), usual)
    full = sizes.astype(float)
    full[[0, -1]] = np.maximum(full[[0, -1]], np.median(sizes[1:-1]))
    place = np.arange(sizes.sum(), dtype=float) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    place[: sizes[0]] += full[0] - sizes[0]
    return np.asarray(np.repeat(ticks, sizes) + place * np.repeat(lengths / full, sizes))
