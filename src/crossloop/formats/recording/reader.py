"""The steps from a file to a recording."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from crossloop.config.text import read_bytes
from crossloop.design.model import Array
from crossloop.errors import InputError, suggest
from crossloop.formats import signatures
from crossloop.formats.recording.channels import channel_series
from crossloop.formats.recording.exports import plain_table
from crossloop.formats.recording.header import TOP_ROWS, Header, find_header
from crossloop.formats.recording.hints import Hints, Remarks, quoted
from crossloop.formats.recording.layout import Source, find_sources
from crossloop.formats.recording.names import matching
from crossloop.formats.recording.table import Table
from crossloop.formats.recording.timeline import Series, in_order
from crossloop.formats.recording.times import TimeBase
from crossloop.formats.sheet import LARGEST_FILE, Sheet, sheets_in

_Read = tuple[list[str], list[Series], TimeBase, Remarks]
"""The names in the order asked for, their series as they stand in the file, and the kind of its clock."""


@dataclass(frozen=True)
class Recording:
    time: Array
    """Seconds from the file's first sample. They increase."""
    signals: dict[str, Array]
    """In the order asked for, with NaN where a signal has no good value at a time."""
    notes: Sequence[str]
    """What was assumed about the file, and what was left out."""

    def between(self, start: float, end: float) -> "Recording":
        """The part from `start` to `end`, which begins with the value that each signal then had."""
        first, last = np.searchsorted(self.time, start), np.searchsorted(self.time, end, "right")
        signals = {}
        for name, values in self.signals.items():
            signals[name] = values[first:last].copy()
            earlier = values[: first + 1]
            signals[name][:1] = np.append(np.nan, earlier[np.isfinite(earlier)])[-1]
        return Recording(self.time[first:last], signals, self.notes)


def read_recording(
    path: Path, wanted: Sequence[str], hints: Hints | None = None, progress: Callable[[int], None] | None = None
) -> Recording:
    """The `wanted` columns or tags of a file. `progress` is told how many rows have been read."""
    names, series, clock, remarks = _read(path, wanted, hints or Hints(), progress or (lambda rows: None))
    series = in_order(series, clock, remarks)
    time = np.unique(np.concatenate([part.time for part in series]))
    signals = {name: np.full(len(time), np.nan) for name in names}
    for part in series:
        for name, values in zip(part.names, part.values, strict=True):
            signals[name][np.searchsorted(time, part.time)] = values
    return Recording(time - time[0], signals, remarks.notes)


def _read(path: Path, wanted: Sequence[str], hints: Hints, progress: Callable[[int], None]) -> _Read:
    data = read_bytes(path, LARGEST_FILE)
    kind = signatures.binary_format(data) or signatures.text_format(data)
    if kind is None and path.suffix.lower() == ".mat" and b"\0" in data[:4]:  # Version 4 has no signature.
        kind = signatures.MATLAB
    if kind is not None:
        return _read_arrays(data, kind, wanted, hints, Remarks(str(path)))
    sheets = sheets_in(data, path, hints.encoding, [*wanted, *hints.time])
    sheet, header, sources, remarks = _choose_sheet(sheets, wanted, hints, path)
    table = Table(sheet, header, hints, remarks)
    table.load(sources, progress)
    del data, sheets, sheet
    series, clock = table.long(sources) if sources[0].tag is not None else table.wide(sources)
    return [source.name for source in sources], series, clock, remarks


def _read_arrays(data: bytes, kind: str, wanted: Sequence[str], hints: Hints, remarks: Remarks) -> _Read:
    unread = ""
    if kind == signatures.MATLAB:
        from crossloop.formats.recording.matlab import matlab_channels

        channels, unread = matlab_channels(data, remarks)
    elif kind == signatures.TDMS:
        from crossloop.formats.recording.tdms import tdms_channels

        channels = tdms_channels(data, remarks)
    else:
        advice = "save it with save -v7, or as CSV" if kind == signatures.MATLAB_HDF5 else "save it as CSV"
        raise remarks.error(f"is {kind}, which is not read; {advice}. Text tables, workbooks, MATLAB and TDMS are read")
    try:
        return list(wanted), *channel_series(channels, wanted, hints, remarks), remarks
    except InputError as error:
        raise InputError(f"{error}{unread}") from None


def _choose_sheet(
    sheets: list[Sheet], wanted: Sequence[str], hints: Hints, path: Path
) -> tuple[Sheet, Header, list[Source], Remarks]:
    """The one sheet that has the wanted columns."""
    names = [sheet.name for sheet in sheets]
    if hints.sheet is not None and any(names):
        sheets = [sheets[index] for index in matching(hints.sheet, names)[:1]]
        if not sheets:
            raise InputError(f"{path}: has no sheet {quoted(hints.sheet)}; {suggest(hints.sheet, names)}")
    found, failures = [], []
    for sheet in sheets:
        remarks = Remarks(sheet.place)
        table = plain_table(sheet, hints, remarks)
        top = list(islice(table.rows(), TOP_ROWS))
        try:
            header = find_header(top, wanted, remarks)
            found.append((table, header, find_sources(header, wanted, hints, remarks), remarks))
        except InputError as error:
            failures.append((len(top), error))
    if len(found) > 1:
        choices = " and ".join(quoted(sheet.name) for sheet, *_ in found)
        raise InputError(f"{path}: the sheets {choices} all have these columns; choose one with --sheet")
    if not found:
        raise max(failures, key=lambda failure: failure[0])[1] if failures else InputError(f"{path}: is empty")
    return found[0]
