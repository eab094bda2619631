"""How punctual the scan is. Recording costs a few stores, and the sums are left to whoever asks."""

from array import array
from bisect import bisect_left

import numpy as np

from crossloop.runtime.replies import Spread, TimingSummary

RECENT = 8192
EDGES = tuple(step * 10.0**power for power in range(-6, 1) for step in (1, 2, 5))
"""The upper ends of the histogram's bins, in seconds. One more bin takes the rest."""


class Timing:
    def __init__(self) -> None:
        self.scans = 0
        self.overruns = 0
        """How often a scan could not start within its own period."""
        self.missed = 0
        """How many scans were skipped on those occasions."""
        self.worst = 0.0
        """The greatest lateness since the start."""
        self._lateness, self._duration = array("d", bytes(8 * RECENT)), array("d", bytes(8 * RECENT))
        self._total_lateness = 0.0
        self._counts = [0] * (len(EDGES) + 1)

    def record(self, lateness: float, duration: float, missed: int) -> None:
        position = self.scans % RECENT
        self._lateness[position], self._duration[position] = lateness, duration
        self._counts[bisect_left(EDGES, lateness)] += 1
        self._total_lateness += lateness
        self.scans += 1
        if lateness > self.worst:
            self.worst = lateness
        if missed:
            self.overruns += 1
            self.missed += missed

    def summary(self) -> TimingSummary:
        """The counts are since the start, and the times, in seconds, of the most recent scans."""
        return {
            "scans": self.scans,
            "overruns": self.overruns,
            "missed": self.missed,
            "lateness": self._spread(self._lateness),
            "duration": self._spread(self._duration),
            "histogram": {"edges": list(EDGES), "counts": list(self._counts), "sum": self._total_lateness},
        }

    def _spread(self, recent: "array[float]") -> Spread:
        ranked = np.sort(np.frombuffer(recent)[: max(self.scans, 1)])
        median, p99, most = (float(ranked[round(share * (len(ranked) - 1))]) for share in (0.5, 0.99, 1.0))
        return Spread(median=median, p99=p99, max=most)
