"""The time and memory of `crossloop identify` on a record of a million rows, reading and fit together.

    python -m benchmarks.identify_million_rows [FORM...]

The peer is a bare pass of Python's csv module over the same record as CSV. The plant is Wood-Berry, and for the form
`4x4` two of them side by side.
"""

import csv
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
import openpyxl

from benchmarks.figures import paragraph, publish
from crossloop.design import Model
from tests.design.identification.plants import WOOD_BERRY, outputs_of, steps

ROWS = 1_000_000
FORMS = ("seconds", "german", "noisy-inputs", "binary", "long", "4x4", "xlsx")
TWO_COLUMNS = Model.from_paths(
    {
        y + twin: {u + twin: WOOD_BERRY[y, u] for u in WOOD_BERRY.inputs}
        for twin in ("", "2")
        for y in WOOD_BERRY.outputs
    }
)


def plant_of(form):
    return TWO_COLUMNS if form == "4x4" else WOOD_BERRY


def write(path, form):
    random, time = np.random.default_rng(0), np.arange(ROWS // (4 if form == "long" else 1)) * 0.1
    plant, hold = plant_of(form), 200 if form == "binary" else 5000
    inputs = {name: np.repeat(random.choice([0.0, 1.0], len(time) // hold), hold) for name in plant.inputs}
    if form == "seconds":
        inputs = {"reflux": steps(time, (1000, 1)), "steam": steps(time, (50_000, 1))}
    if form == "noisy-inputs":
        inputs = {name: held + random.normal(0, 0.01, len(time)) for name, held in inputs.items()}
    outputs = {name: y + random.normal(0, 0.1, len(time)) for name, y in outputs_of(plant, time, inputs).items()}
    signals = inputs | outputs
    stamps = (np.datetime64("2024-03-14T12:00") + np.round(time * 1000).astype("timedelta64[ms]")).astype(str).tolist()
    with path.open("w") as file:
        file.write("tag;time;value\n" if form == "long" else ";".join(["time", *signals]) + "\n")
        for second, stamp, *values in zip(time, stamps, *signals.values(), strict=True):
            cells = [f"{value:.5f}" for value in values]
            if form == "long":
                file.writelines(f"{name};{stamp};{cell}\n" for name, cell in zip(signals, cells, strict=True))
            elif form == "german":
                moment = f"{stamp[8:10]}.{stamp[5:7]}.{stamp[:4]} {stamp[11:]}"
                file.write(f"{moment};{';'.join(cells).replace('.', ',')}\n")
            else:
                file.write(";".join([f"{second:.1f}" if form == "seconds" else stamp, *cells]) + "\n")
    if form == "xlsx":
        save_as_workbook(path)


def save_as_workbook(path):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    with path.open() as file:
        rows = csv.reader(file, delimiter=";")
        sheet.append(next(rows))
        for stamp, *cells in rows:
            sheet.append([datetime.fromisoformat(stamp), *map(float, cells)])
    book.save(path.with_suffix(".xlsx"))


def measure(path, form):
    """The seconds and the megabytes."""
    start = process_time()
    with path.open() as file:
        sum(1 for _ in csv.reader(file, delimiter=";"))
    peer, start = process_time() - start, perf_counter()
    plant, path = plant_of(form), path.with_suffix(".xlsx") if form == "xlsx" else path
    flags = ("--inputs", ",".join(plant.inputs), "--outputs", ",".join(plant.outputs), "--json")
    command = [sys.executable, "-m", "crossloop", "identify", path, *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        model = json.load(process.stdout)["model"]
        usage = os.wait4(process.pid, 0)[2]
    wall, cpu = perf_counter() - start, usage.ru_utime + usage.ru_stime
    found = [(model[output][name], true) for output, name, true in plant.paths() if true]
    ratios = [(a["gain"] / b.gain, sum(a["lags"]) / b.lags[0], a["delay"] / b.delay) for a, b in found]
    error = np.abs(np.array(ratios) - 1).max()
    print(f"{form:13} {wall:7.1f} {cpu:7.1f} {cpu / peer:7.0f} {usage.ru_maxrss / 1024:7.0f} {error:12.2%}", flush=True)
    return wall, usage.ru_maxrss / 1024


def report(measured):
    def needs(*forms):
        found = [measured[form] for form in forms if form in measured] or [(np.nan, np.nan)]
        return "{:.0f} s and {:.0f} MB".format(*np.max(found, axis=0))

    return paragraph(f"""
        A 2×2 plant takes at most {needs(*FORMS[:-2])} from CSV, and {needs("xlsx")} from xlsx. A 4×4 plant takes
        {needs("4x4")} from CSV.""")


if __name__ == "__main__":
    print("form           wall s   CPU s  × peer      MB  worst error")
    measured = {}
    with tempfile.TemporaryDirectory() as folder:
        for form in sys.argv[1:] or FORMS:
            # In a process of its own, since a child's peak memory starts from its parent's.
            writer = multiprocessing.Process(target=write, args=(Path(folder, "trend.csv"), form))
            writer.start()
            writer.join()
            measured[form] = measure(Path(folder, "trend.csv"), form)
    publish("identify_million_rows", report(measured), write=not sys.argv[1:])
