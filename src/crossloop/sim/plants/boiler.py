"""Bell and Åström's model of a 160 MW drum boiler and turbine (1987). It starts at half load.

The states are the drum's pressure p, the electric power P and the density ρ of the drum's water and steam. With the
fuel f, the throttle t and the feedwater w as fractions:

    dp/dt = −0.0018·t·p^(9/8) + 0.9·f − 0.15·w
    dP/dt = (0.073·t − 0.016)·p^(9/8) − 0.1·P
    dρ/dt = (141·w − (1.1·t − 0.19)·p) / 85

The level integrates, and it shrinks and swells with the steam in the water. Pressure and density are kept within
the range in which the formula for the level has a meaning.
"""

import math
from collections.abc import Sequence

from crossloop.config.plant import PlantTable
from crossloop.sim.plants.base import by_signal, fractions

_HALF_LOAD = {"fuel": 34.025, "throttle": 69.0, "feedwater": 43.585}
_PRESSURE, _POWER, _DENSITY = 108.0, 66.65, 428.0
_MAX_PRESSURE, _MIN_DENSITY, _MAX_DENSITY = 400.0, 100.0, 650.0
_LONGEST_STEP = 2.0


class Boiler:
    def __init__(self, table: PlantTable, dt: float) -> None:
        self.signals = table.own_signals()
        point = _HALF_LOAD | by_signal(table, self.signals, table.operating_point)
        self.resting_inputs = [point[name] for name in self.signals.inputs]
        self._steps = math.ceil(dt / _LONGEST_STEP)
        self._step = dt / self._steps
        self._state = [_PRESSURE, _POWER, _DENSITY]
        self.outputs = _outputs(self._state, fractions(self.resting_inputs))

    def advance(self, inputs: Sequence[float]) -> None:
        valves = fractions(inputs)
        for _ in range(self._steps):
            middle = _moved(self._state, _rates(self._state, valves), self._step / 2)
            self._state = _moved(self._state, _rates(middle, valves), self._step)
        self.outputs = _outputs(self._state, valves)

    def parameters(self) -> dict[str, float]:
        return {}

    def change(self, parameter: str, value: float) -> None:
        raise ValueError("the boiler has no parameters")


def _rates(state: Sequence[float], valves: Sequence[float]) -> list[float]:
    (pressure, power, _), (fuel, throttle, feedwater) = state, valves
    steam = pressure**1.125
    return [
        -0.0018 * throttle * steam + 0.9 * fuel - 0.15 * feedwater,
        (0.073 * throttle - 0.016) * steam - 0.1 * power,
        (141 * feedwater - (1.1 * throttle - 0.19) * pressure) / 85,
    ]


def _moved(state: Sequence[float], rates: Sequence[float], time: float) -> list[float]:
    pressure, power, density = (value + time * rate for value, rate in zip(state, rates, strict=True))
    return [min(max(pressure, 0.0), _MAX_PRESSURE), power, min(max(density, _MIN_DENSITY), _MAX_DENSITY)]


def _outputs(state: Sequence[float], valves: Sequence[float]) -> list[float]:
    (pressure, power, density), (fuel, throttle, feedwater) = state, valves
    quality = (1 - 0.001538 * density) * (0.8 * pressure - 25.6) / (density * (1.0394 - 0.0012304 * pressure))
    evaporation = (0.854 * throttle - 0.147) * pressure + 45.59 * fuel - 2.514 * feedwater - 2.096
    return [pressure, power, 0.05 * (0.13073 * density + 100 * quality + evaporation / 9 - 67.975)]
