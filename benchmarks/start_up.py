"""From starting `crossloop run` to its first write, beside importing the libraries that it cannot do without.

    python -m benchmarks.start_up

The blocks are already compiled. The device is served from this process, which notes when the first write arrives. The
floor is those imports and the loading of one empty function from numba's cache, which brings in the rest of numba.
"""

import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

from benchmarks.common import project_file, project_text
from benchmarks.figures import paragraph, publish, table
from crossloop.config.loader import parse_project
from crossloop.sim.servers import MemoryStore
from tests.peers.simulator import simulator
from tests.support import CROSSLOOP, background, free_port

ROUNDS = 9
NAMES = {"modbus": "Modbus TCP", "s7": "S7", "opcua": "OPC UA"}
LIBRARIES = {"modbus": "pymodbus.client", "s7": "snap7", "opcua": "asyncua"}
FLOOR = """
import gc; gc.disable()
import numpy, numba, {library}, os

@numba.njit("float64(float64)", cache=True)
def same(x):
    return x

os._exit(0)
"""


class Watched(MemoryStore):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def write(self, tag, value):
        self.written.set()


def seconds(*command):
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def to_first_write(file, store):
    store.written.clear()
    started = time.perf_counter()
    with background(*CROSSLOOP, "run", file, "--state", file.with_name("state"), stderr=subprocess.DEVNULL):
        assert store.written.wait(120)
        return time.perf_counter() - started


def main():
    rows = []
    for protocol, library in LIBRARIES.items():
        text, store = project_text(protocol, free_port(), period=0.1), Watched()
        project = parse_project(text, Path("project.toml"))
        with project_file(text) as file, simulator(project.devices, project.tags, store, relocate=False):
            to_first_write(file, store)
            peer = sys.executable, "-c", f"import numpy, numba, {library}, os; os._exit(0)"
            (script := file.with_name("floor.py")).write_text(FLOOR.format(library=library))
            seconds(*(floor := (sys.executable, script)))
            turns = [(to_first_write(file, store), seconds(*peer), seconds(*floor)) for _ in range(ROUNDS)]
        ours, theirs, least = np.median(turns, axis=0)
        rows.append([NAMES[protocol], *(f"{time:.2f} s" for time in (ours, theirs, least)), f"{ours / theirs:.1f}"])
    headings = ["Protocol", ">To the first write", ">The imports", ">With numba's cache", ">Ratio to the imports"]
    help_time = np.median([seconds(*CROSSLOOP, "--help") for _ in range(ROUNDS)])
    publish("start_up", table(headings, rows), paragraph(f"`crossloop --help` takes {help_time:.2f} s."))


if __name__ == "__main__":
    main()
