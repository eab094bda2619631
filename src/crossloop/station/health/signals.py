"""The few signals of every loop that its health is judged from, for all loops at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crossloop.blocks.core.declaration import Array
from crossloop.blocks.core.quality import BAD
from crossloop.blocks.laws.loop import AUTO, CASCADE
from crossloop.runtime.program.program import Program
from crossloop.station.feed import Batch, slots_of

Mask = NDArray[np.bool_]


class LoopScans(NamedTuple):
    """A line for each scan, and a column for each loop."""

    times: Array
    controlling: Mask
    """In auto or cascade, with a pv that can be trusted."""
    limited: Mask
    sp: Array
    error: Array
    """Zero where the loop is not controlling."""
    mv: Array


class LoopSignals:
    def __init__(self, program: Program) -> None:
        self.program, self.names = program, list(program.project.loops)
        fields = ("pv", "working_sp", "mv", "actual_mode", "limit")
        self._slots = [slots_of(program, (f"loops.{name}.{field}" for name in self.names)) for field in fields]
        ranges = [program.signals[f"loops.{name}.pv"].range for name in self.names]
        self.spans = np.array([span[1] - span[0] if span else np.nan for span in ranges])
        """Of the pvs. NaN where there is no range."""

    def pick(self, batch: Batch) -> LoopScans:
        pv, sp, mv, mode, limit = (batch.rows[:, values] for values, _ in self._slots)
        trusted = (batch.rows[:, self._slots[0][1]] != BAD) & np.isfinite(pv) & np.isfinite(sp)
        controlling = trusted & ((mode == AUTO) | (mode == CASCADE))
        error = np.subtract(sp, pv, out=np.zeros_like(pv), where=controlling)
        return LoopScans(batch.times, controlling, controlling & (limit != 0), sp, error, mv)
