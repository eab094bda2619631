import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crossloop.blocks.core.quality import BAD, GOOD, UNCERTAIN
from crossloop.drivers.codec import Codec
from tests.drivers.rig import device_for, tag


def codec(kind, protocol="modbus", **keys):
    return Codec(tag("unused", kind, **keys), device_for(protocol))


@pytest.mark.parametrize(
    ("kind", "value", "order", "wire"),
    [
        ("float32", 123456.0, "ABCD", "47f1 2000"),
        ("float32", 123456.0, "CDAB", "2000 47f1"),
        ("float32", 123456.0, "BADC", "f147 0020"),
        ("float32", 123456.0, "DCBA", "0020 f147"),
        ("float64", math.pi, "CDAB", "2d18 5444 21fb 4009"),
        ("float64", math.pi, "DCBA", "182d 4454 fb21 0940"),
        ("int16", -2, "CDAB", "fffe"),
        ("int16", -2, "BADC", "feff"),
        ("uint32", 0xFFEEDDCC, "CDAB", "ddcc ffee"),
    ],
)
def test_bytes_follow_the_word_order(kind, value, order, wire):
    assert codec(kind, order=order).encode(value).hex(" ", 2) == wire
    assert codec(kind, order=order).decode(bytes.fromhex("00" + wire), 1) == (value, GOOD)


def test_a_tags_order_overrides_its_devices():
    swapped = device_for("modbus", order="CDAB")
    assert Codec(tag("hr:0", "int32"), swapped).encode(1).hex() == "00010000"
    assert Codec(tag("hr:0", "int32", order="ABCD"), swapped).encode(1).hex() == "00000001"


def test_raw_maps_onto_range_in_either_direction():
    assert codec("int16", raw=(4000, 20000), range=(0, 160)).value(8000) == (40, GOOD)
    assert codec("int16", raw=(1000, 0), range=(0, 100)).number(25) == 750


@pytest.mark.parametrize("protocol", ["s7", "modbus", "opcua"])
def test_siemens_analog_codes_become_quality(protocol):
    unipolar = codec("int16", protocol, raw=(0, 27648), range=(0, 2))
    table = {BAD: (32767, 32512, -4865, -32768), UNCERTAIN: (32511, 27649, -1, -4864), GOOD: (0, 27648)}
    for quality, numbers in table.items():
        assert {unipolar.value(number)[1] for number in numbers} == {quality}
    bipolar = codec("int16", protocol, raw=(-27648, 27648), range=(-1, 1))
    assert [bipolar.value(number)[1] for number in (-27648, -32512, -32513)] == [GOOD, UNCERTAIN, BAD]


@pytest.mark.parametrize(
    ("kind", "keys", "number", "quality"),
    [
        ("float32", {}, math.nan, BAD),
        ("float64", {}, -math.inf, BAD),
        ("float32", {"range": (0, 100)}, -0.3, UNCERTAIN),
        ("float32", {"range": (0, 100)}, 3e38, BAD),
        ("float32", {"range": (0, 0.1)}, 0.10000000149011612, GOOD),
        ("int32", {"range": (-2e9, 2e9)}, -(2**31), BAD),
        ("uint16", {"range": (0, 50000)}, 65535, BAD),
        ("uint16", {"raw": (0, 65535), "range": (0, 1)}, 65535, GOOD),
        ("int16", {}, 32767, GOOD),  # a counter passes through its extremes
        ("float32", {"bad_values": (-999.9,)}, -999.9000244140625, BAD),
    ],
)
def test_what_devices_give_for_no_value_is_bad(kind, keys, number, quality):
    assert codec(kind, **keys).value(number)[1] == quality


@given(
    kind=st.sampled_from(["int16", "int32", "float32", "float64"]),
    low=st.floats(-1000, 1000),
    width=st.floats(2.5, 1000),
    value=st.floats(allow_nan=False),
    raw=st.sampled_from([None, (0, 27648), (20000, 4000), (0.5, 99.5)]),
)
def test_no_value_is_written_outside_the_span(kind, low, width, value, raw):
    output = codec(kind, range=(low, low + width), raw=raw)
    least, most = sorted(raw or (low, low + width))
    for wanted in (value, low, low + width):
        assert least <= output.unpack(output.encode(wanted)) <= most


def test_a_value_without_a_span_stops_at_the_limit_of_its_type():
    assert codec("int16").number(1e9) == 32767
    assert math.isfinite(codec("float32").number(1e39))


def test_a_bad_value_is_no_position_but_a_number_far_outside_the_span_is():
    valve = codec("int16", range=(0, 100), bad_values=[-1])
    assert [valve.is_position(number) for number in (-1, 5000)] == [False, True]
    assert "one of the tag's bad_values" in valve.explain(-1)
