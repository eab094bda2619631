"""How long the simulator's endpoints take to answer, beside a stock server of each protocol.

    python -m benchmarks.endpoint_round_trip

Our driver reads 8 floats and writes 4, by turns from the endpoint and from the peer, each in a process of its own. The
peers are pymodbus's server, the C Snap7 server and asyncua's server, and serve plain memory with no plant behind it.
"""

import asyncio
import multiprocessing
from contextlib import contextmanager
from statistics import median
from time import perf_counter

import asyncua
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from benchmarks.common import ADDRESS
from benchmarks.figures import publish, table
from crossloop.config.devices import DEVICES
from crossloop.config.tags import Tag
from crossloop.drivers import make_driver
from crossloop.sim.servers import MemoryStore, serve
from tests.peers.snap7_c import c_server
from tests.support import free_port

ROUNDS, READ, WRITTEN = 2000, 8, 4
PEERS = {"modbus": ("Modbus TCP", "pymodbus"), "s7": ("S7", "Snap7, in C"), "opcua": ("OPC UA", "asyncua")}


def device_at(protocol, port):
    place = {"url": f"opc.tcp://127.0.0.1:{port}"} if protocol == "opcua" else {"host": "127.0.0.1", "port": port}
    return DEVICES[protocol](protocol=protocol, timeout=10, **place)


def tags_of(protocol):
    return [Tag(device="plc", address=ADDRESS[protocol](n), type="float32") for n in range(READ + WRITTEN)]


class MovingStore(MemoryStore):
    """Every value is new at every read, as in a running plant."""

    def read(self, tag):
        return perf_counter() % 100


async def our_endpoint(device):
    return await serve({"plc": device}, {tag.address: tag for tag in tags_of(device.protocol)}, MovingStore())


async def stock_server(device):
    if device.protocol == "modbus":
        registers = SimData(0, values=[0] * 2 * (READ + WRITTEN), datatype=DataType.REGISTERS)
        server = ModbusTcpServer(SimDevice(1, simdata=[registers]), address=(device.host, device.port))
        await server.serve_forever(background=True)
        return server
    server = asyncua.Server()
    await server.init()
    server.set_endpoint(device.url)
    server.set_security_policy([asyncua.ua.SecurityPolicyType.NoSecurity])
    for tag in tags_of("opcua"):
        node = await server.nodes.objects.add_variable(tag.address, "1:value", 0.0, asyncua.ua.VariantType.Float)
        await node.set_writable()
    await server.start()
    return server


def run_server(start, device, ready):
    async def run():
        _server = await start(device)
        ready.set()
        await asyncio.Event().wait()

    asyncio.run(run())


@contextmanager
def connected(start, protocol):
    device, tags = device_at(protocol, free_port()), tags_of(protocol)
    peer = c_server({1: 64}, device.port) if (start, protocol) == (stock_server, "s7") else in_process(start, device)
    with peer:
        driver = make_driver(device, tags[:READ], tags[READ:])
        driver.connect()
        driver.read_outputs()
        yield driver
        driver.disconnect()


@contextmanager
def in_process(start, device):
    context = multiprocessing.get_context("spawn")
    ready = context.Event()
    process = context.Process(target=run_server, args=(start, device, ready))
    process.start()
    try:
        assert ready.wait(120)
        yield
    finally:
        process.terminate()


def exchange_time(driver):
    started = perf_counter()
    assert not driver.read_inputs().problems
    assert not driver.write([1.0] * WRITTEN)
    return perf_counter() - started


def main():
    rows = []
    for protocol, (title, library) in PEERS.items():
        with connected(our_endpoint, protocol) as ours, connected(stock_server, protocol) as peer:
            times = [(exchange_time(ours), exchange_time(peer)) for _ in range(ROUNDS)]
        mine, theirs = (f"{1000 * median(column):.2f} ms" for column in zip(*times, strict=True))
        rows.append([title, mine, library, theirs])
    publish("endpoint_round_trip", table(["Protocol", ">The endpoint", "Standard server", ">Its time"], rows))


if __name__ == "__main__":
    main()
