"""The sheets of an xlsx, xls or ods workbook, with each cell spelled as it would be in a clean CSV file."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import IO

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError, SheetTypeEnum

from crossloop.config.text import MEGABYTE
from crossloop.errors import InputError

LARGEST_UNPACKED = 1000 * MEGABYTE
MAX_CELLS = 30_000_000
"""In the rectangle that a sheet spans, all of which the reader allocates."""

_FAR_COLUMN = re.compile(rb' r="([A-Z]{2,3})\d')
_ROW = re.compile(rb'row [^>]*?\br="(\d{1,9})"')

Rows = Callable[[], Iterator[tuple[int, list[str]]]]


def open_workbook(data: bytes, place: str) -> list[tuple[str, Rows]]:
    """The name of each worksheet, and a function that gives its rows."""
    try:
        if data.startswith(b"PK"):
            _check_size(zipfile.ZipFile(io.BytesIO(data)), place)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    except PasswordError:
        raise InputError(f"{place}: is protected by a password; save a copy without one") from None
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(f"{place}: is not a workbook, or a damaged one; save it again as xlsx or CSV") from None
    load = cache(book.get_sheet_by_name)
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return [(name, partial(_rows, load, name, place)) for name in names]


def _check_size(archive: zipfile.ZipFile, place: str) -> None:
    if sum(member.file_size for member in archive.infolist()) > LARGEST_UNPACKED:
        raise InputError(f"{place}: unpacks to more than the limit of {LARGEST_UNPACKED // MEGABYTE} MB")
    for name in archive.namelist():
        if "worksheets/" in name and name.endswith(".xml"):
            with archive.open(name) as xml:
                if _extent(xml) > MAX_CELLS:
                    raise InputError(f"{place}: a sheet spans more than {MAX_CELLS:,} cells; delete the far ones")


def _extent(xml: IO[bytes]) -> int:
    """Rows times columns, counting at least the columns up to Z."""
    rows, columns = 0, 26
    while chunk := xml.read(4 * MEGABYTE):
        rows = max([rows, *map(int, _ROW.findall(chunk))])
        for letters in set(_FAR_COLUMN.findall(chunk)):
            columns = max(columns, sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])))
    return rows * columns


def _rows(load: Callable[[str], CalamineSheet], name: str, place: str) -> Iterator[tuple[int, list[str]]]:
    try:
        sheet = load(name)
        if sheet.start is None:
            return
        margin = [""] * sheet.start[1]  # so that a column's number is that of its letter
        for number, cells in enumerate(sheet.iter_rows(), 1):
            row = [_format(cell) for cell in cells]
            if any(row):
                yield number, margin + row
    except (CalamineError, ValueError, OverflowError) as error:
        raise InputError(f"{place}: the sheet '{name}' cannot be read: {error}") from None


def _format(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(cell).strip()
