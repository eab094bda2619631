"""A column of times as seconds.

A timestamp is split into its time of day and the rest, which is the date. A file has few different dates, so they
are read once each, in every order of day and month. Only differences of time matter here, so orders that agree on
those need no decision.
"""

import math
import re
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from crossloop.config.duration import parse_duration
from crossloop.design.model import Array
from crossloop.formats.recording.dates import ORDERS, day_number, is_changeover_day, is_date
from crossloop.formats.recording.hints import Cells, Hints, Lines, Remarks, quoted
from crossloop.formats.recording.names import time_unit, words
from crossloop.formats.recording.numbers import each

DAY = 86400.0

_AFTER_CLOCK = (
    r"(?:[.,:;](\d+))?\s*(?:([ap])\.?\s?m\b\.?)?"
    r"\s*(?:(?:utc|gmt)?([+-]\d\d?(?::?\d\d)?)(?![\d./-])|(z|utc|gmt|[a-z]{1,2}[sde]s?t|mes?z)\b)?"
)
_CLOCK = re.compile(r"(\d{1,5}):(\d\d?)(?::(\d\d?))?" + _AFTER_CLOCK)
_OTHER_CLOCKS = (
    re.compile(r"(?:(?<=\d\d\s)|(?<=\d\dt))(\d\d?)[.h-](\d\d)[.m-](\d\d)s?" + _AFTER_CLOCK + "$"),
    re.compile(r"(?<=^\d{8})[t_ ]?(\d\d)(\d\d)(\d\d)" + _AFTER_CLOCK + "$"),
)
"""Such as 10.15.00 after a date, and 20240102T101500."""
_SUMMER = re.compile(r"[a-z]{1,2}dt|[cew]est|bst|mesz")
"""Of a zone's name, only whether it is summer time matters."""
_SERIAL_DAYS = (25569, 73051)
"""Excel's day numbers for 1970 and 2100."""
_MATLAB_DAYS = 693_960
"""What MATLAB's day numbers are ahead of Excel's."""
_EPOCH_UNITS = (
    (1e18, 1e-9, "Unix time in nanoseconds"),
    (1e17, 1e-7, "Windows' ticks of 100 ns"),
    (1e14, 1e-6, "Unix time in microseconds"),
    (1e11, 1e-3, "Unix time in milliseconds"),
    (1e9, 1.0, "Unix time in seconds"),
)
"""From what size a count is in which unit."""
_UNITS = (1.0, 1e-3, 1e-6, 1e-9, 60.0, 3600.0)


class TimeBase(Enum):
    STEADY = auto()
    """A count, or a time with its zone."""
    LOCAL = auto()
    """A date and a time on the wall, which daylight saving moves."""
    DAILY = auto()
    """A time on the wall without a date."""
    HOURLY = auto()
    """Minutes and seconds alone."""


@dataclass(frozen=True)
class Times:
    seconds: Array
    """NaN where a cell holds no time."""
    clock: TimeBase


def _split(cell: str) -> tuple[str, re.Match[str] | None]:
    """The date and the time of day."""
    text = cell.lower() if len(cell) < 80 else "?"
    match = _CLOCK.search(text) or _OTHER_CLOCKS[0].search(text) or _OTHER_CLOCKS[1].search(text)
    return (text, None) if match is None else ((text[: match.start()] + " " + text[match.end() :]).strip(), match)


def parts_of(cell: str) -> tuple[bool, bool]:
    """Whether a cell has a date, and whether it has a time of day. Neither, if it has anything else."""
    date, clock = _split(cell)
    if not date or date in ("上午", "下午", "tod#", "uhr"):
        return False, clock is not None
    dated = is_date(date) and (clock is not None or not re.fullmatch(r"[-+]?[\d,]*\.?\d*(e.*)?|[\d.]*,\d*", date))
    return dated, dated and clock is not None


def is_duration(cell: str) -> bool:
    return not math.isnan(_duration(cell))


def _duration(cell: str) -> float:
    try:
        return parse_duration(cell) if cell[-1:].isalpha() else math.nan
    except ValueError:
        return math.nan


def read_durations(cells: Cells) -> Times:
    """Times with their own unit, such as 500ms or T#1M30S."""
    return Times(np.fromiter(map(_duration, each(cells)), float, len(cells)), TimeBase.STEADY)


def is_even(values: Array) -> bool:
    """Whether most steps from one value to the next are alike."""
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    return bool(len(steps) and np.mean(np.abs(steps - np.median(steps)) <= 0.2 * np.median(steps)) > 0.8)


def is_temperature(name: str, values: Array) -> bool:
    """A capital T is the time only if it runs evenly, since a temperature may rise all through a step test."""
    return name.strip() == "T" and not is_even(values)


def counts_rows(values: Array) -> bool:
    """Whether the numbers are 1, 2, 3 and so on."""
    return len(values) > 2 and bool((values == np.arange(1, len(values) + 1)).all())


def read_counts(
    values: Array, heading: str, hints: Hints, remarks: Remarks, unit: float | None = None, period: float | None = None
) -> Times:
    """Times that are bare numbers. Their unit is in the heading, or shows in their size, or is the second.

    `unit` and `period` are what the file states elsewhere, in seconds.
    """
    known = values[np.isfinite(values)]
    steps = np.abs(np.diff(known))
    if hints.time_unit and (time_unit(heading) or unit) not in (None, hints.time_unit):
        remarks.note("the file states another unit of time than --time-unit, and --time-unit is used")
    if hints.time_unit or not steps.any():
        return Times(values * (hints.time_unit or 1), TimeBase.STEADY)
    size, step = float(np.median(known)), float(np.median(steps[steps > 0]))
    fitting = (each for each in _UNITS if period and math.isclose(step * each, period, rel_tol=0.2))
    unit = time_unit(heading) or unit or next(fitting, None)
    if heading.lower() == "time_ms" and _SERIAL_DAYS[0] < size / 1e6 < _SERIAL_DAYS[1]:
        return _serial(values / 1e6)  # whatever its name says, WinCC counts millionths of a day here
    if unit in (None, DAY) and _counts_days(size, step, heading):
        remarks.note("the times are taken as Excel's day numbers; --time-unit says otherwise")
        return _serial(values) if size > 1 else Times(np.round(values * DAY, 3), TimeBase.DAILY)
    if unit is None and _SERIAL_DAYS[0] < size - _MATLAB_DAYS < _SERIAL_DAYS[1] and step < 9e-4:
        remarks.note("the times are taken as MATLAB's day numbers; --time-unit says otherwise")
        return _serial(values - _MATLAB_DAYS)
    if unit is None and _is_packed_clock(known):
        remarks.note("the times are taken as HHMMSS; --time-unit says otherwise")
        return Times(_unpacked(values), TimeBase.DAILY)
    if unit is None:
        unit, name = next(((unit, name) for least, unit, name in _EPOCH_UNITS if size >= least), (1.0, "seconds"))
        remarks.note(
            f"the file gives no unit of time, so the times are taken as {name}, {step * unit:.4g} s apart; "
            "--time-unit says otherwise"
        )
    return Times(values * unit, TimeBase.STEADY)


def _unpacked(clock: Array) -> Array:
    return np.asarray(clock // 10_000 * 3600 + clock // 100 % 100 * 60 + clock % 100)


def _is_packed_clock(counts: Array) -> bool:
    """Whether numbers such as 93059 are times of day. As plain counts, they would leap at every full minute."""
    if not ((counts >= 0) & (counts < 240_000) & (counts % 100 < 60) & (counts % 10_000 < 6000)).all():
        return False
    plain, unpacked = (np.abs(np.diff(time)) for time in (counts, _unpacked(counts)))
    regular = [np.count_nonzero(steps == np.quantile(steps, 0.5, method="lower")) for steps in (plain, unpacked)]
    return bool(regular[1] > regular[0])


def _serial(days: Array) -> Times:
    return Times(np.round((days - _SERIAL_DAYS[0]) * DAY, 3), TimeBase.LOCAL)


def _counts_days(size: float, step: float, heading: str) -> bool:
    """A step that is a round number of seconds is a very odd number of days, and the other way round."""
    odd = not math.isclose(step, float(f"{step:.2g}"), rel_tol=1e-4)
    whole = abs(step * DAY / max(round(step * DAY), 1) - 1) < 1e-3
    if _SERIAL_DAYS[0] < size < _SERIAL_DAYS[1]:
        return step < 9e-4 or (odd and whole and step < 0.05) or bool({"date", "datum"} & set(words(heading)))
    return 0 < size < 1 and odd and whole and step < 1e-3


def read_stamps(cells: Cells, lines: Lines, heading: str, hints: Hints, remarks: Remarks) -> Times:
    """Times with a date, a time of day, or both."""
    dates: dict[str, int] = {}
    which, clocks = np.empty(len(cells), dtype=np.intp), np.empty(len(cells))
    short = zoned = fractions = 0
    for index, cell in enumerate(each(cells)):
        date, clock = _split(cell)
        which[index] = dates.setdefault(date, len(dates))
        if clock is None:
            clocks[index] = 0.0 if date else math.nan  # Excel leaves out a time of 00:00:00
            continue
        clocks[index] = _time_of_day(clock, date)
        zoned += bool(clock[6] or clock[7])
        short += not (clock[3] or clock[5])
        fractions += bool(clock[4])
    if any(map(is_date, list(dates)[:1000])):
        seconds = _with_dates(list(dates), which, clocks, lines, hints, remarks)
        elapsed = not (seconds > 365 * DAY).any()
        return Times(seconds, TimeBase.STEADY if zoned or elapsed else TimeBase.LOCAL)
    clocks[np.array([not parts_of(f"{date} 0:00")[1] for date in dates])[which]] = math.nan
    if (
        short > len(cells) / 2
        and np.isfinite(clocks).any()
        and _in_minutes(clocks, fractions > 0, heading, hints, remarks)
    ):
        return Times(clocks / 60, TimeBase.HOURLY)
    return Times(clocks, TimeBase.DAILY)


def _time_of_day(clock: re.Match[str], date: str) -> float:
    first, second, third, fraction, half, offset, zone = clock.groups()
    hours = int(first)
    if "午" in date:
        half = "p" if "下午" in date else "a"
    if half:
        hours = hours % 12 + 12 * (half == "p")
    seconds = hours * 3600.0 + int(second) * 60 + int(third or 0)
    if fraction:
        seconds += float("." + fraction) * (1 if third else 60)
    if offset:
        digits = offset[1:].replace(":", "")
        ahead = int(digits) * 3600 if len(digits) < 3 else int(digits[:-2]) * 3600 + int(digits[-2:]) * 60
        seconds -= ahead if offset[0] == "+" else -ahead
    elif zone and _SUMMER.fullmatch(zone):
        seconds -= 3600
    return seconds if int(second) < 60 else math.nan


def _in_minutes(clocks: Array, fractions: bool, heading: str, hints: Hints, remarks: Remarks) -> bool:
    """Whether 12:30 is minutes and seconds, rather than hours and minutes."""
    if hints.time_unit:
        return hints.time_unit == 60
    if written := re.search(r"(h|m|min):(mm|min|ss?)", heading.lower()):
        return written[1] != "h"
    if fractions or np.nanmax(clocks) >= DAY:
        remarks.note("a time such as 12:30 is taken as minutes and seconds; --time-unit h says otherwise")
        return True
    if np.nanmin(clocks) == 0 and np.nanmax(clocks) < DAY - 3600:
        advice = "say which with --time-unit min or --time-unit h"
        raise remarks.error(f"a time such as 00:10 could be minutes and seconds, or hours and minutes; {advice}")
    remarks.note("a time such as 12:30 is taken as hours and minutes; --time-unit min says otherwise")
    return False


def _with_dates(dates: list[str], which: Lines, clocks: Array, lines: Lines, hints: Hints, remarks: Remarks) -> Array:
    if "" in dates:  # the date is only written where it changes
        written = np.where(which != dates.index(""), np.arange(len(which)), 0)
        which = which[np.maximum.accumulate(written)]
    days = {order: np.array([day_number(date, order) for date in dates], dtype=float) for order in ORDERS}
    possible = np.isfinite(list(days.values())).any(axis=0)
    orders = [hints.date_order] if hints.date_order else list(ORDERS)
    fitting = [order for order in orders if np.isfinite(days[order][possible]).all()]
    if not fitting:
        likeliest = max(orders, key=lambda order: np.isfinite(days[order])[which].sum())
        odd = int(np.argmax(possible & np.isnan(days[likeliest])))
        problem = f"the date {quoted(dates[odd])} does not fit the order {likeliest}"
        problem += "" if hints.date_order else " of the other dates"
        raise remarks.error(problem, lines[np.argmax(which == odd)])
    example = dates[int(np.argmax(possible))]
    if "dmy" in fitting and re.search(r"\d\. ?\d+\.", example):  # whoever writes dots puts the day first
        fitting = ["dmy"]
    readings = {order: days[order][which] * DAY + clocks for order in fitting}
    return _choose_reading(readings, example.rstrip(" t,"), remarks)


def _choose_reading(readings: dict[str, Array], example: str, remarks: Remarks) -> Array:
    """The reading in which the record runs on over midnight, where in all others it would leap by weeks."""
    waits = {order: np.diff(np.unique(seconds[np.isfinite(seconds)])) for order, seconds in readings.items()}
    # Within one day the order does not matter, unless by one of them it is the day on which the clocks are changed.
    likely = sorted(readings, key=lambda order: not is_changeover_day(float(np.fmax.reduce(readings[order]))))
    best = min(likely, key=lambda order: round(waits[order].sum()))
    rivals = [order for order in waits if abs(waits[order].sum() - waits[best].sum()) > 1]
    if rivals:
        flags = " or ".join(f"--date-order {order}" for order in (best, *rivals))
        if waits[best].max() > DAY / 4:
            raise remarks.error(f"the order of day and month in {quoted(example)} is ambiguous; settle it with {flags}")
        remarks.note(
            f"the order of day and month in {quoted(example)} is ambiguous, and is taken as {best}, "
            f"which alone leaves no gap at midnight; {flags} settles it"
        )
    return readings[best]
