"""A plant of one's own."""

import math


class Furnace:
    inputs = ("power",)
    outputs = ("temperature",)
    power = 30.0
    ambient = 20.0

    def start(self):
        self.temperature = self.ambient + 2 * self.power

    def step(self, dt):
        self.temperature += (self.ambient + 2 * self.power - self.temperature) * -math.expm1(-dt / 5)
