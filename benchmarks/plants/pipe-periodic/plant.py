"""The pipe rig of the manual, written as a class so that it can be given further troubles."""

import math

from process import Lags


class Plant(Lags):
    inputs, pvs = ["valve", "drive"], ["flow", "pressure"]
    valve, drive = 40.0, 70.0
    state, noises = [40.0, 70.0, 40.0, 70.0], [0.003, 0.2]
    paths = ((0, 0.45, 2), (1, 0.8, 1.5), (0, 3, 3), (1, 3, 2))

    def measure(self, x, u):
        def flow(valve, drive):
            resistance = 57.3 + 369.5 * math.exp(-0.2374 * (valve - 30))
            return math.sqrt(max(158.05 * (drive / 100) ** 2 - 6.81, 0) / resistance)

        return flow(*x[:2]), 158.05 * (x[3] / 100) ** 2 - 35.89 * flow(*x[2:]) ** 2
