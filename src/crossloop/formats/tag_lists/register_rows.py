"""The rows of a register list, each with what the list as a whole says of its area, address and width."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from crossloop.formats.tag_lists.columns import Record, Table
from crossloop.formats.tag_lists.register_addresses import Spelled, read_addresses
from crossloop.formats.tag_lists.register_types import described
from crossloop.formats.tag_lists.register_widths import Evidence, possible_widths

# A lone digit is taken as a function code, and one with an x as the prefix of the classic addresses.
_AREA_NAMES = {
    "coil": "coil coils co discreteoutput 0x 1 01 5 05 15 fc1 fc01 0x01",
    "di": "di discreteinput discreteinputs discrete inputstatus 1x 2 02 fc2 fc02 0x02",
    "hr": "hr holding holdingregister holdingregisters 4x 3 03 6 06 16 fc3 fc03 0x03 03h",
    "ir": "ir input inputregister inputregisters 3x 4 04 fc4 fc04 0x04 04h",
}
_AREAS = {name: area for area, names in _AREA_NAMES.items() for name in names.split()}
_TITLES = {"hr": r"holding.?reg", "ir": r"input.?reg", "coil": r"\bcoils\b", "di": r"discrete.?input"}
_NOT_TYPES = {"", "r", "w", "rw", "ro", "wo", "readonly", "readwrite", *_AREAS}
_BITS = re.compile(r"(?:b|bit)? ?([0-9]{1,2})(?:\.0)?(?: ?(?:-|–|~|\.\.) ?(?:b|bit)? ?([0-9]{1,2}))?")
_HALF = re.compile(r"\(?\b(?:(high|hi|upper)|low|lo|lower)[ -]?(?:byte|8[ -]?bits?)\)?(?=[ ,]*$)", re.IGNORECASE)


class Row(NamedTuple):
    record: Record
    headings: Record
    address: Spelled
    area: str | None
    type: str | None
    """As it is written."""
    bit: int | None
    widths: set[int]
    """The bits that a range or a length gives. There are several if a length can be read in several ways."""
    room: int | None
    """The bits from this address to the next one in the list."""

    @property
    def looks_classic(self) -> bool:
        return self.address.classic_area is not None and self.area in (None, self.address.classic_area)

    @property
    def register(self) -> tuple[str, str | None, str | int]:
        """Equal for the rows that lie in one register."""
        return (
            self.record["station"],
            self.area,
            self.address.text if self.address.number is None else self.address.number,
        )


def read_rows(tables: Sequence[Table], given_area: str | None, file: str, warn: Callable[[str], None]) -> list[Row]:
    """A row's area is in its own cells, or else in a title such as "Input registers", or else it is the given one."""
    titled = [[_titled_area(record, table.headings) for record in table.records] for table in tables]
    if given_area and len({area for areas in titled for area in areas} - {None}) < 2:
        titled = [[None] * len(areas) for areas in titled]
    return [
        row for table, areas in zip(tables, titled, strict=True) for row in _rows(table, areas, given_area, file, warn)
    ]


def _titled_area(record: Record, headings: Record) -> str | None:
    for title in (record["section"], headings["address"], headings["section"]):
        if named := [area for area, words in _TITLES.items() if re.search(words, title[:2000], re.IGNORECASE)]:
            return named[0] if len(named) == 1 else None
    return None


def _rows(
    table: Table, titled: Sequence[str | None], given_area: str | None, file: str, warn: Callable[[str], None]
) -> Iterator[Row]:
    records = [_with_byte_as_bits(record) for record in table.records]
    cells = [record["address"] + (f"-{record['last']}" if record["last"].strip("-–") else "") for record in records]
    addresses = read_addresses(cells, table.headings["address"], file, warn)
    numbers = sorted({address.number for address in addresses if address.number is not None})
    rooms: dict[int | None, int] = {number: 16 * (following - number) for number, following in pairwise(numbers)}
    types = [None if _letters(record["type"]) in _NOT_TYPES else record["type"] for record in records]
    evidence = []
    for record, address, type in zip(records, addresses, types, strict=True):
        said = described(type or "")
        bits = (said.bits if said else None) or 16 * (address.registers or 0) or None
        evidence.append(Evidence(record["length"], bits, rooms.get(address.number)))
    at_register = Counter(address.text for address in addresses)
    lengths = possible_widths(evidence, table.headings["length"])
    for record, address, type, widths, title in zip(records, addresses, types, lengths, titled, strict=True):
        stated = (_AREAS.get(_letters(re.split(r"[/,.]", record[key])[0])) for key in ("area", "type"))
        area = next(filter(None, stated), None)
        if area is None and title and address.number is not None and not address.classic_area:
            area = title
            warn(f"the rows under a title that names their area are taken to be in it, such as {title}")
        bit, widths = address.bit, {16 * address.registers} if address.registers else widths
        if part := _BITS.fullmatch(record["bit"].lower()):
            bit, last = sorted((int(part[1]), int(part[2] or part[1])))
            if part[2] or bit or at_register[address.text] > 1:  # Some lists give every whole register the bit 0.
                type, widths = None if last - bit < 7 else type, {last - bit + 1}
        yield Row(record, table.headings, address, area or given_area, type, bit, widths, rooms.get(address.number))


def _with_byte_as_bits(record: Record) -> Record:
    """`High byte`, as the bit or at the end of the type, stands for the bits 8 to 15."""
    for key in ("bit", "type"):
        if (half := _HALF.search(record[key][:80])) and (key == "bit" or not record["bit"]):
            return record | {key: record[key][: half.start()].strip(" ,"), "bit": "8-15" if half[1] else "0-7"}
    return record


def _letters(text: str) -> str:
    return re.sub(r"\(.*|[\W_]", "", text[:80].lower())
