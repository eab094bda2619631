"""What is allowed in a loop's table but is probably not meant."""

import math
from collections.abc import Iterator

from crossloop.config.project import Project
from crossloop.signal_path import LOOPS


def loop_advice(project: Project) -> Iterator[str]:
    for name, loop in project.loops.items():
        low, high = project.signal_info(loop.pv).range or (-math.inf, math.inf)
        for key in ("sp_min", "sp_max"):
            if not low <= loop.values[key] <= high:
                yield f"{LOOPS / name}: {key} lies outside the range of the pv, {low:g} to {high:g}"
