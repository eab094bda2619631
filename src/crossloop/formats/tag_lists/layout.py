"""Where STEP 7 puts the members of a standard data block.

BOOLs pack into bits, one-byte types take the next byte, and everything else starts on an even byte. Arrays and
structures are padded to an even size, and each row of an array of BOOLs starts a new byte. Positions here are in bits.
"""

from collections.abc import Iterator, Mapping
from math import prod

from crossloop.config.addresses import S7Address
from crossloop.formats.tag_lists.listing import S7, Listing
from crossloop.formats.tag_lists.s7_types import TAG_TYPES, unfit
from crossloop.formats.tag_lists.source import DEEPEST, Array, DataBlock, DataType, Elementary, Named, Struct, Unsized

_BYTE, _WORD = 8, 16
_BLOCK_BITS = 0x10000 * _BYTE
_WIDTHS = {1: "X", 8: "B", 16: "W", 32: "D", 64: "D"}
_BUFFER = "an array of BYTE is taken to be a buffer; write the tag of an element by hand if you need it"


class _LostTrack(Exception):
    """From the member named first, no offset is known, for the reason given second."""


def lay_out(block: DataBlock, number: int, types: Mapping[str, DataType], listing: Listing) -> None:
    """List the block's members. Those in front of one whose size is unknown are still right."""
    try:
        _Cursor(number, types, listing).place(block.body, block.name, "", depth=0)
    except _LostTrack as lost:
        name, reason = lost.args
        listing.skip(name, reason if name == block.name else f"{reason}; the rest of the block is left out with it")


class _Cursor:
    def __init__(self, number: int, types: Mapping[str, DataType], listing: Listing) -> None:
        self._number, self._types, self._listing = number, types, listing
        self._position = 0
        self._after_odd_string = False

    def place(self, declared: DataType, name: str, comment: str, depth: int) -> None:
        if depth > 2 * DEEPEST:  # A UDT takes two steps: its name, and its structure.
            raise _LostTrack(name, f"its types contain themselves, or are nested deeper than the limit of {DEEPEST}")
        match declared:
            case Elementary():
                self._place_value(declared, name, comment)
            case Struct():
                self._place_struct(declared, name, depth)
            case Array():
                self._place_array(declared, name, comment, depth)
            case Named() if declared.name.lower() in self._types:
                self.place(self._types[declared.name.lower()], name, comment, depth + 1)
            case Named():
                raise _LostTrack(
                    name, f"its type {declared.name} is a function block, or a UDT whose source is missing"
                )
            case Unsized():
                raise _LostTrack(name, declared.reason)

    def _place_struct(self, struct: Struct, name: str, depth: int) -> None:
        if not struct.members:
            self._listing.skip(name, "it is empty")
        self._align(_WORD)
        for member in struct.members:
            if member.overlay:
                self._listing.skip(f"{name}.{member.name}", "it is declared with AT, as a view of another member")
            else:
                self.place(member.type, f"{name}.{member.name}", member.comment, depth + 1)
        self._align(_WORD)

    def _place_array(self, array: Array, name: str, comment: str, depth: int) -> None:
        self._align(_WORD)
        element, (*outer, row) = array.element, array.dimensions
        if isinstance(element, Elementary) and (element.name not in TAG_TYPES or element.name == "BYTE"):
            stride = _rounded_up(element.bits, _alignment(element))
            self._advance(stride * prod(map(len, array.dimensions)), name)
            self._listing.skip(name, _BUFFER if element.name == "BYTE" else unfit(element.name))
        else:
            for prefix in _index_prefixes(outer):
                for index in row:
                    self.place(element, f"{name}[{prefix}{index}]", comment, depth + 1)
                self._align(_BYTE)
        self._align(_WORD)

    def _place_value(self, value: Elementary, name: str, comment: str) -> None:
        if self._after_odd_string and value.bits <= _BYTE:
            self._listing.warnings.append(
                f"{name} follows a STRING of odd length and is taken to use the very next byte; "
                "compare the offsets from there on with those in your editor"
            )
        self._align(_alignment(value))
        byte, bit = divmod(self._position, _BYTE)
        self._advance(value.bits, name)
        self._after_odd_string = value.name == "STRING" and value.bits % _WORD != 0
        if value.name in TAG_TYPES:
            address = S7Address("DB", self._number, _WIDTHS[value.bits], byte, bit)
            self._listing.add(name, S7, str(address), TAG_TYPES[value.name], comment)
        else:
            self._listing.skip(name, unfit(value.name))

    def _align(self, unit: int) -> None:
        self._position = _rounded_up(self._position, unit)
        self._after_odd_string = False

    def _advance(self, bits: int, name: str) -> None:
        self._position += bits
        if self._position > _BLOCK_BITS:
            raise _LostTrack(name, "it runs past the 64 KB that a standard block can hold")


def _alignment(value: Elementary) -> int:
    return min(value.bits, _WORD)


def _rounded_up(bits: int, unit: int) -> int:
    return bits + -bits % unit


def _index_prefixes(dimensions: list[range]) -> Iterator[str]:
    """`1,1,` then `1,2,` and so on. Unlike itertools.product, this does not spell out a huge range first."""
    if not dimensions:
        yield ""
        return
    for index in dimensions[0]:
        for rest in _index_prefixes(dimensions[1:]):
            yield f"{index},{rest}"
