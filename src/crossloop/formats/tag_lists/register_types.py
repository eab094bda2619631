"""The data type and the byte order of a Modbus register, from the many ways in which manuals spell them.

A type is a name (`DWORD`), or words for its kind and width in any sequence (`Unsigned 32-bit integer`, `INT32U`). An
order may stand beside it. "Swapped" and "little-endian" mean different orders to different makers, and a wrong one
gives a number that looks valid, so they are never guessed.
"""

import re
from typing import NamedTuple

from crossloop.config.tag_types import TYPES

_ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
_ORDER = re.compile(r"(?<![a-z])(ab[ _-]?cd|cd[ _-]?ab|ba[ _-]?dc|dc[ _-]?ba)(?![a-z])")
_BIG_ENDIAN = re.compile(r"(?<![a-z])(big[ _-]?endian|be$)")
_VAGUE_ORDER = re.compile(r"swap|invers|revers|little|(?<![a-z])(le|[lm]s[bwr]f?|low|high)(?![a-z])")

_NAMES = {
    "bool": "bool boolean bit binary digital flag onoff",
    "uint8": "byte usint uchar unsignedchar",
    "uint16": "word ushort",
    "int32": "dint doubleint doubleinteger signeddword signeddoubleword",
    "uint32": "udint ulong dword doubleword unsigneddword unsigneddoubleword",
    "float32": "single singlefloat",
    "float64": "double lreal doublefloat",
}
_BY_NAME = {name: type for type, names in _NAMES.items() for name in names.split()}
_STRUCT_CODES = {">h": "int16", ">H": "uint16", ">i": "int32", ">I": "uint32", ">f": "float32", ">d": "float64"}
_INTEGER = {"int", "integer", "i", "short", "long", "in"}
_PATTERNS = {"bitfield", "field", "bitmap", "map", "bitmask", "mask", "flags", "enum", "enumeration", "hex", "acc"}
_KINDS = {  # the words that may describe each kind, tried in this sequence
    "uint": {"word", *_PATTERNS},
    "int": _INTEGER | {"signed", "s", "sint", "word", "sunssf"},
    "unsigned": _INTEGER | _PATTERNS | {"unsigned", "u", "uint", "unit", "un", "word"},
    "float": {"float", "floating", "real", "f", "fp", "ieee", "flt"},
    "bcd": {"bcd", "unsigned", "packed"},
}
_IDLE_WORDS = {"bit", "bits", "point", "precision", "754", "t", "value"}
_IMPLIED_BITS = {"short": 16, "word": 16, "long": 32}
_COUNT = re.compile(r"(?<![a-z\d])(\d{1,3})[ -]?(byte|word|reg(?:ister)?)s?(?![a-z])")
_TELLING_REMARK = re.compile(r"signed|\d[ -]?(bit|byte|word|reg)|^\s*(8|16|32|64)\s*$|int|float|bcd|compl")
_DIGITS = re.compile(r"(\d{1,2})[ -]?digits?")
_TWOS_COMPLEMENT = re.compile(r"(two|2)['’]?s[ -]compl(ement)?")
_NO_NUMBER = re.compile(r"str(?:ing|\b|\d)|ascii|text|utf|date|time|\[|\d ?[x×] ?[a-z]|array|signed.*bcd|magnitude")


class Described(NamedTuple):
    """What the words for a type say. `Integer` gives no width, and `16 bit` no kind."""

    kind: str | None
    bits: int | None

    def type(self, bits: int | None = None) -> str | None:
        """The tag type, given the width that the list states elsewhere. None if no tag type holds such a value."""
        bits = self.bits or bits or 16
        if bits == 1 and self.kind in (None, "uint", "bool"):
            return "bool"
        # Without a kind, 32 bits could be a float as well as an integer.
        name = f"{self.kind or ('uint' if bits <= 16 else '')}{bits}"
        return name if name in TYPES else None


def described(written: str) -> Described | None:
    """None if the words are not those of a number. A remark in brackets counts if it gives a width or a sign."""
    text = written[:80].lower()
    if "bcd" in text:
        text = _DIGITS.sub(lambda m: f" {4 * int(m[1])} bit ", text)
    text = re.sub(r"\(([^)]*)\)?", lambda m: f" {m[1]} " if _TELLING_REMARK.search(m[1]) else "", text)
    text = _TWOS_COMPLEMENT.sub(" signed ", _BIG_ENDIAN.sub(" ", _ORDER.sub(" ", text).strip()))
    widths = {int(count) * (8 if unit == "byte" else 16) for count, unit in _COUNT.findall(text)}
    words = re.findall(r"bits?(?![a-z])|bit(?=u|s|int)|(?:un)?signed|[^\W\d_]+|\d+", _COUNT.sub(" ", text))
    telling = [word for word in words if word not in _IDLE_WORDS] or words
    widths |= {int(word) for word in telling if word.isdecimal()}
    telling = [word for word in telling if not word.isdecimal()]
    if name := _STRUCT_CODES.get(written) or _BY_NAME.get("".join(telling)):
        kind = name.rstrip("0123456789")
        bits = int(name.removeprefix(kind) or 1)
        return Described(kind, bits) if widths <= {bits} else None
    implied = [_IMPLIED_BITS[word] for word in telling if word in _IMPLIED_BITS] + [8] * telling.count("byte")
    widths |= {sum(implied)} if implied else set()
    if len(widths) > 1 or (
        telling == ["sint"] and not widths
    ):  # SINT is a byte to some makers, and "signed" to others.
        return None
    width, said = next(iter(widths), None), set(telling) - {"byte"}
    if not said:
        return Described(None, width) if width and not written.isdecimal() else None
    kinds = [kind.replace("unsigned", "uint") for kind, allowed in _KINDS.items() if said <= allowed]
    return Described(kinds[0], width or (32 if kinds[0] == "float" else None)) if kinds else None


def tag_type(written: str) -> str | None:
    """The tag type that the words alone give. None if no tag type holds such a value."""
    found = described(written)
    return found.type() if found else None


def why_no_type(written: str) -> str:
    """Why these words give no tag type: they name a value that none holds, leave it open, or are not known."""
    said, text = described(written), written[:80].lower()
    if said and not said.kind and said.bits in (32, 64):
        return f"its type, {written}, may be a float or an integer; write one such as float32 or uint32"
    if said or _NO_NUMBER.search(text):
        return f"no tag type holds a {written}"
    if text == "sint":
        return f"{written} is a byte to some makers and a register to others; write int8 or int16"
    return f"its type, {written}, is not understood; write one such as uint8, int16, bcd16 or float32"


def byte_order(written_order: str, written_type: str) -> str:
    """From its own cell or else from the type's; empty if neither has one. Raises ValueError with the reason."""
    if _NO_NUMBER.search(written_type[:80].lower()) and not described(written_type):
        return ""  # The row is skipped for its type, whatever its order.
    own = written_order.strip("-– ")
    text = (own or written_type)[:80].lower()
    if found := _ORDER.search(text):
        return (found[1][:2] + found[1][-2:]).upper()
    if (own and not _BIG_ENDIAN.fullmatch(text)) or _VAGUE_ORDER.search(text):
        raise ValueError(f"its order, {own or written_type}, is none of {', '.join(_ORDERS)}")
    return "ABCD" if _BIG_ENDIAN.search(text) else ""
