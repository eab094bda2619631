"""Symbol tables of STEP 7 and tag tables of TIA Portal. Every form comes down to a name, address, type and comment."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple
from xml.etree import ElementTree

from crossloop.config.addresses import parse_s7
from crossloop.errors import InputError
from crossloop.formats.tag_lists.listing import S7, Listing
from crossloop.formats.tag_lists.register_types import described
from crossloop.formats.tag_lists.s7_types import BITS, TAG_TYPES, unfit

_OPERAND = re.compile(r"%?\s*([A-Z]{1,3})\s*([0-9]{1,9})(?:\.DB[XBWD]\s*[0-9]+)?(?:\.[0-9])?(?::P)?", re.IGNORECASE)
_NOT_VALUES = {
    **dict.fromkeys(("OB", "FB", "FC", "SFB", "SFC"), "it is a code block"),
    "DB": "it is a data block; import the block's source for its members",
    "UDT": "it is a data type",
    "VAT": "it is a watch table",
    "T": "it is a timer",
    **dict.fromkeys(("C", "Z"), "it is a counter"),
}
_ASC_RECORD = re.compile(r'\s*"?126,')
_ASC_COLUMNS = (slice(0, 24), slice(24, 36), slice(36, 46), slice(46, None))
_SDF_FLAGS = ("true", "false", "wahr", "falsch", "")
_DEEPEST_XML = 100


class Symbol(NamedTuple):
    name: str
    address: str
    type: str
    comment: str


def is_operand(text: str) -> bool:
    return bool(_OPERAND.fullmatch(text.strip()))


def is_siemens(address: str) -> bool:
    """It does not match `HR100` or `C5`, which a Modbus list may hold."""
    operand = _OPERAND.fullmatch(address.strip())
    return bool(operand and re.fullmatch(r"P?[IEQAM][XBWD]?|DB|[OF]B|FC", operand[1].upper()))


def list_symbols(symbols: Iterable[Symbol], listing: Listing, blocks: dict[str, str]) -> None:
    """`blocks` learns what the names of data blocks and UDTs stand for, such as DB10."""
    for symbol in symbols:
        name, address, type_name = symbol.name.strip(), symbol.address.strip(), symbol.type.strip().upper()
        operand = _OPERAND.fullmatch(address)
        if operand and operand[1].upper() in _NOT_VALUES and "." not in address:
            listing.skip(name, _NOT_VALUES[operand[1].upper()])
            blocks[name.lower()] = f"{operand[1].upper()}{int(operand[2])}"
        elif address.upper() in ("", "CONSTANT"):
            listing.skip(name, "it has no address")
        elif (kind := _tag_type(type_name, address)) is None:
            listing.skip(name, unfit(type_name))
        else:
            try:
                listing.add(name, S7, str(parse_s7(address)), kind, symbol.comment)
            except ValueError as error:
                listing.skip(name, str(error))


def _tag_type(type_name: str, address: str) -> str | None:
    """A list from an HMI has its own words, such as Float. The address gives the width that `Unsigned` leaves open."""
    if type_name in BITS:
        return TAG_TYPES.get(type_name)
    said, width = described(type_name), re.search(r"([BWD])\s*[0-9]+(:P)?$", address.upper())
    return said.type({"B": 8, "W": 16, "D": 32}[width[1]] if width else 1) if said else None


def is_asc(text: str) -> bool:
    return any(_asc_symbol(line) for line in text.split("\n", 50)[:50])


def read_asc(text: str, file: str, listing: Listing) -> Iterator[Symbol]:
    for number, line in enumerate(text.split("\n"), start=1):
        if symbol := _asc_symbol(line):
            yield symbol
        elif line.strip(" \t\x1a"):  # DOS ends a file with Ctrl-Z.
            listing.skip(f"{file}:{number}", "the line does not have the columns of a symbol table")


def _asc_symbol(line: str) -> Symbol | None:
    """The columns are counted in bytes, of which a Chinese or Japanese character takes two."""
    if not (record := _ASC_RECORD.match(line)):
        return None
    narrow = line[record.end() :]
    wide = "".join(f"{one}\0" if unicodedata.east_asian_width(one) in "WF" else one for one in narrow[:200])
    for cells in wide, narrow:
        symbol = Symbol(*(cells[column].replace("\0", "") for column in _ASC_COLUMNS))
        if is_operand(symbol.address) and not symbol.address.startswith(" "):
            return symbol
    return None


def sdf_symbol(row: Sequence[str]) -> Symbol:
    """STEP 7 writes four fields. TIA Portal writes more, with three flags in front of the comment."""
    name, address, type_name, *rest = [*row, "", "", ""]
    flagged = len(row) > 4 and all(cell.strip().lower() in _SDF_FLAGS for cell in rest[:3])
    return Symbol(name, address, type_name, rest[3] if flagged else rest[0])


class _PlainTree(ElementTree.TreeBuilder):
    """No export has a DOCTYPE, and without one there are no entities to expand or fetch."""

    def __init__(self, file: str) -> None:
        super().__init__()
        self._file, self._depth = file, 0

    def doctype(self, *_: object) -> None:
        raise InputError(f"{self._file}: has a DOCTYPE, which no tag table has; its entities are not read")

    def start(self, tag: str, attributes: dict[str, str], /) -> ElementTree.Element:
        self._depth += 1
        if self._depth > _DEEPEST_XML:
            raise InputError(f"{self._file}: its elements are nested deeper than the limit of {_DEEPEST_XML}")
        return super().start(tag.rpartition("}")[2], attributes)

    def end(self, tag: str, /) -> ElementTree.Element:
        self._depth -= 1
        return super().end(tag.rpartition("}")[2])


def read_xml(text: str, file: str) -> Iterator[Symbol]:
    try:
        root = ElementTree.fromstring(text.lstrip(), ElementTree.XMLParser(target=_PlainTree(file)))
    except ElementTree.ParseError as error:
        raise InputError(f"{file}: is not valid XML: {error}") from None
    if not any(element.tag in ("Tagtable", "SW.Tags.PlcTagTable", "SW.Tags.PlcTag") for element in root.iter()):
        raise InputError(f"{file}: holds no PLC tag table; for a data block, generate its source and import that")
    for element in root.iter():
        if element.tag in ("Tag", "Constant"):
            yield Symbol(element.text or "", *(element.get(key, "") for key in ("addr", "type", "remark")))
        elif element.tag in ("SW.Tags.PlcTag", "SW.Tags.PlcUserConstant"):
            keys = ("Name", "LogicalAddress", "DataTypeName")
            name, address, type_name = (element.findtext(f"AttributeList/{key}", "") for key in keys)
            translations = (item.text for item in element.iter("Text"))
            yield Symbol(name, address, type_name, next(filter(None, translations), ""))
