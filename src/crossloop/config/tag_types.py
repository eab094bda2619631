"""The types of number that a device may hold."""

import struct
import sys
from typing import Annotated, Final, Literal, NamedTuple, get_args

from pydantic import BeforeValidator

TagType = Literal["bool", "int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64", "bcd16", "bcd32"]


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

    @property
    def bcd(self) -> bool:
        return isinstance(self, BcdType)


class BcdType(NumberType):
    """A whole number with one decimal digit in each four bits."""


_FLOAT32_MAX = (2 - 2**-23) * 2.0**127
TYPES: Final = {
    "bool": NumberType("B", 0, 1),
    "int8": NumberType("b", -(2**7), 2**7 - 1),
    "uint8": NumberType("B", 0, 2**8 - 1),
    "int16": NumberType("h", -(2**15), 2**15 - 1),
    "uint16": NumberType("H", 0, 2**16 - 1),
    "int32": NumberType("i", -(2**31), 2**31 - 1),
    "uint32": NumberType("I", 0, 2**32 - 1),
    "float32": NumberType("f", -_FLOAT32_MAX, _FLOAT32_MAX),
    "float64": NumberType("d", -sys.float_info.max, sys.float_info.max),
    "bcd16": BcdType("H", 0, 9999),
    "bcd32": BcdType("I", 0, 99_999_999),
}
STEP7_TYPES: Final[dict[str, TagType]] = {
    "BOOL": "bool",
    "SINT": "int8",
    "USINT": "uint8",
    "BYTE": "uint8",
    "INT": "int16",
    "UINT": "uint16",
    "WORD": "uint16",
    "DINT": "int32",
    "UDINT": "uint32",
    "DWORD": "uint32",
    "REAL": "float32",
    "LREAL": "float64",
}


def _standard_name(name: object) -> object:
    return STEP7_TYPES.get(name.strip().upper(), name.strip().lower()) if isinstance(name, str) else name


_SPELLINGS = Literal[*get_args(TagType), *STEP7_TYPES]  # type: ignore[valid-type]
TypeName = Annotated[TagType, BeforeValidator(_standard_name, json_schema_input_type=_SPELLINGS)]
"""A type as a project file may spell it."""
