"""A Modbus register list, as a manual or a colleague would give it.

An address is explicit (`hr:0`), classic (`40001`) or a plain number. A plain number needs an area, and it does not say
whether the list counts from 0 or from 1. One register off is another actuator, so that is never guessed.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from crossloop.config.addresses import parse_modbus
from crossloop.errors import InputError
from crossloop.formats.tag_lists.columns import Record
from crossloop.formats.tag_lists.listing import MODBUS, Listing
from crossloop.formats.tag_lists.register_types import byte_order, tag_type

# A lone digit is taken as a function code, and one with an x as the prefix of the classic addresses.
_AREA_NAMES = {
    "coil": "coil coils co discreteoutput 0x 1 01 5 05 15 fc1 fc01",
    "di": "di discreteinput discreteinputs discrete inputstatus 1x 2 02 fc2 fc02",
    "hr": "hr holding holdingregister holdingregisters 4x 3 03 6 06 16 fc3 fc03",
    "ir": "ir input inputregister inputregisters 3x 4 04 fc4 fc04",
}
_AREAS = {name: area for area, names in _AREA_NAMES.items() for name in names.split()}
_CLASSIC_PREFIXES = {"0": "coil", "1": "di", "3": "ir", "4": "hr"}
_NUMBER = re.compile(r"(?:0x([0-9a-f]{1,8})|([0-9][0-9a-f]{0,7})h|([0-9]{1,9}))(\.[0-9]{1,2})?")


class Numbering(NamedTuple):
    """What the user knows about a list's plain numbers."""

    area: str | None = None
    first: int | None = None


class _Row(NamedTuple):
    record: Record
    address: str
    """Tidied."""
    area: str | None
    type: str | None
    """As it is written."""

    @property
    def number(self) -> int | None:
        match = _NUMBER.fullmatch(self.address)
        return None if match is None else int(match[3]) if match[3] else int(match[1] or match[2], 16)

    @property
    def looks_classic(self) -> bool:
        match = re.fullmatch(r"([0134])([0-9]{4,5})(\.[0-9]+)?", self.address)
        return match is not None and int(match[2]) > 0 and self.area in (None, _CLASSIC_PREFIXES[match[1]])


def list_registers(records: Sequence[Record], file: str, given: Numbering, listing: Listing) -> None:
    rows = [_row(record, given.area) for record in records]
    first = _first_number([row for row in rows if row.number is not None], file, given)
    for row in rows:
        try:
            _list_row(row, first, listing)
        except ValueError as error:
            listing.skip(row.record["name"] or row.record["address"] or "a row", str(error))
    listed = [row for row in rows if row.record["name"] in listing.tags]
    if any(row.type is None and listing.tags[row.record["name"]]["type"] != "bool" for row in listed):
        listing.warnings.append(f"{file}: a register without a data type is taken as uint16")
    if any(_scaled(row.record) for row in listed):
        listing.warnings.append(
            f"{file}: scale factors are only noted in the comments; give those tags `raw` and `range`"
        )
    if len({row.record["station"] for row in listed} - {""}) > 1:
        listing.warnings.append(
            f"{file}: lists several units; give each a device of its own, and its tags that `device`"
        )


def _row(record: Record, default_area: str | None) -> _Row:
    address = "".join(record["address"][:80].lower().split())
    address = re.sub(r"^([0-9]{5,6})(-|–|~|\.\.)[0-9]+$", r"\1", address)  # 40001-40002
    address = re.sub(r"^([1-4][0-9]{1,2})[,.'’]([0-9]{3})$", r"\1\2", address)  # 40,001
    address = re.sub(r"^([134])x([0-9]{4,5})", r"\1\2", address)  # 4x0001
    stated = (_AREAS.get(_letters(record[key].partition("/")[0])) for key in ("area", "type"))
    written = None if _letters(record["type"]) in ("", *_AREAS) else record["type"]
    return _Row(record, address, next(filter(None, stated), default_area), written)


def _letters(text: str) -> str:
    return re.sub(r"\(.*|[\W_]", "", text[:80].lower())


def _first_number(rows: Sequence[_Row], file: str, given: Numbering) -> int | None:
    """The number that the list gives to the first register on the wire; None if its numbers are classic."""
    registers = [row for row in rows if not _short_coil(row)] or rows
    if not rows or (given.first is None and 2 * sum(row.looks_classic for row in registers) > len(registers)):
        return None
    first = 0 if given.first is None and any(row.number == 0 for row in rows) else given.first
    needs = []
    if first is None:
        needs.append("--first 0 if that is the address on the wire, or --first 1 if the list counts from 1")
    if not any(row.area for row in rows):
        needs.append("--area hr, ir, coil or di")
    if needs:
        example = next((row for row in registers if not row.looks_classic), registers[0]).record
        raise InputError(
            f"{file}: '{example['name']}' is at {example['address']}, which could mean more than one register; "
            f"add {', and '.join(needs)}"
        )
    return first


def _short_coil(row: _Row) -> bool:
    """A spreadsheet turns the classic coil 00001 into 1."""
    is_coil = row.area == "coil" or (row.area is None and tag_type(row.type or "") == "bool")
    return is_coil and bool(re.fullmatch(r"[1-9][0-9]{0,3}", row.address))


def _address(row: _Row, first: int | None) -> str:
    if not row.address:
        raise ValueError("it has no address")
    if row.number is None or (first is None and row.looks_classic):
        return row.address
    if first is None:
        if _short_coil(row):
            return row.address.zfill(5)
        raise ValueError(f"{row.record['address']} is not a classic address{f' of {row.area}' if row.area else ''}")
    if row.area is None or row.number < first:
        raise ValueError("it names no area; add --area" if row.area is None else "a list that counts from 1 has no 0")
    return f"{row.area}:{row.number - first}" + "".join(row.address.partition(".")[1:])


def _list_row(row: _Row, first: int | None, listing: Listing) -> None:
    record, address = row.record, parse_modbus(_address(row, first))
    order = byte_order(record["order"], row.type or "")
    type = tag_type(row.type or ("uint16" if address.in_registers and address.bit is None else "bool"))
    if type is None:
        raise ValueError(f"no tag type holds a {record['type']}")
    comment = f"{record['comment']} (scale {record['scale']})" if _scaled(record) else record["comment"]
    more = {key: value for key, value in (("order", order), ("unit", record["unit"])) if value.strip("-–")}
    listing.add(record["name"], MODBUS, str(address), type, comment, **more)


def _scaled(record: Record) -> bool:
    return not re.fullmatch(r"|-|[x*]?1([.,]0*)?", record["scale"])
