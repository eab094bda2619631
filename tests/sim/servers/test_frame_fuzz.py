"""Damaged requests raise nothing, put nothing but finite numbers into the plant, and get well-formed replies."""

import asyncio
import math
import random

import pytest
from pymodbus.framer import FramerRTU

from crossloop.config.endpoint import EndpointSettings
from crossloop.drivers.codec import Codec
from crossloop.sim.servers import Endpoint, MemoryStore, serve
from crossloop.sim.servers.modbus import ModbusServer
from crossloop.sim.servers.s7 import S7Server
from tests.sim.servers.rigs import device, tag

ROUNDS = 5000
MODBUS_TAGS = {"a": tag("hr:0", "float32"), "b": tag("hr:2", "float64"), "c": tag("coil:0", "bool")}
MODBUS_PDUS = (
    *("01 0000 0001", "03 0000 0006", "05 0000 ff00", "06 0000 7fc0", "0f 0000 0001 01 01"),
    *("10 0000 0002 04 7f800000", "16 0000 00f2 0025", "17 0000 0002 0000 0002 04 42200000"),
)
S7_TAGS = {"a": tag("DB1.DBD0", "float32"), "b": tag("DB1.DBX4.1", "bool")}
S7_CONNECT = bytes.fromhex("03000016 11e00000000100 c0010a c1020100 c2020202")
S7_PDUS = (
    "3201 0000 0001 0008 0000 f000 0001 0001 00f0",
    "3201 0000 0001 001a 0000 0402 120a1002 0003 0001 84 000000 120a1001 0001 0001 84 000021",
    "3201 0000 0001 001a 000e 0502 120a1001 0001 0001 84 000021 120a1008 0001 0001 84 000000"
    "0003 0001 0100 0007 0004 7f800000",
    "3207 0000 0001 0008 0008 00011204 11440100 ff090004 04240000",
)


class Recorder(asyncio.Transport):
    def __init__(self):
        super().__init__()
        self.replies, self.closed = [], False

    def write(self, data):
        self.replies.append(data)

    def close(self):
        self.closed = True

    abort = close

    def is_closing(self):
        return self.closed


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        byte = bytes([rng.choice([0, 1, 2, 0x7F, 0xFF, rng.randrange(256)])])
        end, put = rng.choice([(at + 1, byte)] * 5 + [(at, byte), (at + 1, b""), (len(data), b"")])
        data[at:end] = put
    return bytes(data)


def tcp_frame(pdu):
    return b"\0\1\0\0" + (len(pdu) + 1).to_bytes(2) + b"\1" + pdu


def rtu_frame(pdu):
    return b"\1" + pdu + FramerRTU.compute_CRC(b"\1" + pdu).to_bytes(2)


def s7_frame(pdu):
    return b"\3\0" + (7 + len(pdu)).to_bytes(2) + b"\x02\xf0\x80" + pdu


def well_formed(link, reply):
    if link == "s7":
        pdu = reply[7:]
        lengths = int.from_bytes(pdu[6:8]) + int.from_bytes(pdu[8:10]) + (10 if pdu[1:2] == b"\7" else 12)
        return reply[5] in (0xD0, 0x80) or (reply == s7_frame(pdu) and len(pdu) == lengths <= 240)
    return reply == rtu_frame(reply[1:-2]) if link == "rtu" else int.from_bytes(reply[4:6]) == len(reply) - 6 <= 254


@pytest.mark.parametrize("link", ["tcp", "rtu", "s7"])
async def test_damaged_frames_do_no_harm(link):
    plc, store, rng = device(link), MemoryStore(), random.Random(link)
    tags, pdus, server = (S7_TAGS, S7_PDUS, S7Server) if link == "s7" else (MODBUS_TAGS, MODBUS_PDUS, ModbusServer)
    frame = {"tcp": tcp_frame, "rtu": rtu_frame, "s7": s7_frame}[link]
    codecs = {name: Codec(each, plc) for name, each in tags.items()}
    server = server([Endpoint(plc, tags, codecs, store, (), EndpointSettings(), "")], [plc])
    answered = 0
    for _ in range(ROUNDS):
        connection, wire = server.connect(), Recorder()
        connection.connection_made(wire)
        if link == "s7":
            connection.data_received(damaged(S7_CONNECT, rng) if rng.random() < 0.1 else S7_CONNECT)
            connection.data_received(s7_frame(bytes.fromhex(S7_PDUS[0])))
        greetings = len(wire.replies)
        pdu = bytes.fromhex(rng.choice(pdus))
        request = frame(damaged(pdu, rng)) if rng.random() < 0.8 else damaged(frame(pdu), rng)
        cut = rng.randrange(len(request) + 1)
        connection.data_received(request[:cut])
        connection.data_received(request[cut:])
        assert all(well_formed(link, reply) for reply in wire.replies), request.hex()
        assert all(math.isfinite(value) for value in store.values.values()), request.hex()
        answered += len(wire.replies) > greetings
    assert answered > ROUNDS / 4  # or the damage never got past the framing
    assert store.values.keys() == tags.keys()


@pytest.mark.parametrize("noise", [b"GET / HTTP/1.1\r\n\r\n", b"HELF\xff\xff\xff\xff", b"MSGF\x20\0\0\0" + bytes(24)])
async def test_opc_ua_hangs_up_on_noise(noise):
    async with await serve({"plc": device("opcua")}, {}, MemoryStore(), relocate=True) as endpoints:
        reader, writer = await asyncio.open_connection("127.0.0.1", endpoints.devices["plc"].port)
        writer.write(noise)
        assert await asyncio.wait_for(reader.read(), 20) == b""
        writer.close()
