"""The trace of a run in real time.

The controller keeps its recent scans, so the trace has every one of them at its own time, however late they are
fetched. The plant is read once per step of the bench, and each reading is held until the next.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crossloop.runtime.control.client import Client
from crossloop.sim.live.host import PlantProcess
from crossloop.sim.paths import Paths
from crossloop.sim.trace import SAME_TIME, Array, Column, Trace, graded


class LiveRecorder:
    def __init__(
        self,
        columns: Mapping[str, Column],
        paths: Paths,
        client: Client | None,
        plant: PlantProcess | None,
        start: float,
    ) -> None:
        self._columns, self._client, self._plant, self._start = columns, client, plant, start
        self._in_plant = {path: own for path in columns if (own := paths.in_plant(path))}
        self._signals = [path for path in columns if path not in self._in_plant]
        self._scans: list[Array] = []
        self._last = -1
        self._reading_times: list[float] = []
        self._readings: list[list[Any]] = []
        self.sample(start - 1.0)  # any time before the start

    def sample(self, time: float) -> None:
        self._reading_times.append(time)
        self._readings.append(self._plant.call("read", list(self._in_plant.values())) if self._plant else [])
        self._fetch()

    def trace(self, origin: float) -> Trace:
        """`origin` is time 0 on the monotonic clock, which all processes share."""
        self._fetch()
        times = np.array(self._reading_times)
        readings = np.array(self._readings, float).reshape(len(times), len(self._in_plant))
        values: dict[str, Array] = {}
        qualities: dict[str, Array] = {}
        if self._scans:
            scans, count = np.concatenate(self._scans).T, len(self._signals)
            scan_times = np.round(scans[-1] - origin, 6)
            readings = readings[np.maximum(np.searchsorted(times, scan_times + SAME_TIME) - 1, 0)]
            times = scan_times
            values = dict(zip(self._signals, scans[:count], strict=True))
            qualities = dict(zip(self._signals, scans[count:-1], strict=True))
        values |= dict(zip(self._in_plant, readings.T, strict=True))
        values = {path: values[path] for path in self._columns}
        return Trace(times, values, graded(values, qualities), self._columns).window(self._start, np.inf)

    def _fetch(self) -> None:
        while self._client is not None:
            samples = self._client.samples(self._last, self._signals)
            self._last = samples.last
            if len(samples.rows):
                self._scans.append(samples.rows)
            if len(samples.rows) < 2:  # More may have been left out of a long reply.
                return
