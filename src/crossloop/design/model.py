"""A plant as a matrix of transfer functions, with a row per output. It needs numpy alone, so it is cheap to import."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crossloop.transfer import ONE, ZERO, Array, ComplexArray, Transfer

__all__ = ["ONE", "SECONDS", "ZERO", "Array", "ComplexArray", "Matrix", "Model", "NoAnswer", "Transfer", "evaluate"]
__all__ += ["Uncertainty"]

Matrix = Sequence[Sequence[Transfer]]
SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
"""The length of each time unit."""
_TRACE = 1e-9


class NoAnswer(Exception):
    """The arguments are valid, but no reliable model or controller can be found from them.

    The message gives the reason, and can be shown to a user.
    """


@dataclass(frozen=True)
class Uncertainty:
    """One standard deviation of each parameter of a path. For a path taken as zero, only `gain` has one."""

    gain: float
    """Infinite for a path of which nothing is known."""
    lags: Sequence[float] = ()
    leads: Sequence[float] = ()
    delay: float = 0.0
    doubts: Sequence[str] = ()
    """What the data does not pin down about this path. Empty if the path can be trusted."""

    def scaled(self, gain: float, time: float) -> "Uncertainty":
        """With the gain multiplied by one factor, and every time by the other."""
        lags, leads = (tuple(each * time for each in times) for times in (self.lags, self.leads))
        return Uncertainty(self.gain * gain, lags, leads, self.delay * time, tuple(self.doubts))


@dataclass(frozen=True)
class Model:
    """A linear model of a plant, with exact dead times. `model[output, input]` is the `Transfer` of one path.

    Usually it comes from `identify`, `read_model`, `Model.from_paths` or `Model.from_control`.

    Parameters
    ----------
    outputs : sequence of str
        The names of the process variables.
    inputs : sequence of str
        The names of the controller outputs and the measured disturbances.
    terms : sequence of sequence of Transfer
        `terms[i][j]` is the path from `inputs[j]` to `outputs[i]`.
    spans : mapping of str to float, optional
        The width of each signal's range, in its engineering unit.
    time_unit : {"s", "ms", "min", "h"}, optional
        The unit of all times in the model.
    disturbances : sequence of str, optional
        The inputs that are measured but cannot be moved.
    uncertainty : mapping, optional
        The standard deviations of each path, by (output, input).

    Raises
    ------
    ValueError
        If the names do not match the terms, a name is repeated, a span is not positive, or the unit is unknown.
    """

    outputs: Sequence[str]
    inputs: Sequence[str]
    terms: Matrix
    spans: Mapping[str, float] = field(default_factory=dict)
    """The width of each signal's range, where it is known."""
    time_unit: str = "s"
    disturbances: Sequence[str] = ()
    """The inputs that are measured, and that no controller can move."""
    uncertainty: Mapping[tuple[str, str], Uncertainty] = field(default_factory=dict)
    """By output and input, for the paths of which it is known."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "outputs", tuple(self.outputs))
        object.__setattr__(self, "inputs", tuple(self.inputs))
        object.__setattr__(self, "terms", tuple(tuple(row) for row in self.terms))
        object.__setattr__(self, "disturbances", tuple(self.disturbances))
        if [len(row) for row in self.terms] != [len(self.inputs)] * len(self.outputs):
            raise ValueError("a model needs a row of terms per output, and in each row a term per input")
        if len(set(self.outputs)) < len(self.outputs) or len(set(self.inputs)) < len(self.inputs):
            raise ValueError("two outputs, or two inputs, have the same name")
        if self.time_unit not in SECONDS:
            raise ValueError(f"the time unit should be one of {', '.join(SECONDS)}")
        if not all(0 < span < math.inf for span in self.spans.values()):
            raise ValueError("a span should be above zero")
        if not set(self.disturbances) <= set(self.inputs):
            raise ValueError("a disturbance should be one of the inputs")
        if not all(output in self.outputs and name in self.inputs for output, name in self.uncertainty):
            raise ValueError("an uncertainty should belong to an output and an input of the model")

    @classmethod
    def from_paths(
        cls, paths: Mapping[str, Mapping[str, Transfer]], spans: Mapping[str, float] | None = None, time_unit: str = "s"
    ) -> "Model":
        """Return the model of `{output: {input: Transfer}}`. A missing path is zero.

        `spans` and `time_unit` are those of `Model`.
        """
        inputs = tuple(dict.fromkeys(name for row in paths.values() for name in row))
        terms = [[row.get(name, ZERO) for name in inputs] for row in paths.values()]
        return cls(tuple(paths), inputs, terms, dict(spans or {}), time_unit)

    @classmethod
    def from_control(cls, system: Any, delays: ArrayLike = 0.0, time_unit: str = "s") -> "Model":
        """Return the model of a python-control system. The signals keep the system's labels.

        Parameters
        ----------
        system : control.TransferFunction or control.StateSpace
            A continuous-time system.
        delays : float or array_like, optional
            One dead time for all paths, or an array with a row per output and a column per input.
        time_unit : {"s", "ms", "min", "h"}, optional
            The unit of time of `system` and `delays`.

        Raises
        ------
        ValueError
            If the system is discrete.
        """
        import control

        if system.isdtime(strict=True):
            raise ValueError("the system is discrete; give a continuous one")
        paths = control.tf(system)
        dead = np.broadcast_to(np.asarray(delays, dtype=float), (paths.noutputs, paths.ninputs))
        terms = [
            [
                Transfer.from_polynomials(_denoised(num, den), den, delay) * ONE
                for num, den, delay in zip(*row, strict=True)
            ]
            for row in zip(paths.num, paths.den, dead, strict=True)
        ]
        return cls(system.output_labels, system.input_labels, terms, time_unit=time_unit)

    def __getitem__(self, path: tuple[str, str]) -> Transfer:
        """`model[output, input]`."""
        return self.terms[self.outputs.index(path[0])][self.inputs.index(path[1])]

    def paths(self) -> Iterator[tuple[str, str, Transfer]]:
        """Output, input and transfer of each path that is not zero."""
        for output, row in zip(self.outputs, self.terms, strict=True):
            yield from ((output, name, term) for name, term in zip(self.inputs, row, strict=True) if term)

    def response(self, omega: ArrayLike) -> ComplexArray:
        """Return the complex frequency response, indexed by frequency, output and input.

        `omega` is an array of frequencies, in radians per unit of the model's time.
        """
        return evaluate(self.terms, 1j * np.asarray(omega))

    def select(self, outputs: Sequence[str], inputs: Sequence[str]) -> "Model":
        """These rows and columns, in this order."""
        terms = [[self[output, name] for name in inputs] for output in outputs]
        spans = {name: span for name, span in self.spans.items() if name in outputs or name in inputs}
        disturbances = [name for name in self.disturbances if name in inputs]
        uncertainty = {(y, u): known for (y, u), known in self.uncertainty.items() if y in outputs and u in inputs}
        return Model(outputs, inputs, terms, spans, self.time_unit, disturbances, uncertainty)

    def renamed(self, names: Mapping[str, str]) -> "Model":
        """The same plant under other names. `names` has the new name of every signal."""
        return replace(
            self,
            outputs=[names[name] for name in self.outputs],
            inputs=[names[name] for name in self.inputs],
            spans={names[name]: span for name, span in self.spans.items()},
            disturbances=[names[name] for name in self.disturbances],
            uncertainty={(names[y], names[u]): known for (y, u), known in self.uncertainty.items()},
        )

    def in_unit(self, time_unit: str) -> "Model":
        """Return the same plant with its times in another unit: "ms", "s", "min" or "h"."""
        factor = SECONDS[self.time_unit] / SECONDS[time_unit]
        terms = [[term.stretched(factor) for term in row] for row in self.terms]
        uncertainty = {
            path: known.scaled(factor ** -self[path].integrators, factor) for path, known in self.uncertainty.items()
        }
        return replace(self, terms=terms, time_unit=time_unit, uncertainty=uncertainty)


def evaluate(matrix: Matrix, s: ArrayLike) -> ComplexArray:
    """A matrix of transfers at points of the complex plane, indexed by point, row and column."""
    values = np.empty((*np.shape(s), len(matrix), len(matrix[0])), complex)
    for i, row in enumerate(matrix):
        for j, term in enumerate(row):
            values[..., i, j] = term.at(s)
    return values


def _denoised(num: Array, den: Array) -> Array:
    """Drop the coefficients that conversion from state space leaves in place of zeros."""
    poles = np.abs(np.roots(den))
    frequency = float(np.median(poles[poles > 0])) if poles.any() else 1.0
    size = np.abs(num) * frequency ** np.arange(len(num))[::-1]
    return np.where(size > _TRACE * size.max(), num, 0.0)
