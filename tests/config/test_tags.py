import pytest

from crossloop.config.tags import tag_problems
from tests.drivers.rig import device_for, tag

DEVICES = {name: device_for(name) for name in ("modbus", "s7", "opcua")} | {
    "twin": device_for("modbus", timeout=3),
    "enron": device_for("modbus", register_bits=32),
    "unit2": device_for("modbus", unit=2),
}


def problems(tags, outputs=(), devices=DEVICES):
    return dict(tag_problems(devices, tags, set(outputs)))


@pytest.mark.parametrize(
    ("bad", "key", "cause"),
    [
        (tag("hr:0", device="modbsu"), "device", "did you mean 'modbus'"),
        (tag("hr:0", device="s7"), "address", "not an S7 address"),
        (tag("DB1.DBW0", device="s7"), "address", "write DB1.DBD0"),
        (tag("MB3", "int16", "s7"), "address", "one byte"),
        (tag("PIW256", "int16", "s7"), "address", "input of the PLC"),
        (tag("PQW256", "int16", "s7"), "address", "cannot be read"),
        (tag("MD0", device="s7", order="CDAB"), "order", "Modbus only"),
        (tag("ir:0", device="modbus"), "address", "read-only"),
        (tag("coil:0", "int16", "modbus"), "address", "one bit"),
        (tag("hr:0", "bool", "modbus"), "address", "whole register"),
        (tag("hr:0", "uint8", "modbus"), "address", "hr:0.8 for the high byte"),
        (tag("DB1.DBW4", "BYTE", "s7"), "address", "write DB1.DBB4"),
        (tag("AIW16", "INT", "s7"), "address", "MOVW AIW16, VW100"),
        (tag("AQW0", "INT", "s7"), "address", "MOVW VW100, AQW0"),
        (tag("hr:0", "bcd16", "modbus", range=(0, 10000)), "range", "0 to 9999"),
        (tag("hr:65535", device="modbus"), "address", "past the last register"),
        (tag("hr:0", "int16", "modbus", raw=(0, 100)), "raw", "needs `range`"),
        (tag("hr:0", "int16", "modbus", raw=(5, 5), range=(0, 1)), "raw", "must differ"),
        (tag("hr:0", "int16", "modbus", raw=(0, 65535), range=(0, 1)), "raw", "does not fit int16"),
        (tag("hr:0", "uint16", "modbus", range=(-5, 5)), "range", "does not fit uint16"),
        (tag("hr:0", "int16", "modbus", range=(0.2, 0.8)), "range", "fewer than two"),
        (tag("hr:0", "int16", "modbus", bad_values=(65535,)), "bad_values", "-32768 to 32767"),
        (tag("hr:0", device="modbus", range=(10, 90), safe=0), "safe", "10 to 90"),
    ],
)
def test_a_wrong_output_gets_one_message_at_the_key_to_change(bad, key, cause):
    ((place, message),) = problems({"x": bad}, ["x"]).items()
    assert place == ("tags", "x", key)
    assert cause in message


def test_a_safe_value_on_an_input_is_refused():
    assert "nothing writes" in problems({"x": tag("hr:0", device="modbus", safe=0)})["tags", "x", "safe"]


@pytest.mark.parametrize(
    ("first", "second", "overlap"),
    [
        (("hr:0", "float32", "modbus"), ("40002", "int16", "modbus"), True),
        (("hr:0", "float32", "modbus"), ("hr:2", "int16", "modbus"), False),
        (("hr:0", "float32", "modbus"), ("coil:0", "bool", "modbus"), False),
        (("hr:0", "float32", "modbus"), ("hr:0", "float32", "twin"), True),
        (("hr:0", "float32", "modbus"), ("hr:0", "float32", "unit2"), False),
        (("hr:9.0", "bool", "modbus"), ("hr:9.1", "bool", "modbus"), False),
        (("hr:9.8", "uint8", "modbus"), ("hr:9.9", "bool", "modbus"), True),
        (("hr:9", "uint16", "modbus"), ("hr:9.15", "bool", "modbus"), True),
        (("hr:7001", "float32", "enron"), ("hr:7002", "float32", "enron"), False),
        (("VD4", "Real", "s7"), ("DB1.DBB7", "byte", "s7"), True),
        (("V1.2", "BOOL", "s7"), ("DB1.DBX1.2", "bool", "s7"), True),
        (("DB1.DBD0", "float64", "s7"), ("DB1.DBX7.7", "bool", "s7"), True),
        (("DB1.DBX0.0", "bool", "s7"), ("DB1.DBX0.1", "bool", "s7"), False),
        (("DB1.DBD0", "float32", "s7"), ("DB2.DBD0", "float32", "s7"), False),
        (("AW0", "int16", "s7"), ("%QW1", "int16", "s7"), True),
        (("ns=2;i=7", "int16", "opcua"), ("NS=2; i=07", "int16", "opcua"), True),
    ],
)
def test_outputs_may_not_overlap_but_an_input_may_watch_one(first, second, overlap):
    tags = {"x": tag(*first), "y": tag(*second)}
    assert list(problems(tags, "xy")) == [("tags", "y", "address")] * overlap
    assert not problems(tags, "x")


def test_units_on_one_serial_line_must_agree_on_its_settings():
    devices = {"one": device_for("rtu"), "two": device_for("rtu", unit=2, baud=9600)}
    assert list(problems({}, devices=devices)) == [("devices", "two", "baud")]
