"""The data type and the byte order of a Modbus register, from the many ways in which manuals spell them.

A type is a name (`DWORD`), or words for its kind and width in any sequence (`Unsigned 32-bit integer`, `INT32U`). An
order may stand beside it. "Swapped" and "little-endian" mean different orders to different makers, and a wrong one
gives a number that looks valid, so they are never guessed.
"""

import re

_ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
_ORDER = re.compile(r"(?<![a-z])(ab[ _-]?cd|cd[ _-]?ab|ba[ _-]?dc|dc[ _-]?ba)(?![a-z])")
_BIG_ENDIAN = re.compile(r"(?<![a-z])(big[ _-]?endian|be$)")
_VAGUE_ORDER = re.compile(r"swap|invers|revers|little|(?<![a-z])(le|[lm]s[bwr]f?|low|high)(?![a-z])")

_NAMES = {
    "bool": "bool boolean bit binary digital",
    "uint16": "word ushort",
    "int32": "dint doubleint doubleinteger",
    "uint32": "udint ulong dword doubleword",
    "float32": "single singlefloat",
    "float64": "double lreal doublefloat",
}
_BY_NAME = {name: type for type, names in _NAMES.items() for name in names.split()}
_INTEGER = {"int", "integer", "i", "short", "long"}
_KINDS = {  # the words that may describe each kind, tried in this sequence
    "int": _INTEGER | {"signed", "s", "sint"},
    "uint": _INTEGER | {"unsigned", "u", "uint", "word"},
    "float": {"float", "floating", "real", "f", "fp", "ieee"},
}
_WIDTHS = {"int": ("16", "32"), "uint": ("16", "32"), "float": ("32", "64")}
"""The first is meant where none is given."""
_IDLE_WORDS = {"bit", "bits", "point", "precision", "754", "t"}


def tag_type(written: str) -> str | None:
    """None if no tag type holds such a value. A remark in brackets is no part of the type."""
    text = _BIG_ENDIAN.sub(" ", _ORDER.sub(" ", re.sub(r"\(.*", "", written[:80].lower()).strip()))
    words = re.findall(r"bits?|(?:un)?signed|[^\W\d_]+|\d+", text)
    telling = [word for word in words if word not in _IDLE_WORDS] or words
    if name := _BY_NAME.get("".join(telling)):
        return name
    widths = [word for word in telling if word.isdecimal()] + ["32"] * telling.count("long")
    described = {word for word in telling if not word.isdecimal()}
    if not described or len(widths) > 1 or telling == ["sint"]:  # A bare SINT is IEC's integer of one byte.
        return None
    kind = next((kind for kind, allowed in _KINDS.items() if described <= allowed), None)
    width = widths[0] if widths else _WIDTHS[kind or "int"][0]
    return f"{kind}{width}" if kind and width in _WIDTHS[kind] else None


def byte_order(written_order: str, written_type: str) -> str:
    """From its own cell or else from the type's; empty if neither has one. Raises ValueError with the reason."""
    own = written_order.strip("-– ")
    text = (own or written_type)[:80].lower()
    if found := _ORDER.search(text):
        return (found[1][:2] + found[1][-2:]).upper()
    if (own and not _BIG_ENDIAN.fullmatch(text)) or _VAGUE_ORDER.search(text):
        raise ValueError(f"its order, {own or written_type}, is none of {', '.join(_ORDERS)}")
    return "ABCD" if _BIG_ENDIAN.search(text) else ""
