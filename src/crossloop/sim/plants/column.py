"""Skogestad's column A, with reflux and boilup as its inputs and both levels held perfectly.

It separates two components with a relative volatility of 1.5. Stage 0 is the reboiler, stage 40 the condenser, and the
liquid feed enters stage 20. Each stage holds 0.5 kmol at the nominal flows, and the liquid that leaves a tray follows
its holdup with a lag of 0.063 min. Flows are in kmol/min. `top` and `bottom` come from analysers, one minute late.
"""

import math
from collections.abc import Sequence

import numba
import numpy as np

from crossloop.config.plant import PlantTable, changed
from crossloop.config.plant_kinds import ColumnParameters
from crossloop.errors import InputError
from crossloop.sim.plants.base import by_signal
from crossloop.sim.plants.matrix import TransferMatrix
from crossloop.transfer import Array, Transfer

_TOP, _FEED_STAGE = 40, 20
_VOLATILITY, _HOLDUP, _TRAY_LAG = 1.5, 0.5, 0.063
_REFLUX, _BOILUP, _FEED = 2.70629, 3.20629, 1.0
_MAX_FLOW, _LONGEST_STEP = 10.0, 0.01
"""Euler's method is stable up to this flow, with steps of this many minutes."""
_ANALYSER = Transfer(1, delay=60.0)


class ColumnA:
    def __init__(self, table: PlantTable, dt: float) -> None:
        self.signals, self._minutes = table.own_signals(), dt / 60
        self._table = p = ColumnParameters.model_validate(table.parameters)
        point = by_signal(table, self.signals, table.operating_point)
        self.resting_inputs = reflux, boilup = [point.get("reflux", _REFLUX), point.get("boilup", _BOILUP)]
        if not 0 < reflux < boilup < min(reflux + p.feed, _MAX_FLOW):
            raise InputError(
                "plant column-a: its operating point leaves no product at one end; the boilup should be above the "
                f"reflux, by less than the feed, and both between 0 and {_MAX_FLOW:g}"
            )
        self._liquid = np.where(np.arange(_TOP + 1) <= _FEED_STAGE, reflux + p.feed, reflux)
        self._fractions = _steady_fractions(self._liquid, boilup, p)
        self._rest = self._products()
        self._analysers = TransferMatrix({(0, 0): _ANALYSER, (1, 1): _ANALYSER}, 2, self._rest, dt)
        self.outputs = 2 * self._rest

    def advance(self, inputs: Sequence[float]) -> None:
        reflux, boilup = (min(max(float(flow), 0.0), _MAX_FLOW) for flow in inputs)
        self._liquid[_TOP], p = reflux, self._table
        _integrate(self._fractions, self._liquid, boilup, float(p.feed), float(p.feed_fraction), self._minutes)
        products = self._products()
        seen = self._analysers.advance(products)
        self.outputs = [self._rest[0] + seen[0], self._rest[1] + seen[1], *products]

    def parameters(self) -> dict[str, float]:
        return dict(self._table)

    def change(self, parameter: str, value: float) -> None:
        self._table = changed(self._table, parameter, value)

    def _products(self) -> list[float]:
        return [100 * float(self._fractions[_TOP]), 100 * float(self._fractions[0])]


def _steady_fractions(liquid: Array, boilup: float, p: ColumnParameters) -> Array:
    """Bisect on the bottom product. The balance around the stages below gives each next stage."""
    x, low, high = np.zeros(_TOP + 1), 0.0, 1.0
    for _ in range(60):
        x[0] = (low + high) / 2
        for stage in range(_TOP):
            vapour = _VOLATILITY * x[stage] / (1 + (_VOLATILITY - 1) * x[stage])
            fed = p.feed * p.feed_fraction if stage >= _FEED_STAGE else 0.0
            light = boilup * vapour + (liquid[1] - boilup) * x[0] - fed
            x[stage + 1] = min(max(light / liquid[stage + 1], 0.0), 1.0)
        low, high = (low, x[0]) if x[_TOP] > vapour or x[_TOP] == 1 else (x[0], high)
    return x


def _euler(x: Array, liquid: Array, boilup: float, feed: float, feed_fraction: float, minutes: float) -> None:
    """Advance, in place, each stage's share of the light component and the liquid flow that leaves it."""
    steps = math.ceil(minutes / _LONGEST_STEP)
    step, rates = minutes / steps, np.zeros(_TOP + 1)
    for _ in range(steps):
        y = _VOLATILITY * x / (1 + (_VOLATILITY - 1) * x)
        rates[0] = (liquid[1] * (x[1] - x[0]) - boilup * (y[0] - x[0])) / _HOLDUP
        rates[_TOP] = boilup * (y[_TOP - 1] - x[_TOP]) / _HOLDUP
        for i in range(1, _TOP):
            fed = feed if i == _FEED_STAGE else 0.0
            holdup = _HOLDUP + _TRAY_LAG * (liquid[i] - _REFLUX - (_FEED if i <= _FEED_STAGE else 0.0))
            gained = liquid[i + 1] * (x[i + 1] - x[i]) + boilup * (y[i - 1] - y[i]) + fed * (feed_fraction - x[i])
            rates[i] = gained / holdup
            liquid[i] += step * (liquid[i + 1] + fed - liquid[i]) / _TRAY_LAG
        x += step * rates


_integrate = numba.njit(_euler)
