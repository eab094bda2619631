"""Which columns hold each wanted signal, its time and its quality.

In the wide form a signal is a column. In the long form every row is one value, and a column names its tag.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from crossloop.design.model import Array
from crossloop.errors import suggest
from crossloop.formats.recording.header import CellKind, Header
from crossloop.formats.recording.hints import Hints, Remarks, quoted
from crossloop.formats.recording.names import bare, matching, names_a_time, time_unit, words
from crossloop.formats.recording.numbers import parse_number
from crossloop.formats.recording.quality import QUALITY_WORDS, names_a_quality
from crossloop.formats.recording.times import counts_rows, is_even, is_temperature

_TAG_WORDS = {"tag", "tagname", "varname", "var", "name", "variable", "item", "point", "signal", "path", "channel"}
_VALUE_WORDS = {"value", "varvalue", "val", "realvalue", "wert", "valor", "valeur", "reading"}
_COUNTERS = {"id", "index", "idx", "n", "no", "nr", "row", "record", "sample", "samples", "k", "i", "unnamed"}
_PERIOD_WORDS = {"ts", "dt", "period", "interval", "sampling", "sampletime", "sample", "step"}
_MOMENTS = (CellKind.STAMP, CellKind.DATE, CellKind.CLOCK)


@dataclass(frozen=True)
class Source:
    """The columns of one signal."""

    name: str
    value: int
    time: tuple[int, ...]
    """One column; date, time of day and milliseconds; hour, minute and second; or none, for evenly spaced rows."""
    quality: int | None = None
    tag: int | None = None


def find_sources(header: Header, wanted: Sequence[str], hints: Hints, remarks: Remarks) -> list[Source]:
    if long := _long_form(header, wanted):
        tag, value = long
        time = _time_columns(header, [tag, value], hints, remarks)
        quality = next((column for column, name in enumerate(header.names) if names_a_quality(name)), None)
        return [Source(name, value, time, quality, tag) for name in wanted]
    columns = [find_column(header, name, remarks) for name in wanted]
    time = _time_columns(header, columns, hints, remarks)
    sources = []
    for name, column in zip(wanted, columns, strict=True):
        if columns.count(column) > 1 or column in time:
            raise remarks.error(f"column {column + 1} ({quoted(name)}) is asked for twice, or is also the time")
        heading = header.names[column]
        label = heading if name.isdecimal() and header.names.count(heading) == 1 and heading else name
        own_time = time if hints.time or hints.period else _own_time(header, column) or time
        sources.append(Source(label, column, own_time, _quality_column(header, column, columns)))
    return sources


def find_column(header: Header, name: str, remarks: Remarks) -> int:
    """By its name or its number."""
    found = matching(name, header.names)
    if len(found) > 1:
        numbers = " and ".join(str(column + 1) for column in found)
        raise remarks.error(f"{quoted(name)} fits the columns {numbers}; give the number of one")
    if found:
        return found[0]
    width = len(header.names)
    if name.isdecimal():
        if len(name) < 9 and 1 <= int(name) <= width:
            return int(name) - 1
        raise remarks.error(f"has no column {name[:20]}; its columns are numbered from 1 to {width}")
    if not any(header.names):
        raise remarks.error(f"has no header to find {quoted(name)} in; give columns by number, from 1 to {width}")
    garbled = "" if "".join(header.names).isascii() else "; if the names look garbled, give --encoding"
    raise remarks.error(f"has no column {quoted(name)}; {suggest(name, filter(None, header.names))}{garbled}")


def _long_form(header: Header, wanted: Sequence[str]) -> tuple[int, int] | None:
    """The columns of the tag and of the value."""
    if any(matching(name, header.names) for name in wanted):
        return None
    columns = range(len(header.names))
    named = [set(words(name)) for name in header.names]
    texts = [column for column in columns if header.kinds[column] is CellKind.TEXT]
    tags = [column for column in texts if any(matching(name, header.cells(column)) for name in wanted)]
    values = [column for column in columns if _VALUE_WORDS.intersection(words(header.names[column])[-1:])]
    values += [column for column in columns if named[column] & _VALUE_WORDS and not named[column] & _TAG_WORDS]
    if values or not any(header.names):
        tags += [column for column in columns if named[column] & _TAG_WORDS and column not in values]
    if not tags:
        return None
    numeric = [column for column in columns if header.kinds[column] is CellKind.NUMBER and column != tags[0]]
    values += sorted((column for column in numeric if not names_a_time(header.names[column])), key=tags[0].__gt__)
    return (tags[0], values[0]) if values else None


def _time_columns(header: Header, taken: Sequence[int], hints: Hints, remarks: Remarks) -> tuple[int, ...]:
    if hints.period:
        return ()
    given = [find_column(header, name, remarks) for name in hints.time]
    if len(given) > 1:
        return tuple(sorted(given, key=lambda column: header.kinds[column] is CellKind.CLOCK))
    free = [column for column in range(len(header.names)) if column not in taken]
    moments = given or [
        column for column in free if header.kinds[column] in _MOMENTS and not _is_midnight(header, column)
    ]
    if moments:
        # The start and the end of a query stand in every row of some exports.
        first = next((column for column in moments if len(set(header.cells(column))) > 1), moments[0])
        return _completed(header, first, free)
    return _clock_fields(header, free) or _counting_column(header, free, hints, remarks)


def _clock_fields(header: Header, free: Sequence[int]) -> tuple[int, ...]:
    """Hour, minute and second, where each has a column."""
    units = [time_unit(name) if header.kinds[at] is CellKind.NUMBER else None for at, name in enumerate(header.names)]
    first = next((at for at in free if units[at : at + 3] == [3600, 60, 1]), None)
    if first is None or any(parse_number(cell) % 1 > 0 for cell in header.cells(first)):  # one time in three units
        return ()
    return first, first + 1, first + 2


def _is_midnight(header: Header, column: int) -> bool:
    """Whether a column of timestamps holds only dates, beside a column with the times of day."""
    midnights = all("00:00:00" in cell or "12:00:00 AM" in cell for cell in header.cells(column)[:20])
    return header.kinds[column] is CellKind.STAMP and midnights and CellKind.CLOCK in header.kinds


def _completed(header: Header, column: int, free: Sequence[int]) -> tuple[int, ...]:
    """A date with its time of day, or the other way round, and the milliseconds if they have a column."""
    nearest = sorted(free, key=lambda other: abs(other - column))
    dates = [other for other in nearest if header.kinds[other] is CellKind.DATE or _is_midnight(header, other)]
    clocks = [other for other in nearest if header.kinds[other] is CellKind.CLOCK]
    columns = (dates[0], clocks[0]) if dates and clocks and column in (dates[0], clocks[0]) else (column,)
    after = columns[-1] + 1
    timed = header.kinds[columns[-1]] in _MOMENTS
    return (*columns, after) if timed and after in free and _holds_milliseconds(header, after) else columns


def _holds_milliseconds(header: Header, column: int) -> bool:
    name = header.names[column]
    named = header.kinds[column] is CellKind.NUMBER and time_unit(name) == 1e-3 and len(words(name)) == 1
    return named and not any(parse_number(cell) > 999 for cell in header.cells(column))


def _counting_column(header: Header, free: Sequence[int], hints: Hints, remarks: Remarks) -> tuple[int, ...]:
    """The column of times that are bare numbers; or none, if the file states the rows' spacing in its place."""
    numeric = [column for column in free if header.kinds[column] in (CellKind.NUMBER, CellKind.DURATION)]
    running = [column for column in numeric if _runs_one_way(header.cells(column))]
    named = [column for column in numeric if names_a_time(header.names[column])]
    periods = [column for column in free if _holds_the_period(header, column)]
    for column in sorted(named, key=lambda column: (_hardly_moves(header.cells(column)), column not in running)):
        if is_temperature(header.names[column], _numbers(header, column)):
            continue
        if column in running or (len(header.names[column]) > 1 and column not in periods):
            return (column,)
    if header.period:
        remarks.note(f"the rows are taken as {header.period:g} s apart, as the file says; --period says otherwise")
        return ()
    counters = [] if hints.time_unit else [column for column in running if counts_rows(_numbers(header, column))]
    for column in [] if periods else running[:2]:
        name = header.names[column]
        # Beside a row counter, a signal that only rises must not pass for the time.
        if column in counters or (counters and not is_even(_numbers(header, column))):
            continue
        if not any(header.names) or (name and not _COUNTERS.issuperset(words(name))):
            which = f"the column {quoted(name)}" if name else f"column {column + 1}"
            remarks.note(f"{which} is taken as the time; --time names another")
            return (column,)
    if periods:
        name, period = header.names[periods[0]], next(filter(None, header.cells(periods[0])))
        problem = f"no column holds the time, and {quoted(name)} has the one value {quoted(period)}"
        raise remarks.error(f"{problem}; if that is the rows' spacing, give it with --period")
    problem = f"column {counters[0] + 1} only counts the rows" if counters else "no column looks like the time"
    raise remarks.error(f"{problem}; name the time with --time, or give the rows' spacing with --period")


def _holds_the_period(header: Header, column: int) -> bool:
    """Such as a column `Ts` with one value, in the first row or in all."""
    values = set(header.cells(column)) - {""}
    named = _PERIOD_WORDS.intersection(words(header.names[column]))
    return bool(named) and len(values) == 1 and len(header.body) > 1 and parse_number(min(values)) > 0


def _numbers(header: Header, column: int) -> Array:
    return np.array([parse_number(cell) for cell in header.cells(column)])


def _hardly_moves(cells: list[str]) -> bool:
    """As a date such as 20241231 does, beside the time of day."""
    return len(set(cells)) <= 2


def _runs_one_way(cells: list[str]) -> bool:
    steps = np.sign(np.diff([parse_number(cell) for cell in cells]))
    return bool(abs(np.nansum(steps)) > 0.9 * np.nansum(np.abs(steps)) > 0)


def _own_time(header: Header, column: int) -> tuple[int, ...]:
    """A trend control exports each curve as a pair of columns: its own times, and its values."""
    stamps = [other for other, kind in enumerate(header.kinds) if kind is CellKind.STAMP]
    if not stamps:  # Counted times are known by a heading that returns, as in time, valve, time, flow.
        timed = [other for other, name in enumerate(header.names) if len(name) > 1 and names_a_time(name)]
        stamps = [other for other in timed if words(header.names[other]) == words(header.names[timed[0]])]
    paired = len(stamps) > 1 and min(np.diff(stamps)) > 1
    return tuple(other for other in stamps if paired and other < column)[-1:]


def _quality_column(header: Header, column: int, taken: Sequence[int]) -> int | None:
    """The one that carries the signal's name, or a nameless one: right after the signal, or alone in the file."""
    own = bare(header.names[column])
    nameless = []
    for other, name in enumerate(header.names):
        if other in taken or not (names_a_quality(name) or name.lower().endswith(("_q", ".q"))):
            continue
        parts = bare(name.replace("(", " ").replace("[", " ")).split()
        subject = " ".join(part for part in parts if part not in {*QUALITY_WORDS, "q", "code", "opc"})
        if subject and subject in (own, own.removesuffix(" value")):
            return other
        if not subject or subject.isdecimal():
            nameless.append(other)
    if column + 1 in nameless:
        return column + 1
    return nameless[0] if len(nameless) == 1 and not max(taken) > nameless[0] > min(taken) else None
