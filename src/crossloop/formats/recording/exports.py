"""Programs' exports whose layout is their own, turned into the plain tables that the reader takes.

Each function gets the top rows of a sheet, and gives all its rows anew, or None if the layout is another.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from crossloop.formats.recording.hints import Hints, Remarks
from crossloop.formats.recording.numbers import parse_number
from crossloop.formats.sheet import Row, Sheet
from crossloop.signal_path import SECTIONS

_Rows = Callable[[], Iterator[Row]]
_TOP_ROWS = 100
_CODESYS_UNITS = {0x10: "ms", 0x20: "us"}
"""By the bits in a trace's `Flags`."""
_FILE_TIME = 1e17
"""Windows counts 100 ns since 1601, and has passed this."""
_FLUX_COLUMNS = {"", "result", "table", "_start", "_stop", "_time", "_value"}
"""All others tell one series from another."""


def plain_table(sheet: Sheet, hints: Hints, remarks: Remarks) -> Sheet:
    top = list(islice(sheet.rows(), _TOP_ROWS))
    for layout in (_twincat, _codesys, _influx, _simulated):
        if rows := layout(sheet, top, hints, remarks):
            return replace(sheet, rows=rows)
    return sheet


def _twincat(sheet: Sheet, top: Sequence[Row], hints: Hints, remarks: Remarks) -> _Rows | None:
    """TwinCAT Scope has `Name` over each column of times, and a row for each property of the channels.

    The times are milliseconds, or Windows' file times in an export with full timestamps.
    """
    start = next((at for at, (_, cells) in enumerate(top) if re.match(r"-?\d", cells[0])), None)
    above = top[: start or 0]
    headers = [row for row in above if row[1][0].lower() == "name"]
    keys = {cells[0].lower() for _, cells in above}
    if start is None or not headers:
        return None
    line, names = headers[-1]
    times = [name.lower() == "name" for name in names]
    if sum(times) < 2 and not keys & {"sampletime[ms]", "starttime of export"}:
        return None
    if sheet.separator == " " and any(row[0] == "Data-Type" and len(row) != len(names) for _, row in above):
        raise remarks.error("a channel's name has a space, which also parts the columns; export it with tabs", line)
    heading = "time" if parse_number(top[start][1][0]) > _FILE_TIME else "time (ms)"

    def rows() -> Iterator[Row]:
        yield line, [heading if is_time else name for name, is_time in zip(names, times, strict=True)]
        yield from (row for row in islice(sheet.rows(), start, None) if row[1][0] != "EOF")

    return rows


def _codesys(sheet: Sheet, top: Sequence[Row], hints: Hints, remarks: Remarks) -> _Rows | None:
    """A CODESYS trace has settings as keys and values, and then a block of times and values for each variable."""
    if not any(re.fullmatch(r"\[key\]|0\.variable", cells[0].lower()) for _, cells in top):
        return None
    flags = next((cells[1] for _, cells in top if cells[0] == "Flags" and len(cells) > 1), "")
    unit = _CODESYS_UNITS.get(int(flags[:10]) & sum(_CODESYS_UNITS)) if flags.isdecimal() else None
    if unit is None and not (hints.time_unit or hints.period):
        remarks.note("the CODESYS trace gives no unit of time, so milliseconds are assumed; --time-unit says otherwise")

    def rows() -> Iterator[Row]:
        yield 0, ["variable name", f"time ({unit or 'ms'})", "variable value"]
        name = ""
        for line, cells in sheet.rows():
            if not cells[0] and name:
                yield line, [name, *cells[1:3]]
            elif re.fullmatch(r"\d+\.variable", cells[0].lower()):
                name = "".join(cells[1:2])

    return rows


def _influx(sheet: Sheet, top: Sequence[Row], hints: Hints, remarks: Remarks) -> _Rows | None:
    """InfluxDB 2 has a row for each value, and tables that may each have columns of their own.

    A series is named by what tells it from the others: measurement, tags and field, with dots between them.
    """
    if not any(_is_flux_header(cells) for _, cells in top):
        return None

    def points() -> Iterator[tuple[int, dict[str, str]]]:
        header: list[str] = []
        for line, cells in sheet.rows():
            if _is_flux_header(cells):
                header = cells
            elif header and not cells[0].startswith("#"):
                yield line, dict(zip(header, cells, strict=False))

    series = {tuple(pair for pair in point.items() if pair[0] not in _FLUX_COLUMNS) for _, point in points()}
    keys = sorted({key for pairs in series for key, _ in pairs}, key=lambda k: (k != "_measurement", k == "_field", k))
    telling = [key for key in keys if len({dict(pairs).get(key) for pairs in series}) > 1] or ["_field"]

    def rows() -> Iterator[Row]:
        yield 0, ["series name", "_time", "_value"]
        for line, point in points():
            name = ".".join(point[key] for key in telling if point.get(key))
            yield line, [name, point.get("_time", ""), point.get("_value", "")]

    return rows


def _is_flux_header(cells: Sequence[str]) -> bool:
    return "_time" in cells and "_value" in cells


def _simulated(sheet: Sheet, top: Sequence[Row], hints: Hints, remarks: Remarks) -> _Rows | None:
    """The CSV file of `crossloop simulate` counts seconds."""
    line, names = top[0] if top else (0, [""])
    if names[0] != "time" or not any(name.startswith(tuple(f"{section}." for section in SECTIONS)) for name in names):
        return None

    def rows() -> Iterator[Row]:
        yield line, ["time (s)", *names[1:]]
        yield from islice(sheet.rows(), 1, None)

    return rows
