"""What a design is asked to achieve, and the one score by which designs are compared."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from crossloop.design.closed_loop import ClosedLoop, Upset
from crossloop.design.model import Array

OBJECTIVES = {"setpoint": 0.97, "balanced": 0.5, "load": 0.03}
"""The weight of the set-point response. The other response keeps a little, to settle what the first leaves open:
set points alone would leave a level without integral action, and loads alone say nothing about `sp_weight`."""
CONTROLLERS = ("pi", "pid", "fopid")
MS = 1.6
NOISE_GAIN = 10.0

_OWN_SHARE = 0.05
"""A fast loop adds next to nothing to a summed IAE, so each loop's own IAE counts a little as well."""


@dataclass(frozen=True)
class Goal:
    objective: str = "balanced"
    ms: float = MS
    noise_gain: float = NOISE_GAIN
    controller: str = "pi"
    period: float = 0.0
    pv_filters: Mapping[str, float] = field(default_factory=dict, hash=False)
    """The time constant of the filter on each pv that has one."""

    def cost(self, upset: Upset, iae: Array) -> tuple[float, Array]:
        """One upset's part of the logarithm of the score, and its derivative by the IAE of each loop's step.

        The score is a weighted geometric mean, so it needs no common scale for set points and loads.
        """
        weight = OBJECTIVES[self.objective] if upset == "setpoint" else 1 - OBJECTIVES[self.objective]
        each = iae.sum(axis=0)
        value = (1 - _OWN_SHARE) * math.log(each.sum()) + _OWN_SHARE * np.log(each).mean()
        return weight * value, weight * ((1 - _OWN_SHARE) / each.sum() + _OWN_SHARE / (len(each) * each))

    def score(self, loop: ClosedLoop) -> float:
        """Lower is better, in proportion to the IAE."""
        if not loop.stable:
            return math.inf
        return math.exp(self.cost("setpoint", loop.iae_matrix())[0] + self.cost("load", loop.iae_matrix("load"))[0])

    def excess(self, loop: ClosedLoop) -> float:
        """The factor by which it breaks a bound, or 1."""
        return max(loop.ms / self.ms, loop.noise_gain / self.noise_gain, 1.0)

    def met_by(self, loop: ClosedLoop) -> bool:
        return self.excess(loop) == 1
