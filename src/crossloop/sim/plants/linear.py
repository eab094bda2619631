"""Any linear plant: a matrix of transfer functions around an operating point."""

from collections.abc import Sequence
from dataclasses import replace
from operator import add

from crossloop.config.plant import PlantTable
from crossloop.signal_path import SignalPath
from crossloop.sim.plants.base import by_signal
from crossloop.sim.plants.matrix import TransferMatrix
from crossloop.transfer import Transfer

_NEXT_TO_NOTHING = 1e-100
"""Stands in for a gain or lead of zero, which a Transfer would drop together with its states."""


class LinearPlant:
    """Its parameters are `model.OUTPUT.INPUT.` with `gain`, `delay`, `lag`, `lag2`, `lead`, `lead2` and so on."""

    def __init__(self, table: PlantTable, dt: float) -> None:
        signals = table.own_signals()
        self.signals = signals
        point = by_signal(table, signals, table.operating_point)
        self.resting_inputs = [point.get(name, 0.0) for name in signals.inputs]
        self._resting_outputs = self.outputs = [point.get(name, 0.0) for name in signals.outputs]
        column = {name: index for index, name in enumerate(signals.inputs)}
        self._paths: dict[tuple[int, int], Transfer] = {}
        self._places: dict[str, tuple[int, int]] = {}
        self._parameters: dict[str, float] = {}
        for row, (output, terms) in enumerate(table.model.items()):
            for source, term in terms.items():
                path = SignalPath("model") / output / source
                place = self._places[path] = row, column[source]
                self._paths[place] = term.transfer()
                own = _parameters_of(self._paths[place])
                self._parameters |= {path / name: value for name, value in own.items()}
        self._matrix = TransferMatrix(self._paths, len(self.outputs), self.resting_inputs, dt)

    def advance(self, inputs: Sequence[float]) -> None:
        self.outputs = list(map(add, self._resting_outputs, self._matrix.advance(inputs)))

    def parameters(self) -> dict[str, float]:
        return self._parameters

    def change(self, parameter: str, value: float) -> None:
        path = SignalPath(parameter)
        place = self._places[path.owner]
        paths = self._paths | {place: _changed(self._paths[place], path.field, value)}
        self._matrix.retune(paths)
        self._paths = paths
        self._parameters[parameter] = value


def _parameters_of(path: Transfer) -> dict[str, float]:
    if not path:
        return {}
    found = {"gain": path.gain, "delay": path.delay}
    if path.factored:
        for name, times in (("lag", path.lags), ("lead", path.leads)):
            found |= {f"{name}{number if number > 1 else ''}": time.real for number, time in enumerate(times, start=1)}
    return found


def _changed(path: Transfer, name: str, value: float) -> Transfer:
    if name == "delay":
        if value < 0:
            raise ValueError(f"a dead time cannot be negative, as {value:g} is")
        return replace(path, delay=value)
    if name == "gain":
        return replace(path, gain=value or _NEXT_TO_NOTHING)
    kind = name.rstrip("0123456789")
    if kind == "lag" and value <= 0:
        raise ValueError(f"a lag should be above zero, not {value:g}")
    times = list(getattr(path, f"{kind}s"))
    times[int(name.removeprefix(kind) or 1) - 1] = value or _NEXT_TO_NOTHING
    return replace(path, lags=times) if kind == "lag" else replace(path, leads=times)
