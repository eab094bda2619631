"""Johansson's quadruple tank (2000).

Pump 1 feeds tanks 1 and 4, and pump 2 tanks 2 and 3, split by the valves γ1 and γ2. Tank 3 drains into tank 1, and tank
4 into tank 2. Each level follows A·dh/dt = inflow − a·√(2g·h). With γ1 + γ2 < 1 the plant is non-minimum phase. A tank
can run dry, and what overflows is lost to the sump.
"""

from collections.abc import Sequence
from math import ceil, sqrt

from crossloop.config.plant import PlantTable, changed
from crossloop.config.plant_kinds import TankParameters
from crossloop.sim.plants.base import by_signal

_FULL_VOLTAGE = 10.0
_STEPS_TO_DRAIN = 100
"""The integration step is so short that the quickest tank takes this many to lose its last twentieth."""
_MAX_SUBSTEPS = 10_000


class Tanks:
    def __init__(self, table: PlantTable, dt: float) -> None:
        self.signals, self._dt = table.own_signals(), dt
        point = by_signal(table, self.signals, table.operating_point)
        initial = by_signal(table, self.signals, table.initial)
        self._configure(TankParameters.model_validate(table.parameters))
        self.resting_inputs = [point.get(name, 3.0) for name in self.signals.inputs]
        levels = dict(zip(self.signals.outputs, self._equilibrium(*self.resting_inputs), strict=True)) | initial
        self.outputs = [min(max(level, 0.0), self._table.height) for level in levels.values()]

    def advance(self, inputs: Sequence[float]) -> None:
        feed1, feed2, feed3, feed4 = self._feeds(*inputs)
        h1, h2, h3, h4 = self.outputs
        for _ in range(self._substeps):
            h1, h3 = self._column(h1, h3, feed1, feed3, *self._left)
            h2, h4 = self._column(h2, h4, feed2, feed4, *self._right)
        self.outputs = [h1, h2, h3, h4]

    def parameters(self) -> dict[str, float]:
        return dict(self._table)

    def change(self, parameter: str, value: float) -> None:
        self._configure(changed(self._table, parameter, value))

    def _configure(self, p: TankParameters) -> None:
        self._table, self._height = p, p.height
        self._shares = (
            p.gamma1 * p.k1 / p.A1,
            p.gamma2 * p.k2 / p.A2,
            (1 - p.gamma2) * p.k2 / p.A3,
            (1 - p.gamma1) * p.k1 / p.A4,
        )
        jet = sqrt(2 * p.g)
        self._left = p.a1 * jet / p.A1, p.a3 * jet / p.A3, p.a3 * jet / p.A1
        self._right = p.a2 * jet / p.A2, p.a4 * jet / p.A4, p.a4 * jet / p.A2
        drain_time = 2 * sqrt(p.height / 20) / max(*self._left[:2], *self._right[:2])
        self._substeps = min(ceil(self._dt / drain_time * _STEPS_TO_DRAIN), _MAX_SUBSTEPS)
        self._step = self._dt / self._substeps

    def _feeds(self, v1: float, v2: float) -> tuple[float, float, float, float]:
        """How fast the pumps raise each level."""
        v1 = 0.0 if v1 < 0 else _FULL_VOLTAGE if v1 > _FULL_VOLTAGE else v1
        v2 = 0.0 if v2 < 0 else _FULL_VOLTAGE if v2 > _FULL_VOLTAGE else v2
        b1, b2, b3, b4 = self._shares
        return b1 * v1, b2 * v2, b3 * v2, b4 * v1

    def _column(
        self, low: float, high: float, feed_low: float, feed_high: float, out_low: float, out_high: float, fall: float
    ) -> tuple[float, float]:
        """One step of a lower tank and the one above it, by the midpoint rule."""
        step, full = self._step, self._height
        root = sqrt(high)
        mid_low = low + 0.5 * step * (feed_low + fall * root - out_low * sqrt(low))
        mid_high = high + 0.5 * step * (feed_high - out_high * root)
        # A tank that is dry by the midpoint keeps the outflow it began with, so that it does empty.
        root = root if mid_high < 0 else sqrt(full if mid_high > full else mid_high)
        root_low = sqrt(low if mid_low < 0 else full if mid_low > full else mid_low)
        low += step * (feed_low + fall * root - out_low * root_low)
        high += step * (feed_high - out_high * root)
        return 0.0 if low < 0 else full if low > full else low, 0.0 if high < 0 else full if high > full else high

    def _equilibrium(self, v1: float, v2: float) -> tuple[float, float, float, float]:
        def settle(feed_low: float, feed_high: float, out_low: float, out_high: float, fall: float) -> list[float]:
            high = min((feed_high / out_high) ** 2, self._height)
            return [((feed_low + fall * sqrt(high)) / out_low) ** 2, high]

        feed1, feed2, feed3, feed4 = self._feeds(v1, v2)
        (h1, h3), (h2, h4) = settle(feed1, feed3, *self._left), settle(feed2, feed4, *self._right)
        return h1, h2, h3, h4
