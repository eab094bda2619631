"""Cells as numbers, in whatever convention they were written.

Most cells show their own decimal mark: 0,5 or 12.25 or 1.234,5. Only the likes of 1,234 do not, and they follow the
rest of their column, or else the rest of the file.
"""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from crossloop.config.number import AMBIGUOUS
from crossloop.design.model import Array
from crossloop.formats.recording.hints import Cells, Lines, Remarks, quoted
from crossloop.formats.recording.quality import BAD

_GROUPING = "[ '’]"
_NUMBER = re.compile(
    rf"(?P<sign>[-+(]?) ?(?P<digits>(?:\d|[.,]\d)(?:[\d.,]|{_GROUPING}(?=\d{{3}}))*)(?P<exponent>[eE][-+]?\d+)?"
    r"(?P<end>[-)]?)(?P<unit>\s+[^\d\s.,:+-]\S{0,11}|[^\d\s.,:+?*/-][^\d\s.,:+?*-]{0,5})?"
)
_GROUPED = {".": re.compile(r"\d{1,3}(,\d{2,3})*,\d{3}(\.\d*)?"), ",": re.compile(r"\d{1,3}(\.\d{3})+(,\d*)?")}
_OTHER = {".": ",", ",": "."}
_STATES = {"true": 1.0, "on": 1.0, "wahr": 1.0, "false": 0.0, "off": 0.0, "falsch": 0.0}
_CHUNK = 50_000


def each(cells: Cells) -> Iterator[str]:
    """The cells as Python strings, a few at a time."""
    for start in range(0, len(cells), _CHUNK):
        yield from cells[start : start + _CHUNK].tolist()


def _match(cell: str) -> re.Match[str] | None:
    """A leading = or ' is what keeps Excel from reformatting a cell."""
    if len(cell) > 64:
        return None
    plain = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    match = _NUMBER.fullmatch(plain.lstrip("='").strip('"'))
    return None if match is None or BAD.search(match["unit"] or "") else match


def _own_mark(digits: str) -> str | None:
    """The decimal mark that the digits themselves prove."""
    marks = [mark for mark in digits if mark in ".,"]
    if not marks or AMBIGUOUS.fullmatch(digits.replace(".", ",")):
        return None
    return _OTHER[marks[-1]] if marks.count(marks[-1]) > 1 else marks[-1]


@lru_cache(maxsize=1024)
def parse_number(cell: str, decimal: str = ".") -> float:
    """NaN for a cell that holds no number. `decimal` decides only what the cell leaves open."""
    match = _match(cell)
    if match is None:
        return _STATES.get(cell.lower(), math.nan)
    mark = _own_mark(match["digits"]) or decimal
    if _OTHER[mark] in match["digits"] and not _GROUPED[mark].fullmatch(match["digits"]):
        return math.nan  # such as a date
    digits = re.sub(_GROUPING, "", match["digits"]).replace(_OTHER[mark], "").replace(mark, ".")
    negative = match["sign"] in ("-", "(") or match["end"] == "-"
    return float(("-" if negative else "") + digits + (match["exponent"] or ""))


def is_number(cell: str) -> bool:
    return not math.isnan(parse_number(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the first cell that proves one."""
    for cell in cells:
        if ("." in cell or "," in cell) and (match := _match(cell)):
            mark = _own_mark(match["digits"])
            if mark and is_number(cell):
                return mark
    return None


def column_mark(cells: Cells, lines: Lines, elsewhere: str | None, separator: str, remarks: Remarks) -> str:
    """The decimal mark of a column, given the one that is proved `elsewhere` in the file."""
    if mark := decimal_mark(each(cells)):
        return mark
    doubtful = next(((index, cell) for index, cell in enumerate(each(cells)) if _is_ambiguous(cell)), None)
    if doubtful is None:
        return "."
    index, cell = doubtful
    mark = "," if "," in cell else "."
    usual = mark == ("," if separator == ";" else ".")
    # Three bare digits beside 1.002 suggest a value that crosses a thousand.
    crosses = any(len(cell) == 3 and cell.isdigit() and cell > "499" for cell in each(cells))
    if elsewhere and (elsewhere == mark or crosses or not usual or elsewhere == ","):
        return elsewhere
    if crosses or mark == separator:
        advice = "say which mark is the decimal one, with --decimal point or --decimal comma"
        raise remarks.error(
            f"the mark in {quoted(cell)} could be for decimals or for thousands; {advice}", lines[index]
        )
    if not usual:
        remarks.note(f"the mark in {quoted(cell)} is taken as a decimal mark; --decimal says otherwise")
    return mark


def _is_ambiguous(cell: str) -> bool:
    match = _match(cell) if "." in cell or "," in cell else None
    return bool(match and AMBIGUOUS.fullmatch(match["digits"].replace(".", ",")))


def parse_numbers(cells: Cells, decimal: str) -> Array:
    """NaN where a cell holds no finite number."""

    def parse(cell: str) -> float:
        try:
            return float(cell) if decimal == "." else float(cell.replace(".", "!").replace(",", "."))
        except ValueError:
            return parse_number(cell, decimal)

    values = np.fromiter(map(parse, each(cells)), float, len(cells))
    return np.where(np.isfinite(values), values, np.nan)
