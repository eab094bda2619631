"""The S7 driver against the C Snap7 server, with a tap between them that sees every frame."""

import math
import struct
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crossloop.drivers import make_driver
from crossloop.drivers.driver import LinkError
from crossloop.drivers.s7 import frames
from tests.drivers.rig import Scan, connected, device_for, tag
from tests.drivers.wiretap import tap
from tests.peers.snap7_c import c_server
from tests.support import wait_until

SIZES = {1: 4000, 2: 4000, 3: 8, "M": 64, "I": 64, "Q": 64}
ENVELOPE = 7  # TPKT and COTP
FUNCTION = ENVELOPE + 10


@pytest.fixture(scope="module")
def plc():
    with c_server(SIZES) as server:
        yield server


@pytest.fixture
def wire(plc):
    with tap("s7", plc.port) as seen:
        seen.device = device_for("s7", seen.port)
        yield seen
    assert max(map(len, seen.requests + seen.replies)) - ENVELOPE <= 240
    jobs = {(frame[ENVELOPE + 1], frame[FUNCTION]) for frame in seen.requests if frame[5] == 0xF0}
    assert jobs <= {(1, 0xF0), (1, 4), (1, 5)}, "only setup, read and write are safe on every CPU"


def floats(db, count, stride=4):
    return [tag(f"DB{db}.DBD{stride * n}") for n in range(count)]


def count(wire, function):
    return sum(frame[FUNCTION] == function for frame in wire.requests[1:])


def test_every_type_and_area_agrees_with_the_c_library(plc, wire):
    places = [
        (tag("DB1.DBW0", "int16"), 1, 0, ">h", -12345),
        (tag("DB1.DBW2", "uint16"), 1, 2, ">H", 54321),
        (tag("DB2.DBD5", "int32"), 2, 5, ">i", -123456789),
        (tag("MD20", "uint32"), "M", 20, ">I", 4000000000),
        (tag("AD8", "float32"), "Q", 8, ">f", 0.15625),
        (tag("DB1.DBD16", "float64"), 1, 16, ">d", math.pi),
        (tag("EW4", "int16"), "I", 4, ">h", 27648),
    ]
    tags, numbers = [place[0] for place in places], [place[4] for place in places]
    with connected(wire.device, tags, tags) as driver:
        assert driver.write(numbers) == {}
        for _, area, start, form, number in places:
            assert plc.read(area, start, struct.calcsize(form)) == struct.pack(form, number)
        assert driver.read_inputs() == (numbers, {})
    assert (count(wire, 4), count(wire, 5)) == (1, 1)


def test_a_bit_is_written_without_reading_or_touching_its_neighbours(plc, wire):
    plc.write(1, 0, b"\xa0\xff")
    bits = [tag("DB1.DBX0.3", "bool"), tag("DB1.DBX1.0", "bool"), tag("DB1.DBX0.7", "bool")]
    with connected(wire.device, bits, bits) as driver:
        driver.write([1, 0, None])
        assert (plc.read(1, 0, 2), count(wire, 4)) == (b"\xa8\xfe", 0)
        assert driver.read_inputs().numbers == [1, 0, 1]


def test_200_loops_take_the_fewest_requests_that_the_pdu_allows(plc, wire):
    plc.write(1, 0, struct.pack(">200f", *range(200)))
    with connected(wire.device, floats(1, 200), floats(2, 200)) as driver:
        assert driver.read_inputs().numbers == list(range(200))
        driver.write(list(range(200, 400)))
    assert plc.read(2, 0, 800) == struct.pack(">200f", *range(200, 400))
    assert (count(wire, 4), count(wire, 5)) == (math.ceil(800 / 222), math.ceil(800 / 212))


@pytest.mark.parametrize(("stride", "max_reads"), [(8, 28), (12, 25), (100, 19)])
def test_scattered_tags_fill_each_request(wire, stride, max_reads):
    """226 bytes hold 19 items of 4 + 4, and the 74 bytes left over can bridge gaps. A write holds 11 items."""
    tags = floats(1, max_reads + 1, stride)
    with connected(wire.device, tags[:-1], tags[:11]) as driver:
        driver.read_inputs()
        driver.write([0.0] * 11)
    assert (count(wire, 4), count(wire, 5)) == (1, 1)
    with connected(wire.device, tags) as driver:
        driver.read_inputs()
    assert count(wire, 4) == 3


SHAPES = [("X", "bool", 1), ("W", "int16", 2), ("D", "int32", 4), ("D", "float64", 8)]


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from(SHAPES), st.sampled_from([0, 0, 0, 1, 5, 20]), st.booleans()), min_size=1))
def test_any_layout_is_written_within_the_pdu_and_only_in_our_own_bytes(plc, wire, pattern):
    image, tags, numbers, start = bytearray(b"\xaa" * 4000), [], [], 0
    plc.write(1, 0, image)
    for n, ((width, kind, size), gap, written) in enumerate((pattern * 120)[:120]):
        start += gap
        tags.append(tag(f"DB1.DB{width}{start}" + (".2" if kind == "bool" else ""), kind))
        numbers.append((1 if kind == "bool" else n) if written else None)
        if written:
            form = {2: ">h", 4: ">i", 8: ">d"}.get(size)
            image[start : start + size] = struct.pack(form, n) if form else b"\xae"
        start += size
    with connected(wire.device, tags, tags) as driver:
        assert driver.write(numbers) == {}
        read = driver.read_inputs().numbers
    assert plc.read(1, 0, 4000) == image
    assert all(number in (None, found) for number, found in zip(numbers, read, strict=True))


def test_a_heartbeat_travels_with_its_outputs_and_after_all_others(wire):
    frame = [tag("DB2.DBD2"), tag("DB2.DBD6"), tag("DB2.DBW0", "int16")]
    with connected(wire.device, outputs=floats(1, 48) + frame) as driver:
        driver.write([0.0] * 48 + [1.0, 2.0, 77])
    assert wire.requests[-1].endswith(struct.pack(">hff", 77, 1, 2))


def test_a_missing_or_short_block_spoils_only_its_own_tags(plc, wire):
    plc.write(3, 0, struct.pack(">2f", 1, 2))
    tags = [*floats(3, 3), tag("DB99.DBD0")]
    with connected(wire.device, tags, tags[3:]) as driver:
        numbers, problems = driver.read_inputs()
        assert "DB99 does not exist" in driver.write([1.0])[0]
    assert numbers[:2] == [1, 2]
    assert sorted(problems) == [2, 3]
    assert "DB3 is shorter than 12 bytes" in problems[2]
    assert "Optimized block access" in problems[3]


def test_the_programmers_connection_is_left_free(wire):
    with connected(wire.device.model_copy(update={"rack": 1, "slot": 3})):
        assert bytes((0xC2, 2, 2, 32 + 3)) in wire.requests[0]


def test_empty_and_split_frames_are_joined(plc, wire):
    def fragment(data, last):
        return struct.pack(">BxHBBB", 3, ENVELOPE + len(data), 2, 0xF0, 0x80 * last) + data

    plc.write(1, 0, struct.pack(">f", 7))
    with connected(wire.device, floats(1, 1)) as driver:
        wire.alter = lambda reply: fragment(b"", 0) + fragment(reply[7:16], 0) + fragment(reply[16:], 1)
        assert driver.read_inputs().numbers == [7]


def test_the_reply_to_an_earlier_request_is_never_taken(wire):
    with connected(wire.device, floats(1, 1), floats(2, 1)) as driver:
        driver.read_outputs()
        wire.alter = lambda _: wire.replies[-2]
        with pytest.raises(LinkError, match="another request"):
            driver.read_inputs()


def test_a_loop_closes_through_the_c_server_in_one_request_each_way(plc, wire):
    pv = tag("DB1.DBW0", "int16", raw=(0, 27648), range=(0, 100))
    plc.write(2, 0, struct.pack(">f", 20))
    with Scan(wire.device, {"pv": pv}, {"mv": tag("DB2.DBD0", range=(0, 100))}) as scan:
        plc.write(1, 0, struct.pack(">h", 0))
        mv = scan.until_live().read_back[0]
        wire.requests.clear()
        wire.requests.append(b"\0" * 20)
        for _ in range(20):
            scan.read()
            mv += 0.5 * (60 - scan.values[0])
            scan.write(mv)
            wait_until(lambda mv=mv: plc.read(2, 0, 4) == struct.pack(">f", mv))
            plc.write(1, 0, struct.pack(">h", round(0.8 * mv * 276.48)))
    assert mv == pytest.approx(60 / 0.8, abs=0.02)
    assert (count(wire, 4), count(wire, 5)) == (20, 20)


GOOD_REPLY = bytes.fromhex("3203 0000 0001 0002 000e 0000 0402 ff04 0008 0100 ff04 0020 4000 0000")


@settings(max_examples=300)
@given(st.dictionaries(st.integers(0, len(GOOD_REPLY) - 1), st.integers(0, 255), max_size=3), st.integers(0, 60))
def test_a_damaged_reply_is_refused_or_has_the_sizes_asked_for(damage, length):
    (request,) = make_driver(device_for("s7"), [tag("DB1.DBX0.0", "bool"), tag("DB2.DBD0")], [])._input_plan
    assert frames.parse_read(GOOD_REPLY, 1, request) == [b"\x01", b"\x40\0\0\0"]
    reply = bytes(damage.get(n, byte) for n, byte in enumerate(GOOD_REPLY))[:length]
    for parse in (frames.parse_write, lambda *arguments: frames.parse_setup(*arguments[:2])):
        with suppress(LinkError):
            parse(reply, 1, request)
    with suppress(LinkError):
        for result, size in zip(frames.parse_read(reply, 1, request), (1, 4), strict=True):
            assert not isinstance(result, bytes) or len(result) == size
