"""The Modbus TCP driver against pymodbus's server, with mbpoll as the witness, and against devices that misbehave."""

import asyncio
import math
import struct
import threading
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from crossloop.drivers.driver import LinkError
from tests.drivers.rig import Scan, connected, device_for, tag
from tests.drivers.wiretap import frames, listening, tap
from tests.peers.mbpoll import mbpoll

HOLE = 500
"""The one holding register that the server does not have."""


@pytest.fixture(scope="module")
def port():
    def registers(start, count):
        return SimData(start, values=list(range(start, start + count)), datatype=DataType.REGISTERS)

    async def start():
        bits = [[SimData(0, values=[n % 3 == 0 for n in range(4000)], datatype=DataType.BITS)] for _ in range(2)]
        memory = (*bits, [registers(0, HOLE), registers(HOLE + 1, 20)], [registers(0, 600)])
        server = ModbusTcpServer(SimDevice(1, simdata=memory), address=("127.0.0.1", 0))
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(start())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    yield server.transport.sockets[0].getsockname()[1]
    asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result()
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.fixture
def wire(port):
    with tap("modbus", port) as seen:
        seen.device = device_for("modbus", seen.port)
        yield seen


def asked(wire):
    """The function, address and count of each request."""
    return [struct.unpack_from(">BHH", frame, 7) for frame in wire.requests]


def words(area, addresses):
    return [tag(f"{area}:{address}", "uint16") for address in addresses]


def test_mbpoll_agrees_on_floats_in_both_word_orders_and_on_coils(port):
    device = device_for("modbus", port)
    tags = [tag("hr:0"), tag("40003", order="CDAB"), *(tag(f"coil:{n}", "bool") for n in (*range(10), 13))]
    coils = [0, 1, 1, 0, 1, 0, 0, 0, 0, 1]
    with connected(device, tags, tags) as driver:
        assert driver.write([1.5, -2.25, *coils, 1]) == {}
        assert mbpoll(device, "4:float", 0) + mbpoll(device, "4:float", 2, high_word_first=False) == [1.5, -2.25]
        assert mbpoll(device, "0", 0, count=14) == [*coils, 0, 0, 1, 1]
        mbpoll(device, "4:float", 0, 99.5)
        assert driver.read_inputs() == ([99.5, -2.25, *coils, 1], {})


def test_bits_of_a_register_and_discrete_inputs_are_read(wire):
    tags = [tag(address, "bool") for address in ("ir:258.1", "ir:258.0", "ir:258.8", "di:8", "di:9")]
    with connected(wire.device, tags) as driver:
        assert driver.read_inputs().numbers == [1, 0, 1, 0, 1]
    assert asked(wire) == [(4, 258, 1), (2, 8, 2)]


def test_neighbours_merge_up_to_the_protocols_limits_without_dividing_a_value(wire):
    tags = [tag(f"hr:{2 * n}") for n in range(70)]
    with connected(wire.device, tags + [tag(f"di:{n}", "bool") for n in range(2001)], tags) as driver:
        driver.write(list(range(70)))
        assert driver.read_inputs().numbers == [*range(70), *(n % 3 == 0 for n in range(2001))]
    assert asked(wire) == [(16, 0, 122), (16, 122, 18), (3, 0, 124), (3, 124, 16), (2, 0, 2000), (2, 2000, 1)]


def test_a_gap_is_read_across_only_when_allowed_and_never_written(wire):
    tags = words("hr", (300, 302))
    for gap in (0, 1):
        with connected(device_for("modbus", wire.port, max_gap=gap), tags, tags) as driver:
            assert driver.read_inputs().numbers == [300, 302]
            driver.write([300, 302])
    writes = [(16, 300, 1), (16, 302, 1)]
    assert asked(wire) == [(3, 300, 1), (3, 302, 1), *writes, (3, 300, 3), *writes]


def test_outputs_go_in_the_given_order_and_one_that_is_left_alone_is_not_touched(wire):
    with connected(wire.device, outputs=words("hr", (420, 400, 401, 402))) as driver:
        driver.write([1, 2, None, 4])
    assert asked(wire) == [(16, 420, 1), (16, 400, 1), (16, 402, 1)]


def test_a_missing_register_spoils_only_its_own_tag(wire):
    with connected(wire.device, words("hr", range(HOLE - 2, HOLE + 3))) as driver:
        numbers, problems = driver.read_inputs()
    assert numbers == pytest.approx([498, 499, math.nan, 501, 502], nan_ok=True)
    assert list(problems) == [2]
    assert "no such address" in problems[2]


@pytest.mark.parametrize(
    ("alter", "cause"),
    [
        (lambda reply: reply[1::-1] + reply[2:], "transaction id swapped"),
        (lambda reply: b"\0\0" + reply[2:], "another request"),
        (lambda reply: reply[:6] + b"\0" + reply[7:], "from unit 0"),
        (lambda reply: reply[:7] + b"\3" + reply[8:], "does not fit"),
        (lambda reply: reply[:5] + b"\5\1\4\2" + reply[9:11], "does not fit"),
        (lambda reply: reply[:-1], "broke off"),
        (lambda reply: reply[:5] + b"\3\1\x84\x0b", "gateway gets no answer from unit 1"),
        (lambda reply: b"HTTP/1.1 400 Bad Request\r\n\r\n", "not Modbus TCP"),
    ],
)
def test_a_wrong_reply_is_rejected_with_its_cause(wire, alter, cause):
    wire.alter = alter
    with Scan(device_for("modbus", wire.port, timeout=0.15), {"x": tag("ir:0")}, {}) as scan:
        scan.until(lambda: cause in scan.link.health().reason)
        assert math.isnan(scan.values[0])


def test_a_stray_reply_is_discarded_and_counted(wire):
    wire.alter = lambda reply: reply[:6] + b"\0" + reply[7:-1] + b"\x63" + reply
    with connected(wire.device, words("ir", [5])) as driver:
        assert (driver.read_inputs().numbers, driver.discarded) == ([5], 1)


def test_a_write_that_is_acknowledged_for_another_address_is_not_believed(wire):
    wire.alter = lambda reply: reply[:9] + b"\x07" + reply[10:]
    with connected(wire.device, outputs=words("hr", [450])) as driver, pytest.raises(LinkError, match="does not fit"):
        driver.write([1])


def test_a_device_without_function_16_gets_function_6_from_then_on(wire):
    wire.alter = lambda reply: reply[:5] + b"\3\1\x90\1" if reply[7] == 16 else reply
    with connected(wire.device, outputs=words("hr", [460])) as driver:
        assert driver.write([8]) == {}
        assert driver.write([9]) == {}
    assert asked(wire) == [(16, 460, 1), (6, 460, 8), (6, 460, 9)]


def test_a_device_that_must_not_be_asked_at_once_is_given_its_pause():
    def answer(connection):
        for request in frames(connection, "modbus"):
            waits.append(time.monotonic() - start)
            connection.sendall(request[:4] + b"\0\5\1\4\2\0\7")

    waits, start = [], time.monotonic()
    with (
        listening(answer) as port,
        connected(device_for("modbus", port, connect_pause=0.2), words("ir", [0])) as driver,
    ):
        assert driver.read_inputs().numbers == [7]
    assert waits[0] >= 0.2


@given(st.dictionaries(st.integers(0, 12), st.integers(0, 255), min_size=1, max_size=3))
def test_damage_outside_the_data_never_yields_a_value(damage):
    sound = bytes.fromhex("0001 0000 0007 01 04 04 0000 0000")
    reply = bytes(damage.get(n, byte) for n, byte in enumerate(sound))

    def answer(connection):
        connection.recv(12)
        connection.sendall(reply)

    with listening(answer) as port, connected(device_for("modbus", port), [tag("ir:0", "uint32")]) as driver:
        try:
            (number,) = driver.read_inputs().numbers
        except LinkError:
            number = math.nan
    assert number == pytest.approx(int.from_bytes(reply[9:]) if reply[:9] == sound[:9] else math.nan, nan_ok=True)
