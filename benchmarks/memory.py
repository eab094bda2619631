"""The resident memory of `crossloop run`, with 2 loops and with 1,000, over a million scans.

    python -m benchmarks.memory [SCANS]

Both run at once, at 1 ms, so this takes 17 minutes. The device is an S7 CPU that takes 10 ms for a request, and someone
asks for the status and moves a set point every second.
"""

import re
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.common import running, served
from benchmarks.figures import publish, table

SLOW_CPU = "endpoints.plc.delay = 0.01\n"
SCANS, MARKS = 1_000_000, (0.1, 0.5, 1.0)


def megabytes(pid):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


def main(scans=SCANS):
    with ExitStack() as stack:
        files = {
            loops: stack.enter_context(served("s7", SLOW_CPU, loops=loops, period=0.001, runtime="spin = 0"))
            for loops in (2, 1000)
        }
        clients = {loops: stack.enter_context(running(file)) for loops, file in files.items()}
        found = {loops: [] for loops in clients}
        while any(len(sizes) < len(MARKS) for sizes in found.values()):
            time.sleep(1)
            for loops, client in clients.items():
                status, sizes = client.status(loops=False), found[loops]
                client.set({"loops.loop0.sp": 1 + status["scan"]["scans"] % 100 / 100})
                if len(sizes) < len(MARKS) and status["scan"]["scans"] >= MARKS[len(sizes)] * scans:
                    sizes.append(megabytes(status["pid"]))
    headings = ["Loops", *(f">After {mark * scans:,.0f} scans" for mark in MARKS)]
    rows = [[f"{loops:,}", *(f"{size:.1f} MB" for size in sizes)] for loops, sizes in found.items()]
    publish("memory", table(headings, rows), write=scans == SCANS)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
