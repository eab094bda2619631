"""Scans made by hand, for the parts of the station that only look at batches."""

from pathlib import Path

import numpy as np

from crossloop.blocks.core.quality import GOOD
from crossloop.blocks.laws.loop import Mode, Reason
from crossloop.config.loader import parse_project
from crossloop.runtime.program.compile import compile_project
from crossloop.station.feed import Batch
from tests.station.rig import COLUMN

EPOCH = 1_800_000_000.0


def program_of(tables="", project=COLUMN):
    text = project.format(port=5020) + "[station]\n" + tables
    return compile_project(parse_project(text, Path("column.toml")), runnable=False)


def batch(program, times, values=None, qualities=None, after_loss=False):
    """All is good and in auto at 50, except for the given paths. Times count from EPOCH."""
    rows = np.tile(program.image[: program.visible], (len(times), 1))
    at_rest = {"pv": 50, "working_sp": 50, "mv": 50, "actual_mode": Mode.AUTO, "reason": Reason.NONE}
    usual = {f"loops.{name}.{field}": value for name in program.project.loops for field, value in at_rest.items()}
    for path, value in (dict.fromkeys(program.project.tags, 50) | usual | (values or {})).items():
        slot, quality = program.signals.slots(path)
        rows[:, slot], rows[:, quality] = value, (qualities or {}).get(path, GOOD)
    return Batch(program, EPOCH + np.asarray(times, dtype=float), rows, after_loss)


def in_parts(whole, size=7):
    for first in range(0, len(whole.times), size):
        yield whole._replace(times=whole.times[first : first + size], rows=whole.rows[first : first + size])
