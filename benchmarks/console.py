"""How soon the web console shows a day's trend, and its pages with 1,000 loops, measured in Chromium.

A day of the column's twelve signals at 10 Hz, with noise, is put in the history before the station starts. Each time
runs from the click, or from the start of the navigation, to the first frame that is painted with the data in it.

    python -m benchmarks.console [ROUNDS]
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tomlkit

from benchmarks.figures import publish, table
from crossloop.config.station import HistorySettings
from crossloop.station.history.database import FILE, Recorded
from crossloop.station.history.writer import BLOCK_SAMPLES, Writer
from tests.station.rig import COLUMN
from tests.station.web.browser import chromium, tab
from tests.station.web.projects import as_template, station

DAY, RATE, LOOPS = 86400, 10, 1000
PATHS = ["top", "bottom", "reflux", "steam"]
PATHS += [f"loops.{name}.{field}" for name in ("top", "bottom") for field in ("pv", "sp", "mv", "actual_mode")]

# Runs before the page's own scripts. The second callback comes when the frame of the first has been painted.
STOPWATCH = """
window.painted = (selector) => new Promise((resolve) => {
    const look = () => requestAnimationFrame(() =>
        document.querySelector(selector) ? requestAnimationFrame(() => resolve(performance.now())) : look());
    look();
});
window.timed = async (action, selector) => {
    const start = performance.now();
    await action();
    return await painted(selector) - start;
};
"""
LOADED = ".panes[aria-busy=false]"
PAGES = {
    "overview": ".card .readout.good",
    "loop?name=loop500": LOADED,
    "trends": LOADED,
    "health": "tbody tr",
    "tuning": "select",
}


def record_a_day(state):
    state.mkdir(mode=0o700)
    writer, noise = Writer(state / FILE, HistorySettings()), np.random.default_rng(1)
    for times in (time.time() - DAY + np.arange(DAY * RATE) / RATE).reshape(-1, BLOCK_SAMPLES):
        values = 50 + 10 * np.sin(times / 3000)[:, np.newaxis] + noise.normal(0, 0.3, (len(times), len(PATHS)))
        writer.append(dict.fromkeys(PATHS, ()), Recorded(times, values, np.zeros(values.shape, np.uint8)))
    writer.close()


def many_loops():
    """The first loop has a plant. The others read registers that stand still."""
    tag = {"device": "plc", "type": "float32", "range": [0, 100], "unit": "%"}
    tags = {
        f"{letter}{i}": tag | {"address": f"{area}:{2 * i}"}
        for letter, area in (("y", "ir"), ("u", "hr"))
        for i in range(LOOPS)
    }
    law = {"mode": "auto", "pid": {"gain": 0.5, "ti": 10}}
    data = {
        "format": 1,
        "name": "works",
        "period": "200ms",
        "devices": {"plc": {"protocol": "modbus", "host": "127.0.0.1", "port": 1, "timeout": "5s"}},
        "tags": tags,
        "loops": {f"loop{i}": law | {"pv": f"y{i}", "mv": f"u{i}"} for i in range(LOOPS)},
        "plant": {"kind": "linear", "model": {"y0": {"u0": {"gain": 1, "lags": [10]}}}},
    }
    return as_template(tomlkit.dumps(data))


def first_visit(page, url, selector):
    page.add_init_script(STOPWATCH + f"sessionStorage.span = {DAY}; window.shown = painted({selector!r});")
    page.goto(url)
    return page.evaluate("shown")


def choose(page, span):
    action = f"[...document.querySelectorAll('button')].find((one) => one.textContent === {span!r}).click()"
    return page.evaluate(f"timed(() => {action}, {LOADED!r})")


def open_page(page, name):
    action = f"new Promise((done) => {{ onhashchange = done; location.hash = '#/{name}'; }})"
    return page.evaluate(f"timed(() => {action}, {PAGES[name]!r})")


def report(times):
    rows = ([what, *(f"{of(taken) / 1000:.2f} s" for of in (statistics.median, max))] for what, taken in times.items())
    return table(["What is shown", ">Median", ">Longest"], rows)


def time_a_day(browser, folder, rounds):
    record_a_day(folder / "state")
    cold, chosen = [], []
    with station(folder, COLUMN) as (_, url):
        for _ in range(rounds):
            with tab(browser, "about:blank") as page:
                with page.expect_response("**/api/trend") as answer:
                    cold.append(first_visit(page, url + "#/loop?name=top", LOADED))
                times = answer.value.json()["times"]
                assert times[-1] - times[0] > 0.99 * DAY, "the trend does not cover the day"
                choose(page, "1 h")
                chosen.append(choose(page, "1 d"))
    return {
        "A day's trend of a loop that was recorded at 10 Hz": chosen,
        "The same on a first visit, with the whole console to load": cold,
    }


def time_many_loops(browser, folder, rounds):
    with station(folder, many_loops()) as (_, url), tab(browser, "about:blank") as page:
        first_visit(page, url + "#/tuning", PAGES["tuning"])
        times = np.array([[open_page(page, name) for name in PAGES] for _ in range(rounds)])
    return {f"The slowest page, with {LOOPS:,} loops": max(times.T, key=statistics.median)}


if __name__ == "__main__":
    times = {}
    with chromium() as browser:
        for measure in (time_a_day, time_many_loops):
            with tempfile.TemporaryDirectory() as folder:
                times |= measure(browser, Path(folder), int(sys.argv[1]) if sys.argv[1:] else 10)
    publish("console", report(times), write=not sys.argv[1:])
