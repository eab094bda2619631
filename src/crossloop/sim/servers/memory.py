"""One area of a device's memory, such as a data block or the holding registers, with tags laid over its bytes.

A read first brings the tags in its range up to date. A write changes the bytes, and then hands on every tag that it
touched. So a client may read or write any range, even half a tag, and bytes under no tag keep what was written.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass

from crossloop.sim.servers.endpoint import Endpoint

_LARGEST_TAG = 8


@dataclass(slots=True)
class ServedTag:
    """Where a tag lies."""

    tag: str
    start: int
    size: int
    mask: int = 0
    """For a bool, its bit in the byte."""
    value: float = math.nan
    """What the bytes stand for, so that an unchanged value is not encoded again and reads back exactly as written."""


class Memory:
    def __init__(self, endpoint: Endpoint, cells: Iterable[ServedTag], size: int) -> None:
        self._endpoint = endpoint
        # Where tags share an address, the output is encoded last and so shows.
        self._cells = sorted(cells, key=lambda cell: (cell.start, cell.tag in endpoint.outputs))
        self._starts = [cell.start for cell in self._cells]
        self._bytes = bytearray(size)
        self.size = size

    def read(self, start: int, size: int) -> bytes:
        self._refresh(self._within(start, size))
        return bytes(self._bytes[start : start + size])

    def is_readable(self, start: int, size: int) -> bool:
        write_only = self._endpoint.write_only
        return not (write_only and any(cell.tag in write_only for cell in self._within(start, size)))

    def write(self, start: int, data: bytes) -> None:
        cells = self._within(start, len(data))
        self._refresh(cells)
        self._bytes[start : start + len(data)] = data
        self._hand_on(cells)

    def write_bit(self, byte: int, mask: int, state: bool) -> None:
        """The other bools in the byte are not written."""
        cells = [cell for cell in self._within(byte, 1) if cell.mask in (0, mask)]
        self._refresh(cells)
        self._set_bit(byte, mask, state)
        self._hand_on(cells)

    def _within(self, start: int, size: int) -> list[ServedTag]:
        near = self._cells[bisect_left(self._starts, start - _LARGEST_TAG) : bisect_left(self._starts, start + size)]
        return [cell for cell in near if cell.start + cell.size > start]

    def _refresh(self, cells: list[ServedTag]) -> None:
        endpoint = self._endpoint
        for cell in cells:
            value = endpoint.read(cell.tag)
            if value == cell.value:
                continue
            cell.value = value
            if cell.mask:
                self._set_bit(cell.start, cell.mask, abs(value) > 0)  # A broken wire carries no current: NaN reads 0.
            else:
                data = endpoint.codecs[cell.tag].pack(endpoint.number(cell.tag, value))
                self._bytes[cell.start : cell.start + cell.size] = data

    def _hand_on(self, cells: list[ServedTag]) -> None:
        for cell in cells:
            if cell.mask:
                number: float = bool(self._bytes[cell.start] & cell.mask)
            else:
                number = self._endpoint.codecs[cell.tag].unpack(self._bytes, cell.start)
            cell.value = self._endpoint.write(cell.tag, number)

    def _set_bit(self, byte: int, mask: int, state: bool) -> None:
        self._bytes[byte] = self._bytes[byte] & ~mask | mask * state
