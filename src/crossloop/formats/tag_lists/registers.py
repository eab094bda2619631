"""A Modbus register list, as a manual or a colleague would give it.

An address is explicit (`hr:0`), classic (`40001`) or a plain number. A plain number needs an area, and it does not say
whether the list counts from 0 or from 1. One register off is another actuator, so that is never guessed.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from crossloop.config.addresses import ModbusAddress, parse_modbus
from crossloop.config.tag_types import TYPES
from crossloop.errors import InputError
from crossloop.formats.tag_lists import register_scales
from crossloop.formats.tag_lists.columns import Record, Table
from crossloop.formats.tag_lists.listing import MODBUS, Listing
from crossloop.formats.tag_lists.register_rows import Row, read_rows
from crossloop.formats.tag_lists.register_types import Described, byte_order, described, tag_type, why_no_type

_RESERVED = re.compile(r"\W*(reserved?|reserviert|re?svd|not used|unused)\W*", re.IGNORECASE)
_UNTYPED = "a register without a data type is taken as uint16"


class Numbering(NamedTuple):
    """What the user knows about a list's plain numbers."""

    area: str | None = None
    first: int | None = None
    scale: str | None = None
    """`multiply` or `divide`: what is done to a register with the number in its scale column."""


@dataclass(frozen=True)
class _Value:
    """A row that has a place and a type."""

    row: Row
    address: ModbusAddress
    type: str
    order: str


def list_registers(tables: Sequence[Table], file: str, given: Numbering, listing: Listing) -> None:
    def warn(message: str) -> None:
        listing.warn(f"{file}: {message}")

    rows = read_rows(tables, given.area, file, warn)
    first = _first_number([row for row in rows if row.address.number is not None], file, given)
    sharing: Counter[tuple[object, ...]] = Counter(
        (*row.register, row.bit is None) for row in rows if not row.address.registers
    )
    values = []
    for row in rows:
        try:
            address = _address(row, first)
            order = byte_order(row.record["order"], row.type or "")
            type = _type(row, address, warn)
            values.append(_Value(row, _part(row, address, type, sharing, warn), type, order))
        except ValueError as error:
            listing.skip(row.record["name"] or row.record["address"] or "a row", str(error))
    _add(values, given.scale, listing, warn)
    _check_overlaps(values, warn)
    if len({value.row.record["station"] for value in values} - {""}) > 1:
        warn("lists several units; give each a device of its own, and its tags that `device`")


def _first_number(rows: Sequence[Row], file: str, given: Numbering) -> int | None:
    """The number that the list gives to the first register on the wire; None if its numbers are classic."""
    registers = [row for row in rows if not _short_coil(row)] or rows
    if not rows or (given.first is None and 2 * sum(row.looks_classic for row in registers) > len(registers)):
        return None
    first = 0 if given.first is None and any(row.address.number == 0 for row in rows) else given.first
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


def _short_coil(row: Row) -> bool:
    """A spreadsheet turns the classic coil 00001 into 1."""
    is_coil = row.area == "coil" or (row.area is None and tag_type(row.type or "") == "bool")
    return is_coil and row.bit is None and bool(re.fullmatch(r"[1-9][0-9]{0,3}", row.address.text))


def _address(row: Row, first: int | None) -> ModbusAddress:
    text, number = row.address.text, row.address.number
    if not text:
        raise ValueError("it has no address")
    if not (row.record["name"] or row.type):
        raise ValueError("it has neither a name nor a type")
    if _RESERVED.fullmatch(row.record["name"][:80]):
        raise ValueError("it is reserved")
    if number is not None and first is not None:
        if row.area is None or number < first:
            raise ValueError(
                "it names no area; add --area" if row.area is None else "a list that counts from 1 has no 0"
            )
        text = f"{row.area}:{number - first}"
    elif number is not None and not row.looks_classic:
        if not _short_coil(row):
            raise ValueError(f"{row.record['address']} is not a classic address{f' of {row.area}' if row.area else ''}")
        text = text.zfill(5)
    return parse_modbus(text if row.bit is None else f"{text}.{row.bit}")


def _type(row: Row, address: ModbusAddress, warn: Callable[[str], None]) -> str:
    """The type, which must agree with every width that the row states."""
    said = described(row.type) if row.type else Described(None, None)
    if said is None or (said.bits and not said.type()):
        raise ValueError(why_no_type(row.type or ""))
    if not address.in_registers:
        if (row.address.registers or 1) > 1:
            raise ValueError("it is a range of bits, and a tag is one value")
        return said.type(None if row.type else 1) or "bool"
    widths = row.widths
    if said.bits and (not widths or max(said.bits, 16) in widths or said.bits in widths):
        widths = {said.bits}
    elif said.bits:
        raise ValueError(f"a {row.type} has {said.bits} bits, but its address or length gives {max(widths)}")
    elif address.bit is not None and not row.type and widths <= {16}:
        widths = {1}
    elif not widths and re.search("[1-9]", row.record["length"]):
        raise ValueError(f"its length, {row.record['length']}, is not a count of registers, bytes or bits")
    if len(widths) > 1:
        raise ValueError("its length may count registers or bytes; add (registers) or (bytes) to that heading")
    bits = next(iter(widths), None)
    if (type := said.type(bits)) is None:
        raise ValueError(
            f"no tag type holds a {row.type} of {bits} bits" if row.type else f"it has {bits} bits and no type"
        )
    if said.kind is None and type != "bool":
        warn("a value that is only given a width is taken as unsigned" if row.type else _UNTYPED)
    elif bits is None and row.room == 32:
        warn(f"a type without a width, such as {row.type}, is taken as one register, even where the next one is free")
    return type


def _part(
    row: Row, address: ModbusAddress, type: str, sharing: Counter[tuple[object, ...]], warn: Callable[[str], None]
) -> ModbusAddress:
    """The address with the bit at which the value starts, if it is a part of a register."""
    if TYPES[type].size > 1 or not address.in_registers:
        return replace(address, bit=None) if address.bit == 0 else address
    if address.bit is not None:
        return address
    # Lists leave out the position of the part that starts at bit 0, and give those of the others.
    alone, others = sharing[(*row.register, True)] <= 1, sharing[(*row.register, False)]
    if type != "bool" and not alone:
        raise ValueError("it shares its register, and the list does not say which byte it is")
    if type != "bool" and not others:
        warn("a byte that is alone in its register is taken as the low byte")
    return replace(address, bit=0) if alone and (others or type != "bool" or row.address.point_zero) else address


def _add(values: Sequence[_Value], way: str | None, listing: Listing, warn: Callable[[str], None]) -> None:
    typed: dict[str, list[tuple[Record, str]]] = {}
    for value in values:
        typed.setdefault(value.row.headings["scale"], []).append((value.row.record, value.type))
    ways = {heading: way or register_scales.direction(records, heading) for heading, records in typed.items()}
    names = Counter(value.row.record["name"] for value in values)
    for value in values:
        record, heading, address = value.row.record, value.row.headings["scale"], str(value.address)
        unit, step, remark = register_scales.scaling(record, heading, ways[heading])
        more: dict[str, str | list[float]] = {
            key: text for key, text in (("order", value.order), ("unit", unit)) if text
        }
        if step not in (None, 1) and TYPES[value.type].whole and value.type != "bool":
            more |= register_scales.spans(value.type, step or 1)
            warn("`raw` and `range` span all that a scaled register holds; narrow both for a pv or an mv")
            if not way and ways[heading] and remark.startswith("scale"):
                warn(f"the list is taken to {ways[heading]} each register by its scale; --scale says otherwise")
        elif step != 1:
            advice = "give those tags `raw` and `range`"
            if not ways[heading] and remark.startswith("scale"):
                advice = f"add --scale multiply or --scale divide for what is done to the register, or {advice}"
            warn(f"some scales are only noted in the comments; {advice}")
        device = record["device"] or (record["station"] and f"unit {record['station']}")
        owner = device if names[record["name"]] > 1 else ""
        comment = ": ".join(filter(None, (owner, record["comment"]))) + (f" ({remark})" if remark else "")
        listing.add(listing.free_name(record["name"], address, device), MODBUS, address, value.type, comment, **more)


def _check_overlaps(values: Sequence[_Value], warn: Callable[[str], None]) -> None:
    """Values that run into each other show a wrong type, or addresses that do not count registers."""
    whole = [value for value in values if value.address.in_registers and value.address.bit is None]
    extents = sorted(
        ((v.row.record["station"], v.address.area), v.address.index, TYPES[v.type].size // 2, v.row.record["name"])
        for v in whole
    )
    for (place, start, size, name), (other_place, other_start, _, other) in pairwise(extents):
        if place == other_place and start < other_start < start + size:
            warn(
                f"'{name[:80]}' takes {size} registers, and so runs into '{other[:80]}'; check the types and addresses"
            )
            return
