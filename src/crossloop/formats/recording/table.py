"""From the rows of a table to series. Only the wanted columns are kept, as compact text, until they are parsed."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import islice

import numpy as np

from crossloop.design.model import Array
from crossloop.errors import suggest
from crossloop.formats.recording.header import CellKind, Header
from crossloop.formats.recording.hints import MAX_ROWS, Cells, Hints, Lines, Mask, Remarks, quoted
from crossloop.formats.recording.layout import Source
from crossloop.formats.recording.names import bare, matching
from crossloop.formats.recording.numbers import column_mark, decimal_mark, each, parse_numbers
from crossloop.formats.recording.quality import condemned, marks_of_failure
from crossloop.formats.recording.timeline import Series
from crossloop.formats.recording.times import TimeBase, Times, read_counts, read_durations, read_stamps
from crossloop.formats.sheet import Sheet

_CHUNK = 20_000
_TEXT = np.dtypes.StringDType()
_MIDNIGHT = re.compile(r"[ T]+(00:00:00(\.0+)?|12:00:00 AM)$")


class Table:
    """The columns that the sources need."""

    def __init__(self, sheet: Sheet, header: Header, hints: Hints, remarks: Remarks) -> None:
        self._rows = sheet.rows()
        self._separator, self._header, self._hints, self._remarks = sheet.separator, header, hints, remarks
        numeric = [column for column, kind in enumerate(header.kinds) if kind is CellKind.NUMBER]
        self._file_mark = decimal_mark(cell for column in numeric for cell in header.cells(column))
        # WinCC's finer time, beside a timestamp in whole seconds
        self._fine = next(iter(matching("Time_ms", header.names)), None)
        self._cells: dict[int, Cells] = {}
        self._lines: Lines = np.empty(0, dtype=np.intp)

    def load(self, sources: Sequence[Source], progress: Callable[[int], None]) -> None:
        needed = {column for source in sources for column in (source.value, source.quality, source.tag, *source.time)}
        parts: dict[int, list[Cells]] = {column: [] for column in {*needed, self._fine} if column is not None}
        first, lines = self._header.body[0][0], []
        rows = (row for row in self._rows if row[0] >= first)
        while chunk := list(islice(rows, _CHUNK)):
            self._check_widths(chunk)
            lines.append(np.array([line for line, _ in chunk]))
            for column, part in parts.items():
                part.append(np.array([cells[column] if column < len(cells) else "" for _, cells in chunk], _TEXT))
            count = (len(lines) - 1) * _CHUNK + len(chunk)
            if count > MAX_ROWS:
                raise self._remarks.error(f"has more than the limit of {MAX_ROWS:,} rows")
            progress(count)
        self._lines = np.concatenate(lines)
        self._cells = {column: np.concatenate(parts.pop(column)) for column in list(parts)}

    def _check_widths(self, rows: Iterable[tuple[int, list[str]]]) -> None:
        """A decimal comma in a file that commas separate would shift every column after it."""
        names = self._header.names
        width = max((column + 1 for column, name in enumerate(names) if name), default=len(names))
        for line, cells in rows if self._separator == "," else ():
            if len(cells) > width and cells[-1].isdecimal() and cells[0][:1].isdecimal():
                problem = f"has {len(cells)} cells, and the header only {width}"
                raise self._remarks.error(
                    f"{problem}; with decimal commas, save it with semicolons between cells", line
                )

    def wide(self, sources: Sequence[Source]) -> tuple[list[Series], TimeBase]:
        everything, series = np.arange(len(self._lines)), []
        for columns in dict.fromkeys(source.time for source in sources):
            times = self._times(columns, everything)
            series.append(
                self._series([source for source in sources if source.time == columns], everything, times.seconds)
            )
        return series, times.clock

    def long(self, sources: Sequence[Source]) -> tuple[list[Series], TimeBase]:
        assert sources[0].tag is not None
        cells = self._cells[sources[0].tag]
        tags = [tag for tag in dict.fromkeys(each(cells)) if tag[:1] not in "$"]  # such as WinCC's $RT_OFF$
        masks = []
        for source in sources:
            found = matching(source.name, tags)
            if len(found) != 1:
                hint = suggest(source.name, [tags[index] for index in found] or tags[:5000])
                raise self._remarks.error(f"has one row per tag, and no single tag {quoted(source.name)}; {hint}")
            own = tags[found[0]]
            if alike := next((tag for tag in tags[:5000] if tag != own and bare(tag) == bare(own)), None):
                self._remarks.note(f"{quoted(alike)} is taken as another tag than {quoted(own)}, and is left out")
            masks.append(cells == tags[found[0]])
        rows = np.flatnonzero(np.any(masks, axis=0))
        times = self._finer(self._times(sources[0].time, rows), rows)
        pairs = zip(sources, masks, strict=True)
        return [
            self._series([source], rows[mask[rows]], times.seconds[mask[rows]]) for source, mask in pairs
        ], times.clock

    def _finer(self, times: Times, rows: Lines) -> Times:
        if self._fine is None or times.clock is not TimeBase.LOCAL:
            return times
        cells = self._cells[self._fine][rows]
        fine = read_counts(parse_numbers(cells, decimal_mark(each(cells)) or "."), "Time_ms", Hints(), Remarks(""))
        # It is only used where it agrees: a pass through Excel rounds it to a few digits.
        return fine if fine.clock is TimeBase.LOCAL and np.abs(fine.seconds - times.seconds).max() <= 1 else times

    def _times(self, columns: tuple[int, ...], rows: Lines) -> Times:
        if not columns:
            period = self._hints.period or self._header.period or 1.0
            return Times(np.arange(len(rows), dtype=np.float64) * period, TimeBase.STEADY)
        kind, heading = self._header.kinds[columns[0]], self._header.heading(columns[0])
        cells, lines = self._cells[columns[0]][rows], self._lines[rows]
        if [self._header.kinds[column] for column in columns] == 3 * [CellKind.NUMBER]:
            hours, minutes, seconds = (self._numbers(column, rows) for column in columns)
            return Times(3600 * hours + 60 * minutes + seconds, TimeBase.DAILY)
        if len(columns) > 1 and self._header.kinds[columns[-1]] is CellKind.NUMBER:
            times = self._times(columns[:-1], rows)
            return Times(times.seconds + self._numbers(columns[-1], rows) / 1000, times.clock)
        if len(columns) > 1:
            stamped = kind is CellKind.STAMP
            dates = np.array([_MIDNIGHT.sub("", cell) for cell in each(cells)], _TEXT) if stamped else cells
            clocks = self._cells[columns[1]][rows]
            cells = np.where(clocks == "", clocks, np.strings.add(np.strings.add(dates, " "), clocks))
        elif kind is CellKind.DURATION:
            return read_durations(cells)
        elif kind is CellKind.NUMBER:
            counts = self._numbers(columns[0], rows)
            return read_counts(counts, heading, self._hints, self._remarks, self._header.time_unit, self._header.period)
        return read_stamps(cells, lines, heading, self._hints, self._remarks)

    def _numbers(self, column: int, rows: Lines) -> Array:
        cells, mark = self._cells[column][rows], self._hints.decimal
        if not self._separator:
            mark = mark or decimal_mark(each(cells)) or "."
        mark = mark or column_mark(cells, self._lines[rows], self._file_mark, self._separator, self._remarks)
        return parse_numbers(cells, mark)

    def _series(self, sources: Sequence[Source], rows: Lines, seconds: Array) -> Series:
        timed = np.isfinite(seconds)
        if not timed.all():
            self._report_untimed(sources[0], rows, ~timed)
        rows = rows[timed]
        values = np.array([self._values(source, rows) for source in sources])
        return Series([source.name for source in sources], seconds[timed], values, self._lines[rows])

    def _report_untimed(self, source: Source, rows: Lines, untimed: Mask) -> None:
        """A footer or a repeated header has no time. Rows that have neither a time nor a value are not worth a note."""
        cells = self._cells[source.time[0]]
        lost = rows[untimed & ((cells[rows] != "") | (self._cells[source.value][rows] != ""))]
        if untimed.all() or len(lost) > len(rows) / 2:
            row = lost[0] if len(lost) else rows[0]
            problem = f"{quoted(cells[row])} is not a time; name the column of the time with --time"
            raise self._remarks.error(problem, self._lines[row])
        if len(lost):
            where = f"first at line {self._lines[lost[0]]}: {quoted(cells[lost[0]])}"
            self._remarks.note(f"{_some(len(lost), 'row')} without a time left out, {where}")

    def _values(self, source: Source, rows: Lines) -> Array:
        cells, values = self._cells[source.value][rows], self._numbers(source.value, rows)
        wordy = np.isnan(values) & (cells != "")
        if np.isnan(values).all():
            if not wordy.any():
                raise self._remarks.error(f"{source.name} has only empty cells")
            problem = f"{source.name} holds no numbers, but text such as {quoted(cells[wordy][0])}"
            raise self._remarks.error(problem, self._lines[rows[wordy][0]])
        if wordy.any():
            where = f"first at line {self._lines[rows[wordy][0]]}: {quoted(cells[wordy][0])}"
            self._remarks.note(f"{source.name}: {_some(wordy.sum(), 'cell')} without a number left out, {where}")
        if source.quality is not None:
            bad = condemned(self._header.names[source.quality], self._cells[source.quality][rows]) & ~np.isnan(values)
            values[bad] = np.nan
            if bad.any():
                self._remarks.note(f"{source.name}: {_some(bad.sum(), 'value')} of bad quality left out")
        if (marks := marks_of_failure(values)).any():
            where = f"first at line {self._lines[rows[marks][0]]}: {quoted(cells[marks][0])}"
            self._remarks.note(f"{source.name}: {_some(marks.sum(), 'mark')} for a bad value left out, {where}")
            values[marks] = np.nan
        return values


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
