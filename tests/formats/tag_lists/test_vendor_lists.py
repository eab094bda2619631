"""Register lists as makers publish them. A wrong address, width or scale looks valid, so each is checked by value."""

import csv
import re

import openpyxl
import pytest

from tests.formats.tag_lists.test_symbol_tables import workbook
from tests.support import shared


@pytest.fixture
def listed(imported, saved):
    return lambda text, *flags, encoding="utf-8": imported(saved("a.csv", text, encoding), *flags)


def places(result):
    return [(tag["address"], tag["type"]) for tag in result.tags.values()]


def column(*addresses, heading="Address"):
    return f"Name;{heading};Type\n" + "".join(f"t{at};{address};U16\n" for at, address in enumerate(addresses))


@pytest.mark.parametrize(
    "cells",
    ["0000 0008 000A 0010", "0 8 A 10", "0x0 0x8 0xA 0x10", "0h 8h 0Ah 10h", "x0 x8 xA x10", "16#0 16#8 $A &H10"],
)
def test_one_hexadecimal_address_shows_that_all_are(listed, cells):
    assert list(listed(column(*cells.split()), "--area", "hr").addresses.values()) == ["hr:0", "hr:8", "hr:10", "hr:16"]


def test_a_base_that_the_column_leaves_open_is_asked_for_or_said(listed):
    stray = listed(column(0, 8, 100, 101, 102, "1A"), "--area", "hr")
    assert (stray.status, "(hex) or (dec)" in stray.error) == (2, True)
    assert "4000A looks hexadecimal" in listed(column(40009, "4000A", 40010)).error
    assert "could be hexadecimal" in listed(column("0000", "0010", "0020"), "--area", "hr").warnings
    for heading, address in ("Address (hex)", "hr:16"), ("Address (dec)", "hr:10"):
        result = listed(column("0000", "0010", heading=heading), "--area", "hr")
        assert (result.addresses["t1"], result.warnings) == (address, "")


def test_beside_4x_an_address_with_0x_is_a_coil(listed):
    assert listed("Name,Address\na,4x0001\nb,0x0010\n").addresses == {"a": "hr:0", "b": "coil:9"}


@pytest.mark.parametrize("both", ["40001-40002", "40001 ~ 40002", "40001/40002", "40001,40002", "40001-02", "hr:0-1"])
def test_a_range_gives_the_width(listed, both):
    assert places(listed(f"Name;Address;Type\na;{both};Unsigned\n")) == [("hr:0", "uint32")]


@pytest.mark.parametrize(
    ("heading", "two", "one"),
    [("Length", 2, 1), ("Size", 4, 2), ("Size", 32, 16), ("Bytes", 4, 2), ("Len", "2 words", "2 bytes")],
)
def test_a_length_gives_the_width_in_whatever_it_counts(listed, heading, two, one):
    result = listed(f"Name,Address,Type,{heading}\na,40003,Integer,{two}\nb,40005,Integer,{one}\n")
    assert places(result) == [("hr:2", "int32"), ("hr:4", "int16")]


def test_a_column_of_last_addresses_gives_the_width(listed):
    result = listed("Name,Start,End,Type\na,40001,40002,Signed\nb,40003,40003,Signed\n")
    assert places(result) == [("hr:0", "int32"), ("hr:2", "int16")]


def test_a_width_that_is_in_doubt_or_in_conflict_skips_the_row(listed):
    assert "registers or bytes" in listed("Name,Address,Type,Length\na,40001,Integer,2\n").skipped["a"]
    assert "not a count" in listed("Name,Address,Type,Length\na,40001,Integer,2x16\n").skipped["a"]
    skipped = listed("Name,Address,Type\na,40001-40004,U16\nb,40005-40006,\nc,40007-40010,Unsigned\n").skipped
    assert ["gives 64" in skipped["a"], "no type" in skipped["b"], "of 64 bits" in skipped["c"]] == [True] * 3
    assert "'a' takes 2 registers" in listed("Name,Address,Type\na,40001,Float\nb,40002,Float\n").warnings


def test_point_zero_is_a_bit_only_beside_other_bits(listed):
    assert places(listed("Name,Address,Type\na,40001.0,Float\nb,40010.0,\n")) == [
        ("hr:0", "float32"),
        ("hr:9", "uint16"),
    ]
    assert places(listed("Name,Address\na,40001.0\nb,40001.1\n")) == [("hr:0.0", "bool"), ("hr:0.1", "bool")]
    assert places(listed("Name,Address,Type\na,40001.0,Bit\n")) == [("hr:0.0", "bool")]


def test_bits_and_bytes_of_a_register(listed):
    result = listed("Name,Address,Type\na,40001,8bit\nb,40001.b8,8bit\nc,40002,1bit\nd,40002 bit 3,Bool\n")
    assert places(result) == [("hr:0.0", "uint8"), ("hr:0.8", "uint8"), ("hr:1.0", "bool"), ("hr:1.3", "bool")]
    result = listed(
        "Name,Address,Bit,Type\na,40001,0,U16\nb,40001,5,U16\nc,40001,8-15,\nd,40002,0,I16\ne,40003,0-3,U16\n"
    )
    assert places(result) == [("hr:0.0", "bool"), ("hr:0.5", "bool"), ("hr:0.8", "uint8"), ("hr:1", "int16")]
    assert "which byte" in listed("Name,Address,Type\na,40001,U8\nb,40001,U8\n").skipped["b"]


def test_every_row_gets_a_name_of_its_own(listed):
    rows = "Pump 1,Speed,40001,\nPump 2,Speed,40011,\nPump 2,Speed,40012,\n,,40013,Tank level\n,time,40014,\n"
    assert listed("Device,Name,Address,Description\n" + rows).addresses == {
        "Speed": "hr:0",
        "Speed (Pump 2)": "hr:10",
        "Speed (hr:11)": "hr:11",
        "Tank level": "hr:12",
        "time (hr:13)": "hr:13",
    }


def test_a_list_of_s7_addresses_may_use_other_words_for_its_types(listed):
    result = listed("Tag Name,Address,Data Type\na,DB10.DBD4,Float\na,MD10,Unsigned\nb,MB1,SInt\n")
    assert places(result) == [("DB10.DBD4", "float32"), ("MD10", "uint32"), ("MB1", "int8")]


def test_a_keyword_in_a_comment_makes_no_source(listed):
    assert listed("Name,Address,Comment\na,40001,before END_DATA_BLOCK in the PLC\n").addresses == {"a": "hr:0"}


def test_titles_name_the_area_and_a_new_header_starts_a_new_table(listed, imported, saved):
    text = "Input registers\nName,Address\na,0\nHolding registers\nb,0\nAddress,Name,Type\n1,c,Float\n"
    assert list(listed(text, "--area", "hr").addresses.values()) == ["ir:0", "hr:0", "hr:1"]
    book = workbook(InputRegisters=[("Name", "Address"), ("a", 0)], Coils=[("Name", "Address"), ("b", 0)])
    assert imported(saved("a.xlsx", book)).addresses == {"a": "ir:0", "b": "coil:0"}


def test_the_cells_decide_between_columns(listed):
    result = listed("Point Name,Modbus Register,Type,Point Address\na,>f,R/W,0\nb,>h,R,2\n", "--area", "hr")
    assert places(result) == [("hr:0", "float32"), ("hr:2", "int16")]


@pytest.mark.parametrize(
    ("headings", "cells", "flags", "step"),
    [
        ("Scale", "0,1", (), 0.1),
        ("Unit", "0.01 Hz", (), 0.01),
        ("Unit", "10mA", (), 10),
        ("Divisor", "100", (), 0.01),
        ("Decimals", "2", ("--scale", "divide"), 0.01),
        ("Decimals;Unit", "2;0.1V", (), 0.1),
        ("Factor", "1/10", (), 0.1),
        ("Scalefactor;Range", "10;0 to 6553.5", (), 0.1),
        ("Scalefactor;Range", "-10;0 to -6553.5", (), -0.1),
        ("Scalefactor;Range", "10;0 to 655350", (), 10),
        ("Gain", "10", ("--scale", "divide"), 0.1),
        ("Gain", "10", ("--scale", "multiply"), 10),
    ],
)
def test_a_scale_becomes_raw_and_range(listed, headings, cells, flags, step):
    tag = listed(f"Name;Address;Type;{headings}\na;40001;U16;{cells}\n", *flags).tags["a"]
    assert tag["range"] == sorted(tag["range"])
    assert tag["range"] == pytest.approx([count * step for count in tag["raw"]])


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Gain", "10"),
        ("Decimals", "2"),
        ("Scale", "-1"),
        ("SF", "W_SF"),
        ("Scale;Offset", "0.1;-40"),
        ("Unit", "0.1V/0.01Hz"),
    ],
)
def test_a_scale_that_could_mean_two_things_is_only_noted(listed, headings, cells):
    result = listed(f"Name;Address;Type;{headings}\na;40001;U16;{cells}\n")
    assert "raw" not in result.tags["a"]
    assert cells.rpartition(";")[2] in result.tags["a"]["comment"]
    assert "only noted in the comments" in result.warnings


@pytest.mark.parametrize(("written", "unit"), [("1VA", "VA"), ("1/min", "1/min"), ("m3/h", "m3/h")])
def test_a_number_in_a_unit_need_not_be_a_scale(listed, written, unit):
    tag = listed(f"Name;Address;Type;Unit\na;40001;U16;{written}\n").tags["a"]
    assert (tag["unit"], "raw" in tag) == (unit, False)


def test_scaled_tags_make_a_project_that_checks(cli, saved):
    printed = cli("import", saved("a.csv", "Name;Address;Type;Scale\na;40001;S32;0.001\nb;40003;U16;-0.1\n"))
    head = 'period = 1\n[devices.plc]\nprotocol = "modbus"\nhost = "127.0.0.1"\n'
    assert printed.out.count("raw = [") == 2
    assert cli("check", saved("project.toml", head + printed.out)).status == 0


@pytest.mark.parametrize("name", ["Przepływ ścieków", "Průtok čerpadla", "Hőmérséklet", "Presiune apă şi ulei", "Żółć"])
def test_a_central_european_code_page_is_found_and_said(listed, name):
    result = listed(f"Name;Address;Type;Unit\n{name};40001;U16;°C\n", encoding="cp1250")
    assert "cp1250" in result.warnings
    # In a single Hungarian word, ő cannot be told from the Portuguese õ.
    assert list(result.tags) == [name] or name == "Hőmérséklet"


@pytest.mark.parametrize("name", ["Größe in m³", "Température à côté", "Presión Nº 2", "Vazão", "Flöde på", "Velocità"])
def test_western_text_stays_western(listed, name):
    assert list(listed(f"Name;Address\n{name};40001\n", encoding="cp1252").tags) == [name]


def test_another_script_is_not_taken_for_a_european_one(listed):
    assert "--encoding" in listed("Name;Address\n닉덫급 슐듀;40001\n", encoding="cp949").warnings


def test_a_format_that_is_not_read_is_named(imported, saved):
    assert "is a PDF document" in imported(saved("a.pdf", b"%PDF-1.7\n")).error


def test_the_victron_list_comes_in_with_its_types_and_scales(imported):
    path = shared("data/registers/victron.xlsx")
    rows = openpyxl.load_workbook(path, read_only=True).worksheets[0].iter_rows(3, 1100, values_only=True)
    numbers = {f"hr:{row[2]}": row for row in rows if row[3] and "string" not in row[3].lower()}
    tags = {tag["address"]: tag for tag in imported(path, "--area", "hr", "--first", 0).tags.values()}
    assert len(tags.keys() & numbers.keys()) >= 0.95 * len(numbers)
    for address in tags.keys() & numbers.keys():
        tag, (_, _, _, kind, scale, *_) = tags[address], numbers[address]
        assert tag["type"] == {"in16": "int16", "unit32": "uint32"}.get(kind, kind)
        raw, span = tag.get("raw", [0, 1]), tag.get("range", [0, 1])
        assert (raw[1] - raw[0]) / (span[1] - span[0]) == pytest.approx(float(scale or 1)), address


def test_the_eg4_list_comes_in_with_its_parts_of_registers(imported):
    path = shared("data/registers/eg4_input.csv")
    rows = [row for row in csv.reader(path.read_text("latin-1").splitlines()[1:]) if "ASCII" not in row[1]]
    tags = imported(path, "--area", "ir").tags
    assert len(tags) >= 0.95 * len(rows)
    by_name = {(row[0] or row[3]).strip(): row for row in rows}
    for name, tag in tags.items():
        _, kind, register, _, unit, *_ = by_name[name]
        part = ".0" if kind.endswith("bit") and "." not in register else ""
        assert tag["address"] == f"ir:{register.replace('b', '')}{part}"
        assert tag["type"] == {"": "uint16", "SHORT": "int16", "8bit": "uint8", "1bit": "bool"}[kind]
        if step := re.fullmatch(r"(0\.\d+)[A-Za-z]*", unit):
            assert tag["range"][1] == pytest.approx(tag["raw"][1] * float(step[1]))


@pytest.mark.parametrize(
    ("type", "bit", "place"),
    [
        ("4 digit BCD", "", ("hr:0", "bcd16")),
        ("BCD (8 digits)", "", ("hr:0", "bcd32")),
        ("Packed BCD", "", ("hr:0", "bcd16")),
        ("16-bit two's complement", "", ("hr:0", "int16")),
        ("16 bit (2's complement)", "", ("hr:0", "int16")),
        ("High byte", "", ("hr:0.8", "uint8")),
        ("Low byte", "", ("hr:0.0", "uint8")),
        ("INT8 (high byte)", "", ("hr:0.8", "int8")),
        ("U8", "Upper byte", ("hr:0.8", "uint8")),
    ],
)
def test_bytes_and_bcd_in_makers_words(listed, type, bit, place):
    assert places(listed(f"Name;Address;Type;Bit\na;40001;{type};{bit}\n")) == [place]


@pytest.mark.parametrize(
    ("type", "reason"),
    [
        ("SINT", "write int8 or int16"),
        ("32 bit", "may be a float or an integer"),
        ("Char", "is not understood"),
        ("Signed BCD", "no tag type holds"),
        ("6 digit BCD", "no tag type holds"),
        ("ASCII_LE", "no tag type holds"),
        ("U16 (low byte)", "has 16 bits"),
        ("U32 high byte first", "its order"),
    ],
)
def test_a_type_that_is_skipped_gets_its_true_reason(listed, type, reason):
    result = listed(f"Name;Address;Type\na;40001;{type}\n")
    assert (result.tags, reason in str(result.skipped)) == ({}, True)
