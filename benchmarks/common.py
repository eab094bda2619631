"""What the scan's benchmarks share: projects of many loops, a running controller, medians with their spread."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from crossloop.runtime.control.client import Client
from tests.runtime.live import controller, plant
from tests.support import free_port

ADDRESS = {"modbus": lambda n: f"hr:{2 * n}", "s7": lambda n: f"DB1.DBD{4 * n}", "opcua": lambda n: f"ns=1;i={n + 1}"}
DECOUPLER = """
[decouplers.pair]
loops = ["loop0", "loop1"]
structure = "inverted"
terms = [
    { to = "mv0", from = "mv1", gain = 0.5, lead = 3, lag = 4, delay = 2 },
    { to = "mv1", from = "mv0", gain = 0.3, lead = 4, lag = 3, delay = 1 },
]
"""
PLANT = """
[plant]
kind = "linear"
operating_point = { pv0 = 1, pv1 = 1, mv0 = 40, mv1 = 40 }
model.pv0 = { mv0 = { gain = 1, lags = [3] }, mv1 = { gain = -0.5, lags = [4], delay = 2 } }
model.pv1 = { mv1 = { gain = 1, lags = [4] }, mv0 = { gain = -0.3, lags = [3], delay = 1 } }
"""


def project_text(protocol, port, loops=2, period=1, law="gain = 0.1, ti = 100", runtime=""):
    """PID loops on one device on loopback, the first two of them decoupled."""
    place = f'url = "opc.tcp://127.0.0.1:{port}"' if protocol == "opcua" else f'host = "127.0.0.1"\nport = {port}'
    lines = [f"period = {period}\nruntime = {{ {runtime} }}", "[devices.plc]\ntimeout = 10"]
    lines += [f'protocol = "{protocol}"', place, "[tags]"]
    for n, name in enumerate(f"{role}{n}" for role in ("pv", "mv") for n in range(loops)):
        address = ADDRESS[protocol](n)
        lines.append(f'{name} = {{ device = "plc", address = "{address}", type = "float32", range = [0, 100] }}')
    for n in range(loops):
        lines.append(f'[loops.loop{n}]\npv = "pv{n}"\nmv = "mv{n}"\nmode = "auto"\nsp = 1\npid = {{ {law} }}')
    return "\n".join(lines) + DECOUPLER


@contextmanager
def project_file(text):
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "project.toml")).write_text(text)
        yield file


@contextmanager
def served(protocol="modbus", more="", **options):
    """A project file whose plant is being served by `crossloop plant`."""
    with project_file(project_text(protocol, free_port(), **options) + PLANT + more) as file, plant(file):
        yield file


@contextmanager
def running(file):
    """A client of `crossloop run`."""
    with controller(file, file.with_name("state")), Client(file.with_name("state")) as client:
        yield client


def processor_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def spread(samples, digits=0):
    """The median, and the quartiles."""
    low, middle, high = np.percentile(samples, [25, 50, 75])
    return f"{middle:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"
