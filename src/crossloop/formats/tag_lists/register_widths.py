"""The length column of a register list, which may count registers, bytes or bits."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_UNITS = {"reg": 16, "word": 16, "wort": 16, "byte": 8, "bit": 1}
"""The bits in each."""
_LENGTH = re.compile(r"([0-9]{1,4})(?:[.,]0+)?[ -]?([^\W\d]*)\.?")


class Evidence(NamedTuple):
    """What one row says of its width."""

    length: str
    """The cell of the length column."""
    bits: int | None
    """From the type or from a range of addresses."""
    room: int | None
    """The bits from this address to the next one in the list."""


def possible_widths(rows: Sequence[Evidence], heading: str) -> list[set[int]]:
    """For each row, the bits that its length can mean. There are several if the list leaves that open."""
    units = _unit_in(heading) or _best_units(rows)
    lengths = (_LENGTH.fullmatch(row.length.lower()) for row in rows)
    return [{int(m[1]) * unit for unit in _unit_in(m[2]) or units} - {0} if m else set() for m in lengths]


def _unit_in(text: str) -> list[int]:
    """The first that is named, since `Registers (16 bit)` counts registers."""
    found = re.search("|".join(_UNITS), re.sub(r"(?i)16.?bit", "word", text).lower())
    return [_UNITS[found[0]]] if found else []


def _best_units(rows: Sequence[Evidence]) -> list[int]:
    counted = [(int(m[1]), row) for row in rows if (m := _LENGTH.fullmatch(row.length)) and not m[2]]
    scores = {unit: sum(_agreement(count * unit, row) for count, row in counted) for unit in (16, 8, 1)}
    return [unit for unit, score in scores.items() if score == max(scores.values())]


def _agreement(bits: int, row: Evidence) -> int:
    if row.bits and row.bits >= 16:
        return 3 * (bits == row.bits)
    if bits not in (16, 32, 64) or (row.room and bits > row.room):
        return -1
    return 1 if bits == row.room else 0
