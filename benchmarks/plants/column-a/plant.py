"""Skogestad's column A in the LV configuration: 41 stages, tray hydraulics, perfect levels, 1 min in the analysers.

Compositions are in mol %, and flows in kmol/min.
"""

import numpy as np
from numba import njit
from process import Process


@njit
def integrate(x, m, reflux, boilup, feed, minutes):
    count = int(minutes / 0.01 + 0.999)
    h, liquid, y, dx = minutes / count, np.zeros(41), np.zeros(41), np.zeros(41)
    for _ in range(count):
        for i in range(41):
            y[i] = 1.5 * x[i] / (1 + 0.5 * x[i])
            liquid[i] = 2.70629 + (1.0 if i <= 20 else 0.0) + (m[i] - 0.5) / 0.063
        liquid[40] = reflux
        dx[0] = (liquid[1] * (x[1] - x[0]) - boilup * (y[0] - x[0])) / 0.5
        dx[40] = boilup * (y[39] - x[40]) / 0.5
        for i in range(1, 40):
            fed = feed if i == 20 else 0.0
            dx[i] = (liquid[i + 1] * (x[i + 1] - x[i]) + boilup * (y[i - 1] - y[i]) + fed * (0.5 - x[i])) / m[i]
            m[i] += h * (liquid[i + 1] - liquid[i] + fed)
        for i in range(41):
            x[i] += h * dx[i]


class Plant(Process):
    inputs, pvs = ["reflux", "boilup"], ["top", "bottom"]
    reflux, boilup, feed = 2.70629, 3.20629, 1.0
    state, settle, delays = [np.full(41, 0.5), np.full(41, 0.5)], 300_000.0, [60, 60]

    def start(self):
        self.state = [each.copy() for each in self.state]
        super().start()

    def advance(self, u, dt):
        integrate(*self._x, float(u[0]), float(u[1]), float(self.feed), dt / 60)

    def measure(self, x, u):
        return 100 * x[0][40], 100 * x[0][0]
