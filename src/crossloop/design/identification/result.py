"""What identification returns, in the units of the recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from crossloop.design.model import Array, Model, NoAnswer, Uncertainty


class NoExcitation(NoAnswer):
    """No input moves in the record."""


@dataclass(frozen=True)
class OutputFit:
    """How well one output is explained. The arrays have a value for each sample of the recording."""

    predicted: Array
    """The model's response to the inputs, plus `baseline`."""
    baseline: Array
    """What the output would have done with the inputs at rest: offset, unsettled start, drift and load upsets."""
    rms: float
    """Of the measured less the predicted output, without outliers."""
    fit: float
    """1 − rms / (standard deviation of the output about its baseline): 1 is perfect and 0 explains nothing."""
    notes: Sequence[str] = ()
    """What was allowed for: outliers, an unsettled start, a drift, load upsets."""


@dataclass(frozen=True)
class Identification:
    """A model in the recording's unit of time, and how far it can be trusted."""

    model: Model
    uncertainty: Mapping[tuple[str, str], Uncertainty]
    """By output and input, as `model` is."""
    outputs: Mapping[str, OutputFit]
    warnings: Sequence[str]
