"""How a simulated device of any protocol treats what is written to it."""

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictBool

from crossloop.config.schema import Number, Span, Table


def _number_or_refused(value: object) -> object:
    if value is not None and value != "refused" and type(value) not in (int, float):
        raise ValueError('should be a number, or "refused"')
    return value


class OutputManner(Table):
    """What a device does with one output. Values are in the tag's unit."""

    clamp: Span | None = None
    """It limits what is written to this span."""
    resolution: Annotated[Number, Field(gt=0)] | None = None
    """It rounds what is written to a multiple of this."""
    ignores_writes: StrictBool = False
    """It acknowledges each write, and does nothing."""
    reads: Annotated[Number | Literal["refused"] | None, BeforeValidator(_number_or_refused)] = None
    """What a read of the tag's `address` gives, whatever is in force. A `read_back` address gives the truth."""

    def applied(self, value: float) -> float:
        if self.resolution:
            value -= math.remainder(value, self.resolution)
        return min(max(value, self.clamp[0]), self.clamp[1]) if self.clamp else value


class OutputManners(Table):
    """The keys that apply to the outputs of every protocol."""

    outputs: dict[str, OutputManner] = Field(default_factory=dict)
    """By the name of the tag."""
