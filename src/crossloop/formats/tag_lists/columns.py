"""Tables with a header, which may stand under a title: each row as its cells by their meaning."""

import re
from collections.abc import Sequence

_HEADINGS = {  # in the order of preference, in lower case, letters only
    "name": "name tagname tag symbol signal signalname variable variablename registername parametername parameter "
    "point pointname item label bezeichnung nome nombre nom",
    "address": "logicaladdress logischeadresse address modbusaddress registeraddress startaddress addr adresse "
    "endereço dirección register registernumber registerno modbusregister startregister reg offset",
    "type": "datatype datentyp dataformat format type typ tipo",
    "area": "area table registertype regtype objecttype modbustype functioncode function fc bereich type",
    "comment": "comment comments kommentar description beschreibung descrição descripción remark remarks note notes",
    "unit": "engineeringunit engineeringunits unit units einheit unidade unidad",
    "order": "wordorder byteorder order",
    "scale": "scale scalefactor scaling factor multiplier gain divisor resolution faktor",
    "station": "unitid slaveid slave slaveaddress deviceid",
}
_LOWEST_HEADER = 50

Record = dict[str, str]


def records(rows: Sequence[Sequence[str]]) -> list[Record] | None:
    """The rows under the header; None if there is no header. A missing cell is an empty one."""
    for position, header in enumerate(rows[:_LOWEST_HEADER]):
        if columns := _columns(header):
            in_hex = "hex" in header[columns["address"]].lower()
            body = (row for row in rows[position + 1 :] if row != header)
            return [_record(row, columns, in_hex) for row in body]
    return None


def _columns(row: Sequence[str]) -> dict[str, int] | None:
    """A remark in brackets is no part of a heading. Of "Address (hex)" and "Address (dec)", the latter counts."""
    headings = [re.sub(r"[(\[].*|\b(hex|dec)\w*|[\W\d_]", "", cell[:80].lower()) for cell in row]
    by_heading = {
        headings[at]: at for at in sorted(range(len(row)), key=lambda at: ("hex" in row[at].lower(), at))[::-1]
    }
    columns = {}
    for key, spellings in _HEADINGS.items():
        if found := [by_heading[spelling] for spelling in spellings.split() if spelling in by_heading]:
            columns[key] = found[0]
    if "name" not in columns and "comment" in columns:
        columns["name"] = columns.pop("comment")
    return columns if "name" in columns and "address" in columns else None


def _record(row: Sequence[str], columns: dict[str, int], in_hex: bool) -> Record:
    record = dict.fromkeys(_HEADINGS, "") | {key: row[at] for key, at in columns.items() if at < len(row)}
    if in_hex and re.fullmatch(r"[0-9A-Fa-f]+", record["address"]):
        record["address"] = f"0x{record['address']}"
    return record
