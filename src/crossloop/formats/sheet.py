"""The cells of a table, as text, from CSV, TSV or a workbook. No header is assumed.

The content decides what a file is, not its name. Rows are produced one at a time, so a million of them cost no more
memory than the file itself.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

from crossloop.config.text import MEGABYTE, decode, detect_encoding, read_bytes
from crossloop.errors import InputError
from crossloop.formats.code_page import guess_encoding

LARGEST_FILE = 500 * MEGABYTE
LONGEST_LINE = MEGABYTE

Row = tuple[int, list[str]]
"""The line or row number, from 1, and the cells without the blanks around them."""

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""A zip archive (xlsx, ods), and the container of the old xls."""
_SEPARATORS = ("\t", ";", "|", ",")
"""In order of precedence. The comma is last, since it also marks decimals."""
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_SPACED_DECIMALS = re.compile(r"\d,\d+ +-?\d+,\d")
_LOGIX_TIME = re.compile(r", ?\d\d?:\d\d:\d\d;\d{3}(?: [AP]M)?(?=,)")
"""A Logix trend has commas between its cells, and a semicolon before the milliseconds."""
_TWINCAT_COLONS = re.compile(r"SampleTime\[ms\]:\d")
"""Only TwinCAT Scope offers a colon as the separator."""
_BINARY = re.compile(rb"[\x01-\x08\x0e-\x1a]")
"""Control characters that no text has."""
_SAMPLE_LINES = 200


@dataclass(frozen=True)
class Sheet:
    name: str
    """The name of a workbook's sheet. A text file is one sheet without a name."""
    place: str
    """The file, and the sheet if it has a name, for messages."""
    separator: str
    """Empty for a workbook, whose numbers always have a decimal point."""
    rows: Callable[[], Iterator[Row]]
    """The rows that are not empty. Each call starts from the top."""


def is_workbook(data: bytes) -> bool:
    return data.startswith(_WORKBOOK_MARKS)


def read_sheets(
    path: Path, encoding: str | None = None, expected: Iterable[str] = (), limit: int = LARGEST_FILE
) -> list[Sheet]:
    """The sheets of a file. Words that are `expected` in it tell one legacy code page from another."""
    return sheets_in(read_bytes(path, limit), path, encoding, expected)


def sheets_in(data: bytes, path: Path, encoding: str | None = None, expected: Iterable[str] = ()) -> list[Sheet]:
    """The sheets of a file whose content has been read."""
    if is_workbook(data):
        from crossloop.formats.workbook import open_workbook

        return [Sheet(name, f"{path}, sheet '{name}'", "", rows) for name, rows in open_workbook(data, str(path))]
    data = _tidied(data, encoding)
    # A sample that ends with a line, or on a multiple of four bytes in UTF-16 and UTF-32, splits no character.
    head = data[: 4 * MEGABYTE]
    head = head if head == data or b"\0" in head else head[: head.rfind(b"\n") + 1]
    if encoding is None:
        guess = guess_encoding(head, str(path), expected)
        encoding, head = guess.encoding, guess.mended(head)
    sample = [line for line in decode(head, str(path), encoding).split("\n", 4 * _SAMPLE_LINES)[:-1] if line.strip()]
    lines = partial(_lines, data, encoding, str(path))
    separator = _separator(sample or [line for line in lines() if line.strip()])
    return [Sheet("", str(path), separator, lambda: _rows(lines(), separator, str(path)))]


def _tidied(data: bytes, encoding: str | None) -> bytes:
    """Without the bytes that loggers leave in a text file."""
    if b"\r\r\n" in data[:MEGABYTE]:  # written by a program that doubles Windows' line ends
        data = data.replace(b"\r\r\n", b"\n")
    if b"\0" not in data[:64]:  # a logger that lost power leaves zeros at the end
        data = data.rstrip(b"\0")
    head = data[:MEGABYTE]
    wide = re.match(r"utf.?(16|32)", encoding or detect_encoding(head), re.IGNORECASE)
    if not wide and not _BINARY.search(head):
        data = data.replace(b"\0", b"")  # a PLC's strings end in zeros
    return data


def _separator(lines: list[str]) -> str:
    """The first separator that splits nearly as many lines as any does. Failing all, columns are parted by spaces."""
    if lines and (declared := _DECLARED.fullmatch(lines[0].strip("\n"))):
        return declared[1]
    if any(map(_TWINCAT_COLONS.match, lines[:_SAMPLE_LINES])):
        return ":"
    bare = [re.sub(r'"[^"]*"', "", line[:10_000]) for line in islice(lines, _SAMPLE_LINES)]
    bare = [_LOGIX_TIME.sub(",", line) for line in bare]
    split = {separator: sum(separator in line.strip(" ") for line in bare) for separator in _SEPARATORS}
    # A tab after each comma or semicolon only lines the columns up.
    if all("\t" not in re.sub(r"[,;]\t+|\t+[,;]|\t+$", "", line) for line in bare):
        split["\t"] = 0
    if sum(bool(_SPACED_DECIMALS.search(line)) for line in bare) > len(bare) / 2:
        split[","] = 0
    most = max(split.values())
    if most <= len(bare) / 4:
        return " "
    return next(separator for separator in _SEPARATORS if split[separator] >= 0.7 * most)


def _lines(data: bytes, encoding: str, place: str) -> Iterator[str]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")
    for number, line in enumerate(iter(partial(text.readline, LONGEST_LINE), ""), 1):
        if len(line) == LONGEST_LINE:
            raise InputError(f"{place}:{number}: the line is longer than the limit of {LONGEST_LINE // MEGABYTE} MB")
        yield line.lstrip("\ufeff")


def _rows(lines: Iterator[str], separator: str, place: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            row = list(map(str.strip, cells))
            if any(row) and not (line == 1 and row[0].lower().startswith("sep=")):
                yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{place}:{line}: a cell does not end; is a closing quotation mark missing?") from None
