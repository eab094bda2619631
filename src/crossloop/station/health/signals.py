"""The few signals of every loop that its health is judged from, for all loops at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crossloop.blocks.core.declaration import Array
from crossloop.blocks.core.quality import BAD
from crossloop.blocks.core.window import Limit
from crossloop.runtime.program.program import Program
from crossloop.signal_path import LOOPS
from crossloop.station.feed import CLOSED_LOOP, Batch, loop_slots

Mask = NDArray[np.bool_]


class LoopScans(NamedTuple):
    """A row for each scan, and a column for each loop."""

    times: Array
    controlling: Mask
    """In auto or cascade, with a pv that can be trusted."""
    limited: Mask
    sp: Array
    error: Array
    """Zero where the loop is not controlling."""
    mv: Array
    tested: Mask
    """A closed-loop test is moving its output and its set point."""


class LoopSignals:
    def __init__(self, program: Program) -> None:
        self.program, self.names = program, list(program.project.loops)
        fields = ("pv", "working_sp", "mv", "actual_mode", "limit", "confined")
        self._slots = [loop_slots(program, field) for field in fields]
        ranges = [program.signals[LOOPS / name / "pv"].range for name in self.names]
        self.spans = np.array([span[1] - span[0] if span else np.nan for span in ranges])
        """Of the pvs. NaN where there is no range."""

    def pick(self, batch: Batch) -> LoopScans:
        pv, sp, mv, mode, limit, confined = (batch.rows[:, values] for values, _ in self._slots)
        trusted = (batch.rows[:, self._slots[0][1]] != BAD) & np.isfinite(pv) & np.isfinite(sp)
        controlling = trusted & np.isin(mode, CLOSED_LOOP)
        error = np.subtract(sp, pv, out=np.zeros_like(pv), where=controlling)
        return LoopScans(batch.times, controlling, controlling & (limit != Limit.NONE), sp, error, mv, confined != 0)
