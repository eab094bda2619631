import uuid
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crossloop.config.addresses import ModbusAddress, NodeAddress, S7Address, parse_modbus, parse_node, parse_s7

PARSERS = {"modbus": parse_modbus, "s7": parse_s7, "opcua": parse_node}

GUID = "09087e75-8e5e-499b-954f-f2a9603db28a"


@pytest.mark.parametrize(
    ("protocol", "spellings", "address"),
    [
        ("modbus", ["hr:0", "HR: 0", "40001", "400001", "hr:0x0"], ModbusAddress("hr", 0)),
        ("modbus", ["hr:65535", "465536", "hr:0xFFFF"], ModbusAddress("hr", 65535)),
        ("modbus", ["ir:9", "30010", "300010", "ir:009"], ModbusAddress("ir", 9)),
        ("modbus", ["coil:0", "00001", "000001"], ModbusAddress("coil", 0)),
        ("modbus", ["di:4", "10005"], ModbusAddress("di", 4)),
        ("modbus", ["hr:2.15", "40003.15"], ModbusAddress("hr", 2, 15)),
        ("s7", ["DB10.DBD4", "%db10.dbd4", "DB 10.DBD   4"], S7Address("DB", 10, "D", 4)),
        ("s7", ["DB10.DBX0.1", "DB10.DBX 0.1"], S7Address("DB", 10, "X", 0, 1)),
        ("s7", ["MW20", "%mw 20"], S7Address("M", 0, "W", 20)),
        ("s7", ["PIW256", "PIW 256", "PEW256", "%IW256:P"], S7Address("PI", 0, "W", 256)),
        ("s7", ["Q0.0", "%Q0.0", "A 0.0", "%QX0.0"], S7Address("Q", 0, "X", 0)),
        ("s7", ["ID8", "ED 8"], S7Address("I", 0, "D", 8)),
        ("opcua", ["ns=2;i=1001", " NS=2; I=1001 "], NodeAddress(2, 1001)),
        ("opcua", ["ns=0;i=2258", "i=2258"], NodeAddress(0, 2258)),
        ("opcua", ['ns=3;s="My DB"."a;b=c"'], NodeAddress(3, '"My DB"."a;b=c"')),
        ("opcua", ["nsu=http://a.example/UA/;s=12"], NodeAddress("http://a.example/UA/", "12")),
        ("opcua", ["nsu=urn:a%3Bb;s=x"], NodeAddress("urn:a;b", "x")),
        ("opcua", [f"ns=1;g={GUID}", f"ns=1;g={{{GUID.upper()}}}"], NodeAddress(1, uuid.UUID(GUID))),
        ("opcua", ["ns=1;b=YWJj"], NodeAddress(1, b"abc")),
    ],
)
def test_every_spelling_gives_the_same_address(protocol, spellings, address):
    assert {PARSERS[protocol](text) for text in spellings} == {address}
    assert str(address) == spellings[0]


@pytest.mark.parametrize(
    ("protocol", "text", "cause"),
    [
        ("modbus", "40000", "count from 1"),
        ("modbus", "465537", "past the last"),
        ("modbus", "20001", "not a Modbus address"),
        ("modbus", "100", "not a Modbus address"),
        ("modbus", "hr:-1", "not a Modbus address"),
        ("modbus", "coil:1.2", "only registers have bits"),
        ("modbus", "hr:1.16", "0 to 15"),
        ("s7", "DB10.DBX0.8", "0 to 7"),
        ("s7", "DB10.DBX3", "byte.bit"),
        ("s7", "MW2.0", "byte alone"),
        ("s7", "MW2 0", "not an S7 address"),
        ("s7", "DB0.DBW0", "1 to 65535"),
        ("s7", "MW4:P", ":P"),
        ("s7", "T5", "not an S7 address"),
        ("opcua", "Tank.Level", "not a node id"),
        ("opcua", "ns=2;i=Level", "a name takes s="),
        ("opcua", "ns=70000;i=1", "65535"),
        ("opcua", "ns=1;b=é", "base64"),
    ],
)
def test_a_wrong_address_is_refused_with_its_cause(protocol, text, cause):
    with pytest.raises(ValueError, match=cause):
        PARSERS[protocol](text)


GRAMMARS = {
    "modbus": r"(hr:|coil:|[034]\d{2})\d{1,5}(\.\d{1,2})?",
    "s7": r"%?(DB\d{1,5}\.DB|P?[IEQAM])[XBWD]? ?\d{1,5}(\.\d)?(:P)?",
    "opcua": r"(ns=\d{1,5};|nsu=(.|%25|%3B|%20){1,5};)?[isgb]=.{1,8}",
}


@pytest.mark.parametrize("protocol", GRAMMARS)
@settings(max_examples=150)
@given(data=st.data())
def test_any_text_is_refused_or_survives_a_round_trip(protocol, data):
    text, address = data.draw(st.from_regex(GRAMMARS[protocol], fullmatch=True) | st.text()), None
    with suppress(ValueError):
        address = PARSERS[protocol](text)
    assert address is None or PARSERS[protocol](str(address)) == address
