"""Random faults on every protocol for ten minutes, to see whether the controller or the plant leaks.

One plant is controlled over S7, OPC UA, Modbus TCP and Modbus RTU at once. Twenty times the faults are cleared, and
when every device is back each process is measured. The first quarter is for warming up: buffers fill, and code is
imported on the first fault of its kind. After that no count may rise, and memory by no more than an allocator's slack.
At the end the loops must reach their set points. The exit status is 1 if any of this fails.

    python -m benchmarks.soak [SECONDS [SEED]]
"""

import random
import sys
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import get_args

from benchmarks.figures import paragraph, publish
from crossloop.config.endpoint import LinkFaultKind
from crossloop.config.loader import parse_project
from crossloop.errors import Refused
from crossloop.sim.live.bench import live_bench

ROUNDS, WARM_ROUNDS = 20, 5
SLACK_MB = 2.0
LOOKS = 10
"""The least of this many counts is taken, so that a connection that is just closing is not called a leak."""

PROJECT = """
period = "20ms"

[devices]
plc = { protocol = "s7", host = "127.0.0.1", timeout = 0.5 }
server = { protocol = "opcua", url = "opc.tcp://127.0.0.1", timeout = 0.5 }
gateway = { protocol = "modbus", host = "127.0.0.1", timeout = 0.5 }
drive = { protocol = "modbus", serial = "line", timeout = 0.5 }

[tags]
y1 = { device = "plc", address = "DB1.DBD0", type = "float32" }
u1 = { device = "plc", address = "DB1.DBD4", type = "float32", range = [0, 100] }
y2 = { device = "server", address = "nsu=urn:rig;s=Y", type = "float64" }
u2 = { device = "server", address = "nsu=urn:rig;s=U", type = "float64", range = [0, 100] }
y3 = { device = "gateway", address = "ir:0", type = "float32" }
u3 = { device = "gateway", address = "hr:0", type = "float32", range = [0, 100] }
y4 = { device = "drive", address = "ir:0", type = "float32" }
u4 = { device = "drive", address = "hr:0", type = "float32", range = [0, 100] }

[loops]
l1 = { pv = "y1", mv = "u1", mode = "auto", on_takeover = "resume", pid = { gain = 0.5, ti = 1 } }
l2 = { pv = "y2", mv = "u2", mode = "auto", on_takeover = "resume", pid = { gain = 0.5, ti = 1 } }
l3 = { pv = "y3", mv = "u3", mode = "auto", on_takeover = "resume", pid = { gain = 0.5, ti = 1 } }
l4 = { pv = "y4", mv = "u4", mode = "auto", on_takeover = "resume", pid = { gain = 0.5, ti = 1 } }

[plant]
kind = "linear"
model.y1 = { u1 = { gain = 1, lags = [1] }, u2 = { gain = 0.1, lags = [1], delay = 0.2 } }
model.y2 = { u2 = { gain = 1, lags = [1] }, u3 = { gain = 0.1, lags = [1], delay = 0.2 } }
model.y3 = { u3 = { gain = 1, lags = [1] }, u4 = { gain = 0.1, lags = [1], delay = 0.2 } }
model.y4 = { u4 = { gain = 1, lags = [1] }, u1 = { gain = 0.1, lags = [1], delay = 0.2 } }
sensors.y1.noise = 0.01
"""


def upset(bench, dice):
    """A link fault, a broken wire or a new set point. Gives its kind."""
    kind, number = dice.choice([*get_args(LinkFaultKind), "wire", "set point"]), dice.randint(1, 4)
    if kind == "wire":
        bench.set({f"plant.sensors.y{number}.broken": True})
        bench.run(0.1)
        bench.set({f"plant.sensors.y{number}.broken": False})
    elif kind == "set point":
        bench.set({f"loops.l{number}.sp": dice.uniform(20, 80)})
    else:
        details = {"delay": dice.uniform(0.001, 0.1), "jitter": 0.05} if kind == "latency" else {}
        bench.fault(kind, dice.choice(list(bench.project.devices)), duration=dice.uniform(0.05, 1.5), **details)
    return kind


def usage(pid):
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    files = []
    for descriptor in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            files.append(str(descriptor.readlink()))
    sockets = sum(name.startswith("socket:") for name in files)
    return {
        "MB": int(status["VmRSS"].split()[0]) / 1024,
        "threads": int(status["Threads"]),
        "sockets": sockets,
        "other files": len(files) - sockets,
    }


def measure(bench):
    bench.clear_faults()
    bench.wait_until(lambda: bench.controller.waiting_for() is None, within=60)
    looks = []
    for _ in range(LOOKS):
        bench.run(0.1)
        processes = {"controller": bench.controller.pid, "plant": bench.plant.pid}
        looks.append({f"{name} {what}": n for name, pid in processes.items() for what, n in usage(pid).items()})
    return {key: min(look[key] for look in looks) for key in looks[0]}


def report(upsets, reconnects, growth):
    changes = [f"{key} {n:+d}" for key, n in growth.items() if n and not key.endswith("MB")]
    counts = f"changed: {', '.join(changes)}" if changes else "did not change"
    return paragraph(f"""
        Over {upsets:,} faults and set-point changes, with {reconnects:,} reconnections, the numbers of threads, sockets
        and open files {counts}. Memory changed by {growth["controller MB"]:+.1f} MB in the controller, and by
        {growth["plant MB"]:+.1f} MB in the plant.""")


def main(seconds=600.0, seed=0.0):
    dice, upsets, measured = random.Random(seed), Counter(), []
    with live_bench(parse_project(PROJECT, Path("soak.toml"))) as bench:
        for number in range(1, ROUNDS + 1):
            while bench.time < seconds * number / ROUNDS:
                upsets[upset(bench, dice)] += 1
                bench.run(dice.uniform(0.1, 0.7))
            measured.append(measure(bench))
            print(f"{bench.time:5.0f} s ", ", ".join(f"{key} {n:.4g}" for key, n in measured[-1].items()), flush=True)
        bench.set({f"loops.l{n}.sp": 50 for n in range(1, 5)})
        bench.wait_until(lambda: all(abs(bench.get(f"y{n}") - 50) < 0.1 for n in range(1, 5)), within=60)
        status = bench.controller.client.status()
    reconnects = sum(device["reconnects"] for device in status["devices"].values())
    growth = {key: measured[-1][key] - first for key, first in measured[WARM_ROUNDS - 1].items()}
    publish("soak", report(upsets.total(), reconnects, growth), write=not sys.argv[1:])
    return any(n > SLACK_MB * key.endswith("MB") for key, n in growth.items())


if __name__ == "__main__":
    try:
        sys.exit(main(*map(float, sys.argv[1:])))
    except (Refused, TimeoutError) as error:
        sys.exit(f"the soak did not get to its end: {error}")
