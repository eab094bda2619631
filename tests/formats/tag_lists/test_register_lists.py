import pytest

from tests.formats.tag_lists.test_symbol_tables import workbook

TAGS = {
    "level": {"address": "ir:0", "type": "float32", "comment": "Tank, north", "unit": "%"},
    "speed": {"address": "hr:100", "type": "int16", "comment": ""},
    "pump": {"address": "coil:4", "type": "bool", "comment": ""},
}
HEADER = "Name,Address,Type,Unit,Comment\n"


def register_list(level, speed, pump):
    return f'{HEADER}level,{level},float32,%,"Tank, north"\nspeed,{speed},INT,,\npump,{pump},Bool,-,\n'


@pytest.mark.parametrize(
    "text",
    [
        register_list("ir:0", "HR:0x64", "coil:4"),
        register_list("30001", "40101", "00005"),
        register_list("300001", "400101", "5"),
        register_list("30001-30002", '"40,101"', "5"),
        register_list("3x0001", "4x00101", "00005"),
        "Pump skid;;\n\nBeschreibung;Adresse;Datentyp;Einheit;Bezeichnung\n"
        "Tank, north;30001;REAL;%;level\n;;;;\n;40101;S16;;speed\n;00005;;;pump\n",
        "Tag\tRegister type\tAddress (hex)\tData type\tUnits\tDescription\n"
        "level\tInput Register\t0000\tFloat\t%\tTank, north\nspeed\tHolding\t0064\tint16_t\nPump\tCoil\t4\n".replace(
            "Pump", "pump"
        ),
    ],
    ids=range(7),
)
def test_a_list_as_people_write_it(imported, saved, text):
    result = imported(saved("registers.csv", text))
    assert (result.tags, result.skipped, result.warnings) == (TAGS, {}, "")


def test_every_sheet_of_a_workbook_is_read(imported, saved):
    header = HEADER.strip().split(",")
    inputs, outputs = (
        [("level", 30001, "float32", "%", "Tank, north")],
        [("speed", 40101, "int16"), ("pump", 5, "bool")],
    )
    content = workbook(Cover=[("Pump skid",)], Inputs=[header, *inputs], Outputs=[(), header, *outputs])
    assert imported(saved("registers.xlsx", content)).tags == TAGS


def test_plain_numbers_are_never_guessed(imported, saved):
    path = saved("a.csv", "name,register,type\nspeed,100,int16\nfault,101.3,bit\n")
    refusal = imported(path)
    assert refusal.status == 2
    assert all(words in refusal.error for words in ("'speed' is at 100", "--first 0", "--area"))
    assert "--area" not in imported(path, "--area", "hr").error
    assert imported(path, "--area", "HR", "--first", 0).addresses == {"speed": "hr:100", "fault": "hr:101.3"}
    assert imported(path, "--area", "ir", "--first", 1).addresses == {"speed": "ir:99", "fault": "ir:100.3"}


def test_numbers_that_only_look_classic_can_be_taken_as_they_are(imported, saved):
    path = saved("a.csv", "name,address,function code,type\npower,30775,03,S32\n")
    assert imported(path).status == 2
    assert imported(path, "--first", 0).addresses == {"power": "hr:30775"}


def test_rows_that_cannot_be_tags_are_skipped_with_the_reason(imported, saved):
    rows = "a,40001,u32,cdab\nb,40003,string,\nc,17,u16,\nd,40004,bool,\ne,40005,u32,little\nAlarms,,,\nf,see p. 4,,\n"
    result = imported(saved("a.csv", "name,address,type,word order\n" + rows))
    assert result.tags == {"a": {"address": "hr:0", "type": "uint32", "comment": "", "order": "CDAB"}}
    reasons = {"b": "string", "c": "not a classic", "d": "whole register", "e": "none of", "Alarms": "no address"}
    for name, reason in {**reasons, "f": "not a Modbus address"}.items():
        assert reason in result.skipped[name]


def test_what_is_assumed_or_not_carried_over_is_said(imported, saved):
    result = imported(saved("a.csv", "name;address;scale;slave id\na;40001;0,1;1\nb;40001;1,0;2\n"))
    assert [tag["comment"] for tag in result.tags.values()] == ["(scale 0,1)", ""]
    assert all(words in result.warnings for words in ("taken as uint16", "`raw` and `range`", "several units"))


def test_types_are_read_by_their_words_and_an_order_beside_them_is_never_lost(imported, saved):
    spellings = {
        ("int16", None): "Signed|short|S16|16-bit signed int|INT (x10)|sint16|Word (signed)|in16|>h",
        (
            "uint16",
            None,
        ): "Unsigned 16 bit|INT16U|uint_16|WORD|unsigned word|16 bit|bitfield16|enum16|2 byte unsigned|16bitunsigned",
        ("int32", None): "Signed 32-bit Integer|INT32S|long|Double Integer|Integer (32 bit)|Signed (2 words)",
        ("uint32", None): "Unsigned long|Double Word|uint32_t|unit32|acc32|32BIT_FLAGS",
        ("float32", None): "IEEE 754 float|IEEE754|Floating point|Single precision float|Float (2 registers)",
        ("uint8", None): "U8|Byte|8bit|USINT",
        ("bcd16", None): "BCD16|BCD",
        ("float64", None): "Double|64-bit float",
        ("float32", "CDAB"): "FLOAT32 (CDAB)|Float CD AB|float_cdab",
        ("float32", "ABCD"): "Float32_BE|Float (big-endian)",
        (
            None,
            None,
        ): "SINT|INT64|UINT16[4]|4bit|long long|float16|32 bit|Float swapped|Float (little endian)|U32 (LSW first)",
    }
    expected = {spelt: meaning for meaning, names in spellings.items() for spelt in names.split("|")}
    rows = "".join(f"t{at},{40001 + 4 * at},{spelt}\n" for at, spelt in enumerate(expected))
    tags = imported(saved("a.csv", "name,address,type\n" + rows)).tags
    found = {spelt: tags.get(f"t{at}", {}) for at, spelt in enumerate(expected)}
    assert {spelt: (tag.get("type"), tag.get("order")) for spelt, tag in found.items()} == expected


def test_a_stray_byte_in_a_utf_8_list_costs_only_itself(imported, saved):
    result = imported(saved("a.csv", "name,address,type,comment\nFüllhöhe,40001,int,Größe ±1 ".encode() + b"\xb5m\n"))
    assert result.addresses == {"Füllhöhe": "hr:0"}
    assert "a.csv:2: the file is UTF-8 but for a character" in result.warnings
