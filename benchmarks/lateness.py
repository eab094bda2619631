"""How late the scan starts, beside cyclictest at the same priority.

    python -m benchmarks.lateness

Ours is `crossloop run` with two decoupled loops over Modbus TCP, against `crossloop plant`. cyclictest wakes on the
same period and does nothing else. The two take turns, and the plant runs throughout.
"""

import subprocess
import time

import numpy as np

from benchmarks.common import processor_seconds, running, served
from benchmarks.figures import publish, table
from crossloop.config.project import Runtime

ROUNDS, SECONDS = 5, 5


def cyclictest(period, seconds):
    """Each wake-up's lateness in seconds."""
    options = f"--priority={Runtime().priority} --interval={period * 1e6:.0f} --duration={seconds} --mlockall --nsecs"
    lines = subprocess.run(["cyclictest", "--verbose", *options.split()], capture_output=True, text=True, check=True)
    samples = [line.split(":") for line in lines.stdout.splitlines()]
    return np.array([int(sample[2]) for sample in samples if len(sample) == 3 and sample[2].strip().isdigit()]) * 1e-9


def ours(file):
    """The median and the 99th percentile of the lateness, and the share of a processor that the controller used."""
    with running(file) as client:
        time.sleep(1)
        used = processor_seconds(pid := client.status(loops=False)["pid"])
        time.sleep(SECONDS)
        late = client.status(loops=False)["scan"]["lateness"]
        return late["median"], late["p99"], (processor_seconds(pid) - used) / SECONDS


def row(period, name, rounds):
    median, p99, *load = np.median(rounds, axis=0)
    times = [f"{time * 1e6:.{2 if time < 1e-6 else 0}f} µs" for time in (median, p99)]
    return [f"{period * 1e3:g} ms", name, *times, f"{load[0]:.0%}" if load else ""]


def rows(period):
    rounds = {"crossloop": [], "crossloop with `spin = 0`": [], "cyclictest": []}
    for _ in range(ROUNDS):
        for found, runtime in zip(rounds.values(), ("", "spin = 0"), strict=False):
            with served(period=period, runtime=runtime) as file:
                found.append(ours(file))
        with served(period=period):
            rounds["cyclictest"].append(np.percentile(cyclictest(period, SECONDS), [50, 99]))
    return [row(period, name, found) for name, found in rounds.items()]


def main():
    headings = ["Scan time", "Program", ">Median", ">99th percentile", ">Share of a processor"]
    publish("lateness", table(headings, rows(0.001) + rows(0.01)))


if __name__ == "__main__":
    main()
