"""The address column of a register list: decimal or hexadecimal, with a bit or as a range of registers.

One cell often does not show what it means. `0010` is 16 in a column that also has `000A`, and `40001.0` is no bit in a
column where every number ends so. The whole column is therefore read at once.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from crossloop.errors import InputError

CLASSIC_AREAS = {"0": "coil", "1": "di", "3": "ir", "4": "hr"}

_MARKED_HEX = re.compile(r"(?:0?x|16#|&h|[$#])([0-9a-f]{1,8})|([0-9a-f]{0,7}[0-9][0-9a-f]{0,7})h")
_BARE_HEX = re.compile(r"(?=.*[a-f])([0-9a-f]{1,4}|[0-9][0-9a-f]{4,5})")
_WITH_BIT = re.compile(r"(.+?) ?(?:[.:]|[.:, ] ?b(?:it)? ?)([0-9]{1,2})")
_RANGE = re.compile(r"(\S+?) ?(-|–|~|～|\.\.\.?|…| to |[/&+,; ]) ?(\S+)")
_THOUSANDS = re.compile(r"(?<![\w.,])([1-9][0-9]{0,2})[,.'’ ]([0-9]{3})(?![\w,])")


class Spelled(NamedTuple):
    text: str
    """The first register alone, tidied."""
    number: int | None = None
    """None for an explicit address, and for what is no address."""
    bit: int | None = None
    registers: int | None = None
    """How many a range covers."""
    point_zero: bool = False
    """Whether it ended in `.0`, like all the numbers of its column."""

    @property
    def classic_area(self) -> str | None:
        """The area, if the number could be a classic address such as 40001."""
        match = re.fullmatch(r"([0134])([0-9]{4,5})", self.text)
        return CLASSIC_AREAS[match[1]] if match and int(match[2]) > 0 else None


def read_addresses(cells: Sequence[str], heading: str, file: str, warn: Callable[[str], None]) -> list[Spelled]:
    texts = [_tidied(cell) for cell in cells]
    if any(re.match(r"[134]x[0-9]{4}", text) for text in texts):  # Beside 4x0001, 0x0010 is the tenth coil.
        texts = [re.sub(r"\b([0134])x([0-9]{4,5})\b", r"\1\2", text) for text in texts]
    numbers = [text for text in texts if re.fullmatch(r"[0-9.,]+", text)]
    # A data frame writes whole numbers so.
    if point_zero := bool(numbers) and all(re.fullmatch(r"[0-9]+[.,]0+", text) for text in numbers):
        texts = [re.sub(r"^([0-9]+)[.,]0+$", r"\1", text) for text in texts]
    parts = [_parts(text) for text in texts]
    base = _base([part for first, last, _ in parts for part in (first, last) if part], heading, file, warn)
    return [_spelled(*part, base)._replace(point_zero=point_zero) for part in parts]


def _tidied(cell: str) -> str:
    """A leading = or ' is what keeps Excel from reformatting a cell."""
    text = re.sub(r" ?: ?", ":", " ".join(cell[:80].lower().lstrip("='").strip('"').split()))
    # 100,101 is a pair of registers, and 40,001 is one.
    return _THOUSANDS.sub(lambda m: m[0] if int(m[2]) == int(m[1]) + 1 > 100 else m[1] + m[2], text)


def _parts(text: str) -> tuple[str, str, int | None]:
    """The first register, the last one of a range, and the bit."""
    if (match := _WITH_BIT.fullmatch(text)) and not match[1].endswith((".", "hr", "ir", "coil", "di")):
        return match[1], "", int(match[2])
    if (match := _RANGE.fullmatch(text)) and re.search(r"\d", match[1]):
        first, mark, last = match.groups()
        if first.startswith("0x") and not last.startswith("0x"):  # 0x011A~011B
            last = f"0x{last}"
        if len(last) >= len(first.rpartition(":")[2]):
            return first, last, None
        if mark in "-–~" and first.isdecimal():  # 40001-02
            return first, first[: -len(last)] + last, None
    return text, "", None


def _base(texts: Sequence[str], heading: str, file: str, warn: Callable[[str], None]) -> int:
    """The base of the numbers that carry no mark of their own."""
    if stated := re.search(r"hex|\(h\)|de[cz]", heading.lower()):
        return 16 if "h" in stated[0] else 10
    plain = [text for text in texts if re.fullmatch(r"[0-9]+", text)]
    lettered = [text for text in texts if _BARE_HEX.fullmatch(text)]
    advice = "to settle it, add (hex) or (dec) to the heading of the addresses"
    # Four hexadecimal digits reach every register, so longer numbers are classic or decimal.
    long = 2 * sum(len(text) > 4 for text in plain) > len(plain)
    lettered = [text for text in lettered if (len(text) > 4) == long]
    if lettered:
        usual = Counter(map(len, plain + lettered)).most_common(1)[0][0]
        if long or (len(lettered) == 1 and (len(lettered[0]) != usual or len(plain) > 30)):
            raise InputError(
                f"{file}: the address {lettered[0].upper()} looks hexadecimal, but most others do not; {advice}"
            )
        warn(f"the addresses are read as hexadecimal, since one is {lettered[0].upper()}")
        return 16
    padded = any(len(text) == 4 and text[0] == "0" for text in plain)
    # In hexadecimal, a list that counts on from 0009 comes to 000A and not to 0010.
    values = set(map(int, plain))
    counts_in_tens = any(value % 10 == 0 and {value - 1, value - 2} & values for value in values)
    doubtful = next((text for text in plain if int(text) > 9), None)
    if doubtful and not counts_in_tens and (padded or any(map(_MARKED_HEX.fullmatch, texts))):
        warn(f"addresses such as {doubtful} are read as decimal, but could be hexadecimal; {advice}")
    return 10


def _number(text: str, base: int) -> int | None:
    if marked := _MARKED_HEX.fullmatch(text):
        return int(marked[1] or marked[2], 16)
    return int(text, base) if re.fullmatch(r"[0-9]{1,9}" if base == 10 else r"[0-9a-f]{1,8}", text) else None


def _spelled(first: str, last: str, bit: int | None, base: int) -> Spelled:
    number, registers = _number(first, base), None
    if last:
        start, end = (_number(text.rpartition(":")[2], base) for text in (first, last))
        if start is None or end is None or end < start:
            return Spelled(f"{first}-{last}")
        registers = end - start + 1
    return Spelled(hex(number) if base == 16 and number is not None else first, number, bit, registers)
