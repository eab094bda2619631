"""One tag's value, between the controller and the wire.

    engineering value  <- scaling, limits, quality ->  the device's number  <- type, word order ->  bytes

OPC UA carries numbers, so it needs only the left half. A bool is one byte, 0 or 1; its protocol places the bit.
"""

import math
import struct
from operator import itemgetter

import numpy as np

from crossloop.blocks.core.quality import BAD, GOOD, UNCERTAIN
from crossloop.config.devices import Device
from crossloop.config.tag_types import TYPES, NumberType
from crossloop.config.tags import Tag

# A Siemens analog channel gives 27648 at full scale, and measures on for 17.6% of that at either end. Numbers further
# out are codes: 32767 is a broken wire.
_SIEMENS_FULL_SCALE = 27648
_SIEMENS_OVER_RANGE = 4863
_SIEMENS_UNDER_RANGE = 4864


class Codec:
    def __init__(self, tag: Tag, device: Device) -> None:
        self._type = kind = TYPES[tag.type]
        self._is_bool = tag.type == "bool"
        self._whole, self._bcd = kind.whole, kind.bcd
        self._struct = struct.Struct(f">{kind.code}")
        self.size = kind.size
        """In bytes."""
        self.mask = 1 if self._is_bool else 0xFF
        """The bits that it takes up where it is a part of a register, before they are shifted into place."""
        self._shuffle = _shuffle(tag.order or device.word_order or "ABCD", self.size)

        span = tag.raw or tag.range
        self._scaling = (*tag.raw, *tag.range) if tag.raw and tag.range else None
        self._limits = _inside(kind, min(span), max(span)) if span else (kind.lowest, kind.highest)
        # A float32 at the very end of its span may have been rounded outward.
        self._good = (self._stored(min(span)), self._stored(max(span))) if span else (kind.lowest, kind.highest)
        self._usable = _usable(tag, *self._good) if span else self._good
        self._bad_numbers = frozenset(map(self._stored, tag.bad_values))

    def value(self, number: float) -> tuple[float, int]:
        """The engineering value of the device's number, and its quality."""
        if number in self._bad_numbers or not self._usable[0] <= number <= self._usable[1]:
            quality = BAD
        else:
            quality = GOOD if self._good[0] <= number <= self._good[1] else UNCERTAIN
        if self._scaling is None:
            return float(number), quality
        raw_low, raw_high, low, high = self._scaling
        return low + (high - low) * ((number - raw_low) / (raw_high - raw_low)), quality

    def number(self, value: float, clamp: bool = True) -> float:
        """The nearest number that the device can hold inside the tag's span. `value` must not be NaN.

        A simulated sensor reads on beyond its span; for it, `clamp=False` keeps only the limits of the type.
        """
        if self._is_bool:
            return int(value != 0)
        if self._scaling is not None:
            raw_low, raw_high, low, high = self._scaling
            value = raw_low + (raw_high - raw_low) * ((value - low) / (high - low))
        lowest, highest = self._limits if clamp else self._type[1:]
        return self._stored(lowest if value < lowest else highest if value > highest else value)

    def pack(self, number: float) -> bytes:
        if self._bcd:  # NaN, a broken wire, becomes digits that no decimal number has.
            number = int("f" * 2 * self.size if math.isnan(number) else f"{number:.0f}", 16)
        data = self._struct.pack(number)
        return bytes(self._shuffle(data)) if self._shuffle else data

    def unpack(self, data: bytes | bytearray, offset: int = 0) -> float:
        if self._shuffle:
            data, offset = bytes(self._shuffle(data[offset : offset + self.size])), 0
        number: float = self._struct.unpack_from(data, offset)[0]
        if self._bcd:
            digits = f"{number:x}"
            return int(digits) if digits.isdecimal() else math.nan
        return number

    def encode(self, value: float, clamp: bool = True) -> bytes:
        return self.pack(self.number(value, clamp))

    def decode(self, data: bytes | bytearray, offset: int = 0) -> tuple[float, int]:
        return self.value(self.unpack(data, offset))

    @property
    def broken(self) -> float:
        """The number that a device gives for a broken wire. It is bad, unless it lies in an integer tag's span."""
        return min(self._bad_numbers, default=self._type.highest if self._whole and not self._bcd else math.nan)

    def is_position(self, number: float) -> bool:
        """Whether a read-back of this number gives an output's position, which may be far outside its span."""
        return math.isfinite(self.value(number)[0]) and number not in self._bad_numbers

    def explain(self, number: float) -> str:
        """Why a number is not good, for a person."""
        if self._bcd and math.isnan(number):
            return "the device gives a digit above 9: it has no value, or the number is not in BCD"
        if not math.isfinite(number):
            return f"the device gives {number}, which is not a finite number"
        if number in self._bad_numbers:
            return f"the device gives {number:.10g}, one of the tag's bad_values"
        where = f"{number:.10g}, outside its span of {self._good[0]:g} to {self._good[1]:g}"
        if self.value(number)[1] != BAD:
            return f"the device gives {where}"
        if self._good[1] == _SIEMENS_FULL_SCALE:
            return f"the device gives {where}: the Siemens code for a broken wire, an overflow or an underflow"
        return f"the device gives {where}: it has no value, or the tag's address, type or word order is wrong"

    def _stored(self, number: float) -> float:
        """`number` as the device will hold it."""
        if self._whole:
            return round(number)
        stored: float = self._struct.unpack(self._struct.pack(number))[0]
        return stored


def _shuffle(order: str, size: int) -> "itemgetter[tuple[int, ...]] | None":
    """Picks the bytes of a big-endian number in wire order. Each order is its own inverse."""
    if size == 1:
        return None
    words = range(0, size, 2)[:: -1 if order in ("CDAB", "DCBA") else 1]
    positions = [word + byte for word in words for byte in ((1, 0) if order in ("BADC", "DCBA") else (0, 1))]
    return None if positions == sorted(positions) else itemgetter(*positions)


def _inside(kind: NumberType, low: float, high: float) -> tuple[float, float]:
    """The lowest and the highest number of a type within a span, so that rounding cannot leave it."""
    if kind.whole:
        return math.ceil(low), math.floor(high)
    if kind.code == "d":
        return low, high
    first, last = np.float32(low), np.float32(high)
    return (
        float(first if float(first) >= low else np.nextafter(first, last)),
        float(last if float(last) <= high else np.nextafter(last, first)),
    )


def _usable(tag: Tag, low: float, high: float) -> tuple[float, float]:
    """The numbers that are still measurements.

    No transmitter reads a whole span beyond its span, and the extremes of an integer type are what devices give for
    "no value".
    """
    if tag.raw and high == _SIEMENS_FULL_SCALE:
        return low - _SIEMENS_UNDER_RANGE, high + _SIEMENS_OVER_RANGE
    kind = TYPES[tag.type]
    lowest = kind.lowest + 1 if kind.lowest else 0
    return min(low, max(2 * low - high, lowest)), max(high, min(2 * high - low, kind.highest - 1))
