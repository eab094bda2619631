"""Every fault on every protocol, as seen in the bytes that come back."""

import asyncio
import os
import struct
from contextlib import asynccontextmanager

import pytest
from asyncua import Client, ua
from asyncua.ua.ua_binary import struct_to_binary

from crossloop.config.endpoint import LinkFault
from crossloop.errors import InputError
from crossloop.sim.servers import MemoryStore, serve
from crossloop.sim.servers.faults import Faults
from tests.sim.servers.rigs import device, tag

ADDRESSES = {
    "tcp": ("ir:0", "hr:0"),
    "rtu": ("ir:0", "hr:0"),
    "s7": ("MW0", "MW2"),
    "opcua": ("ns=2;i=1", "ns=2;i=2"),
}
S7_JOB = "02f080 3201 0000 0001"
REQUESTS = {  # one that reads `level`, and one that writes 7 to `valve`
    "tcp": ("0001 0000 0006 01 04 0000 0001", "0002 0000 0006 01 06 0000 0007"),
    "rtu": ("01 04 0000 0001 31ca", "01 06 0000 0007 c808"),
    "s7": (
        f"0300001f {S7_JOB} 000e 0000 0401 120a1002 0002 0000 83 000000",
        f"03000025 {S7_JOB} 000e 0006 0501 120a1002 0002 0000 83 000010 0004 0010 0007",
    ),
}
S7_GREETING = ("03000016 11e00000000100 c0010a c1020100 c2020202", f"03000019 {S7_JOB} 0008 0000 f000 0001 0001 00f0")
QUIET = 0.03  # A reply that was due at once is given this long to show that it is not coming.


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.001)


class Tap(asyncio.Protocol):
    """A client that sends good requests and only records what comes back."""

    def __init__(self, link, endpoints, store):
        self.link, self.endpoint, self.device, self.store = link, endpoints["plc"], endpoints.devices["plc"], store
        self.pieces, self.cut, self.close = [], False, lambda: None

    def data_received(self, data):
        self.pieces.append(data)

    def connection_lost(self, error):
        self.cut = True

    @property
    def heard(self):
        return b"".join(self.pieces)

    def inject(self, **fault):
        self.endpoint.inject(LinkFault(**fault))

    async def connect(self):
        loop, self.cut = asyncio.get_running_loop(), False
        self.close()
        if self.link == "rtu":
            line = os.fdopen(os.open(self.device.serial, os.O_RDWR | os.O_NOCTTY), "r+b", 0)
            transport, _ = await loop.connect_read_pipe(lambda: self, line)
            self._send = line.write
        elif self.link == "opcua":
            transport = await self._take_over_session()
        else:
            transport, _ = await loop.create_connection(lambda: self, self.device.host, self.device.port)
            self._send = transport.write
        self.close = transport.close
        for greeting in S7_GREETING * (self.link == "s7"):
            self.pieces.clear()
            self._send(bytes.fromhex(greeting))
            await until(lambda: self.pieces or self.cut)

    async def _take_over_session(self):
        client = Client(self.device.url, timeout=30)
        await client.connect_sessionless()
        response = await client.uaclient.create_session(ua.CreateSessionParameters(RequestedSessionTimeout=600_000))
        assert response.AuthenticationToken
        await client.uaclient.activate_session(ua.ActivateSessionParameters())
        self._channel = client.uaclient.protocol
        self._send = self._channel.transport.write
        self._channel.transport.set_protocol(self)
        return self._channel.transport

    def _request(self, writing):
        if self.link != "opcua":
            return bytes.fromhex(REQUESTS[self.link][writing])
        request = ua.WriteRequest() if writing else ua.ReadRequest()
        if writing:
            seven = ua.DataValue(ua.Variant(7, ua.VariantType.UInt16))
            request.Parameters.NodesToWrite = [ua.WriteValue(ua.NodeId(2, 2), ua.AttributeIds.Value, Value=seven)]
        else:
            request.Parameters.NodesToRead = [ua.ReadValueId(ua.NodeId(1, 2), ua.AttributeIds.Value)]
        return self._channel._connection.message_to_binary(struct_to_binary(request))

    async def ask(self, writing=False):
        """Returns once the endpoint has the request."""
        self.pieces.clear()
        count = self.endpoint.reads + self.endpoint.writes
        self._send(self._request(writing))
        await until(lambda: self.endpoint.reads + self.endpoint.writes > count)

    async def reply(self, writing=False):
        await self.ask(writing)
        await until(lambda: self.pieces)
        return self.heard

    def has_level(self):
        return struct.pack("<H" if self.link == "opcua" else ">H", int(self.store.read("level"))) in self.heard

    async def reads_well(self):
        await self.reply()
        return self.has_level()

    async def hears_nothing(self):
        await asyncio.sleep(QUIET)
        return not self.pieces


@asynccontextmanager
async def tapped(link):
    tags = {name: tag(at, "uint16") for name, at in zip(("level", "valve"), ADDRESSES[link], strict=True)}
    store = MemoryStore({"level": 0xBEEF, "valve": 50})
    async with await serve({"plc": device(link)}, tags, store, outputs=["valve"], relocate=True) as endpoints:
        tap = Tap(link, endpoints, store)
        await tap.connect()
        try:
            yield tap
        finally:
            tap.close()


@pytest.fixture(params=ADDRESSES)
async def tap(request):
    async with tapped(request.param) as tap:
        yield tap


@pytest.mark.parametrize("kind", ["latency", "late"])
async def test_a_delayed_reply_brings_the_value_of_the_time_it_was_asked_for(tap, kind):
    tap.inject(kind=kind, delay=0.05)
    started = asyncio.get_running_loop().time()
    await tap.ask()
    tap.store.write("level", 0xCAFE)
    await until(lambda: tap.pieces)
    assert asyncio.get_running_loop().time() - started >= 0.05
    assert not tap.has_level()
    assert await tap.reads_well()


async def test_a_write_whose_reply_is_lost_is_applied_and_reads_go_on(tap):
    tap.inject(kind="lost", requests="writes", count=1)
    assert await tap.reads_well()
    await tap.ask(writing=True)
    assert await tap.hears_nothing()
    assert tap.store.read("valve") == 7
    assert await tap.reply(writing=True)


async def test_a_truncated_reply_stops_short(tap):
    whole = await tap.reply()
    tap.inject(kind="truncated", count=1)
    assert 0 < len(await tap.reply()) < len(whole)
    assert len(await tap.reply()) == len(whole)


async def test_a_fragmented_reply_comes_whole_in_pieces(tap):
    size = len(await tap.reply()) + 14 * (tap.link == "s7")  # S7 gains two frame headers.
    tap.inject(kind="fragmented")
    for _ in range(100):  # A busy machine may run the pieces together again.
        await tap.ask()
        await until(lambda: len(tap.heard) == size)
        if len(tap.pieces) > 1:
            break
    assert len(tap.pieces) > 1


async def test_an_error_reply_carries_its_code_and_the_write_is_not_applied(tap):
    code, spelt = {"s7": (0x8404, b"\x84\x04"), "opcua": (0x80EE0000, b"\0\0\xee\x80")}.get(tap.link, (6, b"\x86\x06"))
    tap.inject(kind="error", code=code, count=1)
    assert spelt in await tap.reply(writing=True)
    assert tap.store.read("valve") == 50
    assert await tap.reads_well()


async def test_a_silent_peer_keeps_the_connection_and_hears_nothing(tap):
    tap.inject(kind="silent")
    await tap.ask(writing=True)
    assert await tap.hears_nothing()
    tap.endpoint.clear("silent")
    assert await tap.reads_well()
    assert (tap.cut, tap.store.read("valve")) == (False, 50)


async def test_a_disconnection_takes_the_replies_under_way_with_it(tap):
    tap.inject(kind="late", delay=600, count=1)
    await tap.ask()
    tap.inject(kind="disconnect")
    if tap.link != "rtu":
        await until(lambda: tap.cut)
        reader, writer = await asyncio.open_connection(tap.device.host, tap.device.port)
        assert await reader.read() == b""
        writer.close()
    tap.endpoint.clear()
    if tap.cut:
        await tap.connect()
    assert await tap.reads_well()
    assert tap.store.read("valve") == 50


async def test_a_restart_zeroes_the_outputs_and_ends_by_itself(tap):
    tap.inject(kind="restart", duration=0.02)
    assert tap.endpoint.stopped
    assert tap.store.values == {"level": 0xBEEF, "valve": 0}
    await until(lambda: not tap.endpoint.stopped and (tap.cut or tap.link == "rtu"))
    if tap.cut:
        await tap.connect()
    assert await tap.reads_well()


async def test_replies_keep_their_order_behind_a_late_one():
    async with tapped("tcp") as tap:
        tap.inject(kind="late", delay=0.05, count=1)
        tap._send(tap._request(writing=False) + tap._request(writing=True))
        await until(lambda: len(tap.heard) == 11 + 12)
        assert (tap.heard[:2], tap.heard[11:13]) == (b"\0\1", b"\0\2")


async def test_a_code_of_another_protocol_is_refused():
    async with tapped("tcp") as tap:
        with pytest.raises(InputError, match="from 0x1 to 0xff"):
            tap.inject(kind="error", code=0x8104)


def effects(seed, **fault):
    faults = Faults(seed, delay=0, client_timeout=2)
    faults.start(LinkFault(**fault))
    return [faults.fault_effect("reads") for _ in range(1000)]


def test_a_seed_repeats_the_strikes_at_their_probability():
    first, again, other = ([effect.lost for effect in effects(seed, kind="lost", probability=0.2)] for seed in "aab")
    assert first == again != other
    assert sum(first) == pytest.approx(200, abs=4 * (1000 * 0.2 * 0.8) ** 0.5)


def test_jitter_fills_its_range():
    delays = [effect.delay for effect in effects("", kind="latency", delay=0.1, jitter=0.05)]
    assert 0.1 <= min(delays) < 0.101
    assert 0.149 < max(delays) <= 0.15


def test_a_late_reply_comes_after_the_timeout_unless_told_otherwise():
    assert [effect.delay for effect in effects("", kind="late", count=2)[:3]] == [3, 3, 0]


@pytest.mark.parametrize(
    ("fault", "message"),
    [({"kind": "silent", "count": 2}, "'count' means nothing"), ({"kind": "Latency"}, "needs a 'delay'")],
)
def test_a_fault_that_would_not_do_what_it_says_is_refused(fault, message):
    with pytest.raises(ValueError, match=message):
        LinkFault(**fault)
