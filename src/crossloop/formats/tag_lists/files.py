"""Reads each file by what it holds, whatever it is called, and then lays out the data blocks that were found."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from crossloop.config.text import MEGABYTE, decode, read_bytes
from crossloop.errors import InputError, suggest
from crossloop.formats.code_page import guess_encoding
from crossloop.formats.sheet import Sheet, is_workbook, read_sheets
from crossloop.formats.signatures import binary_format
from crossloop.formats.tag_lists import symbols
from crossloop.formats.tag_lists.columns import Table, tables
from crossloop.formats.tag_lists.layout import lay_out
from crossloop.formats.tag_lists.listing import MAX_ENTRIES, Listing
from crossloop.formats.tag_lists.registers import Numbering, list_registers
from crossloop.formats.tag_lists.source import Declarations, read_source

SIZE_LIMIT = 32 * MEGABYTE

_MAX_LINES, _MAX_COLUMNS = 2_000_000, 256
_BLOCKS = "DATA_BLOCK|TYPE|FUNCTION|FUNCTION_BLOCK|ORGANIZATION_BLOCK"
_BLOCK_START = re.compile(rf"(?im)(?:^|\*\))[ \t]*+({_BLOCKS})(?:\s|$)")
_BLOCK_END = re.compile(rf"(?i)\sEND_({_BLOCKS})(?:\s|$)")


def import_tags(
    paths: Iterable[Path],
    block_numbers: Mapping[str, int] | None = None,
    numbering: Numbering | None = None,
    encoding: str | None = None,
) -> Listing:
    """The tags in these files. `block_numbers` is for the data blocks that have only a name."""
    reader = _Reader(numbering or Numbering(), encoding)
    for path in dict.fromkeys(paths):
        reader.read(path)
    reader.list_blocks(block_numbers or {})
    if not reader.listing.tags and not reader.listing.skipped:
        reader.listing.warnings.append("there is no symbol, register or data block to import")
    return reader.listing


class _Reader:
    def __init__(self, numbering: Numbering, encoding: str | None) -> None:
        self.listing = Listing()
        self._numbering, self._encoding = numbering, encoding
        self._declared = Declarations()
        self._stands_for: dict[str, str] = {}
        """What the symbol tables say: `tank` is DB10."""

    def read(self, path: Path) -> None:
        data, file = read_bytes(path, SIZE_LIMIT), str(path)
        if (kind := binary_format(data)) is not None:
            raise InputError(f"{file}: is {kind}, which is not read; save the list as CSV or xlsx")
        if is_workbook(data):
            self._read_tables(path)
            return
        text = unicodedata.normalize("NFC", self._text(data, file))  # An accent takes no column of its own.
        if not text.strip():
            raise InputError(f"{file}: is empty")
        if max(text.count("\n"), text.count("<")) > _MAX_LINES:
            raise InputError(f"{file}: has more than the limit of {_MAX_LINES:,} lines or XML tags")
        if text.lstrip().startswith("<"):
            self._list(symbols.read_xml(text, file))
        elif symbols.is_asc(text):
            self._list(symbols.read_asc(text, file, self.listing))
        elif _is_source(text):
            read_source(text, file, self._declared)
        else:
            self._read_tables(path)

    def _text(self, data: bytes, file: str) -> str:
        if self._encoding:
            return decode(data, file, self._encoding)
        guess = guess_encoding(data, file)
        if guess.doubt:
            self.listing.warnings.append(guess.doubt)
        return decode(guess.mended(data) if guess.doubt else data, file, guess.encoding)

    def _rows(self, sheet: Sheet) -> list[list[str]]:
        rows = []
        for line, cells in sheet.rows():
            rows.append(cells[:_MAX_COLUMNS])
            if len(rows) > MAX_ENTRIES:
                raise InputError(f"{sheet.place}: has more than the limit of {MAX_ENTRIES:,} rows")
            before, _, after = sheet.separator.join(cells).partition("\n")
            if sheet.separator and after.count(sheet.separator) >= max(before.count(sheet.separator), 1):
                self.listing.warnings.append(
                    f"{sheet.place}:{line}: a cell seems to have taken in the next row; is a quotation mark missing?"
                )
        return rows

    def _read_tables(self, path: Path) -> None:
        file = str(path)
        sheets = {sheet.name: self._rows(sheet) for sheet in read_sheets(path, self._encoding, limit=SIZE_LIMIT)}
        headed = [table for name, rows in sheets.items() for table in tables(rows, name)]
        rows = [row for sheet in sheets.values() for row in sheet]
        if headed:
            self._list_tables(headed, file)
        elif any(len(row) > 2 and symbols.is_operand(row[1]) for row in rows):
            self._list(map(symbols.sdf_symbol, rows))
        else:
            raise InputError(
                f"{file}: is not a symbol table, a tag table or a block's source; "
                "as a register list it would need a header with the columns Name and Address"
            )

    def _list_tables(self, found: Sequence[Table], file: str) -> None:
        records = [record for table in found for record in table.records]
        if 2 * sum(symbols.is_siemens(record["address"]) for record in records) <= len(records):
            list_registers(found, file, self._numbering, self.listing)
            return
        for record in records:
            name = self.listing.free_name(record["name"], record["address"], record["device"])
            self._list([symbols.Symbol(name, record["address"], record["type"], record["comment"])])

    def _list(self, found: Iterable[symbols.Symbol]) -> None:
        symbols.list_symbols(found, self.listing, self._stands_for)

    def list_blocks(self, given: Mapping[str, int]) -> None:
        types, numbers = self._declared.types, self._block_numbers(given)
        for name, operand in self._stands_for.items():  # A UDT may be declared by number and used by name, or reversed.
            if operand.startswith("UDT") and (declared := types.get(name) or types.get(operand.lower())):
                types |= {name: declared, operand.lower(): declared}
        for block in self._declared.blocks:
            if block.optimised:
                advice = 'switch off "Optimized block access", or reach it over OPC UA'
                self.listing.skip(block.name, f"it is an optimised block, which has no offsets; {advice}")
            elif block.name not in numbers:
                self.listing.skip(block.name, f'the source does not give its number; add --db "{block.name}=NUMBER"')
            else:
                lay_out(block, numbers[block.name], types, self.listing)
        for name in self._declared.code:
            self.listing.skip(name, "it is a code block")

    def _block_numbers(self, given: Mapping[str, int]) -> dict[str, int]:
        """A block's number is the one in its source, or else the one given, or else the one in a symbol table."""
        blocks = {block.name.lower(): block for block in self._declared.blocks}
        for name in given:
            if name.lower() not in blocks:
                nearest = suggest(name, (block.name for block in blocks.values()))
                raise InputError(f"--db: there is no data block '{name}'; {nearest}")
        given = {name.lower(): number for name, number in given.items()}
        owners: dict[int, str] = {}
        for key, block in blocks.items():
            name, own = block.name, None if block.symbolic else _number_in(block.name)
            if own and given.get(key, own) != own:
                raise InputError(f"--db: '{name}' is already DB{own} in its source")
            number = own or given.get(key) or _number_in(self._stands_for.get(key, ""))
            if not number and (number := _number_in(name)):
                self.listing.warnings.append(
                    f'"{name}" is only a name, and is taken to be DB{number}; --db overrides that'
                )
            if number and owners.setdefault(number, name) != name:
                raise InputError(f"the data blocks '{owners[number]}' and '{name}' are both DB{number}")
        return {name: number for number, name in owners.items()}


def _is_source(text: str) -> bool:
    """A keyword in a comment of a list does not make it a source: a block starts at the beginning of a line."""
    started = {keyword.upper() for keyword in _BLOCK_START.findall(text)}
    return "DATA_BLOCK" in started or any(keyword.upper() in started for keyword in _BLOCK_END.findall(text))


def _number_in(operand: str) -> int | None:
    match = re.fullmatch(r"DB([0-9]{1,5})", operand, re.IGNORECASE)
    return int(match[1]) if match else None
