import io
import tomllib
import unicodedata

import openpyxl
import pytest

from tests.support import shared

SYMBOLS = [
    ("Füllstand Tank 1 (Rohr2)", "PEW 256", "INT", 'Höhe, "roh"'),
    ("pump.on", "A 4.1", "BOOL", ""),
    ("speed", "MD 20", "REAL", "rpm"),
    ("mode", "MB 3", "BYTE", ""),
    ("delay", "T 5", "TIMER", ""),
]
TAGS = {
    "Füllstand Tank 1 (Rohr2)": {"address": "PIW256", "type": "int16", "comment": 'Höhe, "roh"'},
    "pump.on": {"address": "Q4.1", "type": "bool", "comment": ""},
    "speed": {"address": "MD20", "type": "float32", "comment": "rpm"},
    "mode": {"address": "MB3", "type": "uint8", "comment": ""},
}
TIA = [(name, "%" + address.replace(" ", ""), kind.title(), comment) for name, address, kind, comment in SYMBOLS]


def quoted(rows):
    return "".join(",".join('"' + cell.replace('"', '""') + '"' for cell in row) + "\n" for row in rows)


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title.replace("_", " "))
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def openness(name, address, kind, comment):
    texts = "".join(f"<Item><AttributeList><Text>{text}</Text></AttributeList></Item>" for text in ("", comment))
    keys = f"<DataTypeName>{kind}</DataTypeName><LogicalAddress>{address}</LogicalAddress><Name>{name}</Name>"
    return f"<SW.Tags.PlcTag><AttributeList>{keys}</AttributeList><ObjectList>{texts}</ObjectList></SW.Tags.PlcTag>"


FORMS = {
    "step7.asc": "".join(
        f"126,{name:24}{address:12}{kind:10}{comment:80}\n" for name, address, kind, comment in SYMBOLS
    ),
    "step7.sdf": quoted((f"{name:24}", f"{at:12}", f"{kind:10}", f"{text:80}") for name, at, kind, text in SYMBOLS),
    "tia.sdf": quoted((*row[:3], "True", "True", "False", row[3], "", "True") for row in TIA),
    "tia.xml": "<?xml version='1.0' encoding='utf-8'?>\n<Tagtable name='t'>\n"
    + "".join(f"<Tag type='{kind}' remark='{text}' addr='{at}'>{name}</Tag>\n" for name, at, kind, text in TIA)
    + "</Tagtable>",
    "openness.xml": f"<Document>{''.join(openness(*row) for row in TIA)}</Document>",
}


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", FORMS)
def test_every_text_form_gives_the_same_tags(imported, saved, name, encoding):
    result = imported(saved(name, FORMS[name], encoding))
    assert (result.status, result.tags, result.warnings) == (0, TAGS, "")
    assert result.skipped == {"delay": "it is a timer"}


def test_the_tags_of_a_tia_workbook(imported, saved):
    rows = [(name, "Default tag table", kind, address, comment, True) for name, address, kind, comment in TIA]
    header = ("Name", "Path", "Data Type", "Logical Address", "Comment", "Hmi Visible")
    content = workbook(
        Constants=[("Name", "Path", "Data Type", "Value"), ("PI", "", "Real", 3)], PLC_Tags=[header, *rows]
    )
    assert imported(saved("tags.xlsx", content)).tags == TAGS


def test_a_real_german_symbol_table(imported):
    result = imported(shared("data/s7/step7_symbols_german.asc"))
    assert len(result.tags) + len(result.skipped) == 118
    expected = {"AktorRück_Hand": "I1.0", "1Y1.10": "Q7.4", "Dicke_Analogwert": "PIW256", "Ausgabe_Teiledicke": "QW4"}
    assert result.addresses.items() >= expected.items()
    assert result.skipped["Ausgaenge_Schrittkette_1"] == result.skipped["COMPLETE RESTART"] == "it is a code block"


def test_a_real_openness_tag_table(imported):
    path = shared("data/s7/tia_tags_openness_v21.xml")
    result = imported(path)
    assert len(result.tags) + len(result.skipped) == path.read_text().count("<SW.Tags.PlcTag ")
    assert result.tags["Clock_2.5Hz"] == {"address": "M0.2", "type": "bool", "comment": ""}
    assert (result.tags["Clock_Byte"]["address"], result.skipped) == ("MB0", {})


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Уровень воды в баке"), ("gbk", "水箱液位")])
def test_another_code_page_is_asked_for_and_then_read(imported, saved, encoding, name):
    path = saved("a.asc", b"126," + name.encode(encoding).ljust(24) + b"MW      2   INT       \r\n")
    assert "--encoding" in imported(path).warnings
    result = imported(path, "--encoding", encoding)
    assert (result.addresses, result.warnings) == ({name: "MW2"}, "")


def test_decomposed_accents_and_a_stray_byte_leave_the_names_alone(imported, saved):
    assert imported(saved("a.asc", unicodedata.normalize("NFD", FORMS["step7.asc"]))).tags == TAGS
    result = imported(saved("a.asc", 2 * FORMS["step7.asc"].encode() + b"\xe9"))
    assert result.tags == TAGS
    assert "a.asc:11: the file is UTF-8 but for a character" in result.warnings


def test_a_quotation_mark_that_swallows_a_row_is_pointed_out(imported, saved):
    result = imported(saved("a.sdf", '"a","MW 0","INT","pipe 2""\n"b","MW 2","INT",""\n'))
    assert "a.sdf:1: a cell seems to have taken in the next row" in result.warnings


def test_xml_is_read_in_the_encoding_that_it_declares(imported, saved):
    text = "<?xml version='1.0' encoding='windows-1251'?><Tagtable><Tag type='Int' addr='%MW2'>Бак</Tag></Tagtable>"
    assert imported(saved("a.xml", text, "cp1251")).addresses == {"Бак": "MW2"}


def test_what_a_project_would_refuse_is_skipped_with_the_reason(imported, saved):
    rows = [("a", "MW 0", "INT", ""), ("a", "MW 2", "INT", ""), ("b", "MW 4", "REAL", ""), ("c", "PAW 256", "INT", "")]
    result = imported(saved("a.sdf", quoted([*rows, ("d", "M 1.9", "BOOL", ""), ("time", "MW 6", "INT", "")])))
    assert result.addresses == {"a": "MW0"}
    assert "crossloop's own signals" in result.skipped["time"]
    for name, reason in {"a": "used again", "b": "two bytes", "c": "cannot be read", "d": "bits 0 to 7"}.items():
        assert reason in result.skipped[name]


def test_the_printed_table_makes_a_project_that_checks(cli, saved):
    source = saved(
        "a.awl", 'DATA_BLOCK DB1 STRUCT "a b" : ARRAY[1..2, 1..1] OF REAL; //C:\\x\x1b\nEND_STRUCT END_DATA_BLOCK'
    )
    printed = cli("import", saved("a.asc", FORMS["step7.asc"]), source, "--device", "cpu")
    assert "it is a timer:\n    delay" in printed.err
    tags = tomllib.loads(printed.out)["tags"]
    assert tags.keys() == {*TAGS, "DB1.a b[1,1]", "DB1.a b[2,1]"}
    assert tags["DB1.a b[2,1]"] == {"device": "cpu", "address": "DB1.DBD4", "type": "float32", "comment": "C:\\x"}
    head = 'format = 1\nname = "a"\nperiod = 1\n[devices.cpu]\nprotocol = "s7"\nhost = "127.0.0.1"\n'
    assert cli("check", saved("project.toml", head + printed.out)).status == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<!DOCTYPE a [<!ENTITY b 'bb'><!ENTITY c '&b;&b;'>]><Tagtable>&c;</Tagtable>", "has a DOCTYPE"),
        ("<a>" * 1000, "nested deeper"),
        ("<a/>" * 2_000_001, "limit of 2,000,000"),
        ("<Tagtable><Tag>", "is not valid XML"),
        ("<Document><SW.Blocks.GlobalDB/></Document>", "generate its source"),
        ("", "is empty"),
        ("Dear colleague,\nhere are the tags.", "is not a symbol table"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", "a.dat"),
        (b"PK\3\4 cut short", "a.dat"),
    ],
    ids=range(9),
)
def test_a_file_that_is_no_export_is_explained(imported, saved, content, message):
    result = imported(saved("a.dat", content))
    assert result.status == 2
    assert message in result.error
