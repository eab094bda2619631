"""The memory of an S7 CPU, and the read and write jobs on it. All numbers are big-endian.

A job names its items, twelve bytes each. Every item succeeds or fails on its own, and one that fails changes nothing.
"""

import struct
from collections import defaultdict
from typing import NamedTuple

from crossloop.config.addresses import S7_AREA_CODES, parse_s7
from crossloop.sim.servers.endpoint import Endpoint
from crossloop.sim.servers.memory import Memory, ServedTag

ITEM = struct.Struct(">3sBHHB3s")  # mark, element type, count, DB, area, bit address
_ITEM_MARK = b"\x12\x0a\x10"
_DATA_HEAD = struct.Struct(">BBH")  # result, kind, length
_DONE, _OUT_OF_RANGE, _UNSUPPORTED_TYPE, _INCONSISTENT, _NO_SUCH_OBJECT = 0xFF, 0x05, 0x06, 0x07, 0x0A

_NOT_ALLOWED = 0x03
_BIT = 1
_BIT_DATA, _BYTE_DATA, _INTEGER_DATA, _REAL_DATA, _OCTET_DATA = 3, 4, 5, 7, 9
_COUNTED_IN_BITS = (_BYTE_DATA, _INTEGER_DATA)
_ELEMENTS = {  # BIT, BYTE, CHAR, WORD, INT, DWORD, DINT, REAL: the size, and the kind of data that carries it
    _BIT: (1, _BIT_DATA),
    2: (1, _BYTE_DATA),
    3: (1, _OCTET_DATA),
    4: (2, _BYTE_DATA),
    5: (2, _INTEGER_DATA),
    6: (4, _BYTE_DATA),
    7: (4, _INTEGER_DATA),
    8: (4, _REAL_DATA),
}
_DB, _PERIPHERY = S7_AREA_CODES["DB"], S7_AREA_CODES["PI"]
_AREA_SIZE = 2048  # of the inputs, outputs and flags of a CPU 315


class Malformed(Exception):
    """The job's parts do not add up."""


class Item(NamedTuple):
    element: int
    elements: int
    db: int
    area: int
    byte: int
    bit: int

    @property
    def size(self) -> int:
        return self.elements * _ELEMENTS[self.element][0] if self.element in _ELEMENTS else 0


def parse_items(parameters: bytes) -> list[Item]:
    """The items of a job's parameters, which start with the function and the count."""
    if len(parameters) < 2 + ITEM.size or len(parameters) != 2 + ITEM.size * parameters[1]:
        raise Malformed
    items = []
    for mark, element, count, db, area, address in ITEM.iter_unpack(parameters[2:]):
        if mark != _ITEM_MARK:
            raise Malformed
        items.append(Item(element, count, db if area == _DB else 0, area, *divmod(int.from_bytes(address), 8)))
    return items


class Cpu:
    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        cells: dict[tuple[int, int], list[ServedTag]] = defaultdict(list)
        cells.update({(code, 0): [] for code in S7_AREA_CODES.values() if code != _DB})
        for name, tag in endpoint.tags.items():
            address = parse_s7(tag.address)
            cell = ServedTag(name, address.byte, endpoint.codecs[name].size, (tag.type == "bool") << address.bit)
            cells[S7_AREA_CODES[address.area], address.db].append(cell)
        self._memory = {}
        for (area, db), laid in cells.items():
            end = max((cell.start + cell.size for cell in laid), default=0)
            self._memory[area, db] = Memory(endpoint, laid, end + end % 2 if area == _DB else max(end, _AREA_SIZE))

    def read(self, items: list[Item]) -> bytes:
        """The data of the reply."""
        reply = b""
        for item in items:
            reply += bytes(len(reply) % 2)
            if (result := self._check_read(item)) != _DONE:
                reply += _DATA_HEAD.pack(result, 0, 0)
                continue
            data = self._memory[item.area, item.db].read(item.byte, item.size)
            kind = _ELEMENTS[item.element][1]
            reply += _DATA_HEAD.pack(_DONE, kind, len(data) * (8 if kind in _COUNTED_IN_BITS else 1))
            reply += bytes([data[0] >> item.bit & 1]) if item.element == _BIT else data
        return reply

    def reply_size(self, items: list[Item]) -> int:
        """The length of what `read` would give."""
        size = 0
        for item in items:
            size += size % 2 + _DATA_HEAD.size + (item.size if self._check_read(item) == _DONE else 0)
        return size

    def write(self, items: list[Item], data: bytes) -> bytes:
        """The data of the reply: one result for each item."""
        values = _split_values(data, len(items))
        return bytes(self._write(item, value) for item, value in zip(items, values, strict=True))

    def _write(self, item: Item, value: bytes) -> int:
        if (result := self._check(item)) != _DONE:
            return result
        if len(value) != item.size:
            return _INCONSISTENT
        if item.area == _PERIPHERY:  # A write goes to the output modules, and no tag can lie there.
            return _DONE
        memory = self._memory[item.area, item.db]
        if item.element == _BIT:
            memory.write_bit(item.byte, 1 << item.bit, bool(value[0] & 1))
        else:
            memory.write(item.byte, value)
        return _DONE

    def _check_read(self, item: Item) -> int:
        if (result := self._check(item)) != _DONE:
            return result
        return _DONE if self._memory[item.area, item.db].is_readable(item.byte, item.size) else _NOT_ALLOWED

    def _check(self, item: Item) -> int:
        memory = self._memory.get((item.area, item.db))
        if memory is None:
            return _NO_SUCH_OBJECT
        if item.element not in _ELEMENTS or (item.element == _BIT and item.elements != 1):
            return _UNSUPPORTED_TYPE
        if not item.size or item.byte + item.size > memory.size or (item.bit and item.element != _BIT):
            return _OUT_OF_RANGE
        return _DONE


def _split_values(data: bytes, count: int) -> list[bytes]:
    """Each value has a head, and starts on an even byte."""
    values, position = [], 0
    for _ in range(count):
        position += position % 2
        if position + _DATA_HEAD.size > len(data):
            raise Malformed
        _, kind, length = _DATA_HEAD.unpack_from(data, position)
        start = position + _DATA_HEAD.size
        position = start + ((length + 7) // 8 if kind in _COUNTED_IN_BITS else length)
        values.append(data[start:position])
    if not 0 <= len(data) - position <= position % 2:
        raise Malformed
    return values
