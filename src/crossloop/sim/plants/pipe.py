"""Zheng's pipe rig: a pump on a variable-speed drive pushes water through a control valve.

With the drive n and the valve x as fractions, the flow q is where the pump's curve meets the circuit's resistance:

    q² = (pump_head·n² − static_head) / (pipe_resistance + valve_resistance·e^(−23.74·(x − 0.3)))
    p = pump_head·n² − pump_droop·q²

This fits the paper's 14 measured operating points within 7%. Below 30%, where nothing was measured, the flow is tapered
to zero at a closed valve. Each output sees each input through the lag and dead time of the paper's eq. 23, ahead of
this map. Above about 60% the valve has no authority.
"""

from collections.abc import Sequence
from math import exp, sqrt

from crossloop.config.plant import PlantTable, changed
from crossloop.config.plant_kinds import PipeParameters
from crossloop.design.model import Transfer
from crossloop.sim.plants.base import by_signal, fractions
from crossloop.sim.plants.matrix import TransferMatrix

_MIN_MEASURED_OPENING = 0.3
_VALVE_STEEPNESS = 23.74
_DYNAMICS = {
    (0, 0): Transfer(1, [0.45], delay=2.0),  # the valve, as the flow sees it
    (1, 1): Transfer(1, [0.8], delay=1.5),  # the drive, as the flow sees it
    (2, 0): Transfer(1, [3.0], delay=3.0),  # the valve, as the pressure sees it
    (3, 1): Transfer(1, [3.0], delay=2.0),  # the drive, as the pressure sees it
}


class PipeRig:
    def __init__(self, table: PlantTable, dt: float) -> None:
        self.signals = table.own_signals()
        self._table = PipeParameters.model_validate(table.parameters)
        point = by_signal(table, self.signals, table.operating_point)
        self.resting_inputs = [point.get("valve", 40.0), point.get("drive", 70.0)]
        self._rest = fractions(self.resting_inputs)
        self._dynamics = TransferMatrix(_DYNAMICS, len(_DYNAMICS), self._rest, dt)
        self.outputs = list(self._steady(*self._rest))

    def advance(self, inputs: Sequence[float]) -> None:
        valve, drive = self._rest
        seen = self._dynamics.advance(fractions(inputs))
        flow, _ = self._steady(valve + seen[0], drive + seen[1])
        _, pressure = self._steady(valve + seen[2], drive + seen[3])
        self.outputs = [flow, pressure]

    def parameters(self) -> dict[str, float]:
        return dict(self._table)

    def change(self, parameter: str, value: float) -> None:
        self._table = changed(self._table, parameter, value)

    def _steady(self, valve: float, drive: float) -> tuple[float, float]:
        p = self._table
        head = p.pump_head * drive**2
        throttle = p.valve_resistance * exp(-_VALVE_STEEPNESS * (valve - _MIN_MEASURED_OPENING))
        taper = min(max(valve, 0.0) / _MIN_MEASURED_OPENING, 1.0)
        flow = taper * sqrt(max(head - p.static_head, 0.0) / (p.pipe_resistance + throttle))
        return flow, head - p.pump_droop * flow**2
