"""What the station costs the scan, and how it fares with 1,000 loops.

    python -m benchmarks.station [--rounds 3] [--seconds 10] [--only scan|scale]

scan: the Wood-Berry column runs at 10 ms over Modbus, with a day of history at 10 Hz. The conditions take turns, so
that the machine's noise falls on all alike:

    idle      the station runs, and nobody is connected
    loaded    20 OPC UA clients subscribe to the same 26 signals; a page takes live values and opens a day's trend each
              second; and one client reads the day's raw history without a pause. They all run on this machine.
    killed    the station gets SIGKILL, and the controller starts it again
    frozen    the station gets SIGSTOP while the clients are connected

The exit status is 1 if a condition's overruns exceed idle's by more than three standard deviations of two Poisson
counts.
"""

import argparse
import asyncio
import logging
import math
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import AsyncExitStack, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

import aiohttp
import numpy as np
from asyncua import ua

from benchmarks.common import processor_seconds
from benchmarks.figures import paragraph, publish, table
from crossloop.config.loader import load_project
from crossloop.config.station import HistorySettings
from crossloop.runtime.control.client import Client
from crossloop.sim.servers import MemoryStore
from crossloop.station.history.database import FILE, Recorded
from crossloop.station.history.writer import BLOCK_SAMPLES, Writer
from tests.peers.simulator import simulator
from tests.station.opcua.served import Inbox, Served, at, listens, until
from tests.station.rig import COLUMN, running, station_of
from tests.support import CROSSLOOP, background, free_port, wait_until

DAY, CLIENTS, MANY = 86400, 20, 1000
TREND = [f"loops.top.{field}" for field in ("pv", "sp", "mv", "actual_mode")]
FIELDS = ("pv", "sp", "mv", "mode", "actual_mode", "limit", "reason", "working_sp", "gain", "ti", "td")
WATCHED = ["top", "bottom", "reflux", "steam", *(f"loops.{name}.{one}" for name in ("top", "bottom") for one in FIELDS)]
CONDITIONS = {
    "idle": "idle",
    "loaded": f"loaded: {CLIENTS} subscribed clients, the console's traffic, a day's trend and raw history reads",
    "killed": "killed, and starting again",
    "frozen": "frozen",
}
NOISE = "[plant.sensors]\ntop = { noise = 0.05 }\nbottom = { noise = 0.05 }\n"


def record_a_day(state):
    """Noise in every digit, which is the slowest to unpack."""
    state.mkdir()
    writer, noise = Writer(state / FILE, HistorySettings()), np.random.default_rng(0)
    columns = dict.fromkeys(TREND, ())
    for times in np.split(time.time() - DAY + 0.1 * np.arange(10 * DAY), 10 * DAY // BLOCK_SAMPLES):
        values = noise.normal(50, 1, (len(times), len(TREND)))
        values[:, -1] = 1
        writer.append(columns, Recorded(times, values, np.zeros(values.shape, np.uint8)))
    writer.close()


async def open_trend(web):
    query = {"paths": TREND, "start": time.time() - DAY, "end": time.time(), "points": 1000}
    async with web.post("/api/trend", json=query) as response:
        assert (await response.json())["times"]


def page(port):
    origin = f"http://127.0.0.1:{port}"
    return aiohttp.ClientSession(origin, headers={"Origin": origin}, raise_for_status=True)


async def load(opcua, web_port, ready, counts):
    class Counting:
        def datachange_notification(self, *_):
            counts[0] += 1

    async def watch(socket):
        while True:
            await socket.send_json({"paths": WATCHED})
            await socket.receive_json()
            counts[1] += 1

    async def trends(web):
        while True:
            await open_trend(web)
            counts[2] += 1
            await asyncio.sleep(1)

    async def read_history(node):
        now, point = datetime.now(UTC), None
        details = ua.ReadRawModifiedDetails(False, now - timedelta(days=1), now, 0, False)
        while True:
            result = await node.history_read(details, point)
            counts[3] += len(result.HistoryData.DataValues)
            point = result.ContinuationPoint

    async with AsyncExitStack() as stack:
        for _ in range(CLIENTS):
            client = await stack.enter_async_context(Served(None, opcua).client())
            subscription = await client.create_subscription(100, Counting())
            await subscription.subscribe_data_change([at(client, path) for path in WATCHED])
        reader = await stack.enter_async_context(Served(None, opcua).client())
        web = await stack.enter_async_context(page(web_port))
        socket = await web.ws_connect("/api/live")
        ready.set()
        await asyncio.gather(watch(socket), trends(web), read_history(at(reader, "loops.top.pv")))


def run_load(*arguments):
    logging.disable(logging.WARNING)
    asyncio.run(load(*arguments))


@contextmanager
def clients(opcua, web, counts):
    context = multiprocessing.get_context("spawn")
    ready = context.Event()
    process = context.Process(target=run_load, args=(opcua, web, ready, counts))
    process.start()
    try:
        assert ready.wait(120)
        yield process
    finally:
        process.kill()
        process.join()


def count_overruns(state, seconds, then=lambda: None):
    with Client(state) as client:
        before = client.status()["scan"]
        then()
        time.sleep(seconds)
        after = client.status()["scan"]
    bins = np.subtract(after["histogram"]["counts"], before["histogram"]["counts"])
    late = int(bins[after["histogram"]["edges"].index(0.001) + 1 :].sum())
    return Counter(scans=after["scans"] - before["scans"], overruns=after["overruns"] - before["overruns"], late=late)


def one_round(rig, opcua, web, seconds, counts):
    found = {"idle": count_overruns(rig.state, seconds)}
    station = station_of(rig.controller)
    with clients(opcua, web, counts) as process:
        found["loaded"] = count_overruns(rig.state, seconds)
        assert process.is_alive(), "the clients have failed"
        found["frozen"] = count_overruns(rig.state, seconds, lambda: os.kill(station, signal.SIGSTOP))
    found["killed"] = count_overruns(rig.state, seconds, lambda: os.kill(station, signal.SIGKILL))
    wait_until(lambda: listens(opcua) and listens(web), 180)
    return found


def scan(folder, rounds, seconds):
    opcua, web = free_port(), free_port()
    record_a_day(folder / "state")
    tables = f"{NOISE}[station]\nopcua = {opcua}\nweb = {web}\n"
    counts = multiprocessing.get_context("spawn").Array("q", 4, lock=False)
    with running(folder, tables, COLUMN.replace('"20ms"', '"10ms"')) as rig:
        wait_until(lambda: listens(opcua) and listens(web), 180)
        found = [one_round(rig, opcua, web, seconds, counts) for _ in range(rounds)]
    rates = (count / (rounds * seconds) for count in counts)
    print("load a second: {:.0f} notifications, {:.1f} pictures, {:.1f} trends, {:.0f} raw values".format(*rates))
    return {condition: sum((one[condition] for one in found), Counter()) for condition in CONDITIONS}


def scan_table(totals):
    rows = (
        [CONDITIONS[name], *(f"{one[key]:,}" for key in ("scans", "late", "overruns"))] for name, one in totals.items()
    )
    return table(["The station is", ">Scans of 10 ms", ">Started over 1 ms late", ">Overruns"], rows)


def disturbs_the_scan(totals):
    idle = totals["idle"]["overruns"]
    return any(one["overruns"] - idle > 3 * math.sqrt(one["overruns"] + idle) for one in totals.values())


def many_loops(port):
    lines = ['name = "many"\nperiod = "100ms"', '[devices.plc]\nprotocol = "modbus"\nhost = "127.0.0.1"\ntimeout = 5']
    lines.append(f"port = {port}")
    for n in range(MANY):
        for name, address in ((f"pv{n}", f"ir:{2 * n}"), (f"mv{n}", f"hr:{2 * n}")):
            lines.append(f'[tags.{name}]\ndevice = "plc"\naddress = "{address}"\ntype = "float32"\nrange = [0, 100]')
        lines.append(f'[loops.l{n}]\npv = "pv{n}"\nmv = "mv{n}"\nmode = "auto"\nsp = 50\npid.gain = 0.5\npid.ti = 10')
    return "\n".join(lines)


class Noisy(MemoryStore):
    """So that every pv and mv keeps changing."""

    def read(self, tag):
        return random.gauss(50, 0.1) if tag.startswith("pv") else self.values.get(tag, 50)


async def processor_shares(station, pid, seconds):
    """Without a client, and with one that has subscribed to every loop."""

    async def share():
        before = processor_seconds(pid)
        await asyncio.sleep(seconds)
        return (processor_seconds(pid) - before) / seconds

    alone = await share()
    async with station.client() as client:
        inbox, paths = Inbox(), [f"loops.l{n}.{field}" for n in range(MANY) for field in ("pv", "sp", "mv")]
        subscription = await client.create_subscription(1000, inbox)
        await subscription.subscribe_data_change([at(client, path) for path in paths], sampling_interval=1000)
        await until(lambda: len(inbox.values) >= len(paths))
        inbox.values.clear()
        subscribed = await share()
        print(f"notifications a second: {len(inbox.values) / seconds:,.0f}")
    return alone, subscribed


def scale(folder, seconds):
    opcua, web = free_port(), free_port()
    file = folder / "many.toml"
    file.write_text(f"{many_loops(free_port())}\n[station]\nopcua = {opcua}\nweb = {web}\n")
    project = load_project(file)
    with (
        simulator(project.devices, project.tags, Noisy(), relocate=False),
        background(*CROSSLOOP, "run", file, "--state", folder / "state", stderr=subprocess.DEVNULL) as controller,
    ):
        wait_until(lambda: listens(opcua) and listens(web), 300)
        pid = station_of(controller)
        shares = asyncio.run(processor_shares(Served(None, opcua), pid, seconds))
        peak = next(line for line in Path(f"/proc/{pid}/status").read_text().splitlines() if line.startswith("VmHWM"))
    return int(peak.split()[1]) // 1024, *shares


def scale_text(megabytes, alone, subscribed):
    return paragraph(f"""
        With {MANY:,} loops at 100 ms, the station uses {megabytes} MB and {alone:.0%} of a processor. It uses
        {subscribed:.0%} while a client reads every `pv`, `sp` and `mv` once a second.""")


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--only", choices=("scan", "scale"))
    options, blocks, failed = parser.parse_args(), [], False
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        if options.only != "scale":
            totals = scan(Path(first), options.rounds, options.seconds)
            blocks.append(scan_table(totals))
            failed = disturbs_the_scan(totals)
        if options.only != "scan":
            blocks.append(scale_text(*scale(Path(second), options.seconds)))
    publish("station", *blocks, write=not sys.argv[1:])
    sys.exit(failed)


if __name__ == "__main__":
    main()
