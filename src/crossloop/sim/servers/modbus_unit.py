"""One Modbus unit: a request PDU in, a reply PDU out. Sections are those of the Modbus Application Protocol 1.1b3."""

import math
import struct
import time

from crossloop.config.addresses import parse_modbus
from crossloop.config.devices import ModbusDevice
from crossloop.sim.servers.endpoint import Endpoint
from crossloop.sim.servers.faults import Access, FaultEffect
from crossloop.sim.servers.memory import Memory, ServedTag

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, NO_SUCH_UNIT = 1, 2, 3, 4, 11

_ADDRESSES = 0x10000
_USUAL_WIDTHS = {"coil": 1, "di": 1, "hr": 2, "ir": 2}  # in bytes; each bit has a byte of the memory to itself
_LONGEST_DATA = 250
_READS = {1: "coil", 2: "di", 3: "hr", 4: "ir"}
_WRITES = (5, 6, 15, 16, 22, 23)


class _Refusal(Exception):
    """Carries a Modbus exception code."""


def exception(request: bytes, code: int) -> bytes:
    return bytes((request[0] | 0x80, code))


def _read(memory: Memory, start: int, size: int) -> bytes:
    if not memory.is_readable(start, size):
        raise _Refusal(ILLEGAL_ADDRESS)
    return memory.read(start, size)


class Unit:
    """Registers of 32 bits are a memory of their own, at the addresses of the tags that lie in them."""

    def __init__(self, endpoint: Endpoint) -> None:
        assert isinstance(endpoint.device, ModbusDevice)
        self.endpoint = endpoint
        self._deaf_until = -math.inf
        cells: dict[tuple[str, int], list[ServedTag]] = {bank: [] for bank in _USUAL_WIDTHS.items()}
        self._exists = {bank: bytearray([endpoint.settings.gaps]) * _ADDRESSES for bank in cells}
        for name, tag in endpoint.tags.items():
            address, size = parse_modbus(tag.address), endpoint.codecs[name].size
            width = endpoint.device.width(address, size)
            start = address.index * width + (address.bit is not None and address.bit < 8)  # The low byte comes last.
            mask = 1 << (address.bit or 0) % 8 if tag.type == "bool" else 0
            cells.setdefault((address.area, width), []).append(ServedTag(name, start, size, mask))
            count = max(size // width, 1)
            exists = self._exists.setdefault((address.area, width), bytearray(_ADDRESSES))
            exists[address.index : address.index + count] = b"\1" * count
        self._memory = {bank: Memory(endpoint, cells[bank], _ADDRESSES * bank[1]) for bank in cells}

    def width(self, area: str, address: int) -> int:
        """The bytes that this address stands for."""
        return 4 if (area, 4) in self._exists and self._exists[area, 4][address] else _USUAL_WIDTHS[area]

    def answer(self, request: bytes) -> tuple[bytes, FaultEffect]:
        """`request` has at least its function code. A request that is refused changes nothing."""
        access: Access | None = "reads" if request[0] in _READS else "writes" if request[0] in _WRITES else None
        effect, manners, now = self.endpoint.fault_effect(access), self.endpoint.settings, time.monotonic()
        lacking = request[0] in manners.lacks
        if now < self._deaf_until or (lacking and manners.refuses_with == "silence"):
            effect.ignored = True
        elif manners.deaf_for:
            self._deaf_until = now + effect.delay + manners.deaf_for
        if effect.ignored or effect.error:
            return exception(request, effect.error_code(DEVICE_FAILURE)), effect
        if lacking:
            return exception(request, int(manners.refuses_with)), effect
        try:
            return request[:1] + self._execute(request[0], request[1:]), effect
        except struct.error:  # The request has the wrong length for its function.
            return exception(request, ILLEGAL_VALUE), effect
        except _Refusal as refusal:
            return exception(request, refusal.args[0]), effect

    def _execute(self, function: int, body: bytes) -> bytes:
        match function:
            case 1 | 2:
                return self._read_bits(_READS[function], *struct.unpack(">HH", body))
            case 3 | 4:
                return self._read_registers(_READS[function], *struct.unpack(">HH", body))
            case 5:
                return self._write_coil(body)
            case 6:
                return self._write_register(body)
            case 15:
                return self._write_coils(body)
            case 16:
                return self._write_registers(body, 123)
            case 22:
                return self._mask_register(body)
            case 23:  # 6.17: the write comes first.
                address, count = struct.unpack_from(">HH", body)
                self._memory_at("hr", address, count, 125)
                self._write_registers(body[4:], 121)
                return self._read_registers("hr", address, count)
        raise _Refusal(ILLEGAL_FUNCTION)

    def _memory_at(self, area: str, address: int, count: int, max_count: int) -> Memory:
        width = self.width(area, address)
        if not 1 <= count <= max_count or (width > 1 and count * width > _LONGEST_DATA):
            self.endpoint.violations += 1
            raise _Refusal(ILLEGAL_VALUE)
        if self._exists[area, width].count(1, address, address + count) < count:
            raise _Refusal(ILLEGAL_ADDRESS)
        return self._memory[area, width]

    def _read_bits(self, area: str, address: int, count: int) -> bytes:
        bits = _read(self._memory_at(area, address, count, 2000), address, count)
        size = (count + 7) // 8
        return bytes([size]) + sum(bit << index for index, bit in enumerate(bits)).to_bytes(size, "little")

    def _read_registers(self, area: str, address: int, count: int) -> bytes:
        width = self.width(area, address)
        data = _read(self._memory_at(area, address, count, 125), width * address, width * count)
        return bytes([len(data)]) + data

    def _write_coil(self, body: bytes) -> bytes:
        address, state = struct.unpack(">HH", body)
        if state not in (0x0000, 0xFF00):
            raise _Refusal(ILLEGAL_VALUE)
        self._memory_at("coil", address, 1, 1).write(address, bytes([state != 0]))
        return body

    def _write_coils(self, body: bytes) -> bytes:
        address, count, size = struct.unpack_from(">HHB", body)
        if not size == len(body) - 5 == (count + 7) // 8:
            raise _Refusal(ILLEGAL_VALUE)
        bits = int.from_bytes(body[5:], "little")
        self._memory_at("coil", address, count, 1968).write(address, bytes(bits >> index & 1 for index in range(count)))
        return body[:4]

    def _write_register(self, body: bytes) -> bytes:
        (address,) = struct.unpack_from(">H", body)
        width = self.width("hr", address)
        (value,) = struct.unpack(f">2x{width}s", body)
        memory = self._memory_at("hr", address, 1, 1)
        memory.write(width * address, value)
        return body[:2] + memory.read(width * address, width) if self.endpoint.settings.echoes_applied else body

    def _write_registers(self, body: bytes, max_count: int) -> bytes:
        address, count, size = struct.unpack_from(">HHB", body)
        width = self.width("hr", address)
        if not size == len(body) - 5 == width * count:
            raise _Refusal(ILLEGAL_VALUE)
        self._memory_at("hr", address, count, max_count).write(width * address, body[5:])
        return body[:4]

    def _mask_register(self, body: bytes) -> bytes:
        address, keep, force = struct.unpack(">HHH", body)
        memory = self._memory_at("hr", address, 1, 1)
        if self.width("hr", address) != 2:
            raise _Refusal(ILLEGAL_ADDRESS)
        value = int.from_bytes(memory.read(2 * address, 2)) & keep | force & ~keep  # 6.16
        memory.write(2 * address, value.to_bytes(2))
        return body
