"""Tables with a header, which may stand under a title: each row as its cells by their meaning."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from crossloop.formats.tag_lists.register_types import tag_type

_HEADINGS = {  # in the order of preference, in lower case, letters only
    "name": "name tagname tag symbol signal signalname variable variablename registername parametername parameter "
    "point pointname item label bezeichnung nome nombre nom nazwa název 名称",
    "address": "logicaladdress logischeadresse address modbusaddress registeraddress startaddress addr adresse "
    "endereço dirección indirizzo adres adresa 地址 register registernumber registerno modbusregister startregister "
    "holdingregister inputregister reg regno offset start",
    "last": "endaddress endaddr addressend addrend endregister lastaddress lastregister endadresse end",
    "type": "datatype datentyp dataformat format type typ tipo",
    "area": "area table registertype regtype objecttype modbustype functioncode function fc bereich type",
    "comment": "comment comments kommentar description beschreibung descrição descripción descrizione opis popis "
    "meaning content remark remarks note notes",
    "unit": "engineeringunit engineeringunits unit units uom einheit unidade unidad unité jednostka jednotka 单位",
    "order": "wordorder byteorder order endianness endian",
    "scale": "scale scalefactor scaling scalingfactor factor multiplier gain divisor divider resolution faktor "
    "skalierung coefficient sf decimals decimalplaces",
    "station": "unitid slaveid slave slaveaddress deviceid",
    "device": "device devicename equipment service gerät module group category",
    "length": "length len size datalength datasize registercount numberofregisters noofregisters numberofregs count "
    "quantity qty registers regs words wordcount bytes width länge anzahl",
    "bit": "bit bitno bitnumber bitposition bitoffset bitindex",
    "span": "range valuerange datarange values wertebereich",
    "offset": "offset",
}
_ENDINGS = {
    "device": "servicename|groupname",
    "name": "name",
    "address": "(?<!slave)(?<!device)(?<!unit)(?<!end)(?<!ip)(?<!last)(address|addr|adresse)",
    "comment": "description",
    "unit": "units?",
    "length": "length|(of|num)(registers|regs|words|bytes)",
    "scale": "scale|scalefactor|multiplier",
}
"""For headings that are not listed, such as `Point Address`. The first that fits counts."""
_BASE = r"\b(hex|hexadecimal|hexadezimal|dec|dez|decimal|dezimal)\b"
_LOWEST_HEADER = 50
_SAMPLE_ROWS = 200

Record = dict[str, str]
"""The cells of a row, by the keys of `_HEADINGS`. `section` is the last title that stood above the row."""
_Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Table:
    headings: Record
    """As they are written. `section` holds the sheet's name and the titles above the header."""
    records: list[Record]


def tables(rows: _Rows, title: str = "") -> list[Table]:
    """The rows under each header. A sheet may go on under another header, with other columns."""
    first = next((at for at, row in enumerate(rows[:_LOWEST_HEADER]) if _is_header(row)), None)
    if first is None:
        return []
    parts: list[tuple[Sequence[str], str, list[Sequence[str]]]] = []
    for at, row in enumerate(rows[first:], first):
        if not parts:
            parts.append((row, "\n".join([title, *map(" ".join, rows[:at])]), []))
        elif row == parts[-1][0]:  # repeated on each page
            continue
        elif not _has_number(row) and _is_header(row):
            parts.append((row, " ".join(rows[at - 1]), []))
        else:
            parts[-1][2].append(row)
    found = []
    for header, above, body in parts:
        columns = _columns(header, body[:_SAMPLE_ROWS])
        found.append(Table(_record(header, columns) | {"section": above}, _records(body, columns)))
    return found


def _is_header(row: Sequence[str]) -> bool:
    found = _candidates(row)
    return bool(found["address"] and (found["name"] or found["comment"]))


def _has_number(row: Sequence[str]) -> bool:
    """A row such as `Name,17,Modbus address` is an entry, although it has the words of a header."""
    return any(re.match(r"[%$#x]?[A-Z]{0,3}:?\d", cell, re.IGNORECASE) for cell in row)


def _letters(heading: str) -> str:
    """A remark in brackets is no part of a heading."""
    return re.sub(rf"[(\[].*|{_BASE}|[\W\d_]", "", heading[:80].lower().replace("_", " "), flags=re.DOTALL)


def _candidates(header: Sequence[str]) -> dict[str, list[int]]:
    """For each key, the columns that may hold it, best first. "Address (dec)" is better than "Address (hex)"."""
    columns = sorted(range(len(header)), key=lambda at: "hex" in header[at].lower())
    letters = [_letters(cell) for cell in header]
    found = {
        key: [at for spelling in spellings.split() for at in columns if letters[at] == spelling]
        for key, spellings in _HEADINGS.items()
    }
    listed = {at for places in found.values() for at in places}
    for at in columns:
        endings = (key for key, ending in _ENDINGS.items() if re.search(f"({ending})$", letters[at]))
        if at not in listed and (key := next(endings, None)):
            found[key].append(at)
        elif not letters[at] and re.search(_BASE, header[at].lower()):
            found["address"].append(at)
    return found


def _columns(header: Sequence[str], body: _Rows) -> dict[str, list[int]]:
    """Where headings leave a doubt, as `Type` over `R/W` does, the cells decide."""

    def holding(columns: Iterable[int], fits: Callable[[str], object]) -> list[int]:
        filled = {at: [row[at] for row in body if at < len(row) and row[at]] for at in columns}
        return [at for at, cells in filled.items() if 2 * sum(bool(fits(cell)) for cell in cells) > len(cells)]

    found = _candidates(header)
    found["address"] = (holding(found["address"], re.compile(r"\d").search) or found["address"])[:1]
    known = {at for places in found.values() for at in places}
    unknown = [at for at in range(len(header)) if at not in known]
    found["type"] = holding([*found["type"], *unknown], lambda cell: len(cell) > 1 and tag_type(cell)) or found["type"]
    # Away from the scale, an offset is another way to write the address.
    beside_scale = [at for at in found["offset"] if {at - 1, at + 1} & {*found["scale"]}]
    found["offset"] = [at for at in beside_scale if at not in found["address"]]
    return {key: places if key in ("name", "comment") else places[:1] for key, places in found.items()}


def _records(body: _Rows, columns: dict[str, list[int]]) -> list[Record]:
    records, section = [], ""
    for row in body:
        record = _record(row, columns)
        if sum(map(bool, row)) == 1 and re.search(r"(?i)register|coil|input", text := "".join(row)):
            section = section if record["address"][:1].isdecimal() else text
        records.append(record | {"section": section})
    return records


def _record(row: Sequence[str], columns: dict[str, list[int]]) -> Record:
    """A missing cell is an empty one, and a description stands in for a missing name."""
    filled = {key: [row[at] for at in places if at < len(row) and row[at]] for key, places in columns.items()}
    if not filled["name"] and filled["comment"]:
        filled["name"].append(filled["comment"].pop(0))
    # Chinese and Japanese lists may have digits and letters of full width.
    forms: dict[str, Literal["NFKC"]] = dict.fromkeys(("address", "last", "type", "length", "bit", "scale"), "NFKC")
    return {
        key: unicodedata.normalize(forms.get(key, "NFC"), cells[0]) if cells else "" for key, cells in filled.items()
    }
