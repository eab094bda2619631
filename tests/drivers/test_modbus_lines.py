"""Modbus RTU, and several units on one line."""

import os
import struct
import sys
import threading
import time
from contextlib import ExitStack, suppress
from itertools import count

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crossloop.blocks.core.quality import BAD, GOOD
from crossloop.drivers.driver import LinkError
from crossloop.drivers.modbus.framing import find_rtu_reply
from crossloop.sim.servers import MemoryStore
from tests.drivers.rig import Scan, connected, device_for, tag, two_by_two
from tests.drivers.wiretap import listening, with_crc
from tests.peers import program
from tests.peers.simulator import simulator
from tests.support import background, wait_until

SERIAL_SERVER = """
import sys
from pymodbus.server import StartSerialServer
from pymodbus.simulator import DataType, SimData, SimDevice
registers = SimData(0, values=[0x4248, 0, 0, 0], datatype=DataType.REGISTERS)
StartSerialServer(SimDevice(1, simdata=[registers]), port=sys.argv[1], baudrate=115200)
"""


def test_pymodbus_serves_the_driver_over_a_serial_line(tmp_path):
    near, far = tmp_path / "near", tmp_path / "far"
    with background(program("socat"), f"pty,raw,echo=0,link={near}", f"pty,raw,echo=0,link={far}"):
        wait_until(lambda: near.exists() and far.exists())
        inputs, outputs = {"x": tag("hr:0"), "y": tag("hr:2")}, {"u": tag("hr:2")}
        device = device_for("rtu", serial=str(near), timeout=0.3)
        with background(sys.executable, "-c", SERIAL_SERVER, far), Scan(device, inputs, outputs) as scan:
            scan.until_live().until(lambda: scan.write(12.5) or scan.values == [50, 12.5])


def unit_that_holds_its_addresses(deliver):
    """An RTU unit behind a serial server. `deliver` turns a request and its reply into what goes onto the wire."""

    def answer(connection):
        while request := connection.recv(256):
            assert request == with_crc(request[:-2])
            connection.sendall(deliver(request, with_crc(request[:2] + b"\2" + request[2:4])))

    return listening(answer)


def over_tcp(port, **settings):
    return device_for("modbus", port, framing="rtu", **settings)


TEN_AND_TWENTY = [tag("hr:10", "int16"), tag("hr:20", "int16")]


def test_an_adapters_echo_is_skipped_when_declared_and_named_when_not():
    with unit_that_holds_its_addresses(lambda request, reply: request + reply) as port:
        with connected(over_tcp(port, echo=True), TEN_AND_TWENTY) as driver:
            assert driver.read_inputs().numbers == [10, 20]
        with connected(over_tcp(port), TEN_AND_TWENTY) as driver, pytest.raises(LinkError, match="echo = true"):
            driver.read_inputs()


def test_an_echo_does_not_acknowledge_a_write():
    """A write of one coil is answered by its own bytes."""
    with (
        unit_that_holds_its_addresses(lambda request, _: request) as port,
        connected(over_tcp(port, echo=True, timeout=0.1), outputs=[tag("coil:0", "bool")]) as driver,
        pytest.raises(LinkError, match="no reply"),
    ):
        driver.write([1])


def test_noise_and_the_late_reply_of_another_unit_are_passed_over():
    stray = b"\0\xff" + with_crc(b"\2\3\2\0\x63")
    with (
        unit_that_holds_its_addresses(lambda _, reply: stray + reply) as port,
        connected(over_tcp(port), TEN_AND_TWENTY) as driver,
    ):
        assert (driver.read_inputs().numbers, driver.discarded) == ([10, 20], 2)


def test_a_reply_that_comes_after_the_next_request_does_not_shift_those_that_follow():
    def unit(far):
        """Holds its addresses, and sits on its second reply until it is asked again."""
        owed = b""
        with suppress(OSError):
            for n in count():
                request = os.read(far, 8)
                reply = with_crc(request[:2] + b"\2" + request[2:4])
                os.write(far, owed)
                time.sleep(0.01)
                owed = reply if n == 1 else b""
                os.write(far, b"" if owed else reply)

    far, near = os.openpty()
    thread = threading.Thread(target=unit, args=[far], daemon=True)
    thread.start()
    device = device_for("rtu", serial=os.ttyname(near), timeout=0.3)
    with Scan(device, dict(zip("xy", TEN_AND_TWENTY, strict=True)), {}) as scan:
        assert scan.until_live().values == [10, 20]
        assert scan.link.health().errors >= 2  # the timeout, and a reply that was thrown away
    os.close(near)
    thread.join()
    os.close(far)


@pytest.mark.parametrize("protocol", ["rtu", "shared", "modbus"])
def test_a_dead_unit_does_not_cut_off_the_others(protocol):
    kind, settings = ("modbus", {"share_connection": True}) if protocol == "shared" else (protocol, {})
    devices = {
        "dead": device_for(kind, unit=1, timeout=0.1, **settings),
        "well": device_for(kind, unit=2, **settings),
    }
    tags = {name: tag("ir:0", device=name) for name in devices}
    store = MemoryStore({"dead": 1, "well": 2})
    with simulator(devices, tags, store) as sim, ExitStack() as stack:
        dead, well = (stack.enter_context(Scan(sim.devices[name], {name: tags[name]}, {})) for name in devices)
        well.until_live()
        dead.until_live()
        sim.inject("dead", kind="silent")
        dead.until(lambda: dead.quality == [BAD])
        store.values["well"] = 3
        well.until(lambda: well.values == [3])
        sim.clear()
        assert dead.until_live().values == [1]
        assert (well.quality, well.link.health().errors, well.link.health().reconnects) == ([GOOD], 0, 0)


def test_units_on_a_line_that_is_slower_than_the_period_all_get_their_writes():
    devices = {f"unit{n}": device_for("rtu", unit=n) for n in (1, 2, 3)}
    tags = {f"{name}.{key}": item for name in devices for key, item in two_by_two("rtu", name)[1].items()}
    store = MemoryStore()
    with simulator(devices, tags, store) as sim, ExitStack() as stack:
        scans = [stack.enter_context(Scan(sim.devices[name], *two_by_two("rtu", name))) for name in devices]
        for name in devices:
            sim.inject(name, kind="latency", delay=0.03)

        def scan_all():
            for scan in scans:
                scan.read(timeout=0)
                scan.write(5, 6, within=0.015)
            return len(store.values) == 6

        wait_until(scan_all)


def test_a_port_that_is_missing_or_taken_is_explained(tmp_path):
    with (
        pytest.raises(LinkError, match="no such serial port"),
        connected(device_for("rtu", serial=str(tmp_path / "x"))),
    ):
        pass
    (tmp_path / "file").touch()
    with (
        pytest.raises(LinkError, match="not a serial port"),
        connected(device_for("rtu", serial=str(tmp_path / "file"))),
    ):
        pass
    ends = os.openpty()
    with (
        connected(device_for("rtu", serial=os.ttyname(ends[1]))),
        pytest.raises(LinkError, match="another program"),
        connected(device_for("rtu", serial=os.ttyname(ends[1]), baud=9600)),
    ):
        pass
    for end in ends:
        os.close(end)


@settings(max_examples=200)
@given(st.binary(max_size=20), st.binary(min_size=4, max_size=4), st.integers(0, 9 * 8 - 1))
def test_only_a_frame_with_a_sound_checksum_is_found(noise, data, bit):
    frame = with_crc(struct.pack("BBB", 1, 3, 4) + data)
    assert find_rtu_reply(frame + noise, 1, 3, 6) == (0, frame[1:-2])
    assert not any(find_rtu_reply(frame[:cut], 1, 3, 6) for cut in range(len(frame)))
    assert find_rtu_reply(noise + (int.from_bytes(frame) ^ 1 << bit).to_bytes(9), 1, 3, 6) is None
