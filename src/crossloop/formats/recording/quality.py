"""Which values are bad, by a quality column or in themselves. Every maker has its own words and codes for it."""

import re
from collections import Counter

import numpy as np

from crossloop.design.model import Array
from crossloop.formats.recording.hints import Cells, Mask
from crossloop.formats.recording.names import words

BAD = re.compile(r"bad|uncertain|invalid|questionable|suspect|stale|fail|error|fault|schlecht|ungültig|unsicher", re.I)

_VALIDITY = {"validity", "valid", "gültigkeit"}
_QUALITY = {"quality", "qual", "qualität", "qualitycode", "qualidade", "calidad", "qualité", *_VALIDITY}
QUALITY_WORDS = {*_QUALITY, "status", "statuscode"}
_UA_NOT_GOOD = 0x4000_0000
"""OPC UA: a status code with either of its two top bits set is uncertain or bad."""
_DA_GOOD = range(128, 256)
"""OPC DA calls 192 and above good, and PROFIBUS, which WinCC follows, 128 and above."""
_MARKS = (-999, -999.25, -999.9, -9999, -9999.9, -99999, -999999, 9999, 9999.9, 99999, 999999, -32768, 32767, 65535)
"""What loggers write in place of a value: a row of nines, or the end of an integer type."""
_FAR = 3
"""How many times the range of the other values a mark lies outside them."""


def names_a_quality(heading: str) -> bool:
    return bool(QUALITY_WORDS.intersection(words(heading)))


def condemned(heading: str, cells: Cells) -> Mask:
    counts = Counter(cells.tolist())
    codes = {cell: code for cell in counts if (code := _code(cell)) is not None}
    bad = {cell for cell in counts if BAD.search(cell)}
    named = set(words(heading))
    if named & _VALIDITY:
        bad |= {cell for cell, code in codes.items() if code != 1}
    elif any(code in _DA_GOOD for code in codes.values()):
        bad |= {cell for cell, code in codes.items() if code % 256 not in _DA_GOOD}
    elif any(code >= _UA_NOT_GOOD for code in codes.values()):
        bad |= {cell for cell, code in codes.items() if code >= _UA_NOT_GOOD}
    elif named & _QUALITY and 0 < len(codes) <= 4:  # a code of its own, where the usual one must be the good one
        bad |= codes.keys() - {max(codes, key=counts.__getitem__)}
    return np.fromiter((cell in bad for cell in cells.tolist()), bool, len(cells))


def marks_of_failure(values: Array) -> Mask:
    """Marks such as -9999, unless they could be a level of the signal. One in an input would pass for a huge step."""
    marked = np.isin(values, _MARKS)
    others = values[~marked & np.isfinite(values)]
    if not marked.any() or len(others) < 2 * marked.sum() or not np.ptp(others):
        return np.zeros(len(values), dtype=bool)
    margin = _FAR * np.ptp(others)
    return np.asarray(marked & ((values < others.min() - margin) | (values > others.max() + margin)))


def _code(cell: str) -> int | None:
    text = cell.lower().replace("16#", "0x").replace("true", "1").replace("false", "0")
    try:
        return int(text, 16 if text.startswith("0x") else 10) % 2**32
    except ValueError:
        return None
