"""The types of number that a device may hold."""

import struct
import sys
from typing import Annotated, Final, Literal, NamedTuple

from crossloop.config.schema import LOWER_CASE

TagType = Literal["bool", "int16", "uint16", "int32", "uint32", "float32", "float64"]


class NumberType(NamedTuple):
    code: str
    """Its letter in the `struct` module."""
    lowest: float
    highest: float

    @property
    def size(self) -> int:
        """In bytes."""
        return struct.calcsize(f">{self.code}")

    @property
    def whole(self) -> bool:
        return self.code not in "fd"


_FLOAT32_MAX = (2 - 2**-23) * 2.0**127
TYPES: Final = {
    "bool": NumberType("B", 0, 1),
    "int16": NumberType("h", -(2**15), 2**15 - 1),
    "uint16": NumberType("H", 0, 2**16 - 1),
    "int32": NumberType("i", -(2**31), 2**31 - 1),
    "uint32": NumberType("I", 0, 2**32 - 1),
    "float32": NumberType("f", -_FLOAT32_MAX, _FLOAT32_MAX),
    "float64": NumberType("d", -sys.float_info.max, sys.float_info.max),
}
TypeName = Annotated[TagType, LOWER_CASE]
"""A type as a project file may spell it."""
