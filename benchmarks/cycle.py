"""A whole cycle of 2x2 control on each protocol, beside the bare library's read and write.

    python -m benchmarks.cycle

Ours is the real scan: two PI loops and an inverted decoupler, with quality and limits, through the device's worker
thread. The peer reads two floats and writes two with the library's own client, and computes nothing. Both talk to one
stock server in another process (pymodbus's, C Snap7, asyncua's), in alternate bursts. Cycles follow each other without
a pause, so each one includes the write of the one before.

Both clients run at the scan's real-time priority. On loopback, waking a thread on another processor costs as much as a
request. So the comparison is made twice: with all threads free to move, which is the default; and with the clients on
one processor, as `cpu` under `[runtime]` puts them, and the server on another.

It also counts the requests that 200 loops cost an S7-300.
"""

import asyncio
import logging
import math
import os
import struct
import time
from contextlib import contextmanager
from pathlib import Path

import asyncua
import numpy as np
import snap7
from asyncua import ua
from pymodbus.client import ModbusTcpClient

from benchmarks.common import ADDRESS, project_text, spread
from benchmarks.endpoint_round_trip import device_at, in_process, stock_server
from benchmarks.figures import paragraph, publish, table
from crossloop.config.loader import parse_project
from crossloop.config.project import Runtime
from crossloop.drivers import open_link
from crossloop.runtime.scan.controller import Controller
from crossloop.runtime.system.host import set_priority
from tests.drivers.wiretap import tap
from tests.peers.snap7_c import c_server
from tests.support import free_port, wait_until

BURSTS, CYCLES = 120, 25


@contextmanager
def ours(device, loops=2):
    project = parse_project(project_text(device.protocol, device.port, loops), Path("cycle.toml"))
    link = open_link("plc", project.devices["plc"], project.inputs("plc"), project.outputs("plc"), time.monotonic)
    controller = Controller(project, {"plc": link})

    def run(cycles):
        for _ in range(cycles):
            controller.scan(time.monotonic(), 1.0)

    wait_until(lambda: link.health().online)
    run(3)
    yield run
    health = link.health()
    assert (health.errors, health.dropped_writes) == (0, 0), health
    assert controller.get("loops.loop0.mv") > 0
    controller.stop()


@contextmanager
def bare_modbus(device):
    def run(cycles):
        for _ in range(cycles):
            values = client.convert_from_registers(client.read_holding_registers(0, count=4).registers, kind)
            client.write_registers(4, client.convert_to_registers(values, kind))

    with ModbusTcpClient(device.host, port=device.port, retries=0) as client:
        kind = client.DATATYPE.FLOAT32
        yield run


@contextmanager
def bare_s7(device):
    def run(cycles):
        for _ in range(cycles):
            values = struct.unpack(">2f", client.db_read(1, 0, 8))
            client.db_write(1, 8, bytearray(struct.pack(">2f", *values)))

    client = snap7.Client()
    client.connect(device.host, device.rack, device.slot, device.port)
    yield run
    client.disconnect()


@contextmanager
def bare_opcua(device):
    async def run(cycles):
        for _ in range(cycles):
            values = await client.read_attributes(nodes[:2])
            await client.write_values(nodes[2:], [ua.DataValue(value.Value, StatusCode=None) for value in values])

    with asyncio.Runner() as runner:
        client = asyncua.Client(device.url, timeout=10, watchdog_intervall=3600)
        runner.run(client.connect())
        nodes = [client.get_node(ADDRESS["opcua"](n)) for n in range(4)]
        yield lambda cycles: runner.run(run(cycles))
        runner.run(client.disconnect())


def microseconds(run):
    """Per cycle, after one cycle to get going."""
    run(1)
    started = time.perf_counter()
    run(CYCLES)
    spent = time.perf_counter() - started
    time.sleep(0.002)  # for our last write to end before the other's burst
    return spent * 1e6 / CYCLES


@contextmanager
def real_time():
    """For this thread, and those that it starts."""
    if not set_priority(Runtime().priority):
        raise SystemExit("This benchmark needs permission for real-time priority.")
    yield
    set_priority(0)


@contextmanager
def kept_on(processors):
    """For this thread, and those that it starts."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, processors)
    yield
    os.sched_setaffinity(0, before)


def compare(protocol, bare, pinned):
    device, processors = device_at(protocol, free_port()), os.sched_getaffinity(0)
    server = c_server({1: 64}, device.port) if protocol == "s7" else in_process(stock_server, device)
    far, near = ({min(processors)}, {max(processors)}) if pinned else (processors, processors)
    with kept_on(far), server, kept_on(near), real_time(), ours(device) as mine, bare(device) as theirs:
        our_times, their_times = np.transpose([(microseconds(mine), microseconds(theirs)) for _ in range(BURSTS)])
    return [f"{np.median(our_times):,.0f} µs", f"{np.median(their_times):,.0f} µs", spread(our_times / their_times, 2)]


def count_s7_requests(loops=200, cycles=10):
    with c_server({1: 8 * loops}) as plc, tap("s7", plc.port) as wire, ours(device_at("s7", wire.port), loops) as run:
        time.sleep(0.5)
        wire.requests.clear()
        run(cycles)
        time.sleep(0.5)
        functions = [frame[17] for frame in wire.requests]
    reads, writes = (f"{functions.count(function) / cycles:g}" for function in (4, 5))
    fewest_reads, fewest_writes = (math.ceil(4 * loops / payload) for payload in (222, 212))
    return f"""
        {loops} loops cost an S7-300 {reads} reads and {writes} writes in each scan. With its PDU of 240 bytes, the
        fewest that could carry the data are {fewest_reads} and {fewest_writes}."""


def main():
    logging.disable(logging.WARNING)
    peers = {"Modbus TCP": ("modbus", bare_modbus), "S7": ("s7", bare_s7), "OPC UA": ("opcua", bare_opcua)}
    rows = [
        [name, "`cpu` set" if pinned else "default", *compare(*peer, pinned)]
        for pinned in (False, True)
        for name, peer in peers.items()
    ]
    headings = ["Protocol", "Settings", ">crossloop", ">The bare library", ">Ratio"]
    publish("cycle", table(headings, rows), paragraph(count_s7_requests()))


if __name__ == "__main__":
    main()
