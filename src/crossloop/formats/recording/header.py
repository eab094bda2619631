"""Where a table begins, what its columns are called, and what kind of cell each holds. Only the top rows are read."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from itertools import zip_longest

from crossloop.config.number import AMBIGUOUS
from crossloop.formats.recording.hints import Remarks
from crossloop.formats.recording.names import matching, time_unit
from crossloop.formats.recording.numbers import is_number, parse_number
from crossloop.formats.recording.times import is_duration, parts_of
from crossloop.formats.sheet import Row

TOP_ROWS = 400
MAX_COLUMNS = 2000

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%°].*|\w{1,3}/\w{1,3}|-|deg ?[cfk]|m?bar|k?pa|psi|rpm|[hmsdy]+[:./-][hmsdy:./ -]+", re.I
)
_PERIOD = re.compile(
    r"\W*(?:(?:sampl\w*?|log\w*?|scan|cycle)[ _]?(?:period|time|interval|rate)|interval|period|dt|ts|abtastzeit)\b"
    r"(?P<before>[^\d]{0,20})(?P<number>\d+(?:[.,]\d+)?)[\s\"]*(?P<after>[^\W\d]*)\W*$",
    re.IGNORECASE,
)
_TIME_UNIT = re.compile(r"\W*(?:time[ _]?(?:units?|base)|units? of time|zeiteinheit)\W+([^\W\d]+)", re.IGNORECASE)


class CellKind(Enum):
    TEXT = auto()
    NUMBER = auto()
    DURATION = auto()
    DATE = auto()
    CLOCK = auto()
    STAMP = auto()
    """A date with a time of day."""


@dataclass(frozen=True)
class Header:
    names: list[str]
    """One for each column, and empty where the file gives none."""
    units: list[str]
    """From a row of their own, below the names."""
    kinds: list[CellKind]
    body: list[Row]
    """The first rows of data."""
    period: float | None = None
    """The seconds between two rows, if a row above the data states them with a unit."""
    time_unit: float | None = None
    """In seconds, if a row above the data states the unit of the times."""

    def heading(self, column: int) -> str:
        return f"{self.names[column]} {self.units[column]}".strip()

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.body if column < len(cells)]


def kind_of(cell: str) -> CellKind:
    if not any(map(str.isdigit, cell[:40])):
        return CellKind.NUMBER if is_number(cell) else CellKind.TEXT
    dated, timed = parts_of(cell)
    if dated or timed:
        return CellKind.STAMP if dated and timed else CellKind.DATE if dated else CellKind.CLOCK
    return CellKind.DURATION if is_duration(cell) else CellKind.NUMBER if is_number(cell) else CellKind.TEXT


def find_header(rows: Sequence[Row], wanted: Sequence[str], remarks: Remarks) -> Header:
    if not rows:
        raise remarks.error("is empty")
    if max(len(cells) for _, cells in rows) > MAX_COLUMNS:
        raise remarks.error(f"has more than the limit of {MAX_COLUMNS} columns")
    # The row that names the most of the wanted columns is the header, whatever stands above it.
    named = [name for name in wanted if not name.isdecimal()]
    start = _first_data(rows, remarks)
    scores = [sum(bool(matching(name, cells)) for name in named) for _, cells in rows[:start]]
    if any(scores):
        place: int | None = max(range(start), key=lambda index: (scores[index], _filled(rows[index][1])))
    else:
        place = _plain_header(rows[:start], max(_filled(cells) for _, cells in rows[start : start + 20]))
    kinds = _kinds(rows[start:])
    if place is not None:  # a row of values whose time is spoilt is still data, to be reported as left out
        start = next((index for index in range(place + 1, start) if any(map(is_number, rows[index][1]))), start)
    body = list(rows[start:])
    names = [] if place is None else _names(rows[place][1], kinds)
    between = [] if place is None else [cells for _, cells in rows[place + 1 : start] if _is_units(cells)]
    width = max(len(names), len(kinds))
    units = (between[0] if between else [])[:width]
    kinds += [CellKind.TEXT] * (width - len(kinds))
    above = [" ".join(cells[:4])[:200] for index, (_, cells) in enumerate(rows[:start]) if index != place]
    return Header(_padded(names, width), _padded(units, width), kinds, body, _period(above), _time_unit(above))


def _period(lines: Sequence[str]) -> float | None:
    """From a line such as `Sample Period: 100 ms` or `Interval [s] 2`."""
    for match in filter(None, map(_PERIOD.match, lines)):
        number, unit = parse_number(match["number"]), time_unit(f"{match['before']} {match['after']}")
        if unit and number > 0 and not AMBIGUOUS.fullmatch(match["number"]):
            return number * unit
    return None


def _time_unit(lines: Sequence[str]) -> float | None:
    return next((time_unit(match[1]) for match in map(_TIME_UNIT.match, lines) if match), None)


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _kinds(rows: Sequence[Row]) -> list[CellKind]:
    """The commonest kind of value in each column. Words among numbers are missing values."""
    kinds = []
    for column in zip_longest(*(cells for _, cells in rows[:: len(rows) // 40 + 1]), fillvalue=""):
        counts = Counter(map(kind_of, column))
        counts.pop(CellKind.TEXT, None)
        kinds.append(counts.most_common(1)[0][0] if counts else CellKind.TEXT)
    return kinds


def _first_data(rows: Sequence[Row], remarks: Remarks) -> int:
    """The first of three rows running whose leading value is of the kind that it is further down."""
    kinds = _kinds(rows[len(rows) // 2 :])
    key = next((column for column, kind in enumerate(kinds) if kind is not CellKind.TEXT), None)
    if key is None:
        raise remarks.error("has no rows of numbers")
    dated = {CellKind.DATE, CellKind.STAMP}
    alike = {*dated, CellKind.CLOCK} if kinds[key] in dated else {kinds[key]}
    data = [len(cells) > max(key, 1) and kind_of(cells[key]) in alike for _, cells in rows]
    # The rows after it may have that cell empty, as they do where one curve ends before another.
    follows = [is_data or not any(cells[: key + 1]) for is_data, (_, cells) in zip(data, rows, strict=True)]
    starts = (index for index in range(len(rows)) if data[index] and all(follows[index : index + 3]))
    first = next(starts, len(rows) - 1)
    # A stray row, such as a comment, may cut the first one or two rows of data off from the rest.
    values = [sum(kind_of(cell) is not CellKind.TEXT for cell in cells) for _, cells in rows[: first + 1]]
    for index in range(first - 1, -1, -1):
        if data[index] and values[index] == values[-1]:
            first = index
        elif _filled(rows[index][1]) > 1 and not values[index]:
            break
    return first


def _plain_header(above: Sequence[Row], width: int) -> int | None:
    """The lowest row above the data that is about as wide, and is neither units nor limits."""
    wide = [
        index
        for index, (_, cells) in enumerate(above)
        if _filled(cells) >= max(2, width - 1) and sum(map(is_number, cells)) < _filled(cells) / 2
    ]
    return next((index for index in reversed(wide) if not _is_units(above[index][1])), wide[0] if wide else None)


def _is_units(cells: list[str]) -> bool:
    units = [len(cell) < 20 and (_UNIT.fullmatch(cell) or (cell.isalpha() and time_unit(cell))) for cell in cells]
    return sum(map(bool, units)) >= max(_filled(cells) / 3, 1) and all(
        len(cell) < 20 and "(" not in cell[1:] for cell in cells
    )


def _names(cells: list[str], kinds: list[CellKind]) -> list[str]:
    names = [re.sub(r"^(#|//)\s*(?=\w)", "", " ".join(cell.split())) for cell in cells]
    if names[0] in ("#", "%") and len(names) > len(kinds):  # a header that is written as a comment
        del names[0]
    # One name stands over a timestamp that the separator has cut in two.
    if len(names) == len(kinds) - 1 and kinds[-1] is not CellKind.TEXT and CellKind.DATE in kinds[:-1]:
        date = kinds.index(CellKind.DATE)
        if kinds[date + 1] is CellKind.CLOCK:
            names.insert(date, "")
    return names
