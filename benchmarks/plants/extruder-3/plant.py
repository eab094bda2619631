"""A barrel of six zones. Each has a heater that cannot cool, conducts to its neighbours and loses heat to the room."""

import numpy as np
from process import Process
from scipy.linalg import expm

ZONES = range(1, 7)
CHAIN = np.eye(6, k=1) + np.eye(6, k=-1)
BARREL = (2 * (CHAIN - np.diag(CHAIN.sum(1))) - np.eye(6)) / 1200
ONE, NONE = np.eye(6), np.zeros((6, 6))
A = np.block([[-ONE / 60, NONE, NONE], [ONE * 5 / 1200, BARREL, NONE], [NONE, ONE / 20, -ONE / 20]])


class Plant(Process):
    inputs, pvs = [f"heater{k}" for k in ZONES], [f"zone{k}" for k in ZONES]
    heater1 = heater2 = heater3 = heater4 = heater5 = heater6 = 36.0
    shear = 0.0  # heat from the screw, in % of a heater
    state, settle, delays = [0.0] * 18, 1e5, [10] * 6
    _dt = None

    def advance(self, u, dt):
        if dt != self._dt:
            self._dt, self._a = dt, expm(A * dt)
            self._b = np.linalg.solve(A, self._a - np.eye(18))[:, :6] / 60
        self._x = self._a @ self._x + self._b @ (np.clip(u, 0, 100) + self.shear)

    def measure(self, x, u):
        return (20 + x[12:]).tolist()
