import json
import random
import re
import subprocess

import pytest

from crossloop.errors import InputError
from crossloop.formats.tag_lists import import_tags
from tests.peers import peer_python
from tests.support import shared


def block(members, name="DB 1"):
    return f"DATA_BLOCK {name}\nSTRUCT\n{members}\nEND_STRUCT;\nBEGIN\nEND_DATA_BLOCK\n"


def offsets(result):
    return {name.partition(".")[2]: address.partition(".DB")[2] for name, address in result.addresses.items()}


def test_a_step7_source_has_the_offsets_that_its_member_names_state(imported):
    result = imported(shared("data/s7/step7_db_udt_offsets.awl"), "--db", "Data block 1=7")
    for name, address in result.addresses.items():
        stated = [(int(byte), int(bit)) for byte, bit in re.findall(r"_at_(\d+)_(\d)", name)]
        byte = stated[-1][0] + (stated[0][0] if ".struct_at" in name else 0)  # A UDT counts from its own start.
        assert re.fullmatch(rf"DB7\.DB(X{byte}\.{stated[-1][1]}|[BWD]{byte})", address), name
    assert len(result.tags) == 2 * 12 + 5
    assert result.tags["Data block 1.struct_at_36_0.int_at_0_0"] == {
        "address": "DB7.DBW36",
        "type": "int16",
        "comment": "First int",
    }
    assert result.addresses["Data block 1.bool_at_107_0"] == "DB7.DBX107.0"
    assert "CHAR" in result.skipped["Data block 1.char_array_at_72_0"]
    assert "code block" in result.skipped["Cycle Execution"]


def test_nested_udts_have_the_offsets_of_their_authors_tool(imported):
    result = imported(shared("data/s7/tia_nested_udt.db"), "--db", "DB_Test=1")
    expected = {"int": "W2", "bool_0": "X4.0", "bool_9": "X5.1", "udt1.bool": "X6.0"}
    expected |= {"udt2.Udt1Array[0].bool": "X282.0", "boolEnd": "X838.0"}  # the last word of 840 bytes
    assert offsets(result).items() >= expected.items()
    assert '--db "DB_Test2=NUMBER"' in result.skipped["DB_Test2"]


def test_a_block_may_be_just_a_udt(imported):
    result = imported(shared("data/s7/tia_db_of_udt.db"), "--db", "s7_1200_output=3")
    assert offsets(result) == {**{f"PLC_DQ_{bit}": f"X0.{bit}" for bit in range(5)}, "SB_AQ_0": "W2"}


def test_an_optimised_block_has_no_offsets(imported):
    result = imported(shared("data/s7/tia_optimized_datetime.db"), "--db", "DB_DateAndTime=3")
    assert (result.status, result.tags) == (1, {})
    assert "optimised" in result.skipped["DB_DateAndTime"]


AWLSIM = """
import json, sys
from awlsim.awlcompiler.tokenizer import AwlParser
from awlsim.core.main import AwlSim
parser, sim = AwlParser(), AwlSim()
parser.parseText(sys.stdin.read())
sim.reset(), sim.load(parser.getParseTree()), sim.build()
fields = [(n, f) for n in range(1, int(sys.argv[1]) + 1) for f in sim.getCPU().getDB(n).struct.fields if f.name]
print(json.dumps({f"DB{n}.{f.name}": [f.offset.byteOffset, f.offset.bitOffset] for n, f in fields}))
"""


def random_members(dice, udts, depth):
    """Within what awlsim can lay out: no UDT inside an array or a struct, and no array of one element."""
    lines = []
    for number in range(dice.randint(1, 7)):
        kind = dice.choice(["BOOL"] * 4 + ["BYTE", "CHAR", "INT", "REAL", "TIME", "DATE_AND_TIME", "STRING[4]", *udts])
        if depth and dice.random() < 0.2:
            kind = f"STRUCT\n{random_members(dice, [], depth - 1)}\nEND_STRUCT"
        elif dice.random() < 0.25 and kind not in udts:
            kind = f"ARRAY [{dice.randint(-1, 1)} .. {dice.choice([2, 3, 9])}] OF {kind}"
        lines.append(f"m{number} : {kind};")
        if kind.startswith(("STRUCT", "ARRAY", "UDT")):  # Unlike STEP 7, awlsim would put a BOOL into their padding.
            lines.append(f"w{number} : WORD;")
    return "\n".join(lines)


def test_random_blocks_are_laid_out_as_by_awlsim(saved):
    dice = random.Random(1)
    text = "".join(f"TYPE UDT {n}\nSTRUCT\n{random_members(dice, [], 1)}\nEND_STRUCT;\nEND_TYPE\n" for n in (1, 2))
    text += "".join(block(random_members(dice, ["UDT 1", "UDT 2"], 2), f"DB {n}") for n in range(1, 31))
    done = subprocess.run([peer_python(), "-Oc", AWLSIM, "30"], input=text, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    theirs, ours = json.loads(done.stdout), import_tags([saved("blocks.awl", text)]).tags
    assert len(ours) > 300
    for name, tag in ours.items():
        byte, bit = re.search(r"[XBWD](\d+)(?:\.(\d))?$", tag["address"]).groups("0")
        assert theirs[name] == [int(byte), int(bit)], name


def test_arrays_and_structs_are_padded_to_an_even_size(imported, saved):
    members = "a : ARRAY[0..2] OF BYTE; b : BOOL; c : ARRAY[1..2] OF STRUCT x : BOOL; END_STRUCT; d : BOOL;"
    result = imported(saved("a.awl", block(members)))
    assert offsets(result) == {"b": "X4.0", "c[1].x": "X6.0", "c[2].x": "X8.0", "d": "X10.0"}


def test_each_row_of_bools_starts_a_byte(imported, saved):
    result = imported(saved("a.scl", block("a : ARRAY[1..3, 0..1] OF BOOL; b : BOOL; c : ARRAY[0..1, 1..2] OF INT;")))
    assert offsets(result) == {
        **{f"a[{row},{bit}]": f"X{row - 1}.{bit}" for row in (1, 2, 3) for bit in (0, 1)},
        "b": "X4.0",
        "c[0,1]": "W6",
        "c[0,2]": "W8",
        "c[1,1]": "W10",
        "c[1,2]": "W12",
    }


def test_strings_take_two_cells_more_and_an_odd_one_is_pointed_out(imported, saved):
    members = "a : STRING[3]; b : INT; c : WSTRING[3]; d : LREAL; e : ARRAY[1..2] OF STRING[1]; f : STRING; g : BOOL;"
    result = imported(saved("a.db", block(members)))
    assert (offsets(result), result.warnings) == ({"b": "W6", "d": "D18", "g": "X290.0"}, "")
    result = imported(saved("a.db", block("a : STRING[3]; b : BOOL;")))
    assert offsets(result) == {"b": "X5.0"}
    assert "DB1.b follows a STRING of odd length" in result.warnings


def test_comments_start_values_and_code_do_not_disturb(imported, saved):
    text = """
    (* DATA_BLOCK DB 9 is long gone *)
    FUNCTION_BLOCK FB1
    VAR type : INT; END_VAR
    BEGIN x := 'END_FUNCTION_BLOCK'; END_FUNCTION_BLOCK
    data_block db10
    TITLE = Bob's (* block
    { S7_m_c := 'a}b' }
    AUTHOR : A.N.Other
    FAMILY :
    VERSION : '1.0'
      struct
        title : STRING[4] := 'a;$'//'
        p, i : real := -1.5e-3  (* gains *)
        // nothing : INT;
        when : TOD := TOD#12:30:00.5
        list : ARRAY [-1..0] OF INT := 1,
            1(2)
        view AT list : DINT;
        "End_Struct" {S7_SetPoint := 'True'} : Bool // the "last"
      end_struct
    begin p := 2.0; end_data_block
    """
    result = imported(saved("a.scl", text, "utf-16"))
    assert offsets(result) == {"p": "D6", "i": "D10", "list[-1]": "W18", "list[0]": "W20", "End_Struct": "X22.0"}
    assert [result.tags[name]["comment"] for name in ("DB10.i", "DB10.End_Struct")] == ["gains", 'the "last"']
    assert result.skipped.keys() == {"FB1", "DB10.title", "DB10.when", "DB10.view"}


def test_udts_and_block_numbers_may_come_from_other_files(imported, saved):
    source = saved("tank.db", 'DATA_BLOCK "Tank"\nVAR a : Int; END_VAR VAR RETAIN v : "Valve"; END_VAR END_DATA_BLOCK')
    udt = saved("valve.awl", "TYPE UDT 4 STRUCT position : REAL; END_STRUCT END_TYPE")
    symbols = saved("symbols.sdf", '"Tank","DB 12","DB 12",""\n"Valve","UDT 4","UDT 4",""\n')
    assert imported(source, udt, symbols).addresses == {"Tank.a": "DB12.DBW0", "Tank.v.position": "DB12.DBD2"}


@pytest.mark.parametrize(
    ("unknown", "reason"),
    [
        ('"Valve"', "source is missing"),
        ('ARRAY[0.."MAX"] OF INT', "not plain numbers"),
        ("ARRAY[5..1] OF INT", "rising"),
        ("ARRAY[1..2000000000, 1..2000000000] OF BYTE", "64 KB"),
        ("UDT 1", "contain themselves"),
    ],
)
def test_nothing_is_listed_after_a_member_of_unknown_size(imported, saved, unknown, reason):
    text = "TYPE UDT 1 STRUCT again : UDT 1; END_STRUCT END_TYPE " + block(f"a : INT; b : {unknown}; c : INT;")
    result = imported(saved("a.db", text))
    assert offsets(result) == {"a": "W0"}
    assert reason in " ".join(result.skipped.values())


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (block("a : INT;\nb INT;"), (), "a.db:4: expected ':', but found INT"),
        (block("a : INT := 1 b : INT;"), (), "a.db:3: expected the end of the start value"),
        (block("a : INT;")[:30], (), "but the file ends"),
        (block("a : STRUCT " * 500), (), "deeper than the limit of 32"),
        (block("a : INT;", '"Tank"'), ("--db", "Tnak=1"), "did you mean 'Tank'?"),
        (block("a : INT;", '"Tank"'), ("--db", "Tank=0"), "from 1 to 65535"),
        (block("a : INT;"), ("--db", "DB1=2"), "is already DB1"),
        (block("a : INT;") + block("b : INT;", "Tank"), ("--db", "Tank=1"), "are both DB1"),
    ],
)
def test_a_wrong_source_or_flag_is_explained(imported, saved, text, flags, message):
    result = imported(saved("a.db", text), *flags)
    assert result.status == 2
    assert message in result.error


def test_udts_that_multiply_hit_the_limit(saved):
    types = "".join(f"TYPE T{n} STRUCT a, b, c, d : T{n + 1}; END_STRUCT END_TYPE\n" for n in range(25))
    with pytest.raises(InputError, match="passes the limit"):
        import_tags([saved("a.db", types + "TYPE T25 STRUCT END_STRUCT END_TYPE\n" + block("a : T0;"))])


def test_a_damaged_source_gives_a_listing_or_a_message(saved):
    text = 'TYPE "T" STRUCT a : ARRAY [ 0 .. 2 , 1 .. 2 ] OF BOOL := 6 ( TRUE ) ; END_STRUCT END_TYPE '
    words = (text + block("b { x := 'y' } : \"T\" ; c : STRING [ 3 ] ; // note\n d : REAL ;")).split(" ")
    dice, refused = random.Random(2), 0
    for _ in range(300):
        damaged = words.copy()
        damaged[dice.randrange(len(words))] = dice.choice([*words, "", "(*", "'", '"', "{", "-7", "9" * 5000, "٣"])
        try:
            import_tags([saved("a.db", " ".join(damaged))])
        except InputError:
            refused += 1
    assert 0 < refused < 300
